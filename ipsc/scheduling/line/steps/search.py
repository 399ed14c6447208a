"""Ever wider passes over the states of a continuous line, until one has had to leave none out."""

from collections.abc import Iterator

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.line.stepped import Flags, Floats, Ints, Schedule, SteppedLine, stretches_of
from ipsc.scheduling.line.steps.bounds import Bounds
from ipsc.scheduling.line.steps.states import States, Step, ranks

FIRST_WIDTH, WIDENING, MOST_WIDTH = 60, 8, 400_000
# In cells of the states' matrix: those that take a step together, those of one time point, and those of the trail.
CELLS_AT_ONCE = 500_000
MOST_CELLS = 16_000_000
MOST_TRAIL_CELLS = 200_000_000

# States, with the least total of each goal and how overdue they are.
Layer = tuple[States, Floats, Ints]


class StepSearch:
    """`best` is the best schedule so far. Any that is better costs at least `lower_bound` in each goal."""

    def __init__(self, line: SteppedLine, run: Run) -> None:
        self.line, self.run, self.bounds = line, run, Bounds(line, run)
        self.best: Schedule | None = None
        self.upper_bound, self.lower_bound = np.full(len(line.goals), np.inf), np.full(len(line.goals), -np.inf)
        self.exhausted = False

    def offer(self, schedule: Schedule) -> None:
        """Keep the schedule if it is better than the best so far."""
        costs = np.array(self.line.costs(schedule), dtype=float)
        if self._better(costs[:, None])[0]:
            self.best, self.upper_bound = schedule, costs

    def passes(self) -> Iterator[int]:
        """Makes one pass at a time, and gives its width."""
        line, width = self.line, FIRST_WIDTH
        trail = (line.horizon + 1) * (2 + line.units + len(line.events))
        widest = min(MOST_WIDTH, MOST_CELLS // len(States.at_start(line).columns), MOST_TRAIL_CELLS // trail)
        while not (self.exhausted or self.run.stop):
            width = min(width, widest)
            self._pass(width)
            yield width
            if width == widest:
                return
            width *= WIDENING

    def _pass(self, width: int) -> None:
        states, trail = States.at_start(self.line), []
        totals, overdue = self.bounds.of(states, 0)
        self.lower_bound = np.maximum(self.lower_bound, totals[:, 0])
        # The least totals of the states for which there was no room.
        self.left_out: list[Floats] = []
        if overdue[0] > 0:
            self.exhausted, self.lower_bound = True, self.upper_bound
            return
        for t in range(self.line.horizon + 1):
            parts: list[Layer] = []
            chunk = 1 + CELLS_AT_ONCE // (len(states.columns) * (1 + self.line.jobs))
            for low in range(0, states.count, chunk):
                if self.run.stop:
                    return
                parts += self._stepped(states, np.arange(low, min(states.count, low + chunk)), totals, t)
                if sum(part[0].count for part in parts) > 1.5 * width + chunk:
                    parts = [self._thinned(parts, width)]
            states, totals, _ = self._thinned(parts, width)
            trail.append((states.parent, states.worked.copy(), states.event_left.copy()))
            self._keep_the_best_finished(states, trail)
            if not self._better(totals).any():
                break
        promising = [least for least in self.left_out if self._better(least[:, None])[0]]
        self.exhausted = not promising
        self.lower_bound = np.maximum(self.lower_bound, np.min(promising, axis=0)) if promising else self.upper_bound

    def _stepped(self, states: States, chosen: Ints, totals: Floats, t: int) -> list[Layer]:
        parents, step = states[chosen], Step(self.line, t)
        parents.parent[:] = chosen
        children = step.after(parents)
        if not step.complete and len(chosen) > 1 and not self.run.stop:
            return [part for half in np.array_split(chosen, 2) for part in self._stepped(states, half, totals, t)]
        children = children[children.not_dominated()]
        if not step.complete:
            self.left_out.append(totals[:, chosen].min(axis=1))
        reached, overdue = self.bounds.of(children, t + 1)
        promising = np.flatnonzero((overdue <= 0) & self._better(reached))
        return [(children[promising], reached[:, promising], overdue[promising])]

    def _thinned(self, parts: list[Layer], width: int) -> Layer:
        states = States.joined([part[0] for part in parts])
        totals, overdue = np.hstack([part[1] for part in parts]), np.hstack([part[2] for part in parts])
        chosen = states.not_dominated() if len(parts) > 1 else np.arange(states.count)
        if len(chosen) > width:
            # Until there is a schedule, the first concern is to meet the deadlines.
            rank, backlog = ranks(totals[:, chosen]), states.to_do.sum(axis=(0, 1))[chosen]
            keys = [backlog, rank, overdue[chosen]] if self.best is None else [backlog, overdue[chosen], rank]
            chosen, dropped = np.split(chosen[np.lexsort([states.runs[chosen], *keys])], [width])
            self.left_out.append(totals[:, dropped].min(axis=1))
        return states[chosen], totals[:, chosen], overdue[chosen]

    def _better(self, totals: Floats) -> Flags:
        """Which columns come before the best schedule, by the first goal in which they differ from it."""
        if self.best is None:
            return np.ones(totals.shape[1], dtype=bool)
        better = np.zeros(totals.shape[1], dtype=bool)
        for row, best in zip(totals[::-1], self.upper_bound[::-1], strict=True):
            rounding = 1e-10 * max(1.0, abs(best))
            better = (row < best - rounding) | (better & (row <= best + rounding))
        return better

    def _keep_the_best_finished(self, states: States, trail: list[tuple[Ints, Ints, Ints]]) -> None:
        lengths = np.array([event.length for event in self.line.events], dtype=int)
        finished = np.flatnonzero(~states.to_do.any(axis=(0, 1)) & (states.event_left <= lengths[:, None]).all(axis=0))
        if len(finished):
            rank = ranks(np.vstack([states.costs, states.runs])[:, finished])
            at = finished[rank.argmin()]
            # An event starts after the steps in which it is still pending.
            starts = np.zeros_like(lengths)
            worked: list[Ints] = []
            for parent, jobs, event_left in reversed(trail):
                worked.insert(0, jobs[:, at])
                starts += event_left[:, at] > lengths
                at = parent[at]
            self.offer(Schedule(stretches_of(np.array(worked).T), starts.tolist()))
