"""Unbroken jobs as a CP-SAT model that decides sequences and start times, and needs no time grid."""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

from ortools.sat.python import cp_model

from ipsc.core.run import Run
from ipsc.scheduling.line.lags import lags_of
from ipsc.scheduling.line.problem import Goal
from ipsc.scheduling.line.stepped import Schedule, Sequences, SteppedLine, Stretch

# Pairs of a coefficient and a whole-numbered variable. A variable of None makes the coefficient a constant.
Terms = Iterator[tuple[float, Any]]


class SequenceModel:
    """Builds the model, with one method for each family of constraints.

    The symbols are u for a unit and for the tank after it, and a, b and j for jobs. For a continuous line, the model
    gives the schedules that interrupt no job, which need not include the best one.
    """

    def __init__(self, line: SteppedLine) -> None:
        self.line, self.lags, self.model = line, lags_of(line), cp_model.CpModel()
        self.units, self.jobs = range(line.units), range(line.jobs)
        self.length: list[list[int]] = line.durations.tolist()
        self.start = [[self.model.new_int_var(0, line.horizon, "") for _ in self.jobs] for _ in self.units]
        self.event_start = [self.model.new_int_var(event.earliest, event.latest, "") for event in line.events]
        self.last_end = self.model.new_int_var(0, line.horizon, "")
        # By unit and two jobs: whether the first goes before the second.
        self.before: dict[tuple[int, int, int], Any] = {}
        # By tank and job: the steps between its two starts, and whether it is passed straight through, if it can be.
        self.lag: dict[tuple[int, int], Any] = {}
        self.straight: dict[tuple[int, int], Any] = {}

    def build(self, run: Run, sequences: Sequences | None = None) -> bool:
        """With `sequences`, only the times are left to decide. False if the run was stopped first."""
        self.finish_by_deadlines()
        self.one_thing_at_a_time()
        self.crews_suffice()
        self.tanks_neither_run_dry_nor_overflow()
        if sequences is not None:
            self._follow(sequences)
            return not run.stop
        for a, b in combinations(self.jobs, 2):
            if run.stop:
                return False
            self.overtake_only_straight_through(a, b)
            for unit, (first, second) in product(self.units, ((a, b), (b, a))):
                self.clean_between(unit, first, second)
                self.empty_the_tank_between(unit, first, second)
        return True

    @property
    def decisions(self) -> list[Any]:
        """The variables that define a schedule: the starts of the jobs, and then of the maintenance events."""
        return [start for starts in self.start for start in starts] + self.event_start

    def values_of(self, schedule: Schedule) -> list[int]:
        """The values that `decisions` have in this schedule."""
        return [stretch.start for stretch in sorted(schedule.stretches)] + list(schedule.event_starts)

    def schedule_of(self, values: list[int]) -> Schedule:
        """The schedule in which `decisions` have these values."""
        starts = zip(product(self.units, self.jobs), values, strict=False)
        stretches = [Stretch(unit, job, start, start + self.length[unit][job]) for (unit, job), start in starts]
        return Schedule(stretches, values[len(stretches) :])

    def end(self, unit: int, job: int) -> Any:
        """When the job leaves the unit."""
        return self.start[unit][job] + self.length[unit][job]

    def finish_by_deadlines(self) -> None:
        """end[last unit, j] <= the deadline of j, and <= last_end."""
        for job in self.jobs:
            self.model.add(self.end(-1, job) <= int(self.line.deadlines[job]))
            self.model.add(self.end(-1, job) <= self.last_end)

    def one_thing_at_a_time(self) -> None:
        """The jobs and the maintenance events of a unit do not overlap."""
        for unit in self.units:
            work = [self._span(self.start[unit][job], self.length[unit][job]) for job in self.jobs]
            self.model.add_no_overlap(work + [self._event_span(at) for at in self.line.events_on(unit)])

    def crews_suffice(self) -> None:
        """The crews of the events under way never exceed the crews at hand."""
        if self.line.short_of_crews:
            spans = [self._event_span(at) for at in range(len(self.line.events))]
            self.model.add_cumulative(spans, [event.crews for event in self.line.events], self.line.crews)

    def tanks_neither_run_dry_nor_overflow(self) -> None:
        """least lag <= start[u+1,j] - start[u,j] <= greatest lag.

        A job that is passed straight through has a lag of 1.
        """
        for tank, job in product(self.units[:-1], self.jobs):
            least = int(self.lags.least[tank, job])
            lag = self.lag[tank, job] = self.model.new_int_var(least, least + self.line.horizon, "")
            self.model.add(lag == self.start[tank + 1][job] - self.start[tank][job])
            self.model.add(lag <= int(self.lags.most[tank, job]))
            if self.lags.straight[tank, job]:
                straight = self.straight[tank, job] = self.model.new_bool_var("")
                self.model.add(lag == 1).only_enforce_if(straight)
                self.model.add(lag > 1).only_enforce_if(~straight)

    def overtake_only_straight_through(self, a: int, b: int) -> None:
        """A tank holds one job, so two jobs keep their order unless one waits in it while the other bypasses it."""
        a_first = self.model.new_bool_var("")
        for unit in self.units:
            self.before[unit, a, b], self.before[unit, b, a] = a_first, ~a_first
            if unit in self.units[:-1] and (self._may_overtake(unit, a, b) or self._may_overtake(unit, b, a)):
                a_first = self.model.new_bool_var("")
                for job, other, first_after in ((a, b, a_first), (b, a, ~a_first)):
                    bypass = [self.straight[unit, job]] if self._may_overtake(unit, job, other) else []
                    self.model.add_bool_or([self.before[unit, job, other], ~first_after, *bypass])

    def clean_between(self, unit: int, a: int, b: int) -> None:
        """If a goes before b on u, then start[u,b] >= end[u,a] + cleaning[u,a,b]."""
        clean = self.end(unit, a) + int(self.line.cleaning[unit, a, b])
        self.model.add(self.start[unit][b] >= clean).only_enforce_if(self.before[unit, a, b])

    def empty_the_tank_between(self, tank: int, a: int, b: int) -> None:
        """If a goes before b on u, and b takes the tank, then the last stock of a is gone before the first of b
        comes.
        """
        if tank in self.units[:-1]:
            emptied = self.start[tank][b] >= self.end(tank + 1, a) - 1 - self.line.free_steps
            # If a is passed straight through, this follows from the order on the unit.
            takes_it = [~self.straight[tank, b]] if (tank, b) in self.straight else []
            self.model.add(emptied).only_enforce_if([self.before[tank, a, b], *takes_it])

    def terms(self, goal: Goal) -> list[tuple[float, Any]]:
        """The goal's cost, as pairs of a coefficient and a variable."""
        return [(cost * k, variable) for name, cost in goal.costs.items() for k, variable in getattr(self, name)()]

    def makespan(self) -> Terms:
        """The end of the last work."""
        yield self.line.step, self.last_end

    def throughput(self) -> Terms:
        """Each job's size, times the time from the mean end of its pieces to the horizon."""
        for job, size in enumerate(self.line.sizes.tolist()):
            yield -size * self.line.step, self.start[-1][job]
            yield size * self.line.step * (self.line.exact_horizon - (self.length[-1][job] + 1) / 2), None

    def inventory(self) -> Terms:
        """Each job's size, times the mean number of steps that its pieces spend in each tank."""
        for tank, (job, size) in product(self.units[:-1], enumerate(self.line.sizes.tolist())):
            yield size, self.lag[tank, job]
            yield size * ((self.length[tank + 1][job] - self.length[tank][job]) / 2 - self.line.free_steps), None

    def lateness(self) -> Terms:
        """The steps that a job's pieces are late by, summed, is the greatest of such sums over its last k pieces."""
        for job, weight in enumerate(self.line.late_weights.tolist()):
            if weight:
                pieces, overdue = self.length[-1][job], self.end(-1, job) - int(self.line.late_from[job])
                late = self.model.new_int_var(0, pieces * self.line.horizon, "")
                for k in range(1, pieces + 1):
                    self.model.add(late >= k * overdue - math.comb(k, 2))
                yield weight * float(self.line.rates[-1, job]), late

    def switches(self) -> Terms:
        """A constant, since no job is interrupted."""
        yield 2.0 * self.line.durations.size, None

    def _follow(self, sequences: Sequences) -> None:
        """Fix the sequences. A constraint between two jobs is left out where the jobs between them imply it."""
        for unit, order in enumerate(sequences):
            for place, a in enumerate(order, start=1):
                cleaning, may_be_parked = self.line.cleaning[unit, a].max(), True
                for b in order[place:]:
                    self.before[unit, a, b] = True
                    self.clean_between(unit, a, b)
                    self.empty_the_tank_between(unit, a, b)
                    cleaning -= self.length[unit][b]
                    may_be_parked = may_be_parked and (unit, b) in self.straight
                    if cleaning <= 0 and not may_be_parked:
                        break

    def _may_overtake(self, tank: int, job: int, other: int) -> bool:
        return bool(self.lags.straight[tank, job] and self.lags.fits[tank, other])

    def _span(self, start: Any, length: int) -> Any:
        return self.model.new_fixed_size_interval_var(start, length, "")

    def _event_span(self, at: int) -> Any:
        return self._span(self.event_start[at], self.line.events[at].length)
