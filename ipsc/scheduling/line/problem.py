"""The keys of a `line` case."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault, suggestion, unknown_names
from ipsc.core.fields import Capacity, Flag, Name, NonNegative, Positive, Whole, about
from ipsc.core.outcome import Sense
from ipsc.core.problem import Problem
from ipsc.core.timegrid import TimeGrid
from ipsc.scheduling.breaks import Breaks, break_faults

MEASURES = ("makespan", "throughput", "inventory", "lateness", "switches", "cleaning")
MOST_JOBS = 200
MOST_UNITS = 50
MOST_EVENTS = 200
MOST_JOB_PAIRS = 150_000
MOST_STEPS = 20_000
# On a line with breaks: the steps of the horizon, times the number of tasks and times the steps of all work.
MOST_TIMED_STARTS, MOST_TIMED_STEPS = 10_000_000, 400_000_000


def _known_measures(goal: Any) -> Any:
    for name in goal if isinstance(goal, dict) else [goal]:
        if name not in MEASURES:
            raise ValueError(f"unknown goal; {suggestion(str(name), MEASURES)}")
    if not goal:
        raise ValueError("needs at least one weight, such as { makespan = 1 }")
    return goal


class Goal(NamedTuple):
    """`costs` weigh the measures into a sum that is least at the best schedule, whatever the sense."""

    name: str
    costs: Mapping[str, float]
    sense: Sense

    @classmethod
    def of(cls, entry: str | Mapping[str, float]) -> "Goal":
        """The goal for an entry of `line.goals`: the name of a metric, or a table of weights."""
        weights = {entry: 1.0} if isinstance(entry, str) else entry
        costs = {name: -weight if name == "throughput" else weight for name, weight in weights.items()}
        if isinstance(entry, str):
            return cls(entry, costs, "max" if entry == "throughput" else "min")
        terms = " + ".join(f"{cost:g} {name}" for name, cost in costs.items())
        return cls(terms.replace("+ -", "- "), costs, "min")

    @property
    def sign(self) -> int:
        """Turns a cost into the goal's value, and back."""
        return -1 if self.sense == "max" else 1

    def value(self, metrics: Mapping[str, float]) -> float:
        """The goal's value for a schedule with these metrics."""
        return self.sign * sum(cost * metrics[name] for name, cost in self.costs.items()) + 0.0


class Line(Data):
    """The units in series, the tanks between them, and the goals of the schedule."""

    units: Annotated[
        list[Name], Field(min_length=1, max_length=MOST_UNITS), about("The units, in the order that jobs pass them")
    ]
    tanks: Annotated[
        list[Capacity], about("Size of the tank after each unit but the last; may be `inf`", "amount")
    ] = []
    mode: Annotated[
        Literal["batch", "continuous"], about("`batch` runs a job without a break; `continuous` may interrupt it")
    ] = "batch"
    goals: Annotated[
        list[Annotated[str | dict[str, Positive], BeforeValidator(_known_measures)]],
        Field(min_length=1),
        about("Met in order. Each is a metric, or a table that weighs several"),
    ] = ["makespan"]
    min_pause: Annotated[NonNegative, about("Shortest interruption of a job on a unit", "time")] = 0.0
    crews: Annotated[Whole | None, about("Maintenance crews at hand; no limit if left out")] = None
    window_gain: Annotated[
        Flag | None, about("Compare with fixed dates: to a proof if true, never if false, briefly if left out")
    ] = None

    def faults(self) -> Iterator[Fault]:
        for name, count in Counter(self.units).items():
            if count > 1:
                yield Fault("units", f"'{name}' is listed {count} times; give each unit its own name")
        if len(self.tanks) != len(self.units) - 1:
            needed = f"{len(self.units)} units need {len(self.units) - 1}"
            yield Fault("tanks", f"has {len(self.tanks)} sizes, but {needed}; give one between each two units")


class Job(Data):
    """An amount that passes all units of the line, with its working time on each and its dates."""

    size: Annotated[Positive, about("How much to make", "amount")]
    durations: Annotated[list[Positive], about("Working time on each unit", "time")]
    release: Annotated[NonNegative, about("Release date: it does not start before this", "time")] = 0.0
    max_wait: Annotated[
        Capacity | list[Capacity] | None,
        about("Longest time from its end on a unit to its start on the next; one number, or one for each tank", "time"),
    ] = None
    due: Annotated[NonNegative | None, about("When it must have left the last unit; else the horizon", "time")] = None
    soft: Annotated[Flag, about("Whether it may miss `due`, and pay in lateness")] = False
    weight: Annotated[NonNegative, about("Lateness for each amount that is short in each step")] = 1.0
    family: Annotated[Name | None, about("A name that stands for it in the cleaning tables")] = None

    def faults(self) -> Iterator[Fault]:
        if self.soft and self.due is None:
            yield Fault("soft", "needs a date to be late for; add due")
        if self.due is not None and not self.soft and self.release and self.release >= self.due:
            yield Fault(
                "release", f"{self.release:g} is not before due = {self.due:g}; move one of them, or set soft = true"
            )

    def longest_wait(self, tank: int) -> float:
        """The job's `max_wait` at one tank, which is infinite if it has none."""
        if isinstance(self.max_wait, list):
            return self.max_wait[tank]
        return math.inf if self.max_wait is None else self.max_wait


class Maintenance(Data):
    """A stop of one unit, which starts at any time within its window."""

    unit: Annotated[Name, about("The unit that stops")]
    duration: Annotated[Positive, about("How long it stops", "time")]
    earliest: Annotated[NonNegative, about("Earliest start", "time")]
    latest: Annotated[NonNegative, about("Latest start", "time")]
    planned: Annotated[NonNegative | None, about("The fixed date that the window is compared with", "time")] = None
    crews: Annotated[Whole, about("Crews that it keeps busy")] = 1
    name: Annotated[Name | None, about("Its label in tables and notes")] = None

    def faults(self) -> Iterator[Fault]:
        if self.latest < self.earliest:
            yield Fault("latest", f"{self.latest:g} is before earliest = {self.earliest:g}; swap them")
        elif self.planned is not None and not self.earliest <= self.planned <= self.latest:
            window = f"{self.earliest:g} to {self.latest:g}"
            yield Fault("planned", f"{self.planned:g} is outside the window of {window}; move it inside")

    def on_grid(self, grid: TimeGrid) -> tuple[int, int, int]:
        """First start, last start and length in steps. A window between two points takes every step it touches."""
        first, last = grid.up(self.earliest), grid.down(self.latest)
        if first <= last:
            return first, last, max(1, grid.up(self.duration))
        return last, last, grid.up(self.earliest + self.duration) - last


class LineProblem(Problem):
    """A case of kind `line`: jobs on a line of units and tanks, with cleaning and movable maintenance."""

    summary_tables = ("jobs", "maintenance", "window_gain")

    kind: Literal["line"] = "line"
    time: TimeGrid
    line: Line
    jobs: Annotated[dict[Name, Job], Field(max_length=MOST_JOBS), about("The jobs, by name")] = {}
    cleaning: Annotated[
        dict[Name, dict[Name, dict[Name, NonNegative]]],
        about("`cleaning.UNIT.FROM.TO`, between jobs or families; 0 where none is given", "time"),
    ] = {}
    maintenance: Annotated[list[Maintenance], Field(max_length=MOST_EVENTS), about("The maintenance events")] = []
    breaks: Breaks = []

    @property
    def goals(self) -> list[Goal]:
        """Soft dates always count: if no goal weighs lateness, it comes last."""
        goals = [Goal.of(entry) for entry in self.line.goals]
        if any(job.soft for job in self.jobs.values()) and not any("lateness" in goal.costs for goal in goals):
            goals.append(Goal.of("lateness"))
        return list({goal.name: goal for goal in goals}.values())

    @property
    def objective_name(self) -> str:
        return self.goals[0].name

    @property
    def event_names(self) -> list[str]:
        """The name of each maintenance event: its own, or M1, M2 and so on."""
        return [event.name or f"M{number}" for number, event in enumerate(self.maintenance, start=1)]

    @property
    def tank_names(self) -> list[str]:
        """Each tank is named after the unit that fills it."""
        return [f"after {unit}" for unit in self.line.units[:-1]]

    @property
    def cleaning_names(self) -> set[str]:
        """The names by which the cleaning tables can mean a job."""
        return {*self.jobs, *(job.family for job in self.jobs.values() if job.family)}

    def fixed_dates(self) -> dict[str, list[int]]:
        """The starts, in steps, that the windows are compared with: those planned, or else both ends."""
        windows = [event.on_grid(self.time)[:2] for event in self.maintenance]
        if all(event.planned is None for event in self.maintenance):
            return {"earliest": [first for first, _ in windows], "latest": [last for _, last in windows]}
        planned = (self.time.up(event.planned or 0) for event in self.maintenance)
        return {"planned": [min(max(at, first), last) for at, (first, last) in zip(planned, windows, strict=True)]}

    def cleaning_entry(self, unit: str, before: str, after: str) -> tuple[float, str]:
        """The cleaning time between two jobs, and its key. An entry for a job goes before one for its family."""
        table = self.cleaning.get(unit, {})
        if table and before != after:
            for source in (before, self.jobs[before].family):
                for target in (after, self.jobs[after].family):
                    if source in table and target in table[source]:
                        return table[source][target], f"cleaning.{unit}.{source}.{target}"
        return 0.0, ""

    def faults(self) -> Iterator[Fault]:
        yield from self._job_faults()
        yield from self._maintenance_faults()
        yield from self._cleaning_faults()
        yield from self._break_faults()
        yield from self._size_faults()

    def _job_faults(self) -> Iterator[Fault]:
        units = self.line.units
        for name, job in self.jobs.items():
            if len(job.durations) != len(units):
                cure = f"give one for each of {', '.join(units)}"
                yield Fault(f"jobs.{name}.durations", f"has {len(job.durations)} times for {len(units)} units; {cure}")
            if isinstance(job.max_wait, list) and len(job.max_wait) != len(units) - 1:
                found = f"has {len(job.max_wait)} times for {len(units) - 1} tanks"
                yield Fault(f"jobs.{name}.max_wait", f"{found}; give one number, or one for each tank")
            if job.release >= self.time.horizon:
                cure = "lengthen the horizon, or leave the job out"
                yield Fault(
                    f"jobs.{name}.release",
                    f"{job.release:g} is not before time.horizon = {self.time.horizon:g}; {cure}",
                )

    def _break_faults(self) -> Iterator[Fault]:
        yield from break_faults(self.breaks, self.line.units, self.time)
        for at, stop in enumerate(self.breaks):
            if self.line.mode == "continuous" and not stop.pause:
                yield Fault(
                    f"breaks[{at}].pause",
                    "cannot be false on a continuous line, where any job may be interrupted; remove it",
                )

    def _maintenance_faults(self) -> Iterator[Fault]:
        horizon, crews, names = self.time.horizon, self.line.crews, self.event_names
        for at, event in enumerate(self.maintenance):
            place = f"maintenance[{at}]"
            yield from unknown_names(f"{place}.unit", "unit", [event.unit], self.line.units)
            if event.latest > horizon:
                window = f"the window of {event.unit}, {event.earliest:g} to {event.latest:g},"
                cure = "move it earlier or lengthen the horizon"
                yield Fault(f"{place}.latest", f"{window} goes past time.horizon = {horizon:g}; {cure}")
            if event.duration > MOST_STEPS * self.time.step:
                yield Fault(f"{place}.duration", f"{event.duration:g} is more than {MOST_STEPS:,} steps; shorten it")
            if crews is not None and event.crews > crews:
                yield Fault(f"{place}.crews", f"needs {event.crews}, but line.crews = {crews}; add crews")
            if names[at] in names[:at]:
                yield Fault(f"{place}.name", f"'{names[at]}' is taken by an earlier event; choose another")

    def _cleaning_faults(self) -> Iterator[Fault]:
        """A name that no job has may be an idle family or job. With no families and no row of its own, it is a slip."""
        for unit in self.cleaning:
            yield from unknown_names(f"cleaning.{unit}", "unit", [unit], self.line.units)
        if len(self.jobs) < 2 or any(job.family for job in self.jobs.values()):
            return
        known = [*self.jobs, *(source for table in self.cleaning.values() for source in table)]
        for unit, table in self.cleaning.items():
            for source, row in table.items():
                if source in self.jobs:
                    yield from unknown_names(f"cleaning.{unit}.{source}", "job", row, known)

    def _size_faults(self) -> Iterator[Fault]:
        if (steps := self.time.steps) > MOST_STEPS:
            yield Fault("time.step", f"gives {steps:,} steps, and a line takes {MOST_STEPS:,} at most; lengthen it")
        elif self.breaks:
            work = [min(self.time.up(time), steps) for job in self.jobs.values() for time in job.durations]
            if steps * len(work) > MOST_TIMED_STARTS or steps * sum(work) > MOST_TIMED_STEPS:
                yield Fault(
                    "time.step", f"gives {steps:,} steps, which is too many for so much work around breaks; lengthen it"
                )
        if (pairs := len(self.line.units) * len(self.jobs) ** 2) > MOST_JOB_PAIRS:
            yield Fault("jobs", f"units x jobs x jobs is {pairs:,}, above {MOST_JOB_PAIRS:,}; plan fewer jobs at once")
