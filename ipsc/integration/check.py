"""Replays a plan from its tables: the clock, every rule, the stock and the profit."""

from collections import defaultdict

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.integration.check_dynamics import ReactorReplay
from ipsc.integration.problem import IpscProblem
from ipsc.integration.reactor import COLD, PRESENT

Tables = dict[str, list[Row]]


def check(problem: IpscProblem, outcome: Outcome, audit: Audit) -> None:
    tables = outcome.tables
    plant = ReactorReplay.of(problem.reactor, tables["steady_states"], outcome.metrics.get("end_tolerance", 0.0))
    plant.audit_steady_states(audit)
    numbers = list(problem.planned_periods)
    if not audit.require([row["period"] for row in tables["periods"]] == numbers, f"the periods are not {numbers}"):
        return
    for name in ("runs", "transitions"):
        audit.require(all(row["period"] in numbers for row in tables[name]), f"some {name} lie in no period")
    _audit_calendar(problem, tables, audit)
    _audit_transitions(plant, tables, audit)
    money = _audit_stock(problem, plant, tables, audit) | _operating_costs(problem, plant, tables)
    for name, amount in money.items():
        audit.equal(outcome.metrics[name], amount, name.replace("_", " "))
    profit = 2 * money["revenue"] - sum(money.values())
    wrong = f"the profit is {profit:.10g} when replayed, not {outcome.objective}"
    audit.require(abs(profit - (outcome.objective or 0.0)) <= 1e-7 * max(1.0, *map(abs, money.values())), wrong)


def _audit_calendar(problem: IpscProblem, tables: Tables, audit: Audit) -> None:
    planning, maintenance, initial, unit = problem.planning, problem.maintenance, problem.initial, problem.unit
    free_from, at = initial.time, initial.product or (PRESENT if initial.running else COLD)
    for period in tables["periods"]:
        number, label = period["period"], f"period {period['period']}"
        audit.at_least(period["start"], free_from, f"the start of {label}")
        audit.at_most(period["end"], planning.horizon, f"the end of {label}")
        if not planning.flexible:
            audit.at_least(period["start"], (number - 1) * planning.horizon / planning.periods, f"the start of {label}")
            audit.equal(period["end"], number * planning.horizon / planning.periods, f"the end of {label}")
        clock, at = _audit_sequence(problem, tables, number, period["start"] + unit.fill_time * (at == COLD), at, audit)
        if maintenance.enabled or number == planning.periods:
            clock, at = clock + unit.drain_time, COLD
        uptime = clock - period["start"] + (initial.uptime if number == initial.period else 0.0)
        audit.equal(period["uptime"], uptime, f"the uptime of {label}")
        stop = 0.0
        if maintenance.enabled and maintenance.max_uptime:
            audit.between(uptime, maintenance.min_uptime, maintenance.max_uptime, f"the uptime of {label}")
            stop = maintenance.duration * uptime / maintenance.max_uptime
        audit.equal(period["maintenance"], stop, f"the maintenance of {label}")
        audit.at_least(period["idle"], 0.0, f"the idle time of {label}")
        audit.equal(period["end"], clock + stop + period["idle"], f"the end of {label}")
        free_from = period["end"]


def _audit_sequence(
    problem: IpscProblem, tables: Tables, number: int, clock: float, at: str, audit: Audit
) -> tuple[float, str]:
    """Walk one period's runs and transitions. Returns the time and the product at their end."""
    runs = [row for row in tables["runs"] if row["period"] == number]
    moves = {(row["from"], row["to"]): row for row in tables["transitions"] if row["period"] == number}
    listed, needed = sum(row["period"] == number for row in tables["transitions"]), 0
    audit.require(runs, f"period {number} makes nothing")
    audit.require(len({run["product"] for run in runs}) == len(runs), f"period {number} makes a product twice")
    for run in runs:
        label = f"the run of {run['product']} in period {number}"
        if at != run["product"] and audit.require(
            (at, run["product"]) in moves, f"{label} has no transition from {at}"
        ):
            move, needed = moves[at, run["product"]], needed + 1
            audit.equal(move["start"], clock, f"the start of the transition to {label}")
            audit.between(move["duration"], 0.0, problem.unit.max_transition, f"the transition to {label}")
            clock += move["duration"]
        audit.equal(run["start"], clock, f"the start of {label}")
        audit.at_least(run["duration"], problem.unit.min_run, f"the length of {label}")
        clock, at = clock + run["duration"], run["product"]
        audit.equal(run["end"], clock, f"the end of {label}")
    audit.require(listed == needed, f"period {number} lists a transition that leads to no run")
    return clock, at


def _audit_transitions(plant: ReactorReplay, tables: Tables, audit: Audit) -> None:
    trajectories, settling = _by_move(tables["trajectories"]), _by_move(tables.get("settling", []))
    for move in tables["transitions"]:
        key, label = (
            (move["period"], move["from"], move["to"]),
            f"{move['from']} to {move['to']} in period {move['period']}",
        )
        plant.audit_transition(move, trajectories.pop(key, []), settling.pop(key, []), audit, label)
    audit.require(not trajectories and not settling, "a trajectory belongs to no transition")


def _by_move(rows: list[Row]) -> dict[tuple[int, str, str], list[Row]]:
    courses = defaultdict(list)
    for row in rows:
        courses[row["period"], row["from"], row["to"]].append(row)
    return courses


def _audit_stock(problem: IpscProblem, plant: ReactorReplay, tables: Tables, audit: Audit) -> dict[str, float]:
    money = dict.fromkeys(("revenue", "production_cost", "holding_cost", "backlog_cost"), 0.0)
    made: dict[tuple[str, int], float] = defaultdict(float)
    for run in tables["runs"]:
        amount = plant.rates[run["product"]] * run["duration"]
        audit.equal(run["amount"], amount, f"the amount of {run['product']} in period {run['period']}")
        made[run["product"], run["period"]] += amount
    totals = {row["product"]: row for row in tables["products"]}
    levels = {(row["product"], row["period"]): row for row in tables["stock"]}
    for name, product in problem.products.items():
        stock, owed, sold = max(0.0, product.initial_stock), max(0.0, -product.initial_stock), 0.0
        total = sum(made[name, period] for period in problem.planned_periods)
        slack = 1e-6 * max(1.0, total)
        for period in problem.planned_periods:
            stock += made[name, period]
            if isinstance(product.demand, list) or period == problem.planning.periods:
                owed += product.demand[period - 1] if isinstance(product.demand, list) else product.demand
                delivered = min(stock, owed)
                stock, owed, sold = stock - delivered, owed - delivered, sold + delivered
                money["holding_cost"] += product.holding_cost * stock
                money["backlog_cost"] += product.backlog_cost * owed
                listed = levels[name, period]
                agrees = abs(listed["stock"] - stock) + abs(listed["backlog"] - owed) <= slack
                audit.require(agrees, f"after period {period}, {name} has {stock:.8g} in stock and {owed:.8g} owed")
        for column, amount in {"made": total, "sold": sold, "stock": stock, "backlog": owed}.items():
            audit.require(abs(totals[name][column] - amount) <= slack, f"{column} of {name} should be {amount:.8g}")
        money["revenue"] += product.price * sold
        money["production_cost"] += product.cost * total
    return money


def _operating_costs(problem: IpscProblem, plant: ReactorReplay, tables: Tables) -> dict[str, float]:
    return {
        "running_cost": sum(plant.running_costs[run["product"]] * run["duration"] for run in tables["runs"]),
        "transition_cost": sum(move["cost"] for move in tables["transitions"]),
        "maintenance_cost": maintenance_cost(problem, plant.rates, [row["maintenance"] for row in tables["periods"]]),
    }


def maintenance_cost(problem: IpscProblem, rates: dict[str, float], stops: list[float]) -> float:
    """The cost of stops of these lengths, on a unit with these production rates."""
    maintenance, lost = problem.maintenance, problem.maintenance.lost_production_cost
    if isinstance(lost, str):
        margins = [(product.price - product.cost) * rates[name] for name, product in problem.products.items()]
        lost = sum(margins) / sum(rates.values())
    total = sum(stops) * (maintenance.hourly_cost + lost) + len(stops) * maintenance.cost_per_stop
    return total + maintenance.fixed_cost if maintenance.enabled else 0.0
