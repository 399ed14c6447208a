"""An optimal-control problem as a scaled NLP, built once and solved for many boundary conditions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.stage import Stage, Task
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model, column
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.blocks import Block, BlockNlp
from ipsc.solvers.nonlinear.nlp import HASTY, Ending, Limits, Nlp

Range = tuple[Any, Any]


@dataclass(frozen=True)
class Boundary:
    """What may change between solves. Each range is a pair of lower and upper values."""

    duration: Range
    initial: Range
    final: Range = (-math.inf, math.inf)
    parameters: Range = (-math.inf, math.inf)
    start: float = 0.0
    # The inputs just outside the interval, from and to which their rate limits hold too. NaN stands for none.
    inputs_before: Floats | None = None
    inputs_after: Floats | None = None
    # For how long `inputs_before` were held. Half of that time counts towards the first step, as between elements.
    held_before: float = 0.0
    # One value for each symbol of the task's data, or a row of them for each element.
    data: ArrayLike = ()
    # The objective's rough size.
    objective_scale: float = 1.0


@dataclass(frozen=True)
class Answer:
    ending: Ending
    objective: float = math.nan
    trajectory: Trajectory | None = None
    message: str = ""


@dataclass(frozen=True)
class Embedded:
    unknowns: Any
    start: Floats
    objective: Any
    duration: Any
    constraints: Any
    limits: Limits
    read: Callable[[Floats], Trajectory]


class Transcription:
    """`spans` scales the model's variables and then its free parameters; `centres` is where each scaled one is 0."""

    def __init__(self, model: Model, mesh: Mesh, task: Task, centres: Floats, spans: Floats) -> None:
        self.model, self.mesh, self.task = model, mesh, task
        count = len(model.names)
        self._centres, self._spans = centres[:count], spans[:count]
        self._parameter_centres, self._parameter_spans = centres[count:], spans[count:]
        self._stage = Stage(model, mesh, task, centres, spans)
        self._solvers: dict[str, Nlp] = {}
        self._build()

    def solve(self, boundary: Boundary, guess: Trajectory, run: Run, backend: str = "ipopt") -> Answer:
        """The guess's duration also sets the scale of time."""
        start, limits, given, time_scale = self._numbers(boundary, guess)
        found = self.solver(backend).solve(start, limits, run, given)
        if found.values is None:
            return Answer(found.ending, message=found.message)
        trajectory = self._unpacked(found.values, boundary.start, time_scale)
        return Answer("solved", found.objective * boundary.objective_scale, trajectory, found.message)

    def embedded(self, boundary: Boundary, guess: Trajectory) -> Embedded:
        """A copy in fresh SX symbols, to be part of a larger problem."""
        start, limits, given, time_scale = self._numbers(boundary, guess)
        variables, cost, rows, symbols = self._symbols
        unknowns = ca.SX.sym("w", variables.numel())
        objective, constraints = ca.Function("copy", [variables, symbols], [cost, rows]).expand()(unknowns, given)
        duration = unknowns[self.model.n_states] * time_scale
        read = partial(self._unpacked, start=boundary.start, time_scale=time_scale)
        return Embedded(unknowns, start, objective * boundary.objective_scale, duration, constraints, limits, read)

    def _numbers(self, boundary: Boundary, guess: Trajectory) -> tuple[Floats, Limits, Floats, float]:
        """The NLP's start, limits and parameters, and the scale of time."""
        guess = guess.on(self.mesh)
        time_scale = float(np.clip(guess.duration, *boundary.duration)) or 1.0
        data = np.broadcast_to(boundary.data, (self.mesh.elements, self.task.data.numel())).ravel()
        after = self._scaled_limited(boundary.inputs_after)
        given = np.concatenate([[boundary.start, time_scale, boundary.objective_scale], np.nan_to_num(after), data])
        limits = self._limits(boundary, time_scale)
        return np.clip(self._packed(guess), limits.lower, limits.upper), limits, given, time_scale

    def solver(self, backend: str) -> Nlp:
        """Built on first use. `backend` is one of `Nlp`'s, or "hasty" for Ipopt with few safeguards."""
        if backend not in self._solvers:
            self._solvers[backend] = Nlp(
                *self._symbols,
                backend=backend.replace("hasty", "ipopt"),
                equality=(self._row_lower == self._row_upper).tolist(),
                independent=self._independent().tolist(),
                options=HASTY if backend == "hasty" else None,
                derivatives=self._nlp.derivatives(fatrop=backend == "fatrop"),
            )
        return self._solvers[backend]

    def _build(self) -> None:
        mesh, stage, count = self.mesh, self._stage, self.mesh.elements
        shared, each = 3 + len(stage.limited), self.task.data.numel()
        given = ca.MX.sym("given", shared + each * count)
        places = ca.DM([mesh.edges[:-1], mesh.lengths.tolist(), [0.0, *mesh.lengths[:-1].tolist()]])
        values = ca.vertcat(places, ca.repmat(given[:shared], 1, count), ca.reshape(given[shared:], each, count))
        unknowns = stage.size * np.arange(count)[:, None] + np.arange(stage.unknowns.numel())
        opening, element, closing = (
            [row[1:] for row in rows for _ in range(row.expression.numel())] for _, rows in stage.parts
        )
        # The opening's rows follow those of the first element.
        sides = np.array([*element, *opening, *element * (count - 1), *closing])
        self._row_lower, self._row_upper = sides.T.copy()
        self._last_step_rows = slice(len(sides) - 2 * len(stage.limited), None)
        order = np.arange(len(sides))
        first, begin, later, end = np.split(order, np.cumsum([len(element), len(opening), len(element) * (count - 1)]))
        row_places = begin[None], np.append(first, later).reshape(count, -1), end[None]
        copies = slice(0, 1), slice(0, count), slice(count - 1, count)
        blocks = [
            Block(
                stage.unknowns, stage.given, cost, column([row[0] for row in rows]), unknowns[at], where, values[:, at]
            )
            for (cost, rows), where, at in zip(stage.parts, row_places, copies, strict=True)
            if rows or not cost.is_zero()
        ]
        self._nlp = nlp = BlockNlp(blocks, given)
        self._symbols = nlp.variables, nlp.cost, nlp.rows, given

    def _independent(self) -> np.ndarray:
        """The unknowns from which the equations give all others: what the first element is handed, and the inputs."""
        stage, count = self._stage, self.mesh.elements
        carried, own = np.zeros((count + 1, stage.n_carried), dtype=bool), np.zeros((count, stage.n_own), dtype=bool)
        carried[0] = True
        own[:, : self.model.n_inputs] = True
        return _in_stages(carried, own)

    def _scaled(self, values: ArrayLike, part: slice = slice(None)) -> Floats:
        return (np.asarray(values) - self._centres[part]) / self._spans[part]

    def _scaled_limited(self, inputs: Floats | None) -> Floats:
        return self._scaled(np.nan if inputs is None else inputs, self.model.inputs)[self._stage.limited]

    def _limits(self, boundary: Boundary, time_scale: float) -> Limits:
        model, mesh, sides = self.model, self.mesh, []
        before = self._scaled_limited(boundary.inputs_before)
        head_start = self._stage.max_rates * boundary.held_before / 2
        for side, (bounds, open_end, tighter) in enumerate(
            ((model.lower, -math.inf, np.maximum), (model.upper, math.inf, np.minimum))
        ):
            scaled = self._scaled(bounds)
            own = np.concatenate([scaled[model.inputs], np.tile(scaled[: model.inputs.start], mesh.nodes)])
            own = np.append(own, np.tile(scaled[model.algebraics], len(self._stage.edge_places)))
            carried = np.full((mesh.elements + 1, self._stage.n_carried), open_end)
            # A Radau element ends on a collocation point, and a bound stated twice has no unique multiplier.
            if mesh.scheme != "radau":
                carried[:, model.states] = scaled[model.states]
            carried[0] = np.concatenate(
                [
                    self._scaled(boundary.initial[side], model.states),
                    [boundary.duration[side] / time_scale],
                    (boundary.parameters[side] - self._parameter_centres) / self._parameter_spans,
                    np.where(
                        np.isnan(before),
                        scaled[model.inputs][self._stage.limited],
                        before + (2 * side - 1) * head_start,
                    ),
                    np.zeros(len(self.task.integrals)),
                ]
            )
            carried[-1, model.states] = tighter(
                carried[-1, model.states], self._scaled(boundary.final[side], model.states)
            )
            sides.append(_in_stages(carried, np.tile(own, (mesh.elements, 1))))
        row_upper = self._row_upper.copy()
        open_ended = np.isnan(self._scaled_limited(boundary.inputs_after))
        row_upper[self._last_step_rows] = np.repeat(np.where(open_ended, math.inf, 0.0), 2)
        return Limits(sides[0], sides[1], self._row_lower, row_upper)

    def _packed(self, guess: Trajectory) -> Floats:
        model, edges = self.model, self.mesh.elements + 1
        points = self._scaled(guess.point_values)
        inputs = points[:, :, model.inputs].mean(axis=1)
        parameters = guess.parameters if guess.parameters.size else self._parameter_centres
        constants = np.append(1.0, (parameters - self._parameter_centres) / self._parameter_spans)
        previous = np.vstack([inputs[:1], inputs])[:, self._stage.limited]
        states, integrals = self._scaled(guess.edge_states, model.states), np.zeros((edges, len(self.task.integrals)))
        carried = np.hstack([states, np.tile(constants, (edges, 1)), previous, integrals])
        at_edges = [points[:, -int(place), model.algebraics] for place in self._stage.edge_places]
        inner = points[:, :, : model.inputs.start].reshape(edges - 1, -1)
        return _in_stages(carried, np.hstack([inputs, inner, *at_edges]))

    def _unpacked(self, values: Floats, start: float, time_scale: float) -> Trajectory:
        model, mesh = self.model, self.mesh
        stages = np.append(values, np.zeros(self._stage.n_own)).reshape(mesh.elements + 1, -1)
        states, duration, parameters, *_, own = np.split(stages, self._stage.carried_cuts[1:], axis=1)
        inputs = np.repeat(own[:-1, None, : model.n_inputs], mesh.nodes, axis=1)
        inner = own[:-1, model.n_inputs :][:, : mesh.nodes * model.inputs.start].reshape(mesh.elements, mesh.nodes, -1)
        points = np.clip(
            self._centres + self._spans * np.concatenate([inner, inputs], axis=2), model.lower, model.upper
        )
        edge_states = self._centres[model.states] + self._spans[model.states] * states
        free = self._parameter_centres + self._parameter_spans * parameters[0]
        return Trajectory(mesh, start, float(duration[0, 0] * time_scale), edge_states, points, free)


def _in_stages(carried: np.ndarray, own: np.ndarray) -> np.ndarray:
    return np.concatenate([np.hstack([carried[:-1], own]).ravel(), carried[-1]])
