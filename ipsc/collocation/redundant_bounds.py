"""Bounds of states that the model keeps by itself, such as a concentration of at least 0.

They cannot change the true optimum. But where a state decays fast, its polynomial swings past the bound, and imposing
the bound there would force the solver to slow the plant down. So the NLP leaves them out. The replay still checks them.
"""

from collections.abc import Iterable

import numpy as np

from ipsc.collocation.problem import ControlProblem
from ipsc.core.expressions import parse
from ipsc.core.intervals import INTERVALS, Interval
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats

# The number of a state, and 0 for its min or 1 for its max.
Side = tuple[int, int]

# A state touches a bound within this share of its span.
TOUCHING = 1e-6


def redundant_bounds(problem: ControlProblem, points: Floats, spans: Floats) -> frozenset[Side]:
    """The bounds that these points touch, and at which the rate cannot point outwards, by interval arithmetic."""
    found = set()
    for at, (name, state) in enumerate(problem.dynamics.states.items()):
        for side, bound in enumerate((state.min, state.max)):
            if np.abs(points[..., at] - bound).min() > TOUCHING * spans[at]:
                continue
            rate = parse(state.rate).evaluate(problem.ranges({name: Interval(bound, bound)}), INTERVALS)
            points_inwards = rate.high <= 0 if side else rate.low >= 0
            if points_inwards:
                found.add((at, side))
    return frozenset(found)


def widened(model: Model, redundant: Iterable[Side], spans: Floats) -> Floats:
    """The lower and the upper bounds of all variables, with each redundant one moved out by its span."""
    bounds = np.array([model.lower, model.upper])
    for at, side in redundant:
        bounds[side, at] += spans[at] if side else -spans[at]
    return bounds
