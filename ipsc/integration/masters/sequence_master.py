"""The master for periods that differ, and the last resort for all others."""

from ipsc.core.run import Run
from ipsc.integration.masters.base import MASTER_SHARE, MOST_ROOT_ROUNDS, Master
from ipsc.integration.masters.blocks import USED
from ipsc.integration.masters.sequence_model import SequenceModel
from ipsc.integration.search.first_plans import made_when_due
from ipsc.integration.transitions.frontier import Plan
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.outer_approximation import Proposal


class SequenceMaster(Master):
    def propose(self, run: Run) -> Proposal[Plan]:
        # On a large plant the MILP takes long to find anything, and a time limit should still get a plan.
        if not self.findings.tried and (
            first := made_when_due(self.economics, self.store, len(self.economics.products))
        ):
            return Proposal(None, first)
        for _ in range(MOST_ROOT_ROUNDS):
            model = SequenceModel(self.economics, self.store.legs())
            root = model.solve_root(run)
            if not self._sharpen_all(model, root, run) | self.findings.sharpen(model.passages(), root, run):
                break
        best = self.findings.best_plan
        start = model.start_from(best) if best else None
        found = solve_program(model.program, run.within(gap=MASTER_SHARE * run.gap), start=start, options=LEAN_SEARCH)
        bound = root.bound if found.bound is None and found.status != "infeasible" else found.bound
        if found.values is None:
            return Proposal(bound, None, found.stop)
        plan = model.plan(found.values)
        self.findings.sharpen(model.passages(), model.solve_with_integers_at(found.values, run), run)
        return Proposal(bound, plan if self.findings.is_news(plan) else None, found.stop)

    def _sharpen_all(self, model: SequenceModel, root: Solution, run: Run) -> bool:
        """This master is dear, so no leg may look cheaper than it is at the lowest or the highest price in use."""
        values, duals, tolerance = root.values, root.duals, self.findings.tolerance(root.objective or 0.0, run)
        if values is None or duals is None:
            return False
        prices = [passage.price(duals) for _, passage in model.passages() if values[passage.count] > USED]
        return self.store.sweep(min(prices), tolerance, run) | self.store.sweep(max(prices), tolerance, run)
