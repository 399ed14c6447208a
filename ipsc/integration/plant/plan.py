"""A plan says what each unit makes in which order. A schedule adds the transitions, run times and deliveries."""

import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ipsc.integration.transitions.frontier import Leg, Pair, Point
from ipsc.solvers.linear.program import Floats

# The transitions of one slot, in order. Each is followed by a run of its product.
Route = tuple[Leg, ...]


class SlotPlan(NamedTuple):
    """`stops` says whether the unit stops after the slot, where that is a choice."""

    route: Route
    stops: bool = False


# By unit and slot.
Plan = tuple[tuple[SlotPlan, ...], ...]


class Step(NamedTuple):
    """A transition and the run that follows it. `run_start` is set where a tank depends on it."""

    origin: int
    product: int
    point: Point
    run_time: float
    run_start: float | None = None


class SlotSchedule(NamedTuple):
    """`stop_at` is when maintenance starts. It is set where the crews depend on it."""

    steps: list[Step]
    drains: bool = False
    maintained: bool = False
    stop_at: float | None = None


@dataclass(frozen=True)
class Schedule:
    """A plan that can be run, and its profit."""

    profit: float
    # By unit and slot.
    slots: list[list[SlotSchedule]]
    # By demand class and period. A wheel has none.
    delivered: Floats | None = None
    cycle_time: float | None = None
    # By unit, the price of time of each of its transitions.
    time_prices: dict[int, list[float]] = field(default_factory=dict)

    @property
    def usual_time_prices(self) -> dict[int, float]:
        """By unit, the median of those prices."""
        return {unit: statistics.median_low(prices) for unit, prices in self.time_prices.items()}

    def moves(self) -> list[tuple[int, Pair, Point]]:
        """Each transition in order, with its unit and its pair."""
        return [
            (unit, (step.origin, step.product), step.point)
            for unit, slots in enumerate(self.slots)
            for slot in slots
            for step in slot.steps
        ]


@dataclass(frozen=True)
class Timing:
    """The best times for a plan, with a duration and a price of time for each of its transitions."""

    profit: float
    durations: list[float]
    time_prices: list[float]
    # Makes the schedule, from real transitions with those durations.
    schedule: Callable[[Sequence[Point]], Schedule]


def plan_of_one_unit(routes: Iterable[Route]) -> Plan:
    """The plan of a plant with one unit and no stops to choose."""
    return (tuple(SlotPlan(route) for route in routes),)


def routes_of_one_unit(plan: Plan | None) -> list[Route]:
    """The reverse, which is empty if there is no plan."""
    return [slot.route for slot in plan[0]] if plan else []


def legs_in(plan: Plan) -> Iterator[tuple[int, Leg]]:
    """Each transition of a plan in order, with the number of its unit."""
    for unit, slots in enumerate(plan):
        for slot in slots:
            for leg in slot.route:
                yield unit, leg
