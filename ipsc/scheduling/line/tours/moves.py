"""How a batch line goes from one state to the next, one job at a time and each as early as it can.

A move takes a job from the feed, or from a tank where it was parked, to the end of the line or to a tank where it is
parked so that others can bypass it. Every schedule is such a chain of moves. Left out are the crews, cleaning between
jobs that are not neighbours, the longest wait of a parked job, and maintenance after the last job. So a chain's cost
is a bound on the cost of its schedule. There are no moves for a line with breaks.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ipsc.scheduling.line.lags import lags_of
from ipsc.scheduling.line.stepped import Flags, Floats, Ints, SteppedLine

NONE = -1
EMPTY, PARKED, BYPASSED = range(3)
# Up to this horizon, times are held in 16 bits. A move adds a few of them.
MOST_STEPS_IN_16_BITS = 5_000
MOST_MOVES = 1_500_000
# A group of moves takes as long as so many more moves in a group.
GROUP_OVERHEAD = 500


class BatchStates:
    """Views by unit, tank or event into columns that hold all that bears on the next move, but not the jobs done."""

    def __init__(self, columns: Ints, units: int) -> None:
        self.columns, self.count = columns, columns.shape[1]
        # No job can start before `ready`. Cleaning after `job`, and maintenance, count from `free`.
        self.ready, self.free = columns[:units], columns[units : 2 * units]
        self.job, self.tank = columns[2 * units : 3 * units], columns[3 * units : 4 * units - 1]
        self.maintained = columns[4 * units - 1 :]
        self.times, self.marks = columns[: 2 * units], columns[2 * units :]

    def __getitem__(self, chosen: Ints) -> "BatchStates":
        return BatchStates(self.columns.take(chosen, axis=1), len(self.ready))


class Moves(NamedTuple):
    """Moves that each take a job over `units`. `at` holds the states before the moves, and is changed by them."""

    units: range
    origin: Ints
    job: Ints
    at: BatchStates

    def only(self, chosen: Ints) -> "Moves":
        """A copy of the chosen moves."""
        return Moves(self.units, self.origin[chosen], self.job[chosen], self.at[chosen])


class MoveGenerator:
    """Gives the moves that can follow given states. With `parking`, a job may wait in a tank to be overtaken."""

    def __init__(self, line: SteppedLine, *, parking: bool) -> None:
        self.line, self.lags = line, lags_of(line)
        self.time_type: type[np.signedinteger] = np.int16 if line.horizon <= MOST_STEPS_IN_16_BITS else np.int32
        # After the jobs' own rows come copies, by which a job stands for all that are cleaned alike, and one for NONE.
        rows = np.concatenate([line.cleaning, line.cleaning, np.zeros_like(line.cleaning[:, :1])], axis=1)
        self.cleaning = rows.astype(self.time_type)
        self.most_cleaning = self.cleaning.max(axis=2)
        self.least_cleaning = (line.cleaning + line.horizon * np.eye(line.jobs)).min(axis=2).astype(self.time_type)
        alike = (rows[:, :, None] == line.cleaning[:, None]).all(axis=3).argmax(axis=2)
        self.stand_in = (line.jobs + alike).astype(self.time_type)
        self.least_lag, self.most_lag = self.lags.least.astype(self.time_type), self.lags.most.astype(self.time_type)
        self.durations: Ints = line.durations.astype(self.time_type)
        self.releases = line.releases.astype(self.time_type)
        self.can_park = self.lags.can_be_overtaken & parking
        ends = combinations_with_replacement(range(line.units), 2) if self.can_park.any() else [(0, line.units - 1)]
        self.legs = [range(first, last + 1) for first, last in ends]

    def start(self) -> BatchStates:
        """The state of the empty line."""
        units = self.line.units
        state = BatchStates(np.zeros((4 * units - 1 + len(self.line.events), 1), dtype=self.time_type), units)
        state.job[:] = NONE
        return state

    def moves(self, states: BatchStates, allowed: Flags | bool = True) -> list[Moves] | None:
        """All moves of the allowed jobs, or None if they are too many, as among many windows that are open at once."""
        groups, room = [], MOST_MOVES
        for units in self.legs:
            origin, job = np.nonzero((self._movable(states, units) & allowed).T)
            if len(origin) > room:
                return None
            if not len(job):
                continue
            for moves in self._around_maintenance(Moves(units, origin, job, states[origin])):
                room -= len(moves.job) + GROUP_OVERHEAD
                if room < 0:
                    return None
                groups.append(moves)
        return [moves for moves in groups if len(moves.job)]

    def normalise(self, at: BatchStates) -> None:
        """Make states equal that differ only in what can no longer delay a job. This keeps the graph small."""
        for unit, (ready, free, job) in enumerate(zip(at.ready, at.free, at.job, strict=True)):
            if unit:
                np.maximum(ready, (at.ready[unit - 1] + 1) * (at.tank[unit - 1] != BYPASSED), out=ready)
            hidden = free + self.most_cleaning[unit].take(job) <= ready
            simplified = np.where(hidden, NONE, self.stand_in[unit].take(job))
            # The job that has just left the line is remembered, which bars it from repeating at once.
            job[:] = (
                np.where((at.tank == PARKED).any(axis=0), simplified, job) if unit == len(at.job) - 1 else simplified
            )
            irrelevant_until = ready
            for event in self.line.events_on(unit):
                opens = np.minimum(irrelevant_until, self.line.events[event].earliest)
                irrelevant_until = np.where(at.maintained[event], irrelevant_until, opens)
            np.maximum(free, irrelevant_until * (job == NONE), out=free)

    def _movable(self, at: BatchStates, units: range) -> Flags:
        """By job and state, whether it can make this move."""
        first, last = units[0], units[-1]
        movable = at.job[-1] != np.arange(self.line.jobs)[:, None]
        if first:
            movable &= (at.tank[first - 1] == BYPASSED) & self.can_park[first - 1, :, None]
        for tank in units[:-1]:
            movable &= (at.tank[tank] == EMPTY) | self.lags.straight[tank, :, None]
        if last < self.line.units - 1:
            movable &= (at.tank[last] == EMPTY) & self.can_park[last, :, None]
        return movable

    def _around_maintenance(self, moves: Moves) -> Iterator[Moves]:
        """An event is tried before a move only if the move would reach into its window. Else it loses nothing after."""
        line, units, at = self.line, moves.units, moves.at
        clean = [at.free[unit] + self.cleaning[unit][at.job[unit], moves.job] for unit in units]
        if units.start == 0:
            np.maximum(clean[0], self.releases.take(moves.job), out=clean[0])
        own = [(number, event) for number, event in enumerate(line.events) if event.unit in units]
        # An event that was passed over for one on another unit is not tried again: that order gives nothing new.
        passed_over = np.zeros((len(line.events), len(moves.job)), dtype=bool)
        waiting = [(moves, np.maximum(clean, at.ready[units.start : units.stop]), passed_over)]
        while waiting:
            moves, earliest, passed_over = waiting.pop()
            ends = self._ends(moves, earliest)
            in_time = ends[-1] + (line.units - units.stop) <= line.deadlines.take(moves.job)
            clear = in_time.copy()
            for number, event in own:
                if (to_do := moves.at.maintained[number] == 0).any():
                    end, may_start = ends[event.unit - units.start], moves.at.free[event.unit] <= event.latest
                    clear &= ~to_do | (end <= event.latest)
                    tried = in_time & to_do & may_start & (end > event.earliest) & ~passed_over[number]
                    if len(chosen := np.flatnonzero(tried)):
                        others = passed_over.take(chosen, axis=1)
                        others[line.events_on(event.unit)] = False
                        maintained = self._maintained(moves.only(chosen), earliest.take(chosen, axis=1), number)
                        waiting.append((*maintained, others))
                        passed_over[number] |= tried
            if not clear.all():
                moves, ends = moves.only(np.flatnonzero(clear)), ends.compress(clear, axis=1)
            yield self._made(moves, ends)

    def _ends(self, moves: Moves, earliest: Ints) -> Ints:
        starts, tanks, beyond = earliest.copy(), list(enumerate(moves.units[:-1])), self.line.horizon + 1
        for row, tank in tanks:
            drawn_from = np.minimum(starts[row] + self.least_lag[tank].take(moves.job), beyond)
            np.maximum(starts[row + 1], drawn_from, out=starts[row + 1])
        for row, tank in reversed(tanks):
            most = np.where(moves.at.tank[tank] == EMPTY, self.most_lag[tank].take(moves.job), 1)
            np.maximum(starts[row], starts[row + 1] - most, out=starts[row])
        return starts + self.durations[moves.units.start : moves.units.stop].take(moves.job, axis=1)

    def _maintained(self, moves: Moves, earliest: Ints, number: int) -> tuple[Moves, Ints]:
        event, at, beyond = self.line.events[number], moves.at, self.line.horizon + 1
        over = np.minimum(np.maximum(at.free[event.unit], event.earliest) + min(event.length, beyond), beyond)
        at.free[event.unit], at.maintained[number] = over, 1
        row = event.unit - moves.units.start
        np.maximum(earliest[row], over, out=earliest[row])
        return moves, earliest

    def _made(self, moves: Moves, ends: Ints) -> Moves:
        units, _, job, at = moves
        for unit, end in zip(units, ends, strict=True):
            at.free[unit], at.job[unit], at.ready[unit] = end, job, end + self.least_cleaning[unit].take(job)
            if unit:
                # A tank is empty from the last step that draws on it, and a job takes it from its own second step.
                # A continuous line counts before the draw, which is one step later.
                np.maximum(at.ready[unit - 1], end - 1 - self.line.free_steps, out=at.ready[unit - 1])
                at.tank[unit - 1] = EMPTY if unit == units.start else BYPASSED * (at.tank[unit - 1] != EMPTY)
        if units.stop < self.line.units:
            at.tank[units[-1]] = PARKED
        return moves


def finishing_costs(line: SteppedLine) -> Floats:
    """By job and time, what its ending then adds to the first goal, makespan aside."""
    costs, ends = line.goals[0].costs, np.arange(line.horizon + 1)
    pieces, sizes = line.durations[-1][:, None], line.sizes[:, None]
    throughput = sizes * line.step * (line.exact_horizon - ends + (pieces - 1) / 2)
    overdue = (ends - line.late_from[:, None]).clip(0)
    late = np.minimum(overdue, pieces)
    lateness = line.late_weights[:, None] * sizes / pieces * (late * overdue - late * (late - 1) / 2)
    steady = costs.get("switches", 0) * 2 * line.units
    return costs.get("throughput", 0) * throughput + costs.get("lateness", 0) * lateness + steady


def makespan_cost(line: SteppedLine) -> float:
    """What each step of makespan adds to the first goal."""
    return line.step * line.goals[0].costs.get("makespan", 0.0)
