"""Replays each product's tank, deliveries and backlog from the runs."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row, rows_by
from ipsc.integration.case.products import Order, in_period
from ipsc.integration.checks.equipment import Tables
from ipsc.integration.problem import IpscProblem

ACCOUNTS = ("revenue", "production_cost", "holding_cost", "backlog_cost")


def audit_stock(problem: IpscProblem, tables: Tables, audit: Audit) -> dict[str, float]:
    """Returns the money in each of ACCOUNTS."""
    money = dict.fromkeys(ACCOUNTS, 0.0)
    by_product = {name: rows_by(tables.get(name, []), "product") for name in ("runs", "stock", "deliveries", "levels")}
    for table, rows in by_product.items():
        audit.require(rows.keys() <= problem.products.keys(), f"the table {table} names an unknown product")
    period_ends = {row["period"]: row["end"] for row in tables["periods"]}
    orders: dict[str, dict[int, Order]] = defaultdict(dict)
    for number, order in enumerate(problem.orders, start=1):
        orders[order.product][number] = order
    totals, order_rows = rows_by(tables["products"], "product"), rows_by(tables.get("orders", []), "order")
    for name in problem.products:
        own = {table: rows.get(name, []) for table, rows in by_product.items()}
        deliveries = own["deliveries"] if "deliveries" in tables else None
        ledger = _Ledger(problem, name, own["runs"], deliveries, orders[name], audit)
        ledger.replay(period_ends, {row["period"]: row for row in own["stock"]})
        ledger.audit_totals(totals[name][0], order_rows)
        ledger.audit_tank(period_ends, own["levels"])
        money = {account: amount + ledger.money[account] for account, amount in money.items()}
    return money


@dataclass
class _Debt:
    """One order, or a product's plain demand, as far as it has fallen due."""

    order: Order | None
    owed: float = 0.0
    delivered: float = 0.0


class _Ledger:
    """With no table of `deliveries`, all that is owed is delivered as soon as it is in stock."""

    def __init__(
        self,
        problem: IpscProblem,
        name: str,
        runs: list[Row],
        deliveries: list[Row] | None,
        orders: dict[int, Order],
        audit: Audit,
    ) -> None:
        self._problem, self._name, self._runs, self._audit = problem, name, runs, audit
        self._product = product = problem.products[name]
        self._deliveries = None if deliveries is None else rows_by(deliveries, "period")
        self._debts: dict[int | None, _Debt] = {None: _Debt(None, max(0.0, -product.initial_stock))}
        self._falling_due: dict[int | None, dict[int, Order]] = defaultdict(dict)
        edges = problem.planning.edges
        for number, order in orders.items():
            self._falling_due[order.due_period(edges, problem.initial.period)][number] = order
        self._stock, self._sold = max(0.0, product.initial_stock), 0.0
        self._made = sum(run["amount"] for run in runs)
        self._slack = 1e-6 * max(1.0, self._made, self._stock)
        # What leaves the tank at the end of each period.
        self._leaving: dict[int, float] = defaultdict(float)
        self.money = dict.fromkeys(ACCOUNTS, 0.0)

    def replay(self, period_ends: dict[int, float], stock_rows: dict[int, Row]) -> None:
        problem, product, name = self._problem, self._product, self._name
        runs, due_periods, clock = rows_by(self._runs, "period"), problem.due_periods(name), problem.initial.time
        on_due_dates = (self._deliveries or {}).keys() <= set(due_periods)
        self._audit.require(on_due_dates, f"some of {name} is delivered when nothing falls due")
        for period in problem.planned_periods:
            made = sum(run["amount"] for run in runs.get(period, []))
            drawn = product.draw * (period_ends[period] - clock)
            clock = period_ends[period]
            self._stock += made - drawn
            self._sold += drawn
            self.money["production_cost"] += in_period(product.cost, period) * made
            self.money["revenue"] += in_period(product.price, period) * drawn
            if period in due_periods:
                self._settle(period)
                listed, owed = stock_rows[period], self._owed
                agrees = abs(listed["stock"] - self._stock) + abs(listed["backlog"] - owed) <= self._slack
                truth = f"after period {period}, {name} has {self._stock:.8g} in stock and {owed:.8g} owed"
                self._audit.require(agrees, truth)

    def audit_totals(self, totals: Row, order_rows: dict[int, list[Row]]) -> None:
        amounts = {"made": self._made, "sold": self._sold, "stock": self._stock, "backlog": self._owed}
        for column, amount in amounts.items():
            agrees = abs(totals[column] - amount) <= self._slack
            self._audit.require(agrees, f"{column} of {self._name} should be {amount:.8g}")
        for number, debt in self._debts.items():
            if number is not None:
                (row,) = order_rows[number]
                agrees = abs(row["delivered"] - debt.delivered) + abs(row["owed"] - debt.owed) <= self._slack
                self._audit.require(
                    agrees, f"order {number} has {debt.delivered:.8g} delivered and {debt.owed:.8g} owed"
                )

    def audit_tank(self, period_ends: dict[int, float], listed: list[Row]) -> None:
        """The level is linear between the starts and ends of runs and periods, so it is held to its limits there."""
        product, audit = self._product, self._audit
        if not product.has_tank:
            return
        highest = float("inf") if product.max_stock is None else product.max_stock
        moments = {*period_ends.values(), *(run[edge] for run in self._runs for edge in ("start", "end"))}
        for moment in sorted(moments):
            before, after = self._levels_at(moment, period_ends)
            level = f"the level of {self._name} at {moment:.8g}"
            audit.require(before <= highest + self._slack, f"{level} is {before:.8g}, above max_stock = {highest:g}")
            below = f"{level} is {after:.8g}, below min_stock = {product.min_stock:g}"
            audit.require(after >= product.min_stock - self._slack, below)
        for row in listed:
            before, after = self._levels_at(row["time"], period_ends)
            agrees = after - self._slack <= row["level"] <= before + self._slack
            audit.require(agrees, f"the level of {self._name} at {row['time']:.8g} should be {before:.8g}")
        if product.draw:
            for one, other in pairwise(sorted(self._runs, key=lambda run: run["start"] + run["end"])):
                audit.at_least(other["start"], one["end"], f"the start of a run of {self._name} beside another")

    def _levels_at(self, moment: float, period_ends: dict[int, float]) -> tuple[float, float]:
        """Just before and just after any deliveries at that moment."""
        product, rounding = self._product, 1e-9 * self._problem.planning.horizon
        level = max(0.0, product.initial_stock) - product.draw * (moment - self._problem.initial.time)
        for run in self._runs:
            if run["duration"] > 0:
                level += run["amount"] * min(1.0, max(0.0, (moment - run["start"]) / run["duration"]))
        earlier = sum(amount for period, amount in self._leaving.items() if period_ends[period] < moment - rounding)
        by_now = sum(amount for period, amount in self._leaving.items() if period_ends[period] <= moment + rounding)
        return level - earlier, level - by_now

    @property
    def _owed(self) -> float:
        return sum(debt.owed for debt in self._debts.values())

    def _settle(self, period: int) -> None:
        product, plain = self._product, self._debts[None]
        if isinstance(product.demand, list) or period == self._problem.planning.periods:
            plain.owed += in_period(product.demand or 0.0, period)
        self._debts |= {number: _Debt(order, order.amount) for number, order in self._falling_due[period].items()}
        if self._deliveries is None:
            at_once = {"order": None, "amount": min(self._stock, plain.owed), "price": in_period(product.price, period)}
            self._deliver(at_once, period)
        else:
            for delivery in self._deliveries.get(period, []):
                self._deliver(delivery, period)
        self._audit.require(self._stock >= -self._slack, f"period {period} delivers more of {self._name} than there is")
        self.money["holding_cost"] += in_period(product.holding_cost, period) * self._stock
        for number, debt in self._debts.items():
            own_cost = debt.order.backlog_cost if debt.order else None
            self.money["backlog_cost"] += (
                in_period(product.backlog_cost if own_cost is None else own_cost, period) * debt.owed
            )
            if debt.order is not None and debt.order.firm:
                self._audit.require(
                    debt.owed <= self._slack, f"order {number} is firm, but is owed after period {period}"
                )

    def _deliver(self, delivery: Row, period: int) -> None:
        debt, amount = self._debts.get(delivery["order"]), delivery["amount"]
        label = f"a delivery of {self._name} in period {period}"
        if not self._audit.require(debt, f"{label} is for order {delivery['order']}, which is not due") or not debt:
            return
        self._audit.require(-self._slack <= amount <= debt.owed + self._slack, f"{label} is more than is owed")
        own_price = debt.order.price if debt.order else None
        price = in_period(self._product.price if own_price is None else own_price, period)
        self._audit.equal(delivery["price"], price, f"the price of {label}")
        debt.owed -= amount
        debt.delivered += amount
        self._stock -= amount
        self._sold += amount
        self._leaving[period] += amount
        self.money["revenue"] += price * amount
