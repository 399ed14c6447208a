"""Holds a table of trajectories against an adaptive re-simulation. It knows nothing of collocation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row
from ipsc.dynamics.simulation import Simulation, Simulator
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

SAMPLES_PER_ELEMENT = 12
EXACT = 1e-6


@dataclass(frozen=True)
class Course:
    """A trajectory's rows as arrays. The first row is the start, and each element's last row is its end."""

    edges: Floats
    # All variables at the start, and then at the end of each element.
    values: Floats
    # Every row of the table, with the element that it lies in.
    all_values: Floats
    elements: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[Row], model: Model) -> "Course":
        ends = [0, *{row["element"]: at for at, row in enumerate(rows)}.values()]
        values = np.array([[row[name] for name in model.names] for row in rows], dtype=float)
        elements = np.unique([row["element"] for row in rows], return_inverse=True)[1]
        return cls(np.array([rows[at]["time"] for at in ends], dtype=float), values[ends], values, elements)


def replay(
    course: Course, simulator: Simulator, spans: Floats, tolerance: float, audit: Audit, label: str
) -> Simulation | None:
    """Audit the states at each element's end, and the bounds between the points. None if it cannot be simulated."""
    model = simulator.model
    if not audit_steps(course, model, spans, audit, label):
        return None
    try:
        simulation = simulator.run(course.values[0], course.edges, course.values[1:, model.inputs])
    except IntegrationError as error:
        audit.require(False, f"{label}: {error}")
        return None
    audit_simulation(course, simulation, model, spans, tolerance, audit, label)
    return simulation


def audit_steps(course: Course, model: Model, spans: Floats, audit: Audit, label: str) -> bool:
    """Inputs step at edges only, and the edges are in order. False if they are not."""
    inputs = course.values[1:, model.inputs]
    held = np.abs(course.all_values[:, model.inputs] - inputs[course.elements]) <= EXACT * spans[model.inputs]
    audit.require(held.all(), f"{label}: an input is not constant within an element")
    return audit.require((np.diff(course.edges) >= 0).all(), f"{label}: its times do not rise")


def audit_simulation(
    course: Course, simulation: Simulation, model: Model, spans: Floats, tolerance: float, audit: Audit, label: str
) -> None:
    for at, name in enumerate(model.names):
        allowed = (EXACT if at >= model.inputs.start else tolerance) * spans[at]
        found = simulation.variables[:, :, at]
        for side, limit, sign in (("min", model.lower[at], -1), ("max", model.upper[at], 1)):
            worst = np.argmax(sign * found)
            value, time = found.flat[worst], simulation.times.flat[worst]
            breach = f"{label}: {name} reaches {value:.6g} at time {time:.6g}, past its {side} of {limit:g}"
            audit.require(sign * (value - limit) <= allowed, breach)
        if at < model.n_states:
            worst = np.argmax(np.abs(found[:, -1] - course.values[1:, at]))
            value, listed = found[worst, -1], course.values[worst + 1, at]
            drift = (
                f"{label}: re-simulated, {name} is {value:.6g} at time {course.edges[worst + 1]:.6g}, not {listed:.6g}"
            )
            audit.require(abs(value - listed) <= allowed, drift)


def audit_input_rates(
    course: Course, model: Model, spans: Floats, audit: Audit, label: str, before: Floats | None, after: Floats | None
) -> None:
    """A rate is a step over the time between the middles of two elements. `before` and `after` hold unless NaN."""
    inputs, times = list(course.values[1:, model.inputs]), list((course.edges[1:] + course.edges[:-1]) / 2)
    if before is not None:
        inputs, times = [before, *inputs], [course.edges[0], *times]
    if after is not None:
        inputs, times = [*inputs, after], [*times, course.edges[-1]]
    steps = np.nan_to_num(np.abs(np.diff(inputs, axis=0)))
    for at, (name, part) in enumerate(model.dynamics.inputs.items()):
        if part.max_rate is not None:
            allowed = part.max_rate * np.diff(times) + 10 * EXACT * spans[model.inputs][at]
            audit.require((steps[:, at] <= allowed).all(), f"{label}: {name} moves faster than {part.max_rate:g}")
