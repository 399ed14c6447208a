"""Guesses for the transitions that have had no NLP yet. They guide the first plans, and no bound rests on them."""

from collections.abc import Mapping

import numpy as np

from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.curves import Curve
from ipsc.integration.transitions.frontier import Pair

# Before any transition is known, a guess only has to rank the pairs. This is its share of the longest transition.
FIRST_SHARE = 1e-3


class Guesses:
    """A pair is taken to be like the known pair whose two ends are nearest to its own, scaled by their distances."""

    def __init__(self, grades: Grades, known: Mapping[Pair, Curve]) -> None:
        states = (grades.points / grades.sizes)[:, grades.model.states]
        self._distances = np.linalg.norm(states[:, None] - states[None], axis=2)
        self._known = [(pair, curve) for pair, curve in known.items() if curve and self._distances[pair] > 0]
        self._origins = np.array([origin for (origin, _), _ in self._known], dtype=int)
        self._products = np.array([product for (_, product), _ in self._known], dtype=int)
        self._first_pace = FIRST_SHARE * grades.reactor.max_transition

    def curve(self, pair: Pair) -> Curve:
        """What this pair's curve of cost against duration may look like."""
        distance = float(self._distances[pair])
        if not self._known or not distance:
            return [(distance * self._first_pace, 0.0)]
        origin, product = pair
        unlikeness = self._distances[origin, self._origins] + self._distances[product, self._products]
        likest, curve = self._known[int(np.argmin(unlikeness))]
        scale = distance / float(self._distances[likest])
        return [(scale * duration, scale * cost) for duration, cost in curve]
