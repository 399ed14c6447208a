"""The master for periods that differ, and the last resort for all others."""

from dataclasses import replace

from ipsc.core.outcome import grade, relative_gap
from ipsc.core.run import Run
from ipsc.integration.masters.base import MOST_ROOT_ROUNDS, Master, SearchState
from ipsc.integration.masters.features import Feature
from ipsc.integration.masters.relaxation import solve_with_integers_at
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.masters.sequence.root import solve_root
from ipsc.integration.plant.plan import Plan
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Incumbent, Solution
from ipsc.solvers.outer_approximation import Proposal
from ipsc.solvers.process.background import Background

# Each variable is tried once before its pseudocost is trusted. More takes most of the time, and saves few nodes.
LITTLE_STRONG_BRANCHING = {"mip_pscost_minreliable": 1}
# In a plant with more possible transitions than this, the search has a few rounds before the MILP starts from its plan.
FEW_ARCS, OPENING_ROUNDS = 400, 3
# Work that is over in this time needs no search beside it.
QUICK_SECONDS = 0.3
# The transitions in a relaxation are sharpened if their gaps make up this share of the gap that is left.
WORTH_SHARPENING = 0.03
# However far the bound is, transitions are solved as well as this gap needs.
LOOSEST_GAP = 0.01
# The MILP gets this share of the gap, since whole routes may earn a little less than its fractional ones.
MILP_SHARE = 0.5


class SequenceMaster(Master):
    """Solves the sequence model in the background: first its relaxation with cuts, and then the MILP.

    Meanwhile the search for better plans has the other core. Each better plan or bound is proposed as it comes.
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
        arcs = sum(len(unit.pairs) * len(unit.calendar.slots) for unit in state.plant.units)
        self._opening_rounds = OPENING_ROUNDS if arcs > FEW_ARCS else 0
        self._work: Background[Solution] | None = None
        self._model: SequenceModel | None = None
        # What the work has found so far, and what of that has been proposed.
        self._incumbent, self._proposed = Incumbent(), Incumbent()
        # The relaxation that the MILP started from, once it has started.
        self._root: Solution | None = None
        self._root_rounds = 0
        # The last plan that the MILP was given.
        self._offered: Plan | None = None
        # The slots whose transitions must be whole in the MILP. Under a draw the start times of runs hang on them.
        self._whole_slots: set[Index] = {
            (unit.name, slot.period, slot.part)
            for unit in state.plant.units
            for slot in unit.calendar.slots
            if state.plant.serves_a_draw(unit)
        }
        # Those of the transitions, when the model was built.
        self._version = self._corrections = 0

    def propose(self, run: Run) -> Proposal[Plan]:
        """Returns as soon as there is news."""
        state = self.state
        while True:
            if self._work is None or state.transitions.corrections != self._corrections:
                self._start_relaxation(run)
            assert self._work is not None
            self._offer_best_plan(run)
            if self._opening_rounds and state.best_plan is not None and not run.stop:
                self._opening_rounds -= 1
                plan = state.search_round(run)
            elif not self._work.finishes_within(QUICK_SECONDS) and not run.stop:
                plan = state.search_round(self._work.until_done(run))
            elif (found := self._work.result()) is None:
                return Proposal(self._incumbent.bound, self._new_plan(), run.stop or "time_limit")
            elif proposal := self._after_milp(found, run) if self._root else self._after_relaxation(found, run):
                return proposal
            else:
                continue
            if proposal := self._news(plan):
                return proposal

    def close(self) -> None:
        """End the work in the background."""
        if self._work is not None:
            self._work.cancel()
            self._work = None

    def _start_relaxation(self, run: Run) -> None:
        self.close()
        run.progress.phase("tightening the bound, and improving the plan")
        state, incumbent = self.state, Incumbent()
        self._incumbent, self._root = incumbent, None
        self._note_gap(self._proposed.bound)
        self._version, self._corrections = state.transitions.version, state.transitions.corrections
        legs = state.transitions.legs()
        # NLPs change the curves of the legs, so a model of those is built before the search goes on.
        self._model = model = SequenceModel(state.plant, legs) if state.plant.has_equations else None

        def relax(own_run: Run) -> Solution:
            self._model = built = model or SequenceModel(state.plant, legs)
            return solve_root(built, own_run, incumbent)

        self._work = Background(relax, run)

    def _start_milp(self, root: Solution, run: Run) -> None:
        """Branching only on what each slot makes is much faster, and the best routes are then mostly whole anyway.

        Slots in which they are not must have whole routes in the next MILP.
        """
        model, best = self._model, self.state.best_plan
        assert model is not None
        run.progress.phase("branching, and improving the plan")
        program = model.with_whole_routes_in(self._whole_slots)
        options = LITTLE_STRONG_BRANCHING | (LEAN_SEARCH if best else {})
        self._root, self._offered = root, best
        self._incumbent = incumbent = Incumbent(bound=root.bound)

        def branch(own_run: Run) -> Solution:
            start = model.values_of(best, own_run) if best else None
            return solve_program(program, own_run, start=start, options=options, watch=incumbent)

        self._work = Background(branch, run.within(gap=MILP_SHARE * run.gap))

    def _offer_best_plan(self, run: Run) -> None:
        best = self.state.best_plan
        if self._root is not None and self._model is not None and best is not None and best is not self._offered:
            self._offered, self._incumbent.offered = best, self._model.values_of(best, run)

    def _news(self, plan: Plan | None) -> Proposal[Plan] | None:
        """A better bound alone is proposed with the best plan, since a proposal with no plan ends the search."""
        bound, plan = self._incumbent.bound, plan or self._new_plan()
        has_fallen = bound is not None and (self._proposed.bound is None or bound < self._proposed.bound)
        if plan is None and not (has_fallen and self.state.best_plan):
            return None
        self._proposed.bound = bound
        self._note_gap(bound)
        return Proposal(bound, plan or self.state.best_plan)

    def _note_gap(self, bound: float | None) -> None:
        gap = relative_gap(self.state.best_profit, bound)
        self.state.open_gap = LOOSEST_GAP if gap is None else min(LOOSEST_GAP, gap)

    def _new_plan(self) -> Plan | None:
        """The MILP's best solution so far, if it has not been proposed and may beat the best plan."""
        values, model, best_profit = self._incumbent.values, self._model, self.state.best_profit
        if values is None or model is None or values is self._proposed.values:
            return None
        self._proposed.values = values
        is_better = best_profit is None or model.program.objective_at(values) > best_profit
        if not is_better or model.fractional_slots(values):
            return None
        plan = model.plan(values)
        return plan if self.state.is_untried(plan) else None

    def _after_relaxation(self, root: Solution, run: Run) -> Proposal[Plan] | None:
        """Go on to the MILP, unless the transitions were sharpened so that the relaxation is worth solving again."""
        self._work = None
        if root.status == "infeasible" or run.stop:
            return Proposal(root.bound, None, run.stop or "converged")
        if grade(self.state.best_profit, root.bound, "max", run.gap) == "optimal":
            return Proposal(root.bound, self.state.best_plan)
        self._root_rounds += 1
        self.state.open_gap = 0.0
        if self._root_rounds < MOST_ROOT_ROUNDS and self._sharpen(root, run):
            return self._news(None)
        self._start_milp(root, run)
        return self._news(None)

    def _after_milp(self, found: Solution, run: Run) -> Proposal[Plan] | None:
        state, model, root = self.state, self._model, self._root
        assert model is not None and root is not None
        self._work, self._root_rounds, state.open_gap = None, 0, 0.0
        bound = root.bound if found.bound is None and found.status != "infeasible" else found.bound
        if found.values is None:
            return Proposal(bound, None, found.stop)
        if fractional := model.fractional_slots(found.values):
            if run.stop or grade(state.best_profit, bound, "max", run.gap) == "optimal":
                return Proposal(bound, state.best_plan, found.stop)
            self._whole_slots |= fractional
            plan = model.plan_that_makes_the_same(found.values, run)
            self._start_milp(replace(root, bound=bound), run)
            return self._news(plan)
        plan = model.plan(found.values)
        if state.plant.has_equations:
            fixed = solve_with_integers_at(model.program, found.values, run)
            state.sharpen(model.priced_legs(fixed), fixed.objective, run)
        has_learned = state.transitions.version != self._version
        return Proposal(bound, plan if has_learned or state.is_untried(plan) else None, found.stop)

    def _sharpen(self, root: Solution, run: Run) -> bool:
        """This master is dear, so no leg may look cheaper than it is at the lowest or the highest price in use."""
        state, model = self.state, self._model
        assert model is not None
        gap_left = 0.0 if root.bound is None or state.best_profit is None else root.bound - state.best_profit
        negligible = max(MILP_SHARE * run.gap * abs(root.bound or 0.0), WORTH_SHARPENING * gap_left)
        if model.gap_of_transitions(root) <= negligible:
            return False
        priced = model.priced_legs(root)
        tolerance = state.tolerance(root.objective or 0.0, run)
        for unit, store in enumerate(state.transitions.stores):
            if prices := [each.price for each in priced if each.unit == unit]:
                store.sweep(min(prices), tolerance, run)
                store.sweep(max(prices), tolerance, run)
        state.sharpen(priced, root.objective, run)
        return state.transitions.version != self._version
