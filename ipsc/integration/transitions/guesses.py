"""Guesses for the transitions that have had no NLP yet. They guide the first plans, and no bound rests on them."""

from collections.abc import Mapping

import numpy as np

from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.curves import Curve, lower_hull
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

    def completed(self, pair: Pair, found: Curve) -> Curve:
        """What this pair's curve may look like, if its least duration is not known and these corners are."""
        guess = self._curve(pair)
        if not found:
            return guess
        (fast_time, fast_cost), (slow_time, slow_cost), (time, cost) = guess[0], guess[-1], found[0]
        if slow_cost >= fast_cost or fast_time >= time:
            return found
        # It is taken to cost as much for each unit of time that it saves as the guess does.
        slope = (fast_cost - slow_cost) / (slow_time - fast_time)
        return lower_hull([(fast_time, cost + slope * (time - fast_time)), *found])

    def _curve(self, pair: Pair) -> Curve:
        distance = float(self._distances[pair])
        if not self._known or not distance:
            return [(distance * self._first_pace, 0.0)]
        origin, product = pair
        unlikeness = self._distances[origin, self._origins] + self._distances[product, self._products]
        likest, curve = self._known[int(np.argmin(unlikeness))]
        scale = distance / float(self._distances[likest])
        return [(scale * duration, scale * cost) for duration, cost in curve]
