"""Demand, prices and the rules of stock, by product and planned period, in amounts."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipsc.integration.case.products import Order, Product
from ipsc.integration.problem import IpscProblem
from ipsc.solvers.linear.program import Floats


class Claim(NamedTuple):
    """An amount that is due at the end of a period. `order` is its row in the case, or None for plain demand."""

    period: int
    amount: float
    order: int | None = None


@dataclass(frozen=True)
class DemandClass:
    """All demand for one product that has the same terms. Within a class, the oldest claim is served first."""

    product: int
    # By period.
    price: Floats
    backlog_cost: Floats
    is_firm: bool
    claims: list[Claim] = field(default_factory=list)

    @cached_property
    def due(self) -> Floats:
        """The amount that falls due at the end of each period."""
        due = np.zeros(len(self.price))
        for claim in self.claims:
            due[claim.period] += claim.amount
        return due


@dataclass(frozen=True)
class ProductMarket:
    """One product's terms. Periods count from 0, which is the first that is planned."""

    name: str
    # The periods at whose ends it is delivered, and its stock and backlog are charged.
    due_dates: range
    # By period.
    price: Floats
    cost: Floats
    holding_cost: Floats
    drawn: Floats
    draw: float
    initial_stock: float
    min_stock: float
    max_stock: float | None
    # Its positions in `Market.classes`. The first class holds the plain demand.
    classes: range


@dataclass(frozen=True)
class Market:
    """What the units share: the products, and all demand for them."""

    products: tuple[ProductMarket, ...]
    classes: tuple[DemandClass, ...]
    # The number of each planned period, and its window if periods are fixed.
    periods: range
    windows: tuple[tuple[float, float], ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, problem: IpscProblem) -> "Market":
        """Sort a case's demand and orders into periods and classes."""
        periods = problem.planned_periods
        windows = tuple(problem.fixed_window(period) for period in periods)
        lengths = np.array([end - start for start, end in windows])
        orders, notes = _orders_by_product(problem)
        products, classes = [], list[DemandClass]()
        for number, (name, product) in enumerate(problem.products.items()):
            first_date = problem.due_periods(name)[0] - periods[0]
            own_classes = _classes_of(number, product, orders[name], first_date, periods)
            terms = ProductMarket(
                name=name,
                due_dates=range(first_date, len(periods)),
                price=_by_period(product.price, periods),
                cost=_by_period(product.cost, periods),
                holding_cost=_by_period(product.holding_cost, periods),
                drawn=product.draw * lengths,
                draw=product.draw,
                initial_stock=max(0.0, product.initial_stock),
                min_stock=product.min_stock,
                max_stock=product.max_stock,
                classes=range(len(classes), len(classes) + len(own_classes)),
            )
            products.append(terms)
            classes += own_classes
        return cls(tuple(products), tuple(classes), periods, windows, tuple(notes))

    def due(self, product: int) -> Floats:
        """All that is due or drawn of a product, by period."""
        terms = self.products[product]
        return terms.drawn + sum(self.classes[number].due for number in terms.classes)

    def net_demand(self, product: int) -> float:
        """What is still to be made of a product over the whole horizon."""
        terms = self.products[product]
        return max(0.0, float(self.due(product).sum()) - terms.initial_stock + terms.min_stock)

    def delivers_at_once(self, product: int) -> bool:
        """Whether it never pays to keep stock of a product while some of it is owed."""
        terms = self.products[product]
        return len(terms.classes) == 1 and not terms.draw and not np.ptp(terms.price)


def _by_period(value: float | list[float], periods: range) -> Floats:
    if isinstance(value, list):
        return np.array(value[periods[0] - 1 :])
    return np.full(len(periods), value)


def _orders_by_product(problem: IpscProblem) -> tuple[dict[str, list[tuple[Order, Claim]]], list[str]]:
    """The orders that lie in the plan, and notes on those that were moved or left out."""
    edges, first = problem.planning.edges, problem.initial.period
    orders: dict[str, list[tuple[Order, Claim]]] = {name: [] for name in problem.products}
    moved = too_late = too_early = 0
    for row, order in enumerate(problem.orders):
        period = order.due_period(edges, first)
        if period is not None:
            orders[order.product].append((order, Claim(period - first, order.amount, row)))
            moved += not np.isclose(order.due, edges[period], rtol=1e-9, atol=0.0)
        elif order.due > edges[-1]:
            too_late += 1
        else:
            too_early += 1
    remarks = {
        "Orders due inside a period count at the end of the period before, or of the first period": moved,
        "Orders due after the horizon are left out": too_late,
        "Orders due before initial.period are left out": too_early,
    }
    notes = [f"{remark}: {count} of {len(problem.orders)}." for remark, count in remarks.items() if count]
    return orders, notes


def _classes_of(
    number: int, product: Product, orders: list[tuple[Order, Claim]], first_date: int, periods: range
) -> list[DemandClass]:
    plain = DemandClass(number, _by_period(product.price, periods), _by_period(product.backlog_cost, periods), False)
    if product.initial_stock < 0:
        plain.claims.append(Claim(first_date, -product.initial_stock))
    if isinstance(product.demand, list):
        plain.claims.extend(Claim(at, amount) for at, amount in enumerate(product.demand[periods[0] - 1 :]))
    elif product.demand is not None:
        plain.claims.append(Claim(len(periods) - 1, product.demand))
    classes = {(plain.price.tobytes(), plain.backlog_cost.tobytes(), False): plain}
    for order, claim in orders:
        price = plain.price if order.price is None else _by_period(order.price, periods)
        backlog_cost = plain.backlog_cost if order.backlog_cost is None else _by_period(order.backlog_cost, periods)
        terms = price.tobytes(), backlog_cost.tobytes(), order.firm
        classes.setdefault(terms, DemandClass(number, price, backlog_cost, order.firm)).claims.append(claim)
    for demand in classes.values():
        demand.claims.sort(key=lambda claim: claim.period)
    return list(classes.values())
