"""Checks the table `regions` against the plans that the result holds for the points in each region.

Two plans with the same starts and stops can be blended, and the blend loses no more than the worse of them. So two such
optimal points show that every level between them is optimal too.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from ipsc.buffers.problem import BuffersProblem
from ipsc.core.audit import Audit
from ipsc.core.outcome import Row, rows_by

# In one step's flow: optimal levels that lie this close count as one region.
RESOLUTION = 2.1e-3


class ReplayedPoint(NamedTuple):
    """What the replay of one point's plans shows. They work from any nominal level from `lowest` to `highest`."""

    level: float
    stops: list[object]
    lowest: float
    highest: float


def check_regions(
    problem: BuffersProblem,
    regions: list[Row],
    points: list[Row],
    replayed: Callable[[Row], ReplayedPoint],
    audit: Audit,
) -> None:
    """Every level in a region is optimal, and the plans of its points show no optimal level outside it."""
    (buffer,) = problem.buffers.values()
    near = RESOLUTION * problem.nominal_flow(buffer.fills) * problem.time.step + 2e-6 * buffer.max
    by_region = {number: list(map(replayed, rows)) for number, rows in rows_by(points, "region").items()}
    if not audit.require(list(by_region) == list(range(len(regions))), "region_points does not match the regions"):
        return
    for row, chain in zip(regions, by_region.values(), strict=True):
        name = f"the region from {row['low']:g} to {row['high']:g}"
        audit.require(
            (chain[0].level, chain[-1].level) == (row["low"], row["high"]), f"{name} has no plans at its ends"
        )
        for below, above in pairwise(chain):
            joined = below.stops == above.stops or abs(above.level - below.level) <= near
            audit.require(joined, f"in {name}, no plan is shown between {below.level:g} and {above.level:g}")
        if buffer.level is None:
            for point in chain:
                inside = row["low"] - near <= point.lowest and point.highest <= row["high"] + near
                audit.require(inside, f"{name} is too narrow: its plans at {point.level:g} also work outside it")
    for lower, upper in pairwise(by_region.values()):
        between = f"the levels between {lower[-1].level:g} and {upper[0].level:g}"
        audit.require(lower[-1].stops != upper[0].stops, f"{between} are optimal too, but are in no region")
