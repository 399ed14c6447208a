"""The replay of materials, orders, utilities and money."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from ipsc.scheduling.network.replay import AMOUNTS, Replay
from ipsc.scheduling.network.utilities import Tariff

Ledger = dict[Any, float]


def check_flows(replay: Replay, goal: str) -> None:
    """Check orders, balances, storage and utilities, and that the objective is the metric `goal`."""
    taken: Ledger = defaultdict(float)
    revenue = _orders(replay, taken)
    _disposals(replay, taken)
    _balances(replay, taken)
    _storage(replay)
    for name in replay.problem.utilities:
        _utility(replay, name)
    _money(replay, revenue, goal)


def _orders(replay: Replay, taken: Ledger) -> float:
    audit, revenue, shipped = replay.audit, 0.0, replay.amounts("shipments", "order", "material")
    audit.equal(len(replay.tables["orders"]), len(replay.orders), "the number of orders")
    for number, ((order, known), row) in enumerate(zip(replay.orders, replay.tables["orders"], strict=False)):
        first = max(known, replay.grid.down(replay.problem.due(order)))
        short, completed = order.amount, None
        for point in range(first, replay.last + 1):
            part = shipped.pop((number, order.material, point), 0.0)
            taken[order.material, point] += part
            short, revenue = short - part, revenue + order.price * part
            if completed is None and short <= 1e-6 * order.amount:
                completed = replay.grid.clock(point)
            if short <= 1e-7 or point not in replay.decided:
                break
            replay.costs["lateness"] += (order.late_cost or 0.0) * short * replay.grid.step
            if point == first and order.late_cost is None and first not in replay.excused:
                audit.at_least(part, order.amount, f"what hard order {number} gets on time", AMOUNTS)
        audit.at_most(order.amount - short, order.amount, f"what order {number} gets", AMOUNTS)
        stated = row["material"], row["amount"], row["due"], row["completed"]
        audit.require(stated == (order.material, order.amount, replay.problem.due(order), completed), f"order {row}")
        audit.equal(order.amount - row["short"], order.amount - short, f"the filled part of order {number}", AMOUNTS)
    audit.require(not shipped, f"shipments come before their order is due, or match none: {list(shipped)[:3]}")
    return revenue


def _disposals(replay: Replay, taken: Ledger) -> None:
    for (name, reason, point), amount in replay.amounts("disposals", "material", "reason").items():
        price = replay.problem.materials[name].disposal_cost
        allowed = price is not None if reason == "planned" else point in replay.excused
        replay.audit.require(allowed, f"{name} is thrown away at time point {point}, which the case does not allow")
        taken[name, point] += amount
        replay.costs["disposal"] += (price or 0.0) * amount


def _balances(replay: Replay, taken: Ledger) -> None:
    given: Ledger = defaultdict(float)
    left_in_unit: Ledger = defaultdict(float)
    for load in replay.problem.deliveries:
        given[load.material, replay.grid.up(load.at)] += load.amount
    for batch in replay.batches:
        for material, share in replay.problem.tasks[batch.task].consumes.items():
            taken[material, batch.start] += share * batch.size
        for point, material, amount in batch.outputs:
            given[material, point] += amount
            if batch.finished and point == batch.end:
                left_in_unit[batch.unit, material, point] += amount
    for name, data in replay.problem.materials.items():
        if data.max_wait is not None:
            _waiting_times(replay, name, replay.grid.down(data.max_wait), given)
    for (unit, material, point), amount in replay.held.items():
        before = 0.0 if (unit, point) in replay.spoilt_holds else replay.held.get((unit, material, point - 1), 0.0)
        replay.audit.require(material in replay.problem.units[unit].holds, f"{unit} may not hold {material}")
        what = f"the {material} held in {unit} at time point {point}"
        replay.audit.at_most(amount, before + left_in_unit[unit, material, point], what, AMOUNTS)
        taken[material, point] += amount
        if (unit, point + 1) not in replay.spoilt_holds:
            given[material, point + 1] += amount
    active: dict[str, set[int]] = defaultdict(lambda: {0, replay.last})
    for name, point in (*given, *taken, *replay.stock, *replay.handling_losses):
        if point <= replay.last:
            active[name].add(point)
    for name in replay.problem.materials:
        points = sorted(active[name]) if replay.problem.lists_only_changes(name) else range(replay.last + 1)
        _balance(replay, name, points, given, taken)


def _balance(replay: Replay, name: str, points: Iterable[int], given: Ledger, taken: Ledger) -> None:
    material = replay.problem.materials[name]
    if material.endless:
        return
    stock = material.initial
    for point in points:
        there = stock + given[name, point]
        for amount, fraction in replay.handling_losses.get((name, point), ()):
            there = max(0.0, there * (1 - fraction) - amount)
        stock = replay.stock[name, point]
        what = f"the {name} used and left at time point {point}"
        replay.audit.equal(stock + taken[name, point], there, what, AMOUNTS)
        if point < replay.last:
            replay.costs["stock"] += material.holding_cost * stock * replay.grid.step


def _waiting_times(replay: Replay, name: str, wait: int, given: Ledger) -> None:
    """The oldest is used first. So by each time point, all that had come `wait` steps earlier must have gone."""
    come = list(accumulate(given[name, point] for point in range(replay.last + 1)))
    for point in range(wait, replay.last + 1):
        left = replay.stock[name, point] + sum(
            replay.held.get((unit, name, point), 0.0) for unit in replay.problem.units
        )
        what = f"the {name} that is left at time point {point}, given its max_wait,"
        replay.audit.at_most(left, come[point] - come[point - wait], what, AMOUNTS)


def _storage(replay: Replay) -> None:
    in_tanks: Ledger = defaultdict(float)
    in_use = set()
    for (name, material, point), amount in replay.amounts("tanks", "tank", "material").items():
        tank = replay.problem.tanks[name]
        replay.audit.require(material in tank.materials, f"tank {name} may not hold {material}")
        replay.audit.require((name, point) not in in_use, f"tank {name} holds two materials at time point {point}")
        replay.audit.at_most(amount, tank.capacity, f"the {material} in tank {name} at time point {point}", AMOUNTS)
        in_use.add((name, point))
        in_tanks[material, point] += amount
    own = {name: replay.problem.own_storage(name) for name in replay.problem.materials}
    for (name, point), stock in replay.stock.items():
        if point in replay.decided:
            room = own[name] + in_tanks[name, point]
            replay.audit.at_most(stock, room, f"the stock of {name} at time point {point}", AMOUNTS)


def _utility(replay: Replay, name: str) -> None:
    """Only a batch that runs past its duration can take a utility over its limit."""
    tariff = Tariff(replay.problem.utilities[name], replay.grid)
    use: Ledger = defaultdict(float)
    on_time: Ledger = defaultdict(float)
    for batch in replay.batches:
        task = replay.problem.tasks[batch.task]
        if need := task.utilities.get(name):
            steps = replay.steps(task.duration_on(batch.unit))
            for worked, point in enumerate(replay.working_steps(batch)):
                rate = need.fixed + need.per_amount * batch.size
                use[point] += rate
                if worked < steps:
                    on_time[point] += rate
    stated = {replay.point(row["time"]): row["use"] for row in replay.tables["utilities"] if row["utility"] == name}
    for point in range(replay.last):
        replay.audit.equal(stated[point], use[point], f"the use of {name} at time point {point}")
        replay.audit.at_most(on_time[point], tariff.limit(point), f"the use of {name} at time point {point}", AMOUNTS)
        replay.costs["utilities"] += tariff.price(point) * use[point] * replay.grid.step


def _money(replay: Replay, revenue: float, goal: str) -> None:
    left = [
        (key[-2], amount) for key, amount in [*replay.stock.items(), *replay.held.items()] if key[-1] == replay.last
    ]
    final_value = sum(replay.problem.materials[material].final_value * amount for material, amount in left)
    cost = sum(replay.costs.values())
    metrics = {
        "profit": revenue + final_value - cost,
        "cost": cost,
        "revenue": revenue,
        "final_value": final_value,
        "makespan": max((batch.end for batch in replay.batches), default=0) * replay.grid.step,
        "batches": len(replay.batches),
    }
    # A result that was saved before this metric existed does not have it.
    if goal == "cleaning" or "cleaning" in replay.outcome.metrics:
        metrics["cleaning"] = replay.cleaning_steps * replay.grid.step
    for name, value in metrics.items():
        replay.audit.equal(replay.outcome.metrics[name], value, name)
    stated = {row["item"]: row["amount"] for row in replay.tables["costs"]}
    for item in {**stated, **replay.costs}:
        replay.audit.equal(stated.get(item, 0.0), replay.costs.get(item, 0.0), f"the cost of {item}")
    objective = replay.outcome.objective
    replay.audit.equal(math.nan if objective is None else objective, metrics[goal], "the objective")
