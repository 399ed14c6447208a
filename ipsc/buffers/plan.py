"""How the plant gets through one failure, and a choice of levels with such a plan for every failure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ipsc.buffers.plant import Outage, Plant
from ipsc.solvers.linear.program import Floats

# Whether each unit runs in each step.
Pattern = NDArray[np.bool_]
LEVEL_TOLERANCE = 2e-6


def stretch_starts(outage: Outage, pattern: Pattern) -> NDArray[np.intp]:
    """The steps that begin a stretch: a time within one phase in which no unit starts or stops."""
    changes = np.flatnonzero((pattern[:, 1:] != pattern[:, :-1]).any(axis=0)) + 1
    return np.array(sorted({0, outage.down % outage.steps, *changes.tolist()}))


def stops_in(outage: Outage, pattern: Pattern) -> NDArray[np.intp]:
    """Each unit's induced stops."""
    before = np.ones((len(pattern), 1), dtype=bool)
    before[outage.unit] = False
    return (np.hstack([before, pattern[:, :-1]]) & ~pattern).sum(axis=1)


@dataclass(frozen=True)
class Plan:
    """Even rates and purges in each stretch. Evening them out costs nothing and only narrows the tanks' swings."""

    plant: Plant
    outage: Outage
    pattern: Pattern
    lengths: NDArray[np.intp]
    rates: Floats
    purges: Floats

    @classmethod
    def evened(cls, plant: Plant, outage: Outage, pattern: Pattern, rates: Floats, purges: Floats) -> "Plan":
        """From rates and purges step by step."""
        starts = stretch_starts(outage, pattern)
        lengths = np.diff(starts, append=outage.steps)
        rates, purges = (np.add.reduceat(part.clip(0), starts, axis=1) / lengths for part in (rates * pattern, purges))
        return cls(plant, outage, pattern, lengths, rates, purges)

    @classmethod
    def standstill(cls, plant: Plant, outage: Outage) -> "Plan":
        """All units wait for the repair, which works from any levels."""
        pattern = np.tile(np.arange(outage.steps) >= outage.down, (len(plant.slowest), 1))
        return cls.evened(plant, outage, pattern, pattern.astype(float), np.zeros((len(plant.size), outage.steps)))

    @cached_property
    def stops(self) -> NDArray[np.intp]:
        """The number of induced stops of each unit."""
        counted = np.zeros(len(self.pattern), dtype=int)
        counted[self.plant.can_stop] = 1
        return stops_in(self.outage, self.pattern) * counted

    @cached_property
    def swings(self) -> Floats:
        """Each tank's distance from its nominal level at the end of each stretch."""
        return np.cumsum(((self.plant.fills - self.plant.draws) @ self.rates - self.purges) * self.lengths, axis=1)

    @cached_property
    def costs(self) -> dict[str, float]:
        """The parts of the loss."""
        plant, penalty = self.plant, 0.0
        if plant.shortfall_cost is not None:
            shortfall = (plant.slowest[:, None] - self.rates).clip(0)
            shortfall[self.outage.unit, np.cumsum(self.lengths) <= self.outage.down] = 0
            penalty = plant.shortfall_cost @ shortfall @ self.lengths
        return {
            "lost_revenue": float(plant.revenue @ (1 - self.rates) @ self.lengths),
            "stop_cost": float(plant.stop_cost @ self.stops),
            "purge_cost": float(sum(cost * self.purges[at] @ self.lengths for at, cost in plant.purge_cost.items())),
            "shortfall_cost": float(penalty),
        }

    @cached_property
    def loss(self) -> float:
        """The loss against undisturbed running."""
        return sum(self.costs.values())

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        return -self.swings.min(axis=1) - LEVEL_TOLERANCE, self.plant.size - self.swings.max(axis=1) + LEVEL_TOLERANCE

    def works_from(self, levels: Floats) -> bool:
        """Whether the plan keeps every tank within its limits from these nominal levels."""
        return bool(((self._range[0] <= levels) & (levels <= self._range[1])).all())


@dataclass(frozen=True)
class LevelChoice:
    """Nominal levels, with a plan for each failure that works from them."""

    levels: Floats
    plans: dict[Outage, Plan]

    @cached_property
    def loss(self) -> float:
        """The expected loss."""
        return sum(plan.plant.outages[outage] * plan.loss for outage, plan in self.plans.items())

    def stops_like(self, other: "LevelChoice") -> bool:
        """Whether every unit starts and stops at the same steps in both, in each failure that can happen."""
        return all(
            (plan.pattern == other.plans[outage].pattern)[plan.plant.can_stop].all()
            for outage, plan in self.plans.items()
            if plan.plant.outages[outage]
        )
