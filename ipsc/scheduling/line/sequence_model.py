"""Unbroken jobs as a CP-SAT model that decides sequences and start times, and needs no time grid."""

import math
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from ipsc.core.run import Run
from ipsc.scheduling.line.lags import lags_of
from ipsc.scheduling.line.problem import Goal
from ipsc.scheduling.line.stepped import Ints, Schedule, Sequences, SteppedLine, Stretch
from ipsc.scheduling.line.timing import Timetable
from ipsc.scheduling.sat import Terms, function_of, successors, times_where


class SequenceModel:
    """Builds the model, with one method for each family of constraints.

    The symbols are u for a unit and for the tank after it, and a, b and j for jobs. For a continuous line, the model
    gives the schedules that interrupt no job, which need not include the best one.
    """

    def __init__(self, line: SteppedLine, timetable: Timetable | None) -> None:
        """`timetable` is that of a line with breaks."""
        self.line, self.lags, self.model = line, lags_of(line), cp_model.CpModel()
        self.units, self.jobs = range(line.units), range(line.jobs)
        self.length: list[list[int]] = line.durations.tolist()
        self.start = [[self.model.new_int_var(0, line.horizon, "") for _ in self.jobs] for _ in self.units]
        self.end = [[self.start[unit][job] + self.length[unit][job] for job in self.jobs] for unit in self.units]
        self.timetable = timetable
        self.sequences: Sequences | None = None
        self.event_start = [self.model.new_int_var(event.earliest, event.latest, "") for event in line.events]
        self.last_end = self.model.new_int_var(0, line.horizon, "")
        # By unit and two jobs: whether the first goes before the second.
        self.before: dict[tuple[int, int, int], Any] = {}
        # By tank and job: the steps between its two starts, and whether it is passed straight through, if it can be.
        self.lag: dict[tuple[int, int], Any] = {}
        self.straight: dict[tuple[int, int], Any] = {}

    def build(self, run: Run, sequences: Sequences | None = None) -> bool:
        """With `sequences`, only the times are left to decide. False if the run was stopped first."""
        if self.timetable is None:
            self.tanks_neither_run_dry_nor_overflow()
        else:
            for unit, job in product(self.units, self.jobs):
                if run.stop:
                    return False
                self.pause_over_breaks(self.timetable, unit, job)
        self.keep_the_dates()
        self.one_thing_at_a_time()
        self.crews_suffice()
        self.sequences = sequences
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
        starts = {(stretch.unit, stretch.job): stretch.start for stretch in sorted(schedule.stretches, reverse=True)}
        return [starts[task] for task in product(self.units, self.jobs)] + list(schedule.event_starts)

    def schedule_of(self, values: list[int]) -> Schedule:
        """The schedule in which `decisions` have these values."""
        stretches = []
        for (unit, job), start in zip(product(self.units, self.jobs), values, strict=False):
            steps = self.line.calendars[unit].working_steps(start, self.length[unit][job])
            for unbroken in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1):
                stretches.append(Stretch(unit, job, int(unbroken[0]), int(unbroken[-1]) + 1))
        return Schedule(stretches, values[self.line.durations.size :])

    def keep_the_dates(self) -> None:
        """start[first unit, j] >= the release date of j, and end[last unit, j] <= its deadline and <= last_end."""
        for job in self.jobs:
            self.model.add(self.start[0][job] >= int(self.line.releases[job]))
            self.model.add(self.end[-1][job] <= int(self.line.deadlines[job]))
            self.model.add(self.end[-1][job] <= self.last_end)

    def one_thing_at_a_time(self) -> None:
        """The jobs and the maintenance events of a unit do not overlap."""
        for unit in self.units:
            work = [self._work_span(unit, job) for job in self.jobs]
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

    def pause_over_breaks(self, table: Timetable, unit: int, job: int) -> None:
        """The same on a line with breaks, where the end and the limits on the next start are functions of the start."""
        model, start, allowed = self.model, self.start[unit][job], table.allowed[unit, job]
        model.add_linear_expression_in_domain(start, times_where(allowed))
        self.end[unit][job] = self._by_start(table, unit, job, table.end[unit, job])
        if unit == self.units[-1]:
            return
        onward = self.start[unit + 1][job]
        model.add(onward >= self._by_start(table, unit, job, table.first_next[unit, job]))
        if (table.last_next[unit, job, allowed] < self.line.horizon).any():
            model.add(onward <= self._by_start(table, unit, job, table.last_next[unit, job]))
        lag = self.lag[unit, job] = model.new_int_var(1, self.line.horizon, "")
        model.add(lag == onward - start)
        if self.lags.straight[unit, job]:
            straight = self.straight[unit, job] = model.new_bool_var("")
            model.add(lag == 1).only_enforce_if(straight)
            model.add_linear_expression_in_domain(start, times_where(table.straight[unit, job])).only_enforce_if(
                straight
            )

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
        clean = self.end[unit][a] + int(self.line.cleaning[unit, a, b])
        self.model.add(self.start[unit][b] >= clean).only_enforce_if(self.before[unit, a, b])

    def empty_the_tank_between(self, tank: int, a: int, b: int) -> None:
        """If a goes before b on u, and b takes the tank, then the last stock of a is gone before the first of b
        comes.
        """
        if tank in self.units[:-1]:
            emptied = self.start[tank][b] >= self.end[tank + 1][a] - 1 - self.line.free_steps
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
        line = self.line
        for job, size in enumerate(line.sizes.tolist()):
            pieces = self.length[-1][job]
            if self.timetable is None:
                yield -size * line.step, self.start[-1][job]
                yield size * line.step * (line.exact_horizon - (pieces + 1) / 2), None
            else:
                yield -size * line.step / pieces, self._summed_steps(self.timetable, self.units[-1], job)
                yield size * line.step * (line.exact_horizon - 1), None

    def inventory(self) -> Terms:
        """Each job's size, times the mean number of steps that its pieces spend in each tank."""
        line = self.line
        for tank, (job, size) in product(self.units[:-1], enumerate(line.sizes.tolist())):
            up, down = self.length[tank][job], self.length[tank + 1][job]
            if self.timetable is None:
                yield size, self.lag[tank, job]
                yield size * ((down - up) / 2 - line.free_steps), None
            else:
                made, drawn = (self._summed_steps(self.timetable, unit, job) for unit in (tank, tank + 1))
                waiting = self.model.new_int_var(0, up * down * line.horizon, "")
                self.model.add(waiting == up * drawn - down * made - line.free_steps * up * down)
                yield size / (up * down), waiting

    def lateness(self) -> Terms:
        """The steps by which a job's pieces are late, summed, is the greatest of such sums over its last k pieces."""
        for job, weight in enumerate(self.line.late_weights.tolist()):
            if not weight:
                continue
            pieces, due = self.length[-1][job], int(self.line.late_from[job])
            if self.timetable is None:
                late = self.model.new_int_var(0, pieces * self.line.horizon, "")
                for k in range(1, pieces + 1):
                    self.model.add(late >= k * (self.end[-1][job] - due) - math.comb(k, 2))
            else:
                by_start = sum((step + 1 - due).clip(0) for step in self.timetable.piece_steps(self.units[-1], job))
                late = self._by_start(self.timetable, self.units[-1], job, np.asarray(by_start))
            yield weight * float(self.line.rates[-1, job]), late

    def switches(self) -> Terms:
        """A constant, since no job is interrupted."""
        yield 2.0 * self.line.durations.size, None

    def cleaning(self) -> Terms:
        """The cleaning between each two jobs that follow each other on a unit."""
        times = self.line.step * self.line.cleaning
        if self.sequences is not None:
            for unit, sequence in enumerate(self.sequences):
                yield float(sum(times[unit, a, b] for a, b in pairwise(sequence))), None
            return
        follows: dict[tuple[int, int], Any] = {}
        for unit in self.units:
            # Units share one sequence up to a tank at which a job can be overtaken.
            if unit == 0 or self.lags.can_be_overtaken[unit - 1].any():
                follows = successors(self.model, dict.fromkeys(self.jobs, True))
                for (a, b), literal in follows.items():
                    self.model.add_implication(literal, self.before[unit, a, b])
            for (a, b), literal in follows.items():
                yield float(times[unit, a, b]), literal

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

    def _by_start(self, table: Timetable, unit: int, job: int, values: Ints) -> Any:
        """A variable that has one of `values`, chosen by the job's start on the unit."""
        if not table.allowed[unit, job].any():
            # The model is infeasible, so any variable will do.
            return self.start[unit][job]
        return function_of(self.model, self.start[unit][job], values, table.allowed[unit, job])

    def _summed_steps(self, table: Timetable, unit: int, job: int) -> Any:
        return self._by_start(table, unit, job, np.asarray(sum(table.piece_steps(unit, job))))

    def _work_span(self, unit: int, job: int) -> Any:
        start, steps = self.start[unit][job], self.length[unit][job]
        if not self.line.breaks[unit]:
            return self.model.new_fixed_size_interval_var(start, steps, "")
        length = self.model.new_int_var(steps, steps + len(self.line.breaks[unit]), "")
        return self.model.new_interval_var(start, length, self.end[unit][job], "")

    def _event_span(self, at: int) -> Any:
        return self.model.new_fixed_size_interval_var(self.event_start[at], self.line.events[at].length, "")
