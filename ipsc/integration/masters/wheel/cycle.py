"""The best cycle time and run times of a wheel, for a given curve of its transitions' total cost against their time.

With a cycle T, run times t_i and transitions that take tau and cost C in all, the profit per time is

    (sum_i margin_i t_i - sum_i holding_i t_i (T - t_i) / 2 - C) / T,

where t_i >= max(least_share_i T, min_run) and sum_i t_i + tau <= T <= horizon. For a given T this is convex in the run
times and in tau along one segment of the curve, so the best lies at a vertex: at most one product takes the spare time,
and tau is at an end of the segment or leaves no spare time. At each vertex the profit is a T + b + c / T.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.plant.plan import Plan, Schedule, SlotSchedule, Step, Timing, legs_in
from ipsc.integration.plant.plant import Plant
from ipsc.integration.transitions.curves import Curve, in_series
from ipsc.integration.transitions.frontier import Point
from ipsc.solvers.linear.program import Floats

# Shares of the horizon: the shortest cycle, which matters only if transitions take no time, and rounding in times.
SHORTEST_CYCLE, ROUNDING = 1e-9, 1e-12


class Cycle(NamedTuple):
    """One way to run a wheel. `profit` is per time."""

    profit: float
    cycle_time: float
    transition_time: float
    transition_cost: float
    run_times: Floats


class Linear(NamedTuple):
    """slope x T + offset, of one number or of one for each product."""

    slope: Floats
    offset: Floats

    def at(self, cycle_time: float) -> Floats:
        """The value at this cycle time."""
        return self.slope * cycle_time + self.offset


@dataclass(frozen=True)
class Wheel:
    """By product: what a unit of run time earns, what its output costs to hold, and its least share of the cycle."""

    margins: Floats
    holding: Floats
    least_shares: Floats
    min_run: float
    horizon: float

    @classmethod
    def of(cls, plant: Plant) -> "Wheel":
        """The one unit makes every product, so its grades are the market's products."""
        (unit,), products = plant.units, plant.market.products
        margins = np.array([terms.price[0] - terms.cost[0] for terms in products]) * unit.rates - unit.running_costs
        holding = np.array([terms.holding_cost[0] for terms in products]) * unit.rates
        least_shares = np.array([terms.draw for terms in products]) / unit.rates
        return cls(margins, holding, least_shares, unit.min_run, plant.problem.planning.horizon)

    def best_cycle(self, curve: Curve) -> Cycle | None:
        """None if even the fastest transitions leave too little time for the draws."""
        segments = list(pairwise(curve)) or [(corner, corner) for corner in curve]
        cycles = (cycle for segment in segments for cycle in self._vertices(*segment))
        return max(cycles, key=lambda cycle: cycle.profit, default=None)

    def time_price(self, curve: Curve, cycle: Cycle) -> float:
        """The cost of transitions that would do as much harm as one more unit of their time."""
        step = 1e-6 * cycle.cycle_time
        faster = self.best_cycle([(cycle.transition_time - step, cycle.transition_cost)])
        price = (faster.profit - cycle.profit) * cycle.cycle_time / step if faster else 0.0
        # At the optimum, the price lies between the slopes of the curve on either side.
        for (shorter, low), (longer, high) in pairwise(curve):
            saving = (low - high) / (longer - shorter)
            if longer > cycle.transition_time + 1e-3 * step:
                price = max(price, saving)
            if shorter < cycle.transition_time - 1e-3 * step:
                price = min(price, saving)
        return price

    def _vertices(self, first: tuple[float, float], last: tuple[float, float]) -> Iterator[Cycle]:
        for shortest, longest, runs in self._least_runs():
            # The time that the least runs leave.
            room = Linear(1 - runs.slope.sum(), -runs.offset.sum())
            for duration, cost in dict.fromkeys((first, last)):
                limits = self._cycles_with_room(room, duration, math.inf, shortest, longest)
                fixed = Linear(np.array(0.0), np.array(duration)), Linear(np.array(0.0), np.array(cost))
                yield from self._best_between(limits, runs, *fixed)
                for taker in np.eye(len(self.margins)):
                    longer = Linear(runs.slope + taker * room.slope, runs.offset + taker * (room.offset - duration))
                    yield from self._best_between(limits, longer, *fixed)
            if last[0] > first[0]:
                slope = (last[1] - first[1]) / (last[0] - first[0])
                costs = Linear(slope * room.slope, first[1] + slope * (room.offset - first[0]))
                limits = self._cycles_with_room(room, first[0], last[0], shortest, longest)
                yield from self._best_between(limits, runs, room, costs)

    def _least_runs(self) -> Iterator[tuple[float, float, Linear]]:
        """Ranges of the cycle time, over each of which every least run time is min_run or is its share of the cycle."""
        turns = [self.min_run / share for share in self.least_shares.tolist() if share > 0]
        shortest = SHORTEST_CYCLE * self.horizon
        edges = sorted({shortest, self.horizon, *(turn for turn in turns if shortest < turn < self.horizon)})
        for low, high in pairwise(edges):
            by_share = self.least_shares * (low + high) / 2 > self.min_run
            yield low, high, Linear(np.where(by_share, self.least_shares, 0.0), np.where(by_share, 0.0, self.min_run))

    def _cycles_with_room(
        self, room: Linear, least: float, most: float, shortest: float, longest: float
    ) -> tuple[float, float] | None:
        """The cycle times in a range at which least <= room <= most."""
        rounding = ROUNDING * self.horizon
        if room.slope <= ROUNDING:
            return (shortest, longest) if least - rounding <= room.at(longest) <= most + rounding else None
        low = max(shortest, float((least - room.offset) / room.slope))
        high = min(longest, float((most - room.offset) / room.slope))
        return (min(low, high), high) if low <= high + rounding else None

    def _best_between(
        self, limits: tuple[float, float] | None, runs: Linear, duration: Linear, cost: Linear
    ) -> Iterator[Cycle]:
        """The profit is a T + b + c / T, so it is highest at a limit or at T = sqrt(c / a)."""
        if limits is None:
            return
        a = -self.holding @ (runs.slope * (1 - runs.slope)) / 2
        c = self.margins @ runs.offset + self.holding @ runs.offset**2 / 2 - cost.offset
        stationary = [min(max(math.sqrt(c / a), limits[0]), limits[1])] if a < 0 and c < 0 else []
        for cycle_time in stationary or reversed(limits):
            run_times, transition_cost = runs.at(cycle_time), float(cost.at(cycle_time))
            earned = self.margins @ run_times - self.holding @ (run_times * (cycle_time - run_times)) / 2
            profit = float(earned - transition_cost) / cycle_time
            yield Cycle(profit, cycle_time, float(duration.at(cycle_time)), transition_cost, run_times)


def time_wheel(plant: Plant, plan: Plan, curves: Sequence[Curve], run: Run) -> Timing | None:
    """The best times for one tour. `curves` are in the order of its transitions. None if it cannot be run."""
    wheel, total = Wheel.of(plant), in_series(curves)
    cycle = wheel.best_cycle(total)
    if cycle is None:
        return None

    def schedule(points: Sequence[Point]) -> Schedule:
        steps = [
            Step(leg.origin, leg.product, point, float(cycle.run_times[leg.product]))
            for (_, leg), point in zip(legs_in(plan), points, strict=True)
        ]
        return Schedule(cycle.profit, [[SlotSchedule(steps)]], cycle_time=cycle.cycle_time)

    prices = [wheel.time_price(total, cycle)] * len(curves)
    return Timing(cycle.profit, _shared_out(curves, cycle.transition_time), prices, schedule)


def _shared_out(curves: Sequence[Curve], total: float) -> list[float]:
    """The durations with this sum that cost least: time goes first to where it saves most."""
    durations = [curve[0][0] for curve in curves]
    left = total - sum(durations)
    steps = [
        ((high - low) / (longer - shorter), at, longer - shorter)
        for at, curve in enumerate(curves)
        for (shorter, low), (longer, high) in pairwise(curve)
    ]
    for _, at, length in sorted(steps):
        taken = min(length, max(0.0, left))
        durations[at] += taken
        left -= taken
    return durations
