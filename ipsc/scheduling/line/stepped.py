"""A line counted in whole steps, which is what every method reads, and its schedules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipsc.core.numbers import significant
from ipsc.core.timegrid import Rounding
from ipsc.scheduling.breaks import steps_in_breaks
from ipsc.scheduling.calendar import Calendar, note_rounded_breaks
from ipsc.scheduling.line.problem import MOST_STEPS, Goal, Job, LineProblem

Ints = NDArray[np.integer]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
# The jobs of each unit, in their order.
Sequences = list[list[int]]

# The share by which a level may pass a tank's size, so that 3 x 0.1 fits into 0.3.
TANK_TOLERANCE = 1e-9
NO_LIMIT = MOST_STEPS


class Event(NamedTuple):
    """A maintenance event, with its unit's position and its times in steps."""

    unit: int
    length: int
    earliest: int
    latest: int
    crews: int


class Stretch(NamedTuple):
    """Unbroken work on one job."""

    unit: int
    job: int
    start: int
    end: int


class Schedule(NamedTuple):
    """All work on the line, and the start of each maintenance event."""

    stretches: Sequence[Stretch]
    event_starts: Sequence[int]


@dataclass(frozen=True)
class SteppedLine:
    """Arrays are indexed by unit, then by job. Tank k follows unit k."""

    batch: bool
    horizon: int
    step: float
    # The case's horizon in steps, which may lie between two time points.
    exact_horizon: float
    sizes: Floats
    durations: Ints
    cleaning: Ints
    tanks: Floats
    pause: int
    releases: Ints
    # By tank and job. It is NO_LIMIT where the case gives none.
    max_wait: Ints
    # For each unit: the steps without work, each with whether a batch may pause in it.
    breaks: Sequence[Mapping[int, bool]]
    # When each job must be finished, and from when and at what price it is late.
    deadlines: Ints
    late_from: Ints
    late_weights: Floats
    events: Sequence[Event]
    crews: int
    goals: Sequence[Goal]
    # Whether each batch must be drawn as soon as it can be, which keeps the least stock.
    no_wait: bool = False

    @property
    def units(self) -> int:
        """The number of units."""
        return self.durations.shape[0]

    @property
    def jobs(self) -> int:
        """The number of jobs."""
        return self.durations.shape[1]

    @property
    def rates(self) -> Floats:
        """The amount worked in one step."""
        return self.sizes / self.durations

    @property
    def free_steps(self) -> int:
        """The steps for which a piece can be in a tank uncounted: 1 on a batch line, which counts after the draw."""
        return 1 if self.batch else 0

    @property
    def has_breaks(self) -> bool:
        """Whether some unit has a break within the horizon."""
        return any(self.breaks)

    @cached_property
    def limits_waiting(self) -> bool:
        """Whether some job has a `max_wait`."""
        return bool((self.max_wait < NO_LIMIT).any())

    @cached_property
    def calendars(self) -> list[Calendar]:
        """The working time of each unit."""
        return [Calendar(breaks, self.horizon) for breaks in self.breaks]

    @property
    def measures(self) -> set[str]:
        """The metrics that some goal uses."""
        return {name for goal in self.goals for name in goal.costs}

    @property
    def short_of_crews(self) -> bool:
        """Whether the limit on crews can ever bind."""
        busiest = [max((e.crews for e in self.events if e.unit == unit), default=0) for unit in range(self.units)]
        return sum(busiest) > self.crews

    def without_jobs(self) -> "SteppedLine":
        """The same line with only its maintenance."""
        names = ("sizes", "durations", "releases", "max_wait", "deadlines", "late_from", "late_weights")
        return replace(
            self, cleaning=self.cleaning[:, :0, :0], **{name: getattr(self, name)[..., :0] for name in names}
        )

    def events_on(self, unit: int) -> list[int]:
        """Positions in `events`, the most pressing first."""
        own = (at for at, event in enumerate(self.events) if event.unit == unit)
        return sorted(own, key=lambda at: self.events[at].latest)

    def metrics(self, schedule: Schedule) -> dict[str, float]:
        """The value of every metric for a schedule."""
        stretches, rates, last = schedule.stretches, self.rates, self.units - 1
        throughput = lateness = 0.0
        for unit, job, start, end in stretches:
            if unit == last:
                ends = np.arange(start + 1, end + 1)
                throughput += rates[unit, job] * (self.exact_horizon - ends).sum() * self.step
                lateness += self.late_weights[job] * rates[unit, job] * (ends - self.late_from[job]).clip(0).sum()
        measured = {
            "makespan": max((stretch.end for stretch in stretches), default=0) * self.step,
            "throughput": throughput,
            "inventory": self._inventory(stretches),
            "lateness": lateness,
            # A batch that pauses over a break is still one run.
            "switches": 2 * (self.durations.size if self.batch else len(stretches)),
            "cleaning": self._cleaning_steps(stretches) * self.step,
        }
        return {name: significant(value) for name, value in measured.items()}

    def costs(self, schedule: Schedule) -> tuple[float, ...]:
        """The cost of each goal for a schedule."""
        metrics = self.metrics(schedule)
        return tuple(goal.sign * goal.value(metrics) for goal in self.goals)

    def levels(self, stretches: Iterable[Stretch], tank: int, job: int) -> Floats:
        """The job's stock in the tank at each time point."""
        worked = np.zeros((2, self.horizon + 2), dtype=np.int64)
        for stretch in stretches:
            if stretch.job == job and stretch.unit - tank in (0, 1):
                worked[stretch.unit - tank, stretch.start + 1 : stretch.end + 1] = 1
        made, drawn = worked.cumsum(axis=1)
        up, down = self.durations[tank : tank + 2, job]
        return self.sizes[job] * (made[:-1] * down - (drawn[1:] if self.batch else drawn[:-1]) * up) / (up * down)

    def _cleaning_steps(self, stretches: Sequence[Stretch]) -> int:
        in_order = sorted(stretches, key=lambda stretch: (stretch.unit, stretch.start))
        return sum(int(self.cleaning[a.unit, a.job, b.job]) for a, b in pairwise(in_order) if a.unit == b.unit)

    def _inventory(self, stretches: Sequence[Stretch]) -> float:
        """An amount is in a tank from the end of the step that made it, to the step that draws it."""
        summed_ends = np.zeros(self.durations.shape, dtype=np.int64)
        for unit, job, start, end in stretches:
            summed_ends[unit, job] += (start + 1 + end) * (end - start) // 2
        up, down = self.durations[:-1], self.durations[1:]
        waits = (summed_ends[1:] * up - summed_ends[:-1] * down - self.free_steps * up * down) / (up * down)
        return float((waits * self.sizes).sum())


def stepped(problem: LineProblem) -> tuple[SteppedLine, list[str]]:
    """The line on its grid, and notes on what was rounded to get it there."""
    rounding, horizon = Rounding(problem.time), problem.time.steps
    jobs, units = problem.jobs, problem.line.units

    @cache
    def steps(time: float, place: str) -> int:
        # Whatever outlasts the horizon has the same effect, and must not overflow.
        return min(rounding.up(time, place), horizon + 1)

    def due(name: str, job: Job) -> int:
        return horizon if job.due is None else min(horizon, rounding.down(job.due, f"jobs.{name}.due"))

    def wait(name: str, job: Job, tank: int) -> int:
        time = job.longest_wait(tank)
        return NO_LIMIT if time >= problem.time.horizon else rounding.down(time, f"jobs.{name}.max_wait")

    durations = [
        [max(1, steps(job.durations[unit], f"jobs.{name}.durations[{unit}]")) for name, job in jobs.items()]
        for unit in range(len(units))
    ]
    cleaning = [steps(*problem.cleaning_entry(unit, a, b)) for unit in units for a in jobs for b in jobs]
    waits = [[wait(name, job, tank) for name, job in jobs.items()] for tank in range(len(units) - 1)]
    batch = problem.line.mode == "batch"
    pause = 1 if batch else max(1, steps(problem.line.min_pause, "line.min_pause"))
    note_rounded_breaks(problem.breaks, rounding)
    line = SteppedLine(
        batch=batch,
        horizon=horizon,
        step=problem.time.step,
        exact_horizon=problem.time.horizon / problem.time.step,
        sizes=np.array([job.size for job in jobs.values()], dtype=float),
        durations=np.array(durations, dtype=np.int64),
        cleaning=np.array(cleaning, dtype=np.int64).reshape(len(units), len(jobs), len(jobs)),
        tanks=np.array(problem.line.tanks, dtype=float),
        pause=pause,
        releases=np.array([steps(job.release, f"jobs.{name}.release") for name, job in jobs.items()], dtype=np.int64),
        max_wait=np.array(waits, dtype=np.int64).reshape(len(units) - 1, len(jobs)),
        breaks=[_breaks(problem, unit, pause) for unit in units],
        deadlines=np.array([horizon if job.soft else due(name, job) for name, job in jobs.items()], dtype=np.int64),
        late_from=np.array([due(name, job) for name, job in jobs.items()], dtype=np.int64),
        late_weights=np.array([job.weight if job.soft else 0.0 for job in jobs.values()], dtype=float),
        events=[_event(problem, at, rounding) for at in range(len(problem.maintenance))],
        crews=sum(event.crews for event in problem.maintenance) if problem.line.crews is None else problem.line.crews,
        goals=problem.goals,
    )
    return line, rounding.notes


def _breaks(problem: LineProblem, unit: str, pause: int) -> dict[int, bool]:
    """On a continuous line, a job cannot stop for just a break that is shorter than its shortest pause."""
    breaks = steps_in_breaks(problem.breaks, unit, problem.time)
    for first in [step for step in breaks if step - 1 not in breaks]:
        if any(step not in breaks for step in range(first, first + pause)):
            breaks[first] = False
    return breaks


def _event(problem: LineProblem, at: int, rounding: Rounding) -> Event:
    event, grid, place = problem.maintenance[at], problem.time, f"maintenance[{at}]"
    earliest, latest, length = event.on_grid(grid)
    if grid.up(event.earliest) > latest:
        span = f"{grid.clock(earliest):g} to {grid.clock(earliest + length):g}"
        rounding.moved[place] = f"{place}, which starts between two time points, to stop its unit from {span}"
    else:
        rounding.up(event.earliest, f"{place}.earliest")
        rounding.down(event.latest, f"{place}.latest")
        rounding.up(event.duration, f"{place}.duration")
    return Event(problem.line.units.index(event.unit), length, earliest, latest, event.crews)


def stretches_of(worked: Ints) -> list[Stretch]:
    """From the job that each unit works on in each step, which is -1 for none."""
    stretches = []
    for unit, jobs in enumerate(worked):
        changes = np.flatnonzero(np.diff(jobs, prepend=-1, append=-1)).tolist()
        stretches += [Stretch(unit, int(jobs[a]), a, b) for a, b in pairwise(changes) if jobs[a] >= 0]
    return stretches
