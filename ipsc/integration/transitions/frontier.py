"""What is known of one transition's trade-off between duration and cost."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

from ipsc.integration.transitions.curves import Curve, best_corner, envelope, lower_hull, value_at

if TYPE_CHECKING:
    from ipsc.collocation.trajectory import Trajectory

# Two solves of the same NLP agree to about this share.
NOISE = 1e-4
# The steps in each element, after each refinement of the mesh.
STEPS = (1, 3, 6, 12, 24)
# Each tightening of an end divides the end box by this.
TIGHTENING = 4.0

# The node that a transition starts from, and the product that it leads to.
Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Point:
    """A transition that can be run. It has no trajectory if there is nothing to move."""

    duration: float
    cost: float
    trajectory: "Trajectory | None" = None
    # The part inside a quality band, which follows `duration` and counts as part of the run.
    settling: "Trajectory | None" = None

    def value(self, price: float) -> float:
        """Cost + price x duration. At an infinite price, the duration."""
        return self.duration if price == math.inf else self.cost + price * self.duration


@dataclass(frozen=True)
class Refinement:
    """How often one transition's mesh was refined and its end tightened, after it failed its replay."""

    mesh_level: int = 0
    tightenings: int = 0

    @property
    def end_share(self) -> float:
        """The share of the unit's end box that is left."""
        return TIGHTENING**-self.tightenings


@dataclass(eq=False)
class Piece:
    """A range of a transition's durations, over which its frontier is taken to be convex."""

    frontier: "Frontier" = field(repr=False)
    shortest: float
    longest: float
    # For each price of time, the least value that an NLP could reach in this range.
    cuts: dict[float, float] = field(default_factory=dict)
    # The prices at which an NLP was run in this very range, with or without success.
    asked: set[float] = field(default_factory=set)

    @property
    def is_single_point(self) -> bool:
        """Whether it is an entry of a table, or no move at all, so that there is nothing to learn about it."""
        return self.shortest == self.longest

    @cached_property
    def points(self) -> list[Point]:
        """The transitions found in this range."""
        slack = 1e-7 * self.longest
        return [p for p in self.frontier.points if self.shortest - slack <= p.duration <= self.longest + slack]

    @cached_property
    def outer(self) -> Curve:
        """No transition in this range lies below this curve."""
        cuts = {price: value for price, value in self.cuts.items() if price != math.inf}
        cuts[-self.frontier.least_running_cost] = max(0.0, cuts.get(-self.frontier.least_running_cost, 0.0))
        return envelope(cuts, max(self.shortest, self.cuts.get(math.inf, 0.0)), self.longest)

    @cached_property
    def inner(self) -> Curve:
        """The chords between transitions that were found."""
        return lower_hull((point.duration, point.cost) for point in self.points)

    def gap(self, price: float) -> float:
        """By how much an NLP at this price could still improve on the points."""
        return 0.0 if price in self.asked else value_at(self.inner, price) - value_at(self.outer, price)

    def chord_price(self, price: float) -> float:
        """The slope of the chord above the corner that a master would choose at this price.

        A master's own price is often the slope of a cut that it already has, and cutting there again gains little.
        """
        duration = best_corner(self.outer, price)[0]
        for (shorter, low), (longer, high) in pairwise(self.inner):
            if shorter < duration < longer:
                return (low - high) / (longer - shorter)
        return price

    def forget_curves(self) -> None:
        """Call this when the points or the cuts have changed."""
        for name in ("points", "outer", "inner"):
            self.__dict__.pop(name, None)


@dataclass(eq=False)
class Frontier:
    """`unreachable` is what converged NLPs show, locally. `abandoned` means that they failed, which shows nothing."""

    longest: float
    least_running_cost: float
    state: Literal["new", "open", "unreachable", "abandoned"] = "new"
    refinement: Refinement = field(default_factory=Refinement)
    points: list[Point] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    replayed: set[Point] = field(default_factory=set)
    # Whether it has had an NLP for its least duration, a search from every start, and a replay.
    least_time_asked: bool = False
    searched: bool = False
    was_replayed: bool = False
    # A move that was simulated and replayed. It can be run, but is no optimum, so no cut rests on it.
    simulated: Point | None = None
    # The fastest point from before the last refinement, as a start.
    coarse: Point | None = None
    # Why there is no point, in words.
    reason: str = ""

    def __post_init__(self) -> None:
        self.pieces = [Piece(self, 0.0, self.longest)]

    @classmethod
    def of_no_move(cls) -> "Frontier":
        """Between two nodes with the same state."""
        frontier = cls(0.0, 0.0, "open", points=[Point(0.0, 0.0)])
        frontier.replayed.update(frontier.points)
        return frontier

    @property
    def awaits_least_time(self) -> bool:
        """Whether an NLP could find its least duration, and none has tried."""
        return not self.least_time_asked and any(not piece.is_single_point for piece in self.pieces)

    @property
    def is_worth_keeping(self) -> bool:
        """Whether a later solve should start from it. A failure deserves a new try."""
        return self.state == "unreachable" or (self.state != "abandoned" and self.longest > 0 and bool(self.points))

    def forget_replays(self) -> None:
        """A replay depends on more than the transition does, such as on the band that the other grades imply."""
        self.replayed, self.simulated, self.was_replayed = set(), None, False

    def learn(self, piece: Piece, price: float | None, found: list[Point]) -> bool:
        """Take in what NLPs at `price` found. True if that shows an earlier cut to be from a poor local optimum."""
        self.points += found
        refuted = False
        for each in self.pieces:
            each.forget_curves()
            for known, value in each.cuts.items():
                each.cuts[known] = min([value, *(point.value(known) for point in each.points)])
                refuted |= each.cuts[known] < value - NOISE * abs(value)
        if price is not None:
            piece.asked.add(price)
            if found and piece.points:
                piece.cuts[price] = min(point.value(price) for point in piece.points)
        return refuted

    def split(self, piece: Piece, duration: float) -> None:
        """Where the frontier lies above its chord, two pieces follow it more closely than one."""
        if piece in self.pieces and piece.shortest < duration < piece.longest:
            self.pieces.remove(piece)
            self.pieces += [
                Piece(self, piece.shortest, duration, dict(piece.cuts)),
                Piece(self, duration, piece.longest, dict(piece.cuts)),
            ]

    def rule_out(self, state: Literal["unreachable", "abandoned"], reason: str = "") -> None:
        """Take the pair out of every master."""
        self.state, self.pieces, self.reason = state, [], reason or self.reason

    def start_again(self, refinement: Refinement) -> None:
        """Drop all cuts and points, which belong to the problem before this refinement."""
        self.refinement = refinement
        self.coarse = min(self.points, key=lambda point: point.duration, default=self.coarse)
        self.state, self.points, self.least_time_asked = "new", [], False
        self.__post_init__()


class Leg(NamedTuple):
    """A move from a node to a product, within one piece of its frontier."""

    origin: int
    product: int
    piece: Piece

    @property
    def pair(self) -> Pair:
        """Its origin and its product."""
        return self.origin, self.product
