"""The first master for one due date: the flow relaxation gives the bound, and plans are built from what it uses."""

from collections import Counter

import numpy as np

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters.base import MOST_ROOT_ROUNDS, Master, SearchState
from ipsc.integration.masters.blocks.arcs import USED
from ipsc.integration.masters.features import Feature
from ipsc.integration.masters.flow.model import FlowModel
from ipsc.integration.masters.flow.routes import cut_into_periods, greedy_tour, likely_routes, neighbours, walk
from ipsc.integration.masters.patterns.column_generation import generate_columns
from ipsc.integration.masters.patterns.model import Pattern, route_value
from ipsc.integration.masters.relaxation import solve_with_integers_at
from ipsc.integration.masters.sequence.timing import time_sequences
from ipsc.integration.masters.totals import Totals
from ipsc.integration.plant.plan import Plan, Route, legs_in, plan_of_one_unit, routes_of_one_unit
from ipsc.integration.transitions.curves import in_series
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, Solution
from ipsc.solvers.outer_approximation import Proposal

ROUTES_PER_PRODUCT = 60
MOST_PATTERNS = 300
# What each MILP may take at first, and at most. The time is doubled whenever it was too short.
FIRST_SECONDS, MOST_SECONDS = 10.0, 320.0
# How much of its spare room each period is filled with, in the plans that are tried for one order of runs.
FILLS = (0.0, 0.25, 0.5, 0.75, 1.0)


class FlowMaster(Master):
    """Cheap plans from the relaxation come first, since at a loose gap they are often enough. Then comes the MILP."""

    supports = frozenset([Feature.RUNS_ON, Feature.MANY_PRODUCTS])

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._totals = Totals.of(state.plant)
        (self._store,) = state.transitions.stores
        (self._time_price,) = state.time_prices
        self._origin = state.plant.units[0].first_node
        self._openings = [] if self._totals.runs_on else [self._tour_from_root, self._routes_from_root]
        self._root: tuple[FlowModel, Solution] | None = None
        self._routes: list[Route] = []
        self._seconds = FIRST_SECONDS
        # Of the last MILP: the transitions that it chose, how it ended, and the store's version that it was built on.
        self._last_counts: Counter[Leg] | None = None
        self._last_was_cut_short = False
        self._last_version: int | None = None

    def propose(self, run: Run) -> Proposal[Plan]:
        """It is done once a MILP has been solved on transitions that have not changed since."""
        while self._openings:
            proposal = self._openings.pop(0)(run)
            if proposal.candidate is not None:
                return proposal
        if self._last_version == self._store.version:
            if not self._last_was_cut_short or self._seconds >= MOST_SECONDS:
                return Proposal(None, None)
            self._seconds *= 2
        return self._plan_from_milp(run)

    def _tour_from_root(self, run: Run) -> Proposal[Plan]:
        model, root, _ = self._solve_root(run)
        self._root = model, root
        if root.values is None:
            return Proposal(None, None)
        run_times = root.values[model.run_times].tolist()
        wanted = [product for product, time in enumerate(run_times) if time > USED]
        tour = greedy_tour(model.uses(root.values), wanted, self._origin, self._store, self._time_price)
        return Proposal(root.bound, self._plan_in_order(tour, run_times, run))

    def _routes_from_root(self, run: Run) -> Proposal[Plan]:
        if self._root is None or (values := self._root[1].values) is None:
            return Proposal(None, None)
        model, root = self._root
        return Proposal(None, self._plan_from_routes(model.uses(values), root.bound, run))

    def _plan_from_milp(self, run: Run) -> Proposal[Plan]:
        state = self.state
        model, root, self._last_version = self._solve_root(run)
        found = self._solve_with_integers(model, run) if root.found else root
        self._last_was_cut_short = found.stop == "time_limit"
        bound = root.bound if found.bound is None else found.bound
        plan = None
        if found.values is not None and grade(state.best_profit, bound, "max", run.gap) != "optimal":
            fixed = solve_with_integers_at(model.program, found.values, run)
            state.sharpen(model.priced_legs(fixed), fixed.objective, run)
            plan = self._plan_from(model, found.values, bound, run)
        return Proposal(bound, plan or state.best_plan, found.stop)

    def _solve_root(self, run: Run) -> tuple[FlowModel, Solution, int]:
        """Also gives the store's version that the model was built on."""
        for _ in range(MOST_ROOT_ROUNDS):
            version = self._store.version
            model = FlowModel(self._totals, self._store.legs(), self.state.cuts)
            root = model.solve_root(run)
            if not self.state.sharpen(model.priced_legs(root), root.objective, run) or run.stop:
                break
        return model, root, version

    def _solve_with_integers(self, model: FlowModel, run: Run) -> Solution:
        start = None
        if counts := self._last_counts or Counter(leg for _, leg in legs_in(self.state.best_plan or ())):
            start = np.full(len(model.program.cost), np.nan)
            for leg, arc in model.arcs.items():
                start[arc.count] = counts[leg]
        terms = run.within(self._seconds, gap=0.5 * run.gap)
        found = solve_program(model.program, terms, start=start, options=LEAN_SEARCH)
        if found.values is not None:
            self._last_counts = Counter({leg: round(count) for leg, count in model.uses(found.values).items()})
        return found

    def _plan_from(self, model: FlowModel, values: Floats, bound: float | None, run: Run) -> Plan | None:
        if not self._totals.runs_on:
            return self._plan_from_routes(model.uses(values), bound, run)
        return self._plan_in_order(walk(model.uses(values), self._origin), values[model.run_times].tolist(), run)

    def _plan_in_order(self, order: list[int], run_times: list[float], run: Run) -> Plan | None:
        """The best of several ways to cut one order of runs into periods."""
        if not order:
            return None
        closing, profits = run.grace(0.2), {}
        splits = (cut_into_periods(order, run_times, self._totals, self._store, self._time_price, f) for f in FILLS)
        for plan in dict.fromkeys(map(plan_of_one_unit, filter(None, splits))):
            curves = [leg.piece.outer for _, leg in legs_in(plan)]
            if timing := time_sequences(self.state.plant, plan, curves, closing):
                profits[plan] = timing.profit
        return max(profits, key=profits.__getitem__, default=None)

    def _plan_from_routes(self, uses: dict[Leg, float], bound: float | None, run: Run) -> Plan | None:
        """The pattern model, over routes along the transitions in use and routes near to those of the best plan."""
        if run.stop:
            return None
        state, totals = self.state, self._totals
        best = routes_of_one_unit(state.best_plan)
        self._routes += likely_routes(uses, totals.products, ROUTES_PER_PRODUCT * len(totals.products))
        patterns = self._patterns(best)
        sets = np.vstack([np.eye(len(totals.products), dtype=bool), *(cut.entered for cut in state.cuts)])
        relaxation = generate_columns(totals, patterns, sets, list(state.cuts), run)
        terms = run.within(self._seconds, gap=0.1 * run.gap)
        # Any plan this near to the bound ends the search.
        enough = None if bound is None else bound - 0.9 * run.gap * abs(bound)
        model, found = relaxation.solve_with_integers(MOST_PATTERNS, best, state.best_profit, terms, enough)
        if found.values is None:
            return None
        return plan_of_one_unit(model.routes(found.values, {pattern: pattern.route or () for pattern in patterns}))

    def _patterns(self, best: list[Route]) -> list[Pattern]:
        """For each origin and set of products the cheapest route at hand, and the routes of the best plan."""
        products, price = self._totals.products, self._time_price
        routes = self._routes + [(leg,) for leg in self._store.legs() if leg.origin not in products]
        for route in dict.fromkeys(best):
            routes += neighbours(route, products, self._store, price)
        cheapest: dict[tuple[int, frozenset[int]], Route] = {}
        for route in sorted(routes, key=lambda route: -route_value(route, price)):
            cheapest[route[0].origin, frozenset(leg.product for leg in route)] = route
        return [
            Pattern(period, tuple(leg.product for leg in route), in_series(leg.piece.outer for leg in route), route)
            for period in dict.fromkeys(self._totals.periods)
            for route in dict.fromkeys([*cheapest.values(), *best])
            if route[0].origin == period.origin and all(leg.piece in leg.piece.frontier.pieces for leg in route)
        ]
