"""The collocation NLP to first order: to share out a change of the objective, and to round integer inputs."""

from dataclasses import dataclass

import numpy as np

from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.nlp import Limits


@dataclass(frozen=True)
class Linearisation:
    """The scaled cost and rows, and their slopes, at one `point` of the NLP."""

    point: Floats
    cost: float
    gradient: Floats
    rows: Floats
    # The Jacobian's entries: the row, the column and the value of each.
    entry_rows: np.ndarray
    entry_columns: np.ndarray
    entries: Floats
    limits: Limits

    def row_changes(self, step: Floats) -> Floats:
        """The Jacobian times a step."""
        return np.bincount(self.entry_rows, self.entries * step[self.entry_columns], len(self.rows)).astype(float)

    def bound_multipliers(self, multipliers: Floats) -> Floats:
        """At an optimum: gradient + Jacobian' * multipliers + bound multipliers = 0."""
        weighted = self.entries * multipliers[self.entry_rows]
        return -self.gradient - np.bincount(self.entry_columns, weighted, len(self.point))


def gain_shares(start: Linearisation, optimum: Linearisation, multipliers: Floats) -> tuple[Floats, Floats]:
    """Splits the fall of the cost from `start` to `optimum` over the unknowns and over the rows.

    With the step d = start - optimum, the fall is, to second order,

        d . (gradient at start - gradient at optimum) / 2  -  d . bound multipliers  -  multipliers . (Jacobian d).

    Each term belongs to one element. If `start` is the optimum of a coarser mesh, an element's terms are its part in
    the error of that mesh. This is the dual-weighted residual of Becker and Rannacher.
    """
    step = start.point - optimum.point
    by_unknown = step * ((start.gradient - optimum.gradient) / 2 - optimum.bound_multipliers(multipliers))
    return np.nan_to_num(by_unknown), np.nan_to_num(-multipliers * optimum.row_changes(step))
