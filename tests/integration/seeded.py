"""Seeded plants of units without equations, as plain data."""

import itertools
import math
import random

from ipsc.integration import IpscProblem

FEATURES = ("units", "orders", "tanks", "draws", "lists", "lengths", "outages", "standing", "forbidden", "running")
MAINTENANCE = (None, "each period", "floating")


def problem_of(case):
    return IpscProblem.from_dict(case)


def mixed_case(seed):
    """A small plant with a random mix of features."""
    draw = random.Random(seed)
    return small_case(seed, [name for name in FEATURES if draw.random() < 0.4], MAINTENANCE[seed % 3])


def small_case(seed, features=(), maintenance=None):
    draw = random.Random(seed)
    units = ["U1", "U2"] if "units" in features else ["U1"]
    names = "AB" if maintenance == "floating" or ("units" in features and maintenance) else "ABC"
    periods = 2 if "units" in features or maintenance else 3
    case = {"planning": {"horizon": 24.0 * periods, "periods": periods, "flexible": False}}
    if "lengths" in features:
        case["planning"]["lengths"] = [16.0, 32.0, 24.0][:periods]
    elif not {"units", "orders", "draws", "outages"} & set(features) and maintenance != "floating":
        case["planning"]["flexible"] = draw.random() < 0.5
    case["units"] = {}
    for unit in units:
        made = names if unit == "U1" else draw.sample(names, 1 if maintenance == "floating" else 2)
        case["units"][unit] = _unit(draw, sorted(made), features, maintenance, 24.0 * periods)
    if maintenance and len(units) > 1:
        case["maintenance"] = {"enabled": False, "crews": 1}
    load = draw.choice([0.5, 0.9, 1.3]) * 24 * 5 * len(units) / len(names)
    case["products"] = {name: _product(draw, name, periods, load, features) for name in names}
    if "orders" in features:
        case["orders"] = [_order(draw, names, 24 * periods, load) for _ in range(4)]
    return case


def _unit(draw, names, features, maintenance, horizon):
    pairs = list(itertools.permutations(names, 2))
    unit = {
        "rates": {name: draw.randint(4, 7) for name in names},
        "transition_times": {a: {b: draw.randint(1, 8) / 2 for x, b in pairs if x == a} for a in names},
        "transition_costs": {a: {b: draw.choice([0, 15, 40])} for a, b in pairs},
        "start_up_times": {name: draw.randint(0, 4) / 2 for name in names},
        "transition_cost_rate": draw.choice([0, 5]),
        "running_cost": draw.choice([0, 2]),
        "min_run": draw.choice([0, 1, 3]),
        "fill_time": draw.choice([0, 0.5]),
        "drain_time": draw.choice([0, 1]),
        "may_stand": "standing" in features,
    }
    if "forbidden" in features and pairs:
        origin, product = draw.choice(pairs)
        if draw.random() < 0.5:
            del unit["transition_times"][origin][product]
        else:
            unit["forbidden"] = {origin: [product]}
    if "outages" in features:
        unit["outages"] = [{"start": draw.randint(2, int(horizon) - 4) + 0.25, "duration": draw.choice([3, 9, 30])}]
    if "running" in features:
        unit["initial"] = {"product": draw.choice(names), "uptime": draw.choice([0, 4])}
    if maintenance:
        unit["maintenance"] = {
            "max_uptime": draw.choice([15, 21, 30]),
            "min_uptime": draw.choice([0, 8]),
            "duration": draw.choice([2, 7]),
            "hourly_cost": draw.choice([0, 3]),
            "cost_per_stop": draw.choice([0, 10]),
            "fixed_cost": 5,
        }
    if maintenance == "floating":
        unit["maintenance"] |= {"floating": True, "max_stops_per_period": 1}
    return unit


def _product(draw, name, periods, load, features):
    def value(low, high):
        if "lists" in features:
            return [round(draw.uniform(low, high), 1) for _ in range(periods)]
        return round(draw.uniform(low, high), 1)

    product = {"price": value(6, 12), "cost": value(1, 4), "holding_cost": value(0, 1), "backlog_cost": value(0, 2)}
    amounts = [round(load * draw.choice([0, 0.6, 1, 1.8])) for _ in range(periods)]
    if "orders" not in features or draw.random() < 0.5:
        product["demand"] = amounts if draw.random() < 0.75 else sum(amounts)
    is_drawn = "draws" in features and name != "C"
    if "tanks" in features or is_drawn:
        product |= {"initial_stock": draw.randint(15, 25), "min_stock": draw.choice([0, 5])}
        product["max_stock"] = draw.choice([30, 45, 80])
    if is_drawn:
        product["draw"] = draw.choice([0.5, 1.0, 1.5])
    return product


def _order(draw, names, horizon, load):
    order = {"product": draw.choice(names), "due": draw.randint(1, horizon // 8 + 1) * 8, "amount": round(load)}
    order["customer"] = draw.choice(["North", "South"])
    return order | draw.choice([{}, {"price": 15}, {"price": 4, "backlog_cost": 3}, {"firm": True, "amount": 12}])


def line_case(grades, periods, lines=1, seed=0):
    """Lines whose transitions take about a tenth of their time, with demand due in about half of the weeks."""
    draw = random.Random(seed)
    names = [f"G{number}" for number in range(1, grades + 1)]
    places = {name: (draw.random(), draw.random()) for name in names}

    def duration(origin, product):
        uphill = max(0.0, places[product][0] - places[origin][0])
        return round(2 + 16 * math.dist(places[origin], places[product]) + 4 * uphill, 1)

    units, products = {}, {}
    for line in range(lines):
        made = [name for at, name in enumerate(names) if at % lines == line or draw.random() < 0.5 / lines]
        times = {origin: {name: duration(origin, name) for name in made if name != origin} for origin in made}
        units[f"L{line + 1}"] = {
            "rates": {name: round(draw.uniform(8, 12), 1) for name in made},
            "transition_times": times,
        }
    weights = [draw.lognormvariate(0, 0.8) for _ in names]
    for name, weight in zip(names, weights, strict=True):
        weekly, price = 0.85 * 1680 * lines * weight / sum(weights), draw.randint(80, 140)
        demand = [round(weekly * draw.uniform(0.5, 3.5)) * (draw.random() < 0.5) for _ in range(periods)]
        products[name] = {"demand": demand, "price": price, "cost": round(0.6 * price)}
        products[name] |= {"holding_cost": price / 100, "backlog_cost": price / 20}
    return {
        "unit": {"min_run": 6, "transition_cost_rate": 300},
        "units": units,
        "products": products,
        "planning": {"horizon": 168 * periods, "periods": periods, "flexible": False},
    }


def one_due_date_case(grades, periods, seed, maintenance):
    """A line whose demand is all due at the end, which the pattern and flow masters can take."""
    case, draw = line_case(grades, periods, seed=seed), random.Random(seed)
    for product in case["products"].values():
        product["demand"] = sum(product["demand"]) + 20
    case["unit"]["start_up_times"] = {name: draw.randint(0, 12) for name in case["products"]}
    if maintenance:
        case["maintenance"] = {"min_uptime": 100, "max_uptime": 160, "duration": 12, "hourly_cost": 50}
    return case


def random_events(case, seed):
    """Two hold-ups and a change of the market."""
    draw, horizon = random.Random(seed), case["planning"]["horizon"]
    product = {"product": draw.choice(list(case["products"]))}
    events = [draw.choice([{"type": "order", "amount": 30}, {"type": "price", "value": 20}]) | product]
    for kind in ("breakdown", "delay"):
        events.append({"type": kind, "unit": draw.choice(list(case["units"])), "duration": draw.choice([2, 7, 30])})
    return [event | {"at": round(draw.uniform(0, 0.9 * horizon), 1)} for event in events]


def reactor_case(grades, periods, seed=0):
    """A reactor with two slow states, which is busy for 85% of the time. Demand is due in about half of the weeks."""
    draw, products = random.Random(seed), {}
    weights = [draw.lognormvariate(0, 0.8) for _ in range(grades)]
    for number, weight in enumerate(weights, start=1):
        level, mix = round(draw.uniform(0.25, 0.6), 3), round(draw.uniform(0.2, 0.8), 3)
        rate = 10_000 * level**3
        price = round((draw.uniform(30_000, 50_000) + 10 * rate / (1 - level)) / (0.8 * rate), 2)
        shares = [draw.random() * (draw.random() < 0.5) for _ in range(periods)]
        shares[draw.randrange(periods)] += 0.1
        total = 0.85 * 168 * periods * rate * weight / sum(weights)
        products[f"G{number}"] = {
            "target": {"C": level, "M": mix},
            "demand": [round(total * share / sum(shares)) for share in shares],
            "price": price,
            "cost": 0.2 * price,
            "holding_cost": 0.02 * price,
            "backlog_cost": 0.1 * price,
        }
    return {
        "dynamics": {
            "parameters": {"V": 5000.0, "k": 2.0},
            "inputs": {"Q": {"min": 0, "max": 6000}, "H": {"min": 0, "max": 1}},
            "states": {
                "C": {"rate": "Q/V*(1 - C) - k*C**3", "min": 0, "max": 1},
                "M": {"rate": "(0.03 + 0.3*Q/V)*(H - M)", "min": 0, "max": 1},
            },
        },
        "unit": {
            "output": "Q*(1 - C)",
            "running_cost": "10*Q + 500*H",
            "cold_start": {"C": 0, "M": 0},
            "fill_time": 2,
            "drain_time": 2,
            "min_run": 4,
            "max_transition": 60,
        },
        "products": products,
        "planning": {"horizon": 168 * periods, "periods": periods, "flexible": False},
    }
