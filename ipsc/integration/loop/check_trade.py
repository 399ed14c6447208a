"""Replays the tanks, the deliveries and the money of one history of a closed loop."""

import math
from collections import defaultdict
from itertools import pairwise

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row, rows_by
from ipsc.integration.case.products import Product, in_period
from ipsc.integration.loop.problem import ClosedLoopProblem


def trade(
    problem: ClosedLoopProblem, steps: list[Row], deliveries: list[Row] | None, excursions: list[Row], audit: Audit
) -> float:
    """Sales, less what making, holding and owing the products cost.

    With no table of `deliveries`, all that is owed is delivered as soon as it is in stock.
    """
    closes = {step["period"]: step["start"] for step in steps if step["activity"] == "close"}
    runs = rows_by((step for step in steps if step["activity"] == "run"), "product")
    by_product = rows_by(deliveries or [], "product")
    stated = {row["limit"]: row["excess"] for row in excursions}
    total = 0.0
    for name, product in problem.products.items():
        replay = _ProductReplay(problem, name, audit)
        own_runs, own_deliveries = rows_by(runs.get(name, []), "period"), rows_by(by_product.get(name, []), "period")
        for period, time in closes.items():
            replay.fill_tank(period, time, own_runs.get(period, []))
            if period in problem.due_periods(name):
                replay.settle(period, time, None if deliveries is None else own_deliveries.get(period, []))
        if (short := product.min_stock - replay.lowest) > 1e-3 * max(1.0, product.min_stock):
            limit = f"stock of {name} >= {product.min_stock:g}"
            unreported = f"the plant passes {limit} by {short:.6g}, which the table excursions does not say"
            audit.require(stated.get(limit, 0.0) >= 0.99 * short, unreported)
        total += replay.earned
    return total


class _ProductReplay:
    def __init__(self, problem: ClosedLoopProblem, name: str, audit: Audit) -> None:
        self._problem, self._name, self._audit = problem, name, audit
        self._product: Product = problem.products[name]
        self._stock = self.lowest = max(0.0, self._product.initial_stock)
        # By the number of the order. None stands for plain demand, and for the orders that events bring.
        self._owed: dict[int | None, float] = defaultdict(float, {None: max(0.0, -self._product.initial_stock)})
        self._clock = self._ordered = self.earned = 0.0

    def fill_tank(self, period: int, time: float, runs: list[Row]) -> None:
        product = self._product
        highest = math.inf if product.max_stock is None else product.max_stock
        self.earned -= in_period(product.cost, period) * sum(run["amount"] + run["off_spec"] for run in runs)
        moments = {self._clock, time}
        if product.has_tank:
            moments |= {run[edge] for run in runs for edge in ("start", "end") if self._clock < run[edge] < time}
        unmet = 0.0
        for start, end in pairwise(sorted(moments)):
            made = sum(run["amount"] * _share_between(run, start, end) for run in runs)
            level = self._stock + made - product.draw * (end - start)
            unmet += max(0.0, -level)
            self._stock = min(max(level, 0.0), highest)
            self.lowest = min(self.lowest, self._stock)
        self.earned += self._price(None, period, time) * (product.draw * (time - self._clock) - unmet)
        self.earned -= in_period(product.backlog_cost, period) * unmet
        self._clock = time

    def settle(self, period: int, time: float, deliveries: list[Row] | None) -> None:
        problem, product, owed = self._problem, self._product, self._owed
        ordered = sum(
            event.amount or 0.0 for event in problem.events_until("order", time) if event.product == self._name
        )
        owed[None] += ordered - self._ordered
        self._ordered = ordered
        if isinstance(product.demand, list) or period == problem.planning.periods:
            owed[None] += in_period(product.demand or 0.0, period)
        edges = problem.planning.edges
        for number, order in enumerate(problem.orders, start=1):
            if order.product == self._name and order.due_period(edges, 1) == period:
                owed[number] = order.amount
        slack = 1e-6 * max(1.0, self._stock)
        if deliveries is None:
            deliveries = [{"order": None, "amount": min(self._stock, owed[None])}]
        for row in deliveries:
            amount, label = row["amount"], f"a delivery of {self._name} in period {period}"
            self._audit.require(0 <= amount <= owed[row["order"]] + slack, f"{label} is more than is owed")
            self._audit.require(amount <= self._stock - product.min_stock + slack, f"{label} is more than there is")
            owed[row["order"]] -= amount
            self._stock -= amount
            self.earned += self._price(row["order"], period, time) * amount
        self.earned -= in_period(product.holding_cost, period) * self._stock
        for debt, amount in owed.items():
            own = None if debt is None else problem.orders[debt - 1].backlog_cost
            self.earned -= in_period(product.backlog_cost if own is None else own, period) * amount

    def _price(self, number: int | None, period: int, time: float) -> float:
        if number is not None and (own := self._problem.orders[number - 1].price) is not None:
            return own
        changes = [event for event in self._problem.events_until("price", time) if event.product == self._name]
        return (changes[-1].value or 0.0) if changes else in_period(self._product.price, period)


def _share_between(run: Row, start: float, end: float) -> float:
    overlap = min(run["end"], end) - max(run["start"], start)
    return overlap / (run["end"] - run["start"]) if overlap > 0 else 0.0
