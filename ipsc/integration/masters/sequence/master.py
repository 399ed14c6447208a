"""The master for periods that differ, and the last resort for all others."""

from ipsc.core.run import Run
from ipsc.integration.masters.base import MASTER_SHARE, MOST_ROOT_ROUNDS, Master
from ipsc.integration.masters.features import Feature
from ipsc.integration.masters.relaxation import solve_with_integers_at
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.masters.sequence.root import solve_root
from ipsc.integration.plant.plan import Plan
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.outer_approximation import Proposal


class SequenceMaster(Master):
    """Solves the sequence model: first its relaxation with cuts, and then the MILP."""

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
            Feature.RUNS_ON,
            Feature.MANY_PRODUCTS,
        ]
    )

    def propose(self, run: Run) -> Proposal[Plan]:
        """The MILP's bound and plan."""
        state = self.state
        for _ in range(MOST_ROOT_ROUNDS):
            model = SequenceModel(state.plant, state.transitions.legs())
            root = solve_root(model, run)
            if not self._sharpen(model, root, run):
                break
        start = model.start_from(state.best_plan) if state.best_plan else None
        found = solve_program(model.program, run.within(gap=MASTER_SHARE * run.gap), start=start, options=LEAN_SEARCH)
        bound = root.bound if found.bound is None and found.status != "infeasible" else found.bound
        if found.values is None:
            return Proposal(bound, None, found.stop)
        plan = model.plan(found.values)
        if state.plant.has_equations:
            fixed = solve_with_integers_at(model.program, found.values, run)
            state.sharpen(model.priced_legs(fixed), fixed.objective, run)
        return Proposal(bound, plan if state.is_untried(plan) else None, found.stop)

    def _sharpen(self, model: SequenceModel, root: Solution, run: Run) -> bool:
        """This master is dear, so no leg may look cheaper than it is at the lowest or the highest price in use."""
        state, priced = self.state, model.priced_legs(root)
        tolerance, version = state.tolerance(root.objective or 0.0, run), state.transitions.version
        for unit, store in enumerate(state.transitions.stores):
            if prices := [each.price for each in priced if each.unit == unit]:
                store.sweep(min(prices), tolerance, run)
                store.sweep(max(prices), tolerance, run)
        state.sharpen(priced, root.objective, run)
        return state.transitions.version > version
