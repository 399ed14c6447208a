"""Simulation under inputs that are held constant between given times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.core.errors import Fault, InputError, unknown_names
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.symbolic import INSIDE, Model, column, inside
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.in_place import InPlace
from ipsc.solvers.nonlinear.integrator import IntegrationError, Integrator
from ipsc.solvers.nonlinear.roots import find_root

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-10
# How far a start is moved off a point at which the equations are singular, as a share of the way to a regular one.
NUDGE = 1e-7


@dataclass(frozen=True)
class Simulation:
    """Indexed by interval and then by sample. Each interval is sampled at both of its ends."""

    times: Floats
    variables: Floats
    # Of each integrand, over each interval.
    integrals: Floats


class Simulator:
    """`spans` are the variables' scales, so that accuracy does not depend on their units."""

    def __init__(
        self,
        model: Model,
        spans: Floats,
        integrands: Sequence[Any] = (),
        samples: int | Sequence[float] = 1,
        tolerance: float = TOLERANCE,
    ) -> None:
        """Each interval is read at its start, and then at so many even `samples`, or at these shares of it."""
        self.model, self._spans = model, spans
        self._shares = np.linspace(0.0, 1.0, samples + 1) if isinstance(samples, int) else np.append(0.0, samples)
        x, z = ca.SX.sym("x", model.n_states), ca.SX.sym("z", model.n_algebraics)
        share, start, length = ca.SX.sym("share"), ca.SX.sym("start"), ca.SX.sym("length")
        inputs, weights = ca.SX.sym("u", model.n_inputs), ca.SX.sym("weights", len(integrands))
        point = ca.vertcat(ca.vertcat(x, z) * spans[: model.inputs.start], inputs)
        parts = model.function(model.rates, model.residuals, column(integrands))
        rates, residuals, integrated = parts(start + inside(share) * length, point, model.parameters)
        dae = {"t": share, "x": x, "z": z, "p": ca.vertcat(start, length, inputs, model.parameters, weights)}
        dae |= {"ode": length * rates / spans[model.states], "alg": residuals, "quad": integrated * weights}
        self._integrator = Integrator(dae, self._shares[1:].tolist(), tolerance)
        self._integrands = model.function(column(integrands))
        linearised = ca.horzcat(model.residuals, ca.jacobian(model.residuals, model.variables)[:, model.algebraics])
        self._residuals = InPlace(model.function(ca.densify(linearised.T)))

    def run(self, start: Floats, edges: ArrayLike, inputs: ArrayLike, parameters: Sequence[float] = ()) -> Simulation:
        """`start` holds all variables; its algebraics are a guess. `inputs` has a row for each interval of `edges`.

        Where `start` too has a row for each interval, each is simulated by itself.
        """
        model, spans = self.model, self._spans
        edges = np.asarray(edges, dtype=float)
        lengths, starts = np.diff(edges), np.array(start, dtype=float, ndmin=2)
        point = starts[0]
        variables = np.empty((len(lengths), len(self._shares), len(point)))
        integrals, sizes = [], None
        for at, held in enumerate(np.reshape(inputs, (len(lengths), model.n_inputs))):
            point = starts[at] if at < len(starts) else point
            point[model.inputs] = held
            variables[at] = point = self.consistent(point, edges[at] + INSIDE * lengths[at], parameters)
            if sizes is None:
                sizes = np.abs(self._integrands(edges[0], point + 0.01 * spans, parameters).full().ravel())
                sizes = np.where(np.isfinite(sizes) & (sizes > 1), sizes, 1.0)
            given = np.concatenate([[edges[at], lengths[at]], held, parameters, 1 / sizes])
            x, z, sums = self._integrator((point / spans)[model.states], (point / spans)[model.algebraics], given)
            variables[at, 1:, : model.inputs.start] = np.hstack([x, z]) * spans[: model.inputs.start]
            integrals.append(sums[-1] * sizes * lengths[at])
            point = variables[at, -1].copy()
        return Simulation(edges[:-1, None] + lengths[:, None] * self._shares, variables, np.array(integrals))

    def is_singular(self, point: Floats, parameters: Sequence[float] = ()) -> bool:
        """Whether the residuals fail to fix the algebraics here, as `Mn*D0 - D1` does with no polymer."""
        count = self.model.n_algebraics
        if not count:
            return False
        both = self._residuals(0.0, point, parameters)[0].reshape(count, -1)
        return not np.isfinite(both).all() or np.linalg.slogdet(both[:, 1:]).sign == 0

    def regular(self, point: Floats, towards: Floats, parameters: Sequence[float] = ()) -> Floats:
        """The point, or if an integrator cannot start there, a point a very small step towards a regular one."""
        return point + NUDGE * (towards - point) if self.is_singular(point, parameters) else point

    def consistent(self, point: Floats, time: float, parameters: Sequence[float] = ()) -> Floats:
        """The point with its algebraics solved for. They jump when an input steps."""
        where, point = self.model.algebraics, point.copy()
        if not self.model.n_algebraics:
            return point

        def system(scaled: Floats) -> tuple[Floats, Floats]:
            point[where] = scaled * self._spans[where]
            both = self._residuals(time, point, parameters)[0].reshape(len(scaled), -1)
            return both[:, 0].copy(), both[:, 1:] * self._spans[where]

        root = find_root(system, point[where] / self._spans[where])
        if root is None:
            raise IntegrationError(f"the algebraic equations could not be solved at time {time:g}; improve their guess")
        point[where] = root * self._spans[where]
        return point


def simulate(
    dynamics: Dynamics,
    initial: Mapping[str, float],
    times: ArrayLike,
    inputs: Mapping[str, ArrayLike] | None = None,
) -> "pd.DataFrame":
    """Every variable at `times`. An input is one number, or a value for each interval between them."""
    import pandas as pd

    model, edges, inputs = Model(dynamics), np.asarray(times, dtype=float), inputs or {}
    if faults := _argument_faults(dynamics, initial, edges, inputs):
        raise InputError(faults)
    held = np.array([np.broadcast_to(inputs[name], len(edges) - 1) for name in dynamics.inputs], dtype=float).T
    held = np.reshape(held, (len(edges) - 1, model.n_inputs))
    start = model.vector({**initial, **dict(zip(dynamics.inputs, held[0], strict=True))})
    if faults := model.undefined_at(start, time=edges[0]):
        raise InputError(faults)
    # The integrator starts afresh at each row of a series, so that it cannot step over a short pulse.
    steps = [time for series in dynamics.series.values() for time in series.times_between(edges[0], edges[-1])]
    stops = np.union1d(edges, steps)
    held = held[np.searchsorted(edges, stops[:-1], side="right") - 1]
    found = Simulator(model, model.spans(start)).run(start, stops, held).variables
    rows = np.vstack([found[:, 0], found[-1, -1]])[np.searchsorted(stops, edges)]
    return pd.DataFrame(rows, index=pd.Index(edges, name="time"), columns=model.names)


def _argument_faults(
    dynamics: Dynamics, initial: Mapping[str, float], edges: Floats, inputs: Mapping[str, ArrayLike]
) -> list[Fault]:
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        return [Fault("times", "needs two or more times, in rising order")]
    faults = unknown_names("initial", "state", initial, dynamics.variables)
    faults += unknown_names("inputs", "input", inputs, dynamics.inputs)
    faults += [Fault("initial", f"has no value for {name}; add it") for name in dynamics.states if name not in initial]
    return faults + [
        Fault(f"inputs.{name}", f"needs one number, or {len(edges) - 1} values: one for each interval")
        for name in dynamics.inputs
        if name not in inputs or np.shape(inputs[name]) not in ((), (len(edges) - 1,))
    ]
