"""The work on the bound of the sequence model: its relaxation with cuts, and then branching."""

import math
from collections.abc import Callable
from functools import partial

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters.base import MASTER_SHARE, SearchState
from ipsc.integration.masters.features import Feature, features_of
from ipsc.integration.masters.relaxation import solve_with_integers_at
from ipsc.integration.masters.sequence.root import RootRelaxation
from ipsc.integration.masters.sequence.whole_milp import WholeMilp
from ipsc.integration.plant.plan import Plan
from ipsc.solvers.linear.branching import BranchTree
from ipsc.solvers.linear.program import Incumbent, Solution
from ipsc.solvers.outer_approximation import Proposal

# How often the root relaxation may pause for further NLPs.
MOST_PAUSES = 30
# A node pauses for NLPs if they may close this share of its gap.
WORTH_A_PAUSE = 0.5
# The rows of these have big-Ms, on which the presolve and the cuts of a library's solver gain much.
NEED_WHOLE_MILP = frozenset([Feature.DRAWS, Feature.CREWS])

Step = Callable[[Run], Solution | None]


class Proof:
    """A series of steps that each run in the background. Between them, the main thread runs the NLPs that they ask for.

    A proof holds only as long as no cut is corrected.
    """

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._corrections = state.transitions.corrections
        # NLPs change the curves of the legs, so those are read before the search goes on.
        self._root = RootRelaxation(state) if state.plant.has_equations else None
        self._root_watch = Incumbent()
        self._tree: BranchTree | None = None
        self.milp: WholeMilp | None = None
        self._pauses_left = MOST_PAUSES
        # Of the transitions, when their curves were last read.
        self._version = state.transitions.version
        # Whether the last step ended at a whole solution of the tree or of the MILP.
        self._is_at_plan = False
        # Whether the node at hand has had its pause, and no NLP came of it.
        self._was_in_vain = False

    @property
    def bound(self) -> float | None:
        """The best so far. It can be read while a step is at work."""
        bounds = [part.bound for part in (self._root_watch, self._tree, self.milp) if part is not None]
        return min((bound for bound in bounds if bound is not None and math.isfinite(bound)), default=None)

    @property
    def is_void(self) -> bool:
        """Whether a cut that it rests on has been corrected."""
        return self._state.transitions.corrections != self._corrections

    @property
    def is_outdated(self) -> bool:
        """Whether a transition has been split or ruled out, so that a new proof can do better."""
        return self._root is not None and not self._root.has_present_legs

    def next_step(self, run: Run) -> Step:
        """Call `after_step` with what it gives."""
        root, transitions = self._root, self._state.transitions
        has_learned, self._version = transitions.version != self._version, transitions.version
        if root is not None and has_learned:
            root.take_curves()
        if self._tree is not None:
            if self._is_at_plan and not has_learned:
                self._tree.close()
            return partial(self._search_tree, self._tree)
        if root is None or not root.has_stalled:
            run.progress.phase("tightening the bound, and improving the plan")
            return self._tighten
        run.progress.phase("branching, and improving the plan")
        if self._suits_tree(run) and self.bound is not None:
            self._tree = root.start_tree(self.bound)
            return partial(self._search_tree, self._tree)
        self.milp = WholeMilp(self._state, root.model_with_cuts(), self.bound)
        return self.milp.solve

    def after_step(self, found: Solution | None, run: Run) -> Proposal[Plan] | None:
        """None if there is nothing to propose yet."""
        self._is_at_plan = False
        if self.milp is not None and found is not None:
            return self._after_milp(self.milp, found, run)
        if found is None or run.stop or found.status == "infeasible":
            return Proposal(self.bound, None, run.stop or "converged")
        if grade(self._state.best_profit, self.bound, "max", run.gap) == "optimal":
            return Proposal(self.bound, self._state.best_plan)
        assert self._root is not None
        if self._tree is not None:
            return self._after_node(self._root, self._tree, found, run)
        if self._pauses_left and self._root.needs_sharper_curves(run) and self._sharpen(self._root, found, run):
            self._pauses_left -= 1
            self._root.has_stalled = False
        else:
            self._pauses_left = 0
        return None

    def _suits_tree(self, run: Run) -> bool:
        """With no plan yet, the question may be whether there is any, and a library's solver is better at that."""
        state = self._state
        is_plain = not features_of(state.plant) & NEED_WHOLE_MILP and run.solver in (None, "highs")
        return is_plain and state.best_plan is not None and self._root is not None and self._root.can_branch

    def _tighten(self, run: Run) -> Solution:
        self._root = self._root or RootRelaxation(self._state)
        return self._root.tighten(run, self._root_watch, pauses=self._pauses_left > 0)

    def _search_tree(self, tree: BranchTree, run: Run) -> Solution | None:
        def cutoff() -> float:
            profit = self._state.best_profit or 0.0
            return profit + MASTER_SHARE * run.gap * max(1.0, abs(profit))

        def needs_nlps(found: Solution) -> bool:
            assert self._root is not None and found.bound is not None
            was_in_vain, self._was_in_vain = self._was_in_vain, False
            return not was_in_vain and self._root.overrates(found, WORTH_A_PAUSE * (found.bound - cutoff()), run)

        return tree.search(cutoff, run, needs_nlps)

    def _after_node(self, root: RootRelaxation, tree: BranchTree, found: Solution, run: Run) -> Proposal[Plan] | None:
        if found.values is None:
            self._root_watch.bound, self._tree, root.can_branch = self.bound, None, False
            return None
        if not tree.is_whole(found):
            self._was_in_vain = not self._sharpen(root, found, run)
            return None
        self._is_at_plan, self._state.open_gap = True, 0.0
        self._state.sharpen(root.legs_to_sharpen(found)[0], found.objective, run)
        return Proposal(self.bound, root.model.plan(found.values))

    def _after_milp(self, milp: WholeMilp, found: Solution, run: Run) -> Proposal[Plan]:
        state = self._state
        bounds = [bound for bound in (self.bound, found.bound) if bound is not None]
        self._root_watch.bound = bound = None if found.status == "infeasible" else min(bounds, default=None)
        self.milp, state.open_gap = None, 0.0
        if found.values is None:
            return Proposal(bound, None, found.stop)
        plan = milp.model.plan(found.values)
        if state.plant.has_equations:
            fixed = solve_with_integers_at(milp.model.program, found.values, run)
            state.sharpen(milp.model.priced_legs(fixed), fixed.objective, run)
        has_learned = state.transitions.version != self._version
        return Proposal(bound, plan if has_learned or state.is_untried(plan) else None, found.stop)

    def _sharpen(self, root: RootRelaxation, found: Solution, run: Run) -> bool:
        """False if nothing was learned. Most of these transitions will be in no plan, so each NLP gets one start."""
        state, transitions = self._state, self._state.transitions
        state.note_bound(self.bound)
        in_use, next_in_line = root.legs_to_sharpen(found)
        transitions.find_least_times([(unit, leg.pair) for unit, leg, _ in in_use], run)
        transitions.sharpen([*in_use, *next_in_line], state.tolerance(self.bound or 0.0, run), run, thorough=False)
        return transitions.version != self._version
