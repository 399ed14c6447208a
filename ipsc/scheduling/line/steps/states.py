"""The states of a continuous line at one time point, and all that can follow them in one step."""

from functools import cached_property

import numpy as np

from ipsc.scheduling.line.columns import undominated
from ipsc.scheduling.line.stepped import NO_LIMIT, TANK_TOLERANCE, Flags, Floats, Ints, SteppedLine

IDLE = -1
MOST_CELLS = 4_000_000


class States:
    """Each state is a column. The views are by unit, job or event, and then by state."""

    def __init__(self, line: SteppedLine, columns: Ints, costs: Floats, parent: Ints) -> None:
        self.line, self.columns, self.costs, self.parent, self.count = line, columns, costs, parent, len(parent)
        shape, tasks, events = (line.units, line.jobs, self.count), line.durations.size, len(line.events)
        # Steps of work still to do, and of maintenance. An event that has not begun has one more than its length.
        self.to_do, self.event_left = columns[:tasks].reshape(shape), columns[tasks : tasks + events]
        self.progress = columns[: tasks + events]
        # Steps until release date, cleaning, pause and maintenance let the unit take up the job.
        self.wait = columns[tasks + events : 2 * tasks + events].reshape(shape)
        # The job of each unit in the step before, and the runs begun so far. Among equals, fewer runs are kept.
        rest = columns[2 * tasks + events :]
        self.worked, self.runs = rest[: line.units], rest[-1]
        # These two have no rows unless the line needs them: the job that each unit worked on last, and for each tank
        # the time points for which its job has been waiting for the next unit.
        last_rows, _ = _optional_rows(line)
        self.last, self.waited = rest[line.units : line.units + last_rows], rest[line.units + last_rows : -1]

    @classmethod
    def at_start(cls, line: SteppedLine) -> "States":
        """The one state at time 0."""
        wait = np.zeros_like(line.durations)
        wait[0] = line.releases
        last_rows, waited_rows = _optional_rows(line)
        parts = line.durations.ravel(), [event.length + 1 for event in line.events], wait.ravel()
        column = np.concatenate([*parts, [IDLE] * (line.units + last_rows), [0] * (waited_rows + 1)])
        column = column.astype(np.int16)[:, None]
        return cls(line, column, np.zeros((len(line.goals), 1)), np.zeros(1, dtype=np.int32))

    @classmethod
    def joined(cls, parts: list["States"]) -> "States":
        """The states of all parts, side by side."""
        arrays = zip(*((part.columns, part.costs, part.parent) for part in parts), strict=True)
        return cls(parts[0].line, *(np.concatenate(array, axis=-1) for array in arrays))

    def __getitem__(self, chosen: Ints) -> "States":
        return States(
            self.line, self.columns.take(chosen, axis=1), self.costs.take(chosen, axis=1), self.parent[chosen]
        )

    def pending(self, event: int) -> Flags:
        """By state: whether the event has yet to begin."""
        return self.event_left[event] > self.line.events[event].length

    def under_way(self, event: int) -> Flags:
        """By state: whether the event has begun and not ended."""
        return (self.event_left[event] > 0) & ~self.pending(event)

    def stock(self, tank: int) -> Ints:
        """By job, in parts of which the job has the product of its two durations."""
        up, down = self.line.durations[tank : tank + 2, :, None].astype(np.int32)
        return self.to_do[tank + 1] * up - self.to_do[tank] * down

    def part_sizes(self, tank: int) -> Floats:
        """By job: the amount in one of the parts in which `stock` counts."""
        return self.line.sizes / self.line.durations[tank : tank + 2].prod(axis=0)

    @cached_property
    def running(self) -> Flags:
        """By unit and job, whether going on would need no new start. Only read once the step is complete."""
        return (self.worked[:, None] == np.arange(self.line.jobs)[:, None]) & (self.to_do > 0)

    def not_dominated(self) -> Ints:
        """The positions of the states to keep.

        Of equally advanced ones, one that costs more and waits longer can go.
        """
        if self.count < 2:
            return np.arange(self.count)
        alike, criteria = self.progress, [self.wait.reshape(-1, self.count)]
        running = self.running.reshape(-1, self.count)
        if len(self.last):
            alike = np.vstack([alike, self.last])
        if "switches" in self.line.measures:
            alike = np.vstack([alike, np.packbits(running, axis=0)])
        elif self.line.pause > 1:
            criteria.append(criteria[0] + running * np.int16(self.line.pause))
        rank = ranks(self.costs)
        ties = criteria[-1].sum(axis=0) * 8 + (self.runs - self.runs.min()).clip(0, 7)
        rank = rank.astype(np.int16 if rank.max() < 2**15 else np.int32)
        return undominated(alike, np.vstack([*criteria, self.waited, rank]), rank + ties / (ties.max() + 1))


def _optional_rows(line: SteppedLine) -> tuple[int, int]:
    last_rows = line.units if "cleaning" in line.measures else 0
    return last_rows, line.units - 1 if line.limits_waiting else 0


def ranks(costs: Floats) -> Ints:
    """Numbers that order the columns by their first cost, then by their second, and so on."""
    rank = np.zeros(costs.shape[1], dtype=np.int64)
    for row in costs:
        if (grain := 1e-11 * np.abs(row).max()) < np.ptp(row):
            within = np.unique((row / grain).round(), return_inverse=True)[1]
            rank = np.unique(rank * len(row) + within, return_inverse=True)[1] if rank.any() else within
    return rank


class Step:
    """Takes states through step `t`. `complete` turns false if some that follow had to be dropped for want of room."""

    def __init__(self, line: SteppedLine, t: int) -> None:
        self.line, self.t, self.complete = line, t, True

    def after(self, states: States) -> States:
        """Every state that can follow one of these in this step."""
        self._charge(states, "makespan", self.line.step * states.to_do[-1].any(axis=0))
        for event in range(len(self.line.events)):
            states = self._fitting(self._maintain(states, event))
        # From the last unit back, so that each draws on what was there before the step, and sees the room made in it.
        for unit in reversed(range(self.line.units)):
            states = self._fitting(self._work(states, unit))
        for event in range(len(self.line.events)):
            states.event_left[event] -= states.under_way(event)
        if "inventory" in self.line.measures:
            for tank in range(self.line.units - 1):
                self._charge(states, "inventory", states.part_sizes(tank) @ states.stock(tank))
        for tank in range(len(states.waited)):
            states = self._wait_in_tank(states, tank)
        return states

    def _wait_in_tank(self, states: States, tank: int) -> States:
        """Drop the states in which a job has left a unit, and the next unit has not begun it within `max_wait`."""
        line = self.line
        is_waiting = (states.to_do[tank] == 0) & (states.to_do[tank + 1] == line.durations[tank + 1, :, None])
        job, state = np.nonzero(is_waiting & (line.max_wait[tank, :, None] < NO_LIMIT))
        waited = np.where(states.worked[tank, state] == job, 1, states.waited[tank, state] + 1)
        states.waited[tank] = 0
        states.waited[tank, state] = waited
        return states[np.delete(np.arange(states.count), state[waited > line.max_wait[tank, job] + 1])]

    def _maintain(self, states: States, number: int) -> States:
        line, event = self.line, self.line.events[number]
        if not event.earliest <= self.t <= event.latest:
            return states
        may_start = states.pending(number)
        for other in line.events_on(event.unit):
            may_start &= ~states.under_way(other)
        if line.short_of_crews:
            busy = sum(other.crews * states.under_way(at) for at, other in enumerate(line.events))
            may_start &= busy + event.crews <= line.crews
        starting = np.flatnonzero(may_start)
        others = np.flatnonzero(~states.pending(number) | (self.t < event.latest))
        states = states[np.concatenate([starting, others])]
        states.event_left[number, : len(starting)] = event.length
        waits = states.wait[event.unit, :, : len(starting)]
        np.maximum(waits, event.length, out=waits)
        return states

    def _work(self, states: States, unit: int) -> States:
        line = self.line
        job, origin = np.nonzero(self._workable(states, unit))
        states, working = states[np.concatenate([origin, np.arange(states.count)])], np.arange(len(job))
        wait, before = states.wait[unit], states.worked[unit].copy()
        states.worked[unit], states.worked[unit, working] = IDLE, job
        states.to_do[unit, job, working] -= 1
        wait -= wait > 0
        np.maximum(wait[:, : len(job)], line.cleaning[unit].T.astype(np.int16)[:, job], out=wait[:, : len(job)])
        stopped = np.flatnonzero((before != IDLE) & (before != states.worked[unit]))
        wait[before[stopped], stopped] = np.maximum(wait[before[stopped], stopped], line.pause - 1)
        wait *= states.to_do[unit] > 0
        begins = job != before[working]
        states.runs[: len(job)] += begins
        self._charge(states, "switches", 2 * begins)
        if len(states.last):
            last = states.last[unit, working]
            self._charge(states, "cleaning", line.step * np.where(last == IDLE, 0, line.cleaning[unit, last, job]))
            states.last[unit, working] = job
        if unit == line.units - 1:
            amount, end = line.rates[unit], self.t + 1
            self._charge(states, "throughput", (amount * line.step * (line.exact_horizon - end))[job])
            self._charge(states, "lateness", (amount * line.late_weights * (end - line.late_from).clip(0))[job])
        return states

    def _workable(self, states: States, unit: int) -> Flags:
        line, workable = self.line, (states.wait[unit] == 0) & (states.to_do[unit] > 0)
        if self.t in line.breaks[unit]:
            return np.zeros_like(workable)
        if unit:
            workable &= states.stock(unit - 1) >= line.durations[unit - 1, :, None]
        if unit < line.units - 1:
            stock = states.stock(unit)
            room = line.tanks[unit] * (1 + TANK_TOLERANCE) / states.part_sizes(unit) - line.durations[unit + 1]
            workable &= (stock <= room[:, None]) & (stock == stock.sum(axis=0))
        return workable

    def _charge(self, states: States, measure: str, amounts: Floats | Ints) -> None:
        """To the first states, as many as there are amounts."""
        for costs, goal in zip(states.costs, self.line.goals, strict=True):
            if measure in goal.costs:
                costs[: len(amounts)] += goal.costs[measure] * amounts

    def _fitting(self, states: States) -> States:
        if states.columns.size <= MOST_CELLS:
            return states
        self.complete = False
        return states[np.arange(MOST_CELLS // len(states.columns))]
