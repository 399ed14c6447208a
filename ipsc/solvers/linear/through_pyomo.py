"""Any solver that Pyomo knows, chosen by its name. It runs in a worker, where it can be stopped and may print."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.expr import LinearExpression
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ipsc.core.errors import MissingSolverError, suggestion
from ipsc.core.outcome import Stop, grade
from ipsc.core.run import Run
from ipsc.solvers.linear.program import UNBOUNDED, Floats, LinearProgram, Solution
from ipsc.solvers.process.workers import Workers

# After a stop, the solver has this long to hand over its best solution.
PATIENCE_SECONDS = 1.0
# Each family of solvers has its own name for the gap.
_GAP_OPTIONS = {"scip": "limits/gap", "gurobi": "MIPGap", "cplex": "mip_tolerances_mipgap", "cbc": "ratio"}
_GAP_OPTIONS |= {"glpk": "mipgap", "xpress": "miprelstop", "highs": "mip_rel_gap"}
# The endings that leave a usable solution, if any. Pyomo's newer interfaces report Ctrl-C as "resourceInterrupt".
_STOPS: dict[str, Stop] = {"optimal": "converged", "globallyOptimal": "converged", "feasible": "converged"}
_STOPS |= dict.fromkeys(("maxTimeLimit", "maxIterations", "maxEvaluations"), "time_limit")
_STOPS |= dict.fromkeys(("userInterrupt", "resourceInterrupt"), "interrupted")
# CBC's word for a stop before its first solution. It then hands over the relaxation's.
_NO_SOLUTION_YET = "intermediateNonInteger"
# A line of GLPK's progress, such as "+ 2297: mip = 1.27e+02 >= 1.00e+02". Pyomo does not pass on its bound.
_GLPK_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\.\d+e[+-]\d+)", re.MULTILINE)


def find_solver(name: str) -> Any:
    """Pyomo's solver of this name. Raises MissingSolverError if it is unknown or not installed."""
    if name not in pyo.SolverFactory:
        raise MissingSolverError(f"unknown solver '{name}'; {suggestion(name, ['highs', 'scip', *pyo.SolverFactory])}")
    with _quiet_pyomo():
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    raise MissingSolverError(f"solver '{name}' is not installed; install it, or use highs")


def solve_through_pyomo(program: LinearProgram, run: Run, name: str) -> Solution:
    """Solve a linear program, with or without integers, on Pyomo's solver of this name."""
    find_solver(name)
    # The folder is made here, since a worker that is killed cannot clear away the solver's files.
    with (
        TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        Workers[None, Solution](lambda _: _solve_in(folder, program, run, name)) as workers,
    ):
        found = dict(workers.map([None], run, patience=PATIENCE_SECONDS)).get(0)
    if found is None:
        return Solution("no_solution", run.stop or "solver_error", message="" if run.stop else f"{name} crashed.")
    if found.stop == "converged" or not run.stop:
        return found
    # A solver that is stopped may report that in any words, or as an error.
    return replace(found, stop=run.stop, message="")


def _solve_in(folder: str, program: LinearProgram, run: Run, name: str) -> Solution:
    TempfileManager.tempdir = folder
    try:
        with _quiet_pyomo():
            found = _solve(program, run, name)
            if found.message != UNBOUNDED:
                return found
            # Solvers say this also of programs that are infeasible. One without an objective cannot be unbounded.
            any_solution = _solve(program.aimed_at(), run, name)
            return found if any_solution.found else replace(any_solution, bound=None)
    except Exception as error:  # each solver's plug-in raises errors of its own
        return Solution("no_solution", "solver_error", message=f"{name} failed: {error}")
    finally:
        TempfileManager.tempdir = None


def _solve(program: LinearProgram, run: Run, name: str) -> Solution:
    solver, model = pyo.SolverFactory(name), _as_pyomo(program)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    results = solver.solve(model, load_solutions=False, **_limits(name, run))
    ending, bound = str(results.solver.termination_condition), results.problem.lower_bound
    if name == "glpk":
        ending, bound = _from_glpk_log(solver._log, ending, bound)
    if ending == "error" and results.solver.status == pyo.SolverStatus.aborted:
        ending = "userInterrupt"  # in Gurobi's older interfaces
    if ending == "infeasible":
        return Solution("infeasible")
    if ending in ("unbounded", "infeasibleOrUnbounded"):
        return Solution("no_solution", "solver_error", message=UNBOUNDED)
    if ending == _NO_SOLUTION_YET:
        return Solution("no_solution", "time_limit")
    if ending not in _STOPS:
        return Solution("no_solution", "solver_error", message=f"{name} ended with: {ending}.")
    values = _values(results, model, program)
    if ending != "optimal" and values is not None and not _is_solution(values, program):
        values = None
    objective = None if values is None else program.objective_at(values)
    if not any(program.integer):
        bound = objective if ending == "optimal" else None
    else:
        bound = _sign(program) * float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else None
    return Solution(grade(objective, bound, program.sense, run.gap), _STOPS[ending], objective, bound, values)


def _limits(name: str, run: Run) -> dict[str, Any]:
    """The arguments of Pyomo's `solve` for the run's gap and time limit."""
    options = {option: 0.9 * run.gap for family, option in _GAP_OPTIONS.items() if family in name}
    if (seconds := max(run.remaining, 1e-3)) == math.inf:
        return {"options": options}
    if "gurobi" in name:
        # Not all of Pyomo's interfaces to Gurobi pass on their own time limit.
        options["TimeLimit"] = seconds
    # GLPK takes whole seconds only.
    return {"options": options, "timelimit": max(1, int(seconds)) if name == "glpk" else seconds}


def _from_glpk_log(log: str, ending: str, bound: Any) -> tuple[str, Any]:
    """Pyomo calls GLPK's time limit "feasible", and its infeasible linear programs "other"."""
    if ending == "optimal":
        return ending, bound
    if "HAS NO PRIMAL FEASIBLE SOLUTION" in log:
        return "infeasible", None
    bounds = _GLPK_BOUND.findall(log)
    return "maxTimeLimit" if "TIME LIMIT EXCEEDED" in log else ending, float(bounds[-1]) if bounds else None


def _values(results: Any, model: Any, program: LinearProgram) -> Floats | None:
    if not len(results.solution):
        return None
    # Pyomo refuses to load what an aborted solve has left.
    results.solver.status = pyo.SolverStatus.ok
    model.solutions.load_from(results)
    # A variable that no row mentions comes back without a value.
    idle = np.clip(0.0, program.lower, program.upper)
    return np.array([idle[at] if x.value is None else x.value for at, x in model.x.items()], dtype=float)


def _is_solution(values: Floats, program: LinearProgram) -> bool:
    """A solver that is cut short may hand over the point at which it stood. Files keep only about eight digits."""
    is_whole = np.abs(values - np.round(values))[program.integer].max(initial=0.0) <= 1e-4
    return bool(is_whole and program.violation_at(values) <= 1e-5 * max(1.0, np.abs(values).max()))


def _sign(program: LinearProgram) -> float:
    """The solver always minimises, the objective times this. When maximising, CBC's bound comes with either sign."""
    return -1.0 if program.sense == "max" else 1.0


def _as_pyomo(program: LinearProgram) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(program.cost)),
        domain=lambda _, at: pyo.Integers if program.integer[at] else pyo.Reals,
        bounds=lambda _, at: (program.lower[at], program.upper[at]),
    )
    model.rows = pyo.ConstraintList()
    for low, columns, coefficients, high in program.rows():
        if math.isfinite(low) or math.isfinite(high):
            body = LinearExpression(
                linear_coefs=coefficients or [0.0], linear_vars=[model.x[at] for at in columns or [0]]
            )
            model.rows.add(body == low if low == high else (low, body, high))
    costs = [_sign(program) * cost for cost in program.cost]
    constant = _sign(program) * program.offset
    model.objective = pyo.Objective(
        expr=LinearExpression(constant=constant, linear_coefs=costs, linear_vars=list(model.x.values()))
    )
    return model


@contextmanager
def _quiet_pyomo() -> Iterator[None]:
    """Pyomo logs to standard output, which belongs to the result."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
