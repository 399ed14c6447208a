"""CP-SAT, for models of sequences, on which it is far faster than a MILP solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ortools.sat.python import cp_model

from ipsc.core.outcome import Stop
from ipsc.core.run import Run
from ipsc.solvers.process.background import finishes


@dataclass
class SatSolution:
    """`values` are those of the watched variables in the best solution, if there is one."""

    stop: Stop = "converged"
    infeasible: bool = False
    values: list[int] | None = None
    bound: float | None = None
    message: str = ""


class _Keeper(cp_model.CpSolverSolutionCallback):
    """Keeps each better solution, for when CP-SAT has to be left behind."""

    def __init__(self, watched: Sequence[Any], solution: SatSolution) -> None:
        super().__init__()
        self.watched, self.solution = watched, solution

    def on_solution_callback(self) -> None:
        self.solution.values = [self.value(variable) for variable in self.watched]


def solve_sat(model: Any, watched: Sequence[Any], run: Run, *, scale: float = 1.0, **parameters: Any) -> SatSolution:
    """Solve on one thread, so that a run repeats. The objective is `scale` times the one that the gap is about."""
    if stop := run.stop:
        return SatSolution(stop)
    solver, solution, endings = cp_model.CpSolver(), SatSolution(), []
    settings = {"num_workers": 1, "catch_sigint_signal": False, "relative_gap_limit": 0.9 * run.gap}
    settings |= {"absolute_gap_limit": 0.9 * run.gap * scale, "max_time_in_seconds": run.remaining}
    for name, value in (settings | parameters).items():
        setattr(solver.parameters, name, value)
    solver.best_bound_callback = lambda bound: setattr(solution, "bound", bound)
    keeper = _Keeper(watched, solution)
    if not finishes(lambda: endings.append(solver.solve(model, keeper)), run, solver.stop_search):
        return SatSolution(run.stop or "time_limit", values=solution.values, bound=solution.bound)
    if endings[0] == cp_model.INFEASIBLE:
        return SatSolution(infeasible=True)
    if endings[0] == cp_model.MODEL_INVALID:
        return SatSolution("solver_error", message=f"CP-SAT refused the model: {model.validate()[:200]}")
    if solution.values is not None and math.isfinite(solver.best_objective_bound):
        solution.bound = solver.best_objective_bound
    if endings[0] != cp_model.OPTIMAL:
        solution.stop = run.stop or "time_limit"
    return solution
