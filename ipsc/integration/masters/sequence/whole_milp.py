"""The sequence model as one MILP, for a library's solver."""

import math

from ipsc.core.run import Run
from ipsc.integration.masters.base import SearchState
from ipsc.integration.masters.sequence.root import ReducedModel
from ipsc.integration.plant.plan import Plan
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, Incumbent, Solution

# Each variable is tried once before its pseudocost is trusted. More takes most of the time, and saves few nodes.
LITTLE_STRONG_BRANCHING = {"mip_pscost_minreliable": 1}
# The MILP gets this share of the gap, since whole routes may earn a little less than its fractional ones.
MILP_SHARE = 0.5


class WholeMilp:
    """`solve` runs in the background, and the other methods serve the thread that watches it.

    It branches on what each slot makes, and on the transitions only in `whole_slots`. That is much faster, and the best
    routes are then mostly whole anyway.
    """

    def __init__(self, state: SearchState, reduced: ReducedModel, whole_slots: set[Index]) -> None:
        self._state = state
        self.model, self._ceiling = reduced
        self._program = self.model.with_whole_routes_in(whole_slots)
        self._first_plan = self._offered = state.best_plan
        self._incumbent = Incumbent()
        self._proposed: Floats | None = None

    @property
    def bound(self) -> float | None:
        """So far, for all plans. Those with an arc that was left out earn no more than the ceiling."""
        return None if self._incumbent.bound is None else max(self._incumbent.bound, self._ceiling)

    def solve(self, run: Run) -> Solution:
        """From the best plan, if there is one. Afterwards `bound` is the final one."""
        plan, terms = self._first_plan, run.within(gap=MILP_SHARE * run.gap)
        start = self.model.values_of(plan, run) if plan else None
        options = LITTLE_STRONG_BRANCHING | (LEAN_SEARCH if plan else {})
        found = solve_program(self._program, terms, start=start, options=options, watch=self._incumbent)
        self._incumbent.bound = -math.inf if found.status == "infeasible" else found.bound
        return found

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
        is_better = best_profit is None or self.model.program.objective_at(values) > best_profit
        if not is_better or self.model.fractional_slots(values):
            return None
        plan = self.model.plan(values)
        return plan if self._state.is_untried(plan) else None
