"""What the known disturbances leave of each utility and of each area's rate, step by step."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ipsc.core.timegrid import ON_THE_GRID
from ipsc.sitewide.description import Disturbance
from ipsc.sitewide.production import ProductionProblem


@dataclass
class Supply:
    """The part of each utility that is left, and each area's rate limits, by step. A top rate of 0 stops the area."""

    steps: int
    utilities: dict[str, list[float]]
    min_rates: dict[str, list[float]]
    top_rates: dict[str, list[float]]

    def close(self, area: str, steps: Iterable[int]) -> None:
        """Stop the area in these steps."""
        for step in steps:
            self.min_rates[area][step] = self.top_rates[area][step] = 0.0

    def summed(self, length: int) -> "Supply":
        """The same in longer steps, each made of `length` of these."""
        parts = (
            {
                name: [math.fsum(row[at : at + length]) for at in range(0, self.steps, length)]
                for name, row in part.items()
            }
            for part in (self.utilities, self.min_rates, self.top_rates)
        )
        return Supply(self.steps // length, *parts)


def steps_of(disturbance: Disturbance) -> range:
    """A rate is held for a whole step, so a disturbance covers every step that it touches."""
    first = math.floor(disturbance.start + ON_THE_GRID)
    return range(first, max(first + 1, math.ceil(disturbance.end - ON_THE_GRID)))


def supply_over(problem: ProductionProblem, disturbances: Iterable[Disturbance], time: int, steps: int) -> Supply:
    """The supply that the disturbances leave in the `steps` steps from `time`."""
    utilities = {name: [1.0] * steps for name in problem.utilities}
    capacities = {name: [1.0] * steps for name in problem.areas}
    for disturbance in disturbances:
        left = capacities[disturbance.area] if disturbance.area else utilities[disturbance.utility or ""]
        span = steps_of(disturbance)
        for step in range(max(span.start - time, 0), min(span.stop - time, steps)):
            left[step] = min(left[step], disturbance.available)
    _pass_on_to_dependants(problem, utilities)
    for name, utility in problem.utilities.items():
        for user in utility.areas:
            share = 1.0 if utility.on_off else utility.share_of(user)
            if share > 0:
                capacities[user] = list(map(min, capacities[user], (left / share for left in utilities[name])))
    supply = Supply(steps, utilities, {}, {})
    for name, area in problem.areas.items():
        tops = [area.max_rate * capacity for capacity in capacities[name]]
        supply.min_rates[name] = [area.min_rate] * steps
        supply.top_rates[name] = [max(top, area.min_rate) for top in tops]
        supply.close(name, (step for step, top in enumerate(tops) if not top or top < area.min_rate * (1 - 1e-9)))
    return supply


def _pass_on_to_dependants(problem: ProductionProblem, left: dict[str, list[float]]) -> None:
    """A utility has no more than those it needs. One that is on/off works while they have anything."""
    changed = True
    while changed:
        changed = False
        for name, utility in problem.utilities.items():
            for needed in utility.needs:
                limits = [float(part > 0) for part in left[needed]] if utility.on_off else left[needed]
                lowered = list(map(min, left[name], limits))
                changed |= lowered != left[name]
                left[name] = lowered
