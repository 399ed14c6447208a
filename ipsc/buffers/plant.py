"""A case in the search's own scale: time in steps, and amounts in what flows in one undisturbed step."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipsc.buffers.problem import BuffersProblem
from ipsc.solvers.linear.program import Floats

MOST_NEIGHBOURS = 6


class Outage(NamedTuple):
    """A failure, with its unit's position and its steps down and in recovery."""

    unit: int
    down: int
    up: int

    @property
    def steps(self) -> int:
        """The steps from the failure to the end of the recovery."""
        return self.down + self.up

    @property
    def phases(self) -> list[int]:
        """The lengths of the repair and, if there is one, of the recovery."""
        return [self.down, self.up] if self.up else [self.down]


class Link(NamedTuple):
    """Unit `ahead` can lead unit `behind` by at most the tank's stock or, against the flow, by its room."""

    behind: int
    ahead: int
    tank: int
    against_flow: bool


@dataclass(frozen=True)
class Plant:
    """Levels count from a tank's `min`. `fills` and `draws` are by tank and unit, and each of their rows sums to 1."""

    slowest: Floats
    fastest: Floats
    stop_cost: Floats
    revenue: Floats
    shortfall_cost: Floats | None
    fills: Floats
    draws: Floats
    size: Floats
    purge_cost: dict[int, float]
    min_level: Floats
    flow: Floats
    # The nominal levels that may be chosen.
    lowest: Floats
    highest: Floats
    outages: dict[Outage, float]

    @classmethod
    def of(cls, problem: BuffersProblem) -> "Plant":
        """The case in this scale. Failures that are equal on the grid are merged."""
        units, tanks = list(problem.units.values()), list(problem.buffers.values())
        rate, step = np.array([unit.rate for unit in units]), problem.time.step
        fills = np.array([[tank.fills.get(name, 0.0) for name in problem.units] for tank in tanks]) * rate
        draws = np.array([[tank.draws.get(name, 0.0) for name in problem.units] for tank in tanks]) * rate
        min_level, flow = np.array([tank.min for tank in tanks]), fills.sum(axis=1) * step
        penalty = problem.shutdowns.soft_penalty
        outages: dict[Outage, float] = {}
        for outage, failure in zip(outages_of(problem), problem.weighed_failures, strict=True):
            outages[outage] = outages.get(outage, 0.0) + failure.probability
        return cls(
            slowest=np.array([unit.min_rate for unit in units]) / rate,
            fastest=np.array([unit.max_rate for unit in units]) / rate,
            stop_cost=np.array([unit.shutdown_cost for unit in units]),
            revenue=np.array([unit.revenue for unit in units]) * rate * step,
            shortfall_cost=None if penalty is None else penalty * rate * step,
            fills=fills / fills.sum(axis=1, keepdims=True),
            draws=draws / draws.sum(axis=1, keepdims=True),
            size=(np.array([tank.max for tank in tanks]) - min_level) / flow,
            purge_cost={at: t.purge_cost * flow[at] for at, t in enumerate(tanks) if t.purge_cost is not None},
            min_level=min_level,
            flow=flow,
            lowest=(np.array([t.min if t.level is None else t.level for t in tanks]) - min_level) / flow,
            highest=(np.array([t.max if t.level is None else t.level for t in tanks]) - min_level) / flow,
            outages=outages,
        )

    @cached_property
    def links(self) -> list[Link]:
        """The pairs of units that a tank with one source and one sink joins."""
        links = []
        for tank, (fills, draws) in enumerate(zip(self.fills, self.draws, strict=True)):
            if np.count_nonzero(fills) == np.count_nonzero(draws) == 1:
                source, sink = int(fills.argmax()), int(draws.argmax())
                links.append(Link(source, sink, tank, against_flow=False))
                if tank not in self.purge_cost:
                    links.append(Link(sink, source, tank, against_flow=True))
        return links

    @cached_property
    def run_on_steps(self) -> dict[int, list[tuple[int, int]]]:
        """For each unit, the others that a stop of it halts soonest, and the most steps for which each can run on."""
        between = np.full((len(self.slowest),) * 2, np.inf)
        for link in self.links:
            between[link.behind, link.ahead] = min(between[link.behind, link.ahead], self.size[link.tank])
        for via in range(len(between)):
            between = np.minimum(between, between[:, [via]] + between[via])
        run_on_steps = {}
        for unit in self.can_stop:
            others = [other for other in self.can_stop if other != unit and between[unit, other] < np.inf]
            steps = sorted((int(between[unit, other] / self.slowest[other] + 1e-6), other) for other in others)
            run_on_steps[unit] = [(other, most) for most, other in steps[:MOST_NEIGHBOURS]]
        return run_on_steps

    @cached_property
    def can_stop(self) -> list[int]:
        """The units for which running and standing still are two different states."""
        return [] if self.shortfall_cost is not None else np.flatnonzero(self.slowest > 0).tolist()

    def scaled(self, amounts: Floats) -> Floats:
        """Levels in this scale, from amounts in the case's units."""
        return (amounts - self.min_level) / self.flow

    def amounts(self, levels: Floats) -> Floats:
        """Amounts in the case's units, from levels in this scale."""
        return self.min_level + levels * self.flow


def outages_of(problem: BuffersProblem) -> list[Outage]:
    """The case's failures in steps, in their order."""
    position, steps = {name: at for at, name in enumerate(problem.units)}, problem.time.steps
    return [Outage(position[f.unit], steps(f.duration), steps(f.recovery)) for f in problem.weighed_failures]
