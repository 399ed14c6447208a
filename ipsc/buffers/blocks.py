"""The formulation of a failure, whose steps are pooled into blocks. Tank levels are limited between blocks.

With two blocks, the failure and the recovery, the model is a relaxation: the aggregate model. With blocks of one step
it is exact. The symbols are u for a unit, k for a tank and b for a block.
"""

from collections.abc import Mapping
from itertools import pairwise, product

import numpy as np

from ipsc.buffers.plan import Pattern, Plan, stops_in, stretch_starts
from ipsc.buffers.plant import Outage, Plant
from ipsc.buffers.variables import FailureVariables
from ipsc.solvers.linear.milp import LEAN_SEARCH
from ipsc.solvers.linear.program import Floats, LinearProgram

# These programs are small and many, so cuts at nodes and strong branching do not pay either.
LEAN = LEAN_SEARCH | {"mip_allow_cut_separation_at_nodes": False, "mip_pscost_minreliable": 0}


class BlockModel:
    """Minimises the weighted loss of the failures that are added to it, over levels from `lowest` to `highest`."""

    def __init__(self, plant: Plant, lowest: Floats, highest: Floats) -> None:
        self.plant, self.program = plant, LinearProgram()
        self.levels = [self.program.variable(low, high) for low, high in zip(lowest, highest, strict=True)]
        self.failures: dict[Outage, FailureVariables] = {}

    def add_aggregate(self, outage: Outage, weight: float = 1.0) -> FailureVariables:
        """Add a failure in two blocks, in which a unit that pays for a stop may run at any rate.

        Exact in the soft form.
        """
        failure = self._flows(outage, outage.phases)
        for unit in self.plant.can_stop:
            if unit != outage.unit:
                self._slow_only_by_stopping(failure, unit)
        self._long_stops_spread(failure)
        return self._add_loss(failure, weight)

    def add_steps(self, outage: Outage, weight: float = 1.0) -> FailureVariables:
        """Add a failure with a block for every step, which is exact."""
        failure = self._flows(outage, [1] * outage.steps)
        for unit in self.plant.can_stop:
            self._off_or_within_rates(failure, unit)
            self._count_stops(failure, unit)
        self._long_stops_spread(failure)
        return self._add_loss(failure, weight)

    def add_usual_stops(self, outage: Outage, stops: Mapping[int, int]) -> FailureVariables:
        """Add a restricted failure: no unit stops more often than given, and a single stop lies around the repair."""
        failure = self.add_steps(outage)
        for unit, runs in failure.runs.items():
            most = stops.get(unit, 0)
            self.program.upper[failure.stops[unit]] = min(most, 1)
            self.program.upper[failure.further_stops[unit]] = max(most - 1, 0)
            if most == 1 and unit != outage.unit:
                for more, less in (*pairwise(runs[: outage.down]), *pairwise(reversed(runs[outage.down :]))):
                    self.program.row([(more, 1.0), (less, -1.0)], lower=0.0)
        return failure

    def start_from(self, plans: Mapping[Outage, Plan]) -> Floats:
        """The plans' starts and stops, for the solver to complete."""
        start = np.full(len(self.program.cost), np.nan)
        for outage, failure in self.failures.items():
            for unit, stops in failure.stops.items():
                count = plans[outage].stops[unit]
                start[stops], start[failure.further_stops[unit]] = min(count, 1), max(count - 1, 0)
            for unit, runs in failure.runs.items():
                start[runs] = plans[outage].pattern[unit]
        return start

    def add_pattern(self, outage: Outage, pattern: Pattern, weight: float = 1.0) -> FailureVariables:
        """Add a failure in which units start and stop as given, which leaves a linear program."""
        # A unit without a least rate is free in every step, even if the pattern has it standing still.
        may_run = np.ones_like(pattern)
        may_run[self.plant.can_stop] = pattern[self.plant.can_stop]
        may_run[outage.unit, : outage.down] = False
        pattern = may_run
        starts = stretch_starts(outage, pattern)
        failure = self._flows(outage, np.diff(starts, append=outage.steps).tolist())
        failure.pattern, stops = pattern, stops_in(outage, pattern)
        for unit in self.plant.can_stop:
            failure.fixed_loss += self.plant.stop_cost[unit] * stops[unit]
            for amount, length, runs in zip(failure.amounts[unit], failure.lengths, pattern[unit, starts], strict=True):
                self.program.lower[amount] = runs * length * self.plant.slowest[unit]
                self.program.upper[amount] *= runs
        return self._add_loss(failure, weight)

    def _flows(self, outage: Outage, lengths: list[int]) -> FailureVariables:
        failure = FailureVariables(
            self.plant, outage, lengths, fixed_loss=float(self.plant.revenue.sum()) * outage.steps
        )
        for unit, (fastest, revenue) in enumerate(zip(self.plant.fastest, self.plant.revenue, strict=True)):
            most = [0.0 if failure.is_down(unit, block) else fastest * length for block, length in enumerate(lengths)]
            failure.amounts.append([self.program.variable(0.0, upper) for upper in most])
            failure.loss_terms += [(amount, -revenue) for amount in failure.amounts[unit] if revenue]
            if self.plant.shortfall_cost is not None:
                self._pay_for_shortfall(failure, unit, self.plant.shortfall_cost[unit])
        for tank, cost in self.plant.purge_cost.items():
            self._purge_only_inflow(failure, tank, cost)
        for tank in range(len(self.levels)):
            self._balance_from_nominal_to_nominal(failure, tank)
        return failure

    def _purge_only_inflow(self, failure: FailureVariables, tank: int, cost: float) -> None:
        """purge[k,b] <= sum over u of fill[k,u] * amount[u,b]."""
        failure.purges[tank] = [self.program.variable() for _ in failure.lengths]
        fills = _nonzero(self.plant.fills[tank])
        for block, purge in enumerate(failure.purges[tank]):
            self.program.row(
                [(purge, -1.0), *((failure.amounts[unit][block], fill) for unit, fill in fills)], lower=0.0
            )
            failure.loss_terms.append((purge, cost))

    def _balance_from_nominal_to_nominal(self, failure: FailureVariables, tank: int) -> None:
        """level[k,b+1] = level[k,b] + inflow - outflow - purge[k,b].

        The first and the last level are the nominal one.
        """
        between = [self.program.variable(0.0, self.plant.size[tank]) for _ in failure.lengths[1:]]
        levels = [self.levels[tank], *between, self.levels[tank]]
        gains = _nonzero(self.plant.fills[tank] - self.plant.draws[tank])
        for block in range(len(failure.lengths)):
            terms = [(levels[block], 1.0), (levels[block + 1], -1.0)]
            terms += [(failure.amounts[unit][block], gain) for unit, gain in gains]
            self.program.equation([*terms, (failure.purges[tank][block], -1.0)] if tank in failure.purges else terms)

    def _pay_for_shortfall(self, failure: FailureVariables, unit: int, cost: float) -> None:
        """amount[u,b] + shortfall[u,b] >= slowest[u] * length[b], unless u is down."""
        for block, (amount, length) in enumerate(zip(failure.amounts[unit], failure.lengths, strict=True)):
            if not failure.is_down(unit, block):
                shortfall = self.program.variable()
                self.program.row([(amount, 1.0), (shortfall, 1.0)], lower=self.plant.slowest[unit] * length)
                failure.loss_terms.append((shortfall, cost))

    def _slow_only_by_stopping(self, failure: FailureVariables, unit: int) -> None:
        """amount[u,b] >= slowest[u] * length[b] * (1 - stops[u])."""
        stops = self._stops(failure, unit)
        for amount, length in zip(failure.amounts[unit], failure.lengths, strict=True):
            least = self.plant.slowest[unit] * length
            self.program.row([(amount, 1.0), (stops, least)], lower=least)

    def _long_stops_spread(self, failure: FailureVariables) -> None:
        """The steps that u runs + n * the number of its stops >= all steps, unless the other unit stops too.

        Here n is the most steps for which the other unit can run on while u stands still. This cuts off no plan.
        """
        spans = {failure.outage.down: failure.blocks_down, failure.outage.steps: len(failure.lengths)}
        for unit, (steps, blocks) in product(sorted(failure.stops.keys() - {failure.outage.unit}), spans.items()):
            if failure.runs:
                on = [(runs, 1.0) for runs in failure.runs[unit][:blocks]]
            else:
                on = [(amount, 1 / self.plant.slowest[unit]) for amount in failure.amounts[unit][:blocks]]
            for other, run_on_steps in self.plant.run_on_steps[unit]:
                if other != failure.outage.unit and run_on_steps < steps:
                    off = [(failure.stops[unit], run_on_steps), (failure.further_stops[unit], run_on_steps)]
                    self.program.row([*on, *off, (failure.stops[other], steps - run_on_steps)], lower=steps)

    def _off_or_within_rates(self, failure: FailureVariables, unit: int) -> None:
        """slowest[u] * runs[u,b] <= amount[u,b] <= fastest[u] * runs[u,b]."""
        failure.runs[unit] = []
        for step, amount in enumerate(failure.amounts[unit]):
            runs = self.program.variable(0, 0 if failure.is_down(unit, step) else 1, integer=True)
            self.program.row([(amount, 1.0), (runs, -self.plant.slowest[unit])], lower=0.0)
            self.program.row([(amount, 1.0), (runs, -self.plant.fastest[unit])], upper=0.0)
            failure.runs[unit].append(runs)

    def _count_stops(self, failure: FailureVariables, unit: int) -> None:
        """fall[u,b] >= runs[u,b-1] - runs[u,b], and stops[u] + further_stops[u] >= sum over b of fall[u,b]."""
        runs = failure.runs[unit]
        falls = [self.program.variable(0.0, 1.0) for _ in runs]
        if unit != failure.outage.unit:
            self.program.row([(falls[0], 1.0), (runs[0], 1.0)], lower=1.0)
        for fall, (before, now) in zip(falls[1:], pairwise(runs), strict=True):
            self.program.row([(fall, 1.0), (before, -1.0), (now, 1.0)], lower=0.0)
        stops = self._stops(failure, unit)
        self.program.row(
            [(stops, 1.0), (failure.further_stops[unit], 1.0), *((fall, -1.0) for fall in falls)], lower=0.0
        )

    def _stops(self, failure: FailureVariables, unit: int) -> int:
        """further_stops[u] <= steps / 2 * stops[u]. Both are charged, and the column of stops[u] is returned."""
        most = failure.outage.steps // 2
        first = failure.stops[unit] = self.program.variable(0, 1, integer=True)
        further = failure.further_stops[unit] = self.program.variable(0, most, integer=True)
        self.program.row([(first, most), (further, -1.0)], lower=0.0)
        failure.loss_terms += [(first, self.plant.stop_cost[unit]), (further, self.plant.stop_cost[unit])]
        return first

    def _add_loss(self, failure: FailureVariables, weight: float) -> FailureVariables:
        self.program.offset += weight * failure.fixed_loss
        for variable, cost in failure.loss_terms:
            self.program.cost[variable] += weight * cost
        self.failures[failure.outage] = failure
        return failure


def _nonzero(row: Floats) -> list[tuple[int, float]]:
    return [(at, value) for at, value in enumerate(row.tolist()) if value]
