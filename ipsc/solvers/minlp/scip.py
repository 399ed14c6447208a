"""SCIP's spatial branch and bound, which proves a global optimum whether or not the problem is convex."""

import math
import operator
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pyscipopt
from pyscipopt.scip import buildGenExprObj

from ipsc.core.errors import InputError
from ipsc.core.outcome import bounds_cross, grade
from ipsc.core.run import Run
from ipsc.solvers.graph import interpret, name_of
from ipsc.solvers.linear.program import Floats, LinearProgram
from ipsc.solvers.linear.scip import as_scip, decide
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.minlp.subproblems import subproblem_solver
from ipsc.solvers.outer_approximation import BOUND_WITHDRAWN, Search

# Tighter than our own check, so that most of SCIP's solutions pass it.
FEASIBILITY = 1e-7
REPAIR_SECONDS = 1.0


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float):
        # As a general expression, since PySCIPOpt would multiply a polynomial out.
        return buildGenExprObj(base) ** exponent
    return pyscipopt.exp(exponent * (math.log(base) if isinstance(base, float) else pyscipopt.log(base)))


def _product(left: Any, right: Any) -> Any:
    if isinstance(left, float) or isinstance(right, float):
        return left * right
    return buildGenExprObj(left) * right


_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: _product,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_TWICE: lambda x: 2.0 * x,
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQ: lambda x: _power(x, 2.0),
    ca.OP_INV: lambda x: _power(x, -1.0),
    ca.OP_SQRT: pyscipopt.sqrt,
    ca.OP_EXP: pyscipopt.exp,
    ca.OP_EXPM1: lambda x: pyscipopt.exp(x) - 1.0,
    ca.OP_LOG: pyscipopt.log,
    ca.OP_LOG1P: lambda x: pyscipopt.log(1.0 + x),
    ca.OP_SIN: pyscipopt.sin,
    ca.OP_COS: pyscipopt.cos,
    ca.OP_TAN: lambda x: pyscipopt.sin(x) / pyscipopt.cos(x),
    ca.OP_SINH: lambda x: (pyscipopt.exp(x) - pyscipopt.exp(-x)) / 2.0,
    ca.OP_COSH: lambda x: (pyscipopt.exp(x) + pyscipopt.exp(-x)) / 2.0,
    ca.OP_TANH: lambda x: 1.0 - 2.0 / (pyscipopt.exp(2.0 * x) + 1.0),
    ca.OP_FABS: abs,
    ca.OP_FMAX: lambda x, y: (x + y + abs(x - y)) / 2.0,
    ca.OP_FMIN: lambda x, y: (x + y - abs(x - y)) / 2.0,
}


def solve_with_scip(form: Form, backend: str, run: Run) -> Search[Floats]:
    """`backend` solves the NLP that repairs a solution of SCIP's if it fails our check."""
    found = decide(lambda: _model(form, run), lambda values: float(form.rows_at(values)[0]), "min", run)
    search: Search[Floats] = Search(stop=found.stop, notes=[found.message] if found.message else [])
    if found.status == "infeasible":
        search.status = "infeasible"
        return search
    if found.values is not None:
        values = _repaired(form, form.tidied(found.values), backend, run)
        if (cost := form.checked_cost(values)) is None:
            search.notes.append("SCIP's solution breaks a constraint, and could not be repaired.")
        else:
            search.objective, search.solution = form.sign * cost, values
    search.bound = None if found.bound is None else form.sign * found.bound
    if bounds_cross(search.objective, search.bound, form.sense):
        search.bound = None
        search.notes.append(BOUND_WITHDRAWN)
    search.status = grade(search.objective, search.bound, form.sense, run.gap)
    search.iterations.append(run.report(1, search.objective, search.bound))
    return search


def _repaired(form: Form, values: Floats, backend: str, run: Run) -> Floats:
    if form.checked_cost(values) is not None:
        return values
    with subproblem_solver(form, backend, run.grace(REPAIR_SECONDS)) as solve:
        found = solve([values], values[form.integer])
    return found.values if found else values


def _model(form: Form, run: Run) -> tuple[Any, list[Any]]:
    """Minimises z subject to cost <= z and the constraints, since SCIP takes only a linear objective."""
    limits, program = form.limits, LinearProgram()
    for low, high, integer in zip(limits.lower, limits.upper, form.integer.tolist(), strict=True):
        program.variable(low, high, integer=integer)
    program.variable(-math.inf, cost=1.0)
    model, (*variables, z) = as_scip(program, run)
    model.setParam("numerics/feastol", FEASIBILITY)
    cost, *constraints = interpret(form.function, variables, float, _operate)
    lower, upper = np.append(-math.inf, limits.constraint_lower), np.append(0.0, limits.constraint_upper)
    for row, low, high in zip([cost - z, *constraints], lower.tolist(), upper.tolist(), strict=True):
        if math.isfinite(low) or math.isfinite(high):
            sides = (side if math.isfinite(side) else None for side in (low, high))
            model.addCons(pyscipopt.ExprCons(pyscipopt.Expr() + row, *sides))
    return model, variables


def _operate(operation: int, operands: list[Any]) -> Any:
    if operation not in _OPERATIONS:
        cure = 'write steps with binary variables, or use method="outer-approximation"'
        raise InputError.at("method", f"SCIP has no operation '{name_of(operation)}'; {cure}")
    return _OPERATIONS[operation](*operands)
