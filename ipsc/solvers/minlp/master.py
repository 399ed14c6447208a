"""The master of outer approximation: the linear rows, tangents to the pieces, and integer cuts."""

import copy
import math
from collections.abc import Iterator
from itertools import pairwise

import casadi as ca
import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution, Sum
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.minlp.lifting import Lifting

# A slack costs this many times its row's multiplier, as in Viswanathan and Grossmann's augmented penalty.
PENALTY = 1e3
INACTIVE = 1e-8
# The range of coefficients that a MILP solver handles reliably.
SMALLEST, STEEPEST = 2e-9, 1e9
# How far an unbounded variable may go where the master needs a limit on it, as a multiple of its size.
REACH = 1e3


class Master:
    """The MILP over the variables, and a stand-in variable for each nonlinear piece."""

    def __init__(self, form: Form, lifting: Lifting) -> None:
        self._form, self._lifting, self._count = form, lifting, len(form.guess)
        self._program = program = LinearProgram(offset=float(lifting.offsets[0]))
        self._options: dict[str, float] = {}
        limits, self._reach = form.limits, REACH * np.maximum(1.0, np.abs(form.guess))
        for low, high, integer in zip(limits.lower, limits.upper, form.integer.tolist(), strict=True):
            program.variable(low, high, integer=integer)
        for _ in lifting.owners:
            program.variable(-math.inf)
        costs, *rows = _by_row(lifting.matrix)
        for column, cost in costs:
            program.cost[column] = cost
        sides = limits.constraint_lower - lifting.offsets[1:], limits.constraint_upper - lifting.offsets[1:]
        for terms, low, high in zip(rows, *sides, strict=True):
            self._add_row(terms, low, high)
        slopes = ca.jacobian(lifting.pieces, form.variables)
        self._linearised = ca.Function("tangents", [form.variables], [lifting.pieces, slopes])

    def solve(self, run: Run) -> Solution:
        """Too few tangents can leave the master unbounded. In a box it still has a point to offer, but no bound."""
        found = solve_program(self._program, run, options=self._options)
        if found.found or found.stop != "solver_error" or not self._lifting.owners.size:
            return found
        boxed = copy.copy(self._program)
        far = np.append(np.round(self._reach), np.full(len(boxed.cost) - self._count, REACH**3))
        boxed.lower = np.where(np.isinf(boxed.lower), -far, boxed.lower).tolist()
        boxed.upper = np.where(np.isinf(boxed.upper), far, boxed.upper).tolist()
        inside = solve_program(boxed, run, options=self._options)
        if inside.values is None:
            return found
        if self._lifting.convex:
            # Tangents at the far point close the direction in which the master was open.
            self.add_tangents(inside.values[: self._count], np.zeros(len(self._lifting.offsets)))
        return Solution("feasible", inside.stop, values=inside.values, message=found.message)

    def _add_row(self, terms: Sum, lower: float = -math.inf, upper: float = math.inf) -> None:
        """A MILP solver drops tiny coefficients, which can cut off solutions. So we drop them, and widen the row."""
        kept = []
        for column, coefficient in terms:
            if abs(coefficient) >= SMALLEST or column >= self._count:
                kept.append((column, coefficient))
            else:
                bounds = np.array([self._program.lower[column], self._program.upper[column]])
                ends = np.where(np.isinf(bounds), np.sign(bounds) * self._reach[column], bounds)
                least, most = sorted(coefficient * ends)
                lower, upper = lower - most, upper - least
        self._program.row(kept, lower, upper)

    def reach_past(self, values: Floats) -> None:
        """Widens the box of the unbounded variables, so that it holds this point with room to spare."""
        self._reach = np.maximum(self._reach, REACH * np.abs(values))

    def tighten(self) -> None:
        """A choice that comes back may be slipping through the solver's tolerance on the tangents."""
        self._options = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}

    def add_tangents(self, values: Floats, multipliers: Floats, penalty: float = PENALTY) -> None:
        """For each piece p with the stand-in s, adds p(v) + slope(v) . (x - v) <= s at the point v.

        Unless the problem is convex, an equation holds only on the side that its multiplier shows, and each tangent
        of a constraint gets a slack, which costs `penalty` times the multiplier.
        """
        lifting, program = self._lifting, self._program
        heights, slopes = self._linearised(values)
        for piece, (height, terms) in enumerate(zip(heights.full().ravel(), _by_row(slopes), strict=True)):
            owner = lifting.owners[piece]
            hard, multiplier = lifting.convex or owner == 0, multipliers[owner]
            if not (math.isfinite(height) and all(abs(slope) < STEEPEST for _, slope in terms)):
                continue
            if not hard and abs(multiplier) < INACTIVE:
                continue
            side = lifting.sides[piece] or np.sign(multiplier)
            limit = sum(slope * values[column] for column, slope in terms) - height
            cut = [(column, side * slope) for column, slope in (*terms, (self._count + piece, -1.0))]
            if not hard:
                cut.append((program.variable(cost=penalty * abs(multiplier)), -1.0))
            self._add_row(cut, upper=side * limit)

    def exclude(self, integers: Floats) -> bool:
        """Adds an integer cut: the sum over the integers of their moves away from these values is at least 1.

        An integer between its bounds gets two binaries, for a move up and a move down. Returns False, and adds
        nothing, if that would take a bound that a convex problem lacks.
        """
        form, program = self._form, self._program
        lower, upper = form.limits.lower[form.integer], form.limits.upper[form.integer]
        if self._lifting.convex and not np.isfinite(upper - lower).all():
            return False
        reach = REACH * np.maximum(1.0, np.abs(integers))
        lower, upper = np.where(np.isinf(lower), -reach, lower), np.where(np.isinf(upper), reach, upper)
        moves, least = [], 1.0
        for column, low, at, high in zip(np.flatnonzero(form.integer).tolist(), lower, integers, upper, strict=True):
            if at in (low, high):
                away = 1.0 if at == low else -1.0
                moves.append((column, away))
                least += away * at
            else:
                above, below = (program.variable(upper=1.0, integer=True) for _ in range(2))
                program.row([(column, 1.0), (above, low - at - 1)], lower=low)
                program.row([(column, 1.0), (below, high - at + 1)], upper=high)
                moves += [(above, 1.0), (below, 1.0)]
        program.row(moves, least)
        return True


def _by_row(matrix: ca.DM) -> Iterator[list[tuple[int, float]]]:
    turned = matrix.T
    starts, columns, values = turned.colind(), turned.row(), turned.nonzeros()
    for first, last in pairwise(starts):
        yield [(column, value) for column, value in zip(columns[first:last], values[first:last], strict=True) if value]
