"""Convex, piecewise-linear curves of cost against duration."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

# The corners, as (duration, cost) in rising order of duration. An empty curve cannot be used.
Curve = Sequence[tuple[float, float]]


def rounded(price: float) -> float:
    """So that the same price from two linear programs is the same key."""
    return float(f"{price:.7g}") + 0.0


def value_at(curve: Curve, price: float) -> float:
    """The least of cost + price x duration. At an infinite price, the least duration."""
    if price == math.inf:
        return curve[0][0] if curve else math.inf
    return min((cost + price * duration for duration, cost in curve), default=math.inf)


def best_corner(curve: Curve, price: float) -> tuple[float, float]:
    """The corner with the least cost + price x duration. At an infinite price, the fastest."""
    return curve[0] if price == math.inf else min(curve, key=lambda corner: corner[1] + price * corner[0])


def cost_at(curve: Curve, duration: float) -> float:
    """The curve's cost at this duration."""
    for (shorter, low), (longer, high) in pairwise(curve):
        if duration <= longer:
            return low + (high - low) * (duration - shorter) / (longer - shorter)
    return curve[-1][1]


def envelope(cuts: Mapping[float, float], shortest: float, longest: float) -> Curve:
    """The lowest curve on which cost + price x duration >= value, for each price and value of `cuts`."""
    longest = max(longest, shortest)
    # Cuts are points in the plane of price and value; those on its upper hull are the ones that bind.
    binding = lower_hull((price, -value) for price, value in cuts.items())
    crossings = [(low[1] - high[1]) / (high[0] - low[0]) for low, high in pairwise(binding)]
    durations = sorted({shortest, longest, *(at for at in crossings if shortest < at < longest)})
    return [(at, max(-value - price * at for price, value in binding)) for at in durations]


def most_telling_price(sample: Sequence[Curve], prices: Sequence[float], least_rate: float) -> float:
    """If curves like those of `sample` get a single cut each, the price at which it gives most over all `prices`.

    With a value V at the price p, and a running cost of at least r, the value at a price q is at least V if q >= p, and
    V (q + r) / (p + r) otherwise. The least duration T gives T (q + r).
    """

    def worth(price: float) -> float:
        value = sum(value_at(curve, price) for curve in sample)
        if price == math.inf:
            return value * sum(max(0.0, other + least_rate) for other in prices)
        shares = [
            1.0 if other >= price else max(0.0, other + least_rate) / (price + least_rate or 1.0) for other in prices
        ]
        return value * sum(shares)

    return max((statistics.median_low(prices), min(prices), max(prices), math.inf), key=worth)


def lower_hull(points: Iterable[tuple[float, float]]) -> Curve:
    """The highest convex curve that lies below all the points."""
    hull: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if hull and hull[-1][0] == x:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull


def in_series(curves: Iterable[Curve]) -> Curve:
    """The curve of doing all of them, with the time shared out at least cost."""
    duration = cost = 0.0
    steps = []
    for curve in curves:
        if not curve:
            return []
        duration, cost = duration + curve[0][0], cost + curve[0][1]
        steps += [(after[0] - before[0], after[1] - before[1]) for before, after in pairwise(curve)]
    corners = [(duration, cost)]
    for longer, dearer in sorted(steps, key=lambda step: step[1] / step[0]):
        corners.append((corners[-1][0] + longer, corners[-1][1] + dearer))
    return lower_hull(corners)
