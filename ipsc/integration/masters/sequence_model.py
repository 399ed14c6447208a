"""The paper's sequencing model, period by period. It holds for every case."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.blocks import ArcVariables, ProfitModel
from ipsc.integration.masters.cuts import VIOLATED, entries_into, likely_sets, solve_with_cuts
from ipsc.integration.plant.economics import Economics
from ipsc.integration.transitions.frontier import Leg, Plan
from ipsc.solvers.linear.program import Floats, Solution, Sum


class SequenceModel(ProfitModel):
    """Each period has its `entries`, which lead to its first product, and its `changes` between products."""

    def __init__(
        self,
        economics: Economics,
        legs: list[Leg],
        passage_of: Callable[[ProfitModel, Leg], ArcVariables] | None = None,
    ) -> None:
        """`passage_of` makes a leg's variables; by default they follow its outer curve."""
        super().__init__(economics)
        make = passage_of or (lambda model, leg: model.passage(leg.piece.outer))
        program, products = self.program, economics.products
        between = [leg for leg in legs if leg.origin in products]
        self.entries: list[dict[Leg, ArcVariables]] = []
        self.changes: list[dict[Leg, ArcVariables]] = []
        for origin in (period.origin for period in economics.periods):
            entering = between if origin is None else [leg for leg in legs if leg.origin == origin]
            self.entries.append({leg: make(self, leg) for leg in entering})
            self.changes.append({leg: make(self, leg) for leg in between if leg.origin != leg.product})
        self.made = [[program.variable(0, 1, integer=True) for _ in products] for _ in economics.periods]
        self.last = [[program.variable(0, 1) for _ in products] for _ in economics.periods]
        self.runs = [[program.variable() for _ in products] for _ in economics.periods]
        for period in range(len(economics.periods)):
            self._products_form_one_path(period)
            self._positions_rise_along_the_path(period)
            self._runs_fit_period(period)
        self.work_fits_horizon(term for period in range(len(economics.periods)) for term in self._work(period))
        for product in products:
            self.stock_carries_over(product, [[(runs[product], 1.0)] for runs in self.runs])

    def passages(self) -> Iterator[tuple[Leg, ArcVariables]]:
        for group in (*self.entries, *self.changes):
            yield from group.items()

    def solve_root(self, run: Run) -> Solution:
        """Tightens the paper's model, whose relaxation lets a fraction of a run meet a whole demand."""
        for product in self.economics.products:
            self._each_demand_needs_its_run(product)
        return solve_with_cuts(
            self, lambda values: sum(self._cut_subtours(s, values) for s in range(len(self.made))), run
        )

    def plan(self, values: Floats) -> Plan:
        routes = []
        for entries, changes in zip(self.entries, self.changes, strict=True):
            route = [leg for leg, passage in entries.items() if values[passage.count] > 0.5]
            following = {leg.origin: leg for leg, passage in changes.items() if values[passage.count] > 0.5}
            while route[-1].product in following:
                route.append(following.pop(route[-1].product))
            routes.append(tuple(route))
        return tuple(routes)

    def start_from(self, plan: Plan) -> Floats:
        start = np.full(len(self.program.cost), np.nan)
        for route, entries, changes, made in zip(plan, self.entries, self.changes, self.made, strict=True):
            start[[passage.count for passage in entries.values()]] = [leg == route[0] for leg in entries]
            start[[passage.count for passage in changes.values()]] = [leg in route[1:] for leg in changes]
            start[made] = [any(leg.product == product for leg in route) for product in self.economics.products]
        return start

    def _products_form_one_path(self, period: int) -> None:
        """Equations 11 to 16. A unit that runs on enters a period from the last product of the one before."""
        program, entries, made = self.program, self.entries[period], self.made[period]
        arrivals: list[Sum] = [[(variable, -1.0)] for variable in made]
        departures: list[Sum] = [
            [(variable, -1.0), (last, 1.0)] for variable, last in zip(made, self.last[period], strict=True)
        ]
        for leg, passage in (*entries.items(), *self.changes[period].items()):
            arrivals[leg.product].append((passage.count, 1.0))
        for leg, passage in self.changes[period].items():
            departures[leg.origin].append((passage.count, 1.0))
        for terms in (*arrivals, *departures):
            program.equation(terms)
        program.equation([(passage.count, 1.0) for passage in entries.values()], 1.0)
        if self.economics.periods[period].origin is None:
            handed: list[Sum] = [[(last, -1.0)] for last in self.last[period - 1]]
            for leg, passage in entries.items():
                handed[leg.origin].append((passage.count, 1.0))
            for terms in handed:
                program.equation(terms)

    def _positions_rise_along_the_path(self, period: int) -> None:
        """Equations 17 to 19. Positions need not be integer, and the number of products is the tightest big-M."""
        count = len(self.economics.products)
        positions = [self.program.variable(1, count) for _ in range(count)]
        for leg, passage in self.changes[period].items():
            terms = [(positions[leg.product], 1.0), (positions[leg.origin], -1.0), (passage.count, -count)]
            self.program.row(terms, lower=1 - count)

    def _runs_fit_period(self, period: int) -> None:
        """Equations 2 to 4."""
        limits = self.economics.periods[period]
        for run, made in zip(self.runs[period], self.made[period], strict=True):
            self.program.row([(run, 1.0), (made, -self.economics.min_run)], lower=0.0)
            self.program.row([(run, 1.0), (made, -limits.most_work)], upper=0.0)
        self.program.row(self._work(period), limits.least_work, limits.most_work)

    def _work(self, period: int) -> Sum:
        passages = (*self.entries[period].values(), *self.changes[period].values())
        return [(variable, 1.0) for variable in (*self.runs[period], *(passage.time for passage in passages))]

    def _each_demand_needs_its_run(self, product: int) -> None:
        """Follows each run to the due dates that it serves, as in the facility-location form of lot sizing."""
        economics, program = self.economics, self.program
        dates = list(self.stock[product])
        owed_by = np.maximum(0.0, np.cumsum(economics.demand[product, dates]) - economics.initial_stock[product])
        demands = dict(zip(dates, np.diff(owed_by, prepend=0.0).tolist(), strict=True))
        served = {(period, date): program.variable() for period in range(len(self.made)) for date in dates}
        for (period, date), amount in served.items():
            program.row([(amount, 1.0), (self.made[period][product], -demands[date])], upper=0.0)
        for period, runs in enumerate(self.runs):
            program.row([(runs[product], -1.0), *((served[period, date], 1.0) for date in dates)], upper=0.0)
        for date, owed in zip(dates, owed_by.tolist(), strict=True):
            program.row([(served[period, date], 1.0) for period in range(len(self.made))], upper=demands[date])
            in_time = [(amount, 1.0) for (period, due), amount in served.items() if period <= date and due <= date]
            early = [(amount, -1.0) for (period, due), amount in served.items() if period <= date < due]
            program.row([(self.backlog[product][date], 1.0), *in_time], lower=owed)
            program.row([(self.stock[product][date], 1.0), *early], lower=0.0)

    def _cut_subtours(self, period: int, values: Floats) -> int:
        """A set is entered at least as often as any product in it is made."""
        made, changes = self.made[period], self.changes[period]
        between = np.zeros((len(made),) * 2)
        for leg, passage in changes.items():
            between[leg.origin, leg.product] += values[passage.count]
        sets = likely_sets(between, values[made])
        shortfall = (sets * values[made]).max(axis=1) - entries_into(sets, between, values[made])
        worst = [at for at in np.argsort(-shortfall)[: math.ceil(len(made) / 2)] if shortfall[at] > VIOLATED]
        for members in sets[worst]:
            others = sorted(np.flatnonzero(members).tolist(), key=lambda product: values[made[product]])[:-1]
            inside = [(p.count, 1.0) for leg, p in changes.items() if members[leg.origin] and members[leg.product]]
            self.program.row([*inside, *((made[product], -1.0) for product in others)], upper=0.0)
        return len(worst)
