"""How soon a continuous line can at best be finished, from its workload, cleaning and maintenance."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ipsc.scheduling.line.stepped import Flags, Ints, SteppedLine
from ipsc.scheduling.line.steps.states import States

MOST_TOURED = 12
NEVER = 10**8


class CleaningTours:
    """The least cleaning on the way through a set of jobs, where some changeovers hide in maintenance."""

    def __init__(self, cleaning: Ints, most_hidden: int) -> None:
        # A job may be visited twice, if that is the shorter way between two others.
        shortest, jobs = cleaning.astype(np.int32), len(cleaning)
        for via in range(jobs):
            shortest = np.minimum(shortest, shortest[:, via, None] + shortest[via])
        self.entering = (shortest + NEVER * np.eye(jobs, dtype=np.int32)).min(axis=0, initial=NEVER)[:, None]
        self.most_hidden = min(most_hidden, jobs)
        self.table = self._tabled(shortest) if jobs <= MOST_TOURED else None

    def from_each_job(self, jobs: Flags, hidden: Ints | int) -> Ints:
        """By first job and state: the least cleaning through `jobs`, if `hidden` changeovers cost nothing."""
        if self.table is None:
            entering = self.entering * jobs
            return np.where(jobs, (entering.sum(axis=0) - entering - hidden * entering.max(axis=0)).clip(0), NEVER)
        sets = (jobs << np.arange(len(jobs), dtype=np.int32)[:, None]).sum(axis=0, dtype=np.int32)
        return self.table.take(sets + (np.minimum(hidden, self.most_hidden) << len(jobs)), axis=1)

    def _tabled(self, shortest: Ints) -> Ints:
        jobs = len(shortest)
        table, sets = np.full((jobs, self.most_hidden + 1, 2**jobs), NEVER, dtype=np.int32), np.arange(2**jobs)
        table[range(jobs), :, 1 << np.arange(jobs)] = 0
        for size, first in product(range(1, jobs), range(jobs)):
            rest = sets[(np.bitwise_count(sets) == size) & (sets >> first & 1 == 0)]
            onward = table[:, :, rest]
            best = (onward + shortest[first, :, None, None]).min(axis=0)
            best[1:] = np.minimum(best[1:], onward.min(axis=0)[:-1])
            table[first][:, rest | 1 << first] = best
        return table.reshape(jobs, table.shape[1] * 2**jobs)


class _Stops(NamedTuple):
    """The maintenance that must come before a unit's last work: how many, how long, and how soon one can begin."""

    number: Ints
    length: Ints
    opening: Ints


class RemainingWork:
    """What the bounds need to know of some states. All times count from the present time point."""

    def __init__(self, states: States, t: int) -> None:
        self.states, self.t, self.line = states, t, states.line
        self.to_do, self.held = states.to_do.astype(np.int32), []
        # When each unit can first work on each job, and when the job can at best leave the line.
        self.ready, self.leaves = states.wait.astype(np.int32), np.zeros(self.to_do.shape[1:], dtype=np.int32)
        for unit, (ready, to_do) in enumerate(zip(self.ready, self.to_do, strict=True)):
            if unit < self.line.units - 1:
                self.held.append(states.stock(unit) > 0)
                draining = (self.held[unit] & (to_do == 0)) * (self.ready[unit + 1] + self.to_do[unit + 1] - 1)
                np.maximum(ready, draining.max(axis=0, initial=0), out=ready)
            if unit:
                up, down = self.line.durations[unit - 1 : unit + 1, :, None].astype(np.int32)
                steps_short = -((states.stock(unit - 1) - up) // down)
                np.maximum(ready, (self.ready[unit - 1] + steps_short) * (steps_short > 0), out=ready)
            self.leaves = np.maximum(ready + to_do, self.leaves + 1) * (to_do > 0)

    def in_maintenance_for(self, unit: int) -> Ints:
        """By state: the steps that are left of the maintenance under way on the unit."""
        states = self.states
        left = (states.event_left[event] * states.under_way(event) for event in self.line.events_on(unit))
        return sum(left, np.zeros(states.count, dtype=np.int32))


class MakespanBound:
    """A lower bound on the time that a line still needs, from each unit's workload, cleaning and maintenance."""

    def __init__(self, line: SteppedLine) -> None:
        self.line, growth = line, np.diff(line.durations, axis=0)
        hidden = [len(line.events_on(unit)) for unit in range(line.units)]
        self.plain = [CleaningTours(line.cleaning[unit], hidden[unit]) for unit in range(line.units)]
        # A unit that is faster than its neighbour must stand still for the difference, and can be cleaned meanwhile.
        self.blocking, self.starving = growth.clip(0)[:, :, None], (-growth).clip(0)[:, :, None]
        self.blocked = {
            tank: CleaningTours((line.cleaning[tank] - slack).clip(0), hidden[tank])
            for tank, slack in enumerate(self.blocking)
            if slack.any()
        }
        self.starved = {
            tank: CleaningTours((line.cleaning[tank + 1] - slack.T).clip(0), hidden[tank + 1])
            for tank, slack in enumerate(self.starving)
            if slack.any()
        }

    def soonest(self, remaining: RemainingWork, jobs: Flags) -> Ints:
        """Steps until these jobs can all have left the line."""
        to_do, soonest = remaining.to_do * jobs[:, None], (remaining.leaves * jobs[:, None]).max(axis=0, initial=0)
        if not jobs.any():
            return soonest
        for unit in range(self.line.units):
            end, stops = self._alone(remaining, unit, to_do[unit])
            if self.line.breaks[unit]:
                last_step = self.line.calendars[unit].step_after(
                    min(remaining.t, self.line.horizon), (to_do[unit].sum(axis=0) - 1).clip(0)
                )
                end = np.maximum(end, last_step + 1 - remaining.t)
            if unit in self.blocked:
                extra = (to_do[unit + 1] - remaining.held[unit] - to_do[unit]).clip(0, self.blocking[unit])
                extra *= to_do[unit] > 0
                overlap = (extra * remaining.held[unit]).sum(axis=0)
                ready = remaining.ready[unit]
                end = np.maximum(end, _end(self.blocked[unit], to_do[unit], ready, stops, extra, overlap))
            if unit - 1 in self.starved:
                extra, ready = (to_do[unit - 1] - to_do[unit]).clip(0), remaining.ready[unit]
                end = np.maximum(end, _end(self.starved[unit - 1], to_do[unit], ready, stops, extra, extra))
            soonest = np.maximum(soonest, (end + self.line.units - 1 - unit) * to_do[unit].any(axis=0))
        return soonest

    def _alone(self, remaining: RemainingWork, unit: int, to_do: Ints) -> tuple[Ints, _Stops]:
        """The unit's end, in which each event counts that cannot be put off until after it."""
        none, no_extra = np.zeros(remaining.states.count, dtype=np.int32), np.zeros((1, 1), dtype=np.int32)
        stops, busy = _Stops(none, none, none + NEVER), remaining.in_maintenance_for(unit)
        end = _end(self.plain[unit], to_do, remaining.ready[unit], stops, no_extra, no_extra)
        for number in self.line.events_on(unit):
            event = self.line.events[number]
            if (forced := remaining.states.pending(number) & (remaining.t + end > event.latest)).any():
                opening = np.where(forced, np.maximum(busy, event.earliest - remaining.t), NEVER)
                stops = _Stops(
                    stops.number + forced, stops.length + event.length * forced, opening.clip(0, stops.opening)
                )
                end = np.maximum(end, _end(self.plain[unit], to_do, remaining.ready[unit], stops, no_extra, no_extra))
        return end, stops


def _end(tours: CleaningTours, to_do: Ints, ready: Ints, stops: _Stops, extra: Ints, overlap: Ints) -> Ints:
    """Work, standing still for a neighbour, and cleaning. The wait for the first job may `overlap` the standing."""
    jobs, first_wait = to_do > 0, (ready - overlap).clip(0)
    idle = (first_wait + tours.from_each_job(jobs, 0)).min(axis=0)
    if stops.number.any():
        between = first_wait + tours.from_each_job(jobs, stops.number)
        one_first = (stops.opening - overlap).clip(0) + tours.from_each_job(jobs, (stops.number - 1).clip(0))
        stopped = stops.length - stops.number * extra.max(axis=0)
        idle = np.maximum(idle, stopped + np.minimum(between, one_first).min(axis=0))
    return (to_do.sum(axis=0) + extra.sum(axis=0) + idle) * jobs.any(axis=0)
