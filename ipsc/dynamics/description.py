"""The `[dynamics]` table: a semi-explicit DAE of index 1, as plain data."""

import math
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.expression_hints import name_cure
from ipsc.core.expressions import ExpressionError, expression_faults, parse
from ipsc.core.fields import Bound, Number, Positive, about

TIME = "t"
MOST_VARIABLES = 2000


def _number_as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


Formula = Annotated[str, BeforeValidator(_number_as_text, json_schema_input_type=str | float)]


class Variable(Data):
    min: Annotated[Bound, about("Lower bound")] = -math.inf
    max: Annotated[Bound, about("Upper bound")] = math.inf
    guess: Annotated[Number | None, about("A typical value, for solvers to start from")] = None
    unit: Annotated[str, about("Shown on plots and in messages")] = ""

    def faults(self) -> Iterator[Fault]:
        if self.min > self.max or self.min == math.inf or self.max == -math.inf:
            yield Fault("min", f"{self.min:g} leaves no room below max = {self.max:g}; correct one of them")

    @property
    def typical(self) -> float:
        """The guess, or else the middle of the bounds, or else a value inside them near 0."""
        if self.guess is not None:
            return min(max(self.guess, self.min), self.max)
        if math.isfinite(self.max - self.min):
            return (self.min + self.max) / 2
        if math.isfinite(self.min) and self.min >= 0:
            return 1.1 * self.min or 1.0
        return (1.1 * self.max or -1.0) if self.max <= 0 else 0.0


class State(Variable):
    rate: Annotated[Formula, about("Expression for its time derivative")]


class Input(Variable):
    max_rate: Annotated[Positive | None, about("How fast it may move, up or down", "per time")] = None


class Algebraic(Variable):
    residual: Annotated[Formula, about("Expression that is held at 0")]


class Dynamics(Data):
    parameters: Annotated[dict[str, Number], about("Named constants")] = {}
    terms: Annotated[dict[str, Formula], about("Named subexpressions, in any order")] = {}
    states: Annotated[dict[str, State], Field(min_length=1)]
    inputs: dict[str, Input] = {}
    algebraics: dict[str, Algebraic] = {}

    @property
    def variables(self) -> dict[str, Variable]:
        """States, then algebraics, then inputs: the order of every vector of them."""
        return {**self.states, **self.algebraics, **self.inputs}

    @property
    def quantities(self) -> list[str]:
        """All that a target or a quality band may name: the variables and the terms."""
        return [*self.variables, *self.terms]

    @property
    def names(self) -> list[str]:
        """All that an expression may use. `t` is the clock time unless the model gives it another meaning."""
        return [*self.parameters, *self.terms, *self.variables, TIME]

    @property
    def formulas(self) -> dict[str, str]:
        """Every expression, by its place."""
        return {
            **{f"terms.{name}": text for name, text in self.terms.items()},
            **{f"states.{name}.rate": state.rate for name, state in self.states.items() if hasattr(state, "rate")},
            **{f"algebraics.{name}.residual": part.residual for name, part in self.algebraics.items()},
        }

    def place_of(self, variable: str) -> str:
        group = "states" if variable in self.states else "inputs" if variable in self.inputs else "algebraics"
        return f"dynamics.{group}.{variable}"

    def terms_in_order(self) -> list[str]:
        """Each term after those that it uses."""
        uses = {name: [used for used in _names_in(text) if used in self.terms] for name, text in self.terms.items()}
        return list(TopologicalSorter(uses).static_order())

    def faults(self) -> Iterator[Fault]:
        if len(self.variables) > MOST_VARIABLES:
            yield Fault("", f"has {len(self.variables)} variables, above the limit of {MOST_VARIABLES}; reduce it")
            return
        yield from self._name_faults()
        known = dict.fromkeys(self.names)
        for place, text in self.formulas.items():
            yield from expression_faults(place, text, known)
        try:
            self.terms_in_order()
        except CycleError as cycle:
            loop = " -> ".join(reversed(cycle.args[1]))
            yield Fault("terms", f"{loop} is circular; make one of them an algebraic variable with a residual")

    def _name_faults(self) -> Iterator[Fault]:
        homes: dict[str, str] = {}
        for group in ("parameters", "terms", "states", "inputs", "algebraics"):
            for name in getattr(self, group):
                yield from name_faults(f"{group}.{name}", name)
                if homes.setdefault(name, group) != group:
                    yield Fault(f"{group}.{name}", f"is declared in {homes[name]} too; rename one of them")


def name_faults(place: str, name: str) -> Iterator[Fault]:
    if cure := name_cure(name):
        yield Fault(place, cure)


def _names_in(text: str) -> tuple[str, ...]:
    try:
        return parse(text).names
    except ExpressionError:
        return ()
