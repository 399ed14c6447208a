"""SCIP, which is an extra. It is called directly, since through Pyomo it swallows Ctrl-C and standard output."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyscipopt

from ipsc.core.outcome import Sense, Stop, grade
from ipsc.core.run import Run
from ipsc.solvers.linear.program import UNBOUNDED, Floats, LinearProgram, Solution
from ipsc.solvers.process.background import finishes

_PROVED = ("optimal", "gaplimit")


def solve_with_scip(program: LinearProgram, run: Run) -> Solution:
    """Solve a linear program, with or without integers, on SCIP."""
    return decide(lambda: as_scip(program, run), program.objective_at, program.sense, run)


def decide(
    build: Callable[[], tuple[Any, list[Any]]], objective_at: Callable[[Floats], float], sense: Sense, run: Run
) -> Solution:
    """Optimise what `build` gives, and again without presolve if that cannot tell infeasible from unbounded."""
    model, variables = build()
    found = optimise(model, variables, objective_at, sense, run)
    if found.message == UNBOUNDED and model.getStatus() == "inforunbd":
        model, variables = build()
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        return optimise(model, variables, objective_at, sense, run)
    return found


def as_scip(program: LinearProgram, run: Run) -> tuple[Any, list[Any]]:
    """The model and its variables. It is left incomplete once the run has stopped."""
    model = pyscipopt.Model()
    model.hideOutput()
    # SCIP's gap is tighter than ours, so that rounding the integers cannot reopen it.
    model.setParams({"limits/gap": run.gap / 2, "limits/absgap": run.gap / 2, "misc/catchctrlc": False})
    if program.sense == "max":
        model.setMaximize()
    model.addObjoffset(program.offset)
    variables = [
        model.addVar(vtype="I" if integer else "C", lb=_finite(lower), ub=_finite(upper), obj=cost)
        for integer, lower, upper, cost in zip(program.integer, program.lower, program.upper, program.cost, strict=True)
    ]
    for lower, columns, coefficients, upper in program.rows():
        if run.stop:
            break
        if math.isfinite(lower) or math.isfinite(upper):
            constraint = model.addCons(pyscipopt.ExprCons(pyscipopt.Expr(), _finite(lower), _finite(upper)))
            for column, coefficient in zip(columns, coefficients, strict=True):
                model.addConsCoeff(constraint, variables[column], coefficient)
    return model, variables


def optimise(
    model: Any, variables: list[Any], objective_at: Callable[[Floats], float], sense: Sense, run: Run
) -> Solution:
    """Run a SCIP model within the run's budget, and read its solution and bound."""
    if stop := run.stop:
        return Solution("no_solution", stop)
    model.setParam("limits/time", min(run.remaining, 1e20))
    try:
        if not finishes(model.optimizeNogil, run, lambda: _interrupt(model)):
            return Solution("no_solution", run.stop or "time_limit")
    except Exception as error:  # PySCIPOpt raises the base class
        return Solution("no_solution", "solver_error", message=f"SCIP failed: {error}")
    status = model.getStatus()
    if status == "infeasible":
        return Solution("infeasible")
    if status in ("unbounded", "inforunbd"):
        return Solution("no_solution", "solver_error", message=UNBOUNDED)
    best = model.getBestSol() if model.getNSols() else None
    values = None if best is None else np.array([model.getSolVal(best, variable) for variable in variables])
    objective = None if values is None else objective_at(values)
    bound = model.getDualbound() if abs(model.getDualbound()) < model.infinity() else None
    failure: Stop = "time_limit" if status == "timelimit" else "solver_error"
    stop = "converged" if status in _PROVED else run.stop or failure
    message = f"SCIP ended with: {status}." if stop == "solver_error" else ""
    return Solution(grade(objective, bound, sense, run.gap), stop, objective, bound, values, message=message)


def _interrupt(model: Any) -> None:
    # It is refused between presolve and the search, and is then asked for again.
    with suppress(Exception):
        model.interruptSolve()


def _finite(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None
