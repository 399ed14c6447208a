"""A large linear program, of which HiGHS holds only the rows and columns that have turned out to matter."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from ipsc.core.run import Run
from ipsc.solvers.linear.milp import SCALED_COST, cost_unit
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution, Sum
from ipsc.solvers.linear.warm import MOST_SIMPLEX_ROWS, WarmProgram

Positions = NDArray[np.intp]
# The group of a column that is always held.
NO_GROUP = -1
# A row that is broken by less counts as satisfied. A column that gains less than this share of the objective is left.
BROKEN, GAINS = 1e-6, 1e-10
# A row leaves HiGHS once it has been slack in so many solves in a row.
IDLE_SOLVES = 4


class Variants(NamedTuple):
    """Copies of some variables, each with a cost of its own and one more coefficient. A variable is their sum."""

    variables: Positions
    costs: Floats
    rows: Positions
    coefficients: Floats


class SiftedProgram:
    """The relaxation of a program that is to be maximised.

    `groups` has a number for each variable that is held only once it would gain. The variables of a group must add up
    to at most 1. `lazy_rows` are of the form `terms <= limit`, and are held only while they bind.
    """

    def __init__(self, program: LinearProgram, groups: Positions, lazy_rows: Iterable[int]) -> None:
        rows, variables = len(program.row_lower), len(program.cost)
        self._matrix = csr_array((program.coefficient, program.column, program.row_start), shape=(rows, variables))
        self._row_lower, self._row_upper = np.array(program.row_lower), np.array(program.row_upper)
        self._groups = groups
        self._own_limits = np.array(
            [program.lower, np.where(groups == NO_GROUP, program.upper, np.minimum(program.upper, 1.0))]
        )
        # The lower and the upper limit of each variable, with those that are fixed.
        self._limits = self._own_limits
        self._is_lazy = np.zeros(rows, dtype=bool)
        self._is_lazy[list(lazy_rows)] = True
        self._idle_solves = np.zeros(rows, dtype=int)
        self._first_cut = rows
        # At first each variable has one column, with nothing added.
        self._columns = Variants(
            np.arange(variables), np.array(program.cost), np.zeros(variables, dtype=np.intp), np.zeros(variables)
        )
        self._is_retired = np.zeros(variables, dtype=bool)
        # What HiGHS holds, in its order.
        self._held_rows = self._held_columns = np.zeros(0, dtype=np.intp)
        # Large costs are scaled down sooner than in a single solve, since with them warm solves stall or fail.
        self._held = WarmProgram(LinearProgram(sense="max", offset=program.offset), cost_unit(program, SCALED_COST))
        # A small program starts with all its rows, which saves the rounds that would find them.
        self._hold_rows(np.flatnonzero(~self._is_lazy | (rows <= MOST_SIMPLEX_ROWS)))
        self._hold_columns(np.flatnonzero(groups == NO_GROUP))
        # Of the last solve.
        self._activities = self._duals = np.zeros(rows)
        self._least_gain = 0.0

    def vary(self, variants: Variants) -> None:
        """Let these take the place of all earlier columns of their variables."""
        is_replaced = np.isin(self._columns.variables, variants.variables) & ~self._is_retired
        positions = np.flatnonzero(is_replaced[self._held_columns])
        self._held.set_all_bounds(positions, np.zeros((2, len(positions))))
        self._is_retired = np.append(self._is_retired | is_replaced, np.zeros(len(variants.variables), dtype=bool))
        self._columns = Variants._make(map(np.append, self._columns, variants))
        # A variable that was held stays so, with the variant that is best at the last duals.
        variables = self._columns.variables
        successors = np.flatnonzero(np.isin(variables, variables[self._held_columns[positions]]) & ~self._is_retired)
        self._hold_columns(_best_for_each(variables, self._gains(), successors))

    def hold(self, variables: Sequence[int] | Positions) -> None:
        """Give HiGHS the columns of these variables now."""
        self._hold_columns(np.flatnonzero(np.isin(self._columns.variables, variables) & self._is_waiting()))

    def expect_small_changes(self) -> None:
        """From now on, most solves will need few pivots."""
        self._held.use_cheap_pricing()

    def fix(self, fixed: Mapping[int, int]) -> None:
        """Hold these binaries at 0 or 1, and free all others. One of a group, at 1, only rules out the rest of it."""
        limits = self._own_limits.copy()
        for variable, value in fixed.items():
            if self._groups[variable] == NO_GROUP or not value:
                limits[:, variable] = value
            else:
                is_rival = self._groups == self._groups[variable]
                is_rival[variable] = False
                limits[1, is_rival] = 0.0
        variables = self._columns.variables[self._held_columns]
        has_changed = (limits != self._limits).any(axis=0)[variables] & ~self._is_retired[self._held_columns]
        self._held.set_all_bounds(np.flatnonzero(has_changed), limits[:, variables[has_changed]])
        self._limits = limits

    def estimate(self, fixed: Mapping[int, int]) -> float | None:
        """Roughly what the optimum would fall to with these binaries fixed. They stay so until the next `fix`."""
        self.fix(fixed)
        return self._held.estimate()

    def add_cuts(self, cuts: Sequence[Sum]) -> None:
        """Require `terms <= 0` for each, as a lazy row that is held at once."""
        if not cuts:
            return
        starts = np.cumsum([0, *map(len, cuts)])
        variables, coefficients = zip(*(term for terms in cuts for term in terms), strict=True)
        first, shape = len(self._is_lazy), (len(cuts), len(self._groups))
        self._matrix = vstack([self._matrix, csr_array((coefficients, variables, starts), shape=shape)], format="csr")
        self._row_lower = np.append(self._row_lower, np.full(len(cuts), -np.inf))
        self._row_upper = np.append(self._row_upper, np.zeros(len(cuts)))
        self._is_lazy = np.append(self._is_lazy, np.ones(len(cuts), dtype=bool))
        self._idle_solves = np.append(self._idle_solves, np.zeros(len(cuts), dtype=int))
        self._activities = np.append(self._activities, np.zeros(len(cuts)))
        self._duals = np.append(self._duals, np.zeros(len(cuts)))
        self._hold_rows(np.arange(first, first + len(cuts)))

    def solve(self, run: Run) -> Solution:
        """Solve what is held. The objective is that of this part, and the bound holds for the whole:

        bound = objective + the sum over the groups of the most that a column which is not held would gain
        """
        found = self._held.solve(run)
        if found.status == "infeasible" and self._is_waiting().any():
            self._hold_columns(np.flatnonzero(self._is_waiting()))
            found = self._held.solve(run)
        if found.values is None or found.duals is None or found.objective is None:
            return replace(found, values=None)
        values = np.zeros(len(self._groups))
        np.add.at(values, self._columns.variables[self._held_columns], found.values)
        self._activities = self._matrix @ values
        self._duals = np.zeros(len(self._is_lazy))
        self._duals[self._held_rows] = found.duals
        self._least_gain = GAINS * abs(found.objective)
        gains = self._gains()
        bound = found.objective + float(gains[self._best_of_each_group(gains, 0.0)].sum())
        return replace(found, bound=bound, values=values, duals=self._duals)

    def sift(self) -> bool:
        """After a solve, take in the broken rows and each group's best column. False if the solution is the optimum."""
        slack = self._row_upper - self._activities
        is_idle = self._is_lazy & (slack > BROKEN)
        self._idle_solves = np.where(is_idle, self._idle_solves + 1, 0)
        broken = np.setdiff1d(np.flatnonzero(self._is_lazy & (slack < -BROKEN)), self._held_rows)
        gaining = self._best_of_each_group(self._gains(), self._least_gain)
        leaves = self._idle_solves[self._held_rows] >= IDLE_SOLVES
        self._held.delete_rows(np.flatnonzero(leaves))
        self._held_rows = self._held_rows[~leaves]
        self._hold_rows(broken)
        self._hold_columns(gaining)
        return len(broken) + len(gaining) > 0

    def reduced_costs(self) -> Floats:
        """For each variable, the most that one unit of it would gain at the last duals."""
        gains = np.full(len(self._groups), -np.inf)
        np.maximum.at(gains, self._columns.variables, np.where(self._is_retired, -np.inf, self._gains()))
        return gains

    def binding_cuts(self) -> list[Sum]:
        """The cuts that the last solution satisfies with no slack."""
        rows = np.flatnonzero(self._row_upper - self._activities <= BROKEN)
        cuts = self._matrix[rows[rows >= self._first_cut]]
        terms = list(zip(cuts.indices.tolist(), cuts.data.tolist(), strict=True))
        return [terms[first:last] for first, last in zip(cuts.indptr, cuts.indptr[1:], strict=False)]

    def _is_waiting(self) -> NDArray[np.bool_]:
        is_waiting = ~self._is_retired & (self._limits[1, self._columns.variables] > 0)
        is_waiting[self._held_columns] = False
        return is_waiting

    def _gains(self) -> Floats:
        variables, costs, rows, coefficients = self._columns
        return costs - (self._duals @ self._matrix)[variables] - self._duals[rows] * coefficients

    def _best_of_each_group(self, gains: Floats, least: float) -> Positions:
        gaining = np.flatnonzero(self._is_waiting() & (gains > least))
        return _best_for_each(self._groups[self._columns.variables], gains, gaining)

    def _hold_rows(self, rows: Positions) -> None:
        # The coefficient that a variant adds is never in a lazy row.
        entries = self._matrix[rows][:, self._columns.variables[self._held_columns]]
        self._held.add_rows(entries, self._row_lower[rows], self._row_upper[rows])
        self._held_rows = np.append(self._held_rows, rows)

    def _hold_columns(self, columns: Positions) -> None:
        variables, costs, rows, coefficients = Variants._make(part[columns] for part in self._columns)
        added = csr_array((coefficients, (rows, np.arange(len(columns)))), shape=(len(self._is_lazy), len(columns)))
        entries = (self._matrix[:, variables] + added)[self._held_rows]
        self._held.add_columns(entries.tocsc(), costs, *self._limits[:, variables])
        self._held_columns = np.append(self._held_columns, columns)


def _best_for_each(keys: Positions, gains: Floats, columns: Positions) -> Positions:
    """Of these columns, the one with the highest gain for each key."""
    best_first = columns[np.argsort(-gains[columns], kind="stable")]
    _, firsts = np.unique(keys[best_first], return_index=True)
    return best_first[firsts]
