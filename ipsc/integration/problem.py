"""The keys of kind `ipsc`, and what can be wrong with them."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from ipsc.collocation.settings import Collocation
from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Count, Flag, Name, NonNegative, Number, Positive, about
from ipsc.core.problem import Problem
from ipsc.dynamics.description import Dynamics, Formula
from ipsc.integration.reactor import COLD, PRESENT, Reactor

MOST_PRODUCTS = 200
MOST_PERIODS = 1000
MOST_CONSTRAINTS = 1000
MOST_SEQUENCING_CHOICES = 1_000_000
MOST_MONOLITHIC_UNKNOWNS = 500_000


class Unit(Data):
    output: Annotated[Formula, about("Expression for the production rate at a steady state", "amount/time")]
    running_cost: Annotated[Formula, about("Expression paid in runs, transitions and start-ups", "money/time")] = "0"
    transition_cost_rate: Annotated[
        Formula,
        about("Expression paid in transitions and start-ups only; `x_target` is `x` at the new grade", "money/time"),
    ] = "0"
    constraints: Annotated[
        list[str], Field(max_length=MOST_CONSTRAINTS), about("Inequalities that hold at all times")
    ] = []
    cold_start: Annotated[
        dict[str, Number] | None, about("Every state of the freshly filled unit; needed if the plan has a start-up")
    ] = None
    fill_time: Annotated[NonNegative, about("Before each start-up", "time")] = 0.0
    drain_time: Annotated[NonNegative, about("Before each stop", "time")] = 0.0
    min_run: Annotated[NonNegative, about("Shortest run of a product in a period", "time")] = 0.0
    max_transition: Annotated[Positive, about("Longest transition or start-up", "time")]
    end_tolerance: Annotated[
        NonNegative | None,
        Field(le=0.5),
        about("How near to the steady state a transition must end; by default 0, or at most 0.001", "share of size"),
    ] = None


class Product(Data):
    target: Annotated[dict[str, Number], about("The variables or terms that define the grade, one for each input")]
    band: Annotated[
        dict[str, Positive], about("How far variables or terms may be from the grade's values while product counts")
    ] = {}
    demand: Annotated[
        NonNegative | list[NonNegative],
        about("Due at the end of the horizon, or a list with one for each period", "amount"),
    ]
    price: Annotated[NonNegative, about("Earned on demand that is met", "money/amount")]
    cost: Annotated[NonNegative, about("Paid on all that is made", "money/amount")] = 0.0
    holding_cost: Annotated[NonNegative, about("Paid on stock left at each due date", "money/amount")] = 0.0
    backlog_cost: Annotated[NonNegative, about("Paid on demand still owed at each due date", "money/amount")] = 0.0
    initial_stock: Annotated[Number, about("In stock at the start; negative if owed", "amount")] = 0.0


class Planning(Data):
    horizon: Annotated[Positive, about("When the last period must have ended", "time")]
    periods: Annotated[Count, Field(le=MOST_PERIODS), about("Number of planning periods")] = 1
    flexible: Annotated[Flag, about("Whether period lengths are chosen, or each is `horizon / periods`")] = True


class Maintenance(Data):
    enabled: Annotated[Flag, about("Whether each period ends with a stop for maintenance")] = True
    min_uptime: Annotated[NonNegative, about("Least time from the start of filling to the end of draining", "time")] = (
        0.0
    )
    max_uptime: Annotated[Positive | None, about("Most such time; required if enabled", "time")] = None
    duration: Annotated[NonNegative, about("Of a stop after `max_uptime`; shorter in proportion", "time")] = 0.0
    hourly_cost: Annotated[NonNegative, about("Labour, for each unit of time under maintenance", "money/time")] = 0.0
    lost_production_cost: Annotated[
        NonNegative | Literal["average_margin"],
        about(
            'Charged beside `hourly_cost`; `"average_margin"` weighs price less cost by production rate', "money/time"
        ),
    ] = 0.0
    cost_per_stop: Annotated[NonNegative, about("Paid for each stop", "money")] = 0.0
    fixed_cost: Annotated[NonNegative, about("Paid once for the horizon", "money")] = 0.0

    @property
    def share(self) -> float:
        """Time under maintenance for each unit of uptime."""
        return self.duration / self.max_uptime if self.enabled and self.max_uptime else 0.0

    def faults(self) -> Iterator[Fault]:
        if self.enabled and self.max_uptime is None:
            yield Fault("max_uptime", "is missing; add it, or set enabled = false")
        elif self.enabled and self.max_uptime is not None and self.min_uptime > self.max_uptime:
            yield Fault("min_uptime", f"{self.min_uptime:g} is above max_uptime = {self.max_uptime:g}; lower it")


class Initial(Data):
    time: Annotated[NonNegative, about("Clock time at which the plan starts", "time")] = 0.0
    period: Annotated[Count, about("The first period to plan; the demands of earlier ones are ignored")] = 1
    product: Annotated[Name | None, about("The grade that the unit is running at, if it is")] = None
    state: Annotated[dict[str, Number] | None, about("Every state of a unit that is running off grade")] = None
    uptime: Annotated[NonNegative, about("Uptime since the last maintenance", "time")] = 0.0

    @property
    def running(self) -> bool:
        return self.product is not None or self.state is not None

    def faults(self) -> Iterator[Fault]:
        if self.product is not None and self.state is not None:
            yield Fault("state", "is given beside product; keep one of them")


class IpscProblem(Problem):
    summary_tables = ("periods", "products")

    kind: Literal["ipsc"] = "ipsc"
    dynamics: Dynamics
    unit: Unit
    products: Annotated[dict[Name, Product], Field(min_length=1, max_length=MOST_PRODUCTS)]
    planning: Planning
    maintenance: Maintenance = Maintenance.model_construct(enabled=False)
    initial: Initial = Initial.model_construct()
    collocation: Collocation = Collocation.model_construct()
    method: Annotated[
        Literal["decomposition", "monolithic"], about('`"decomposition"`, or `"monolithic"` for the single MINLP')
    ] = "decomposition"
    master: Annotated[
        Literal["auto", "sequence"], about('`"sequence"` keeps the decomposition to the sequence master')
    ] = "auto"
    minlp_solver: Annotated[Literal["oa", "bonmin"], about('For the single MINLP: `"oa"` or `"bonmin"`')] = "oa"

    @property
    def objective_name(self) -> str:
        return "profit"

    @property
    def planned_periods(self) -> range:
        """Their numbers, which count from 1."""
        return range(self.initial.period, self.planning.periods + 1)

    @property
    def reactor(self) -> Reactor:
        """The unit with its equations and its grades."""
        unit, initial = self.unit, self.initial
        stops_between_periods = self.maintenance.enabled and len(self.planned_periods) > 1
        return Reactor(
            dynamics=self.dynamics,
            collocation=self.collocation,
            output=unit.output,
            running_cost=unit.running_cost,
            transition_cost_rate=unit.transition_cost_rate,
            constraints=tuple(unit.constraints),
            min_run=unit.min_run,
            max_transition=unit.max_transition,
            end_tolerance=unit.end_tolerance,
            targets={name: product.target for name, product in self.products.items()},
            bands={name: product.band for name, product in self.products.items()},
            cold_start=unit.cold_start,
            starts_up=stops_between_periods or not initial.running,
            initial_product=initial.product,
            initial_state=initial.state,
        )

    def fixed_window(self, period: int) -> tuple[float, float]:
        """When a period may start and must end, if periods are not flexible."""
        length = self.planning.horizon / self.planning.periods
        return max(self.initial.time, (period - 1) * length), period * length

    def faults(self) -> Iterator[Fault]:
        yield from self._product_faults()
        yield from self.reactor.faults()
        yield from self._initial_faults()
        yield from self._size_faults()
        yield from self._calendar_faults()

    def _product_faults(self) -> Iterator[Fault]:
        periods = self.planning.periods
        for name, product in self.products.items():
            if name in (COLD, PRESENT):
                yield Fault(f"products.{name}", "is what the tables call a start; rename the product")
            if isinstance(demand := getattr(product, "demand", None), list) and len(demand) != periods:
                cure = "give one for each period, or one number that is due at the end"
                yield Fault(f"products.{name}.demand", f"has {len(demand)} amounts for {periods} periods; {cure}")

    def _initial_faults(self) -> Iterator[Fault]:
        initial, planning = self.initial, self.planning
        if initial.product is not None:
            yield from unknown_names("initial.product", "product", [initial.product], self.products)
        if initial.period > planning.periods:
            yield Fault("initial.period", f"{initial.period} is past planning.periods = {planning.periods}; lower it")

    def _size_faults(self) -> Iterator[Fault]:
        yield from self.collocation.size_faults(self.dynamics)
        choices = len(self.products) ** 2 * self.planning.periods
        if choices > MOST_SEQUENCING_CHOICES:
            cure = "use fewer products or periods"
            yield Fault(
                "planning.periods", f"gives {choices:,} possible transitions, above {MOST_SEQUENCING_CHOICES:,}; {cure}"
            )
        if self.method == "monolithic" and any(product.band for product in self.products.values()):
            yield Fault("method", "the single MINLP takes no quality bands; use decomposition, or remove the bands")
        unknowns = choices * self.collocation.unknowns(self.dynamics)
        if self.method == "monolithic" and unknowns > MOST_MONOLITHIC_UNKNOWNS:
            yield Fault("method", f"gives {unknowns:,} unknowns, above {MOST_MONOLITHIC_UNKNOWNS:,}; use decomposition")

    def _calendar_faults(self) -> Iterator[Fault]:
        """Plans that no transitions could make possible, however fast."""
        planning, maintenance, unit, initial = self.planning, self.maintenance, self.unit, self.initial
        if not self.planned_periods or planning.horizon <= 0 or any(maintenance.faults()):
            return
        share = maintenance.share
        lengths = []
        for number in self.planned_periods:
            first, last = number == initial.period, number == planning.periods
            used = initial.uptime if first else 0.0
            fills = not initial.running if first else maintenance.enabled
            uptime = used + fills * unit.fill_time + unit.min_run + (maintenance.enabled or last) * unit.drain_time
            if maintenance.enabled and uptime > (maintenance.max_uptime or 0.0):
                need = f"a period needs {self._time(uptime)} of uptime with its shortest run"
                yield Fault("maintenance.max_uptime", f"is too short, as {need}; raise it, or lower unit.min_run")
                return
            uptime = max(uptime, maintenance.min_uptime * maintenance.enabled)
            lengths.append(uptime * (1 + share) - used)
        if self._has_room_for(lengths):
            return
        stop = lengths[-1] * share / (1 + share)
        each = self._time(lengths[-1] - stop) + (f" of uptime and {self._time(stop)} of maintenance" if share else "")
        key = "maintenance.min_uptime" if maintenance.enabled and uptime == maintenance.min_uptime else "unit.min_run"
        room = self._time(planning.horizon - initial.time) + " that planning.horizon leaves"
        clash = (
            f"{len(lengths)} periods of at least {each} need {self._time(sum(lengths))}, and do not fit in the {room}"
        )
        equal = "" if planning.flexible else f" as periods of {self._time(planning.horizon / planning.periods)}"
        yield Fault("planning.periods", f"{clash}{equal}; use fewer periods, a longer horizon or a lower {key}")

    def _has_room_for(self, lengths: list[float]) -> bool:
        rounding = 1e-9 * self.planning.horizon
        if self.planning.flexible:
            return self.initial.time + sum(lengths) <= self.planning.horizon + rounding
        windows = map(self.fixed_window, self.planned_periods)
        return all(start + length <= end + rounding for (start, end), length in zip(windows, lengths, strict=True))

    def _time(self, value: float) -> str:
        return f"{value:.5g} {self.time_unit}"
