"""Where the solver starts from, and the sizes that it scales by. Both follow the case's units."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem, Free, limits_of
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.errors import Fault, InputError
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import Model, spans_of
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

COARSE = Mesh(tuple(np.linspace(0.0, 1.0, 11).tolist()), points=1)
# A simulated state that grows past this many times its stated size has run away, and is no guide.
RUNAWAY = 1e3


class Guesses:
    """The starts of a case. `first` and `last` hold a likely value of every variable at both ends."""

    def __init__(self, problem: ControlProblem, model: Model) -> None:
        self._problem, self._model, control = problem, model, problem.control
        given = problem.dynamics.parameters
        self.parameters = np.array([_within(part, given.get(name)) for name, part in control.free_parameters.items()])
        self.first = self._placed(control.initial, model.typical)
        self.last = self._placed(control.final, self.first)
        self._stated = model.spans(np.array([self.first, self.last]))
        shortest, longest = control.durations
        middle = _middle(shortest, longest)
        self.duration = _within(control.duration, middle) or middle

    def __iter__(self) -> Iterator[Trajectory]:
        """The likeliest first, and then seeded random ones without end."""
        has_final_states = bool(self._problem.control.final.keys() & self._problem.dynamics.states)
        likeliest = [self.straight, self.simulated] if has_final_states else [self.simulated, self.straight]
        yield from (guess for guess in likeliest if guess is not None)
        generator = np.random.default_rng(0)
        shortest, longest = self._problem.control.durations
        while True:
            duration = float(np.clip(self.duration * 4 ** generator.uniform(-1.5, 1.5), shortest, longest))
            point = self._randomised(generator)
            yield self._simulation(point, duration) or self._line(point, duration)

    def spans(self) -> Floats:
        """Of the variables and then the free parameters. Where the case gives no size, a simulation shows one."""
        model, samples = self._model, [self.first, self.last]
        if self.simulated is not None:
            samples += list(self.simulated.point_values[:, 0])
        free = self._problem.control.free_parameters.values()
        widths = np.array([part.max - part.min for part in free])
        spans = np.maximum(model.spans(np.array(samples)), self._stated / RUNAWAY)
        return np.append(spans, spans_of(widths, self.parameters))

    def undefined(self) -> list[Fault]:
        """Faults, if the case's expressions have no value at the start whatever the inputs."""
        generator = np.random.default_rng(0)
        faults: list[Fault] = []
        for point in chain([self.first], (self._randomised(generator) for _ in range(4))):
            more = {"control.integral": self._problem.control.integral or "0"}
            found = self._model.undefined_at(point, self.parameters.tolist(), self._problem.control.start, more)
            if not found:
                return []
            faults = faults or found
        return faults

    @cached_property
    def straight(self) -> Trajectory:
        """Straight from the start to the end conditions, or level where there are none."""
        return self._line(self.first, self.duration)

    @cached_property
    def simulated(self) -> Trajectory | None:
        """What the plant does under constant inputs."""
        return self._simulation(self.first, self.duration)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._model, self._stated)

    def _placed(self, values: dict[str, float | str | Free] | dict[str, float | Free], default: Floats) -> Floats:
        model, point = self._model, default.copy()
        for at, name in enumerate(model.names):
            if isinstance(value := values.get(name), str):
                point[at] = float(model.function(model.expression(value))(0.0, default, self.parameters))
                if not math.isfinite(point[at]):
                    cure = "correct it, or give its free parameters another guess"
                    raise InputError.at(f"control.initial.{name}", f"{value[:80]} is no finite number; {cure}")
            elif value is not None:
                point[at] = _within(value, default[at])
        return np.clip(point, model.lower, model.upper)

    def _randomised(self, generator: np.random.Generator) -> Floats:
        model, point = self._model, self.first.copy()
        low, high = np.maximum(model.lower, point - self._stated), np.minimum(model.upper, point + self._stated)
        point[model.n_states :] = generator.uniform(low, high)[model.n_states :]
        return point

    def _line(self, first: Floats, duration: float) -> Trajectory:
        last = np.where(self.last == self.first, first, self.last)
        line = Trajectory.straight(self._model, COARSE, first, last, duration, self._problem.control.start)
        return replace(line, parameters=self.parameters)

    def _simulation(self, first: Floats, duration: float) -> Trajectory | None:
        model, start = self._model, self._problem.control.start
        times, inputs = start + duration * np.array(COARSE.edges), np.tile(first[model.inputs], (COARSE.elements, 1))
        try:
            found = self._simulator.run(first, times, inputs, self.parameters.tolist()).variables
        except IntegrationError:
            return None
        found = np.clip(found, model.lower, model.upper)
        growth = np.abs(found[-1, -1]) / np.maximum(np.abs(found[: COARSE.elements // 2, -1]).max(axis=0), self._stated)
        if (growth > RUNAWAY).any():
            return None
        edges = np.vstack([found[:, 0], found[-1, -1]])[:, model.states]
        return Trajectory(COARSE, start, duration, edges, found[:, 1:], self.parameters)


def _middle(shortest: float, longest: float) -> float:
    """A likely duration. The middle is a geometric one, since a range often covers several powers of ten."""
    if longest == math.inf:
        return 2 * shortest if shortest else 1.0
    return math.sqrt(shortest * longest) if shortest else longest / 2


def _within(value: float | Free, fallback: float | None) -> float:
    if isinstance(value, Free) and (value.guess is not None or fallback is None):
        return value.typical
    low, high = limits_of(value)
    return min(max(fallback or 0.0, low), high)
