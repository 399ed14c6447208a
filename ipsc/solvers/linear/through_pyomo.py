"""Any solver that Pyomo knows, chosen by its name."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from ipsc.core.errors import MissingSolverError, suggestion
from ipsc.core.outcome import Stop, grade
from ipsc.core.run import Run
from ipsc.solvers.linear.program import UNBOUNDED, LinearProgram, Solution
from ipsc.solvers.process.background import PATIENCE_SECONDS, finishes
from ipsc.solvers.process.workers import CAN_FORK, Workers

# Pyomo has one name for the time limit, but each solver has its own for the gap.
_GAP_OPTIONS = {"scip": "limits/gap", "gurobi": "MIPGap", "cplex": "mip_tolerances_mipgap", "cbc": "ratio"}
_GAP_OPTIONS |= {"glpk": "mipgap", "xpress": "miprelstop", "highs": "mip_rel_gap"}
# The endings that leave a usable solution, if any. Pyomo's newer interfaces report Ctrl-C as "resourceInterrupt".
_STOPS: dict[str, Stop] = {"optimal": "converged", "globallyOptimal": "converged", "feasible": "converged"}
_STOPS |= dict.fromkeys(("maxTimeLimit", "maxIterations", "maxEvaluations"), "time_limit")
_STOPS |= dict.fromkeys(("userInterrupt", "resourceInterrupt"), "interrupted")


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
    """In a worker where there is one, since a plug-in that is left behind in a thread keeps standard output."""
    solver, replies = find_solver(name), dict[int, Solution | None]()
    with Workers[None, Solution](lambda _: _solve(solver, name, program, run)) as workers:
        if CAN_FORK:
            replies.update(workers.map([None], run, patience=PATIENCE_SECONDS))
        else:
            finishes(lambda: replies.update(workers.map([None], run)), run)
    if (found := replies.get(0)) is None:
        return Solution("no_solution", run.stop or "solver_error", message="" if run.stop else f"{name} crashed.")
    if found.stop == "interrupted":
        # A solver may have kept the signal to itself.
        run.interrupt.set()
    return found


def _solve(solver: Any, name: str, program: LinearProgram, run: Run) -> Solution:
    model = _as_pyomo(program)
    gap = {option: 0.9 * run.gap for family, option in _GAP_OPTIONS.items() if family in name}
    # GLPK takes whole seconds only.
    seconds = max(run.remaining, 1e-3)
    limit = {} if seconds == math.inf else {"timelimit": max(1, int(seconds)) if name == "glpk" else seconds}
    try:
        with _quiet_pyomo():
            return _read(solver.solve(model, load_solutions=False, options=gap, **limit), model, program, run)
    except Exception as error:  # each solver's plug-in raises errors of its own
        return Solution("no_solution", "solver_error", message=f"{name} failed: {error}")


def _read(results: Any, model: Any, program: LinearProgram, run: Run) -> Solution:
    ending = str(results.solver.termination_condition)
    if ending == "infeasible":
        return Solution("infeasible")
    if ending == "unbounded":
        return Solution("no_solution", "solver_error", message=UNBOUNDED)
    if ending not in _STOPS:
        return Solution("no_solution", run.stop or "solver_error", message=f"The solver ended with: {ending}.")
    values = objective = None
    if len(results.solution):
        # Pyomo refuses to load what an aborted solve has left.
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
        # A variable that no row mentions comes back without a value.
        idle = np.clip(0.0, program.lower, program.upper)
        values = np.array([idle[at] if x.value is None else x.value for at, x in model.x.items()], dtype=float)
        objective = program.objective_at(values)
    bound = results.problem.upper_bound if program.sense == "max" else results.problem.lower_bound
    bound = float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else None
    if ending == "optimal" and not any(program.integer):
        bound = objective
    stop = _STOPS[ending] if ending == "optimal" else run.stop or _STOPS[ending]
    return Solution(grade(objective, bound, program.sense, run.gap), stop, objective, bound, values)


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
    total = LinearExpression(constant=program.offset, linear_coefs=program.cost, linear_vars=list(model.x.values()))
    model.objective = pyo.Objective(expr=total, sense=pyo.maximize if program.sense == "max" else pyo.minimize)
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
