"""The controller's model, corrected by what the plant really does."""

import numpy as np

from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

# Smaller surprises, as a share of a state's range, are the integrator's own.
NOISE = 1e-7
NUDGE = 1e-5
ROUNDS = 4
# An offset on a rate explains a surprise only as far as no estimated parameter can.
OFFSET_WEIGHT = 1e-3


class Estimator:
    """Fits the estimated parameters, and an offset on each rate, to the step just made, by the least change.

    The offsets remove any lasting error, whichever parameter caused it. Measurements are taken to be exact.
    """

    def __init__(self, dynamics: Dynamics, estimated: list[str], spans: Floats, response_time: float) -> None:
        described = dynamics.to_dict()
        offsets = [f"_offset_{name}" for name in dynamics.states]
        for offset, state in zip(offsets, described["states"].values(), strict=True):
            described["parameters"][offset] = 0.0
            state["rate"] = f"({state['rate']}) + {offset}"
        self.model = Model(Dynamics.from_dict(described), [*estimated, *offsets])
        self.values = np.array([described["parameters"][name] for name in self.model.free])
        self._spans = spans[self.model.states]
        self._sizes = np.concatenate(
            [[abs(value) or 1.0 for value in self.values[: len(estimated)]], self._spans / response_time]
        )
        self._weights = np.concatenate([np.ones(len(estimated)), np.full(len(offsets), OFFSET_WEIGHT)])
        self._simulator = Simulator(self.model, spans)

    def moved_from(self, values: Floats) -> float:
        """The largest change of an estimate since these values, as a share of its size."""
        return float(np.max(np.abs(self.values - values) / self._sizes))

    def dynamics_at(self, values: Floats) -> Dynamics:
        """The model with these estimates as its parameters."""
        described = self.model.dynamics.to_dict()
        described["parameters"] |= dict(zip(self.model.free, values.tolist(), strict=True))
        return Dynamics.from_dict(described)

    def update(self, before: Floats, after: Floats, duration: float) -> bool:
        """`after` holds the inputs that were applied. True if the estimate changed."""
        model, values = self.model, self.values

        def surprise(trial: Floats) -> Floats:
            start = self._simulator.regular(before, after, trial.tolist())
            reached = self._simulator.run(start, [0.0, duration], after[model.inputs], trial.tolist()).variables[0, -1]
            return (after - reached)[model.states] / self._spans

        try:
            error = surprise(values)
            for _ in range(ROUNDS):
                if np.abs(error).max() < NOISE:
                    break
                slopes = np.transpose(
                    [(error - surprise(values + nudge)) / NUDGE for nudge in np.diag(NUDGE * self._sizes)]
                )
                trial = (
                    values + self._sizes * self._weights * np.linalg.lstsq(slopes * self._weights, error, rcond=1e-7)[0]
                )
                if np.abs(left := surprise(trial)).max() >= np.abs(error).max():
                    break
                values, error = trial, left
        except IntegrationError:
            pass  # the last estimate that could be simulated stands
        changed, self.values = values is not self.values, values
        return changed
