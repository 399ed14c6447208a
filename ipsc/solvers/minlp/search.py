"""Solves a MINLP by one of three methods, and says how much of the answer is proved."""

from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np

from ipsc.core.errors import InputError, IpscError, suggestion
from ipsc.core.outcome import Proof, Row, Status, Stop, proof_of, relative_gap
from ipsc.core.run import Progress, Run
from ipsc.solvers.linear.milp import require_solver
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.bonmin import solve_with_bonmin
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.minlp.lifting import lifted
from ipsc.solvers.minlp.parts import MinlpParts
from ipsc.solvers.minlp.scaling import SIMILAR, Units
from ipsc.solvers.minlp.sizes import variable_sizes
from ipsc.solvers.minlp.subproblems import subproblem_solver
from ipsc.solvers.minlp.trust import reason_to_distrust
from ipsc.solvers.nonlinear.nlp import require_backend
from ipsc.solvers.outer_approximation import Search, outer_approximation

METHODS = ("outer-approximation", "bonmin", "scip")
PATIENCE = 5
MOST_SCALINGS = 4
# The share of the time limit that the relaxations for the scaling may take.
SCALING_SHARE = 0.25


@dataclass(frozen=True)
class MinlpResult:
    """What `Minlp.solve` found.

    `status`, `stop` and `proof` mean what they do in a `Result`. `values` are in the order of declaration.
    """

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
    _cost_unit: float = field(default=1.0, repr=False)

    @property
    def gap(self) -> float | None:
        """The distance to the bound as a share of the objective, or of the objective's unit where it is near 0."""
        return relative_gap(_times(self.objective, 1 / self._cost_unit), _times(self.bound, 1 / self._cost_unit))

    def value(self, expression: Any) -> Any:
        """A variable or an expression at the solution: a float for a scalar, and otherwise an array."""
        if self.values is None:
            raise IpscError(f"there are no values, as the status is {self.status}")
        found = ca.Function("value", [self._symbols], [expression])(self.values).full()
        return found.item() if found.size == 1 else found.squeeze()


@dataclass(frozen=True)
class _Options:
    method: str
    backend: str
    patience: int


def solve_minlp(
    form: Form,
    run: Run,
    method: str = METHODS[0],
    *,
    backend: str = "ipopt",
    patience: int = PATIENCE,
    scale: bool = False,
) -> MinlpResult:
    """A heuristic search ends once `patience` subproblems in a row have brought nothing better.

    Without `scale` the problem is solved as it is, which suits one that its author has scaled.
    """
    if method not in METHODS:
        raise InputError.at("method", f"unknown method '{method}'; {suggestion(str(method), METHODS)}")
    if not isinstance(patience, int) or patience < 1:
        raise InputError.at("patience", f"must be a whole number of 1 or more (got {patience!r})")
    require_solver(run.solver)
    if method == "scip":
        require_solver("scip")
    require_backend(backend)
    options, cost_unit = _Options(method, backend, patience), 1.0
    search: Search[Floats]
    if stop := run.stop:
        search = Search(stop=stop)
    elif (form.limits.lower > form.limits.upper).any():
        search = Search("infeasible", notes=["An integer variable has no whole number between its bounds."])
    elif scale:
        search, cost_unit = _search_scaled(form, options, run)
    else:
        search = _search(form, options, run)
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
        _cost_unit=cost_unit,
    )


def _search_scaled(form: Form, options: _Options, run: Run) -> tuple[Search[Floats], float]:
    """The search in the author's units, and the unit of the cost that its gap was measured in."""
    sizes = variable_sizes(form)
    form, units, relaxed = _units_at_relaxation(form, sizes, options.backend, run.within(SCALING_SHARE * run.remaining))
    search = _search_in(units, form, relaxed, options, run)
    for _ in range(MOST_SCALINGS):
        if search.solution is None or search.objective is None or search.bound is None:
            break
        better = Units.around(form, sizes, search.solution)
        if abs(search.objective) >= units.cost or better.cost * SIMILAR >= units.cost:
            break
        # The objective is far smaller than it seemed, so the gap was an absolute one, and too wide.
        again = _search_in(better, replace(form, given_guess=search.solution), search.solution, options, run)
        if again.objective is None or form.sign * (again.objective - search.objective) > units.cost * run.gap:
            return replace(search, status="feasible", stop=again.stop, bound=None), better.cost
        search, units = again, better
    return search, units.cost


def _units_at_relaxation(form: Form, sizes: Floats, backend: str, run: Run) -> tuple[Form, Units, Floats]:
    """Scales at the start, solves the relaxation, and scales again there until the units stay.

    Gives the form with a start at which its functions are defined, the units, and the last point.
    """
    units = Units.of_variables(form, sizes)
    scaled = units.applied_to(form)
    start = scaled.guess
    if not scaled.defined_at(start):
        with subproblem_solver(scaled, backend, run) as solve:
            start = found.values if (found := solve([start], None)) else start
    form = replace(form, given_guess=start * units.variables)
    point = form.guess
    units = Units.around(form, sizes, point)
    for _ in range(MOST_SCALINGS):
        with subproblem_solver(units.applied_to(form), backend, run) as solve:
            relaxed = solve([point / units.variables], None)
        if relaxed is None or relaxed.ending == "failed":
            break
        point = relaxed.values * units.variables
        before, units = units, Units.around(form, sizes, point)
        if units.similar_to(before):
            break
    return form, units, point


def _search_in(units: Units, form: Form, near: Floats, options: _Options, run: Run) -> Search[Floats]:
    """Searches in the units that suit the point `near`, and gives what was found in the author's."""
    distrust = reason_to_distrust(form, units, options.method, [near])
    progress = _InAuthorsUnits(run.progress, units.cost, with_bounds=not distrust)
    search = _search(units.applied_to(form), options, replace(run, progress=progress))
    search.objective, search.bound = _times(search.objective, units.cost), _times(search.bound, units.cost)
    if search.solution is not None:
        search.solution = search.solution * units.variables
        distrust = reason_to_distrust(form, units, options.method, [near, search.solution])
    if distrust:
        search.status = "no_solution" if search.solution is None else "feasible"
        search.bound, progress.with_bounds = None, False
        search.notes.append(distrust)
    search.iterations = [progress.converted(row) for row in search.iterations]
    return search


def _search(form: Form, options: _Options, run: Run) -> Search[Floats]:
    note = ""
    if options.method == "scip":
        from ipsc.solvers.minlp.scip import solve_with_scip

        search = solve_with_scip(form, options.backend, run)
    else:
        lifting = lifted(form, run)
        if options.method == "bonmin":
            search = solve_with_bonmin(form, lifting.convex, run)
        else:
            with subproblem_solver(form, options.backend, run) as subproblem:
                parts = MinlpParts(form, lifting, subproblem, options.patience)
                search = parts.concluded(outer_approximation(parts, form.sense, run))
        note = lifting.note if lifting.convex or search.status != "infeasible" else ""
    if search.solution is not None and form.runs_away(search.solution, run.gap):
        search.status, search.bound = "feasible", None
        search.notes.append("The objective keeps improving as some variables grow; give them bounds.")
    if search.status == "no_solution" and not run.stop and not form.defined_at(form.guess):
        row = int(np.argmin(np.isfinite(form.rows_at(form.guess))))
        cure = "give guesses or bounds inside the domain of its logarithms, roots and quotients"
        search.notes.append(f"No point was found at which {form.name_of(row)} is defined; {cure}.")
    if note:
        search.notes.append(note)
    return search


class _InAuthorsUnits(Progress):
    """Passes the progress of a scaled search on."""

    def __init__(self, listener: Progress, cost_unit: float, *, with_bounds: bool) -> None:
        self._listener, self._cost_unit, self.with_bounds = listener, cost_unit, with_bounds

    def converted(self, row: Row) -> Row:
        row = row | {key: _times(row[key], self._cost_unit) for key in ("objective", "bound")}
        return row if self.with_bounds else row | {"bound": None, "gap": None}

    def iteration(self, row: Row) -> None:
        self._listener.iteration(self.converted(row))


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
