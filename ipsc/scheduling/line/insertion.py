"""Good sequences for a batch line by taking jobs out and inserting them again: an iterated greedy search.

All units take the jobs in one sequence, and each job starts as early as it can. The costs leave out the crews, the
stock, and cleaning between jobs that are not neighbours. So a sequence is only a proposal, which CP-SAT then times.
"""

from collections.abc import Iterator

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.line.lags import lags_of
from ipsc.scheduling.line.stepped import Flags, Floats, Ints, SteppedLine
from ipsc.scheduling.line.timing import Timetable
from ipsc.scheduling.line.tours.moves import finishing_costs, makespan_cost

REMOVED_JOBS = 4
# Several searches run side by side, so that each NumPy call works on about this many numbers.
NUMBERS_AT_ONCE = 3_000
ROUNDS_BETWEEN_SELECTIONS = 20
# A worse sequence is accepted with the probability exp(-loss / temperature). This is the temperature, as a share of
# the mean gap between the costs of a job's best and second-best places.
TEMPERATURE = 0.5
# The cost of each step by which a job misses its deadline. It outweighs any goal.
OVERDUE_FACTOR = 1e3


class InsertionSearch:
    """`best` is the best sequence so far. The search is seeded, so the same rounds give the same result."""

    def __init__(self, line: SteppedLine, timetable: Timetable | None, start: list[int] | None, run: Run) -> None:
        self.evaluator, self.random = Evaluator(line, timetable), np.random.default_rng(0)
        self.temperature = 0.0
        first = self._built_up(line, run) if start is None else np.array(start)[:, None]
        chains = max(1, NUMBERS_AT_ONCE // line.durations.size)
        # One column for each search.
        self.sequences = first.repeat(chains, axis=1)
        self.costs = self.evaluator.costs(self.sequences)
        self.best: list[int] = first[:, 0].tolist()
        self.best_cost = float(self.costs[0])

    def improve(self, run: Run, patience: int) -> bool:
        """Search until `patience` rounds in a row find nothing better. True if `best` has changed."""
        before, idle_rounds, rounds = self.best_cost, 0, 0
        while idle_rounds < patience and not run.stop:
            self._round()
            rounds, idle_rounds = rounds + 1, idle_rounds + 1
            leader = self.costs.argmin()
            if self.costs[leader] < self.best_cost - 1e-9 * abs(self.best_cost):
                self.best, self.best_cost = self.sequences[:, leader].tolist(), float(self.costs[leader])
                idle_rounds = 0
            if rounds % ROUNDS_BETWEEN_SELECTIONS == 0:
                worst = self.costs.argmax()
                self.sequences[:, worst], self.costs[worst] = self.best, self.best_cost
        return self.best_cost < before

    def _built_up(self, line: SteppedLine, run: Run) -> Ints:
        """Insert the jobs one by one, the most urgent and the longest first."""
        order = np.lexsort([-line.durations.sum(axis=0), line.releases, line.deadlines])
        sequence: Ints = order[:1, None]
        while len(sequence) < line.jobs and not run.stop:
            sequence, _ = self._insert(sequence, order[len(sequence) : len(sequence) + 1])
        return np.vstack([sequence, order[len(sequence) :, None]])

    def _round(self) -> None:
        jobs, chains = self.sequences.shape
        removed = min(REMOVED_JOBS, jobs - 1)
        places = self.random.random((jobs, chains)).argsort(axis=0)
        trial, costs = np.take_along_axis(self.sequences, np.sort(places[removed:], axis=0), axis=0), self.costs
        for job in np.take_along_axis(self.sequences, places[:removed], axis=0):
            trial, costs = self._insert(trial, job)
        accepted = costs <= self.costs + self.temperature * self.random.exponential(size=chains)
        self.sequences[:, accepted], self.costs[accepted] = trial[:, accepted], costs[accepted]

    def _insert(self, sequences: Ints, jobs: Ints) -> tuple[Ints, Floats]:
        """Each sequence with its job in the best place, and the costs of those."""
        length, chains = sequences.shape
        position, place = np.indices((length + 1, length + 1))
        # The row of `extended` that each position takes, for each place of the new job.
        source = np.where(position == place, length, position - (position > place))
        extended = np.vstack([sequences, jobs])
        trials = extended[source]
        costs = self.evaluator.costs(trials.reshape(length + 1, -1)).reshape(length + 1, chains)
        ranked = np.sort(costs, axis=0)
        self.temperature += 0.05 * (TEMPERATURE * float(np.median(ranked[1] - ranked[0])) - self.temperature)
        best, chain = costs.argmin(axis=0), np.arange(chains)
        return trials[:, best, chain], costs[best, chain]


class Evaluator:
    """The cost of the first goal for many sequences at once. Arrays are by unit, and then by sequence."""

    def __init__(self, line: SteppedLine, timetable: Timetable | None) -> None:
        self.line, self.finishing_costs = line, finishing_costs(line)
        self.timing = _UnbrokenTiming(line) if timetable is None else _TimingWithBreaks(line, timetable)
        self.cleaning = line.cleaning.reshape(line.units, -1) if line.cleaning.any() else None
        self.cleaning_cost = line.step * line.goals[0].costs.get("cleaning", 0.0)
        steepest = np.abs(np.diff(self.finishing_costs, axis=1)).max(axis=1).sum()
        step_cost = steepest + makespan_cost(line) + self.cleaning_cost or 1.0
        self.overdue_cost = OVERDUE_FACTOR * step_cost
        # Among equal sequences the shorter is better, since it leaves more room.
        self.makespan_cost = max(makespan_cost(line), 1e-6 * step_cost)
        self.events = [(at, line.events[at]) for unit in range(line.units) for at in line.events_on(unit)]

    def costs(self, sequences: Ints) -> Floats:
        """The cost of each column of `sequences`."""
        line = self.line
        finishes = np.array([ends[-1].copy() for _, ends in self._timed(sequences)])
        total = self.finishing_costs[sequences, finishes.clip(max=line.horizon)].sum(axis=0)
        total += self.overdue_cost * (finishes - line.deadlines[sequences]).clip(0).sum(axis=0)
        if self.cleaning_cost:
            total += self.cleaning_cost * line.cleaning.sum(axis=0)[sequences[:-1], sequences[1:]].sum(axis=0)
        return total + self.makespan_cost * finishes[-1]

    def starts(self, sequence: list[int]) -> Ints:
        """The start of each job on each unit in one sequence."""
        starts = np.zeros_like(self.line.durations)
        starts[:, sequence] = np.hstack([found for found, _ in self._timed(np.array(sequence)[:, None])])
        return starts

    def _timed(self, sequences: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The starts and the ends of the jobs in each position."""
        line, count = self.line, sequences.shape[1]
        ends: Ints = np.zeros((line.units, count), dtype=np.int64)
        pending = np.ones((len(line.events), count), dtype=bool)
        for position, jobs in enumerate(sequences):
            earliest = ends.copy()
            if position and self.cleaning is not None:
                earliest += self.cleaning.take(sequences[position - 1] * line.jobs + jobs, axis=1)
            np.maximum(earliest[0], line.releases.take(jobs), out=earliest[0])
            # The tank must be free of the job before.
            np.maximum(earliest[:-1], ends[1:] - (1 + line.free_steps), out=earliest[:-1])
            starts, ends = self._around_maintenance(jobs, earliest, ends, pending)
            yield starts, ends

    def _around_maintenance(self, jobs: Ints, earliest: Ints, free: Ints, pending: Flags) -> tuple[Ints, Ints]:
        """Time the jobs. An event goes before a job if it fits in the idle time, or can wait no longer."""
        while True:
            starts, ends = self.timing.fit(jobs, earliest)
            is_settled = True
            for at, event in self.events:
                over = np.maximum(free[event.unit], event.earliest) + event.length
                goes_now = pending[at] & ((ends[event.unit] > event.latest) | (over <= starts[event.unit]))
                if goes_now.any():
                    pending[at] &= ~goes_now
                    free[event.unit, goes_now] = over[goes_now]
                    np.maximum(earliest[event.unit], free[event.unit], out=earliest[event.unit])
                    is_settled = False
            if is_settled:
                return starts, ends


class _UnbrokenTiming:
    def __init__(self, line: SteppedLine) -> None:
        lags, zero = lags_of(line), np.zeros((1, line.jobs), dtype=np.int64)
        self.durations = line.durations
        # By unit and job: the least and the greatest time from the start on the first unit to the start here.
        self.least, self.most = (np.vstack([zero, lag.cumsum(axis=0)]) for lag in (lags.least, lags.most))
        self.can_block = bool((lags.most < line.horizon).any())

    def fit(self, jobs: Ints, earliest: Ints) -> tuple[Ints, Ints]:
        """The first starts, and their ends, from `earliest` on that keep the lags."""
        least = self.least.take(jobs, axis=1)
        starts = earliest - least
        for unit in range(1, len(starts)):
            np.maximum(starts[unit], starts[unit - 1], out=starts[unit])
        starts += least
        if self.can_block:
            most = self.most.take(jobs, axis=1)
            starts = np.maximum.accumulate((starts - most)[::-1])[::-1] + most
        return starts, starts + self.durations.take(jobs, axis=1)


class _TimingWithBreaks:
    def __init__(self, line: SteppedLine, timetable: Timetable) -> None:
        self.horizon, self.table = line.horizon, timetable
        allowed, times = self.table.allowed, np.arange(line.horizon + 1, dtype=np.int32)
        # The horizon stands for a start that cannot be had.
        self.next_allowed = np.minimum.accumulate(np.where(allowed, times, line.horizon)[..., ::-1], axis=-1)[..., ::-1]
        # By the start on the next unit: the first start on this one that can wait so long.
        self.first_before = np.zeros_like(self.table.last_next)
        for tank, job in np.ndindex(line.units - 1, line.jobs):
            reach = np.maximum.accumulate(np.where(allowed[tank, job], self.table.last_next[tank, job], -1))
            self.first_before[tank, job] = np.searchsorted(reach, times).clip(max=line.horizon)

    def fit(self, jobs: Ints, earliest: Ints) -> tuple[Ints, Ints]:
        """The same, where a later start on one unit may in turn move the others past a break."""
        starts, units = earliest.clip(max=self.horizon), len(earliest)
        while True:
            for unit in range(units):
                if unit:
                    np.maximum(starts[unit], self.table.first_next[unit - 1, jobs, starts[unit - 1]], out=starts[unit])
                starts[unit] = self.next_allowed[unit, jobs, starts[unit]]
            before = starts.copy()
            for tank in reversed(range(units - 1)):
                np.maximum(starts[tank], self.first_before[tank, jobs, starts[tank + 1]], out=starts[tank])
            if (starts == before).all():
                return starts, self.table.end[np.arange(units)[:, None], jobs, starts].astype(np.int64)
