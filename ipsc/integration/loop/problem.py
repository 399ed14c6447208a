"""The keys that kind `closed-loop` adds to those of `ipsc`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault, event_key_faults, unknown_names
from ipsc.core.fields import Count, Name, NonNegative, Number, Positive, about
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.targets import QUANTITY
from ipsc.integration.problem import IpscProblem

# Put before the name of each table of the first plan, and of its metrics.
PLANNED = "planned_"
STEP_COLUMNS = ("start", "end", "activity", "product", "amount", "off_spec", "running_cost")
_NEEDS = {
    "parameter": ("parameter", "value"),
    "breakdown": ("duration",),
    "delay": ("duration",),
    "order": ("product", "amount"),
    "price": ("product", "value"),
}


class Event(Data):
    """Something that happens to the plant or its market while the plan runs."""

    at: Annotated[NonNegative, about("When it happens; the controller knows nothing of it before", "time")]
    type: Annotated[
        Literal["parameter", "breakdown", "delay", "order", "price"],
        about('`"parameter"`, `"breakdown"`, `"delay"`, `"order"` or `"price"`'),
    ]
    unit: Annotated[Name | None, about("The unit that it happens to; a parameter shifts in all by default")] = None
    parameter: Annotated[str | None, about("The parameter that shifts, unannounced")] = None
    product: Annotated[Name | None, about("The product of an order or a price")] = None
    value: Annotated[Number | None, about("The parameter's or the price's new value")] = None
    amount: Annotated[Positive | None, about("Of an order, owed at the product's next due date", "amount")] = None
    duration: Annotated[Positive | None, about("Of a delay, or of the repair after a breakdown", "time")] = None

    def faults(self) -> Iterator[Fault]:
        """Keys that this type of event lacks, or does not take."""
        keys = ("unit", "parameter", "product", "value", "amount", "duration")
        given = {key for key in keys if getattr(self, key) is not None}
        optional = set() if self.type in ("order", "price") else {"unit"}
        yield from event_key_faults(self.type, given, set(_NEEDS[self.type]), optional)
        if self.type == "price" and (self.value or 0.0) < 0:
            yield Fault("value", "is a negative price; make it 0 or more")


class Loop(Data):
    """The `[loop]` table: the simulated plant, the controller, and when to plan again."""

    band: Annotated[
        dict[str, Positive],
        about("How far variables or terms may be from their grade while product counts; by default the product's band"),
    ] = {}
    plant: Annotated[dict[str, Number], about("Parameters in which the plant differs from the model")] = {}
    estimate: Annotated[list[str], about("Parameters that the controller fits to what it measures")] = []
    sample_time: Annotated[
        Positive | None, about("While a grade is held; by default a fifth of a transition", "time")
    ] = None
    horizon: Annotated[Count, Field(le=200), about("Of the tracking controller", "samples")] = 6
    input_weight: Annotated[Positive, about("Weight of the inputs' squared errors beside the states', all scaled")] = (
        1e-3
    )
    replan_threshold: Annotated[
        Positive, about("Plan again once an estimate has moved, or a period's output was lost, by this much", "share")
    ] = 0.01
    replan_time_limit: Annotated[Positive, about("For each new plan", "seconds")] = 30.0

    def band_for(self, dynamics: Dynamics) -> dict[str, float]:
        """The part of `band` that names quantities of one reactor."""
        return {name: width for name, width in self.band.items() if name in dynamics.quantities}


class ClosedLoopProblem(IpscProblem):
    """A case of kind `ipsc` whose plan is run on a simulated plant, with and without feedback."""

    summary_tables = ("plans", "products")

    kind: Literal["closed-loop"] = "closed-loop"  # type: ignore[assignment]
    loop: Loop = Loop.model_construct()
    events: Annotated[list[Event], Field(max_length=1000)] = []

    @property
    def objective_name(self) -> str:
        """The objective is what the plant earns with feedback."""
        return "realised profit"

    @cached_property
    def has_simple_calendar(self) -> bool:
        """Whether there is one unit that can give up a period by itself, with no other unit, tank or order to mind."""
        unit = self.unit_cases[0]
        has_more = unit.maintenance.floats or unit.keys.outages or unit.keys.may_stand or len(self.units) > 1
        has_duties = any(order.firm for order in self.orders) or any(each.draw for each in self.products.values())
        return not has_more and not has_duties

    def events_until(self, event_type: str, time: float) -> list[Event]:
        """The events of one type that have happened by this time, in order."""
        latest = time + 1e-11 * self.planning.horizon
        happened = [event for event in self.events if event.type == event_type and event.at <= latest]
        return sorted(happened, key=lambda event: event.at)

    def planning_case(self) -> dict[str, Any]:
        """The case of kind `ipsc` that the first plan solves."""
        return {key: value for key, value in self.to_dict().items() if key not in ("kind", "loop", "events")}

    def faults(self) -> Iterator[Fault]:
        """Unknown names in the loop and its events, and all faults of the planning case."""
        reactors = {unit.name: unit.dynamics for unit in self.unit_cases if unit.dynamics is not None}
        quantities = [name for dynamics in reactors.values() for name in dynamics.quantities]
        parameters = [name for dynamics in reactors.values() for name in dynamics.parameters]
        yield from unknown_names("loop.band", QUANTITY, self.loop.band, quantities)
        yield from unknown_names("loop.plant", "parameter", self.loop.plant, parameters)
        yield from unknown_names("loop.estimate", "parameter", self.loop.estimate, parameters)
        for at, event in enumerate(self.events):
            yield from (fault.under(f"events[{at}]") for fault in self._event_faults(event, reactors))
        for dynamics in reactors.values():
            for name in dynamics.variables.keys() & STEP_COLUMNS:
                yield Fault(dynamics.place_of(name), "is a column of the steps table; rename it")
        for unit in self.unit_cases:
            initial = unit.initial
            if initial.time or initial.period > 1 or initial.state is not None:
                cure = "give only product and uptime"
                yield Fault(unit.place_of("initial"), f"a closed loop starts at time 0, cold or at a grade; {cure}")
        if self.planning.cyclic:
            yield Fault("planning.cyclic", "a wheel has no closed loop; plan it in periods")
        if self.compare_least_time:
            yield Fault("compare_least_time", "is not supported in a closed loop; set it in a case of kind ipsc")
        yield from super().faults()

    def _event_faults(self, event: Event, reactors: dict[str, Dynamics]) -> Iterator[Fault]:
        if event.unit is not None:
            yield from unknown_names("unit", "unit", [event.unit], self.units)
        elif event.type in ("breakdown", "delay") and len(self.units) > 1:
            yield Fault("unit", f"is missing; say which unit has the {event.type}")
        concerned = [dynamics for name, dynamics in reactors.items() if event.unit in (None, name)]
        if event.parameter is not None:
            parameters = [name for dynamics in concerned for name in dynamics.parameters]
            yield from unknown_names("parameter", "parameter", [event.parameter], parameters)
        if event.type == "delay" and concerned and (event.unit or len(self.unit_cases) == 1):
            yield Fault("type", "a delay is for a unit without equations; give this unit a breakdown or a parameter")
        if event.product is not None:
            yield from unknown_names("product", "product", [event.product], self.products)
        if event.at >= self.planning.horizon:
            yield Fault("at", f"{event.at:g} is not before planning.horizon; move or remove it")
