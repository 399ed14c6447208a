"""Stock, demands and money, kept up as the plant runs."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ipsc.core.outcome import Row
from ipsc.integration.case.products import Order, Product, in_period
from ipsc.integration.loop.problem import ClosedLoopProblem, Event

ACCOUNTS = ("revenue", "production_cost", "running_cost", "holding_cost", "backlog_cost", "maintenance_cost")
TOTALS = ("demand", "made", "off_spec", "sold", "overflow", "unmet_draw")
DELIVERY_COLUMNS = ("period", "product", "order", "amount", "price")


class PlannedDeliveries(NamedTuple):
    """For a plan that holds stock back although some is owed: what it delivers by order, and what it keeps."""

    amounts: dict[int | None, float]
    kept: float


@dataclass
class Debt:
    """What is left of an amount that is due at the end of `period`. `number` is that of its order, if it has one."""

    period: int
    amount: float
    number: int | None = None
    order: Order | None = None


class TankCourse(NamedTuple):
    """A tank over a stretch of time: its levels, what it could not hold, and what could not be drawn from it."""

    corners: list[tuple[float, float]]
    overflow: float
    unmet_draw: float


class Account:
    """One product's tank and debts. `stock` is that at the last close, and `runs` are the steps that made it since."""

    def __init__(self, problem: ClosedLoopProblem, name: str) -> None:
        self.product: Product = problem.products[name]
        self.due_periods = problem.due_periods(name)
        self.price = self.product.price
        self.stock = max(0.0, self.product.initial_stock)
        self.runs: list[Row] = []
        self.totals = dict.fromkeys(TOTALS, 0.0)
        self.levels = [(0.0, self.stock)]
        self.debts = [Debt(self.due_periods[0], max(0.0, -self.product.initial_stock))]
        demand = self.product.demand
        if isinstance(demand, list):
            self.debts += [Debt(period, amount) for period, amount in enumerate(demand, start=1)]
        else:
            self.debts.append(Debt(problem.planning.periods, demand or 0.0))

    def course(self, start: float, end: float) -> TankCourse:
        """The tank from the last close until `end`. A full tank overflows, and an empty one cannot meet its draw."""
        highest = math.inf if self.product.max_stock is None else self.product.max_stock
        changes = dict.fromkeys((start, end), 0.0)
        for run in self.runs:
            rate = run["amount"] / (run["end"] - run["start"])
            for time, change in ((run["start"], rate), (run["end"], -rate)):
                time = min(max(time, start), end)
                changes[time] = changes.get(time, 0.0) + change
        level, slope, overflow, unmet_draw = self.stock, -self.product.draw, 0.0, 0.0
        corners = [(start, level)]
        for earlier, later in pairwise(sorted(changes)):
            slope += changes[earlier]
            unlimited = level + slope * (later - earlier)
            limited = min(max(unlimited, 0.0), highest)
            if limited != unlimited and slope:
                corners.append((earlier + (limited - level) / slope, limited))
            overflow += max(0.0, unlimited - highest)
            unmet_draw += max(0.0, -unlimited)
            corners.append((later, level := limited))
        return TankCourse(corners, overflow, unmet_draw)

    def price_of(self, debt: Debt, period: int) -> float:
        """What a delivery earns in a period."""
        own = debt.order.price if debt.order else None
        return in_period(self.price if own is None else own, period)

    def backlog_cost_of(self, debt: Debt, period: int) -> float:
        """What it costs to leave a debt unpaid at the end of a period."""
        own = debt.order.backlog_cost if debt.order else None
        return in_period(self.product.backlog_cost if own is None else own, period)


class Ledger:
    """The market side of the simulated plant. It holds only what a controller may know."""

    def __init__(self, problem: ClosedLoopProblem) -> None:
        self._problem = problem
        self.period, self.period_start = 1, 0.0
        self.money = dict.fromkeys(ACCOUNTS, 0.0)
        self.accounts = {name: Account(problem, name) for name in problem.products}
        self.deliveries: list[Row] = []
        edges = problem.planning.edges
        for number, order in enumerate(problem.orders, start=1):
            if (period := order.due_period(edges, 1)) is not None:
                self.accounts[order.product].debts.append(Debt(period, order.amount, number, order))

    @property
    def profit(self) -> float:
        """Revenue less all costs so far."""
        costs = sum(amount for account, amount in self.money.items() if account != "revenue")
        return self.money["revenue"] - costs

    def stock_at(self, name: str, time: float) -> float:
        """The level of a tank, with what the steps that are under way will still add."""
        account = self.accounts[name]
        to_come = [
            run["amount"] * min(1.0, max(0.0, run["end"] - time) / (run["end"] - run["start"])) for run in account.runs
        ]
        return account.course(self.period_start, time).corners[-1][1] + sum(to_come)

    def hear(self, event: Event) -> None:
        """A new price holds from now on, and an order joins the product's next due date."""
        account = self.accounts[str(event.product)]
        if event.type == "price":
            account.price = event.value or 0.0
        elif dates := [period for period in account.due_periods if period >= self.period]:
            account.debts.append(Debt(dates[0], event.amount or 0.0))

    def enter(self, step: Row) -> None:
        """Book the running cost and the output of one step."""
        self.money["running_cost"] += step["running_cost"]
        if step["activity"] == "run":
            account = self.accounts[step["product"]]
            if step["amount"] and step["end"] > step["start"]:
                account.runs.append(step)
            account.totals["made"] += step["amount"]
            account.totals["off_spec"] += step["off_spec"]
            cost = in_period(account.product.cost, step["period"])
            self.money["production_cost"] += cost * (step["amount"] + step["off_spec"])

    def close(self, time: float, planned: dict[str, PlannedDeliveries]) -> None:
        """End the period: bring the tanks up to date, deliver, and charge what is left."""
        for name, account in self.accounts.items():
            course = account.course(self.period_start, time)
            drawn = account.product.draw * (time - self.period_start) - course.unmet_draw
            account.stock, account.runs = course.corners[-1][1], []
            amounts = {"demand": drawn + course.unmet_draw, "sold": drawn}
            amounts |= {"overflow": course.overflow, "unmet_draw": course.unmet_draw}
            account.totals = {column: total + amounts.get(column, 0.0) for column, total in account.totals.items()}
            self.money["revenue"] += in_period(account.price, self.period) * drawn
            self.money["backlog_cost"] += in_period(account.product.backlog_cost, self.period) * course.unmet_draw
            if self.period in account.due_periods:
                self._settle(name, account, planned.get(name))
            account.levels += [*course.corners[1:], (time, account.stock)]
        self.period, self.period_start = self.period + 1, time

    def _settle(self, name: str, account: Account, planned: PlannedDeliveries | None) -> None:
        """Firm orders come first, and then the debts that are worth most. The safety stock is never delivered."""
        period, product = self.period, account.product

        def urgency(debt: Debt) -> tuple[bool, float]:
            is_firm = debt.order is not None and debt.order.firm
            return is_firm, account.price_of(debt, period) + account.backlog_cost_of(debt, period)

        account.totals["demand"] += sum(debt.amount for debt in account.debts if debt.period == period)
        due = sorted((debt for debt in account.debts if debt.period <= period), key=urgency, reverse=True)
        wanted, kept = (dict(planned.amounts), planned.kept) if planned else ({}, 0.0)
        for debt in due:
            if debt.number in wanted:
                wanted[debt.number] -= self._deliver(
                    name, debt, min(wanted[debt.number], account.stock - product.min_stock)
                )
        for debt in due:
            self._deliver(name, debt, account.stock - max(kept, product.min_stock))
            self.money["backlog_cost"] += account.backlog_cost_of(debt, period) * debt.amount
        self.money["holding_cost"] += in_period(product.holding_cost, period) * account.stock
        account.debts = [debt for debt in account.debts if debt.amount > 0]

    def _deliver(self, name: str, debt: Debt, most: float) -> float:
        account, amount = self.accounts[name], max(0.0, min(debt.amount, most))
        if amount > 0:
            price = account.price_of(debt, self.period)
            debt.amount -= amount
            account.stock -= amount
            account.totals["sold"] += amount
            self.money["revenue"] += price * amount
            self.deliveries.append(
                dict(zip(DELIVERY_COLUMNS, (self.period, name, debt.number, amount, price), strict=True))
            )
        return amount
