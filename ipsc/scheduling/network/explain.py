"""What needs attention in a schedule of batches: late or short orders, the busiest unit, and limits that bind."""

import math
from collections.abc import Iterator

from ipsc.core.outcome import Outcome, Row
from ipsc.core.quantities import Units
from ipsc.core.text import counted, listed
from ipsc.scheduling.network.problem import PlantProblem
from ipsc.scheduling.usage import MOST_NAMED, REACHED, busiest_unit


def headline(problem: PlantProblem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """How many of the orders that fall due are on time."""
    if orders := _due_orders(problem, outcome):
        yield "on time", f"{sum(map(_is_on_time, orders))} of {counted(len(orders), 'order')}"


def attention(problem: PlantProblem, outcome: Outcome) -> Iterator[str]:
    """The orders come first."""
    tables, units = outcome.tables, Units.of(problem)
    missed = [row for row in _due_orders(problem, outcome) if not _is_on_time(row)]
    if missed:
        yield f"Late or short: {listed([_miss(row, units) for row in missed], MOST_NAMED, '; ')}."
    taken = [*tables["batches"], *tables["downtime"]]
    yield from busiest_unit(problem.units, taken, outcome.metrics.get("until", outcome.metrics["makespan"]), units)
    rooms = {name: problem.own_storage(name) for name, material in problem.materials.items() if not material.endless}
    rooms = {name: room for name, room in rooms.items() if 0 < room < math.inf}
    full = (
        row["material"] for row in tables["stock"] if row["amount"] >= REACHED * rooms.get(row["material"], math.inf)
    )
    if names := list(dict.fromkeys(full)):
        yield f"The storage of these materials fills up: {listed(names, MOST_NAMED)}."
    spent = (row["utility"] for row in tables["utilities"] if row["limit"] and row["use"] >= REACHED * row["limit"])
    if names := list(dict.fromkeys(spent)):
        yield f"These utilities reach their limit: {listed(names, MOST_NAMED)}."


def _due_orders(problem: PlantProblem, outcome: Outcome) -> list[Row]:
    end = outcome.metrics.get("until", problem.time.horizon)
    return [row for row in outcome.tables["orders"] if row["due"] <= end]


def _is_on_time(order: Row) -> bool:
    return order["completed"] is not None and order["completed"] <= order["due"]


def _miss(order: Row, units: Units) -> str:
    what = (
        f"{units.words(order['amount'], 'amount')} of {order['material']} due at {units.words(order['due'], 'moment')}"
    )
    if order["completed"] is None:
        return f"{what} is {units.words(order['short'], 'amount')} short"
    return f"{what} is {units.words(order['completed'] - order['due'], 'duration')} late"
