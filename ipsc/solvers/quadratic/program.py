"""A convex mixed-integer quadratic program: a linear program whose cost also has weighted squares."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ipsc.solvers.linear.program import Floats, LinearProgram, Terms

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Both are shares of a variable's size, or of a row's largest term.
FEASIBILITY = 1e-7
SAME = 1e-9


@dataclass
class QuadraticProgram(LinearProgram):
    """Always minimised, and its integers are binary."""

    # The weight and the target of each variable that costs weight * (variable - target) ** 2.
    squares: dict[int, tuple[float, float]] = field(default_factory=dict)
    # The binary without which a variable is 0. The rows must say so too; this only sharpens the tangents.
    switches: dict[int, int] = field(default_factory=dict)
    sizes: dict[int, float] = field(default_factory=dict)

    def quantity(self, size: float, lower: float = 0.0, upper: float = math.inf, cost: float = 0.0) -> int:
        """A variable whose values are of the order of `size`, so that the plant's units do not matter."""
        variable = self.variable(lower, upper, cost)
        self.sizes[variable] = size
        return variable

    def square(self, variable: int, weight: float, target: float = 0.0) -> None:
        """Add `weight * (variable - target) ** 2` to the objective."""
        if weight:
            self.squares[variable] = (weight, target)

    def square_of(self, terms: Terms, size: float, weight: float, target: float = 0.0) -> None:
        """Add `weight * (sum(terms) - target) ** 2` to the objective. `size` is the order of that sum."""
        if weight:
            total = self.quantity(size, -math.inf)
            self.equation([*terms, (total, -1.0)])
            self.square(total, weight, target)

    def objective_at(self, values: Floats) -> float:
        """The objective for these values, with its squares."""
        squares = sum(weight * (values[at] - target) ** 2 for at, (weight, target) in self.squares.items())
        return super().objective_at(values) + float(squares)


@dataclass(frozen=True)
class ScaledProgram:
    """A program as the solvers see it: variables in units of their size, and each row's largest coefficient 1."""

    offset: float
    cost: Floats
    weight: Floats
    target: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    size: Floats
    row_lower: Floats
    row_upper: Floats
    # The matrix, entry by entry in the order of its rows.
    row: Indices
    column: Indices
    coefficient: Floats

    @classmethod
    def of(cls, program: QuadraticProgram) -> "ScaledProgram":
        """Scale a program."""
        count, rows = len(program.cost), len(program.row_lower)
        size, weight, target = np.ones(count), np.zeros(count), np.zeros(count)
        size[list(program.sizes)] = list(program.sizes.values())
        if program.squares:
            weight[list(program.squares)], target[list(program.squares)] = zip(*program.squares.values(), strict=True)
        row, column = np.repeat(np.arange(rows), np.diff(program.row_start)), np.array(program.column, dtype=np.intp)
        coefficient = np.array(program.coefficient) * size[column]
        row, column, coefficient = (part[coefficient != 0] for part in (row, column, coefficient))
        largest = np.zeros(rows)
        np.maximum.at(largest, row, np.abs(coefficient))
        largest[largest == 0] = 1.0
        return cls(
            offset=program.offset,
            cost=program.cost * size,
            weight=weight * size**2,
            target=target / size,
            lower=program.lower / size,
            upper=program.upper / size,
            integer=np.array(program.integer, dtype=bool),
            size=size,
            row_lower=program.row_lower / largest,
            row_upper=program.row_upper / largest,
            row=row,
            column=column,
            coefficient=coefficient / largest[row],
        )

    def objective_at(self, values: Floats) -> float:
        """The objective for these scaled values."""
        return float(self.offset + self.cost @ values + self.weight @ (values - self.target) ** 2)

    def row_sums(self, entries: Floats) -> Floats:
        """For each row, the sum of `entries`, which has a number for each entry of the matrix."""
        return np.bincount(self.row, entries, len(self.row_lower)).astype(float)

    def activity_at(self, values: Floats) -> Floats:
        """The value of each row's left-hand side."""
        return self.row_sums(self.coefficient * values[self.column])

    def allows(self, values: Floats, tolerance: float = FEASIBILITY) -> bool:
        """Whether the values meet every bound and row. Integers are not tested."""
        activity = self.activity_at(values)
        slack = tolerance + 1e-13 * np.max(np.abs(values), initial=0.0)
        rows = (activity >= self.row_lower - slack) & (activity <= self.row_upper + slack)
        return bool(rows.all() and ((values >= self.lower - slack) & (values <= self.upper + slack)).all())

    def fixing(self, which: Mask | Indices | int, values: Floats | float) -> "ScaledProgram":
        """A copy in which some variables are fixed."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[which] = upper[which] = values
        return replace(self, lower=lower, upper=upper)

    def with_integers_at(self, values: Floats) -> "ScaledProgram":
        """A copy in which the binaries are fixed at the rounded `values`."""
        return self.fixing(self.integer, np.round(values[self.integer]))

    def keeping_rows(self, kept: Mask) -> "ScaledProgram":
        """A copy with only the marked rows."""
        entries = kept[self.row]
        return replace(
            self,
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            row=(np.cumsum(kept) - 1)[self.row[entries]],
            column=self.column[entries],
            coefficient=self.coefficient[entries],
        )

    def linear_part(self) -> LinearProgram:
        """The same program without its squares."""
        starts = np.searchsorted(self.row, np.arange(len(self.row_lower) + 1))
        columns = self.cost, self.lower, self.upper, self.integer
        rows = self.row_lower, self.row_upper, starts, self.column, self.coefficient
        return LinearProgram("min", self.offset, *(part.tolist() for part in (*columns, *rows)))
