"""The exact master for interchangeable periods and few products.

Each set of products is one pattern, bounded at each price by its best order. Once a set is chosen, that order becomes
a pattern of its own, and the set stands for the orders that are left.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.base import MASTER_SHARE, MOST_ROOT_ROUNDS, Master, SearchState
from ipsc.integration.masters.cuts import all_sets
from ipsc.integration.masters.held_karp import Orders
from ipsc.integration.masters.pattern_model import Pattern, PatternModel, Route, route_value
from ipsc.integration.masters.pricing import PricedPatterns
from ipsc.integration.plant.economics import Period
from ipsc.integration.transitions.curves import envelope, in_series, rounded
from ipsc.integration.transitions.frontier import Plan
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.outer_approximation import Proposal

MOST_PRODUCTS = 10
FIRST_PATTERNS = 100


class PatternMaster(Master):
    def __init__(self, findings: SearchState) -> None:
        super().__init__(findings)
        # The orders that are patterns of their own, by origin and bit mask.
        self._named: dict[tuple[int, int], dict[tuple[int, ...], None]] = {}
        self._most_patterns = FIRST_PATTERNS
        self._prices = {findings.price, math.inf}
        self._tables: dict[tuple[int, float], tuple[int, Orders]] = {}

    def propose(self, run: Run) -> Proposal[Plan]:
        findings, priced = self.findings, self._price_patterns(run)
        terms = run.within(gap=MASTER_SHARE * run.gap)
        model, found = priced.solve(self._most_patterns, findings.best_plan, findings.best_profit, terms)
        narrow = len(model.passages) >= self._most_patterns
        self._most_patterns *= 4 if narrow else 1
        if found.values is None:
            return self.propose(run) if narrow and not run.stop else Proposal(found.bound, None, found.stop)
        fixed = model.solve_with_integers_at(found.values, run.grace(0.2))
        routes = {pattern: route for pattern, route, _ in self._routed(model, fixed)}
        learned = self._sharpen(model, fixed, run) or any(pattern.route is None for pattern in routes)
        for route in filter(None, routes.values()):
            self._name(route[0].origin, tuple(leg.product for leg in route))
        plan = model.plan(found.values, routes) if routes and all(routes.values()) else None
        return Proposal(found.bound, plan if learned or narrow or findings.is_news(plan) else None, found.stop)

    def _price_patterns(self, run: Run) -> PricedPatterns:
        sets = all_sets(len(self.economics.products))
        for _ in range(MOST_ROOT_ROUNDS):
            priced = PricedPatterns(self.economics, list(self._patterns()), sets, self.findings.cuts, run)
            if not self._sharpen(priced.model, priced.root, run):
                break
        return priced

    def _sharpen(self, model: PatternModel, solution: Solution, run: Run) -> bool:
        """Cut the legs of each pattern in use at that pattern's price."""
        priced = [(leg, price) for _, route, price in self._routed(model, solution) for leg in route]
        tolerance = self.findings.tolerance(solution.objective or 0.0, run)
        return self.store.sharpen_for_master(priced, tolerance, run)

    def _routed(self, model: PatternModel, solution: Solution) -> Iterator[tuple[Pattern, Route, float]]:
        """Each pattern in use, with its price of time and its best route at that price."""
        if solution.values is not None and solution.duals is not None:
            for pattern, _ in model.used(solution.values):
                price = rounded(model.passages[pattern].price(solution.duals))
                if pattern.route is None:
                    self._prices.add(price)
                yield pattern, pattern.route or self._best_route(pattern, price), price

    def _best_route(self, pattern: Pattern, price: float) -> Route:
        origin = pattern.period.origin or 0
        barred = self._named.get((origin, _mask(pattern.products)), {})
        order = self._orders(origin, price).best(_mask(pattern.products), barred)[1]
        return min(self._routes(origin, order), key=lambda route: route_value(route, price), default=())

    def _name(self, origin: int, order: tuple[int, ...]) -> None:
        self._named.setdefault((origin, _mask(order)), {})[order] = None

    def _orders(self, origin: int, price: float) -> Orders:
        store, known = self.store, self._tables.get((origin, price))
        if known is None or known[0] != store.version:
            values = {pair: store.least_value(pair, price) for pair in store.frontiers}
            known = self._tables[origin, price] = store.version, Orders(values, origin, len(self.economics.products))
        return known[1]

    def _routes(self, origin: int, order: tuple[int, ...]) -> Iterator[Route]:
        return itertools.product(*(self.store.legs_of(pair) for pair in itertools.pairwise((origin, *order))))

    def _patterns(self) -> Iterator[Pattern]:
        for period in dict.fromkeys(self.economics.periods):
            yield from self._patterns_of(period, period.origin or 0)

    def _patterns_of(self, period: Period, origin: int) -> Iterator[Pattern]:
        longest, floor = max((f.longest, f.least_running_cost) for f in self.store.frontiers.values())
        tables = {price: self._orders(origin, price) for price in {*self._prices, *self.store.swept, -floor}}
        for mask, members in enumerate(all_sets(len(self.economics.products)), start=1):
            products, named = tuple(np.flatnonzero(members).tolist()), self._named.get((origin, mask), {})
            cuts = {price: t.best(mask, named)[0] if named else float(t.least[mask]) for price, t in tables.items()}
            if math.isfinite(shortest := cuts.pop(math.inf)):
                yield Pattern(period, products, envelope(cuts, shortest, len(products) * longest))
            for order in named:
                for route in self._routes(origin, order):
                    yield Pattern(period, products, in_series(leg.piece.outer for leg in route), route)


def _mask(products: tuple[int, ...]) -> int:
    return sum(1 << product for product in products)
