"""Holds a table of trajectories against an adaptive re-simulation. It knows nothing of collocation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row
from ipsc.dynamics.linearisation import Linearisation
from ipsc.dynamics.simulation import Simulation, Simulator
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats

SAMPLES_PER_ELEMENT = 12
EXACT = 1e-6
# An error that can grow by more than this along a course fails its replay on any mesh, even if it is only rounding.
HOPELESS_GROWTH = 1e5
# Such a course is replayed in pieces, in each of which an error can grow by about this much.
GROWTH_IN_PIECE = 10.0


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
        """From rows with an element, a time and every variable."""
        ends = [0, *{row["element"]: at for at, row in enumerate(rows)}.values()]
        values = np.array([[row[name] for name in model.names] for row in rows], dtype=float)
        elements = np.unique([row["element"] for row in rows], return_inverse=True)[1]
        return cls(np.array([rows[at]["time"] for at in ends], dtype=float), values[ends], values, elements)

    def followed_by(self, later: "Course") -> "Course":
        """One course of both. The start of `later` is taken to be the end of this one."""
        return Course(
            np.append(self.edges, later.edges[1:]),
            np.vstack([self.values, later.values[1:]]),
            np.vstack([self.all_values, later.all_values[1:]]),
            np.append(self.elements, later.elements[1:] + len(self.edges) - 1),
        )


def resimulated(course: Course, simulator: Simulator, restarts: Sequence[int] = ()) -> Simulation:
    """The plant under the course's inputs. At each edge in `restarts`, it is put back on the listed states."""
    model, parts = simulator.model, []
    for first, last in pairwise([0, *restarts, len(course.edges) - 1]):
        start = simulator.regular(course.values[first], course.values[first + 1])
        parts.append(
            simulator.run(start, course.edges[first : last + 1], course.values[first + 1 : last + 1, model.inputs])
        )
    return Simulation(*(np.concatenate([getattr(part, key.name) for part in parts]) for key in fields(Simulation)))


def restarts_where_unstable(course: Course, linearisation: Linearisation) -> list[int]:
    """The edges at which to put the plant back on the course. There are none unless it is too unstable to follow."""
    growths = np.array([linearisation.at(point).growth for point in course.values])
    exponents = np.maximum(growths[:-1], growths[1:]) * np.diff(course.edges)
    return _edges_past(exponents, GROWTH_IN_PIECE) if _edges_past([*exponents, 0.0], HOPELESS_GROWTH) else []


def _edges_past(exponents: Iterable[float], growth: float) -> list[int]:
    """The edges that cut a course into pieces of at most this growth, or of one element."""
    edges, so_far = [], 0.0
    for edge, exponent in enumerate(exponents):
        if edge and so_far + exponent > math.log(growth):
            edges.append(edge)
            so_far = 0.0
        so_far = max(0.0, so_far + exponent)
    return edges


def audit_steps(course: Course, model: Model, spans: Floats, audit: Audit, label: str) -> bool:
    """Inputs step at edges only, and the edges are in order. False if they are not."""
    inputs = course.values[1:, model.inputs]
    held = np.abs(course.all_values[:, model.inputs] - inputs[course.elements]) <= EXACT * spans[model.inputs]
    audit.require(held.all(), f"{label}: an input is not constant within an element")
    return audit.require((np.diff(course.edges) >= 0).all(), f"{label}: its times do not rise")


def audit_simulation(
    course: Course, simulation: Simulation, model: Model, spans: Floats, tolerance: float, audit: Audit, label: str
) -> None:
    """The simulation keeps every bound, and agrees with the listed states at the end of each element."""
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
