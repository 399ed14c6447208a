"""A unit's transitions as the search sees them, whether they come from a table or from NLPs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ipsc.core.run import Run
from ipsc.integration.transitions.curves import Curve, lower_hull, value_at
from ipsc.integration.transitions.frontier import Frontier, Leg, Pair, Piece, Point


class KnownTransitions:
    """A frontier for each pair that a plan may use.

    In this class they are complete, so the methods that would learn more do nothing. `TransitionStore` runs NLPs there.
    """

    def __init__(self, frontiers: Mapping[Pair, Frontier]) -> None:
        self.frontiers = frontiers
        # Rises whenever anything is learned.
        self.version = 0
        # Rises whenever an earlier cut turns out to be wrong. A bound holds only while this stays the same.
        self.corrections = 0
        # The prices at which every transition has a cut.
        self.swept: set[float] = set()
        # How many NLPs gave nothing.
        self.failures = 0

    @staticmethod
    def of_points(points: Iterable[tuple[Pair, Point]]) -> "KnownTransitions":
        """A table, in which each point is one way to make its pair's transition."""
        by_pair: dict[Pair, list[Point]] = defaultdict(list)
        for pair, point in points:
            by_pair[pair].append(point)
        return KnownTransitions({pair: _frontier_of(options) for pair, options in by_pair.items()})

    def legs(self) -> list[Leg]:
        """Every piece of every pair that is not ruled out."""
        return [leg for pair in self.frontiers for leg in self.legs_of(pair)]

    def legs_of(self, pair: Pair) -> list[Leg]:
        """The pieces of one pair. A pair that is ruled out or forbidden has none."""
        return [Leg(*pair, piece) for piece in self.frontiers[pair].pieces] if pair in self.frontiers else []

    def best_leg(self, pair: Pair, price: float) -> Leg | None:
        """The piece that looks cheapest at this price of time."""
        return min(self.legs_of(pair), key=lambda leg: value_at(leg.piece.outer, price), default=None)

    def least_value(self, pair: Pair, price: float) -> float:
        """No transition of this pair has a lower cost + price x duration."""
        return min((value_at(leg.piece.outer, price) for leg in self.legs_of(pair)), default=math.inf)

    def pairs(self, state: str) -> list[Pair]:
        """The pairs whose frontiers are in this state."""
        return [pair for pair, frontier in self.frontiers.items() if frontier.state == state]

    def best_point(self, pair: Pair, price: float) -> Point | None:
        """The best transition at hand, from an NLP or from a simulation."""
        frontier = self.frontiers[pair]
        points = [*frontier.points, *filter(None, [frontier.simulated])] if frontier.pieces else []
        return min(points, key=lambda point: point.value(price), default=None)

    def expected_duration(self, pair: Pair) -> float:
        """The least duration, for a first plan. It is infinite for a pair that cannot be used."""
        return value_at(self.expected_curve(pair), math.inf) if pair in self.frontiers else math.inf

    def expected_curve(self, pair: Pair) -> Curve:
        """The chords between the transitions at hand, for a search. It is empty for a pair that cannot be used."""
        return lower_hull(corner for leg in self.legs_of(pair) for corner in leg.piece.inner)

    def find_any(self, pairs: Iterable[Pair], run: Run) -> None:
        """Get one transition for each of these pairs soon."""

    def find_least_times(self, pairs: Iterable[Pair], run: Run) -> None:
        """Give each of these pairs its least duration."""

    def first_cuts(self, prices: Sequence[float], run: Run, pairs: Iterable[Pair] | None = None) -> None:
        """Give each new transition, or those of `pairs` only, what a master needs at these prices of time."""

    def sharpen(
        self, priced: Iterable[tuple[Leg, float]], tolerance: float, run: Run, *, thorough: bool = True
    ) -> bool:
        """Cut each leg at its price, where its gap is above `tolerance`. False if there was no such leg."""
        return False

    def sharpen_for_master(self, priced: Sequence[tuple[Leg, float]], tolerance: float, run: Run) -> bool:
        """The same for the legs that a master uses."""
        return False

    def sweep(self, price: float, tolerance: float, run: Run) -> bool:
        """Cut every leg at this price. False if nothing was learned."""
        return False

    def solve_at(self, timed: Iterable[tuple[Leg, float]], run: Run, *, thorough: bool = True) -> None:
        """Find the cheapest transition of each leg at exactly that duration."""

    def split(self, leg: Leg, duration: float) -> None:
        """Cut a leg's range of durations in two."""

    def require_points(self, legs: Sequence[Leg], price: float, run: Run) -> bool:
        """Whether all these legs have a transition."""
        return True

    def confirm(self, pair: Pair, point: Point) -> bool:
        """Whether a transition passes its replay."""
        return True


def _frontier_of(points: list[Point]) -> Frontier:
    """Each point is a piece with a single duration, whose outer and inner curves are that point."""
    cheapest = {point.duration: point for point in sorted(points, key=lambda point: -point.cost)}
    frontier = Frontier(max(cheapest), 0.0, "open", points=list(cheapest.values()))
    frontier.pieces = []
    for duration, point in sorted(cheapest.items()):
        piece = Piece(frontier, duration, duration)
        piece.points = [point]
        piece.outer = piece.inner = [(duration, point.cost)]
        frontier.pieces.append(piece)
    return frontier
