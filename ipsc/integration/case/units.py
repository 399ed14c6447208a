"""The keys of a unit, and each unit as it is once `[units.NAME]` is laid over `[unit]`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Annotated, Any, TypeVar

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from ipsc.collocation.settings import Collocation
from ipsc.core.data import Data
from ipsc.core.expressions import parse
from ipsc.core.fields import Flag, Name, NonNegative, Number, Positive, about
from ipsc.core.intervals import INTERVALS
from ipsc.core.settings import overlay
from ipsc.dynamics.description import Dynamics, Formula
from ipsc.integration.case.planning import Initial, Maintenance, Outage
from ipsc.integration.case.products import Product
from ipsc.integration.reactor import COLD, PRESENT, Reactor

MOST_CONSTRAINTS = 1000
MOST_OUTAGES = 1000
# The name of the unit in a case with no [units].
ONLY_UNIT = "unit"
# The keys that mean something for only one of the two sorts of unit.
EQUATION_KEYS = ("output", "constraints", "cold_start", "max_transition", "end_tolerance")
OWN_EQUATION_KEYS = ("dynamics", "parameters", "targets", "bands")
TABLE_KEYS = ("rates", "transition_times", "transition_costs", "start_up_times")

Matrix = dict[Name, dict[Name, NonNegative]]
Table = TypeVar("Table", bound=Data)


class Unit(Data):
    """A continuous unit, given by equations or by rates and a matrix of transitions."""

    output: Annotated[
        Formula | None, about("With equations: expression for the production rate at a steady state", "amount/time")
    ] = None
    running_cost: Annotated[Formula, about("Expression paid in runs, transitions and start-ups", "money/time")] = "0"
    transition_cost_rate: Annotated[
        Formula,
        about("Expression paid in transitions and start-ups only; `x_target` is `x` at the new grade", "money/time"),
    ] = "0"
    constraints: Annotated[
        list[str], Field(max_length=MOST_CONSTRAINTS), about("With equations: inequalities that hold at all times")
    ] = []
    cold_start: Annotated[
        dict[str, Number] | None,
        about("With equations: every state of the freshly filled unit; needed if the plan has a start-up"),
    ] = None
    max_transition: Annotated[Positive | None, about("With equations: longest transition or start-up", "time")] = None
    end_tolerance: Annotated[
        NonNegative | None,
        Field(le=0.5),
        about("How near to the steady state a transition must end; by default 0, or at most 0.001", "share of size"),
    ] = None
    rates: Annotated[
        dict[Name, Positive] | None, about("Without equations: the production rate of each product", "amount/time")
    ] = None
    transition_times: Annotated[
        Matrix, about("Without equations: from each product to each other; a missing pair is forbidden", "time")
    ] = {}
    transition_costs: Annotated[Matrix, about("Without equations: paid beside the two cost rates", "money")] = {}
    start_up_times: Annotated[
        dict[Name, NonNegative], about("Without equations: from cold to each product; by default 0", "time")
    ] = {}
    forbidden: Annotated[dict[Name, list[Name]], about("For each product, those that may not follow it")] = {}
    fill_time: Annotated[NonNegative, about("Before each start-up", "time")] = 0.0
    drain_time: Annotated[NonNegative, about("Before each stop", "time")] = 0.0
    min_run: Annotated[NonNegative, about("Shortest run of a product in a period", "time")] = 0.0
    may_stand: Annotated[Flag, about("Whether the unit may make nothing in a period")] = False
    outages: Annotated[list[Outage], Field(max_length=MOST_OUTAGES)] = []


class NamedUnit(Unit):
    """One of several units. The keys that it gives are laid over those of `[unit]`."""

    products: Annotated[
        list[Name] | None,
        Field(min_length=1),
        about("What it can make; by default all that have a rate, or with equations all that have a target"),
    ] = None
    parameters: Annotated[dict[str, Number], about("Its own values of parameters of the dynamics")] = {}
    dynamics: Dynamics | None = None
    targets: Annotated[dict[Name, dict[str, Number]], about("Its own `target` for some products")] = {}
    bands: Annotated[dict[Name, dict[str, Positive]], about("Its own `band` for some products")] = {}
    initial: Initial | None = None
    maintenance: Maintenance | None = None

    @model_serializer(mode="wrap")
    def _only_what_is_given(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A default that is written out would hide the shared value when the case is read again."""
        given = {key: value for key, value in write(self).items() if key in self.model_fields_set}
        for key, table in (("initial", self.initial), ("maintenance", self.maintenance)):
            if table is not None and key in given:
                given[key] = {name: value for name, value in given[key].items() if name in table.model_fields_set}
        return given


@dataclass(frozen=True, kw_only=True)
class SharedTables:
    """The tables of a case that all its units build on."""

    unit: Unit
    dynamics: Dynamics | None
    collocation: Collocation
    maintenance: Maintenance
    initial: Initial
    products: Mapping[str, Product]
    # The number of periods to plan.
    periods: int
    cyclic: bool


@dataclass(frozen=True)
class UnitCase:
    """All that a case says of one unit. `own` is its `[units.NAME]` table, which is empty if there is none."""

    name: str
    own: NamedUnit
    shared: SharedTables
    is_named: bool

    @cached_property
    def keys(self) -> Unit:
        """The unit's keys, with its own laid over the shared ones."""
        return _laid_over(self.shared.unit, self.own)

    @cached_property
    def maintenance(self) -> Maintenance:
        """A table of its own turns maintenance on for this unit, unless that table says otherwise."""
        own = self.own.maintenance
        if own is None:
            return self.shared.maintenance
        return _laid_over(self.shared.maintenance, own).model_copy(update={"enabled": own.enabled})

    @cached_property
    def initial(self) -> Initial:
        """A table of its own says for itself whether the unit runs, and at what."""
        own, shared = self.own.initial, self.shared.initial
        if own is None:
            return shared
        start = {"product": own.product, "state": own.state, "time": max(own.time, shared.time)}
        return _laid_over(shared, own).model_copy(update=start)

    @cached_property
    def has_equations(self) -> bool:
        """Its own keys decide first, so that a plant can mix both sorts of unit."""
        if self.own.rates is not None:
            return False
        if self.own.model_fields_set & {"output", *OWN_EQUATION_KEYS}:
            return True
        return self.shared.unit.rates is None

    @cached_property
    def products(self) -> list[str]:
        """What it can make, in the order of the case's products."""
        if self.own.products is not None:
            return [name for name in self.shared.products if name in self.own.products]
        if self.has_equations:
            return [name for name in self.shared.products if self.target_of(name) is not None]
        return [name for name in self.shared.products if name in (self.keys.rates or {})]

    @property
    def starts_from(self) -> str:
        """What the tables call the origin of its first transition."""
        return self.initial.product or (PRESENT if self.initial.running else COLD)

    @cached_property
    def dynamics(self) -> Dynamics | None:
        """Its equations, with its own parameters."""
        dynamics = self.own.dynamics or self.shared.dynamics
        if dynamics is None or not self.has_equations:
            return None
        return dynamics.model_copy(update={"parameters": dynamics.parameters | self.own.parameters})

    @cached_property
    def reactor(self) -> Reactor | None:
        """All that its steady states and transitions depend on, if it has equations."""
        keys, maintenance, shared = self.keys, self.maintenance, self.shared
        if self.dynamics is None or keys.output is None or keys.max_transition is None:
            return None
        starts_again = maintenance.floats or (maintenance.enabled and shared.periods > 1)
        has_own_keys = self.own.model_fields_set & {*EQUATION_KEYS, *OWN_EQUATION_KEYS, "running_cost"}
        return Reactor(
            dynamics=self.dynamics,
            collocation=shared.collocation,
            output=keys.output,
            running_cost=keys.running_cost,
            transition_cost_rate=keys.transition_cost_rate,
            constraints=tuple(keys.constraints),
            min_run=keys.min_run,
            max_transition=keys.max_transition,
            end_tolerance=keys.end_tolerance,
            targets={name: self.target_of(name) or {} for name in self.products},
            bands={name: self.own.bands.get(name, shared.products[name].band) for name in self.products},
            cold_start=keys.cold_start,
            starts_up=not shared.cyclic and (starts_again or not self.initial.running),
            initial_product=self.initial.product,
            initial_state=self.initial.state,
            place=self.place if has_own_keys else "unit",
            initial_place=self.place_of("initial"),
        )

    @property
    def place(self) -> str:
        """The table that error messages name for this unit as a whole."""
        return f"units.{self.name}" if self.is_named else "unit"

    def place_of(self, key: str) -> str:
        """Where the case gives this key for this unit."""
        if key in self.own.model_fields_set:
            return f"{self.place}.{key}"
        return f"unit.{key}" if key in Unit.model_fields else key

    def target_of(self, product: str) -> Mapping[str, float] | None:
        """What defines the grade on this unit."""
        return self.own.targets.get(product, self.shared.products[product].target)

    def allows(self, origin: str, product: str) -> bool:
        """Whether `product` may follow `origin`, which is a product or a start."""
        if product in self.keys.forbidden.get(origin, ()):
            return False
        if self.has_equations or origin in (product, COLD):
            return True
        return product in self.keys.transition_times.get(origin, {})

    def constant(self, key: str) -> float:
        """A cost rate of a unit without equations, whose expressions hold no names."""
        return parse(getattr(self.keys, key)).evaluate({}, INTERVALS).low

    def maintenance_rate(self, rates: Mapping[str, float]) -> float:
        """What a unit of time under maintenance costs, given the production rates.

        "average_margin" is equation 9 of the paper, which charges money per amount as money per time.
        """
        lost = self.maintenance.lost_production_cost
        if isinstance(lost, str):
            products = self.shared.products
            margins = [_mean(products[name].price) - _mean(products[name].cost) for name in rates]
            lost = fmean(margins, weights=list(rates.values()))
        return self.maintenance.hourly_cost + lost

    def tabled_transitions(self) -> Iterator[tuple[str, str, float, float]]:
        """Origin, product, duration and cost of each transition and start-up of a unit without equations."""
        keys = self.keys
        cost_rate = self.constant("running_cost") + self.constant("transition_cost_rate")
        for product in self.products:
            duration = keys.start_up_times.get(product, 0.0)
            yield COLD, product, duration, cost_rate * duration
            for origin in self.products:
                if origin != product and self.allows(origin, product):
                    duration = keys.transition_times[origin][product]
                    fixed_cost = keys.transition_costs.get(origin, {}).get(product, 0.0)
                    yield origin, product, duration, fixed_cost + cost_rate * duration


def _laid_over(shared: Table, own: Data) -> Table:
    """Tables merge; lists and values replace."""
    given = {key: getattr(own, key) for key in own.model_fields_set if key in type(shared).model_fields}
    return shared.model_copy(update=overlay({key: getattr(shared, key) for key in given}, given))


def _mean(value: float | list[float]) -> float:
    return fmean(value) if isinstance(value, list) else value
