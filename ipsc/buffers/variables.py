"""One failure's variables in a program, and the plan that their values stand for."""

from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from ipsc.buffers.plan import Pattern, Plan
from ipsc.buffers.plant import Outage, Plant
from ipsc.solvers.linear.program import Floats


@dataclass
class FailureVariables:
    """The columns of one failure in a program, by unit or tank and then by block."""

    plant: Plant
    outage: Outage
    lengths: list[int]
    amounts: list[list[int]] = field(default_factory=list)
    purges: dict[int, list[int]] = field(default_factory=dict)
    # Whether a unit stops at all, and how often after that.
    stops: dict[int, int] = field(default_factory=dict)
    further_stops: dict[int, int] = field(default_factory=dict)
    runs: dict[int, list[int]] = field(default_factory=dict)
    pattern: Pattern | None = None
    loss_terms: list[tuple[int, float]] = field(default_factory=list)
    fixed_loss: float = 0.0

    def is_down(self, unit: int, block: int) -> bool:
        """Whether the unit is under repair in this block."""
        return unit == self.outage.unit and block < self.blocks_down

    def __post_init__(self) -> None:
        self.blocks_down = list(accumulate(self.lengths)).index(self.outage.down) + 1

    def loss_at(self, values: Floats) -> float:
        """The failure's loss in a solution."""
        return self.fixed_loss + sum(cost * values[variable] for variable, cost in self.loss_terms)

    def plan(self, values: Floats) -> Plan | None:
        """The solution, unless it leaves open when in a block a unit runs."""
        plant, lengths = self.plant, np.array(self.lengths)
        pattern = self._pattern(values) if self.pattern is None else self.pattern
        if pattern is None:
            return None
        purges = np.zeros((len(plant.size), len(lengths)))
        for tank, variables in self.purges.items():
            purges[tank] = values[variables]
        rates, purges = (np.repeat(amounts / lengths, lengths, axis=1) for amounts in (values[self.amounts], purges))
        return Plan.evened(plant, self.outage, pattern, rates, purges)

    def _pattern(self, values: Floats) -> Pattern | None:
        rates = values[self.amounts] / self.lengths
        runs = np.ones(rates.shape, dtype=bool)
        for unit in self.plant.can_stop:
            if self.runs:
                runs[unit] = values[self.runs[unit]] > 0.5
            else:
                runs[unit] = rates[unit] >= self.plant.slowest[unit] * (1 - 1e-7)
                if (rates[unit, ~runs[unit]] > 1e-9).any():
                    return None
        runs[self.outage.unit, : self.blocks_down] = False
        return np.repeat(runs, self.lengths, axis=1)
