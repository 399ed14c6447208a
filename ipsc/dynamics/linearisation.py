"""A model near one point, as a linear system: its stability, and how far its inputs reach."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.in_place import InPlace


@dataclass(frozen=True)
class LinearSystem:
    """dx/dt = A x + B u and z = Z x, in scaled distances from the point, with the algebraics z eliminated."""

    a: Floats
    b: Floats
    z: Floats

    @property
    def growth(self) -> float:
        """The rate of the fastest-growing mode. It is negative where the point is stable."""
        return float(np.linalg.eigvals(self.a).real.max())

    def held_for(self, time: float) -> tuple[Floats, Floats]:
        """F and G of x(time) = F x(0) + G u, with the inputs held."""
        count, inputs = self.b.shape
        whole = _exponential(np.block([[self.a, self.b], [np.zeros((inputs, count + inputs))]]) * time)
        return whole[:count, :count], whole[:count, count:]


class Linearisation:
    """Gives a model's linear system at any point, with each variable divided by its entry of `scales`."""

    def __init__(self, model: Model, scales: Floats) -> None:
        self._model, self._scales = model, scales
        equations = ca.vertcat(model.rates / scales[model.states], model.residuals)
        self._jacobian = InPlace(model.function(ca.densify(ca.jacobian(equations, model.variables).T)))

    def at(self, point: Floats, parameters: ArrayLike = ()) -> LinearSystem:
        """A slope that is not finite, as that of a root at 0, counts as 0."""
        model = self._model
        slopes = self._jacobian(0.0, point, parameters)[0].reshape(-1, len(point)) * self._scales
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        rates, residuals = slopes[model.states], slopes[model.algebraics]
        following = -np.linalg.pinv(residuals[:, model.algebraics], 1e-30) @ residuals
        whole = rates + rates[:, model.algebraics] @ following
        return LinearSystem(whole[:, model.states], whole[:, model.inputs], following[:, model.states])


def _exponential(matrix: Floats) -> Floats:
    """By scaling and squaring. It is here because importing scipy.linalg takes a fifth of a small plant's solve."""
    squarings = max(0, int(np.ceil(np.log2(np.linalg.norm(matrix, 1) + 1e-300))) + 3)
    small, identity = matrix / 2.0**squarings, np.eye(len(matrix))
    # The identity is kept apart, so that the slow modes of a stiff model are not lost in rounding.
    rest = np.zeros_like(matrix)
    for order in range(10, 0, -1):
        rest = small @ (identity + rest) / order
    with np.errstate(all="ignore"):
        for _ in range(squarings):
            rest = 2 * rest + rest @ rest
    return identity + rest
