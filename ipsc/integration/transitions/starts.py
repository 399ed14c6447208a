"""Transitions by simulation alone. They start the NLPs, and serve a first plan where they settle."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.trajectory import Trajectory
from ipsc.dynamics.linearisation import Linearisation, LinearSystem
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import Model
from ipsc.integration.transitions.frontier import Point
from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec
from ipsc.integration.transitions.terms import UnitTerms
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

TOLERANCE = 1e-7
# A simulated move has settled within this share of the end box and of the band.
WELL_INSIDE = 0.9
# Exact ends are never reached. As a start, a move counts as over within this share of each state's size.
NEAR_END = 1e-3
# The times at which a step is looked at, as shares of the longest transition.
SCAN = np.append(0.0, np.geomspace(1e-4, 1.0, 51))
# The durations that are tried under feedback, as shares of the longest transition.
FEEDBACK_SHARES = (1.0, 0.4, 0.15, 0.05)
# The weights of the inputs and of the last states in the regulator, beside 1 for the states on the way.
INPUT_WEIGHT, END_WEIGHT = 1e-3, 100.0

# The inputs that are wanted in an element, from its number and all variables at its start.
Policy = Callable[[int, Floats], Floats]


class SimulatedMoves:
    """Moves of one unit under two plain policies: a step of the inputs, and linear feedback towards the new grade."""

    def __init__(self, unit: UnitSpec, mesh: Mesh) -> None:
        self._unit, self._mesh = unit, mesh
        self._model = model = Model(unit.dynamics)
        self._terms, self._sizes = UnitTerms(unit, model), np.array(unit.sizes)
        places = np.unique([*mesh.roots, 1.0]).tolist()
        self._simulator = Simulator(model, self._sizes, samples=places, tolerance=TOLERANCE)
        self._linearisation = Linearisation(model, self._sizes)
        self._max_rates = np.array([part.max_rate or np.inf for part in model.dynamics.inputs.values()])
        self._widths = np.array(unit.end_widths) if not unit.has_exact_ends else NEAR_END * self._sizes[model.states]

    def settled(self, spec: TransitionSpec) -> Point | None:
        """A move that ends inside the end box, if a plain policy gives one. It may still break a bound."""
        for move in self._moves(spec):
            if self._distance(spec, move.point_values[-1, -1], move.edge_states[-1]) <= 1:
                return self._terms.priced(spec, move, None)
        return None

    def starts(self, spec: TransitionSpec) -> Iterator[Point]:
        """Starts for the NLP, the more promising first. They need not reach the grade."""
        for move in self._moves(spec):
            yield self.as_start(spec, move)

    def lasting(self, spec: TransitionSpec, duration: float) -> Point | None:
        """A start of this duration."""
        is_stable = self._linearisation.at(spec.ends[1]).growth < 0
        move = self._step(spec, duration) if is_stable else self._under_feedback(spec, duration)
        return None if move is None else self.as_start(spec, move, duration)

    def as_start(self, spec: TransitionSpec, move: Trajectory, duration: float | None = None) -> Point:
        """The move as the NLP takes it. With a band it is cut in two: after `duration`, or where it enters the band."""
        if spec.band is None:
            return Point(move.duration, 0.0, move)
        if duration is None:
            times = np.linspace(0.0, move.duration, 101)
            outside = self._band_distance(spec, move.at(times)) > WELL_INSIDE
            duration = min(float(times[outside].max(initial=0.0)) + 0.01 * move.duration, move.duration)
            duration = max(duration, move.duration - spec.band.longest)
        settling = min(spec.band.longest, max(move.duration - duration, 0.3 * move.duration))
        return Point(duration, 0.0, move.between(0.0, duration), move.between(duration, duration + settling))

    def _moves(self, spec: TransitionSpec) -> Iterator[Trajectory]:
        """A step if the grade is stable, and then the two best moves under feedback."""
        if self._linearisation.at(spec.ends[1]).growth < 0:
            duration = self._settling_time(spec)
            if duration is not None and (move := self._step(spec, duration)) is not None:
                yield move
        ranked = []
        for share in FEEDBACK_SHARES:
            if (move := self._under_feedback(spec, share * self._unit.max_transition)) is not None:
                distance = self._distance(spec, move.point_values[-1, -1], move.edge_states[-1])
                ranked.append((max(distance, 1.0), share, move))
        yield from (move for *_, move in sorted(ranked, key=lambda entry: entry[:2])[:2])

    def _settling_time(self, spec: TransitionSpec) -> float | None:
        """When a step has settled for good, or the longest transition if it has not by then."""
        times = SCAN * self._unit.max_transition
        try:
            ends = self._simulate(spec, times, lambda *_: spec.ends[1][self._model.inputs])[:, -1]
        except IntegrationError:
            return None
        outside = np.flatnonzero(self._distance(spec, ends, ends[:, self._model.states]) > WELL_INSIDE)
        return float(times[min(outside.max(initial=-1) + 2, len(times) - 1)])

    def _step(self, spec: TransitionSpec, duration: float) -> Trajectory | None:
        return self._move(spec, duration, lambda *_: spec.ends[1][self._model.inputs])

    def _under_feedback(self, spec: TransitionSpec, duration: float) -> Trajectory | None:
        """u = u* - K (x - x*), with the gains of a linear-quadratic regulator on the elements of the mesh."""
        model, grade, sizes = self._model, spec.ends[1], self._sizes
        try:
            with np.errstate(all="ignore"):
                gains = _regulator_gains(self._linearisation.at(grade), duration * self._mesh.lengths)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(gains).all():
            return None

        def policy(element: int, point: Floats) -> Floats:
            errors = ((point - grade) / sizes)[model.states]
            return grade[model.inputs] - sizes[model.inputs] * (gains[element] @ errors)

        return self._move(spec, duration, policy)

    def _move(self, spec: TransitionSpec, duration: float, policy: Policy) -> Trajectory | None:
        mesh, states = self._mesh, self._model.states
        try:
            values = self._simulate(spec, duration * np.array(mesh.edges), policy)
        except IntegrationError:
            return None
        edge_states = np.vstack([spec.ends[0][states], values[:, -1, states]])
        return Trajectory(mesh, 0.0, duration, edge_states, values[:, 1 : mesh.nodes + 1])

    def _simulate(self, spec: TransitionSpec, edges: Floats, policy: Policy) -> Floats:
        """All variables by element and sample. The inputs follow the policy within their bounds and rate limits."""
        model, (first, last) = self._model, spec.ends
        point, middles = self._simulator.regular(first, last), (edges[:-1] + edges[1:]) / 2
        # The time in which an input may move to its value in each element.
        times = np.diff(middles, prepend=0.0 if spec.starts_steady else -np.inf)
        values = []
        for element, time in enumerate(times):
            held, reach = point[model.inputs], self._max_rates * time
            inputs = np.clip(policy(element, point), model.lower[model.inputs], model.upper[model.inputs])
            inputs = np.clip(inputs, held - reach, held + reach)
            values.append(self._simulator.run(point, edges[element : element + 2], inputs).variables[0])
            point = values[-1][-1]
        return np.array(values)

    def _distance(self, spec: TransitionSpec, points: Floats, states: Floats) -> Floats:
        """How far each point is from the grade, where 1 is the edge of the end box or of the band."""
        in_box = np.max(np.abs(states - spec.ends[1][self._model.states]) / self._widths, axis=-1)
        return np.maximum(in_box, self._band_distance(spec, points))

    def _band_distance(self, spec: TransitionSpec, points: Floats) -> Floats:
        if spec.band is None:
            return np.zeros(points.shape[:-1])
        qualities = self._model.quantities(spec.band.names)
        errors = self._model.value(qualities, points) - self._model.value(qualities, spec.ends[1])
        return np.nan_to_num(np.abs(errors) / spec.band.widths, nan=np.inf).max(axis=-1)


def straight_start(model: Model, mesh: Mesh, spec: TransitionSpec, duration: float, *, resting: bool = False) -> Point:
    """A start in which every variable moves evenly to the grade, or if `resting` stays where it is."""
    first, last = spec.ends
    move = Trajectory.straight(model, mesh, first, first if resting else last, duration)
    if spec.band is None:
        return Point(duration, 0.0, move)
    at_grade = Trajectory.straight(model, mesh, last, last, min(duration, spec.band.longest))
    return Point(duration, 0.0, move, replace(at_grade, start=duration))


def _regulator_gains(system: LinearSystem, lengths: Floats) -> Floats:
    """The gain for each element, by the Riccati recursion from the last element back."""
    states, inputs = system.b.shape
    held = {length: system.held_for(length) for length in set(lengths.round(12).tolist())}
    cost_to_go, gains = END_WEIGHT * np.eye(states), []
    for length in reversed(lengths.round(12).tolist()):
        carry, push = held[length]
        gain = np.linalg.solve(INPUT_WEIGHT * np.eye(inputs) + push.T @ cost_to_go @ push, push.T @ cost_to_go @ carry)
        closed = carry - push @ gain
        cost_to_go = np.eye(states) + INPUT_WEIGHT * gain.T @ gain + closed.T @ cost_to_go @ closed
        gains.append(gain)
    return np.array(gains[::-1])
