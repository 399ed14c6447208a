"""A MINLP as linear rows over its variables and its nonlinear pieces, each of which tangents will stand in for."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.convexity import Convexity
from ipsc.solvers.minlp.form import Form

PROBES = 40
HEURISTIC = 'the search is a heuristic and proves nothing. For a global proof, use method="scip".'


@dataclass(frozen=True)
class Lifting:
    """The form's rows equal `matrix @ [variables, pieces] + offsets`."""

    matrix: Any
    offsets: Floats
    pieces: Any
    # The row that each piece belongs to.
    owners: np.ndarray
    # 1 where a piece is limited from above, -1 where from below, and 0 where from both sides.
    sides: np.ndarray
    convex: bool
    note: str = ""


def lifted(form: Form, run: Run) -> Lifting:
    """Splits each nonlinear row into convex pieces if that can be done, and else keeps each as one piece."""
    owners = np.flatnonzero(form.nonlinear)
    capped = np.append(True, np.isfinite(form.limits.constraint_upper))[owners]
    floored = np.append(False, np.isfinite(form.limits.constraint_lower))[owners]
    sides = capped.astype(int) - floored.astype(int)
    may_be_convex = not owners.size or (form.convex is not False and not (capped & floored).any())
    if may_be_convex and (split := _split(form, owners, sides, run)):
        return split
    pieces, rows = form.rows[owners.tolist()], ca.SX(form.rows)
    stand_ins = ca.SX.sym("piece", len(owners))
    rows[owners.tolist()] = stand_ins
    convex = bool(form.convex) and may_be_convex and _convex_where_probed(form, pieces * sides)
    if convex:
        note = "The bound rests on the caller's word that the problem is convex."
    elif form.convex:
        note = f"The problem was declared convex but is not, so {HEURISTIC}"
    else:
        note = f"The problem is not known to be convex, so {HEURISTIC}"
    return Lifting(*_linear(rows, form.variables, stand_ins), pieces, owners, sides, convex, note)


def _split(form: Form, nonlinear: np.ndarray, sides: np.ndarray, run: Run) -> Lifting | None:
    convexity = Convexity(form.variables, form.limits.lower, form.limits.upper)
    rows, stand_ins = ca.SX(form.rows), [ca.SX(0, 1)]
    pieces: list[Any] = []
    owners: list[int] = []
    for row, side in zip(nonlinear.tolist(), sides.tolist(), strict=True):
        try:
            parts = None if run.stop else convexity.split(side * rows[row])
        except RecursionError:
            return None
        if parts is None:
            return None
        stand_ins.append(ca.SX.sym("piece", len(parts[1])))
        rows[row] = side * (parts[0] + ca.sum1(stand_ins[-1]))
        pieces += parts[1]
        owners += [row] * len(parts[1])
    linear = _linear(rows, form.variables, ca.vertcat(*stand_ins))
    return Lifting(*linear, ca.vertcat(ca.SX(0, 1), *pieces), np.array(owners, int), np.ones(len(owners), int), True)


def _linear(rows: Any, *symbols: Any) -> tuple[Any, Floats]:
    columns = ca.vertcat(*symbols)
    matrix, offsets = ca.Function("linear", [columns], [ca.jacobian(rows, columns), rows])(0.0)
    return matrix, offsets.full().ravel()


def _convex_where_probed(form: Form, pieces: Any) -> bool:
    """A convex function lies below its chords. This can refute convexity, but never show it."""
    reach = 10 * np.maximum(1.0, np.abs(form.guess))
    low, high = form.limits.lower, form.limits.upper
    low, high = np.where(np.isinf(low), form.guess - reach, low), np.where(np.isinf(high), form.guess + reach, high)
    first, second = np.random.default_rng(0).uniform(low, high, (2, PROBES, len(low)))
    function = ca.Function("pieces", [form.variables], [pieces])
    left, middle, right = (function(points.T).full() for points in (first, (first + second) / 2, second))
    with np.errstate(all="ignore"):
        return not (middle > (left + right) / 2 + 1e-9 * (1 + np.abs(left) + np.abs(right))).any()
