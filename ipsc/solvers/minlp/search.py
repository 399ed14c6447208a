"""Solves a MINLP by either method, and says how much of the answer is proved."""

from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from ipsc.core.errors import InputError, IpscError, suggestion
from ipsc.core.outcome import Proof, Row, Status, Stop, proof_of, relative_gap
from ipsc.core.run import Run
from ipsc.solvers.linear.milp import require_solver
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.bonmin import solve_with_bonmin
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.minlp.lifting import Lifting, lifted
from ipsc.solvers.minlp.parts import MinlpParts
from ipsc.solvers.minlp.subproblems import Subproblems, Visit
from ipsc.solvers.nonlinear.nlp import require_backend
from ipsc.solvers.outer_approximation import Search, outer_approximation
from ipsc.solvers.process.workers import Workers

METHODS = ("outer-approximation", "bonmin")
PATIENCE = 5


@dataclass(frozen=True)
class MinlpResult:
    """`status`, `stop` and `proof` mean what they do in a `Result`. `values` are in the order of declaration."""

    status: Status
    stop: Stop
    proof: Proof
    objective: float | None
    bound: float | None
    seconds: float
    notes: list[str]
    values: Floats | None = field(repr=False)
    iterations: list[Row] = field(repr=False)
    _symbols: Any = field(repr=False)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)

    def value(self, expression: Any) -> Any:
        """A variable or an expression at the solution: a float for a scalar, and otherwise an array."""
        if self.values is None:
            raise IpscError(f"there are no values, as the status is {self.status}")
        found = ca.Function("value", [self._symbols], [expression])(self.values).full()
        return found.item() if found.size == 1 else found.squeeze()


def solve_minlp(
    form: Form, run: Run, method: str = METHODS[0], *, backend: str = "ipopt", patience: int = PATIENCE
) -> MinlpResult:
    """A heuristic search ends once `patience` subproblems in a row have brought nothing better."""
    if method not in METHODS:
        raise InputError.at("method", f"unknown method '{method}'; {suggestion(str(method), METHODS)}")
    if not isinstance(patience, int) or patience < 1:
        raise InputError.at("patience", f"must be a whole number of 1 or more (got {patience!r})")
    require_solver(run.solver)
    require_backend(backend)
    search: Search[Floats]
    if stop := run.stop:
        search = Search(stop=stop)
    elif (form.limits.lower > form.limits.upper).any():
        search = Search("infeasible", notes=["An integer variable has no whole number between its bounds."])
    else:
        lifting = lifted(form, run)
        if method == "bonmin":
            search = solve_with_bonmin(form, lifting.convex, run)
        else:
            search = _by_outer_approximation(form, lifting, run, backend, patience)
        if search.solution is not None and form.runs_away(search.solution, run.gap):
            search.status, search.bound = "feasible", None
            search.notes.append("The objective keeps improving as some variables grow; give them bounds.")
        if lifting.note and (lifting.convex or search.status != "infeasible"):
            search.notes.append(lifting.note)
    return MinlpResult(
        status=search.status,
        stop=search.stop,
        proof=proof_of(search.status, search.bound),
        objective=search.objective,
        bound=search.bound,
        seconds=run.elapsed,
        notes=search.notes,
        values=search.solution,
        iterations=search.iterations,
        _symbols=form.written,
    )


def _by_outer_approximation(form: Form, lifting: Lifting, run: Run, backend: str, patience: int) -> Search[Floats]:
    subproblems = Subproblems(form, backend, run)
    # Differentiating a large NLP cannot be interrupted, but the worker that does it can be ended.
    with Workers[Any, Visit](lambda job: subproblems.visit(*job)) as workers:

        def visit(starts: list[Floats], integers: Floats | None) -> Visit | None:
            return dict(workers.map([(starts, integers)], run)).get(0)

        parts = MinlpParts(form, lifting, visit, patience)
        search = outer_approximation(parts, form.sense, run)
    if parts.infeasible:
        search.status, search.bound = "infeasible", None
    if parts.message:
        search.notes.append(parts.message)
    return search
