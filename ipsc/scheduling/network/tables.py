"""A schedule's accounts and tables, in clock times."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ipsc.core.outcome import Row
from ipsc.scheduling.network.schedule import ZERO_AMOUNT, Schedule
from ipsc.scheduling.network.stepped import SteppedPlant

COLUMNS = {
    "batches": ["task", "unit", "start", "end", "size"],
    "orders": ["material", "amount", "due", "completed", "short"],
    "downtime": ["unit", "activity", "start", "end", "entry"],
    "stock": ["time", "material", "amount"],
    "shipments": ["time", "order", "material", "amount"],
    "holds": ["time", "unit", "material", "amount"],
    "disposals": ["time", "material", "amount", "reason"],
    "tanks": ["time", "tank", "material", "amount"],
    "utilities": ["time", "utility", "use", "limit", "price"],
    "costs": ["item", "amount"],
}
# An order is complete when no more than this share of it is open.
NEGLIGIBLE = 1e-6


def accounts(plant: SteppedPlant, schedule: Schedule, late_until: int) -> tuple[dict[str, float], dict[str, float]]:
    """The metrics, and the costs by item. Lateness is charged at the time points before `late_until`."""
    problem, costs = plant.problem, _costs(plant, schedule, late_until)
    left = [(material, amount) for (material, point), amount in schedule.stock.items() if point == schedule.end]
    left += [(material, amount) for (_, material, point), amount in schedule.held.items() if point == schedule.end]
    final_value = sum((problem.materials[material].final_value * amount for material, amount in left), 0.0)
    revenue = sum((schedule.orders[order].price * amount for (order, _), amount in schedule.shipped.items()), 0.0)
    metrics = {
        "profit": revenue + final_value - sum(costs.values()),
        "cost": sum(costs.values()),
        "revenue": revenue,
        "final_value": final_value,
        "makespan": plant.grid.clock(max((batch.end for batch in schedule.batches), default=0)),
        "cleaning": plant.grid.clock(_cleaning_steps(plant, schedule)),
        "batches": len(schedule.batches),
    }
    return metrics, costs


def schedule_tables(plant: SteppedPlant, schedule: Schedule, costs: dict[str, float]) -> dict[str, list[Row]]:
    """All tables of the result, sorted by time."""
    clock = plant.grid.clock
    schedule.batches.sort(key=lambda batch: (batch.start, batch.unit))
    rows: dict[str, list[tuple[Any, ...]]] = {
        "batches": [(b.task, b.unit, clock(b.start), clock(b.end), b.size) for b in schedule.batches],
        "orders": list(_orders(plant, schedule)),
        "downtime": [(d.unit, d.activity, clock(d.start), clock(d.end), d.entry) for d in schedule.downtime],
        "stock": [(clock(point), material, amount) for (material, point), amount in schedule.stock.items()],
        "shipments": [
            (clock(point), order, schedule.orders[order].material, amount)
            for (order, point), amount in schedule.shipped.items()
        ],
        "holds": [(clock(point), unit, material, amount) for (unit, material, point), amount in schedule.held.items()],
        "disposals": [
            (clock(point), material, amount, reason)
            for reason, amounts in (("planned", schedule.disposed), ("overflow", schedule.spilt))
            for (material, point), amount in amounts.items()
        ],
        "tanks": list(_tanks(plant, schedule)),
        "utilities": [
            (clock(point), name, use, plant.tariffs[name].limit(point), plant.tariffs[name].price(point))
            for (name, point), use in _utility_use(plant, schedule).items()
        ],
        "costs": [(item, amount) for item, amount in costs.items() if amount],
    }
    tables = {name: [dict(zip(COLUMNS[name], row, strict=True)) for row in rows[name]] for name in COLUMNS}
    for name, columns in COLUMNS.items():
        if order := next((column for column in ("time", "start") if column in columns), None):
            tables[name].sort(key=lambda row: row[order])
    return tables


def _costs(plant: SteppedPlant, schedule: Schedule, late_until: int) -> dict[str, float]:
    materials, units, step = plant.problem.materials, plant.problem.units, plant.grid.step
    batches = [(batch, plant.recipes[batch.task, batch.unit]) for batch in schedule.batches]
    holding_units = {(unit, point) for unit, _, point in schedule.held if point < schedule.end}
    services = [units[stop.unit].service for stop in schedule.downtime if stop.activity == "service"]
    use, thrown_away = _utility_use(plant, schedule), [*schedule.disposed.items(), *schedule.spilt.items()]
    parts = {
        "batches": (recipe.terms.fixed_cost + recipe.terms.variable_cost * batch.size for batch, recipe in batches),
        "feed": (recipe.feed_cost * batch.size for batch, recipe in batches),
        "utilities": (plant.tariffs[name].price(point) * rate * step for (name, point), rate in use.items()),
        "stock": (
            materials[name].holding_cost * amount * step
            for (name, point), amount in schedule.stock.items()
            if point < schedule.end
        ),
        "holds": (units[unit].hold_cost for unit, _ in sorted(holding_units)),
        "lateness": (cost * step for cost in _lateness(plant, schedule, late_until)),
        "services": (service.fixed_cost for service in services if service),
        "terminations": (recipe.what.termination_cost for batch, recipe in batches if batch.outcome == "terminated"),
        "disposal": ((materials[name].disposal_cost or 0.0) * amount for (name, _), amount in thrown_away),
    }
    return {item: sum(amounts, 0.0) for item, amounts in parts.items()}


def _cleaning_steps(plant: SteppedPlant, schedule: Schedule) -> int:
    in_order = sorted(schedule.batches, key=lambda batch: (batch.unit, batch.start))
    return sum(plant.cleaning[a.unit].get((a.task, b.task), 0) for a, b in pairwise(in_order) if a.unit == b.unit)


def _lateness(plant: SteppedPlant, schedule: Schedule, late_until: int) -> Iterator[float]:
    for order, parts in zip(schedule.orders, _shipments_by_order(schedule), strict=True):
        first = max(plant.grid.down(order.due), order.known_from)
        never = order.amount - sum(amount for _, amount in parts)
        waits = [(min(point, late_until), amount) for point, amount in [*parts, (late_until, never)]]
        yield (order.late_cost or 0.0) * sum(
            max(0, point - first) * amount for point, amount in waits if amount > ZERO_AMOUNT
        )


def _shipments_by_order(schedule: Schedule) -> list[list[tuple[int, float]]]:
    parts: list[list[tuple[int, float]]] = [[] for _ in schedule.orders]
    for (order, point), amount in sorted(schedule.shipped.items()):
        parts[order].append((point, amount))
    return parts


def _orders(plant: SteppedPlant, schedule: Schedule) -> Iterator[tuple[object, ...]]:
    for order, parts in zip(schedule.orders, _shipments_by_order(schedule), strict=True):
        short, completed = order.amount, None
        for point, amount in parts:
            short -= amount
            if completed is None and short <= NEGLIGIBLE * order.amount:
                completed = plant.grid.clock(point)
        yield order.material, order.amount, order.due, completed, short if completed is None else 0.0


def _tanks(plant: SteppedPlant, schedule: Schedule) -> Iterator[tuple[object, ...]]:
    """A material fills its own storage first, and then its tanks in turn."""
    excess = {key: amount - plant.storage[key[0]] for key, amount in schedule.stock.items()}
    for (tank, point), material in schedule.in_tank.items():
        if (amount := min(excess[material, point], plant.problem.tanks[tank].capacity)) > ZERO_AMOUNT:
            excess[material, point] -= amount
            yield plant.grid.clock(point), tank, material, amount


def _utility_use(plant: SteppedPlant, schedule: Schedule) -> dict[tuple[str, int], float]:
    use: dict[tuple[str, int], float] = defaultdict(float)
    for batch in schedule.batches:
        for name, need in plant.problem.tasks[batch.task].utilities.items():
            for point in range(batch.start, batch.end):
                if point not in plant.calendars[batch.unit].breaks:
                    use[name, point] += need.fixed + need.per_amount * batch.size
    return {(name, point): use[name, point] for name in plant.tariffs for point in range(schedule.end)}
