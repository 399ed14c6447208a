"""The NLPs of outer approximation: the relaxation, the problem at fixed integers, and its least violation."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.domain import Domain
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.nonlinear.nlp import FEASIBILITY, Limits, Nlp, NlpSolution, holds
from ipsc.solvers.process.workers import Workers

STATIONARY = 1e-7


@dataclass(frozen=True)
class Subsolution:
    """A point to draw tangents at. An "infeasible" one is where the violation is least."""

    ending: Literal["solved", "infeasible", "failed"]
    values: Floats
    # Of the form's rows, the cost first.
    multipliers: Floats


# From starts and the values of the integers, or None to relax them. It gives None if the run was stopped.
Solver = Callable[[list[Floats], Floats | None], Subsolution | None]


@contextmanager
def subproblem_solver(form: Form, backend: str, run: Run) -> Iterator[Solver]:
    """Solves in a worker, since differentiating a large NLP cannot be interrupted, but a worker can be ended."""
    subproblems = Subproblems(form, backend, run)
    with Workers[Any, Subsolution](lambda job: subproblems.solve(*job)) as workers:
        yield lambda starts, integers: dict(workers.map([(starts, integers)], run)).get(0)


class Subproblems:
    """The NLPs of one MINLP. Each is built when it is first needed."""

    def __init__(self, form: Form, backend: str, run: Run) -> None:
        self._form, self._backend, self._run = form, backend, run
        # At a kink Ipopt goes round in circles.
        self._options: dict[str, float] = {"max_iter": 60} if form.nonsmooth.any() else {}
        if form.is_scaled:
            # Ipopt measures slopes against those at its start, so after a steep start it would stop too early.
            self._options |= {"dual_inf_tol": STATIONARY, "acceptable_dual_inf_tol": 100 * STATIONARY}
        self._elastic_rows = np.flatnonzero(form.nonlinear[1:])
        self._domain = Domain(form, backend, run)

    def solve(self, starts: list[Floats], integers: Floats | None) -> Subsolution:
        """Solve with the integers at these values, or relaxed if there are none."""
        form, limits = self._form, self._form.limits
        if integers is not None:
            lower, upper = limits.lower.copy(), limits.upper.copy()
            lower[form.integer] = upper[form.integer] = integers
            limits = replace(limits, lower=lower, upper=upper)
        starts = [np.clip(start, limits.lower, limits.upper) for start in starts]
        if (limits.lower == limits.upper).all():
            return self._at_fixed_point(starts[0], limits)
        inside = [self._domain.start_near(start, limits) for start in starts]
        if all(start.empty for start in inside):
            return Subsolution("infeasible", starts[0], np.zeros(form.rows.numel()))
        starts = [start.values for start in inside]
        if solved := self._optimum(starts[0], limits):
            return solved
        verdict = Subsolution("failed", starts[0], np.append(1.0, np.zeros(form.constraints.numel())))
        for start in starts:
            nearest = self._least_violation(start, limits)
            if nearest.values is None or nearest.multipliers is None:
                continue
            values = nearest.values[: len(start)]
            if nearest.objective > FEASIBILITY:
                verdict = Subsolution("infeasible", values, np.append(0.0, nearest.multipliers))
            else:
                return self._optimum(values, limits) or replace(verdict, ending="failed", values=values)
        return verdict

    def _at_fixed_point(self, values: Floats, limits: Limits) -> Subsolution:
        rows = self._form.rows_at(values)
        sides = (rows[1:] > limits.constraint_upper).astype(float) - (rows[1:] < limits.constraint_lower)
        kept = bool(np.isfinite(rows[0])) and holds(values, rows[1:], limits)
        return Subsolution("solved" if kept else "infeasible", values, np.append(float(kept), sides))

    def _optimum(self, start: Floats, limits: Limits) -> Subsolution | None:
        fixed_rows = self._fixed_rows(limits)
        rows = np.where(fixed_rows, self._form.rows_at(start)[1:], 0.0)
        if not holds(start, rows, _freed(limits, ~fixed_rows)):
            return None
        found = self._nlp.solve(start, _freed(limits, fixed_rows), self._run)
        if found.values is None or found.multipliers is None:
            return None
        return Subsolution("solved", found.values, np.append(1.0, found.multipliers))

    def _least_violation(self, start: Floats, limits: Limits) -> NlpSolution:
        slacks = np.zeros(2 * len(self._elastic_rows))
        limits = _freed(limits, self._fixed_rows(limits) & ~self._form.nonlinear[1:])
        limits = replace(
            limits, lower=np.append(limits.lower, slacks), upper=np.append(limits.upper, slacks + math.inf)
        )
        return self._elastic_nlp.solve(np.append(start, slacks), limits, self._run)

    def _fixed_rows(self, limits: Limits) -> np.ndarray:
        """The rows that hold fixed variables only. They would leave Ipopt a singular Jacobian."""
        rows, columns = self._pattern
        return np.bincount(rows, (limits.lower < limits.upper)[columns], len(limits.constraint_lower)) == 0

    @cached_property
    def _pattern(self) -> Any:
        pattern = ca.jacobian_sparsity(self._form.constraints, self._form.variables)
        return np.array(pattern.get_triplet(), dtype=int)

    @cached_property
    def _nlp(self) -> Nlp:
        form = self._form
        return Nlp(form.variables, form.cost, form.constraints, backend=self._backend, options=self._options)

    @cached_property
    def _elastic_nlp(self) -> Nlp:
        form, rows = self._form, ca.SX(self._form.constraints)
        over, under = (ca.SX.sym(name, len(self._elastic_rows)) for name in ("over", "under"))
        if self._elastic_rows.size:
            rows[self._elastic_rows.tolist()] += under - over
        violation = ca.densify(ca.sum1(over + under))
        return Nlp(
            ca.vertcat(form.variables, over, under), violation, rows, backend=self._backend, options=self._options
        )


def _freed(limits: Limits, rows: np.ndarray) -> Limits:
    lower, upper = np.where(rows, -math.inf, limits.constraint_lower), np.where(rows, math.inf, limits.constraint_upper)
    return replace(limits, constraint_lower=lower, constraint_upper=upper)
