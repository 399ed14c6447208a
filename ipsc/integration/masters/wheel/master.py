"""Branch and bound on the total time of a wheel's transitions.

A tour matters to the profit only through that time and its cost. Within a range of the time, the cheapest tour at each
price gives a cut, and the best cycle on the envelope of these cuts bounds every tour in the range.
"""

import math
from dataclasses import dataclass, field

from ipsc.core.run import Halted, Run
from ipsc.integration.masters.base import MASTER_SHARE, Master, SearchState
from ipsc.integration.masters.features import Feature
from ipsc.integration.masters.wheel.cycle import Cycle, Wheel
from ipsc.integration.masters.wheel.tours import TourModel
from ipsc.integration.plant.plan import Plan, Route, plan_of_one_unit
from ipsc.integration.plant.transitions import PricedLeg
from ipsc.integration.transitions.curves import Curve, envelope, in_series
from ipsc.solvers.outer_approximation import Proposal

# A range gets so many cuts before it is split.
CUTS_PER_RANGE = 3


@dataclass
class TimeRange:
    """The tours whose transitions take from `shortest` to `longest` in all. `bound` is on their profit."""

    shortest: float
    longest: float
    bound: float = math.inf
    # For each price of time, the least cost + price x time.
    cuts: dict[float, float] = field(default_factory=dict)

    @property
    def curve(self) -> Curve:
        """No tour in this range lies below this curve."""
        return envelope(self.cuts, self.shortest, self.longest)


class WheelMaster(Master):
    """Finds the best tour over the transitions' outer curves."""

    supports = frozenset([Feature.WHEEL])

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._wheel = Wheel.of(state.plant)
        self._best: tuple[Cycle, Route] | None = None

    def propose(self, run: Run) -> Proposal[Plan]:
        """Always explores the range with the highest bound, until none can beat the best tour."""
        state, self._best = self.state, None
        tours = TourModel(len(self._wheel.margins), state.transitions.stores[0].legs())
        ranges, stop = [TimeRange(0.0, self._wheel.horizon)], None
        try:
            while ranges and not self._is_settled(top := max(ranges, key=lambda each: each.bound), run):
                ranges += self._explore(top, tours, run.within(gap=0.01 * run.gap))
                ranges.remove(top)
        except Halted as halted:
            stop = halted.stop
        bounds = [each.bound for each in ranges] + ([self._best[0].profit] if self._best else [])
        bound = max(bounds) if bounds and math.isfinite(max(bounds)) else None
        if self._best is None:
            return Proposal(bound, None, stop or "converged")
        cycle, route = self._best
        price = self._wheel.time_price(in_series(leg.piece.outer for leg in route), cycle)
        state.sharpen([PricedLeg(0, leg, price) for leg in route], cycle.profit, run)
        plan = plan_of_one_unit([route])
        return Proposal(bound, plan if state.is_untried(plan) else None, stop or "converged")

    def _is_settled(self, times: TimeRange, run: Run) -> bool:
        if self._best is None:
            return False
        profit = self._best[0].profit
        return times.bound <= profit + 0.5 * MASTER_SHARE * max(run.gap, 1e-9) * max(1.0, abs(profit))

    def _explore(self, times: TimeRange, tours: TourModel, run: Run) -> list[TimeRange]:
        """Cut a range a few times. Returns what is left of it: nothing, itself with a lower bound, or two parts."""
        fastest = tours.best(math.inf, times.shortest, times.longest, run)
        if fastest is None:
            return []
        self._try(fastest.route)
        times = TimeRange(max(times.shortest, fastest.least_value), times.longest, times.bound, dict(times.cuts))
        price, cycle = self.state.time_prices[0], None
        if times.cuts and (cycle := self._wheel.best_cycle(times.curve)):
            price = self._wheel.time_price(times.curve, cycle)
        for _ in range(CUTS_PER_RANGE):
            if cheapest := tours.best(price, times.shortest, times.longest, run):
                self._try(cheapest.route)
                times.cuts[price] = max(cheapest.least_value, times.cuts.get(price, -math.inf))
            cycle = self._wheel.best_cycle(times.curve) if cheapest else None
            if cycle is None:
                return []
            times.bound = min(times.bound, cycle.profit)
            if self._is_settled(times, run.within(gap=100 * run.gap)):
                return [times]
            price = self._wheel.time_price(times.curve, cycle)
        return self._split(times, cycle.transition_time if cycle else times.shortest)

    def _split(self, times: TimeRange, at: float) -> list[TimeRange]:
        width = times.longest - times.shortest
        if width <= 1e-9 * self._wheel.horizon:
            raise Halted("solver_error")
        if not times.shortest + 1e-3 * width < at < times.longest - 1e-3 * width:
            at = times.shortest + width / 2
        parts = (times.shortest, at), (at, times.longest)
        return [TimeRange(shortest, longest, times.bound, dict(times.cuts)) for shortest, longest in parts]

    def _try(self, route: Route) -> None:
        cycle = self._wheel.best_cycle(in_series(leg.piece.outer for leg in route))
        if cycle is not None and (self._best is None or cycle.profit > self._best[0].profit):
            self._best = cycle, route
