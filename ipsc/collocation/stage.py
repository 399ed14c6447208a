"""The equations of one finite element, scaled.

The NLP is laid out in stages, as Fatrop needs. Each element is handed a vector of what is `carried`: the states, the
duration, the free parameters, the last value of each input that has a rate limit, and the integrals so far. Its `own`
unknowns are the inputs, the states and algebraics at its collocation points, and the algebraics at those edges that
need them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.dynamics.symbolic import Model, column, inside
from ipsc.solvers.linear.program import Floats


class Condition(NamedTuple):
    """`lower <= expression <= upper`, scaled by its author to be of order 1."""

    expression: Any
    lower: float = -math.inf
    upper: float = 0.0


@dataclass(frozen=True)
class Task:
    """Minimise the integral of `integrand` plus `final_value`, in a model's symbols and those of `data`."""

    integrand: Any = 0.0
    final_value: Any = 0.0
    path: Sequence[Condition] = ()
    end: Sequence[Condition] = ()
    # Symbols that get their values at each solve, and may differ from element to element.
    data: Any = field(default_factory=lambda: ca.SX(0, 1))
    # On the states and the free parameters at the start.
    begin: Sequence[Condition] = ()
    # The plant's time for each unit of the mesh's. It may step at an edge, so that parts have durations of their own.
    pace: Any = 1.0
    # Pairs of a symbol and an integrand. In `end` and `final_value`, the symbol stands for the whole integral.
    integrals: Sequence[tuple[Any, Any]] = ()


class Stage:
    """`parts` holds the cost and the rows of the opening, of each element, and of the closing.

    They are in `unknowns`, which go on to what the next stage is handed, and in `given`: the element's edge, its
    share and the share before it, then the start time, the scales of time and cost, the inputs after, and the data.
    """

    def __init__(self, model: Model, mesh: Mesh, task: Task, centres: Floats, spans: Floats) -> None:
        self._model, self._mesh, self._task, self._centres, self._spans = model, mesh, task, centres, spans
        max_rates = np.array([part.max_rate or math.inf for part in model.dynamics.inputs.values()])
        self.limited = np.flatnonzero(np.isfinite(max_rates)).tolist()
        self.max_rates = (max_rates / spans[model.inputs])[self.limited]
        carried_sizes = [model.n_states, 1, len(model.free), len(self.limited), len(task.integrals)]
        self.carried_cuts = np.cumsum([0, *carried_sizes]).tolist()
        self.edge_places = edges_with_algebraics(model, mesh, [condition.expression for condition in task.path])
        own = [model.n_inputs, mesh.nodes * model.inputs.start, len(self.edge_places) * model.n_algebraics]
        self.n_carried, self.n_own = self.carried_cuts[-1], sum(own)
        self.size = self.n_carried + self.n_own

        unknowns, place = ca.SX.sym("stage", self.size), ca.SX.sym("place", 3)
        self._start, time_scale, cost_scale = (ca.SX.sym(name) for name in ("start", "time_scale", "cost_scale"))
        following, after = ca.SX.sym("following", self.n_carried), ca.SX.sym("after", len(self.limited))
        self.unknowns = ca.vertcat(unknowns, following)
        self.given = ca.vertcat(place, self._start, time_scale, cost_scale, after, task.data)
        carried, self._inputs, inner, at_edges = ca.vertsplit(unknowns, np.cumsum([0, self.n_carried, *own]).tolist())
        self._states, duration, self._parameters, previous, integrals = ca.vertsplit(carried, self.carried_cuts)
        self._edge, self._share, share_before = ca.vertsplit(place)
        self._total = duration * time_scale
        inner = ca.reshape(inner, model.inputs.start, mesh.nodes)
        self._curve = ca.horzcat(self._states, inner[model.states, :])
        # The states and algebraics at each place in the element.
        self._values = dict(zip(mesh.roots.tolist(), ca.horzsplit(inner), strict=True)) | self._on_edges(at_edges)

        inputs = column([self._inputs[at] for at in self.limited])
        self._length = self._time_taken(self._edge, self._share)
        self._integrals = integrals + column([self._integral_of(integrand) for _, integrand in task.integrals])
        handed = ca.vertcat(self._values[1.0][model.states], duration, self._parameters, inputs, self._integrals)
        length_before = self._time_taken(self._edge - share_before, share_before)
        steps = self._steps_too_large(inputs - previous, (self._length + length_before) / 2)
        # Fatrop needs a stage's rows to begin with those that tie it to the next.
        rows = [Condition(following - handed, 0.0), *self._follow_the_model(), steps, *self._keep_to_the_path()]
        last_steps = self._steps_too_large(after - inputs, self._length / 2)
        final_value = self._at_edge(1.0, task.final_value)
        self.parts: list[tuple[Any, list[Condition]]] = [
            (ca.SX(0), self._on_edge(0.0, task.begin)),
            (self._integral_of(task.integrand) / cost_scale, rows),
            (final_value / cost_scale, [*self._on_edge(1.0, task.end), last_steps]),
        ]

    def _steps_too_large(self, steps: Any, time: Any) -> Condition:
        """An input's rate is its step over the time between the middles of two elements."""
        rates = enumerate(self.max_rates)
        return Condition(column([sign * steps[at] - rate * time for at, rate in rates for sign in (1, -1)]))

    def _on_edge(self, place: float, conditions: Sequence[Condition]) -> list[Condition]:
        return [Condition(self._at_edge(place, part), *sides) for part, *sides in conditions]

    def _at_edge(self, place: float, expression: Any) -> Any:
        value = self._at([place], expression, exactly=True)[0]
        if not self._task.integrals:
            return value
        return ca.substitute(value, column([symbol for symbol, _ in self._task.integrals]), self._integrals)

    def _time_taken(self, edge: Any, share: Any) -> Any:
        """The plant's time in the element that starts at `edge`."""
        model, count = self._model, len(self._model.names)
        middle = self._start + self._total * (edge + share / 2)
        parameters = self._centres[count:] + self._spans[count:] * self._parameters
        symbols = ca.vertcat(model.time, model.parameters)
        pace = ca.substitute(ca.SX(self._task.pace), symbols, ca.vertcat(middle, parameters))
        return self._total * share * pace

    def _on_edges(self, algebraics: Any) -> dict[float, Any]:
        states = {0.0: self._states}
        if self._mesh.scheme != "radau":
            states[1.0] = self._curve @ self._mesh.coefficients()[1]
        count = self._model.n_algebraics
        solved = {place: algebraics[at * count : (at + 1) * count, 0] for at, place in enumerate(self.edge_places)}
        return {place: ca.vertcat(part, solved.get(place, ca.SX.zeros(count))) for place, part in states.items()}

    def _follow_the_model(self) -> list[Condition]:
        model, roots = self._model, self._mesh.roots.tolist()
        slopes = ca.horzsplit(self._curve @ self._mesh.coefficients()[0])
        rates = self._at(roots, model.rates / self._spans[model.states])
        defects = [slope - self._length * rate for slope, rate in zip(slopes, rates, strict=True)]
        if model.n_algebraics:
            defects += self._at([*roots, *self.edge_places], model.residuals / self._residual_sizes())
        return [Condition(column(defects), 0.0)]

    def _keep_to_the_path(self) -> list[Condition]:
        """A condition that jumps with the inputs must hold on both sides of an edge."""
        rows = []
        for expression, lower, upper in self._task.path:
            jumps = self._model.steps_with_inputs(expression)
            places = [place for place in self._values if place or jumps]
            rows.append(Condition(column(self._at(places, expression, exactly=not jumps)), lower, upper))
        return rows

    def _integral_of(self, integrand: Any) -> Any:
        values = column(self._at(self._mesh.roots.tolist(), integrand))
        return self._length * ca.dot(self._mesh.coefficients()[2], values)

    def _at(self, places: Sequence[float], expression: Any, *, exactly: bool = False) -> list[Any]:
        model, data, count = self._model, self._task.data, len(self._model.names)
        integrals = column([symbol for symbol, _ in self._task.integrals])
        symbols = [model.time, model.variables, model.parameters, data, integrals]
        function = ca.Function("part", symbols, [ca.SX(expression)])
        found = []
        for place in places:
            time = self._start + self._total * (self._edge + self._share * (place if exactly else inside(place)))
            point = self._centres + self._spans * ca.vertcat(self._values[place], self._inputs, self._parameters)
            found.append(function(time, point[:count], point[count:, 0], data, integrals))
        return found

    def _residual_sizes(self) -> Floats:
        model, count = self._model, len(self._model.names)
        jacobian = model.function(ca.jacobian(model.residuals, model.variables))
        slopes = jacobian(0.0, self._centres[:count], self._centres[count:]).full()
        sizes = np.max(np.abs(slopes) * self._spans[:count], axis=1)
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


def edges_with_algebraics(model: Model, mesh: Mesh, path: Sequence[Any]) -> list[float]:
    """The edges of an element, 0 and 1, at which the algebraics are solved for though no collocation point is there."""
    if not model.n_algebraics:
        return []
    algebraics = model.variables[model.algebraics]
    bounded = np.isfinite([model.lower[model.algebraics], model.upper[model.algebraics]]).any()
    watched = bounded or ca.depends_on(column(path), algebraics)
    return [0.0] * bool(watched and model.steps_with_inputs(algebraics)) + [1.0] * (mesh.scheme != "radau")
