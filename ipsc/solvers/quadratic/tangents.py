"""A MILP that bounds a quadratic program from below, with each square replaced by some of its tangents."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ipsc.solvers.linear.milp import LEAN_SEARCH
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.quadratic.presolve import presolved
from ipsc.solvers.quadratic.program import ScaledProgram

# A tangent is not worth a row where those before it come this close to the square's cost.
NEAR_ENOUGH = 1e-9


class Tangents:
    """The master problem of outer approximation. It has a cost variable for each square, held up by tangents."""

    # A start is at hand, so HiGHS's time is better spent on the bound.
    OPTIONS = LEAN_SEARCH | {"mip_feasibility_tolerance": 1e-8}

    def __init__(self, quadratic: ScaledProgram, switches: Mapping[int, int], unit: float) -> None:
        """The MILP's cost is in multiples of `unit`."""
        quadratic = presolved(quadratic) or quadratic
        self._quadratic = quadratic = replace(
            quadratic, offset=quadratic.offset / unit, cost=quadratic.cost / unit, weight=quadratic.weight / unit
        )
        self._switches = switches
        self.program = quadratic.linear_part()
        fixed = quadratic.lower == quadratic.upper
        self.program.offset += float(quadratic.weight[fixed] @ (quadratic.lower - quadratic.target)[fixed] ** 2)
        self._squared = np.flatnonzero((quadratic.weight > 0) & ~fixed)
        self._costs = [self.program.variable(cost=1.0) for _ in self._squared]
        self._touched = [quadratic.target[self._squared]]

    def add_at(self, values: Floats) -> int:
        """Add the tangents at `values` that are new, and count them."""
        places = values[self._squared].copy()
        for at, variable in enumerate(self._squared.tolist()):
            if variable in self._switches and values[self._switches[variable]] > 1e-3:
                places[at] /= values[self._switches[variable]]
        missed = self._quadratic.weight[self._squared] * np.min((places - np.array(self._touched)) ** 2, axis=0)
        fresh = missed > NEAR_ENOUGH
        for at in np.flatnonzero(fresh).tolist():
            self._add(int(self._squared[at]), self._costs[at], float(places[at]))
        self._touched.append(np.where(fresh, places, np.inf))
        return int(fresh.sum())

    def start_at(self, values: Floats | None) -> Floats | None:
        """A solution of the quadratic program as a start for the MILP."""
        if values is None:
            return None
        squares = self._quadratic.weight * (values - self._quadratic.target) ** 2
        return np.concatenate([values, squares[self._squared]])

    def _add(self, variable: int, cost: int, place: float) -> None:
        """Add the tangent of `w * (x - target) ** 2` at `x = p`:

            cost >= 2 * w * (p - target) * x + w * target ** 2 - w * p ** 2 * z

        Here z is the binary that switches x, or 1 if it has none. With a binary this is a perspective cut, which is
        exact at `x = z = 0` too.
        """
        weight, target = float(self._quadratic.weight[variable]), float(self._quadratic.target[variable])
        terms = [(cost, 1.0), (variable, -2 * weight * (place - target))]
        if variable in self._switches:
            self.program.row([*terms, (self._switches[variable], weight * place**2)], weight * target**2)
        else:
            self.program.row(terms, weight * (target**2 - place**2))
