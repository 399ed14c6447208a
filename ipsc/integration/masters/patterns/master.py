"""The exact master for interchangeable periods and few products.

Each set of products is one pattern, bounded at each price of time by its best sequence. Once a set is chosen, that
sequence becomes a pattern of its own, and the set stands for the sequences that are left.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.base import MASTER_SHARE, MOST_ROOT_ROUNDS, Master, SearchState
from ipsc.integration.masters.patterns.column_generation import PatternRelaxation, generate_columns
from ipsc.integration.masters.patterns.held_karp import BestSequences
from ipsc.integration.masters.patterns.model import Pattern, PatternModel, route_value
from ipsc.integration.masters.product_sets import all_sets
from ipsc.integration.masters.relaxation import solve_with_integers_at
from ipsc.integration.masters.totals import Period, Totals
from ipsc.integration.plant.plan import Plan, Route, plan_of_one_unit, routes_of_one_unit
from ipsc.integration.plant.transitions import PricedLeg
from ipsc.integration.transitions.curves import envelope, in_series, rounded
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.outer_approximation import Proposal

# The MILP gets so many patterns at first, and that many times more whenever it had to leave some out.
FIRST_PATTERNS, GROWTH = 100, 4


class PatternMaster(Master):
    """For one unit that starts from cold in each period, with all demand due at the end."""

    supports = frozenset()

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._totals = Totals.of(state.plant)
        (self._store,) = state.transitions.stores
        # The sequences that are patterns of their own, by origin and bit mask.
        self._own_patterns: dict[tuple[int, int], dict[tuple[int, ...], None]] = {}
        self._most_patterns = FIRST_PATTERNS
        self._time_prices = {state.time_prices[0], math.inf}
        # By origin and price of time, with the version of the store that each was made from.
        self._sequences: dict[tuple[int, float], tuple[int, BestSequences]] = {}

    def propose(self, run: Run) -> Proposal[Plan]:
        """Solve the relaxation over all patterns, and then the MILP over the most promising."""
        state, best = self.state, routes_of_one_unit(self.state.best_plan)
        model, found = self._solve_relaxation(run).solve_with_integers(
            self._most_patterns, best, state.best_profit, run.within(gap=MASTER_SHARE * run.gap)
        )
        was_narrow = len(model.arcs) >= self._most_patterns
        if was_narrow:
            self._most_patterns *= GROWTH
        if found.values is None:
            return self.propose(run) if was_narrow and not run.stop else Proposal(found.bound, None, found.stop)
        fixed = solve_with_integers_at(model.program, found.values, run.grace(0.2))
        route_of = {pattern: route for pattern, route, _ in self._routed(model, fixed)}
        learned = self._sharpen(model, fixed, run) or any(pattern.route is None for pattern in route_of)
        for route in filter(None, route_of.values()):
            sequence = tuple(leg.product for leg in route)
            self._own_patterns.setdefault((route[0].origin, _mask(sequence)), {})[sequence] = None
        plan = plan_of_one_unit(model.routes(found.values, route_of)) if route_of and all(route_of.values()) else None
        is_worth_trying = learned or was_narrow or state.is_untried(plan)
        return Proposal(found.bound, plan if is_worth_trying else None, found.stop)

    def _solve_relaxation(self, run: Run) -> PatternRelaxation:
        sets = all_sets(len(self._totals.products))
        for _ in range(MOST_ROOT_ROUNDS):
            relaxation = generate_columns(self._totals, list(self._patterns()), sets, self.state.cuts, run)
            if not self._sharpen(relaxation.model, relaxation.root, run):
                break
        return relaxation

    def _sharpen(self, model: PatternModel, solution: Solution, run: Run) -> bool:
        """Cut the legs of each pattern in use at that pattern's price."""
        priced = [PricedLeg(0, leg, price) for _, route, price in self._routed(model, solution) for leg in route]
        return self.state.sharpen(priced, solution.objective, run)

    def _routed(self, model: PatternModel, solution: Solution) -> Iterator[tuple[Pattern, Route, float]]:
        """Each pattern in use, with its price of time and its best route at that price."""
        if solution.values is None or solution.duals is None:
            return
        for pattern, _ in model.used(solution.values):
            price = rounded(model.arcs[pattern].time_price(solution.duals))
            if pattern.route is None:
                self._time_prices.add(price)
            yield pattern, pattern.route or self._best_route(pattern, price), price

    def _best_route(self, pattern: Pattern, price: float) -> Route:
        origin, mask = pattern.period.origin or 0, _mask(pattern.products)
        _, sequence = self._best_sequences(origin, price).best(mask, barred=self._own_patterns.get((origin, mask), {}))
        return min(self._routes(origin, sequence), key=lambda route: route_value(route, price), default=())

    def _best_sequences(self, origin: int, price: float) -> BestSequences:
        store, known = self._store, self._sequences.get((origin, price))
        if known is None or known[0] != store.version:
            values = {pair: store.least_value(pair, price) for pair in store.frontiers}
            known = store.version, BestSequences(values, origin, len(self._totals.products))
            self._sequences[origin, price] = known
        return known[1]

    def _routes(self, origin: int, sequence: tuple[int, ...]) -> Iterator[Route]:
        return itertools.product(*(self._store.legs_of(pair) for pair in itertools.pairwise((origin, *sequence))))

    def _patterns(self) -> Iterator[Pattern]:
        for period in dict.fromkeys(self._totals.periods):
            yield from self._patterns_of(period, period.origin or 0)

    def _patterns_of(self, period: Period, origin: int) -> Iterator[Pattern]:
        """At each price p, no sequence of a set has a lower cost + p x duration than its best. That is a cut."""
        longest, floor = max((each.longest, each.least_running_cost) for each in self._store.frontiers.values())
        prices = {*self._time_prices, *self._store.swept, -floor}
        tables = {price: self._best_sequences(origin, price) for price in prices}
        for mask, members in enumerate(all_sets(len(self._totals.products)), start=1):
            products = tuple(np.flatnonzero(members).tolist())
            barred = self._own_patterns.get((origin, mask), {})
            cuts = {price: table.least_value(mask, barred) for price, table in tables.items()}
            if math.isfinite(shortest := cuts.pop(math.inf)):
                yield Pattern(period, products, envelope(cuts, shortest, len(products) * longest))
            for sequence in barred:
                for route in self._routes(origin, sequence):
                    yield Pattern(period, products, in_series(leg.piece.outer for leg in route), route)


def _mask(products: tuple[int, ...]) -> int:
    return sum(1 << product for product in products)
