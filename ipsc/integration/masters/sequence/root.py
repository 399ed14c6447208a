"""The relaxation of the sequence model, tightened by cuts."""

import math
from dataclasses import replace

from ipsc.core.run import Run
from ipsc.integration.masters.sequence.cuts import VisitCuts, subtour_cuts
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.masters.sequence.supply import add_supply_shares
from ipsc.solvers.linear.program import Floats, Incumbent, Solution, Sum
from ipsc.solvers.linear.warm import WarmProgram

# Cutting ends once so many rounds together have brought less than this share of all that it has gained.
STALLED_ROUNDS, STALLED_SHARE = 3, 0.02


def solve_root(model: SequenceModel, run: Run, watch: Incumbent | None = None) -> Solution:
    """Add the supply shares to the model, and the cuts that bind at the end. `watch` gets each better bound."""
    if stop := run.stop:
        return Solution("no_solution", stop)
    visit_cuts = VisitCuts(model, add_supply_shares(model))
    relaxation = WarmProgram(model.program)
    own_rows = len(model.program.row_lower)
    cuts: list[Sum] = []
    solution = relaxation.solve(run)
    bounds: list[float] = []
    while solution.values is not None and solution.bound is not None:
        if watch is not None:
            watch.bound = solution.bound
        bounds.append(solution.bound)
        slack = [at for at, terms in enumerate(cuts) if _activity(terms, solution.values) < -1e-6]
        relaxation.delete_rows([own_rows + at for at in slack])
        for at in reversed(slack):
            del cuts[at]
        if _has_stalled(bounds, run):
            break
        violated = [terms for _, times in model.slots() for terms in subtour_cuts(times.routes, solution.values)]
        violated += visit_cuts.violated(solution.values)
        if not violated:
            break
        relaxation.add_rows(violated)
        cuts += violated
        tighter = relaxation.solve(run)
        if tighter.status == "no_solution":
            solution = replace(solution, stop=tighter.stop)
            break
        solution = tighter
    for at, terms in enumerate(cuts):
        model.row("path_cut", (at,), terms, -math.inf, 0.0)
    return solution


def _activity(terms: Sum, values: Floats) -> float:
    return sum(values[column] * coefficient for column, coefficient in terms)


def _has_stalled(bounds: list[float], run: Run) -> bool:
    if len(bounds) <= STALLED_ROUNDS:
        return False
    recent_gain = bounds[-1 - STALLED_ROUNDS] - bounds[-1]
    return recent_gain <= STALLED_SHARE * max(bounds[0] - bounds[-1], run.gap * abs(bounds[-1]))
