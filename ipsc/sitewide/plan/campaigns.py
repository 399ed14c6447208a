"""Rows that cut off no daily plan, but show the relaxation that an area must stop before its tanks overflow.

Without them, an area whose orders are below its minimum rate runs a fraction of every day, and never pays for a stop.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate

from ipsc.sitewide.flows import Flows
from ipsc.sitewide.production import ProductionProblem

LONGEST_STRETCH = 31


@dataclass
class Outlets:
    """Where each product can go: its `demand` by day, its `backlog` variables, and the state before the first day."""

    demand: Mapping[str, Sequence[float]]
    backlog: Mapping[str, Sequence[int]]
    first_levels: Mapping[str, float]
    first_backlog: Mapping[str, float]


def stop_before_tanks_overflow(flows: Flows, area: str, stops: Sequence[int], outlets: Outlets) -> None:
    """An area that runs from day f to day l without a stop must put its surplus somewhere.

    Let `excess` be what it makes in those days at its minimum rate, less the demand and the most that the tanks can
    gain. Only backlog from before day f can take that:

        backlog[f-1] >= excess * (running[f] - sum(stop[d] for f < d <= l))

    Demand, room and backlog count every product that is made from this area's, by how much of it each holds.
    """
    content = _content(flows.problem, area)
    surplus = [
        least - sum(part * outlets.demand[name][day] for name, part in content.items())
        for day, least in enumerate(flows.supply.min_rates[area])
    ]
    if not content or max(surplus) <= 0:
        return
    for first in flows.steps:
        room = sum(part * _room(flows, name, first, outlets) for name, part in content.items())
        owed = [(outlets.backlog[name][first - 1], part) for name, part in content.items() if first]
        totals = enumerate(accumulate(surplus[first : first + LONGEST_STRETCH]), start=first)
        too_long = [(last, total - room) for last, total in totals if total > room * (1 + 1e-6) + 1e-9]
        # The shortest stretches bind when nothing is owed, and the longest when much is.
        for last, excess in sorted({*too_long[:2], *too_long[3:4], *too_long[-1:]}):
            excuses = [(stop, excess) for stop in stops[first + 1 : last + 1]]
            flows.program.row([*owed, *excuses, (flows.running[area][first], -excess)], lower=0.0)


def _content(problem: ProductionProblem, area: str) -> dict[str, float]:
    """How much of the area's product is in one unit of each product. Empty on a site with a recycle."""
    try:
        order = list(TopologicalSorter({name: data.consumes for name, data in problem.areas.items()}).static_order())
    except CycleError:
        return {}
    content = {area: 1.0}
    for name in order:
        if part := sum(amount * content.get(feed, 0.0) for feed, amount in problem.areas[name].consumes.items()):
            content[name] = part
    return content


def _room(flows: Flows, area: str, day: int, outlets: Outlets) -> float:
    """The most that the tank can gain from the morning of `day`. On the first day, what is owed counts too."""
    owed = 0.0 if day else max(outlets.first_backlog.get(area, 0.0), 0.0)
    if area not in flows.level:
        return owed
    level = flows.level[area][0]
    return owed + flows.program.upper[level] - (flows.program.lower[level] if day else outlets.first_levels[area])
