"""A control case as the task and the boundary that the transcription takes."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.kinks import DOWN, UP, Kinks
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem, limits_of
from ipsc.collocation.switching import Order, SwitchingTimes
from ipsc.collocation.task import Condition, Task
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Boundary, Transcription
from ipsc.core.expressions import parse
from ipsc.core.intervals import INTERVALS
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
    open_to_choice: list[Relation] = []
    settled: list[Relation] = []
    for relation in problem.control.path:
        excess = relation.excess(model.symbols, CASADI)
        if not ca.depends_on(excess, model.variables[model.n_states :, 0]):
            (open_to_choice if ca.depends_on(excess, chosen) else settled).append(relation)
    return open_to_choice, settled


class Formulation:
    """Scaled by `spans`, and by how the objective and the constraints vary around the trajectory `near`."""

    def __init__(self, problem: ControlProblem, model: Model, near: Trajectory, spans: Floats) -> None:
        self._problem, self._control, self._model, self._near, self.spans = problem, problem.control, model, near, spans
        values = near.point_values.reshape(-1, len(model.names))
        self._centres = np.append(values.mean(axis=0), near.parameters)
        self._sign = self._control.sign
        self._integrand = model.expression(self._control.integral or "0")
        self._final_value = model.expression(self._control.final_value or "0")
        self.objective_scale = self._size(self._final_value) + near.duration * self._size(self._integrand) or 1.0

    @cached_property
    def has_other_kinks(self) -> bool:
        """Whether there are kinks that no slack can stand in for."""
        kinks = self._kinks(1.0)
        self._task(kinks)
        return kinks.rounded_any

    def task(self, rounding: float) -> Task:
        """The objective and the constraints, with slacks for their kinks, and the other kinks rounded."""
        return self._task(self._kinks(rounding))

    def _kinks(self, rounding: float) -> Kinks:
        return Kinks(self._model, self._problem.ranges(), self._size, rounding)

    def _task(self, kinks: Kinks) -> Task:
        control, algebraics = self._control, self._problem.dynamics.algebraics.values()
        wish = DOWN if control.sense == "min" else UP
        path = [self._condition(part, kinks) for part in control.path]
        at_start = [self._condition(part, kinks) for part in path_at_start(self._problem, self._model)[0]]
        return Task(
            integrand=self._sign * kinks.smoothed(parse(control.integral or "0"), wish),
            final_value=self._sign * kinks.smoothed(parse(control.final_value or "0"), wish),
            path=path,
            begin=at_start + self._initial_equations(),
            end=self._end(kinks),
            rates=self._rates(kinks),
            residuals=column([kinks.smoothed(parse(part.residual), 0) for part in algebraics]),
            slacks=kinks.slacks,
            sharp_bends=kinks.rounded_any,
        )

    def transcription(
        self, mesh: Mesh, switching: SwitchingTimes, order: Order, rounding: float, *, approach: bool
    ) -> Transcription:
        """An approach only comes as near to the end conditions as it can, which needs no feasible start."""
        task = self.task(rounding)
        if approach:
            ends = self._end(None, states=True)
            misses = [ca.fmax(low - value, 0) ** 2 + ca.fmax(value - high, 0) ** 2 for value, low, high in ends]
            task = replace(task, integrand=0.0, final_value=sum(misses, ca.SX(0)), end=(), rates=None)
        task = replace(
            task,
            end=[*task.end, *switching.keeping(order, self._near.duration)],
            moving_edges=switching.moving_edges(order),
            steps_in_time=switching.exist,
        )
        return Transcription(self._model, mesh, task, self._centres, self.spans)

    def boundary(self, *, approach: bool = False) -> Boundary:
        """The case's conditions at both ends. An approach leaves the final states free."""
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

    def _initial_equations(self) -> list[Condition]:
        """state = expression, for each state whose start is given in parameters."""
        model = self._model
        return [
            Condition((model.symbols[name] - model.expression(value)) / self.spans[model.names.index(name)], 0.0)
            for name, value in self._control.initial.items()
            if isinstance(value, str)
        ]

    def _end(self, kinks: Kinks | None, *, states: bool = False) -> list[Condition]:
        """The final constraints and the final values. Those of the states are bounds, unless `states` is set."""
        model, problem = self._model, self._problem
        conditions = [self._condition(part, kinks) for part in self._control.end]
        for name, value in problem.final_values.items():
            if states or name not in problem.dynamics.states:
                (low, high), span = limits_of(value), self.spans[model.names.index(name)]
                conditions.append(Condition(model.symbols[name] / span, low / span, high / span))
        return conditions

    def _condition(self, relation: Relation, kinks: Kinks | None) -> Condition:
        """(left - right) / size <= 0, or = 0."""
        excess = relation.excess(self._model.symbols, CASADI)
        size = self._size(excess) or 1.0
        if kinks:
            wish = 0 if relation.equal else DOWN
            excess = kinks.smoothed(relation.left, wish) - kinks.smoothed(relation.right, -wish)
        return Condition(excess / size, 0.0 if relation.equal else -math.inf)

    def _rates(self, kinks: Kinks) -> Any:
        """A state that only adds up a cost is a part of the objective, so the kinks of its rate get slacks too."""
        rates = ca.SX(self._model.rates)
        for at, (name, state) in enumerate(self._problem.dynamics.states.items()):
            if kinks.has_kink(rate := parse(state.rate)):
                rates[at] = kinks.smoothed(rate, self._wish_for_total(name))
        return rates

    def _wish_for_total(self, name: str) -> int:
        """DOWN or UP if the state has a constant weight in the final value, and nothing else holds it back; else 0."""
        model, control, state = self._model, self._control, self._problem.dynamics.states[name]
        symbol = model.symbols[name]
        weight = ca.jacobian(self._sign * self._final_value, symbol)
        limits = [part.excess(model.symbols, CASADI) for part in (*control.path, *control.end)]
        others = column([model.rates, model.residuals, self._integrand, *limits])
        if not weight.is_constant() or weight.is_zero() or ca.depends_on(others, symbol) or name in control.final:
            return 0
        # A slack could keep the state off the bound that it is pressed towards, unless the rate cannot lead there.
        rate = parse(state.rate).evaluate(self._problem.ranges(), INTERVALS)
        if float(weight) > 0:
            return DOWN if state.min == -math.inf or rate.low >= 0 else 0
        return UP if state.max == math.inf or rate.high <= 0 else 0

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
