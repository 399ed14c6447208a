"""Tries every start of every batch, for plants whose batches have fixed sizes. It reads plain data on a grid of 1."""

import random
from functools import cache
from itertools import product
from math import inf

from tests.scheduling.calendars import breaks_by_step, random_breaks


def random_fixed_plant(seed):
    """Two products in two steps each, in which every time rule has a fair chance to bind."""
    pick, horizon = random.Random(seed), 9

    def maybe(keys, odds=0.3):
        return keys if pick.random() < odds else {}

    def task(source, output):
        size, units = pick.choice([1, 1, 2]), pick.choice(["U", "V", "U", "V", "UV"])
        terms = {unit: {"min_batch": size, "max_batch": size, "fixed_cost": pick.randint(0, 3)} for unit in units}
        recipe = {"consumes": {source: 1}, "produces": {output: 1}, "duration": pick.randint(1, 2), "units": terms}
        return recipe | maybe({"release": pick.randint(1, 3)}, 0.2) | maybe({"utilities": {"crew": {"fixed": 1}}}, 0.2)

    def store():
        return maybe({"capacity": pick.randint(0, 1)}) | maybe({"max_wait": pick.randint(0, 2)}, 0.4)

    tasks = {"a": task("F", "I"), "b": task("G", "J"), "c": task("I", "P"), "d": task("J", "Q")}
    cleaning = {unit: {x: {y: pick.choice([0, 0, 1, 2]) for y in tasks} for x in tasks} for unit in "UV"}
    earliest = pick.randint(0, 5)
    return {
        "time": {"horizon": horizon},
        "network": {"goals": pick.sample(["makespan", "cost", "cleaning"], pick.randint(1, 2))},
        "materials": {"F": {"initial": 2}, "G": {"initial": 2}, "I": store(), "J": store(), "P": {}, "Q": {}},
        "units": {"U": {}, "V": {}},
        "tasks": tasks,
        "utilities": {"crew": {"limit": 1}},
        "orders": [
            {"material": "P", "amount": pick.randint(1, 2)},
            {"material": "Q", "amount": 1, "due": pick.randint(6, 9)},
        ],
        "cleaning": maybe(cleaning, 0.7),
        "breaks": random_breaks(pick, "UV"),
        "maintenance": list(
            maybe({0: {"unit": "U", "duration": 1, "earliest": earliest, "latest": earliest + 1}}).values()
        ),
    }


def best_values(case):
    """The values of the goals at the optimum, or None if there is no schedule."""
    horizon, tasks, units, goals = case["time"]["horizon"], case["tasks"], list(case["units"]), case["network"]["goals"]
    materials, breaks = case["materials"], {unit: breaks_by_step(case, unit) for unit in case["units"]}

    def cleaning(unit, before, after):
        return case["cleaning"].get(unit, {}).get(before, {}).get(after, 0)

    def choices(unit, t, running, history, stop):
        """What the unit can have in it in step t: nothing, or a task with the steps of work that are left."""
        if (unit, t) == stop or breaks[unit].get(t) is False:
            return [] if running else [None]
        if running or t in breaks[unit]:
            return [running]
        ready = [
            (name, task["duration"])
            for name, task in tasks.items()
            if unit in task["units"] and t >= task.get("release", 0)
            if all(t >= end + cleaning(unit, before, name) for before, end in history)
        ]
        return [None, *ready]

    def after_taking(stock, t, taken):
        """Stock lists the time of arrival of each single piece, the oldest first."""
        left = {}
        for name, pieces in stock.items():
            due = [order for order in case["orders"] if order["material"] == name and order.get("due", horizon) == t]
            count = taken.count(name) + sum(order["amount"] for order in due)
            left[name] = rest = pieces[count:]
            too_old = rest and t - rest[0] >= materials[name].get("max_wait", inf)
            if count > len(pieces) or too_old or len(rest) > materials[name].get("capacity", inf):
                return None
        return left

    @cache
    def best(t, stock, running, histories, stop):
        if t == horizon:
            ends_well = not any(running) and after_taking(dict(stock), t, []) is not None
            last_end = max((end for history in histories for _, end in history), default=0)
            return tuple(last_end if goal == "makespan" else 0 for goal in goals) if ends_well else None
        found = []
        options = [choices(unit, t, running[u], histories[u], stop) for u, unit in enumerate(units)]
        for work in product(*options):
            paid, taken, made, crews = {"makespan": 0, "cost": 0, "cleaning": 0}, [], [], 0
            later, past = list(work), list(histories)
            for u, unit in enumerate(units):
                if work[u] is None or t in breaks[unit]:
                    continue
                name, steps_left = work[u]
                terms, crews = tasks[name]["units"][unit], crews + ("utilities" in tasks[name])
                if not running[u]:
                    taken += list(tasks[name]["consumes"]) * terms["max_batch"]
                    paid["cost"] += terms["fixed_cost"]
                    paid["cleaning"] += cleaning(unit, past[u][-1][0], name) if past[u] else 0
                later[u] = (name, steps_left - 1) if steps_left > 1 else None
                if steps_left == 1:
                    made += list(tasks[name]["produces"]) * terms["max_batch"]
                    past[u] += ((name, t + 1),)
            if crews <= 1 and (left := after_taking(dict(stock), t, taken)) is not None:
                then = tuple((name, pieces + (t + 1,) * made.count(name)) for name, pieces in left.items())
                if (rest := best(t + 1, then, tuple(later), tuple(past), stop)) is not None:
                    found.append(tuple(paid[goal] + cost for goal, cost in zip(goals, rest, strict=True)))
        return min(found, default=None)

    opening = tuple((name, (0,) * data.get("initial", 0)) for name, data in materials.items())
    stops = [(work["unit"], t) for work in case["maintenance"] for t in range(work["earliest"], work["latest"] + 1)]
    results = [best(0, opening, (None,) * len(units), ((),) * len(units), stop) for stop in stops or [None]]
    return min((list(costs) for costs in results if costs is not None), default=None)
