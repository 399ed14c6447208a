"""Stock, deliveries and backlog. This one block takes what every unit makes."""

import math
from collections.abc import Sequence

import numpy as np

from ipsc.integration.masters.blocks.arcs import negated
from ipsc.integration.plant.market import Market
from ipsc.solvers.linear.labelled import LabelledProgram
from ipsc.solvers.linear.program import Floats, Sum


class StockBlock:
    """`made` holds the terms of the amount made, by product and period.

    Where it never pays to hold stock back, the rows that forbid taking a delivery back are left out, unless
    `every_row` is set for a model to which a user may add rules.
    """

    def __init__(
        self, model: LabelledProgram, market: Market, made: Sequence[Sequence[Sum]], *, every_row: bool = False
    ) -> None:
        self.model, self.market = model, market
        self._nets_out = [market.delivers_at_once(at) and not every_row for at in range(len(market.products))]
        # By due date: each product's stock after the deliveries, and what is still owed in each demand class.
        self.stock: list[dict[int, int]] = [{} for _ in market.products]
        self.owed: list[dict[int, int]] = [{} for _ in market.classes]
        self.balance_rows: list[dict[int, int]] = [{} for _ in market.products]
        for product, terms in enumerate(market.products):
            for demand_class in terms.classes:
                self._add_backlog(demand_class)
            self._stock_carries_over(product, made[product])

    def delivered(self, values: Floats) -> Floats:
        """What a solution delivers, by demand class and period."""
        market = self.market
        delivered = np.zeros((len(market.classes), len(market.periods)))
        for number, demand in enumerate(market.classes):
            terms = market.products[demand.product]
            owed = values[list(self.owed[number].values())]
            if self._nets_out[demand.product]:
                owed = owed - (values[list(self.stock[demand.product].values())] - terms.min_stock)
            owed = np.maximum(0.0, owed)
            delivered[number, terms.due_dates] = demand.due[terms.due_dates] - np.diff(owed, prepend=0.0)
        return np.maximum(0.0, delivered)

    def _add_backlog(self, number: int) -> None:
        """delivered[t] = owed[t - 1] + due[t] - owed[t] >= 0. It earns price[t], and owed[t] costs backlog_cost[t]."""
        model, demand = self.model, self.market.classes[number]
        terms = self.market.products[demand.product]
        name = (terms.name, number - terms.classes[0] + 1)
        before, due_so_far = None, 0.0
        for date in terms.due_dates:
            index = (*name, self.market.periods[date])
            price, due = float(demand.price[date]), float(demand.due[date])
            due_so_far += due
            most = 0.0 if demand.is_firm else due_so_far
            owed = model.variable("owed", index, -price - demand.backlog_cost[date], upper=most)
            model.program.offset += price * due
            if before is not None:
                model.program.cost[before] += price
                if not self._nets_out[demand.product]:
                    model.row("no_returns", index, [(owed, 1.0), (before, -1.0)], upper=due)
            before = self.owed[number][date] = owed

    def _stock_carries_over(self, product: int, made: Sequence[Sum]) -> None:
        """From one due date to the next, with the tank's limits:

        stock[t] = stock[t - 1] + made - drawn - delivered >= min_stock
        stock[t - 1] + made - drawn <= max_stock, which is the peak just before the deliveries leave

        Stock and backlog need no binary to keep them apart, since no plan gains from having both.
        """
        model, market, terms = self.model, self.market, self.market.products[product]
        due = market.due(product)
        model.program.offset += float(terms.price @ terms.drawn)
        in_tank: Sum = []
        owed_before: Sum = []
        opening = terms.initial_stock
        for date, amounts in enumerate(made):
            for column, amount in amounts:
                model.program.cost[column] -= amount * terms.cost[date]
            in_tank += amounts
            if date not in terms.due_dates:
                continue
            index = (terms.name, market.periods[date])
            most = math.inf if terms.max_stock is None else terms.max_stock
            stock = model.variable("stock", index, -terms.holding_cost[date], lower=terms.min_stock, upper=most)
            owed = [(self.owed[number][date], 1.0) for number in terms.classes]
            balance = [*in_tank, *negated(owed_before), (stock, -1.0), *owed]
            self.balance_rows[product][date] = model.equation("stock_balance", index, balance, due[date] - opening)
            if terms.max_stock is not None and in_tank:
                model.row("tank_peak", index, in_tank, upper=terms.max_stock + terms.drawn[date] - opening)
            self.stock[product][date] = stock
            in_tank, owed_before, opening = [(stock, 1.0)], owed, 0.0
