"""Good solutions of a long MILP from short windows of it: relax and fix, and fix and optimise.

Each integer decision belongs to a period. In a window, only the decisions of a few neighbouring periods are searched.
Neither method gives a bound, and a window without a solution proves nothing about the whole program.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipsc.core.outcome import ROUNDING
from ipsc.core.run import Run
from ipsc.solvers.linear.milp import FEASIBILITY, solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution

Flags = NDArray[np.bool_]

# A window is a heuristic step, so it gets a limit on nodes and no work that only serves a proof.
WINDOW_OPTIONS: dict[str, Any] = {"mip_max_nodes": 100, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
SHORTEST_WINDOW_SECONDS = 0.25
# The windows grow by this factor after a sweep that gains less than this share of the objective.
GROWTH, LEAST_GAIN = 1.5, 1e-3
# In widths of a window.
CONTINUOUS_MARGIN = 6


class Windows:
    """The windows of one program.

    `periods` gives the period of each column that is a decision in time. A column without a period is free in every
    window. A continuous column with a period is fixed only far from the window, which keeps a long program quick.
    `options` are for HiGHS. `failures` counts the windows in which the solver failed.
    """

    def __init__(
        self, program: LinearProgram, periods: Mapping[int, int], options: Mapping[str, Any] | None = None
    ) -> None:
        self.program = program
        self.options = WINDOW_OPTIONS | dict(options or {})
        self.failures = 0
        self.first = min(periods.values(), default=0)
        self.end = max(periods.values(), default=-1) + 1
        # NaN for the columns without a period, so that they lie neither before nor after any window.
        self._period = np.full(len(program.cost), np.nan)
        self._period[list(periods)] = list(periods.values())
        self._matrix = _Matrix(program)

    def complete(self, decisions: Floats, run: Run) -> Solution:
        """The best solution that keeps these values, which are NaN for the columns that are left free."""
        return self._solve(decisions, run)

    def relax_and_fix(self, width: int, run: Run) -> Floats | None:
        """A first solution, or None if none was found.

        A window moves forward by half its width at a time. Decisions before it are fixed, and those after it are
        relaxed. If a window has no solution, it is widened backwards to free what was fixed last.
        """
        values, stride = np.full(len(self._period), np.nan), max(1, width // 2)
        start, stop = self.first, self.first + width
        while not run.stop:
            windows_left = 1 + max(0, math.ceil((self.end - stop) / stride))
            share = _share_of(run, windows_left)
            fixed = np.where(self._period < start - self._margins(width), values, np.nan)
            solution = self._solve(fixed, share, relaxed=self._period >= stop)
            if solution.status == "no_solution" and share.stop:
                # Without this window there is no solution at all, so it may take all the time that is left.
                solution = self._solve(fixed, run, relaxed=self._period >= stop)
            if solution.values is not None:
                if stop >= self.end:
                    return solution.values
                values = solution.values
                stop += stride
                start = stop - width
            elif solution.status == "infeasible" and start > self.first:
                start -= width
            else:
                break
        return None

    def fix_and_optimise(self, values: Floats, width: int, widest: int, run: Run) -> Iterator[Floats]:
        """Yield ever better solutions, starting from the solution `values`.

        Overlapping windows sweep over the periods, with all decisions outside the window fixed. When a sweep gains
        little, the windows grow. The search ends when they would be wider than `widest`.
        """
        while width <= widest and not run.stop:
            before = values
            for better in self.sweep(values, width, run):
                values = better
                yield better
            if not self.improves(values, before, LEAST_GAIN):
                width = math.ceil(GROWTH * width)

    def sweep(self, values: Floats, width: int, run: Run) -> Iterator[Floats]:
        """One pass of fix and optimise, from the first period to the last. Yields each better solution."""
        stride, margins = max(1, width // 2), self._margins(width)
        starts = range(self.first, max(self.first + 1, self.end - width + stride), stride)
        for done, start in enumerate(starts):
            if run.stop:
                return
            outside = (self._period < start - margins) | (self._period >= start + width + margins)
            share = _share_of(run, len(starts) - done)
            found = self._solve(np.where(outside, values, np.nan), share, start=values).values
            if found is not None and self.improves(found, values):
                values = found
                yield found

    def improves(self, new: Floats, old: Floats, share: float = ROUNDING) -> bool:
        """Whether the new solution is better than the old one by more than this share of its objective."""
        before = self.program.objective_at(old)
        gain = self.program.objective_at(new) - before
        if self.program.sense == "min":
            gain = -gain
        return gain > share * max(abs(before), min(1.0, np.abs(self._matrix.cost).max(initial=0.0)))

    def _margins(self, width: int) -> NDArray[np.int_]:
        """By column: for how many periods on each side of a window it is still free."""
        return np.where(self._matrix.integer, 0, CONTINUOUS_MARGIN * width)

    def _solve(self, fixed: Floats, run: Run, *, relaxed: Flags | None = None, start: Floats | None = None) -> Solution:
        free = np.isnan(fixed)
        part = self._matrix.with_fixed(fixed, relaxed)
        if part is None:
            return Solution("infeasible")
        solution = solve_program(part, run, start=None if start is None else start[free], options=self.options)
        if solution.stop == "solver_error":
            self.failures += 1
        if solution.values is None:
            return Solution(solution.status, solution.stop, message=solution.message)
        values = fixed.copy()
        values[free] = solution.values
        return Solution("feasible", solution.stop, self.program.objective_at(values), values=values)


def _share_of(run: Run, windows_left: int) -> Run:
    """A window may take about twice its even share of the time, since most windows end early."""
    return run.within(max(SHORTEST_WINDOW_SECONDS, 2 * run.remaining / (1 + windows_left)))


class _Matrix:
    """A program as arrays, from which the smaller program of a window is cut quickly."""

    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.row = np.repeat(np.arange(len(program.row_lower)), np.diff(program.row_start))
        self.column = np.array(program.column, dtype=int)
        self.coefficient = np.array(program.coefficient, dtype=float)
        self.row_limits = np.array([program.row_lower, program.row_upper], dtype=float)
        self.can_bind = np.isfinite(self.row_limits).any(axis=0)
        self.cost = np.array(program.cost, dtype=float)
        self.limits = np.array([program.lower, program.upper], dtype=float)
        self.integer = np.array(program.integer, dtype=bool)

    def with_fixed(self, fixed: Floats, relaxed: Flags | None) -> LinearProgram | None:
        """The program over the columns where `fixed` is NaN, or None if the fixed values already break a limit."""
        free, known, rows = np.isnan(fixed), np.nan_to_num(fixed), self.row_limits.shape[1]
        row_lower, row_upper = self.row_limits - np.bincount(self.row, self.coefficient * known[self.column], rows)
        kept = free[self.column] & self.can_bind[self.row]
        lengths = np.bincount(self.row[kept], minlength=rows)
        is_open = lengths > 0
        breaks_a_row = ~is_open & ((row_lower > FEASIBILITY) | (row_upper < -FEASIBILITY))
        breaks_a_limit = (fixed < self.limits[0] - FEASIBILITY) | (fixed > self.limits[1] + FEASIBILITY)
        if breaks_a_row.any() or breaks_a_limit.any():
            return None
        integer = self.integer if relaxed is None else self.integer & ~relaxed
        new_position = np.cumsum(free) - 1
        return LinearProgram(
            sense=self.program.sense,
            offset=self.program.offset + float(self.cost @ known),
            cost=self.cost[free].tolist(),
            lower=self.limits[0, free].tolist(),
            upper=self.limits[1, free].tolist(),
            integer=integer[free].tolist(),
            row_lower=row_lower[is_open].tolist(),
            row_upper=row_upper[is_open].tolist(),
            row_start=[0, *np.cumsum(lengths[is_open]).tolist()],
            column=new_position[self.column[kept]].tolist(),
            coefficient=self.coefficient[kept].tolist(),
        )
