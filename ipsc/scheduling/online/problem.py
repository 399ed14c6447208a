"""The case of kind `online`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Flag, NonNegative, Positive, Whole, about
from ipsc.scheduling.network.problem import PlantProblem
from ipsc.scheduling.online.events import Event, RandomEvents

MOST_STEPS = 10_000
MOST_RANDOM_EVENTS = 100_000
MOST_RANDOM_STREAMS = 200


class Online(Data):
    """The length of the run, and the policy of the scheduler."""

    until: Annotated[Positive, about("When the simulated run ends", "time")]
    termination: Annotated[Flag, about("Whether a running batch may be given up")] = False
    robust: Annotated[Flag, about("Whether plans use `planned_duration` and `planned_yield`")] = False
    change_cost: Annotated[
        NonNegative, about("Price that a plan pays for each start that it adds to the last plan or drops", "money")
    ] = 0.0
    seed: Annotated[Whole, about("Seed of `random_events`")] = 0
    solve_seconds: Annotated[Positive | None, about("Time limit of each step's solve", "s")] = None


class OnlineProblem(PlantProblem):
    """A case of kind `online`: a batch plant that is scheduled again at every time point, as events come."""

    summary_tables = ("orders", "batches", "events")

    kind: Literal["online"] = "online"
    online: Online
    events: list[Event] = []
    random_events: list[RandomEvents] = []

    @property
    def objective_name(self) -> str:
        return "realised cost"

    @property
    def steps(self) -> int:
        """The number of steps in the run."""
        return self.time.down(self.online.until)

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.online.robust:
            yield from self._planned_duration_faults()
        for name, material in self.materials.items():
            if material.max_wait is not None:
                yield Fault(f"materials.{name}.max_wait", "is not supported online; remove it, or use the kind network")
        for at, order in enumerate(self.orders):
            if order.due is None:
                yield Fault(f"orders[{at}].due", "is missing; the horizon moves on, so an order needs its own date")
        for at, event in enumerate(self.events):
            yield from self.event_faults(f"events[{at}]", event)
        for at, stream in enumerate(self.random_events):
            yield from self.event_faults(f"random_events[{at}]", stream)
        if self.online.until / self.time.step > MOST_STEPS:
            yield Fault("online.until", f"is more than {MOST_STEPS:,} steps away; lower it, or lengthen time.step")
        elif self.steps < 1:
            yield Fault("online.until", f"{self.online.until:g} is less than one step of {self.time.step:g}; raise it")
        if len(self.random_events) > MOST_RANDOM_STREAMS:
            yield Fault("random_events", f"has more than {MOST_RANDOM_STREAMS} streams; merge some by leaving out unit")
        if sum(stream.rate for stream in self.random_events) * self.online.until > MOST_RANDOM_EVENTS:
            yield Fault("random_events", f"would give more than {MOST_RANDOM_EVENTS:,} events; lower their rates")

    def _planned_duration_faults(self) -> Iterator[Fault]:
        for name, task in self.tasks.items():
            times = {f"tasks.{name}": (task.planned_duration, task.duration or 0.0)}
            for unit, terms in task.units.items():
                times[f"tasks.{name}.units.{unit}"] = terms.planned_duration, task.duration_on(unit)
            for place, (planned, true) in times.items():
                if planned and planned < true:
                    cure = "raise it, or set online.robust = false"
                    yield Fault(f"{place}.planned_duration", f"{planned:g} is below the duration of {true:g}; {cure}")

    def event_faults(self, place: str, event: Event | RandomEvents) -> list[Fault]:
        """The unknown units and materials that an event names."""
        faults = unknown_names(f"{place}.unit", "unit", filter(None, [event.unit]), self.units)
        return faults + unknown_names(f"{place}.material", "material", filter(None, [event.material]), self.materials)


class EventSource:
    """A case's events by the time point at which they are seen: the listed ones first, and then the random ones."""

    def __init__(self, problem: OnlineProblem, further: Iterable[Event] = ()) -> None:
        self._problem = problem
        self._listed: dict[int, list[Event]] = defaultdict(list)
        for event in (*problem.events, *further):
            self.add(event)

    def add(self, event: Event) -> None:
        """Add an event to the listed ones."""
        self._listed[self._problem.time.up(event.at)].append(event)

    def at(self, point: int) -> list[Event]:
        """The events that are seen at this time point."""
        problem, events = self._problem, list(self._listed.get(point, ()))
        if point == 0:
            return events
        for number, stream in enumerate(problem.random_events):
            start, end = problem.time.clock(point - 1), problem.time.clock(point)
            events += stream.draw(f"{problem.online.seed}/{number}/{point}", start, end, list(problem.units))
        return events
