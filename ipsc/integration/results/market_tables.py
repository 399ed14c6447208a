"""What becomes of the products: stock, tank levels, deliveries and orders, as rows of the tables."""

from collections import defaultdict, deque

import numpy as np

from ipsc.core.outcome import Row, rows_by
from ipsc.integration.plant.market import ProductMarket
from ipsc.integration.plant.plant import Plant
from ipsc.integration.results.unit_tables import Tables, total
from ipsc.solvers.linear.program import Floats

DELIVERY_COLUMNS = ("period", "product", "order", "customer", "amount", "price")
# An amount below this share of what is due is rounding.
ROUNDING = 1e-9


def market_tables(plant: Plant, runs: list[Row], period_ends: list[float], delivered: Floats) -> Tables:
    """`delivered` is by demand class and period."""
    tables: Tables = {"products": [], "stock": [], "deliveries": _deliveries(plant, delivered)}
    runs_of, deliveries_of = rows_by(runs, "product"), rows_by(tables["deliveries"], "product")
    levels = []
    for number, terms in enumerate(plant.market.products):
        own_runs = runs_of.get(terms.name, [])
        stock = _stock(plant, number, own_runs, delivered[terms.classes].sum(axis=0))
        tables["stock"] += stock
        tables["products"].append(_product(plant, number, stock, deliveries_of.get(terms.name, [])))
        if plant.problem.products[terms.name].has_tank:
            departures = [
                (period_ends[date], row["delivered"]) for date, row in zip(terms.due_dates, stock, strict=True)
            ]
            levels += _levels(terms, terms.initial_stock, plant.problem.initial.time, own_runs, departures, terms.draw)
    if levels:
        tables["levels"] = levels
    if plant.problem.orders:
        tables["orders"] = _orders(plant, tables["deliveries"])
        tables["customers"] = _customers(tables["orders"])
    return tables


def wheel_tables(plant: Plant, runs: list[Row], cycle_time: float) -> Tables:
    """Amounts are for one cycle. All that is made is sold evenly, so a tank is empty just when its run starts."""
    tables: Tables = {"products": [], "levels": []}
    run_of = {run["product"]: run for run in runs}
    for number, terms in enumerate(plant.market.products):
        run = run_of[terms.name]
        made, share = run["amount"], run["duration"] / cycle_time
        row = {"product": terms.name, "rate": _fastest_rate(plant, number), "share": share}
        row |= {"demand": terms.draw * cycle_time, "made": made, "sold": made, "mean_stock": made * (1 - share) / 2}
        tables["products"].append(row | {"revenue": made * float(terms.price[0])})
        sales = made / cycle_time
        tables["levels"] += _levels(terms, sales * run["start"], 0.0, [run], [(cycle_time, 0.0)], sales)
    return tables


def _deliveries(plant: Plant, delivered: Floats) -> list[Row]:
    """Within a demand class, the oldest claim is served first."""
    market, amounts = plant.market, defaultdict[tuple[int, int, int | None], float](float)
    prices = {}
    for demand, by_period in zip(market.classes, delivered.tolist(), strict=True):
        rounding = ROUNDING * demand.due.sum()
        waiting = deque(demand.claims)
        for date, left in enumerate(by_period):
            while waiting and waiting[0].period <= date and left > rounding:
                claim = waiting.popleft()
                if claim.amount > left + rounding:
                    waiting.appendleft(claim._replace(amount=claim.amount - left))
                    claim = claim._replace(amount=left)
                amounts[date, demand.product, claim.order] += claim.amount
                prices[date, demand.product, claim.order] = float(demand.price[date])
                left -= claim.amount
    rows = []
    for key in sorted(filter(amounts.get, amounts), key=lambda key: key[:2]):
        date, product, order = key
        customer = None if order is None else plant.problem.orders[order].customer
        number = None if order is None else order + 1
        values = market.periods[date], market.products[product].name, number, customer, amounts[key], prices[key]
        rows.append(dict(zip(DELIVERY_COLUMNS, values, strict=True)))
    return rows


def _stock(plant: Plant, product: int, runs: list[Row], delivered: Floats) -> list[Row]:
    """A row for each due date."""
    market, terms = plant.market, plant.market.products[product]
    made_by_period = np.zeros(len(market.periods))
    for run in runs:
        made_by_period[run["period"] - market.periods[0]] += run["amount"]
    due = market.due(product) - terms.drawn
    owed_at_start = max(0.0, -plant.problem.products[terms.name].initial_stock)
    rounding = ROUNDING * max(due.sum(), made_by_period.sum())
    rows, stock, backlog, since = [], terms.initial_stock, 0.0, 0
    for date in terms.due_dates:
        made = made_by_period[since : date + 1].sum()
        stock += made - terms.drawn[date] - delivered[date]
        backlog += due[date] - delivered[date]
        row = {"period": market.periods[date], "product": terms.name, "demand": due[date] - owed_at_start, "made": made}
        row |= {"drawn": terms.drawn[date], "delivered": delivered[date]}
        rows.append(
            row | {"stock": stock if stock > rounding else 0.0, "backlog": backlog if backlog > rounding else 0.0}
        )
        since, owed_at_start = date + 1, 0.0
    return rows


def _product(plant: Plant, product: int, stock: list[Row], deliveries: list[Row]) -> Row:
    terms = plant.market.products[product]
    revenue = sum(row["amount"] * row["price"] for row in deliveries) + float(terms.price @ terms.drawn)
    return {
        "product": terms.name,
        "rate": _fastest_rate(plant, product),
        "demand": plant.market.due(product).sum(),
        "made": total(stock, "made"),
        "sold": total(stock, "delivered") + total(stock, "drawn"),
        "stock": stock[-1]["stock"],
        "backlog": stock[-1]["backlog"],
        "revenue": revenue,
    }


def _fastest_rate(plant: Plant, product: int) -> float:
    return max(float(unit.rates[unit.products.index(product)]) for unit in plant.units if product in unit.products)


def _levels(
    terms: ProductMarket,
    level: float,
    clock: float,
    runs: list[Row],
    departures: list[tuple[float, float]],
    draw: float,
) -> list[Row]:
    """The corners of a tank's level over time. `departures` are the times and amounts of its deliveries."""
    # Each event has its time, a change in the level's slope, and an amount that leaves.
    events = [(time, 0.0, amount) for time, amount in departures]
    for run in runs:
        if run["duration"] > 0:
            rate = run["amount"] / run["duration"]
            events += [(run["start"], rate, 0.0), (run["end"], -rate, 0.0)]
    corners, slope = [(clock, level)], -draw
    for time, change, amount in sorted(events):
        level += slope * (time - clock)
        corners += [(time, level), (time, level - amount)]
        clock, slope, level = time, slope + change, level - amount
    distinct = [corner for corner, before in zip(corners, [None, *corners], strict=False) if corner != before]
    return [{"product": terms.name, "time": time, "level": max(0.0, level)} for time, level in distinct]


def _orders(plant: Plant, deliveries: list[Row]) -> list[Row]:
    """A row for each order in the plan. `period` is the one at whose end it is due."""
    market, deliveries_of = plant.market, rows_by(deliveries, "order")
    dates = {claim.order: claim.period for demand in market.classes for claim in demand.claims}
    rows = []
    for number, order in enumerate(plant.problem.orders):
        if number not in dates:
            continue
        own, period = deliveries_of.get(number + 1, []), market.periods[dates[number]]
        row = {"order": number + 1, "customer": order.customer, "product": order.product, "due": order.due}
        row |= {"period": period, "amount": order.amount}
        row["on_time"] = total([delivery for delivery in own if delivery["period"] == period], "amount")
        row["delivered"] = total(own, "amount")
        row["owed"] = max(0.0, order.amount - total(own, "amount"))
        rows.append(row | {"revenue": float(sum(delivery["amount"] * delivery["price"] for delivery in own))})
    return rows


def _customers(orders: list[Row]) -> list[Row]:
    columns = ("amount", "on_time", "delivered", "owed", "revenue")
    return [
        {"customer": customer, "orders": len(own), **{column: total(own, column) for column in columns}}
        for customer, own in rows_by(orders, "customer").items()
    ]
