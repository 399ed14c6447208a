"""Interchangeable periods: an integer counts the periods that follow each pattern, so no two solutions are twins."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ipsc.integration.masters.blocks.arcs import USED
from ipsc.integration.masters.product_sets import Sets
from ipsc.integration.masters.rounding_cuts import RoundingCut, violated_rounding_cuts
from ipsc.integration.masters.totals import Period, Totals, TotalsModel
from ipsc.integration.plant.plan import Route
from ipsc.integration.transitions.curves import Curve, cost_at, value_at
from ipsc.solvers.linear.program import Floats, Sum


@dataclass(frozen=True, eq=False)
class Pattern:
    """The products of a period, with the curve of all its transitions. Without a route, the order is still open."""

    period: Period
    products: tuple[int, ...]
    curve: Curve
    route: Route | None = None

    def fits(self, min_run: float) -> bool:
        """Whether its fastest transitions and its shortest runs fit in its period."""
        return bool(self.curve) and self.curve[0][0] + len(self.products) * min_run <= self.period.most_work


class PatternModel(TotalsModel):
    """Each pattern is an arc, whose count is the number of periods that follow it."""

    def __init__(self, totals: Totals, patterns: Sequence[Pattern], cuts: Sequence[RoundingCut]) -> None:
        super().__init__(totals)
        self.arcs = {
            pattern: self.arc("pattern", (at,), pattern.curve, math.inf) for at, pattern in enumerate(patterns)
        }
        self._members = _membership(patterns, len(totals.products))
        self._counts = np.array([arc.count for arc in self.arcs.values()], dtype=int)
        made: list[Sum] = [[] for _ in totals.products]
        for at, pattern in enumerate(patterns):
            self._work_fits_period(at, pattern, made)
        self._run_rows = [
            self.equation("run_time_adds_up", (product,), [(run_time, -1.0), *made[product]])
            for product, run_time in enumerate(self.run_times)
        ]
        self._period_rows = self._each_period_has_a_pattern()
        self._horizon_row = self.work_fits_horizon(self.arcs.values())
        self._cuts = list(cuts)
        self._cut_rows = [self.add_rounding_cut(cut, self._periods_that_enter(cut)) for cut in cuts]

    def violated_cuts(self, sets: Sets, values: Floats) -> list[RoundingCut]:
        """Here a set is entered once in each period that makes any of its products."""
        entries = (sets @ self._members.T) @ values[self._counts]
        most_work = max(period.most_work for period in self.totals.periods)
        demand, owed = self.totals.net_demand, self.owed_run_time(values)
        return list(violated_rounding_cuts(sets, entries, demand, owed, most_work, most_cuts=2 * len(demand)))

    def reduced_profits(self, patterns: Sequence[Pattern], duals: Floats) -> Floats:
        """The most that one period of each pattern could add at these duals, whether or not it is in this model."""
        time_value = -duals[self._horizon_row]
        run_values = (-duals[self._run_rows]).tolist()
        cut_sets = np.array([cut.entered for cut in self._cuts], dtype=bool).reshape(-1, len(run_values))
        enters = _membership(patterns, len(run_values)) @ cut_sets.T
        profits = -(enters @ duals[self._cut_rows])
        for at, pattern in enumerate(patterns):
            own_values = [run_values[product] for product in pattern.products]
            profits[at] += _best_use(pattern, own_values, time_value, self.totals.min_run)
            profits[at] -= duals[self._period_rows[pattern.period]]
        return profits

    def used(self, values: Floats) -> Iterator[tuple[Pattern, float]]:
        """Each pattern that a solution uses, with its count."""
        counts = values[self._counts].tolist()
        return ((pattern, count) for pattern, count in zip(self.arcs, counts, strict=True) if count > USED)

    def routes(self, values: Floats, route_of: dict[Pattern, Route]) -> list[Route]:
        """The route of each period. Interchangeable periods get theirs in a fixed order."""
        waiting: dict[Period, list[Route]] = {period: [] for period in self.totals.periods}
        for pattern, count in self.used(values):
            waiting[pattern.period] += [route_of[pattern]] * round(count)
        for group in waiting.values():
            group.sort(key=lambda route: [leg.product for leg in route], reverse=True)
        return [waiting[period].pop() for period in self.totals.periods]

    def start_from(self, routes: Sequence[Route]) -> Floats:
        """The counts of a plan, and NaN for all other variables."""
        start = np.full(len(self.program.cost), np.nan)
        counts = Counter(zip(self.totals.periods, routes, strict=True))
        start[self._counts] = [counts.get((pattern.period, pattern.route or ()), 0) for pattern in self.arcs]
        return start

    def _work_fits_period(self, number: int, pattern: Pattern, made: list[Sum]) -> None:
        """least_work count <= transition time + the runs of the pattern <= most_work count

        Each run is min_run count plus an extra. Periods with one pattern can share their work equally, so limits on
        their sum are exact.
        """
        arc, period = self.arcs[pattern], pattern.period
        work = list(arc.time)
        for product in pattern.products:
            run_time = [(arc.count, self.totals.min_run), (self.variable("extra_run_time", (number, product)), 1.0)]
            made[product] += run_time
            work += run_time
        self.row("most_work", (number,), [*work, (arc.count, -period.most_work)], upper=0.0)
        self.row("least_work", (number,), [*work, (arc.count, -period.least_work)], lower=0.0)

    def _each_period_has_a_pattern(self) -> dict[Period, int]:
        """For each sort of period, the counts of its patterns add up to the number of such periods."""
        rows = {}
        for at, (period, periods) in enumerate(Counter(self.totals.periods).items()):
            counts = [(arc.count, 1.0) for pattern, arc in self.arcs.items() if pattern.period == period]
            rows[period] = self.equation("periods_add_up", (at,), counts, periods)
        return rows

    def _periods_that_enter(self, cut: RoundingCut) -> Sum:
        return [(count, 1.0) for count in self._counts[self._members @ cut.entered].tolist()]


def route_value(route: Route, time_price: float) -> float:
    """No way to run this route has a lower cost + price x duration."""
    return math.fsum(value_at(leg.piece.outer, time_price) for leg in route)


def _membership(patterns: Sequence[Pattern], products: int) -> Sets:
    members = np.zeros((len(patterns), products), dtype=bool)
    rows = [at for at, pattern in enumerate(patterns) for _ in pattern.products]
    members[rows, [product for pattern in patterns for product in pattern.products]] = True
    return members


def _best_use(pattern: Pattern, run_values: list[float], time_value: float, min_run: float) -> float:
    """Time beyond the shortest runs goes to the best product: as much as fits, or as little as must."""
    curve, best_value = pattern.curve, max(run_values)
    shortest_runs = len(run_values) * min_run
    least, most = pattern.period.least_work - shortest_runs, pattern.period.most_work - shortest_runs
    corners = [corner for corner in curve if corner[0] <= most]
    corners += [(at, cost_at(curve, at)) for at in (least, most) if curve[0][0] < at < curve[-1][0]]
    best = -math.inf
    for duration, cost in corners:
        extra = most - duration if best_value > 0 else max(0.0, least - duration)
        best = max(best, time_value * duration - cost + best_value * extra)
    return min_run * sum(run_values) + best
