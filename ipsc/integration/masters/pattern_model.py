"""Interchangeable periods: an integer counts the periods that follow each pattern, so no two solutions are twins."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ipsc.integration.masters.blocks import USED, ProfitModel
from ipsc.integration.masters.cuts import Cut, Sets, enough_entries
from ipsc.integration.plant.economics import Economics, Period
from ipsc.integration.transitions.curves import Curve, cost_at, value_at
from ipsc.integration.transitions.frontier import Leg, Plan
from ipsc.solvers.linear.program import Floats, Sum

Route = tuple[Leg, ...]


@dataclass(frozen=True, eq=False)
class Pattern:
    """The products of a period, with the curve of all its transitions. Without a route, the order is still open."""

    period: Period
    products: tuple[int, ...]
    curve: Curve
    route: Route | None = None


class PatternModel(ProfitModel):
    def __init__(self, economics: Economics, patterns: Sequence[Pattern], cuts: Sequence[Cut]) -> None:
        super().__init__(economics)
        program, periods = self.program, Counter(economics.periods)
        runs = self.runs_for_one_due_date()
        self.passages = {pattern: self.passage(pattern.curve, most=math.inf) for pattern in patterns}
        self._members = _membership(patterns, len(runs))
        self._counts = np.array([passage.count for passage in self.passages.values()], dtype=int)
        made: list[Sum] = [[] for _ in runs]
        for pattern in patterns:
            self._work_fits_period(pattern, made)
        self._run_rows = [program.equation([(run, -1.0), *parts]) for run, parts in zip(runs, made, strict=True)]
        self._period_rows = {
            period: program.equation(
                [(p.count, 1.0) for pattern, p in self.passages.items() if pattern.period == period], count
            )
            for period, count in periods.items()
        }
        self._horizon_row = self.work_fits_horizon((v, 1.0) for v in (*runs, *(p.time for p in self.passages.values())))
        self._cuts = list(cuts)
        self._cut_rows = [self._demand_has_enough_periods(cut) for cut in cuts]

    def _demand_has_enough_periods(self, cut: Cut) -> int:
        entering = self._counts[self._members @ cut.members].tolist()
        return self.program.row([*((count, 1.0) for count in entering), *cut.owed], lower=cut.needed)

    def violated_cuts(self, sets: Sets, values: Floats) -> list[Cut]:
        entries = (sets @ self._members.T) @ values[self._counts]
        most_work = max(period.most_work for period in self.economics.periods)
        return list(enough_entries(self, sets, entries, values, most_work, 2 * sets.shape[1]))

    def reduced_profits(self, patterns: Sequence[Pattern], duals: Floats) -> Floats:
        """The most that one period of each pattern could add at these prices, whether or not it is in this model."""
        economics, of_time = self.economics, -duals[self._horizon_row]
        of_runs = (-duals[self._run_rows]).tolist()
        cut_sets = np.array([cut.members for cut in self._cuts], dtype=bool).reshape(-1, len(of_runs))
        profits = -((_membership(patterns, len(of_runs)) @ cut_sets.T) @ duals[self._cut_rows])
        for at, pattern in enumerate(patterns):
            values = [of_runs[product] for product in pattern.products]
            profits[at] += (
                _best_use(pattern, values, of_time, economics.min_run) - duals[self._period_rows[pattern.period]]
            )
        return profits

    def used(self, values: Floats) -> Iterator[tuple[Pattern, float]]:
        counts = values[self._counts]
        return ((pattern, float(n)) for pattern, n in zip(self.passages, counts, strict=True) if n > USED)

    def plan(self, values: Floats, routes: dict[Pattern, Route]) -> Plan:
        waiting: dict[Period, list[Route]] = {period: [] for period in self.economics.periods}
        for pattern, count in self.used(values):
            waiting[pattern.period] += [routes[pattern]] * round(count)
        for group in waiting.values():
            group.sort(key=lambda route: [leg.product for leg in route], reverse=True)
        return tuple(waiting[period].pop() for period in self.economics.periods)

    def start_from(self, plan: Plan) -> Floats:
        start = np.full(len(self.program.cost), np.nan)
        counts = Counter(zip(self.economics.periods, plan, strict=True))
        start[self._counts] = [counts.get((pattern.period, pattern.route or ()), 0) for pattern in self.passages]
        return start

    def _work_fits_period(self, pattern: Pattern, made: list[Sum]) -> None:
        """Periods with one pattern can share their work equally, so limits on its sum are exact."""
        passage, period, min_run = self.passages[pattern], pattern.period, self.economics.min_run
        work = [(passage.time, 1.0)]
        for product in pattern.products:
            run = [(passage.count, min_run), (self.program.variable(), 1.0)]
            made[product] += run
            work += run
        self.program.row([*work, (passage.count, -period.most_work)], upper=0.0)
        self.program.row([*work, (passage.count, -period.least_work)], lower=0.0)


def route_value(route: Route, price: float) -> float:
    """No way to run this route has a lower cost + price x duration."""
    return math.fsum(value_at(leg.piece.outer, price) for leg in route)


def fits(pattern: Pattern, min_run: float) -> bool:
    return bool(pattern.curve) and pattern.curve[0][0] + len(pattern.products) * min_run <= pattern.period.most_work


def _membership(patterns: Sequence[Pattern], products: int) -> Sets:
    members = np.zeros((len(patterns), products), dtype=bool)
    rows = [at for at, pattern in enumerate(patterns) for _ in pattern.products]
    members[rows, [product for pattern in patterns for product in pattern.products]] = True
    return members


def _best_use(pattern: Pattern, run_values: list[float], time_value: float, min_run: float) -> float:
    """Time beyond the shortest runs goes to the best product: as much as fits, or as little as must."""
    needed, best = len(run_values) * min_run, max(run_values)
    least, most = pattern.period.least_work - needed, pattern.period.most_work - needed
    corners = [corner for corner in pattern.curve if corner[0] <= most]
    corners += [
        (at, cost_at(pattern.curve, at)) for at in (least, most) if pattern.curve[0][0] < at < pattern.curve[-1][0]
    ]
    return min_run * sum(run_values) + max(
        time_value * duration - cost + best * (most - duration if best > 0 else max(0.0, least - duration))
        for duration, cost in corners
    )
