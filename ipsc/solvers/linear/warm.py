"""A linear program that stays in HiGHS, so that each solve after a small change starts from the last basis."""

import math
from collections.abc import Sequence

import highspy
import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.highs import load_program, read_solution
from ipsc.solvers.linear.milp import cost_unit, in_cost_unit, in_money
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution, Sum
from ipsc.solvers.process.background import finishes

_OPTIMAL = highspy.HighsModelStatus.kOptimal


class WarmProgram:
    """The relaxation of a program. Changes made here do not reach the program that it was loaded from."""

    def __init__(self, program: LinearProgram) -> None:
        self._unit = cost_unit(program)
        self._program = in_cost_unit(program.relaxed(), self._unit)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        load_program(self._highs, self._program)

    def add_rows(self, rows: Sequence[Sum]) -> None:
        """Require `terms <= 0` for each. No row may name a variable twice."""
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        columns = np.array([column for terms in rows for column, _ in terms], dtype=np.int32)
        coefficients = np.array([coefficient for terms in rows for _, coefficient in terms], dtype=float)
        lower, upper = np.full(len(rows), -math.inf), np.zeros(len(rows))
        self._highs.addRows(len(rows), lower, upper, len(columns), starts[:-1], columns, coefficients)

    def delete_rows(self, rows: Sequence[int]) -> None:
        """The rows after them move up."""
        self._highs.deleteRows(len(rows), np.array(rows, dtype=np.int32))

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        """Change the bounds of a variable."""
        self._highs.changeColBounds(column, lower, upper)

    def solve(self, run: Run) -> Solution:
        """A solve that may take long, and that ends when the run is stopped."""
        highs = self._highs
        if stop := run.stop:
            return Solution("no_solution", stop)
        # HiGHS counts its time over all solves.
        highs.setOptionValue("time_limit", highs.getRunTime() + run.remaining)
        if not finishes(highs.run, run, lambda: highs.setOptionValue("time_limit", 0.0)):
            return Solution("no_solution", run.stop or "time_limit")
        return in_money(read_solution(highs, self._program, run), self._unit)

    def optimum(self, cutoff: float) -> float | None:
        """A quick solve that cannot be stopped. It gives up, with None, once it falls below `cutoff`."""
        self._highs.setOptionValue("objective_bound", cutoff / self._unit if math.isfinite(cutoff) else math.inf)
        self._highs.run()
        return self._unit * self._highs.getObjectiveValue() if self._highs.getModelStatus() == _OPTIMAL else None

    def duals(self, rows: Sequence[int]) -> Floats:
        """Of these rows, at the last optimum."""
        duals = self._highs.getSolution().row_dual
        return self._unit * np.array([duals[row] for row in rows])
