"""What is known of a transition before any NLP."""

import math

import numpy as np

from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.frontier import Frontier
from ipsc.integration.transitions.spec import TransitionSpec

# Stands in for the least running cost where none can be derived, as a multiple of the grades' own.
FAR_BELOW = -1e3


def blank_frontier(spec: TransitionSpec, grades: Grades) -> Frontier:
    """Either nothing has to move, or the move costs at least the least running cost for as long as it takes."""
    model = grades.model
    first, last = spec.ends
    apart = np.abs(first - last) > 1e-9 * grades.spans
    ramped = np.array([part.max_rate is not None for part in model.dynamics.inputs.values()], dtype=bool)
    if not apart[model.states].any() and not (spec.starts_steady and apart[model.inputs][ramped].any()):
        return Frontier.of_no_move()
    far_below = FAR_BELOW * float(np.abs(grades.running_costs).max() or 1.0)
    least = grades.least_running_cost if math.isfinite(grades.least_running_cost) else far_below
    return Frontier(grades.reactor.max_transition, least)
