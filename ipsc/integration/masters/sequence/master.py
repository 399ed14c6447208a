"""The master for periods that differ, and the last resort for all others."""

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters.base import Master, SearchState
from ipsc.integration.masters.features import Feature
from ipsc.integration.masters.relaxation import solve_with_integers_at
from ipsc.integration.masters.sequence.branching import Branching
from ipsc.integration.masters.sequence.root import RootRelaxation
from ipsc.integration.plant.plan import Plan
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.program import Incumbent, Solution
from ipsc.solvers.outer_approximation import Proposal
from ipsc.solvers.process.background import Background

# In a plant with more possible transitions than this, the search has a few rounds before the MILP starts from its plan.
FEW_ARCS, OPENING_ROUNDS = 400, 3
# Work that is over in this time needs no search beside it.
QUICK_SECONDS = 0.3
# How often the relaxation may pause for further NLPs.
MOST_PAUSES = 30


class SequenceMaster(Master):
    """Solves the sequence model in the background: first its relaxation with cuts, and then the MILP.

    Meanwhile the search for better plans has the other core. Each better plan or bound is proposed as it comes.
    If the case fixes `search_rounds`, those all come first, and nothing then depends on which core is faster.
    """

    supports = frozenset(
        [
            Feature.SEVERAL_UNITS,
            Feature.SEVERAL_DUE_DATES,
            Feature.DEMAND_CLASSES,
            Feature.VALUES_BY_PERIOD,
            Feature.TANKS,
            Feature.DRAWS,
            Feature.EMPTY_SLOTS,
            Feature.FLOATING_STOPS,
            Feature.CREWS,
            Feature.HELD_PERIODS,
            Feature.RUNS_ON,
            Feature.MANY_PRODUCTS,
        ]
    )

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._is_repeatable = state.plant.problem.search_rounds is not None
        arcs = sum(len(unit.pairs) * len(unit.calendar.slots) for unit in state.plant.units)
        self._opening_rounds = OPENING_ROUNDS if arcs > FEW_ARCS and not self._is_repeatable else 0
        self._work: Background[Solution] | None = None
        # The relaxation, what it has found so far, and the MILP once that has started.
        self._root: RootRelaxation | None = None
        self._root_watch = Incumbent()
        self._branching: Branching | None = None
        # Before each MILP: how often the relaxation may still pause, and how many NLPs unused transitions may get.
        self._pauses_left = self._spare_nlps = 0
        self._proposed_bound: float | None = None
        # The slots whose transitions must be whole in the MILP. Under a draw the start times of runs hang on them.
        self._whole_slots: set[Index] = {
            (unit.name, slot.period, slot.part)
            for unit in state.plant.units
            for slot in unit.calendar.slots
            if state.plant.serves_a_draw(unit)
        }
        # Those of the transitions, when the work started.
        self._corrections = 0

    def propose(self, run: Run) -> Proposal[Plan]:
        """Returns as soon as there is news."""
        state = self.state
        while self._is_repeatable and state.rounds_left and not run.stop:
            state.note_bound(None)
            if plan := state.search_round(run):
                return Proposal(None, plan)
        while True:
            if self._work is None or state.transitions.corrections != self._corrections:
                self._start_relaxation(run)
            assert self._work is not None
            if self._is_repeatable:
                self._work.wait(run)
            elif self._branching is not None:
                self._branching.offer_best_plan(run)
            if self._opening_rounds and state.best_plan is not None and not run.stop:
                self._opening_rounds -= 1
                proposal = self._news(state.search_round(run))
            elif not self._work.finishes_within(QUICK_SECONDS) and not run.stop:
                proposal = self._news(state.search_round(self._work.until_done(run)))
            else:
                proposal = self._after_work(self._work.result(), run)
            if proposal:
                return proposal

    def close(self) -> None:
        """End the work in the background."""
        if self._work is not None:
            self._work.cancel()
            self._work = None

    @property
    def _bound(self) -> float | None:
        return self._root_watch.bound if self._branching is None else self._branching.bound

    def _start_relaxation(self, run: Run) -> None:
        """The last one is taken up again if it is at rest and has the same legs."""
        state, root = self.state, self._root
        is_in_use = self._work is not None and self._branching is None
        self.close()
        if root is None or self._branching is not None:
            run.progress.phase("tightening the bound, and improving the plan")
            self._pauses_left, self._spare_nlps = MOST_PAUSES, 2 * state.batch
        is_corrected = state.transitions.corrections != self._corrections
        self._corrections = state.transitions.corrections
        if is_corrected:
            self._proposed_bound = None
        self._root_watch = watch = Incumbent(bound=None if is_corrected else self._bound)
        self._branching = None
        state.note_bound(self._proposed_bound)
        # NLPs change the curves of the legs, so those are read before the search goes on.
        if root is not None and not is_in_use and root.has_present_legs:
            root.take_curves(keeps_bounds=not is_corrected)
        else:
            root = RootRelaxation(state) if state.plant.has_equations else None
        self._root, pauses = root, self._pauses_left > 0

        def relax(own_run: Run) -> Solution:
            self._root = built = root or RootRelaxation(state)
            return built.tighten(own_run, watch, pauses=pauses)

        self._work = Background(relax, run)

    def _start_milp(self, run: Run) -> None:
        """If the legs have changed meanwhile, the relaxation comes first once more."""
        if self._root is None or not self._root.has_present_legs:
            self._start_relaxation(run)
            return
        run.progress.phase("branching, and improving the plan")
        self._branching = Branching(self.state, self._root, self._bound, self._whole_slots, run)
        self._work = Background(self._branching.solve, run)

    def _news(self, plan: Plan | None) -> Proposal[Plan] | None:
        """A better bound alone is proposed with the best plan, since a proposal with no plan ends the search."""
        if self._is_repeatable:
            # The work has only just started, and how far it has come is a matter of chance.
            return None if plan is None else Proposal(None, plan)
        bound, plan = self._bound, plan or (self._branching.new_plan() if self._branching else None)
        has_fallen = bound is not None and (self._proposed_bound is None or bound < self._proposed_bound)
        if plan is None and not (has_fallen and self.state.best_plan):
            return None
        self._proposed_bound = bound
        self.state.note_bound(bound)
        return Proposal(bound, plan or self.state.best_plan)

    def _after_work(self, found: Solution | None, run: Run) -> Proposal[Plan] | None:
        """`found` is None if the work was stopped and has been left behind."""
        if found is None:
            plan = self._branching.new_plan() if self._branching else None
            return Proposal(self._bound, plan, run.stop or "time_limit")
        self._work = None
        if self._branching is None:
            return self._after_relaxation(found, run)
        return self._after_milp(self._branching, found, run)

    def _after_relaxation(self, found: Solution, run: Run) -> Proposal[Plan] | None:
        """Go on to the MILP, unless NLPs or cuts can still tighten the relaxation."""
        state, root = self.state, self._root
        assert root is not None
        if found.status == "infeasible" or run.stop:
            return Proposal(found.bound, None, run.stop or "converged")
        if grade(state.best_profit, found.bound, "max", run.gap) == "optimal":
            return Proposal(found.bound, state.best_plan)
        is_sharper = self._pauses_left > 0 and self._sharpen(root, run)
        self._pauses_left = self._pauses_left - 1 if is_sharper else 0
        if is_sharper or not root.has_stalled:
            self._start_relaxation(run)
        else:
            self._start_milp(run)
        return self._news(None)

    def _after_milp(self, branching: Branching, found: Solution, run: Run) -> Proposal[Plan] | None:
        """Slots whose routes are fractions must have whole ones in the next MILP."""
        state, model, bound = self.state, branching.model, branching.bound
        state.open_gap = 0.0
        if found.values is None:
            return Proposal(bound, None, found.stop)
        if fractional := model.fractional_slots(found.values):
            if run.stop or grade(state.best_profit, bound, "max", run.gap) == "optimal":
                return Proposal(bound, state.best_plan, found.stop)
            self._whole_slots |= fractional
            plan = model.plan_that_makes_the_same(found.values, run)
            self._start_milp(run)
            return self._news(plan)
        plan = model.plan(found.values)
        if state.plant.has_equations:
            fixed = solve_with_integers_at(model.program, found.values, run)
            state.sharpen(model.priced_legs(fixed), fixed.objective, run)
        has_learned = state.transitions.version != branching.version
        return Proposal(bound, plan if has_learned or state.is_untried(plan) else None, found.stop)

    def _sharpen(self, root: RootRelaxation, run: Run) -> bool:
        """False if nothing was learned. Most of these transitions will be in no plan, so each NLP gets one start."""
        state, transitions = self.state, self.state.transitions
        version = transitions.version
        state.note_bound(self._bound)
        tolerance = state.tolerance(self._bound or 0.0, run)
        if root.needs_sharper_curves(run):
            in_use, next_in_line = root.legs_to_sharpen()
            transitions.find_least_times([(unit, leg.pair) for unit, leg, _ in in_use], run)
            transitions.sharpen([*in_use, *next_in_line], tolerance, run, thorough=False)
        if root.has_stalled and transitions.version == version:
            misleading = root.legs_that_may_mislead(run)[: self._spare_nlps]
            self._spare_nlps -= len(misleading)
            transitions.sharpen(misleading, tolerance, run, thorough=False)
        return transitions.version != version
