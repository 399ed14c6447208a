"""An optimal-control problem as a scaled NLP, built once and solved for many boundary conditions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.collocation.linearisation import Linearisation, gain_shares
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.stage import Stage
from ipsc.collocation.task import Task
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model, column
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.blocks import Block, BlockNlp
from ipsc.solvers.nonlinear.nlp import FEW_SAFEGUARDS, Ending, Limits, Nlp

Range = tuple[Any, Any]
# The back end that is Ipopt with fewer safeguards, which is about twice as fast.
FAST_IPOPT = "fast-ipopt"
# Ipopt's options for sharp bends. It may not leave the model's equations far behind, or it goes round in circles.
CAUTIOUS = {"theta_max_fact": 1e-2, "max_soc": 0, "watchdog_shortened_iter_trigger": 0, "max_iter": 300}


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
    # In place of the model's own bounds on all variables: one row of them, or a row for each element.
    bounds: Range | None = None


@dataclass(frozen=True)
class Answer:
    """How a solve ended. It has a trajectory only if it is solved."""

    ending: Ending
    objective: float = math.nan
    trajectory: Trajectory | None = None
    message: str = ""
    # Of the NLP's rows.
    multipliers: Floats | None = None
    # On request: each element's part in the change of the objective from the guess to the solution.
    gains: Floats | None = None

    @property
    def solution(self) -> Trajectory:
        """The trajectory of an answer that is known to be solved."""
        assert self.trajectory is not None
        return self.trajectory


@dataclass(frozen=True)
class Embedded:
    """The NLP as a part of a larger problem. `read` turns values of its unknowns into a trajectory."""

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
        self._derivatives = cache(lambda fatrop: self._nlp.derivatives(fatrop=fatrop))
        self._build()

    def solve(
        self, boundary: Boundary, guess: Trajectory, run: Run, backend: str = "ipopt", *, gains: bool = False
    ) -> Answer:
        """Solves from a guess, whose duration also sets the scale of time."""
        start, limits, given, time_scale = self._numbers(boundary, guess)
        found = self.solver(backend).solve(start, limits, run, given)
        if found.values is None:
            return Answer(found.ending, message=found.message)
        trajectory = self._unpacked(found.values, boundary.start, time_scale)
        answer = Answer(
            "solved", found.objective * boundary.objective_scale, trajectory, found.message, found.multipliers
        )
        if not gains or found.multipliers is None:
            return answer
        before, after = (self._linearised(point, limits, given) for point in (start, found.values))
        by_unknown, by_row = gain_shares(before, after, found.multipliers)
        shares = np.bincount(self.unknown_elements, by_unknown) + self._row_gains_by_element(by_row)
        return replace(answer, gains=shares * boundary.objective_scale)

    def _row_gains_by_element(self, by_row: Floats) -> Floats:
        """A rate limit spans half of each of two elements, so they share its gain in proportion to their lengths.

        Otherwise every change of length along a ramp would look like an error, and cutting there makes more of them.
        """
        gains, lengths = np.bincount(self._row_elements, by_row).astype(float), self.mesh.lengths
        handed_back = by_row[self._step_rows[1:]].sum(axis=1) * lengths[:-1] / (lengths[:-1] + lengths[1:])
        gains[:-1] += handed_back
        gains[1:] -= handed_back
        return gains

    def linearised(self, boundary: Boundary, guess: Trajectory) -> Linearisation:
        """The NLP to first order around a guess."""
        start, limits, given, _ = self._numbers(boundary, guess)
        return self._linearised(start, limits, given)

    def trajectory_at(self, point: Floats, guess: Trajectory) -> Trajectory:
        """The curves at another point of the NLP that was linearised around `guess`."""
        return self._unpacked(point, guess.start, guess.duration)

    @property
    def input_columns(self) -> np.ndarray:
        """Where the inputs lie among the unknowns, with a row for each element."""
        stage = self._stage
        return stage.size * np.arange(self.mesh.elements)[:, None] + stage.n_carried + np.arange(self.model.n_inputs)

    @property
    def input_scales(self) -> tuple[Floats, Floats]:
        """The centres and the spans: input = centre + span * unknown."""
        return self._centres[self.model.inputs], self._spans[self.model.inputs]

    def _linearised(self, point: Floats, limits: Limits, given: Floats) -> Linearisation:
        derivatives = self._derivatives(False)
        cost, gradient = derivatives["nlp_grad_f"](point, given)
        rows, jacobian = derivatives["nlp_jac_g"](point, given)
        entry_rows, entry_columns = np.array(jacobian.sparsity().get_triplet(), dtype=int)
        slopes = gradient.full().ravel(), rows.full().ravel(), entry_rows, entry_columns, np.array(jacobian.nonzeros())
        return Linearisation(point, float(cost), *slopes, limits)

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
        start = np.clip(self._packed(guess), limits.lower[: self._staged], limits.upper[: self._staged])
        if self._slack_starts is not None:
            start = np.append(start, self._slack_starts(start, given).full())
        return start, limits, given, time_scale

    def solver(self, backend: str) -> Nlp:
        """Built on first use. `backend` is one of `Nlp`'s, or `FAST_IPOPT`. Only Ipopt takes slacks."""
        if backend not in self._solvers:
            self._solvers[backend] = Nlp(
                *self._symbols,
                backend="ipopt" if backend == FAST_IPOPT else backend,
                equality=(self._row_lower == self._row_upper).tolist(),
                independent=self._independent().tolist(),
                options=self._options(backend),
                derivatives=self._derivatives(backend == "fatrop"),
            )
        return self._solvers[backend]

    def _options(self, backend: str) -> dict[str, Any] | None:
        if self.task.sharp_bends and backend != "fatrop":
            return CAUTIOUS
        return FEW_SAFEGUARDS if backend == FAST_IPOPT else None

    def _build(self) -> None:
        """The unknowns are those of the stages and then the slacks. The opening's rows follow the first element's."""
        mesh, stage, count = self.mesh, self._stage, self.mesh.elements
        shared, each = 3 + len(stage.limited), self.task.data.numel()
        given = ca.MX.sym("given", shared + each * count)
        places = ca.DM([mesh.edges[:-1], mesh.lengths.tolist(), [0.0, *mesh.lengths[:-1].tolist()]])
        values = ca.vertcat(places, ca.repmat(given[:shared], 1, count), ca.reshape(given[shared:], each, count))
        columns = stage.size * np.arange(count)[:, None] + np.arange(stage.unknowns.numel())
        self._staged = size = stage.size * count + stage.n_carried
        staged, slack_starts = ca.MX.sym("staged", size), []
        # The element that each unknown belongs to.
        self.unknown_elements = np.minimum(np.arange(size) // stage.size, count - 1)
        copies = slice(0, 1), slice(0, count), slice(count - 1, count)
        blocks = []
        for part, row_places, at in zip(stage.parts, self._place_rows(), copies, strict=True):
            elements = np.arange(count)[at]
            self._row_elements[row_places] = elements[:, None]
            slacks = size + np.arange(len(elements) * part.slacks.numel()).reshape(len(elements), -1)
            size += slacks.size
            if slacks.size:
                self.unknown_elements = np.append(self.unknown_elements, np.repeat(elements, part.slacks.numel()))
                starts = ca.Function("starts", [stage.unknowns, stage.given], [part.slack_starts])
                unknowns = ca.reshape(staged[columns[at].ravel().tolist()], -1, len(elements))
                slack_starts.append(ca.vec(starts.map(len(elements))(unknowns, values[:, at])))
            if part.rows or not part.cost.is_zero():
                symbols, rows = ca.vertcat(stage.unknowns, part.slacks), column([row[0] for row in part.rows])
                where = np.hstack([columns[at], slacks])
                blocks.append(Block(symbols, stage.given, part.cost, rows, where, row_places, values[:, at]))
        self._slack_starts = ca.Function("slacks", [staged, given], [ca.vcat(slack_starts)]) if slack_starts else None
        self._nlp = nlp = BlockNlp(blocks, given)
        self._symbols = nlp.variables, nlp.cost, nlp.rows, given

    def _place_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sets the limits of the rows, and gives where those of each part lie, with a row for each of its copies."""
        count = self.mesh.elements
        opening, element, closing = (
            [(row.lower, row.upper) for row in part.rows for _ in range(row.expression.numel())]
            for part in self._stage.parts
        )
        sides = np.array([*element, *opening, *element * (count - 1), *closing])
        self._row_lower, self._row_upper = sides.T.copy()
        self._row_elements = np.zeros(len(sides), dtype=int)
        self._last_step_rows = slice(len(sides) - 2 * len(self._stage.limited), None)
        cuts = np.cumsum([len(element), len(opening), len(element) * (count - 1)])
        first, begin, later, end = np.split(np.arange(len(sides)), cuts)
        by_element = np.append(first, later).reshape(count, -1)
        self._step_rows = by_element[:, self._stage.step_rows]
        return begin[None], by_element, end[None]

    def _independent(self) -> np.ndarray:
        """The unknowns that give all others by the equations: what the first element is handed, inputs and slacks."""
        stage, count = self._stage, self.mesh.elements
        carried, own = np.zeros((count + 1, stage.n_carried), dtype=bool), np.zeros((count, stage.n_own), dtype=bool)
        carried[0] = True
        own[:, : self.model.n_inputs] = True
        return np.append(_in_stages(carried, own), np.ones(len(self.unknown_elements) - self._staged, dtype=bool))

    def _scaled(self, values: ArrayLike, part: slice = slice(None)) -> Floats:
        return (np.asarray(values) - self._centres[part]) / self._spans[part]

    def _scaled_limited(self, inputs: Floats | None) -> Floats:
        return self._scaled(np.nan if inputs is None else inputs, self.model.inputs)[self._stage.limited]

    def _limits(self, boundary: Boundary, time_scale: float) -> Limits:
        row_upper = self._row_upper.copy()
        open_ended = np.isnan(self._scaled_limited(boundary.inputs_after))
        row_upper[self._last_step_rows] = np.repeat(np.where(open_ended, math.inf, 0.0), 2)
        lower, upper = (self._bounds(boundary, time_scale, side) for side in (0, 1))
        return Limits(lower, upper, self._row_lower, row_upper)

    def _bounds(self, boundary: Boundary, time_scale: float, side: int) -> Floats:
        """The lower bounds of all unknowns if `side` is 0, and the upper bounds if it is 1."""
        model, mesh, stage = self.model, self.mesh, self._stage
        open_end, tighter = (math.inf, np.minimum) if side else (-math.inf, np.maximum)
        bounds = self._scaled((boundary.bounds or (model.lower, model.upper))[side])
        bounds = np.broadcast_to(bounds, (mesh.elements, len(model.names)))
        at_points = np.tile(bounds[:, : model.inputs.start], mesh.nodes)
        at_edges = np.tile(bounds[:, model.algebraics], len(stage.edge_places))
        carried = np.full((mesh.elements + 1, stage.n_carried), open_end)
        # A Radau element ends on a collocation point, and a bound stated twice has no unique multiplier.
        if mesh.scheme != "radau":
            carried[1:, model.states] = bounds[:, model.states]
        head_start = stage.max_rates * boundary.held_before / 2
        before = self._scaled_limited(boundary.inputs_before) + (head_start if side else -head_start)
        carried[0] = np.concatenate(
            [
                self._scaled(boundary.initial[side], model.states),
                [boundary.duration[side] / time_scale],
                (boundary.parameters[side] - self._parameter_centres) / self._parameter_spans,
                np.where(np.isnan(before), bounds[0, model.inputs][stage.limited], before),
                np.zeros(len(self.task.integrals)),
            ]
        )
        carried[-1, model.states] = tighter(carried[-1, model.states], self._scaled(boundary.final[side], model.states))
        staged = _in_stages(carried, np.hstack([bounds[:, model.inputs], at_points, at_edges]))
        return np.append(staged, np.full(len(self.unknown_elements) - self._staged, open_end))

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
        stages = np.append(values[: self._staged], np.zeros(self._stage.n_own)).reshape(mesh.elements + 1, -1)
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
