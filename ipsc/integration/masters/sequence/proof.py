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
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.program import Incumbent, Solution
from ipsc.solvers.outer_approximation import Proposal

# How often the root relaxation may pause for further NLPs.
MOST_PAUSES = 30
# A node pauses for NLPs if they may close this share of its gap.
WORTH_A_PAUSE = 0.5
# A tree with more nodes than this lacks the general cuts of a library's solver.
MOST_NODES = 600
# The rows of these have big-Ms, on which the presolve and the cuts of a library's solver gain much.
NEED_WHOLE_MILP = frozenset([Feature.DRAWS, Feature.CREWS])
TIGHTENING, BRANCHING = "tightening the bound, and improving the plan", "branching, and improving the plan"
FAILED_RELAXATION = "HiGHS failed on a relaxation, so the bound comes from the whole MILP, which may be slower."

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
        # The bound of the relaxation, and of each MILP or tree that has ended.
        self._settled = Incumbent()
        self._phase = ""
        self._tree: BranchTree | None = None
        self.milp: WholeMilp | None = None
        # The slots whose transitions must be whole in the MILP. Under a draw the start times of runs hang on them.
        self._whole_slots: set[Index] = {
            (unit.name, slot.period, slot.part)
            for unit in state.plant.units
            for slot in unit.calendar.slots
            if state.plant.serves_a_draw(unit)
        }
        self._pauses_left = MOST_PAUSES
        # Of the transitions, when the last step began. If it has risen since, that step may have overrated a plan.
        self._version = state.transitions.version
        # Whether the last step ended at a whole solution of the tree.
        self._is_at_plan = False
        # Whether the node at hand has had its pause, and no NLP came of it.
        self._was_in_vain = False

    @property
    def bound(self) -> float | None:
        """The best so far. It can be read while a step is at work."""
        bounds = [part.bound for part in (self._settled, self._tree, self.milp) if part is not None]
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
        if root is None or not root.has_stalled:
            self._enter_phase(TIGHTENING, run)
            if root is not None:
                root.take_curves()
            return self._tighten
        if self._phase != BRANCHING and self._suits_tree(root, run):
            self._tree = root.start_tree(math.inf if self.bound is None else self.bound)
        self._enter_phase(BRANCHING, run)
        if self._tree is None:
            reduced = root.reduced_model(self._cutoff(run), self._state.best_plan)
            self.milp = WholeMilp(self._state, reduced, self._whole_slots)
            return self.milp.solve
        root.take_curves()
        if self._is_at_plan and not has_learned:
            self._tree.close()
        return partial(self._search_tree, root, self._tree)

    def after_step(self, found: Solution | None, run: Run) -> Proposal[Plan] | None:
        """None if there is nothing to propose yet."""
        state, root, self._is_at_plan = self._state, self._root, False
        if self.milp is not None and found is not None:
            return self._after_milp(self.milp, found, run)
        if root is None or found is None or run.stop or found.status == "infeasible":
            return Proposal(self.bound, self.milp.new_plan() if self.milp else None, run.stop or "converged")
        if grade(state.best_profit, self.bound, "max", run.gap) == "optimal":
            return self._closing(self.bound)
        if found.values is None:
            state.notes[FAILED_RELAXATION] = None
        if self._tree is not None:
            return self._after_node(root, self._tree, found, run)
        if self._pauses_left and root.needs_sharper_curves(run) and self._sharpen(root, found, run):
            self._pauses_left -= 1
            root.has_stalled = False
        else:
            self._pauses_left = 0
        return None

    def _closing(self, bound: float | None) -> Proposal[Plan]:
        """For a bound that closes the gap. If a pair was abandoned, that bound proves nothing, so the search ends."""
        return Proposal(bound, None if self._state.transitions.has_abandoned_pairs else self._state.best_plan)

    def _enter_phase(self, name: str, run: Run) -> None:
        if name != self._phase:
            self._phase = name
            run.progress.phase(name)

    def _cutoff(self, run: Run) -> float:
        """A plan that earns no more than this is not worth finding."""
        profit = self._state.best_profit
        return -math.inf if profit is None else profit + MASTER_SHARE * run.gap * abs(profit)

    def _suits_tree(self, root: RootRelaxation, run: Run) -> bool:
        """The tree pays where NLPs keep changing the program. With no plan yet, a library's solver is better."""
        state = self._state
        is_plain = not features_of(state.plant) & NEED_WHOLE_MILP and run.solver in (None, "highs")
        return is_plain and state.plant.has_equations and state.best_plan is not None and root.was_solved

    def _tighten(self, run: Run) -> Solution:
        self._root = self._root or RootRelaxation(self._state)
        return self._root.tighten(run, self._settled, pauses=self._pauses_left > 0)

    def _search_tree(self, root: RootRelaxation, tree: BranchTree, run: Run) -> Solution | None:
        def pauses_at(found: Solution) -> bool:
            was_in_vain, self._was_in_vain = self._was_in_vain, False
            gap = (found.bound or 0.0) - self._cutoff(run)
            return tree.nodes > MOST_NODES or (not was_in_vain and root.overrates(found, WORTH_A_PAUSE * gap, run))

        return tree.search(partial(self._cutoff, run), run, pauses_at)

    def _after_node(self, root: RootRelaxation, tree: BranchTree, found: Solution, run: Run) -> Proposal[Plan] | None:
        """A tree that fails or grows large hands over to the library's solver, with the curves it has sharpened."""
        if found.values is not None and tree.is_whole(found):
            self._is_at_plan, self._state.open_gap = True, 0.0
            self._state.sharpen(root.legs_to_sharpen(found)[0], found.objective, run)
            return Proposal(self.bound, root.model.plan(found.values))
        if found.values is None or tree.nodes > MOST_NODES:
            self._settled.bound, self._tree = self.bound, None
        else:
            self._was_in_vain = not self._sharpen(root, found, run)
        return None

    def _after_milp(self, milp: WholeMilp, found: Solution, run: Run) -> Proposal[Plan] | None:
        """Slots whose routes are fractions must have whole ones in the next MILP."""
        state, model = self._state, milp.model
        self._settled.bound = bound = self.bound
        self.milp, state.open_gap = None, 0.0
        if found.values is None:
            return Proposal(bound, None, found.stop)
        if fractional := model.fractional_slots(found.values):
            if run.stop:
                return Proposal(bound, None, run.stop)
            if grade(state.best_profit, bound, "max", run.gap) == "optimal":
                return self._closing(bound)
            self._whole_slots |= fractional
            plan = model.plan_that_makes_the_same(found.values, run)
            return None if plan is None else Proposal(bound, plan)
        plan = model.plan(found.values)
        if state.plant.has_equations:
            fixed = solve_with_integers_at(model.program, found.values, run)
            state.sharpen(model.priced_legs(fixed), fixed.objective, run)
        has_learned = state.transitions.version != self._version
        return Proposal(bound, plan if has_learned or state.is_untried(plan) else None, found.stop)

    def _sharpen(self, root: RootRelaxation, found: Solution, run: Run) -> bool:
        """False if nothing was learned. Most of these transitions will be in no plan, so each NLP gets one start."""
        state, transitions = self._state, self._state.transitions
        state.note_bound(self.bound)
        in_use, next_in_line = root.legs_to_sharpen(found)
        in_use = [priced for priced in in_use if priced.leg.piece.points or not priced.leg.piece.frontier.searched]
        transitions.find_least_times([(unit, leg.pair) for unit, leg, _ in in_use], run)
        transitions.sharpen([*in_use, *next_in_line], state.tolerance(self.bound or 0.0, run), run, thorough=False)
        return transitions.version != self._version
