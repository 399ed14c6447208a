"""Steady states from targets."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ipsc.core.errors import Fault, InputError
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.symbolic import Model
from ipsc.dynamics.targets import bound_broken, target_faults
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.roots import find_root, find_root_within

STARTS = 5
SAME_POINT = 1e-5
ON_BOUND = 1e-8


def steady_state(dynamics: Dynamics, target: Mapping[str, float]) -> dict[str, float]:
    """Every variable at the steady state where `target` holds. Of several, the one nearest to the guesses."""
    if faults := list(target_faults(dynamics, target, "target")):
        raise InputError(faults)
    model = Model(dynamics)
    return dict(zip(model.names, SteadyStates(model).find(target, "target")[0].tolist(), strict=True))


class SteadyStates:
    """Finds the steady states of one model, from several starts."""

    def __init__(self, model: Model) -> None:
        self.model = model
        equations = ca.vertcat(model.rates, model.residuals)
        self._linearised = model.function(ca.horzcat(equations, ca.jacobian(equations, model.variables)))

    def find(self, target: Mapping[str, float], place: str, parameters: tuple[float, ...] = ()) -> list[Floats]:
        """All that were found within the bounds, nearest to the guesses first. Raises InputError if there is none."""
        model = self.model
        base = model.vector(target)
        unknown = np.array([name not in target for name in model.names]) & (model.lower < model.upper)
        spans = model.spans(base)
        lower, upper = ((limit - base)[unknown] / spans[unknown] for limit in (model.lower, model.upper))

        def placed(moves: Floats) -> Floats:
            point = base.copy()
            point[unknown] += moves * spans[unknown]
            return point

        def system(moves: Floats) -> tuple[Floats, Floats]:
            both = self._linearised(0.0, placed(moves), parameters).full()
            return both[:, 0], both[:, 1:][:, unknown] * spans[unknown]

        def outside(moves: Floats) -> float:
            return float(np.max(np.maximum(lower - moves, moves - upper), initial=0.0))

        low, high = np.maximum(lower, -1.0), np.minimum(upper, 1.0)
        shares = np.random.default_rng(0).permuted(np.tile(np.linspace(0.1, 0.9, STARTS - 1), (len(low), 1)), axis=1)
        starts = [np.zeros(len(low)), *(low + shares.T * (high - low))]
        roots = [root for start in starts if (root := find_root(system, start)) is not None]
        if unknown.any() and not any(outside(root) <= ON_BOUND for root in roots):
            roots += [root for start in starts if (root := find_root_within(system, start, lower, upper)) is not None]
        distinct: list[Floats] = []
        for root in sorted(roots, key=lambda root: float(np.linalg.norm(root))):
            if outside(root) <= ON_BOUND and not any(np.allclose(root, kept, atol=SAME_POINT) for kept in distinct):
                distinct.append(root)
        if not distinct:
            nearest = placed(min(roots, key=outside)) if roots else None
            raise InputError(self._why_not(target, place, nearest, parameters))
        return [np.clip(placed(root), model.lower, model.upper) for root in distinct]

    def _why_not(
        self, target: Mapping[str, float], place: str, nearest: Floats | None, parameters: tuple[float, ...]
    ) -> list[Fault]:
        model, dynamics = self.model, self.model.dynamics
        wanted = ", ".join(f"{name} = {value:g}" for name, value in target.items())
        if nearest is None:
            cure = "fix fewer values" if len(target) > model.n_inputs else "check it, or give the variables a guess"
            undefined = model.undefined_at(model.vector(target), parameters)
            return undefined or [Fault(place, f"no steady state with {wanted} was found; {cure}")]
        needs = [
            f"{name} = {value:.6g} {dynamics.variables[name].unit}".rstrip() + f" at steady state, {breach}"
            for name, value in zip(model.names, nearest, strict=True)
            if (breach := bound_broken(dynamics, name, value))
        ]
        return [Fault(place, f"{wanted} needs {', and '.join(needs)}; change the target or the bound")]
