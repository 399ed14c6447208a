"""Bonmin's branch and bound, from CasADi's wheel. It cannot be stopped, so it runs in a worker that can."""

import math
from typing import Any

import casadi as ca
import numpy as np

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.nonlinear.bundled import QUIET
from ipsc.solvers.nonlinear.nlp import TOLERANCE
from ipsc.solvers.outer_approximation import Search
from ipsc.solvers.process.serving import tell_parent
from ipsc.solvers.process.workers import Workers

# Bonmin's gap is a little tighter than the run's, so that rounding cannot reopen it.
GAP_SHARE = 0.9


def solve_with_bonmin(form: Form, convex: bool, run: Run) -> Search[Floats]:
    """Its bound, and its finding of infeasibility, are kept only if the problem is convex."""
    incumbents: list[Floats] = []
    workers: Workers[None, tuple[str, Floats]] = Workers(lambda _: _branch_and_bound(form, run), hear=incumbents.append)
    with workers:
        ending, values = dict(workers.map([None], run)).get(0) or ("its process ended", None)
    search: Search[Floats] = Search()
    cost = None if values is None else form.checked_cost(values)
    if convex and cost is not None and ending == "SUCCESS":
        search.bound = form.sign * (cost - GAP_SHARE * run.gap * max(1.0, abs(cost)))
    if cost is None:
        values = incumbents[-1] if incumbents else None
        cost = None if values is None else form.checked_cost(values)
    if cost is not None:
        search.objective, search.solution = form.sign * cost, values
    search.status = grade(search.objective, search.bound, form.sense, run.gap)
    if ending == "INFEASIBLE":
        search.status = "infeasible" if convex and cost is None else search.status
    elif ending != "SUCCESS":
        search.stop = run.stop or ("time_limit" if ending == "LIMIT_EXCEEDED" else "solver_error")
    if search.stop == "solver_error":
        search.notes.append(f"Bonmin failed: {ending}.")
    return search


def _branch_and_bound(form: Form, run: Run) -> tuple[str, Floats]:
    gap, limits = GAP_SHARE * run.gap, form.limits
    own = {"algorithm": "B-BB", "allowable_gap": gap, "allowable_fraction_gap": gap, "cutoff_decr": gap / 10}
    own |= {"tol": TOLERANCE, "bound_relax_factor": 1e-10, "integer_tolerance": 1e-8}
    own |= {"time_limit": min(run.remaining, 1e9), "print_level": 0, "sb": "yes", "bb_log_level": 0, "nlp_log_level": 0}
    incumbent = _Incumbent(form)
    options = QUIET | {"discrete": form.integer.tolist(), "bonmin": own, "cache": {"nlp_f": incumbent}}
    try:
        solver = ca.nlpsol("minlp", "bonmin", {"x": form.variables, "f": form.cost, "g": form.constraints}, options)
        found = solver(
            x0=form.guess, lbx=limits.lower, ubx=limits.upper, lbg=limits.constraint_lower, ubg=limits.constraint_upper
        )
    except RuntimeError as error:
        return str(error).splitlines()[-1], np.full(len(form.guess), math.nan)
    return solver.stats()["return_status"], form.tidied(found["x"].full().ravel())


class _Incumbent(ca.Callback):
    """Stands in for the cost function, and sends each better solution to the parent, in case the worker is ended."""

    def __init__(self, form: Form) -> None:
        super().__init__()
        self._form, self._cost = form, math.inf
        self._function = ca.Function("cost", [form.variables], [form.cost])
        self.construct("nlp_f", {})

    def get_n_in(self) -> int:
        return 2

    def get_name_in(self, index: int) -> str:
        return "xp"[index]

    def get_name_out(self, index: int) -> str:
        return "f"

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0) if index else ca.Sparsity.dense(len(self._form.guess))

    def eval(self, arguments: Any) -> list[Any]:
        cost = self._function(arguments[0])
        if float(cost) < self._cost:
            values = np.array(arguments[0].nonzeros())
            whole = values[self._form.integer]
            if (np.abs(whole - np.round(whole)) < 1e-6).all():
                self._offer(self._form.tidied(values))
        return [cost]

    def _offer(self, values: Floats) -> None:
        if (cost := self._form.checked_cost(values)) is not None and cost < self._cost:
            self._cost = cost
            tell_parent(values)
