"""The keys of kind `ipsc`, and what can be wrong across its tables."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ipsc.collocation.settings import Collocation
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Flag, Name, Whole, about
from ipsc.core.problem import Problem
from ipsc.dynamics.description import Dynamics
from ipsc.integration.case.draws import draw_faults
from ipsc.integration.case.planning import Initial, Maintenance, Planning
from ipsc.integration.case.previous import Previous
from ipsc.integration.case.products import KEYS_BY_PERIOD, Order, Product
from ipsc.integration.case.unit_faults import calendar_faults, unit_faults
from ipsc.integration.case.units import EQUATION_KEYS, ONLY_UNIT, TABLE_KEYS, NamedUnit, SharedTables, Unit, UnitCase
from ipsc.integration.reactor import COLD, PRESENT

MOST_PRODUCTS = 200
MOST_UNITS = 50
MOST_ORDERS = 100_000
MOST_SEQUENCING_CHOICES = 1_000_000
MOST_MONOLITHIC_UNKNOWNS = 500_000


class IpscProblem(Problem):
    """A plant of continuous units, with its products, its orders and the periods to plan."""

    solves_transitions = True

    kind: Literal["ipsc"] = "ipsc"
    dynamics: Dynamics | None = None
    unit: Unit = Unit.model_construct()
    units: Annotated[dict[Name, NamedUnit], Field(max_length=MOST_UNITS)] = {}
    products: Annotated[dict[Name, Product], Field(min_length=1, max_length=MOST_PRODUCTS)]
    orders: Annotated[list[Order], Field(max_length=MOST_ORDERS)] = []
    planning: Planning
    maintenance: Maintenance = Maintenance.model_construct(enabled=False)
    initial: Initial = Initial.model_construct()
    previous: Previous = Previous.model_construct()
    collocation: Collocation = Collocation.model_construct()
    method: Annotated[
        Literal["decomposition", "monolithic"], about('`"decomposition"`, or `"monolithic"` for the single MINLP')
    ] = "decomposition"
    master: Annotated[
        Literal["auto", "sequence"], about('`"sequence"` keeps the decomposition to the sequence master')
    ] = "auto"
    minlp_solver: Annotated[Literal["oa", "bonmin"], about('For the single MINLP: `"oa"` or `"bonmin"`')] = "oa"
    compare_least_time: Annotated[
        Flag, about("Also schedule on fixed least-time transitions, and report what integration gains over that")
    ] = False
    seed: Annotated[Whole, about("Of the random search for better plans")] = 0
    search_rounds: Annotated[
        Whole | None, about("Rounds of that search, all before the proof, so that a solve can be repeated exactly")
    ] = None

    @model_validator(mode="after")
    def _fix_the_periods_where_needed(self) -> Self:
        """A case that needs fixed periods gets them, unless it asks for flexible ones and is refused."""
        try:
            if "flexible" not in self.planning.model_fields_set and any(self._needs_for_fixed_periods()):
                self.__dict__["planning"] = self.planning.model_copy(update={"flexible": False})
        except (AttributeError, TypeError):
            pass  # A table is faulty, and is reported as such.
        return self

    @property
    def summary_tables(self) -> tuple[str, ...]:  # type: ignore[override]
        """Stops at the ends of periods need no table of their own."""
        if self.planning.cyclic:
            return "runs", "products"
        floats = any(unit.maintenance.floats for unit in self.unit_cases)
        return ("periods", "stops", "products", "customers") if floats else ("periods", "products", "customers")

    @property
    def objective_name(self) -> str:
        return f"profit per {self.time_unit}" if self.planning.cyclic else "profit"

    @property
    def planned_periods(self) -> range:
        """Their numbers, which count from 1."""
        return range(self.initial.period, self.planning.periods + 1)

    @cached_property
    def unit_cases(self) -> list[UnitCase]:
        """Each unit, with its own keys laid over the shared ones."""
        shared = SharedTables(
            unit=self.unit,
            dynamics=self.dynamics,
            collocation=self.collocation,
            maintenance=self.maintenance,
            initial=self.initial,
            products=self.products,
            periods=len(self.planned_periods),
            cyclic=self.planning.cyclic,
        )
        if not self.units:
            return [UnitCase(ONLY_UNIT, NamedUnit.model_construct(), shared, is_named=False)]
        return [UnitCase(name, own, shared, is_named=True) for name, own in self.units.items()]

    @cached_property
    def ordered_products(self) -> frozenset[str]:
        """The products that have orders."""
        return frozenset(order.product for order in self.orders)

    def due_periods(self, product: str) -> range:
        """The periods at whose ends a product is delivered, and its stock and backlog are charged."""
        keys = self.products[product]
        only_at_end = isinstance(keys.demand, float) and not keys.draw and product not in self.ordered_products
        return self.planned_periods[-1:] if only_at_end else self.planned_periods

    def fixed_window(self, period: int) -> tuple[float, float]:
        """When a period may start and must end, if periods are not flexible."""
        edges = self.planning.edges
        return min(max(self.initial.time, edges[period - 1]), edges[period]), edges[period]

    def faults(self) -> Iterator[Fault]:
        yield from self._product_faults()
        for unit in self.unit_cases:
            yield from unit_faults(unit, self.planning)
        yield from (
            fault.under("previous") for fault in self.previous.unit_faults(self.unit_cases, self.planning.periods)
        )
        yield from self._unused_key_faults()
        yield from self._size_faults()
        yield from self._wheel_faults() if self.planning.cyclic else self._calendar_faults()
        yield from self._monolithic_faults()
        yield from self._draw_faults()

    def _product_faults(self) -> Iterator[Fault]:
        periods = self.planning.periods
        for name, product in self.products.items():
            if name in (COLD, PRESENT):
                yield Fault(f"products.{name}", "is what the tables call a start; rename the product")
            for key in KEYS_BY_PERIOD:
                if isinstance(values := getattr(product, key, None), list) and len(values) != periods:
                    what = "amounts" if key == "demand" else "values"
                    cure = (
                        f"give one for each period, or one number{' that is due at the end' if key == 'demand' else ''}"
                    )
                    yield Fault(f"products.{name}.{key}", f"has {len(values)} {what} for {periods} periods; {cure}")
        made = {name for unit in self.unit_cases for name in unit.products}
        for name in self.products:
            if name in made:
                continue
            if self.units or not self.unit_cases[0].has_equations:
                cure = "give it a rate on a unit, or a target on a unit with equations, or remove it"
                yield Fault(f"products.{name}", f"is made by no unit; {cure}")
            elif self.dynamics is not None:
                yield Fault(f"products.{name}.target", "is missing, so the unit cannot make it; add it")
        for at, order in enumerate(self.orders):
            if order.product not in self.products:
                yield from unknown_names(f"orders[{at}].product", "product", [order.product], self.products)

    def _unused_key_faults(self) -> Iterator[Fault]:
        """A shared key that no unit reads would be ignored."""
        if not any(unit.has_equations for unit in self.unit_cases):
            given = ["dynamics"] if self.dynamics else []
            given += [f"unit.{key}" for key in EQUATION_KEYS if getattr(self.unit, key)]
            for name, product in self.products.items():
                given += [f"products.{name}.{key}" for key in ("target", "band") if getattr(product, key)]
            for place in given:
                yield Fault(place, "is for units with equations, but every unit has rates; remove it, or the rates")
        if all(unit.has_equations for unit in self.unit_cases):
            for key in TABLE_KEYS:
                if getattr(self.unit, key):
                    yield Fault(f"unit.{key}", "is for units without equations; give a unit rates, or remove it")

    def _size_faults(self) -> Iterator[Fault]:
        for unit in self.unit_cases:
            if unit.dynamics is not None:
                yield from self.collocation.size_faults(unit.dynamics)
        if (choices := self._sequencing_choices()) > MOST_SEQUENCING_CHOICES:
            gives = f"gives {choices:,} possible transitions, above {MOST_SEQUENCING_CHOICES:,}"
            yield Fault("planning.periods", f"{gives}; use fewer products or periods")

    def _sequencing_choices(self) -> int:
        periods, length = self.planning.periods, self.planning.horizon / self.planning.periods
        choices = 0
        for unit in self.unit_cases:
            stops = unit.maintenance.most_stops_in(length) if unit.maintenance.floats else 0
            choices += len(unit.products) ** 2 * (periods + len(unit.keys.outages)) * (1 + stops)
        return choices

    def _needs_for_fixed_periods(self) -> Iterator[str]:
        """The keys that only have a meaning on a fixed clock."""
        if len(self.units) > 1:
            yield "units"
        if self.orders:
            yield "orders"
        if self.planning.lengths:
            yield "planning.lengths"
        if not self.planning.cyclic:
            yield from (f"products.{name}.draw" for name, product in self.products.items() if product.draw)
        for unit in self.unit_cases:
            if unit.keys.outages:
                yield unit.place_of("outages")
            if unit.maintenance.floats:
                yield f"{unit.place_of('maintenance')}.floating"

    def _calendar_faults(self) -> Iterator[Fault]:
        initial, planning = self.initial, self.planning
        if initial.period > planning.periods:
            yield Fault("initial.period", f"{initial.period} is past planning.periods = {planning.periods}; lower it")
        elif initial.time >= planning.horizon:
            yield Fault("initial.time", f"{initial.time:g} is not before planning.horizon; lower it")
        elif planning.flexible and (key := next(self._needs_for_fixed_periods(), None)):
            yield Fault("planning.flexible", f"is true, but {key} needs fixed periods; set it to false")
        else:
            for unit in self.unit_cases:
                yield from calendar_faults(unit, planning, self.time_unit)

    def _wheel_faults(self) -> Iterator[Fault]:
        unit = self.unit_cases[0]
        given: dict[str, object] = {
            "units": len(self.units) > 1,
            "orders": self.orders,
            "planning.periods": self.planning.periods > 1,
            "planning.lengths": self.planning.lengths,
            "previous": self.previous.runs,
            "master": self.master != "auto",
            unit.place_of("maintenance"): unit.maintenance.enabled,
            unit.place_of("initial"): unit.initial.to_dict() != Initial().to_dict(),
        }
        given |= {unit.place_of(key): getattr(unit.keys, key) for key in ("outages", "may_stand")}
        for name, product in self.products.items():
            for key in ("demand", "backlog_cost", "initial_stock", "min_stock"):
                given[f"products.{name}.{key}"] = getattr(product, key)
            given[f"products.{name}.max_stock"] = product.max_stock is not None
        for place, is_given in given.items():
            if is_given:
                cure = "remove it, or planning.cyclic"
                yield Fault(place, f"is not supported in a wheel, which is one unit that meets steady draws; {cure}")

    def _monolithic_faults(self) -> Iterator[Fault]:
        if self.method != "monolithic":
            return
        unit = self.unit_cases[0]
        unsupported = {
            "several units": len(self.units) > 1,
            "a unit without equations": not unit.has_equations,
            "a wheel": self.planning.cyclic,
            "quality bands": unit.reactor is not None and any(unit.reactor.bands.values()),
        }
        if feature := next((words for words, is_used in unsupported.items() if is_used), None):
            yield Fault("method", f'"monolithic" does not support {feature}; use "decomposition"')
        elif unit.dynamics is not None:
            unknowns = self._sequencing_choices() * self.collocation.unknowns(unit.dynamics)
            if unknowns > MOST_MONOLITHIC_UNKNOWNS:
                gives = f"gives {unknowns:,} unknowns, above {MOST_MONOLITHIC_UNKNOWNS:,}"
                yield Fault("method", f"{gives}; use decomposition")

    def _draw_faults(self) -> Iterator[Fault]:
        """The rates of a unit with equations are known only once its steady states are solved."""
        if not any(unit.has_equations for unit in self.unit_cases):
            rates = [
                {name: rate for name, rate in (unit.keys.rates or {}).items() if name in unit.products}
                for unit in self.unit_cases
            ]
            yield from self.draw_faults(rates)

    def draw_faults(self, rates: list[dict[str, float]]) -> Iterator[Fault]:
        """Draws that units with these production rates cannot meet."""
        duration = self.planning.horizon - self.initial.time
        if duration > 0:
            yield from draw_faults(self.products, rates, None if self.planning.cyclic else duration, self.time_unit)
