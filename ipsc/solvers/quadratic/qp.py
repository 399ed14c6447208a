"""Convex quadratic programs on PIQP, an interior-point solver. No point is passed on unchecked.

PIQP holds the interpreter's lock until it returns, so a large program goes to a worker, which a stop can end.
PIQP has no wheel for the newest versions of Python. Without it every solve here fails, and the caller goes on by MILPs.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy.sparse import csc_matrix

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.process.workers import Workers
from ipsc.solvers.quadratic.presolve import presolved
from ipsc.solvers.quadratic.program import SAME, Mask, ScaledProgram

SETTINGS = {
    "max_iter": 80,
    "eps_abs": 1e-9,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-8,
    "eps_duality_gap_rel": 1e-10,
}
# With equations alone there is next to nothing to regularise, and a step or two are exact.
POLISHING = SETTINGS | {"max_iter": 12, "rho_init": 1e-9, "delta_init": 1e-9}
POLISHING_ROUNDS = 4
# With fewer coefficients than this, a solve takes at most about a quarter of a second.
LARGE = 50_000


@dataclass(frozen=True)
class Point:
    """The optimum of `program`. A dual is positive where a lower limit binds, and negative where an upper one does."""

    program: ScaledProgram
    values: Floats
    objective: float
    bound_duals: Floats
    row_duals: Floats

    def with_integers_fixed(self) -> "Point":
        """The same point, as the optimum of the program with its binaries fixed."""
        return replace(self, program=self.program.with_integers_at(self.values))


def solve_relaxed(program: ScaledProgram, run: Run) -> Point | Literal["infeasible", "failed"]:
    """Ignores that variables are integer. Only presolve's word on infeasibility is trusted, not PIQP's."""
    smaller = presolved(program)
    if smaller is None:
        return "infeasible"
    point = _solve(smaller, run, SETTINGS)
    return point if point is not None and program.allows(point.values) else "failed"


def polished(point: Point, run: Run) -> Floats:
    """An interior point stops short of limits that only just bind. Solve again on the binding ones, as equations."""
    program, values = point.program, point.values
    activity = program.activity_at(values)
    at_lower, at_upper = _binding(values, program.lower, program.upper, point.bound_duals)
    row_at_lower, row_at_upper = _binding(activity, program.row_lower, program.row_upper, point.row_duals)
    # A slight pull keeps what the cost leaves open where it is, within its limits.
    weight = np.where(program.weight > 0, program.weight, 1e-8 * _cost_scale(program))
    pulled = replace(program, weight=weight, target=np.where(program.weight > 0, program.target, values))
    for _ in range(POLISHING_ROUNDS):
        lower, upper = _held(program.lower, program.upper, at_lower, at_upper)
        row_lower, row_upper = _held(program.row_lower, program.row_upper, row_at_lower, row_at_upper)
        held = replace(pulled, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        exact = _solve(held.keeping_rows(row_at_lower | row_at_upper), run, POLISHING)
        if exact is None:
            break
        if program.allows(exact.values, SAME / 10):
            slack = 1e-8 * max(_cost_scale(program), abs(point.objective))
            return exact.values if program.objective_at(exact.values) <= point.objective + slack else values
        activity = program.activity_at(exact.values)
        at_lower, at_upper = at_lower | (exact.values < program.lower), at_upper | (exact.values > program.upper)
        row_at_lower |= activity < program.row_lower
        row_at_upper |= activity > program.row_upper
    return values


def _binding(values: Floats, lower: Floats, upper: Floats, duals: Floats) -> tuple[Mask, Mask]:
    return (values - lower <= duals) | (lower == upper), upper - values <= -duals


def _held(lower: Floats, upper: Floats, at_lower: Mask, at_upper: Mask) -> tuple[Floats, Floats]:
    limit, held = np.where(at_lower, lower, upper), at_lower | at_upper
    return np.where(held, limit, -np.inf), np.where(held, limit, np.inf)


def _cost_scale(program: ScaledProgram) -> float:
    """What the cost is divided by, so that its largest coefficient suits PIQP's absolute tolerances."""
    free = program.lower < program.upper
    largest = max(np.max(program.weight[free], initial=0.0), np.max(np.abs(program.cost[free]), initial=0.0))
    return float(largest) / 1000 or 1.0


def _solve(program: ScaledProgram, run: Run, settings: Mapping[str, float]) -> Point | None:
    if run.stop or _piqp() is None:
        return None
    if len(program.coefficient) < LARGE:
        return _solve_here(program, settings)
    with Workers[None, Point | None](lambda _: _solve_here(program, settings)) as workers:
        return dict(workers.map([None], run)).get(0)


@cache
def _piqp() -> Any:
    """The package, or None with a warning."""
    try:
        import piqp
    except ImportError:
        cure = "pip install 'ipsc[piqp]', or use the solver scip"
        logging.getLogger("ipsc").warning("PIQP is not installed, so quadratic programs are solved slowly; %s.", cure)
        return None
    return piqp


def _solve_here(program: ScaledProgram, settings: Mapping[str, float]) -> Point | None:
    """PIQP sees the free variables only, as distances from their targets, so that no digits cancel in the cost."""
    piqp = _piqp()
    free = program.lower < program.upper
    values = np.where(free, program.target, program.lower)
    bound_duals, row_duals = np.zeros(len(free)), np.zeros(len(program.row_lower))
    if count := int(free.sum()):
        equal, scale, activity = (
            program.row_lower == program.row_upper,
            _cost_scale(program),
            program.activity_at(values),
        )
        diagonal = np.arange(count + 1, dtype=np.int32)
        solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solver.setup(
            csc_matrix((2 * program.weight[free] / scale, diagonal[:-1], diagonal), shape=(count, count)),
            program.cost[free] / scale,
            _matrix(program, equal, free),
            (program.row_lower - activity)[equal],
            _matrix(program, ~equal, free),
            (program.row_lower - activity)[~equal],
            (program.row_upper - activity)[~equal],
            (program.lower - values)[free],
            (program.upper - values)[free],
        )
        solver.solve()
        result = solver.result
        if result.info.status != piqp.PIQP_SOLVED:
            return None
        values[free] += result.x
        bound_duals[free] = scale * (result.z_bl - result.z_bu)
        row_duals[~equal] = scale * (result.z_l - result.z_u)
    return Point(program, values, program.objective_at(values), bound_duals, row_duals)


def _matrix(program: ScaledProgram, rows: Mask, columns: Mask) -> Any:
    entries = rows[program.row] & columns[program.column]
    row, column = (np.cumsum(rows) - 1)[program.row[entries]], (np.cumsum(columns) - 1)[program.column[entries]]
    order, shape = np.argsort(column, kind="stable"), (int(rows.sum()), int(columns.sum()))
    starts = np.searchsorted(column[order], np.arange(shape[1] + 1)).astype(np.int32)
    return csc_matrix((program.coefficient[entries][order], row[order].astype(np.int32), starts), shape=shape)
