"""The `[dynamics]` table: a semi-explicit DAE of index 1, as plain data."""

import math
from collections.abc import Callable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.expression_hints import name_cure
from ipsc.core.expressions import Algebra, ExpressionError, expression_faults, parse
from ipsc.core.fields import Bound, Flag, NonNegative, Number, Positive, about
from ipsc.core.intervals import INTERVALS, Interval
from ipsc.dynamics.tabulated import Lookup, Series

TIME = "t"
MOST_VARIABLES = 2000
MOST_LEVELS = 100


def _number_as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


Formula = Annotated[str, BeforeValidator(_number_as_text, json_schema_input_type=str | float)]


class Variable(Data):
    """The bounds, the guess and the unit that every variable has."""

    min: Annotated[Bound, about("Lower bound")] = -math.inf
    max: Annotated[Bound, about("Upper bound")] = math.inf
    guess: Annotated[Number | None, about("A typical value, for solvers to start from")] = None
    unit: Annotated[str, about("Shown on plots and in messages")] = ""

    def faults(self) -> Iterator[Fault]:
        """What is wrong across the keys."""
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
            return 1.1 * self.min if self.min else 1.0
        if self.max <= 0:
            return 1.1 * self.max if self.max else -1.0
        return 0.0


class State(Variable):
    """A variable whose time derivative is given, such as a level or a concentration."""

    rate: Annotated[Formula, about("Expression for its time derivative")]


class Input(Variable):
    """A variable that the solver moves, such as a flow. It is constant on each finite element."""

    max_rate: Annotated[Positive | None, about("How fast it may move, up or down", "per time")] = None
    integer: Annotated[Flag | None, about("Whole numbers only, such as off and on; for kind `control` only")] = None
    min_up: Annotated[NonNegative | None, about("Least time that an integer input stays up", "time")] = None
    min_down: Annotated[NonNegative | None, about("Least time that an integer input stays down", "time")] = None
    switch_cost: Annotated[NonNegative | None, about("Cost of each step of an integer input by 1, up or down")] = None

    @property
    def levels(self) -> range:
        """The values that an integer input may take."""
        return range(math.ceil(self.min), math.floor(self.max) + 1)

    def faults(self) -> Iterator[Fault]:
        """What is wrong across the keys."""
        yield from super().faults()
        if not self.integer:
            for key in ("min_up", "min_down", "switch_cost"):
                if getattr(self, key):
                    yield Fault(key, "is for integer inputs only; add integer = true, or remove it")
            return
        if not self.max - self.min <= MOST_LEVELS:
            yield Fault("integer", f"needs a min and a max at most {MOST_LEVELS} apart, such as min = 0 and max = 1")
        elif self.min <= self.max and not self.levels:
            yield Fault("integer", f"finds no whole number from {self.min:g} to {self.max:g}; widen min or max")
        if self.max_rate is not None:
            yield Fault("max_rate", "cannot limit an integer input; use min_up and min_down")


class Algebraic(Variable):
    """A variable that an equation settles at every moment, such as the duty of a heat exchanger."""

    residual: Annotated[Formula, about("Expression that is held at 0")]


class Dynamics(Data):
    """A dynamic model: a semi-explicit DAE of index 1, with its parameters and its data."""

    parameters: Annotated[dict[str, Number], about("Named constants")] = {}
    terms: Annotated[dict[str, Formula], about("Named subexpressions, in any order")] = {}
    states: Annotated[dict[str, State], Field(min_length=1)]
    inputs: dict[str, Input] = {}
    algebraics: dict[str, Algebraic] = {}
    series: Annotated[dict[str, Series], about("Named time series, for kind `control` only")] = {}
    lookups: Annotated[dict[str, Lookup], about("Named look-up tables")] = {}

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
        return [*self.parameters, *self.terms, *self.series, *self.lookups, *self.variables, TIME]

    @property
    def formulas(self) -> dict[str, str]:
        """Every expression, by its place."""
        return {
            **{f"terms.{name}": text for name, text in self.terms.items()},
            **{f"lookups.{name}.of": table.of for name, table in self.lookups.items() if hasattr(table, "of")},
            **{f"states.{name}.rate": state.rate for name, state in self.states.items() if hasattr(state, "rate")},
            **{f"algebraics.{name}.residual": part.residual for name, part in self.algebraics.items()},
        }

    def place_of(self, variable: str) -> str:
        """A variable's key in a case, for messages."""
        group = "states" if variable in self.states else "inputs" if variable in self.inputs else "algebraics"
        return f"dynamics.{group}.{variable}"

    def terms_in_order(self) -> list[str]:
        """Each term after those that it uses."""
        return [name for name in self.definitions_in_order() if name in self.terms]

    def with_terms(
        self, values: Mapping[str, Any], algebra: Algebra, look_up: Callable[[Lookup, Any], Any]
    ) -> dict[str, Any]:
        """`values` of all other names, and those of the terms and the look-up tables, in any kind of number."""
        known = dict(values)
        for name, text in self.definitions_in_order().items():
            value = parse(text).evaluate(known, algebra)
            known[name] = look_up(self.lookups[name], value) if name in self.lookups else value
        return known

    def ranges(self, given: Mapping[str, Interval] | None = None) -> dict[str, Interval]:
        """Limits that each name cannot pass while the variables keep their bounds, or the limits `given` instead."""
        ranges = {TIME: Interval()} | {name: Interval(value, value) for name, value in self.parameters.items()}
        ranges |= {name: Interval(variable.min, variable.max) for name, variable in self.variables.items()}
        ranges |= {name: series.limits for name, series in self.series.items()}
        return self.with_terms(ranges | dict(given or {}), INTERVALS, Lookup.limits)

    def definitions_in_order(self) -> dict[str, str]:
        """The text of each term and the argument of each look-up table, each after those that it uses."""
        texts = self.terms | {name: table.of for name, table in self.lookups.items()}
        uses = {name: [used for used in _names_in(text) if used in texts] for name, text in texts.items()}
        return {name: texts[name] for name in TopologicalSorter(uses).static_order()}

    def faults(self) -> Iterator[Fault]:
        """What is wrong across the tables."""
        if len(self.variables) > MOST_VARIABLES:
            yield Fault("", f"has {len(self.variables)} variables, above the limit of {MOST_VARIABLES}; reduce it")
            return
        yield from self._name_faults()
        known = dict.fromkeys(self.names)
        for place, text in self.formulas.items():
            yield from expression_faults(place, text, known)
        try:
            self.definitions_in_order()
        except CycleError as cycle:
            loop = " -> ".join(reversed(cycle.args[1]))
            yield Fault("terms", f"{loop} is circular; make one of them an algebraic variable with a residual")

    def _name_faults(self) -> Iterator[Fault]:
        homes: dict[str, str] = {}
        for group in ("parameters", "terms", "states", "inputs", "algebraics", "series", "lookups"):
            for name in getattr(self, group):
                yield from name_faults(f"{group}.{name}", name)
                if homes.setdefault(name, group) != group:
                    yield Fault(f"{group}.{name}", f"is declared in {homes[name]} too; rename one of them")


def control_only_faults(dynamics: Dynamics, place: str = "dynamics") -> Iterator[Fault]:
    """For the kinds whose grades are steady states: a fault for each key that only kind `control` can honour."""
    for name in dynamics.series:
        cure = "make it a parameter, or use kind control"
        yield Fault(f"{place}.series.{name}", f"changes with the clock time, but a grade is a steady state; {cure}")
    for name, part in dynamics.inputs.items():
        if part.integer:
            yield Fault(f"{place}.inputs.{name}.integer", "is for kind control only; remove it")


def name_faults(place: str, name: str) -> Iterator[Fault]:
    """A fault if `name` cannot be used in an expression."""
    if cure := name_cure(name):
        yield Fault(place, cure)


def _names_in(text: str) -> tuple[str, ...]:
    try:
        return parse(text).names
    except ExpressionError:
        return ()
