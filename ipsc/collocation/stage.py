"""The equations of one finite element, scaled.

The NLP is laid out in stages, as Fatrop needs. Each element is handed a vector of what is `carried`: the states, the
duration, the free parameters, the last value of each input that has a rate limit, and the integrals so far. Its `own`
unknowns are the inputs, the states and algebraics at its collocation points, and the algebraics at those edges that
need them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.task import Condition, Slack, Task
from ipsc.dynamics.symbolic import Model, column, inside
from ipsc.solvers.linear.program import Floats


class Part(NamedTuple):
    """A cost and rows. They may use unknowns of their own, the `slacks`, which start at `slack_starts`."""

    cost: Any
    rows: list[Condition]
    slacks: Any
    slack_starts: Any


class Stage:
    """`parts` holds the opening, the element and the closing.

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
        self.edge_places = edges_with_algebraics(model, mesh, self._behind_slacks([part[0] for part in task.path]))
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
        self._total = duration * time_scale
        self._edge, self._share, share_before = self._stretched(*ca.vertsplit(place))
        inner = ca.reshape(inner, model.inputs.start, mesh.nodes)
        self._curve = ca.horzcat(self._states, inner[model.states, :])
        # The states and algebraics at each place in the element.
        self._values = dict(zip(mesh.roots.tolist(), ca.horzsplit(inner), strict=True)) | self._on_edges(at_edges)
        # The slacks of the part that is being built: each with its start and its rows.
        self._slacks: list[tuple[Any, Any, Condition]] = []

        inputs = column([self._inputs[at] for at in self.limited])
        self._length = self._time_taken(self._edge, self._share)
        self._integrals = integrals + column([self._integral_of(integrand) for _, integrand in task.integrals])
        handed = ca.vertcat(self._values[1.0][model.states], duration, self._parameters, inputs, self._integrals)
        length_before = self._time_taken(self._edge - share_before, share_before)
        steps = self._steps_too_large(inputs - previous, (self._length + length_before) / 2)
        # Fatrop needs a stage's rows to begin with those that tie it to the next.
        equations = [Condition(following - handed, 0.0), *self._follow_the_model()]
        rows = [*equations, steps, *self._keep_to_the_path()]
        # Where the rate limits lie among an element's rows.
        self.step_rows = sum(row.expression.numel() for row in equations) + np.arange(steps.expression.numel())
        element = self._part(self._integral_of(task.integrand) / cost_scale, rows)
        opening = self._part(ca.SX(0), self._on_edge(0.0, task.begin))
        closing = self._part(self._at_edge(1.0, task.final_value) / cost_scale, self._on_edge(1.0, task.end))
        closing.rows.append(self._steps_too_large(after - inputs, self._length / 2))
        self.parts = [opening, element, closing]

    def _part(self, cost: Any, rows: list[Condition]) -> Part:
        made, self._slacks = self._slacks, []
        symbols, starts = column([slack[0] for slack in made]), column([slack[1] for slack in made])
        return Part(cost, [*rows, *(slack[2] for slack in made)], symbols, starts)

    def _stretched(self, edge: Any, share: Any, share_before: Any) -> tuple[Any, Any, Any]:
        """The element's place once the moving edges lie at their times, by linear interpolation between them."""
        if not (moving := self._task.moving_edges):
            return edge, share, share_before
        times = ca.substitute(column([part.time for part in moving]), self._model.parameters, self._free_parameters())
        nominal = ca.DM([0.0, *(part.share for part in moving), 1.0])
        actual = ca.vertcat(0, (times - self._start) / self._total, 1)
        before, first, last = (ca.pw_lin(at, nominal, actual) for at in (edge - share_before, edge, edge + share))
        return first, last - first, first - before

    def _free_parameters(self) -> Any:
        count = len(self._model.names)
        return self._centres[count:] + self._spans[count:] * self._parameters

    def _steps_too_large(self, steps: Any, time: Any) -> Condition:
        """|step| <= max_rate * time, where the time is that between the middles of two elements."""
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
        if isinstance(self._task.pace, float):
            return self._total * share * self._task.pace
        model = self._model
        middle = self._start + self._total * (edge + share / 2)
        symbols = ca.vertcat(model.time, model.parameters)
        pace = ca.substitute(ca.SX(self._task.pace), symbols, ca.vertcat(middle, self._free_parameters()))
        return self._total * share * pace

    def _on_edges(self, algebraics: Any) -> dict[float, Any]:
        states = {0.0: self._states}
        if self._mesh.scheme != "radau":
            states[1.0] = self._curve @ self._mesh.coefficients()[1]
        count = self._model.n_algebraics
        solved = {place: algebraics[at * count : (at + 1) * count, 0] for at, place in enumerate(self.edge_places)}
        return {place: ca.vertcat(part, solved.get(place, ca.SX.zeros(count))) for place, part in states.items()}

    def _follow_the_model(self) -> list[Condition]:
        """At each collocation point: slope of the polynomial = length * rate, and residual = 0."""
        model, roots = self._model, self._mesh.roots.tolist()
        slopes = ca.horzsplit(self._curve @ self._mesh.coefficients()[0])
        written = model.rates if self._task.rates is None else self._task.rates
        rates = self._at(roots, written / self._spans[model.states])
        defects = [slope - self._length * rate for slope, rate in zip(slopes, rates, strict=True)]
        if model.n_algebraics:
            residuals = model.residuals if self._task.residuals is None else self._task.residuals
            defects += self._at([*roots, *self.edge_places], residuals / self._residual_sizes())
        return [Condition(column(defects), 0.0)]

    def _keep_to_the_path(self) -> list[Condition]:
        """Each condition holds at the points and at the end. One that may jump at an edge holds at the start too."""
        model, rows = self._model, []
        for expression, lower, upper in self._task.path:
            whole = column(self._behind_slacks([expression]))
            jumps = model.steps_with_inputs(whole) or (self._task.steps_in_time and ca.depends_on(whole, model.time))
            places = [place for place in self._values if place or jumps]
            rows.append(Condition(column(self._at(places, expression, exactly=not jumps)), lower, upper))
        return rows

    def _integral_of(self, integrand: Any) -> Any:
        """Over the element, by the quadrature that belongs to its points."""
        values = column(self._at(self._mesh.roots.tolist(), integrand))
        return self._length * ca.dot(self._mesh.coefficients()[2], values)

    def _at(self, places: Sequence[float], expression: Any, *, exactly: bool = False) -> list[Any]:
        """An expression at each place in the element."""
        model, task, count = self._model, self._task, len(self._model.names)
        if (expression := ca.SX(expression)).is_constant():
            return [expression] * len(places)
        whole = column(self._behind_slacks([expression])) if task.slacks else None
        slacks = [slack for slack in task.slacks if ca.depends_on(whole, slack.symbol)]
        others = column([task.data, *(symbol for symbol, _ in task.integrals)])
        symbols = [model.time, model.variables, model.parameters, others, column([slack.symbol for slack in slacks])]
        function = ca.Function("part", symbols, [expression, *(slack.floors for slack in slacks)])
        found = []
        for place in places:
            time = self._start + self._total * (self._edge + self._share * (place if exactly else inside(place)))
            point = self._centres + self._spans * ca.vertcat(self._values[place], self._inputs, self._parameters)
            arguments = [time, point[:count], point[count:, 0], others]
            found.append(self._with_new_slacks(function, arguments, slacks))
        return found

    def _with_new_slacks(self, function: Any, arguments: list[Any], slacks: list[Slack]) -> Any:
        """The function's first output. Each slack s becomes an unknown, with floor / size <= s for its floors."""
        if not slacks:
            return function.call([*arguments, column([])])[0]
        sizes = np.array([slack.size for slack in slacks])
        scaled, starts = ca.SX.sym("slack", len(slacks)), ca.SX.zeros(len(slacks))
        value, *floors = function.call([*arguments, scaled * sizes])
        for at, size in enumerate(sizes):
            starts[at] = ca.mmax(function.call([*arguments, starts * sizes])[1 + at]) / size
            self._slacks.append((scaled[at], starts[at], Condition(floors[at] / size - scaled[at])))
        return value

    def _behind_slacks(self, expressions: list[Any]) -> list[Any]:
        """The expressions, and the floors of the slacks that they use, directly or through other slacks."""
        found = list(expressions)
        for slack in reversed(self._task.slacks):
            if ca.depends_on(column(found), slack.symbol):
                found.append(slack.floors)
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
    places = [0.0] if watched and model.steps_with_inputs(algebraics) else []
    return places if mesh.scheme == "radau" else [*places, 1.0]
