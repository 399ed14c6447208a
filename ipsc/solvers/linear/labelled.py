"""A linear program whose variables and rows have names, so that one formulation serves hot loops and Pyomo users."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ipsc.solvers.linear.program import Floats, LinearProgram, Terms

Index = tuple[Any, ...]
# For each family of variables, its values by index.
Values = dict[str, dict[Index, float]]


@dataclass
class LabelledProgram:
    """The way to write a linear model by name: each variable and row has a family and an index.

    `columns` and `rows` give their positions in `program`, which is what a solver takes.
    """

    program: LinearProgram = field(default_factory=LinearProgram)
    columns: dict[str, dict[Index, int]] = field(default_factory=lambda: defaultdict(dict))
    rows: dict[str, dict[Index, int]] = field(default_factory=lambda: defaultdict(dict))

    def variable(
        self,
        family: str,
        index: Index,
        cost: float = 0.0,
        *,
        lower: float = 0.0,
        upper: float = math.inf,
        integer: bool = False,
    ) -> int:
        """Add the variable `family[index]`, and return its column."""
        column = self.columns[family][index] = self.program.variable(lower, upper, cost, integer=integer)
        return column

    def row(self, family: str, index: Index, terms: Terms, lower: float = -math.inf, upper: float = math.inf) -> int:
        """Add the constraint `lower <= sum(terms) <= upper` as `family[index]`, and return its row."""
        row = self.rows[family][index] = self.program.row(terms, lower, upper)
        return row

    def equation(self, family: str, index: Index, terms: Terms, value: float = 0.0) -> int:
        """Add the constraint `sum(terms) = value` as `family[index]`, and return its row."""
        return self.row(family, index, terms, value, value)

    def values(self, solution: Floats, families: Iterable[str]) -> Values:
        """The values of these families of variables in a solution."""
        return {name: {at: float(solution[column]) for at, column in self.columns[name].items()} for name in families}

    def as_pyomo(self, objective: str) -> Any:
        """A model with a `Var` or a `Constraint` for each family, and an `Objective` of the given name."""
        import pyomo.environ as pyo
        from pyomo.core.expr import LinearExpression

        program, model = self.program, pyo.ConcreteModel()
        variables: list[Any] = [None] * len(program.cost)
        for family, columns in self.columns.items():
            model.add_component(family, members := pyo.Var(list(columns)))
            for index, column in columns.items():
                variable = variables[column] = members[index]
                variable.domain = pyo.Integers if program.integer[column] else pyo.Reals
                variable.bounds = program.lower[column], program.upper[column]
        all_rows = list(program.rows())
        for family, rows in self.rows.items():
            model.add_component(family, members := pyo.Constraint(list(rows)))
            for index, row in rows.items():
                low, used, coefficients, high = all_rows[row]
                body = LinearExpression(linear_coefs=coefficients, linear_vars=[variables[column] for column in used])
                members[index] = body == low if low == high else (low, body, high)
        total = LinearExpression(constant=program.offset, linear_coefs=program.cost, linear_vars=variables)
        sense = pyo.maximize if program.sense == "max" else pyo.minimize
        model.add_component(objective, pyo.Objective(expr=total, sense=sense))
        return model


def index_of(member: Any) -> Index:
    """The index of a Pyomo variable or constraint, as a tuple even if it has one part."""
    index = member.index()
    return index if isinstance(index, tuple) else (index,)


def pyomo_values(model: Any, families: Iterable[str]) -> Values:
    """The same as `LabelledProgram.values`, from a solved `as_pyomo` model."""
    return {
        name: {index_of(variable): variable.value or 0.0 for variable in getattr(model, name, {}).values()}
        for name in families
    }
