"""The user's own Ipopt build, through cyipopt, with CasADi's exact sparse derivatives."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import cyipopt
import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.attempt import Attempt, Limits
from ipsc.solvers.nonlinear.in_place import InPlace

_SOLVED, _ACCEPTABLE, _INFEASIBLE, _SQUARE_SOLVED = 0, 1, 2, 6


class Cyipopt:
    """The methods after `attempt` are the callbacks that cyipopt looks for, under its names."""

    def __init__(
        self, problem: Mapping[str, Any], options: Mapping[str, Any], derivatives: Mapping[str, Any] | None
    ) -> None:
        given = [problem["x"], problem.get("p", type(problem["x"]).sym("p", 0))]
        cost, rows = (ca.densify(ca.vec(type(given[0])(problem[key]))) for key in "fg")
        derivatives = derivatives or _differentiated(given, cost, rows)
        self._cost, self._rows = (InPlace(ca.Function("nlp", given, [output])) for output in (cost, rows))
        gradient, jacobian, hessian = (derivatives[f"nlp_{name}"] for name in ("grad_f", "jac_g", "hess_l"))
        self._gradient, self._jacobian, self._hessian = InPlace(gradient), InPlace(jacobian), InPlace(hessian)
        # Ipopt takes the lower triangle, which is the upper one with its rows and columns exchanged.
        patterns = jacobian.sparsity_out(1).get_triplet(), hessian.sparsity_out(0).get_triplet()[::-1]
        self._patterns = [np.array(pattern, dtype=int) for pattern in patterns]
        self._options, self._run, self._parameters = options, Run(), np.zeros(0)

    def attempt(self, guess: Floats, parameters: Floats, limits: Limits, run: Run) -> Attempt:
        self._run, self._parameters = run, parameters
        sides = limits.lower, limits.upper, limits.constraint_lower, limits.constraint_upper
        solver = cyipopt.Problem(len(guess), len(limits.constraint_lower), self, *sides)
        for name, value in self._options.items():
            solver.add_option(name, value)
        values, found = solver.solve(guess)
        return Attempt(
            converged=found["status"] in (_SOLVED, _ACCEPTABLE, _SQUARE_SOLVED),
            infeasible=found["status"] == _INFEASIBLE,
            message=found["status_msg"].decode(),
            objective=float(self._cost(values, parameters)[0][0]),
            values=values,
            constraints=self._rows(values, parameters)[0],
            multipliers=found["mult_g"],
        )

    def objective(self, x: Floats) -> float:
        return float(_defined(self._cost(x, self._parameters))[0])

    def gradient(self, x: Floats) -> Floats:
        return _defined(self._gradient(x, self._parameters))

    def constraints(self, x: Floats) -> Floats:
        return _defined(self._rows(x, self._parameters))

    def jacobian(self, x: Floats) -> Floats:
        return _defined(self._jacobian(x, self._parameters))

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        return _defined(self._hessian(x, self._parameters, weight, multipliers))

    def jacobianstructure(self) -> Any:
        return tuple(self._patterns[0])

    def hessianstructure(self) -> Any:
        return tuple(self._patterns[1])

    def intermediate(self, *_: Any) -> bool:
        return self._run.stop is None


def _differentiated(given: list[Any], cost: Any, rows: Any) -> dict[str, Any]:
    x = given[0]
    weight, multipliers = type(x).sym("weight"), type(x).sym("multipliers", rows.numel())
    hessian = ca.triu(ca.hessian(weight * cost + ca.dot(multipliers, rows), x)[0])
    return {
        "nlp_grad_f": ca.Function("gradient", given, [cost, ca.densify(ca.gradient(cost, x))]),
        "nlp_jac_g": ca.Function("jacobian", given, [rows, ca.jacobian(rows, x)]),
        "nlp_hess_l": ca.Function("hessian", [*given, weight, multipliers], [hessian]),
    }


def _defined(outputs: list[Floats]) -> Floats:
    """Ipopt steps back from a failed evaluation, whereas a NaN in a matrix can crash its linear solver."""
    if not np.isfinite(outputs[-1]).all():
        raise cyipopt.CyIpoptEvaluationError
    return outputs[-1]
