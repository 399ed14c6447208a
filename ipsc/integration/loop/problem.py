"""The keys that kind `closed-loop` adds to those of `ipsc`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault, event_key_faults, unknown_names
from ipsc.core.fields import Count, Name, NonNegative, Number, Positive, about
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.targets import QUANTITY
from ipsc.integration.case.planning import Initial
from ipsc.integration.problem import IpscProblem
from ipsc.integration.reactor import Reactor

# Put before the name of each table of the first plan, and of its metrics.
PLANNED = "planned_"
STEP_COLUMNS = ("start", "end", "activity", "product", "amount", "off_spec", "running_cost")
_NEEDS = {
    "parameter": ("parameter", "value"),
    "breakdown": ("duration",),
    "order": ("product", "amount"),
    "price": ("product", "value"),
}


class Event(Data):
    """Something that happens to the plant or its market while the plan runs."""

    at: Annotated[NonNegative, about("When it happens; the controller knows nothing of it before", "time")]
    type: Annotated[
        Literal["parameter", "breakdown", "order", "price"],
        about('`"parameter"`, `"breakdown"`, `"order"` or `"price"`'),
    ]
    parameter: Annotated[str | None, about("The parameter that shifts, unannounced")] = None
    product: Annotated[Name | None, about("The product of an order or a price")] = None
    value: Annotated[Number | None, about("The parameter's or the price's new value")] = None
    amount: Annotated[Positive | None, about("Of an order, owed at the product's next due date", "amount")] = None
    duration: Annotated[Positive | None, about("Of the repair after a breakdown", "time")] = None

    def faults(self) -> Iterator[Fault]:
        """Keys that this type of event lacks, or does not take."""
        keys = ("parameter", "product", "value", "amount", "duration")
        given = {key for key in keys if getattr(self, key) is not None}
        yield from event_key_faults(self.type, given, set(_NEEDS[self.type]))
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


class ClosedLoopProblem(IpscProblem):
    """A case of kind `ipsc` whose plan is run on a simulated plant, with and without feedback."""

    summary_tables = ("plans", "products")

    kind: Literal["closed-loop"] = "closed-loop"  # type: ignore[assignment]
    dynamics: Dynamics
    loop: Loop = Loop.model_construct()
    events: Annotated[list[Event], Field(max_length=1000)] = []

    @property
    def objective_name(self) -> str:
        """The objective is what the plant earns with feedback."""
        return "realised profit"

    @property
    def reactor(self) -> Reactor:
        """The one unit."""
        (unit,) = self.unit_cases
        assert unit.reactor is not None
        return unit.reactor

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
        dynamics = self.dynamics
        yield from unknown_names("loop.band", QUANTITY, self.loop.band, dynamics.quantities)
        yield from unknown_names("loop.plant", "parameter", self.loop.plant, dynamics.parameters)
        yield from unknown_names("loop.estimate", "parameter", self.loop.estimate, dynamics.parameters)
        for at, event in enumerate(self.events):
            if event.parameter is not None:
                yield from unknown_names(f"events[{at}].parameter", "parameter", [event.parameter], dynamics.parameters)
            if event.product is not None:
                yield from unknown_names(f"events[{at}].product", "product", [event.product], self.products)
            if event.at >= self.planning.horizon:
                yield Fault(f"events[{at}].at", f"{event.at:g} is not before planning.horizon; move or remove it")
        for name in dynamics.variables:
            if name in STEP_COLUMNS:
                yield Fault(dynamics.place_of(name), "is a column of the steps table; rename it")
        if self.initial.to_dict() != Initial().to_dict():
            yield Fault("initial", "a closed loop starts from a cold unit at time 0; remove this table")
        yield from self._unsupported()
        yield from super().faults()

    def _unsupported(self) -> Iterator[Fault]:
        given = {"units": self.units, "orders": self.orders, "planning.cyclic": self.planning.cyclic}
        given |= {"maintenance.floating": self.maintenance.floats}
        given |= {f"unit.{key}": getattr(self.unit, key) for key in ("outages", "may_stand")}
        for name, product in self.products.items():
            has_lists = any(
                isinstance(getattr(product, key), list) for key in ("price", "cost", "holding_cost", "backlog_cost")
            )
            given[f"products.{name}"] = product.has_tank or product.demand is None or has_lists
        for place, is_given in given.items():
            if is_given:
                yield Fault(place, "is not supported in a closed loop, which has one unit, demands and no tanks")
