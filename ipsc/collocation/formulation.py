"""A control case as the task and the boundary that the transcription takes."""

import math
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem, limits_of
from ipsc.collocation.stage import Condition, Task
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Boundary, Transcription
from ipsc.dynamics.constraints import Relation
from ipsc.dynamics.symbolic import CASADI, Model, column
from ipsc.solvers.linear.program import Floats

# The share of its span by which a variable is moved, to see how much an expression depends on it.
NUDGE = 0.25
SHORTEST_SHARE = 1e-6


def path_at_start(problem: ControlProblem, model: Model) -> tuple[list[Relation], list[Relation]]:
    """The path constraints on states alone: those that the solver's choices bear on at the start, and the others."""
    control = problem.control
    free = [name for name in problem.dynamics.states if not isinstance(control.initial[name], float)]
    chosen = column([model.symbols[name] for name in (*free, *model.free)])
    groups: tuple[list[Relation], list[Relation]] = [], []
    for relation in problem.control.path:
        excess = relation.excess(model.symbols, CASADI)
        if not ca.depends_on(excess, model.variables[model.n_states :, 0]):
            groups[not ca.depends_on(excess, chosen)].append(relation)
    return groups


class Formulation:
    """Scaled by `spans`, and by how the objective and the constraints vary around the trajectory `near`."""

    def __init__(self, problem: ControlProblem, model: Model, near: Trajectory, spans: Floats) -> None:
        self._problem, self._control, self._model, self._near, self.spans = problem, problem.control, model, near, spans
        values = near.point_values.reshape(-1, len(model.names))
        self._centres = np.append(values.mean(axis=0), near.parameters)
        self._sign = 1.0 if self._control.sense == "min" else -1.0
        self._integrand = model.expression(self._control.integral or "0")
        self._final_value = model.expression(self._control.final_value or "0")
        self.objective_scale = self._size(self._final_value) + near.duration * self._size(self._integrand) or 1.0

    def transcription(self, mesh: Mesh, *, approach: bool = False) -> Transcription:
        """An approach only comes as near to the end conditions as it can, which needs no feasible start."""
        path = [self._condition(part) for part in self._control.path]
        task = Task(
            self._sign * self._integrand, self._sign * self._final_value, path, self._end(), begin=self._begin()
        )
        if approach:
            misses = [ca.fmax(low - e, 0) ** 2 + ca.fmax(e - high, 0) ** 2 for e, low, high in self._end(states=True)]
            task = replace(task, integrand=0.0, final_value=sum(misses, ca.SX(0)), end=())
        return Transcription(self._model, mesh, task, self._centres, self.spans)

    def boundary(self, *, approach: bool = False) -> Boundary:
        control, model, states = self._control, self._model, self._problem.dynamics.states
        (shortest, longest), free = control.durations, control.free_parameters.values()
        ends: tuple[Any, Any] = control.initial, control.final
        initial, final = (np.array([limits_of(part.get(name)) for name in states]).T for part in ends)
        bounds = model.lower[model.states], model.upper[model.states]
        before, after = (np.array(self._problem.inputs_outside(part)) for part in ends)
        return Boundary(
            duration=(shortest or SHORTEST_SHARE * self._near.duration, longest),
            initial=(np.clip(initial[0], *bounds), np.clip(initial[1], *bounds)),
            final=(-math.inf, math.inf) if approach else (final[0], final[1]),
            parameters=([part.min for part in free], [part.max for part in free]),
            start=control.start,
            inputs_before=before,
            inputs_after=after,
            objective_scale=1e-2 if approach else self.objective_scale,
        )

    def cost_along(self, guess: Trajectory) -> float:
        """What is minimised, roughly, on curves that need not follow the model."""
        times, values = guess.start + guess.duration * guess.mesh.point_shares, guess.point_values
        parts = self._model.along(column([self._integrand, self._final_value]), times, values, guess.parameters)
        with np.errstate(invalid="ignore"):
            return self._sign * float(guess.duration * parts[..., 0].mean() + parts[-1, -1, 1])

    def _begin(self) -> list[Condition]:
        model = self._model
        return [self._condition(part) for part in path_at_start(self._problem, model)[0]] + [
            Condition((model.symbols[name] - model.expression(value)) / self.spans[model.names.index(name)], 0.0)
            for name, value in self._control.initial.items()
            if isinstance(value, str)
        ]

    def _end(self, *, states: bool = False) -> list[Condition]:
        model, problem = self._model, self._problem
        conditions = [self._condition(part) for part in self._control.end]
        for name, value in problem.final_values.items():
            if states or name not in problem.dynamics.states:
                (low, high), span = limits_of(value), self.spans[model.names.index(name)]
                conditions.append(Condition(model.symbols[name] / span, low / span, high / span))
        return conditions

    def _condition(self, relation: Relation) -> Condition:
        excess = relation.excess(self._model.symbols, CASADI)
        return Condition(excess / (self._size(excess) or 1.0), 0.0 if relation.equal else -math.inf)

    def _size(self, expression: Any) -> float:
        """The most that moving one variable, one parameter or the clock changes it by, over the whole of a span."""
        if expression.is_constant():
            return abs(float(expression))
        model, near, count = self._model, self._near, len(self._model.names)
        centre = np.append(near.start + near.duration, self._centres)
        moves = NUDGE * np.diag(np.append(near.duration, self.spans))
        points = np.vstack([centre, centre + moves, centre - moves])
        points[:, 1 : count + 1] = np.clip(points[:, 1 : count + 1], model.lower, model.upper)
        values = model.function(expression)(*np.split(points.T, [1, count + 1])).full().ravel()
        with np.errstate(invalid="ignore"):
            # The gentler side, since the other may be next to a pole.
            up, down = np.abs(values[1:] - values[0]).reshape(2, -1)
            changes = np.where(up * down == 0, up + down, np.fmin(up, down))
        return float(np.max(changes[np.isfinite(changes)], initial=0.0)) / NUDGE
