"""The best chain of moves that makes each job once, and the proof that none is better.

The constraint that each job is made once is relaxed, with a Lagrange multiplier for each unit and job. The cheapest
path from a state is then a close bound, under which a search over the sets of finished jobs stays small.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipsc.core.numbers import significant
from ipsc.core.run import Run
from ipsc.scheduling.line.columns import distinct, undominated
from ipsc.scheduling.line.stepped import Floats, Ints, Sequences, SteppedLine
from ipsc.scheduling.line.tours.graph import Graph
from ipsc.scheduling.line.tours.moves import finishing_costs, makespan_cost

# A set of jobs is the bits of one number.
MOST_JOBS = 62
MOST_UNITS = 6
# The width of each search, and the subgradient steps before it.
PASSES = ((300, 40), (3_000, 80), (20_000, 80), (150_000, 80), (400_000, 40))
PARENTS_AT_ONCE = 40_000


class PassResult(NamedTuple):
    """No chain costs less than `bound`. `sequences` are those of a chain that is cheaper than any before."""

    bound: float
    sequences: Sequences | None = None


class _Partials(NamedTuple):
    """Unfinished chains. `done` has a row for each unit, and `parent` counts through all that were kept before."""

    node: Ints
    done: Ints
    spent: Floats
    parent: Ints
    label: Ints

    def only(self, chosen: Ints) -> "_Partials":
        return _Partials._make(part.take(chosen, axis=-1) for part in self)

    @staticmethod
    def joined(parts: list["_Partials"]) -> "_Partials":
        return _Partials._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))


class TourSearch:
    """Alternates between improving the multipliers and searching ever more chains under their bound."""

    def __init__(self, line: SteppedLine, graph: Graph, multipliers: Floats, upper_bound: float) -> None:
        """`multipliers` are by unit and job. Only chains that cost less than `upper_bound` are of interest."""
        self.line, self.graph, self.multipliers, self.upper_bound = line, graph, multipliers, upper_bound
        self.covers = np.array([[unit in leg for unit in range(line.units)] for leg in graph.legs], dtype=np.int64)
        self.plain_costs = self.covers[:, -1, None, None] * finishing_costs(line)
        self.leg_of, self.job_of, _ = np.indices(graph.labels, dtype=np.int32).reshape(3, -1)
        self.step_size, self.direction = 0.3, np.zeros_like(multipliers)
        self.grain = makespan_cost(line) if list(line.goals[0].costs) == ["makespan"] else 0.0

    def passes(self, run: Run) -> Iterator[PassResult]:
        """Ever wider searches, until one leaves nothing out."""
        for width, rounds in PASSES:
            costs, to_go = self._improve_multipliers(run, 0)
            if not run.stop and to_go[0] + self.multipliers.sum() < self._limit:
                self.graph = self.graph.within(self._limit - self.multipliers.sum(), costs, to_go, run)
                costs, to_go = self._improve_multipliers(run, rounds)
            yield (result := PassResult(self._rounded(to_go[0] + self.multipliers.sum())))
            if result.bound >= self.upper_bound:
                return
            if run.stop or (searched := self._search(width, costs, to_go, run)) is None:
                return
            yield searched
            if searched.bound >= self.upper_bound:
                return

    @property
    def _limit(self) -> float:
        """A better chain costs less than this."""
        if self.upper_bound == math.inf:
            return math.inf
        return self.upper_bound - max(0.999 * self.grain, 1e-9 * max(1.0, abs(self.upper_bound)))

    def _rounded(self, bound: float) -> float:
        if bound >= self._limit:
            return self.upper_bound
        return self.grain * math.ceil(bound / self.grain - 1e-3) if self.grain else bound

    def _costs(self, multipliers: Floats) -> Floats:
        return (self.plain_costs - (self.covers @ multipliers)[:, :, None]).ravel()

    def _improve_multipliers(self, run: Run, rounds: int) -> tuple[Floats, Floats]:
        """Subgradient steps: raise the multipliers of the jobs that cheapest paths leave out, and lower the
        repeated.
        """
        multipliers, best = self.multipliers, -math.inf
        for _ in range(rounds + 1):
            costs = self._costs(multipliers)
            to_go = self.graph.to_go(costs)
            bound = to_go[0] + multipliers.sum()
            self.step_size = min(2.0, self.step_size * (1.15 if bound > best else 0.95))
            if bound > best:
                self.multipliers, best, kept = multipliers, bound, (costs, to_go)
            if run.stop or best >= self._limit:
                break
            path, missing = self.graph.cheapest_path(costs, to_go), np.ones_like(multipliers)
            np.subtract.at(missing.T, self.job_of[path], self.covers[self.leg_of[path]])
            self.direction = 0.85 * self.direction + 0.15 * missing if self.direction.any() else missing
            room = self.upper_bound - best if self.upper_bound < math.inf else 0.1 * max(1.0, abs(best))
            multipliers = self.multipliers + 0.2 * self.step_size * room * self.direction / max(
                1e-3, (self.direction**2).sum()
            )
        return kept

    def _search(self, width: int, costs: Floats, to_go: Floats, run: Run) -> PassResult | None:
        """Chains are compared when they have done equally many tasks. The least bound of any left out is a bound."""
        zero, tasks = np.zeros(1, dtype=np.int32), self.multipliers.size
        start = _Partials(
            zero, np.zeros((self.line.units, 1), np.int64), np.array([self.multipliers.sum()]), zero, zero
        )
        waiting: dict[int, list[_Partials]] = defaultdict(list, {0: [start]})
        kinds, bound, trail, kept = distinct(self.graph.states.marks)[1], math.inf, [], 0
        while waiting and min(waiting) < tasks:
            if run.stop:
                return None
            partials, left_out = self._thinned(waiting.pop(level := min(waiting)), width, to_go, kinds)
            bound = min(bound, left_out)
            for low in range(0, len(partials.node), PARENTS_AT_ONCE):
                if run.stop:
                    return None
                for more, longer in self._extended(partials, low, kept, costs, to_go):
                    parts = waiting[level + more]
                    parts.append(longer)
                    if sum(len(part.node) for part in parts) > max(2 * width, PARENTS_AT_ONCE):
                        merged, left_out = self._thinned(parts, width, to_go, kinds)
                        parts[:], bound = [merged], min(bound, left_out)
            trail.append((partials.parent, partials.label))
            kept += len(partials.node)
        sequences = self._best_of(waiting[tasks], trail)
        return PassResult(self._rounded(bound), sequences)

    def _thinned(self, parts: list[_Partials], width: int, to_go: Floats, kinds: Ints) -> tuple[_Partials, float]:
        partials = _Partials.joined(parts)
        bounds = partials.spent + to_go[partials.node]
        criteria = self.graph.states.times.take(partials.node, axis=1)
        if not self.grain:
            criteria = np.vstack([criteria, partials.spent.round(7)])
        chosen, left_out = undominated(np.vstack([partials.done, kinds[partials.node]]), criteria, bounds), math.inf
        if len(chosen) > width:
            chosen = chosen[np.argpartition(bounds[chosen], width)]
            chosen, left_out = chosen[:width], bounds[chosen[width]]
        return partials.only(chosen), left_out

    def _extended(
        self, partials: _Partials, low: int, numbered_from: int, costs: Floats, to_go: Floats
    ) -> Iterator[tuple[int, _Partials]]:
        """The chains that are one move longer, in groups by the number of tasks in that move."""
        arcs, owner = self.graph.arcs_from(partials.node[low : low + PARENTS_AT_ONCE])
        owner, node, label = owner + low, self.graph.target[arcs], self.graph.label[arcs]
        spent = partials.spent[owner] + costs.take(label)
        promising = np.flatnonzero(spent + to_go.take(node) < self._limit)
        legs = self.leg_of[label[promising]]
        for number, leg in enumerate(self.graph.legs):
            chosen = promising[legs == number]
            done, bit = partials.done.take(owner[chosen], axis=1), 1 << self.job_of[label[chosen]].astype(np.int64)
            next_in_line = np.flatnonzero(bit & ~done[leg.start] & (done[leg.start - 1] if leg.start else -1))
            done[leg.start : leg.stop] |= bit
            if len(next_in_line):
                parent = (numbered_from + owner[chosen]).astype(np.int32)
                yield len(leg), _Partials(node[chosen], done, spent[chosen], parent, label[chosen]).only(next_in_line)

    def _best_of(self, complete: list[_Partials], trail: list[tuple[Ints, Ints]]) -> Sequences | None:
        if not complete:
            return None
        chains = _Partials.joined(complete)
        totals = chains.spent + self.graph.ending[chains.node]
        if totals[best := totals.argmin()] >= self._limit:
            return None
        self.upper_bound = significant(totals[best])
        parents, labels = (np.concatenate(part) for part in zip(*trail, strict=True))
        path, parent = [chains.label[best]], chains.parent[best]
        while parent:
            path.insert(0, labels[parent])
            parent = parents[parent]
        covered = self.covers[self.leg_of[path]].T
        return [self.job_of[path][on_unit > 0].tolist() for on_unit in covered]
