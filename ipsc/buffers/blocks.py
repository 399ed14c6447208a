"""One formulation at any grain: a failure's steps are pooled into blocks, and tanks are looked at between blocks.

Two blocks, the failure and the recovery, relax the problem. Blocks of one step are exact.
"""

from collections.abc import Mapping
from itertools import pairwise, product

import numpy as np

from ipsc.buffers.part import Part
from ipsc.buffers.plan import Pattern, Plan, stops_in, stretch_starts
from ipsc.buffers.plant import Outage, Plant
from ipsc.solvers.linear.milp import LEAN_SEARCH
from ipsc.solvers.linear.program import Floats, LinearProgram

# These programs are small and many, so cuts at nodes and strong branching do not pay either.
LEAN = LEAN_SEARCH | {"mip_allow_cut_separation_at_nodes": False, "mip_pscost_minreliable": 0}


class BlockModel:
    """Minimises the weighted loss of the failures that are added to it, over levels from `lowest` to `highest`."""

    def __init__(self, plant: Plant, lowest: Floats, highest: Floats) -> None:
        self.plant, self.program = plant, LinearProgram()
        self.levels = [self.program.variable(low, high) for low, high in zip(lowest, highest, strict=True)]
        self.parts: dict[Outage, Part] = {}

    def add_outline(self, outage: Outage, weight: float = 1.0) -> Part:
        """Two blocks, in which a unit that pays for a stop may go as slowly as it likes. Exact in the soft form."""
        part = self._flows(outage, outage.phases)
        for unit in self.plant.can_stop:
            if unit != outage.unit:
                self._slow_only_by_stopping(part, unit)
        self._long_stops_spread(part)
        return self._priced(part, weight)

    def add_steps(self, outage: Outage, weight: float = 1.0) -> Part:
        """Every step on its own, which is exact."""
        part = self._flows(outage, [1] * outage.steps)
        for unit in self.plant.can_stop:
            self._off_or_within_rates(part, unit)
            self._count_stops(part, unit)
        self._long_stops_spread(part)
        return self._priced(part, weight)

    def add_usual_stops(self, outage: Outage, stops: Mapping[int, int]) -> Part:
        """A restriction: no unit stops more often than given, and a single stop lies around the repair."""
        part = self.add_steps(outage)
        for unit, runs in part.runs.items():
            most = stops.get(unit, 0)
            self.program.upper[part.stops[unit]] = min(most, 1)
            self.program.upper[part.further_stops[unit]] = max(most - 1, 0)
            if most == 1 and unit != outage.unit:
                for more, less in (*pairwise(runs[: outage.down]), *pairwise(reversed(runs[outage.down :]))):
                    self.program.row([(more, 1.0), (less, -1.0)], lower=0.0)
        return part

    def start_from(self, plans: Mapping[Outage, Plan]) -> Floats:
        """The plans' starts and stops, for the solver to complete."""
        start = np.full(len(self.program.cost), np.nan)
        for outage, part in self.parts.items():
            for unit, stops in part.stops.items():
                count = plans[outage].stops[unit]
                start[stops], start[part.further_stops[unit]] = min(count, 1), max(count - 1, 0)
            for unit, runs in part.runs.items():
                start[runs] = plans[outage].pattern[unit]
        return start

    def add_pattern(self, outage: Outage, pattern: Pattern, weight: float = 1.0) -> Part:
        """Units start and stop as given, which leaves a linear program."""
        starts = stretch_starts(outage, pattern)
        part = self._flows(outage, np.diff(starts, append=outage.steps).tolist())
        part.pattern, stops = pattern, stops_in(outage, pattern)
        for unit in self.plant.can_stop:
            part.fixed_loss += self.plant.stop_cost[unit] * stops[unit]
            for amount, length, runs in zip(part.amounts[unit], part.lengths, pattern[unit, starts], strict=True):
                self.program.lower[amount] = runs * length * self.plant.slowest[unit]
                self.program.upper[amount] *= runs
        return self._priced(part, weight)

    def _flows(self, outage: Outage, lengths: list[int]) -> Part:
        part = Part(self.plant, outage, lengths, fixed_loss=float(self.plant.revenue.sum()) * outage.steps)
        for unit, (fastest, revenue) in enumerate(zip(self.plant.fastest, self.plant.revenue, strict=True)):
            most = [0.0 if part.is_down(unit, block) else fastest * length for block, length in enumerate(lengths)]
            part.amounts.append([self.program.variable(0.0, upper) for upper in most])
            part.prices += [(amount, -revenue) for amount in part.amounts[unit] if revenue]
            if self.plant.shortfall_cost is not None:
                self._pay_for_shortfall(part, unit, self.plant.shortfall_cost[unit])
        for tank, cost in self.plant.purge_cost.items():
            self._purge_only_inflow(part, tank, cost)
        for tank in range(len(self.levels)):
            self._balance_from_nominal_to_nominal(part, tank)
        return part

    def _purge_only_inflow(self, part: Part, tank: int, cost: float) -> None:
        part.purges[tank] = [self.program.variable() for _ in part.lengths]
        fills = _nonzero(self.plant.fills[tank])
        for block, purge in enumerate(part.purges[tank]):
            self.program.row([(purge, -1.0), *((part.amounts[unit][block], fill) for unit, fill in fills)], lower=0.0)
            part.prices.append((purge, cost))

    def _balance_from_nominal_to_nominal(self, part: Part, tank: int) -> None:
        between = [self.program.variable(0.0, self.plant.size[tank]) for _ in part.lengths[1:]]
        levels = [self.levels[tank], *between, self.levels[tank]]
        gains = _nonzero(self.plant.fills[tank] - self.plant.draws[tank])
        for block in range(len(part.lengths)):
            terms = [(levels[block], 1.0), (levels[block + 1], -1.0)]
            terms += [(part.amounts[unit][block], gain) for unit, gain in gains]
            self.program.equation([*terms, (part.purges[tank][block], -1.0)] if tank in part.purges else terms)

    def _pay_for_shortfall(self, part: Part, unit: int, cost: float) -> None:
        for block, (amount, length) in enumerate(zip(part.amounts[unit], part.lengths, strict=True)):
            if not part.is_down(unit, block):
                shortfall = self.program.variable()
                self.program.row([(amount, 1.0), (shortfall, 1.0)], lower=self.plant.slowest[unit] * length)
                part.prices.append((shortfall, cost))

    def _slow_only_by_stopping(self, part: Part, unit: int) -> None:
        stops = self._stops(part, unit)
        for amount, length in zip(part.amounts[unit], part.lengths, strict=True):
            least = self.plant.slowest[unit] * length
            self.program.row([(amount, 1.0), (stops, least)], lower=least)

    def _long_stops_spread(self, part: Part) -> None:
        """While another unit runs on, no one stop outlasts the tanks between them. Cuts off no plan."""
        spans = {part.outage.down: part.blocks_down, part.outage.steps: len(part.lengths)}
        for unit, (steps, blocks) in product(sorted(part.stops.keys() - {part.outage.unit}), spans.items()):
            if part.runs:
                on = [(runs, 1.0) for runs in part.runs[unit][:blocks]]
            else:
                on = [(amount, 1 / self.plant.slowest[unit]) for amount in part.amounts[unit][:blocks]]
            for other, patience in self.plant.patience[unit]:
                if other != part.outage.unit and patience < steps:
                    off = [(part.stops[unit], patience), (part.further_stops[unit], patience)]
                    self.program.row([*on, *off, (part.stops[other], steps - patience)], lower=steps)

    def _off_or_within_rates(self, part: Part, unit: int) -> None:
        part.runs[unit] = []
        for step, amount in enumerate(part.amounts[unit]):
            runs = self.program.variable(0, 0 if part.is_down(unit, step) else 1, integer=True)
            self.program.row([(amount, 1.0), (runs, -self.plant.slowest[unit])], lower=0.0)
            self.program.row([(amount, 1.0), (runs, -self.plant.fastest[unit])], upper=0.0)
            part.runs[unit].append(runs)

    def _count_stops(self, part: Part, unit: int) -> None:
        runs = part.runs[unit]
        falls = [self.program.variable(0.0, 1.0) for _ in runs]
        if unit != part.outage.unit:
            self.program.row([(falls[0], 1.0), (runs[0], 1.0)], lower=1.0)
        for fall, (before, now) in zip(falls[1:], pairwise(runs), strict=True):
            self.program.row([(fall, 1.0), (before, -1.0), (now, 1.0)], lower=0.0)
        stops = self._stops(part, unit)
        self.program.row([(stops, 1.0), (part.further_stops[unit], 1.0), *((fall, -1.0) for fall in falls)], lower=0.0)

    def _stops(self, part: Part, unit: int) -> int:
        most = part.outage.steps // 2
        first = part.stops[unit] = self.program.variable(0, 1, integer=True)
        further = part.further_stops[unit] = self.program.variable(0, most, integer=True)
        self.program.row([(first, most), (further, -1.0)], lower=0.0)
        part.prices += [(first, self.plant.stop_cost[unit]), (further, self.plant.stop_cost[unit])]
        return first

    def _priced(self, part: Part, weight: float) -> Part:
        self.program.offset += weight * part.fixed_loss
        for variable, price in part.prices:
            self.program.cost[variable] += weight * price
        self.parts[part.outage] = part
        return part


def _nonzero(row: Floats) -> list[tuple[int, float]]:
    return [(at, value) for at, value in enumerate(row.tolist()) if value]
