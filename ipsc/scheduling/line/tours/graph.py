"""Every state that a batch line can reach, and the cheapest path from each to the end."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.line.columns import distinct
from ipsc.scheduling.line.stepped import Flags, Floats, Ints
from ipsc.scheduling.line.tours.moves import EMPTY, BatchStates, MoveGenerator, Moves, makespan_cost

MOST_ARCS = 40_000_000


@dataclass(frozen=True)
class Graph:
    """Node 0 is the start, and arcs lead to later levels. A path may repeat some jobs and leave others out."""

    states: BatchStates
    legs: list[range]
    level_starts: list[int]
    # The arcs are sorted by their origin, and those of a node begin at its `first_arc`.
    first_arc: Ints
    target: Ints
    # A place in a table of the shape `labels`: by leg, job, and the time at which the last unit is then free.
    label: Ints
    labels: tuple[int, int, int]
    ending: Floats

    def arcs_from(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The arcs that leave these nodes, and for each the position of its node among them."""
        counts = self.first_arc[nodes + 1] - self.first_arc[nodes]
        owner = np.repeat(np.arange(len(nodes)), counts)
        return np.arange(len(owner)) + np.repeat(self.first_arc[nodes] - counts.cumsum() + counts, counts), owner

    def to_go(self, costs: Floats) -> Floats:
        """The least cost from each node to the end, given that of each label."""
        value = self.ending.copy()
        for low, high in reversed(list(pairwise(self.level_starts))):
            firsts = self.first_arc[low : high + 1]
            if firsts[-1] > firsts[0]:
                arcs, nodes = slice(firsts[0], firsts[-1]), np.flatnonzero(firsts[1:] > firsts[:-1])
                onward = value.take(self.target[arcs]) + costs.take(self.label[arcs])
                best = np.minimum.reduceat(onward, firsts[nodes] - firsts[0])
                value[low + nodes] = np.minimum(value[low + nodes], best)
        return value

    def cheapest_path(self, costs: Floats, to_go: Floats) -> list[int]:
        """The labels of the arcs on the cheapest path from the start."""
        node, labels = 0, []
        while self.ending[node] > to_go[node]:
            arcs = slice(self.first_arc[node], self.first_arc[node + 1])
            best = arcs.start + (to_go[self.target[arcs]] + costs.take(self.label[arcs])).argmin()
            labels.append(int(self.label[best]))
            node = self.target[best]
        return labels

    def within(self, limit: float, costs: Floats, to_go: Floats, run: Run) -> "Graph":
        """The graph of those arcs that lie on some path which costs less than `limit`."""
        spent, kept = np.full(len(to_go), np.inf), np.zeros(len(self.target), dtype=bool)
        spent[0] = 0.0
        for low, high in pairwise(self.level_starts):
            if run.stop:
                return self
            nodes = low + np.flatnonzero(spent[low:high] < np.inf)
            arcs, owner = self.arcs_from(nodes)
            so_far, target = spent[nodes][owner] + costs.take(self.label[arcs]), self.target[arcs]
            useful = so_far + to_go.take(target) < limit
            kept[arcs[useful]] = True
            np.minimum.at(spent, target[useful], so_far[useful])
        return self._part(spent < np.inf, kept)

    def _part(self, nodes: Flags, arcs: Flags) -> "Graph":
        numbers = np.r_[0, nodes.cumsum()].astype(np.int32)
        return replace(
            self,
            states=self.states[np.flatnonzero(nodes)],
            level_starts=np.unique(numbers[self.level_starts]).tolist(),
            first_arc=np.searchsorted(np.flatnonzero(arcs), self.first_arc[np.r_[nodes, True]]),
            target=numbers[self.target[arcs]],
            label=self.label[arcs],
            ending=self.ending[nodes],
        )


class GraphBuilder:
    """Builds the graph. It takes states in the order of their summed ready times, which every move raises."""

    def __init__(self, generator: MoveGenerator) -> None:
        self.line, self.generator = generator.line, generator
        self.shape = len(generator.legs), self.line.jobs, self.line.horizon + 1
        # By level: states not yet merged, each with the array and the places that await its node's number.
        self.waiting: dict[int, list[tuple[Ints, Ints, Ints]]] = defaultdict(list)
        self.levels: list[Ints] = []
        self.arc_counts: list[Ints] = []
        self.targets: list[Ints] = [np.zeros(0, dtype=np.int32)]
        self.labels: list[Ints] = [np.zeros(0, dtype=np.int32)]

    def built(self, run: Run) -> Graph | None:
        """None if the run was stopped, or the graph would be too large or take too long."""
        self.waiting[0].append(
            (self.generator.start().columns, np.zeros(1, dtype=np.int32), np.zeros(1, dtype=np.int32))
        )
        level_starts, arcs, last_level = [0], 0, self.line.units * max(1, self.line.deadlines.max())
        seconds = min(run.remaining, 1e9)
        while self.waiting:
            states = self._merged(self.waiting.pop(level := min(self.waiting)), level_starts[-1])
            # The arcs and the time so far show early on what the whole graph would take.
            share_done = min(1.0, 0.1 + 1.5 * level / last_level)
            if run.stop or arcs > MOST_ARCS * share_done or run.remaining < (1 - share_done) * seconds:
                return None
            if (groups := self.generator.moves(states)) is None:
                return None
            level_starts.append(level_starts[-1] + states.count)
            arcs += self._leave(states, groups)
        nodes = BatchStates(np.concatenate(self.levels, axis=1), self.line.units)
        first_arc = np.r_[0, np.concatenate(self.arc_counts).cumsum()]
        self.targets, self.labels = [np.concatenate(self.targets)], [np.concatenate(self.labels)]
        arc_parts = first_arc, self.targets[0], self.labels[0], self.shape
        return Graph(nodes, self.generator.legs, level_starts, *arc_parts, self._ending(nodes))

    def _merged(self, parts: list[tuple[Ints, Ints, Ints]], first_number: int) -> BatchStates:
        columns = np.concatenate([part[0] for part in parts], axis=1)
        examples, kinds = distinct(columns)
        taken = 0
        for _, targets, places in parts:
            targets[places] = first_number + kinds[taken : taken + len(places)]
            taken += len(places)
        self.levels.append(columns.take(examples, axis=1))
        return BatchStates(self.levels[-1], self.line.units)

    def _leave(self, states: BatchStates, groups: list[Moves]) -> int:
        """Adds the arcs out of one level, and says how many they are."""
        origin = np.concatenate([np.zeros(0, dtype=int), *(moves.origin for moves in groups)])
        self.arc_counts.append(np.bincount(origin, minlength=states.count))
        if not groups:
            return 0
        places = [(self.generator.legs.index(moves.units), moves.job, moves.at.free[-1]) for moves in groups]
        labels = np.concatenate([np.ravel_multi_index(place, self.shape, mode="clip") for place in places])
        by_origin = np.argsort(origin, kind="stable")
        self.labels.append(labels.astype(np.int32)[by_origin])
        self.targets.append(np.empty(len(origin), dtype=np.int32))
        columns = np.concatenate([moves.at.columns for moves in groups], axis=1)
        self._await(BatchStates(columns, self.line.units)[by_origin])
        return len(origin)

    def _await(self, reached: BatchStates) -> None:
        self.generator.normalise(reached)
        level = reached.ready.sum(axis=0, dtype=np.uint32)
        level = level.astype(np.min_scalar_type(level.max()))
        by_level = np.argsort(level, kind="stable").astype(np.int32)
        for places in np.split(by_level, np.flatnonzero(np.diff(level[by_level])) + 1):
            self.waiting[int(level[places[0]])].append((reached.columns.take(places, axis=1), self.targets[-1], places))

    def _ending(self, nodes: BatchStates) -> Floats:
        """A path may not end before the busiest unit could. Else short paths would dodge the maintenance."""
        end, workload = nodes.free[-1], self.line.durations.sum(axis=1).max()
        return np.where((nodes.tank == EMPTY).all(axis=0) & (end >= workload), end * makespan_cost(self.line), np.inf)
