"""A linear program that stays in HiGHS, so that each solve after a small change starts from the last basis."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ipsc.core.run import Run
from ipsc.solvers.linear.highs import load_program, read_solution
from ipsc.solvers.linear.milp import cost_unit, in_cost_unit, in_money
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution
from ipsc.solvers.process.background import finishes

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_Status = highspy.HighsModelStatus
# With more rows, the interior-point method from cold is faster than the simplex method from the last basis.
MOST_SIMPLEX_ROWS = 9000
# The simplex method needs about three pivots for each row. With many more it is stalling.
PIVOTS_PER_ROW = 10
FEW_PIVOTS = 60
DEVEX = 1


class WarmProgram:
    """The relaxation of a program. Changes made here do not reach the program that it was loaded from."""

    def __init__(self, program: LinearProgram, unit: float | None = None) -> None:
        """HiGHS sees the costs divided by `unit`, which by default suits those of `program`."""
        self._unit = unit or cost_unit(program)
        self._program = in_cost_unit(program.relaxed(), self._unit)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        load_program(self._highs, self._program)

    def add_rows(self, entries: "csr_array", lower: Floats, upper: Floats) -> None:
        """Require `lower <= entries @ variables <= upper`."""
        self._highs.addRows(len(lower), lower, upper, entries.nnz, entries.indptr[:-1], entries.indices, entries.data)

    def add_columns(self, entries: "csc_array", costs: Floats, lower: Floats, upper: Floats) -> None:
        """Add variables with these coefficients in the rows that there are."""
        matrix = entries.nnz, entries.indptr[:-1], entries.indices, entries.data
        self._highs.addCols(len(costs), costs / self._unit, lower, upper, *matrix)

    def delete_rows(self, rows: ArrayLike) -> None:
        """The rows after them move up."""
        positions = np.asarray(rows, dtype=np.int32)
        self._highs.deleteRows(len(positions), positions)

    def set_all_bounds(self, columns: ArrayLike, limits: Floats) -> None:
        """Change the bounds of several variables. `limits` has a row of lower ones and a row of upper ones."""
        positions = np.asarray(columns, dtype=np.int32)
        self._highs.changeColsBounds(len(positions), positions, *np.ascontiguousarray(limits))

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        """Change the bounds of a variable."""
        self._highs.changeColBounds(column, lower, upper)

    def set_cost(self, column: int, cost: float) -> None:
        """Change a variable's coefficient in the objective."""
        self._highs.changeColCost(column, cost / self._unit)

    def use_cheap_pricing(self) -> None:
        """Devex takes more pivots than steepest edge, whose weights are dear to work out after each change of rows."""
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)

    def solve(self, run: Run) -> Solution:
        """A solve that may take long, and that ends when the run is stopped. Each method stands in for the other."""
        rows = self._highs.getNumRow()
        self._highs.setOptionValue("simplex_iteration_limit", PIVOTS_PER_ROW * rows + FEW_PIVOTS)
        first, second = ("ipx", "simplex") if rows > MOST_SIMPLEX_ROWS else ("simplex", "ipx")
        found = self._solve_by(first, run)
        return self._solve_by(second, run) if found.status not in ("optimal", "infeasible") else found

    def estimate(self) -> float | None:
        """The objective after a few pivots from the last basis, which is then put back. None if there is no basis."""
        highs, basis = self._highs, self._highs.getBasis()
        if not basis.valid or highs.getNumRow() > MOST_SIMPLEX_ROWS:
            return None
        highs.setOptionValue("solver", "simplex")
        highs.setOptionValue("simplex_iteration_limit", FEW_PIVOTS)
        highs.run()
        is_infeasible = highs.getModelStatus() == _Status.kInfeasible
        objective = -math.inf if is_infeasible else self._unit * highs.getObjectiveValue()
        highs.setBasis(basis)
        return objective

    def optimum(self, cutoff: float) -> float | None:
        """A quick solve that cannot be stopped. It gives up, with None, once it falls below `cutoff`."""
        self._highs.setOptionValue("objective_bound", cutoff / self._unit if math.isfinite(cutoff) else math.inf)
        self._highs.run()
        return (
            self._unit * self._highs.getObjectiveValue() if self._highs.getModelStatus() == _Status.kOptimal else None
        )

    def duals(self, rows: Sequence[int]) -> Floats:
        """Of these rows, at the last optimum."""
        duals = self._highs.getSolution().row_dual
        return self._unit * np.array([duals[row] for row in rows])

    def _solve_by(self, method: str, run: Run) -> Solution:
        highs = self._highs
        if stop := run.stop:
            return Solution("no_solution", stop)
        highs.setOptionValue("solver", method)
        highs.setOptionValue("run_crossover", "off" if highs.getNumRow() > MOST_SIMPLEX_ROWS else "on")
        # HiGHS counts its time over all solves. Only the simplex method sees a change of that limit while it runs.
        highs.setOptionValue("time_limit", highs.getRunTime() + run.remaining)
        highs.cbIpmInterrupt.clear()
        highs.cbIpmInterrupt.subscribe(lambda event: event.interrupt(run.stop is not None))
        if not finishes(highs.run, run, lambda: highs.setOptionValue("time_limit", 0.0)):
            return Solution("no_solution", run.stop or "time_limit")
        if highs.getModelStatus() not in (_Status.kOptimal, _Status.kInfeasible):
            return Solution("no_solution", run.stop or "solver_error")
        return in_money(read_solution(highs, self._program, run), self._unit)
