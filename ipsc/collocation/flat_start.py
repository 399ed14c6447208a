"""Finds inputs and free parameters that have no effect at their guess, and guesses at which they have one.

An Arrhenius temperature at 0 is the usual case. There every slope is 0, so an NLP solver stops at once.
"""

import math
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.guesses import Guesses
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.trajectory import Trajectory
from ipsc.dynamics.symbolic import Model, column
from ipsc.solvers.linear.program import Floats

# An effect is the share of its span by which a state would move over the whole duration.
NO_EFFECT = 1e-7
USEFUL_EFFECTS = 1e-2, 1e4
MOST_GUESSES = 3
_MAGNITUDES = 10.0 ** np.arange(-6, 9.5, 0.5)


class Effects:
    """Of the inputs and the free parameters that appear in the model's equations."""

    def __init__(self, problem: ControlProblem, model: Model, spans: Floats) -> None:
        self._problem, self._model, self._spans = problem, model, spans
        self._names = [*model.names, *model.free]
        symbols = ca.vertcat(model.variables, model.parameters)
        self._slopes = ca.jacobian(column([model.rates, model.residuals]), symbols)
        self._used = [at for at in sorted(set(self._slopes.sparsity().get_col())) if at >= model.inputs.start]

    def flat(self, curves: list[Trajectory]) -> list[str]:
        """Those that have no effect anywhere along any of these curves."""
        return [
            self._names[at]
            for at in self._used
            if all(self._largest(at, curve, None) * self._spans[at] < NO_EFFECT for curve in curves)
        ]

    def better_guesses(self, name: str, curve: Trajectory) -> list[float]:
        """Values within its bounds at which it has an effect, the nearest to its present value first."""
        at = self._names.index(name)
        part = (self._problem.dynamics.inputs | self._problem.control.free_parameters)[name]
        values = [*_MAGNITUDES, *-_MAGNITUDES]
        if math.isfinite(part.max - part.min):
            values = np.linspace(part.min, part.max, 9)[1:-1].tolist() + values
        useful = [
            float(value)
            for value in values
            if part.min <= value <= part.max
            and USEFUL_EFFECTS[0] < self._largest(at, curve, value) * abs(value) < USEFUL_EFFECTS[1]
        ]
        present = np.append(curve.point_values[0, 0], curve.parameters)[at]
        return sorted(useful, key=lambda value: abs(value - present))[:MOST_GUESSES]

    def _largest(self, at: int, curve: Trajectory, value: float | None) -> float:
        """The largest scaled slope along the curve, with the decision at `value` if that is given."""
        model, count = self._model, len(self._model.names)
        points, parameters = curve.point_values.copy(), curve.parameters.copy()
        if value is not None and at < count:
            points[..., at] = value
        elif value is not None:
            parameters[at - count] = value
        times = curve.start + curve.duration * curve.mesh.point_shares
        slopes = np.abs(model.along(self._scaled_slopes(at, curve.duration), times, points, parameters))
        return float(slopes[np.isfinite(slopes)].max(initial=0.0))

    def _scaled_slopes(self, at: int, duration: float) -> Any:
        """A residual is measured by how much the algebraic variables change it."""
        model, spans = self._model, self._spans
        by_algebraics = ca.fabs(self._slopes[model.n_states :, model.algebraics]) @ spans[model.algebraics]
        return self._slopes[:, at] / ca.vertcat(spans[model.states] / duration, by_algebraics)


def other_starts(problem: ControlProblem, model: Model, guesses: Guesses) -> list[dict[str, float]]:
    """Guesses to try as well, by name, if the case's own leave some decisions without effect."""
    curves = [curve for curve in (guesses.simulated, guesses.straight) if curve]
    effects = Effects(problem, model, guesses.spans())
    better = {name: effects.better_guesses(name, curves[0]) for name in effects.flat(curves)}
    count = max(map(len, better.values()), default=0)
    return [{name: values[at % len(values)] for name, values in better.items() if values} for at in range(count)]


def with_guesses(problem: ControlProblem, values: dict[str, float]) -> ControlProblem:
    """The case with these guesses for inputs and free parameters."""
    settings: dict[str, float | None] = {}
    for name, value in values.items():
        if name in problem.dynamics.inputs:
            settings[f"dynamics.inputs.{name}.guess"] = value
        else:
            settings[f"control.free_parameters.{name}.guess"] = value
    return problem.replace(settings)
