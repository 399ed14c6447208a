"""The sequence model as one MILP, for a library's solver."""

from ipsc.core.run import Run
from ipsc.integration.masters.base import SearchState
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.plant.plan import Plan
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, Incumbent, Solution

# Each variable is tried once before its pseudocost is trusted. More takes most of the time, and saves few nodes.
LITTLE_STRONG_BRANCHING = {"mip_pscost_minreliable": 1}
# The MILP gets this share of the gap, since the real transitions may earn a little less than their outer curves.
MILP_SHARE = 0.5


class WholeMilp:
    """`solve` runs in the background, and the other methods serve the thread that watches it."""

    def __init__(self, state: SearchState, model: SequenceModel, bound: float | None) -> None:
        self._state, self.model = state, model
        self._first_plan = self._offered = state.best_plan
        self._incumbent = Incumbent(bound=bound)
        self._proposed: Floats | None = None

    @property
    def bound(self) -> float | None:
        """The best so far."""
        return self._incumbent.bound

    def solve(self, run: Run) -> Solution:
        """From the best plan, if there is one."""
        plan, terms = self._first_plan, run.within(gap=MILP_SHARE * run.gap)
        start = self.model.values_of(plan, run) if plan else None
        options = LITTLE_STRONG_BRANCHING | (LEAN_SEARCH if plan else {})
        return solve_program(self.model.program, terms, start=start, options=options, watch=self._incumbent)

    def offer_best_plan(self, run: Run) -> None:
        """Hand the MILP a plan that the search has found, so that it can prune more."""
        best = self._state.best_plan
        if best is not None and best is not self._offered:
            self._offered, self._incumbent.offered = best, self.model.values_of(best, run)

    def new_plan(self) -> Plan | None:
        """The MILP's best solution so far, if it has not been given before and may beat the best plan."""
        values, best_profit = self._incumbent.values, self._state.best_profit
        if values is None or values is self._proposed:
            return None
        self._proposed = values
        if best_profit is not None and self.model.program.objective_at(values) <= best_profit:
            return None
        plan = self.model.plan(values)
        return plan if self._state.is_untried(plan) else None
