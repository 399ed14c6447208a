"""The first master for one due date: the flow relaxation gives the bound, and plans are built from what it uses."""

from collections import Counter
from collections.abc import Generator

import numpy as np

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters.base import MOST_ROOT_ROUNDS, Master, SearchState
from ipsc.integration.masters.blocks import USED
from ipsc.integration.masters.flow_model import FlowModel
from ipsc.integration.masters.pattern_model import Pattern, Route, route_value
from ipsc.integration.masters.pricing import PricedPatterns
from ipsc.integration.search.routes import cut_into_periods, greedy_tour, likely_routes, neighbours, walk
from ipsc.integration.search.timing import time_plan
from ipsc.integration.transitions.curves import in_series
from ipsc.integration.transitions.frontier import Leg, Plan
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, Solution
from ipsc.solvers.outer_approximation import Proposal

ROUTES_PER_PRODUCT = 60
MOST_PATTERNS = 300
# What each MILP may take at first, and how often that is doubled before an exact master takes over.
FIRST_SECONDS, MOST_DOUBLINGS = 10.0, 6


class FlowMaster(Master):
    def __init__(self, findings: SearchState) -> None:
        super().__init__(findings)
        self._routes: list[Route] = []
        self._seconds = FIRST_SECONDS
        self._last: Counter[Leg] | None = None
        self._proposals = self._search()
        next(self._proposals)

    def propose(self, run: Run) -> Proposal[Plan]:
        return self._proposals.send(run)

    def _search(self) -> Generator[Proposal[Plan], Run, None]:
        """Cheap plans from the relaxation's root come first, since at a loose gap they are often enough."""
        run = yield Proposal(None, None)
        model, root, _ = self._solve_root(run)
        if root.values is not None and not self.economics.runs_on:
            uses, run_times = _uses(model, root.values), root.values[model.runs].tolist()
            wanted = [product for product, time in enumerate(run_times) if time > USED]
            tour = greedy_tour(uses, wanted, self.economics.periods[0].origin or 0, self.store, self.findings.price)
            if plan := self._plan_in_order(tour, run_times, run):
                run = yield Proposal(root.bound, plan)
            if plan := self._plan_from_routes(uses, root.bound, run):
                run = yield Proposal(None, plan)
        for _ in range(MOST_DOUBLINGS):
            settled = False
            while not settled:
                model, root, version = self._solve_root(run)
                found = self._solve_with_integers(model, run) if root.found else root
                bound, plan = root.bound if found.bound is None else found.bound, None
                if found.values is not None and grade(self.findings.best_profit, bound, "max", run.gap) != "optimal":
                    self.findings.sharpen(model.passages.items(), model.solve_with_integers_at(found.values, run), run)
                    plan = self._plan_from(model, found.values, bound, run)
                run = yield Proposal(bound, plan or self.findings.best_plan, found.stop)
                settled = version == self.store.version
            if found.stop != "time_limit":
                break
            self._seconds *= 2
        while True:
            yield Proposal(None, None)

    def _solve_root(self, run: Run) -> tuple[FlowModel, Solution, int]:
        """Also gives the store's version that the model was built on."""
        for _ in range(MOST_ROOT_ROUNDS):
            version = self.store.version
            model = FlowModel(self.economics, self.store.legs(), self.findings.cuts)
            root = model.solve_root(run)
            if not self.findings.sharpen(model.passages.items(), root, run) or run.stop:
                break
        return model, root, version

    def _solve_with_integers(self, model: FlowModel, run: Run) -> Solution:
        start = None
        if uses := self._last or Counter(leg for route in self.findings.best_plan or () for leg in route):
            start = np.full(len(model.program.cost), np.nan)
            for leg, passage in model.passages.items():
                start[passage.count] = uses[leg]
        terms = run.within(self._seconds, gap=0.5 * run.gap)
        found = solve_program(model.program, terms, start=start, options=LEAN_SEARCH)
        if found.values is not None:
            self._last = Counter({leg: round(count) for leg, count in _uses(model, found.values).items()})
        return found

    def _plan_from(self, model: FlowModel, values: Floats, bound: float | None, run: Run) -> Plan | None:
        if not self.economics.runs_on:
            return self._plan_from_routes(_uses(model, values), bound, run)
        trip = walk(_uses(model, values), self.economics.periods[0].origin or 0)
        return self._plan_in_order(trip, values[model.runs].tolist(), run)

    def _plan_in_order(self, order: list[int], run_times: list[float], run: Run) -> Plan | None:
        economics, closing, profits = self.economics, run.grace(0.2), {}
        for fill in (0.0, 0.25, 0.5, 0.75, 1.0) if order else ():
            plan = cut_into_periods(order, run_times, economics, self.store, self.findings.price, fill)
            if (
                plan
                and plan not in profits
                and (timing := time_plan(plan, lambda _, leg: leg.piece.outer, economics, closing))
            ):
                profits[plan] = timing.profit
        return max(profits, key=profits.__getitem__, default=None)

    def _plan_from_routes(self, uses: dict[Leg, float], bound: float | None, run: Run) -> Plan | None:
        if run.stop:
            return None
        economics, best, price = self.economics, self.findings.best_plan, self.findings.price
        self._routes += likely_routes(uses, economics, ROUTES_PER_PRODUCT * len(economics.products))
        alone = [(leg,) for leg in self.store.legs() if leg.origin not in economics.products]
        variants = [
            other
            for route in dict.fromkeys(best or ())
            for other in neighbours(route, economics.products, self.store, price)
        ]
        cheapest: dict[tuple[int, frozenset[int]], Route] = {}
        for route in sorted([*self._routes, *alone, *variants], key=lambda route: -route_value(route, price)):
            cheapest[route[0].origin, frozenset(leg.product for leg in route)] = route
        patterns = [
            Pattern(period, tuple(leg.product for leg in route), in_series(leg.piece.outer for leg in route), route)
            for period in dict.fromkeys(economics.periods)
            for route in dict.fromkeys([*cheapest.values(), *(best or ())])
            if route[0].origin == period.origin and all(leg.piece in leg.piece.frontier.pieces for leg in route)
        ]
        sets = np.vstack([np.eye(len(economics.products), dtype=bool), *(cut.members for cut in self.findings.cuts)])
        priced = PricedPatterns(economics, patterns, sets, list(self.findings.cuts), run)
        terms = run.within(self._seconds, gap=0.1 * run.gap)
        # Any plan this near to the bound ends the search.
        enough = bound - 0.9 * run.gap * abs(bound) if bound is not None else None
        model, found = priced.solve(MOST_PATTERNS, best, self.findings.best_profit, terms, enough)
        return None if found.values is None else model.plan(found.values, {p: p.route or () for p in patterns})


def _uses(model: FlowModel, values: Floats) -> dict[Leg, float]:
    return {leg: float(values[p.count]) for leg, p in model.passages.items() if values[p.count] > USED}
