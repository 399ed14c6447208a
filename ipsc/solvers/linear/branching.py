"""Branch and bound on a sifted program.

HiGHS's own search takes no cuts and no columns from outside, and it starts again whenever its program changes. This one
goes on where it was after the program has been tightened.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats, Solution, Sum
from ipsc.solvers.linear.sifting import Positions, SiftedProgram

WHOLE = 1e-5
# At each node, so many of the binaries that have no pseudocosts yet are tried on both sides.
MOST_TRIED = 10
# A node is solved again until the columns that are not held could add no more than this share of its gap.
UNPRICED_SHARE, MOST_SOLVES = 0.1, 30


class Node(NamedTuple):
    """The solutions in which some binaries have these values. None of them earns more than `bound`."""

    bound: float
    fixed: dict[int, int]
    # Of the binary that was fixed last: its position, and how far it was from that value before.
    step: tuple[int, float] | None = None


class BranchTree:
    """Dives until a node is pruned, and then goes on from the node with the highest bound.

    `ranks` lists the binaries, with those to branch on first in the first list. `separate` gives violated cuts.
    The sum of each of the program's groups must be a binary of an earlier rank than the group's own.
    """

    def __init__(
        self,
        program: SiftedProgram,
        ranks: Sequence[Sequence[int]],
        separate: Callable[[Floats], list[Sum]],
        bound: float,
    ) -> None:
        self._program, self._separate = program, separate
        program.expect_small_changes()
        self._binaries = np.array([binary for rank in ranks for binary in rank], dtype=int)
        self._ranks = np.repeat(np.arange(len(ranks)), [len(rank) for rank in ranks])
        self._waiting: list[tuple[float, int, Node]] = []
        self._arrivals = itertools.count()
        # The node that is being solved, or that the caller is looking at.
        self._node: Node | None = Node(bound, {})
        self._closed_bound = -math.inf
        # The pseudocosts, by side and binary: the sum of the losses for each unit of change, and how many there were.
        self._losses, self._trials = np.zeros((2, len(self._binaries))), np.zeros((2, len(self._binaries)))
        # No solution earns more. Another thread may read it.
        self.bound = bound
        # How often a node was solved. One that was solved anew counts again.
        self.nodes = 0

    def search(
        self, cutoff: Callable[[], float], run: Run, pauses_at: Callable[[Solution], bool] = lambda _: False
    ) -> Solution | None:
        """The relaxation of the next node above the cutoff that is whole, that has failed, or that `pauses_at` wants.

        That node is solved anew at the next call, unless it has been closed. None if no node is left, or on a stop.
        """
        while not run.stop and (node := self._take_node()) is not None:
            least = cutoff()
            if node.bound <= least:
                self.close()
                continue
            found = self._relax(node, least, run)
            self.nodes += 1
            if run.stop:
                break
            bound = -math.inf if found.status == "infeasible" else found.bound
            if bound is None:
                return found
            self._learn_from(node, bound, least)
            self._node = node = Node(min(node.bound, bound), node.fixed)
            if found.values is None or node.bound <= least:
                self.close()
            elif self.is_whole(found) or pauses_at(found):
                return found
            else:
                self._branch(node, found, node.bound - least, run)
        return None

    def is_whole(self, found: Solution) -> bool:
        """Whether a relaxation has a solution in which all binaries are whole."""
        return found.values is not None and not len(self._fractional(found.values[self._binaries]))

    def close(self) -> None:
        """Be done with the node at hand. Its bound still counts."""
        assert self._node is not None
        self._closed_bound, self._node = max(self._closed_bound, self._node.bound), None
        self._take_node()

    def _take_node(self) -> Node | None:
        if self._node is None and self._waiting:
            self._node = heapq.heappop(self._waiting)[-1]
        open_nodes = filter(None, [self._node, *(node for _, _, node in self._waiting[:1])])
        self.bound = max([self._closed_bound, *(node.bound for node in open_nodes)])
        return self._node

    def _fractional(self, values: Floats) -> Positions:
        """Those of the first rank that has any."""
        fractional = np.flatnonzero(np.abs(values - np.round(values)) > WHOLE)
        ranks = self._ranks[fractional]
        return fractional[ranks == ranks.min(initial=len(self._ranks))]

    def _relax(self, node: Node, cutoff: float, run: Run) -> Solution:
        """Only a whole solution is solved to the end and gets new cuts. At other nodes they cost what they save."""
        program = self._program
        program.fix(node.fixed)
        for solves in itertools.count(1):
            found = program.solve(run)
            if found.values is None or found.bound is None or found.objective is None or found.bound <= cutoff:
                break
            is_whole = self.is_whole(found)
            is_priced = found.bound - found.objective <= UNPRICED_SHARE * (found.objective - cutoff)
            if not is_whole and solves > 1 and (is_priced or solves >= MOST_SOLVES):
                break
            has_changed = program.sift()
            cuts = self._separate(found.values) if is_whole else []
            program.add_cuts(cuts)
            if not has_changed and not cuts:
                break
        return found

    def _learn_from(self, node: Node, bound: float, cutoff: float) -> None:
        if node.step is not None:
            at, distance = node.step
            self._note_loss(node.fixed[int(self._binaries[at])], at, distance, node.bound - bound, node.bound - cutoff)

    def _note_loss(self, side: int, at: int, distance: float, loss: float, gap: float) -> None:
        """A loss far beyond the gap says nothing more, and would outweigh all others."""
        if math.isfinite(counted := min(max(loss, 0.0), 2 * gap)):
            self._losses[side, at] += counted / distance
            self._trials[side, at] += 1

    def _branch(self, node: Node, found: Solution, gap: float, run: Run) -> None:
        assert found.values is not None and found.objective is not None
        values = found.values[self._binaries]
        fractional = self._fractional(values)
        # Strong branching gives the first pseudocosts. It sees only the columns that are held, so it gives no bound.
        unknown = fractional[self._trials[:, fractional].min(axis=0) == 0]
        for at in unknown[np.argsort(-self._scores(values)[unknown], kind="stable")][:MOST_TRIED].tolist():
            for side in (0, 1):
                estimate = None if run.stop else self._program.estimate(node.fixed | {int(self._binaries[at]): side})
                if estimate is not None:
                    self._note_loss(side, at, abs(values[at] - side), found.objective - estimate, gap)
        at = int(fractional[np.argmax(self._scores(values)[fractional])])
        nearer = round(values[at])
        self._node, far = (
            Node(node.bound, node.fixed | {int(self._binaries[at]): side}, (at, abs(values[at] - side)))
            for side in (nearer, 1 - nearer)
        )
        heapq.heappush(self._waiting, (-far.bound, next(self._arrivals), far))

    def _scores(self, values: Floats) -> Floats:
        """The product of the losses that are expected on the two sides."""
        usual = self._losses.sum(axis=1, keepdims=True) / np.maximum(self._trials.sum(axis=1, keepdims=True), 1)
        rates = np.where(self._trials > 0, self._losses / np.maximum(self._trials, 1), usual)
        least = 1e-4 * float(usual.max()) or 1.0
        return np.prod((rates + least) * np.abs([values, 1 - values]), axis=0)
