"""A mixed-integer linear program as arrays, and what solving one gives."""

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipsc.core.outcome import Outcome, Sense, Status, Stop, proof_of

Floats = NDArray[np.float64]
Terms = Iterable[tuple[int, float]]
Sum = list[tuple[int, float]]

UNBOUNDED = "The objective is unbounded; add the missing limit."


@dataclass
class LinearProgram:
    """Pyomo models are compiled to this. Hot loops build it directly, which saves Pyomo's import and its walk."""

    sense: Sense = "min"
    offset: float = 0.0
    cost: list[float] = field(default_factory=list)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    # The matrix, compressed by rows.
    row_start: list[int] = field(default_factory=lambda: [0])
    column: list[int] = field(default_factory=list)
    coefficient: list[float] = field(default_factory=list)

    def variable(self, lower: float = 0.0, upper: float = math.inf, cost: float = 0.0, *, integer: bool = False) -> int:
        """Add a variable, and return its column."""
        self.lower.append(lower)
        self.upper.append(upper)
        self.cost.append(cost)
        self.integer.append(integer)
        return len(self.cost) - 1

    def row(self, terms: Terms, lower: float = -math.inf, upper: float = math.inf) -> int:
        """Require `lower <= sum(coefficient * variable) <= upper` over (variable, coefficient) pairs."""
        summed: dict[int, float] = {}
        for variable, coefficient in terms:
            summed[variable] = summed.get(variable, 0.0) + coefficient
        self.column.extend(summed)
        self.coefficient.extend(summed.values())
        self.row_start.append(len(self.column))
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.row_lower) - 1

    def equation(self, terms: Terms, value: float = 0.0) -> int:
        """Require `sum(coefficient * variable) = value`, and return the row."""
        return self.row(terms, value, value)

    def rows(self) -> Iterator[tuple[float, list[int], list[float], float]]:
        """Each row's lower limit, columns, coefficients and upper limit."""
        for lower, (first, last), upper in zip(self.row_lower, pairwise(self.row_start), self.row_upper, strict=True):
            yield lower, self.column[first:last], self.coefficient[first:last], upper

    def aimed_at(self, terms: Terms = (), sense: Sense = "min", offset: float = 0.0) -> "LinearProgram":
        """A view with another objective. With no terms, any solution will do."""
        view = copy.copy(self)
        view.sense, view.offset, view.cost = sense, offset, [0.0] * len(self.cost)
        for column, cost in terms:
            view.cost[column] += cost
        return view

    def without_rows(self, rows: Iterable[int]) -> "LinearProgram":
        """A view in which these rows limit nothing."""
        view = copy.copy(self)
        view.row_lower, view.row_upper = list(self.row_lower), list(self.row_upper)
        for row in rows:
            view.row_lower[row], view.row_upper[row] = -math.inf, math.inf
        return view

    def relaxed(self) -> "LinearProgram":
        """A view in which no variable is integer."""
        view = copy.copy(self)
        view.integer = [False] * len(self.cost)
        return view

    def with_integers_at(self, values: ArrayLike) -> "LinearProgram":
        """The linear program that is left when the integers are rounded and fixed."""
        view, rounded = self.relaxed(), np.round(np.asarray(values))
        view.lower = np.where(self.integer, rounded, self.lower).tolist()
        view.upper = np.where(self.integer, rounded, self.upper).tolist()
        return view

    def objective_at(self, values: Floats) -> float:
        """The objective for these values of the variables."""
        return float(np.dot(self.cost, values) + self.offset)

    def violation_at(self, values: Floats) -> float:
        """By how much the worst row is broken."""
        rows = np.repeat(np.arange(len(self.row_lower)), np.diff(self.row_start))
        activity = np.bincount(rows, np.multiply(self.coefficient, values[self.column]), len(self.row_lower))
        return float(np.max(np.maximum(self.row_lower - activity, activity - self.row_upper), initial=0.0))


@dataclass
class Incumbent:
    """The best solution and the bound of a solve that is under way, for another thread to read."""

    values: Floats | None = None
    bound: float | None = None
    # A better solution that the other thread has found. The solver takes it when it can.
    offered: Floats | None = None


@dataclass(frozen=True)
class Solution:
    """`values` is None unless there is a solution. `duals` are those of the rows of a solved continuous program."""

    status: Status
    stop: Stop = "converged"
    objective: float | None = None
    bound: float | None = None
    values: Floats | None = None
    duals: Floats | None = None
    message: str = ""

    @property
    def found(self) -> bool:
        """Whether there is a solution, optimal or not."""
        return self.values is not None

    def outcome(self) -> Outcome:
        """The verdict of a kind that this one model decides, ready for its metrics and tables."""
        return Outcome(
            status=self.status,
            stop=self.stop,
            proof=proof_of(self.status, self.bound),
            objective=self.objective,
            bound=self.bound,
            notes=[self.message] if self.message else [],
        )
