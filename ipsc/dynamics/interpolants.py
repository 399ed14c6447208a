"""Piecewise polynomials as CasADi expressions, whose cost does not grow with the number of pieces."""

from typing import Any

import casadi as ca
import numpy as np

from ipsc.dynamics.tabulated import Piecewise


def interpolated(table: Piecewise, argument: Any) -> Any:
    """The table's value at an SX argument."""
    knots, pieces = np.array(table.knots), np.array(table.pieces)
    if table.period is not None:
        argument = argument - table.period * ca.floor((argument - knots[0]) / table.period)
    # The whole part of a line through (knot k, k + 1) is the number of the piece that the argument is in.
    margin = max(1.0, np.abs(knots).max())
    grid = np.concatenate([[knots[0] - margin], knots, [knots[-1] + margin]])
    position = ca.interpolant("position", "linear", [grid], np.arange(len(grid), dtype=float))
    piece = ca.fmin(ca.fmax(ca.floor(position(argument)), 0), len(knots))
    rows = ca.interpolant("piece", "linear", [np.arange(len(pieces), dtype=float)], pieces.ravel())
    origin, *coefficients = ca.vertsplit(rows(piece))
    value = ca.SX(0)
    for power in np.flatnonzero(pieces[:, 1:].any(axis=0)).tolist():
        value += coefficients[power] * (argument - origin) ** power
    return value
