"""Replays a plan from its tables: each unit's clock and transitions, the stock, and the profit."""

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome
from ipsc.integration.case.units import ONLY_UNIT
from ipsc.integration.checks.equipment import Equipment, maintenance_cost
from ipsc.integration.checks.stock import audit_stock
from ipsc.integration.checks.timeline import Timeline, audit_crews
from ipsc.integration.checks.wheel import audit_wheel
from ipsc.integration.problem import IpscProblem


def check(problem: IpscProblem, outcome: Outcome, audit: Audit) -> None:
    """Hold the tables of a result to every rule of its case."""
    tables, names = outcome.tables, {unit.name for unit in problem.unit_cases}
    for table in ("periods", "runs", "transitions", "stops"):
        known = all(row.get("unit", ONLY_UNIT) in names for row in tables.get(table, []))
        audit.require(known, f"the table {table} names an unknown unit")
    money = dict.fromkeys(("running_cost", "transition_cost", "maintenance_cost"), 0.0)
    stops = []
    for unit in problem.unit_cases:
        equipment = Equipment(unit, outcome)
        timeline = Timeline(problem, equipment, tables, audit)
        timeline.audit()
        equipment.audit_transitions(tables, audit)
        money["running_cost"] += sum(equipment.running_costs[run["product"]] * run["duration"] for run in timeline.runs)
        money["transition_cost"] += sum(move["cost"] for move in timeline.moves)
        money["maintenance_cost"] += maintenance_cost(
            unit, equipment.rates, [stop["duration"] for stop in timeline.stops]
        )
        stops += timeline.stops
    audit_crews(stops, problem.maintenance.crews, 1e-6 * problem.planning.horizon, audit)
    if problem.planning.cyclic:
        cycle_time = outcome.metrics["cycle_time"]
        money |= audit_wheel(problem, tables, cycle_time, audit)
        money = {name: amount / cycle_time for name, amount in money.items()}
    else:
        money |= audit_stock(problem, tables, audit)
    _audit_money(money, outcome, audit)


def _audit_money(money: dict[str, float], outcome: Outcome, audit: Audit) -> None:
    slack = 1e-7 * max(1.0, *map(abs, money.values()))
    for name, amount in money.items():
        stated = outcome.metrics[name]
        wrong = f"{name.replace('_', ' ')} is {stated:.10g}, but should be {amount:.10g}"
        audit.require(abs(stated - amount) <= max(1e-6 * abs(amount), 0.1 * slack, 1e-6), wrong)
    costs = sum(amount for name, amount in money.items() if name != "revenue")
    profit = money["revenue"] - costs
    wrong = f"the profit is {profit:.10g} when replayed, not {outcome.objective}"
    audit.require(abs(profit - (outcome.objective or 0.0)) <= slack, wrong)
