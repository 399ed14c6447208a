"""A model's description as CasADi expressions."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.core.errors import Fault, InputError
from ipsc.core.expressions import FUNCTIONS, Algebra, parse
from ipsc.dynamics.description import TIME, Dynamics
from ipsc.dynamics.interpolants import interpolated
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.in_place import InPlace

_RENAMED = {"abs": "fabs", "min": "fmin", "max": "fmax", "and": "logic_and", "or": "logic_or", "not": "logic_not"}
CASADI: Algebra = {"number": ca.SX} | {name: getattr(ca, _RENAMED.get(name, name)) for name in (*FUNCTIONS, *_RENAMED)}

# Bounds this many times wider than the values at hand say nothing about a variable's scale.
LOOSE_BOUNDS = 100.0
# An element's equations are read this share inside its edges, so that a step in time at an edge falls on its far side.
INSIDE = 1e-10


class Model:
    """Its functions all take (time, variables, parameters): the states, algebraics and inputs in one vector, and
    the values of the parameters named in `free`. All other parameters are constants."""

    def __init__(self, dynamics: Dynamics, free: Sequence[str] = ()) -> None:
        self.dynamics, self.free = dynamics, tuple(free)
        self.names = list(dynamics.variables)
        self.n_states, self.n_algebraics = len(dynamics.states), len(dynamics.algebraics)
        self.n_inputs = len(dynamics.inputs)
        self.states = slice(0, self.n_states)
        self.algebraics = slice(self.n_states, self.n_states + self.n_algebraics)
        self.inputs = slice(self.algebraics.stop, len(self.names))
        self.lower, self.upper, self.typical = (
            np.array([getattr(variable, key) for variable in dynamics.variables.values()], dtype=float)
            for key in ("min", "max", "typical")
        )

        self.time = ca.SX.sym(TIME)
        self.variables = column([ca.SX.sym(name) for name in self.names])
        self.parameters = column([ca.SX.sym(name) for name in self.free])
        self.symbols = {TIME: self.time} | {name: ca.SX(value) for name, value in dynamics.parameters.items()}
        self.symbols |= {name: self.variables[at] for at, name in enumerate(self.names)}
        self.symbols |= {name: self.parameters[at] for at, name in enumerate(self.free)}
        self.symbols |= {name: interpolated(series.piecewise(), self.time) for name, series in dynamics.series.items()}
        self.symbols = dynamics.with_terms(self.symbols, CASADI, lambda table, at: interpolated(table.piecewise(), at))
        self.rates = column([self.expression(state.rate) for state in dynamics.states.values()])
        self.residuals = column([self.expression(part.residual) for part in dynamics.algebraics.values()])
        self._require_index_one()

    def expression(self, text: str) -> Any:
        """A text in the model's names, as an SX expression."""
        return parse(text).evaluate(self.symbols, CASADI)

    def quantities(self, names: Iterable[str]) -> Any:
        """The variables and terms of these names, as a column."""
        return column([self.symbols[name] for name in names])

    def value(self, expression: Any, variables: Floats, parameters: ArrayLike = ()) -> Floats:
        """A column's values at one point, or at each row of points, where the clock time does not matter."""
        if not expression.numel():
            return np.zeros((*variables.shape[:-1], 0))
        return self.along(expression, np.zeros(variables.shape[:-1]), variables, parameters)

    def function(self, *outputs: Any) -> Any:
        """A CasADi function from the time, the variables and the parameters to these outputs."""
        return ca.Function("model", [self.time, self.variables, self.parameters], list(outputs))

    @cached_property
    def equations(self) -> Any:
        """The rates and then the residuals, as one vector."""
        return self.function(ca.vertcat(self.rates, self.residuals))

    def vector(self, values: Mapping[str, float], default: Floats | None = None) -> Floats:
        """All variables, with `default` or else their typical values where `values` is silent."""
        fallback = self.typical if default is None else default
        return np.array([values.get(name, fallback[at]) for at, name in enumerate(self.names)], dtype=float)

    def spans(self, samples: Floats) -> Floats:
        """The range over which each variable matters: its bounds, or where those are loose the size of `samples`."""
        return spans_of(self.upper - self.lower, samples)

    def along(self, expression: Any, times: ArrayLike, variables: Floats, parameters: ArrayLike = ()) -> Floats:
        """A column's values at many points. `variables`, and what comes back, have one axis more than `times`."""
        function = InPlace(self.function(ca.densify(expression)).map(np.size(times)))
        found = function(np.ravel(times), np.ravel(variables), np.tile(parameters, np.size(times)))[0]
        return found.reshape(*np.shape(times), -1)

    def undefined_at(
        self, variables: Floats, parameters: Sequence[float] = (), time: float = 0.0, more: Mapping[str, str] = {}
    ) -> list[Fault]:
        """A fault for each equation that is NaN or infinite here, and for each term that makes it so.

        `more` holds further expressions by their place. A term that none of them needs may be undefined.
        """
        formulas = {f"dynamics.{place}": text for place, text in self.dynamics.formulas.items()} | dict(more)
        expressions = column([self.expression(text) for text in formulas.values()])
        values = self.function(expressions)(time, variables, parameters).full().ravel()
        undefined = {place: value for place, value in zip(formulas, values, strict=True) if not np.isfinite(value)}
        needed = [place for place in undefined if not place.startswith("dynamics.terms.")]
        # The list grows while it is read, so that the terms inside terms are reached too.
        for place in needed:
            terms = [f"dynamics.terms.{name}" for name in parse(formulas[place]).names]
            needed += [term for term in terms if term in undefined and term not in needed]
        where = ", ".join(f"{name} = {value:g}" for name, value in list(zip(self.names, variables, strict=True))[:8])
        cure = "keep roots, logarithms and divisors inside their domain with min, max or guess"
        return [
            Fault(place, f"{formulas[place][:80]} is {'NaN' if np.isnan(value) else 'infinite'} at {where}; {cure}")
            for place, value in undefined.items()
            if place in needed
        ]

    def steps_with_inputs(self, expression: Any) -> bool:
        """Whether it may jump where an input does, directly or through the algebraics."""
        inputs = self.variables[self.n_states + self.n_algebraics :, 0]
        driven = self.n_algebraics and ca.depends_on(self.residuals, inputs)
        return bool(ca.depends_on(ca.SX(expression), self.variables[self.n_states :, 0] if driven else inputs))

    def _require_index_one(self) -> None:
        if not self.n_algebraics:
            return
        if ca.sprank(ca.jacobian_sparsity(self.residuals, self.variables[self.algebraics])) < self.n_algebraics:
            cure = "differentiate a residual that holds states only, until each algebraic variable has one of its own"
            raise InputError.at("dynamics.algebraics", f"the residuals do not fix them (index above 1); {cure}")


def spans_of(widths: Floats, samples: Floats) -> Floats:
    """The width of the bounds where those are tight, and else the largest of the samples, or 1."""
    size = np.max(np.abs(np.atleast_2d(samples)), axis=0)
    tight = np.isfinite(widths) & (widths > 0) & ((size == 0) | (widths <= LOOSE_BOUNDS * size))
    return np.where(tight, widths, np.where(size > 0, size, 1.0))


def sizes_of(widths: Floats, grades: Floats, fallback: Floats) -> Floats:
    """Each variable's largest magnitude over the grades, or its range if that is smaller or the magnitude is 0.

    `fallback` is for a variable that has neither.
    """
    magnitudes = np.max(np.abs(grades), axis=0)
    ranges = np.where(widths > 0, widths, np.inf)
    sizes = np.where(magnitudes > 0, np.minimum(magnitudes, ranges), ranges)
    return np.where(np.isfinite(sizes), sizes, fallback)


def inside(share: Any) -> Any:
    """A place in an element, from 0 to 1, moved just off its edges."""
    return INSIDE + (1 - 2 * INSIDE) * share


def column(parts: Sequence[Any]) -> Any:
    """A dense column of SX, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *parts)) if len(parts) else ca.SX(0, 1)
