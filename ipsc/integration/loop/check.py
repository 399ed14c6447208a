"""Replays a closed loop from its tables: the first plan, and the rules and the money of both histories."""

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.integration.case.units import ONLY_UNIT, UnitCase
from ipsc.integration.check import check as check_plan
from ipsc.integration.checks.equipment import Equipment, maintenance_cost
from ipsc.integration.checks.timeline import audit_crews
from ipsc.integration.loop.check_trade import trade
from ipsc.integration.loop.problem import PLANNED, ClosedLoopProblem
from ipsc.integration.reactor import COLD

HISTORIES = {"steps": "realised_profit", "steps_without_feedback": "profit_without_feedback"}
UP = ("fill", "transition", "run", "drain")


def check(problem: ClosedLoopProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the first plan, and both histories."""
    plan = _first_plan(outcome)
    # Results of the first release hold only the runs and the periods of their first plan.
    if "planned_revenue" in outcome.metrics:
        _audit_first_plan(problem, plan, outcome.metrics["planned_revenue"], audit)
    audit.equal(outcome.objective or 0.0, outcome.metrics["realised_profit"], "the objective")
    equipment = [Equipment(unit, plan) for unit in problem.unit_cases]
    for table, metric in HISTORIES.items():
        steps, excursions = outcome.tables[table], _of_history(outcome.tables.get("excursions", []), table)
        _audit_periods(problem, steps, audit, table)
        stops = [step for step in steps if step["activity"] == "maintenance"]
        audit_crews(stops, problem.maintenance.crews, 1e-6 * problem.planning.horizon, audit)
        upkeep = sum(_replay_unit(problem, each, steps, excursions, audit, table) for each in equipment)
        deliveries = _of_history(outcome.tables["deliveries"], table) if "deliveries" in outcome.tables else None
        profit = trade(problem, steps, deliveries, excursions, audit) - upkeep
        audit.equal(outcome.metrics[metric], profit, metric.replace("_", " "))


def _of_history(rows: list[Row], table: str) -> list[Row]:
    return [row for row in rows if row["history"] == table]


def _first_plan(outcome: Outcome) -> Outcome:
    tables = {name.removeprefix(PLANNED): rows for name, rows in outcome.tables.items() if name.startswith(PLANNED)}
    metrics = {row["metric"]: row["value"] for row in tables.pop("metrics", [])}
    tables["steady_states"] = outcome.tables.get("steady_states", [])
    return Outcome(status="feasible", objective=outcome.metrics["planned_profit"], metrics=metrics, tables=tables)


def _audit_first_plan(problem: ClosedLoopProblem, plan: Outcome, revenue: float, audit: Audit) -> None:
    own = Audit()
    check_plan(problem, plan, own)
    own.equal(revenue, plan.metrics["revenue"], "its revenue")
    audit.tried += own.tried
    audit.violations += [f"in the first plan, {violation}" for violation in own.violations]


def _audit_periods(problem: ClosedLoopProblem, steps: list[Row], audit: Audit, table: str) -> None:
    """Each period is closed once, and after all that it makes."""
    closed, last_run_end, edges = 0, 0.0, problem.planning.edges
    names = {unit.name for unit in problem.unit_cases}
    for at, step in enumerate(steps):
        audit.require(step["period"] == closed + 1, f"{table}[{at}] is not in period {closed + 1}")
        audit.require(step["activity"] == "run" or not step["amount"], f"{table}[{at}] makes product outside a run")
        if step["activity"] == "close":
            closed += 1
            audit.at_least(step["start"], last_run_end, f"the close of period {closed} in {table}")
            if not problem.planning.flexible:
                audit.at_least(step["start"], edges[closed], f"the close of period {closed} in {table}")
            continue
        audit.require(step.get("unit", ONLY_UNIT) in names, f"{table}[{at}] names an unknown unit")
        if step["activity"] == "run":
            last_run_end = max(last_run_end, step["end"])
            deadline = problem.planning.horizon if problem.planning.flexible else edges[closed + 1]
            audit.at_most(step["end"], deadline, f"the end of {table}[{at}]")
    audit.require(closed == problem.planning.periods, f"{table} closes {closed} periods")


def _replay_unit(
    problem: ClosedLoopProblem, equipment: Equipment, steps: list[Row], excursions: list[Row], audit: Audit, table: str
) -> float:
    """Returns what the unit cost to run and to maintain."""
    unit = equipment.unit
    own = {
        f"{table}[{at}]": step
        for at, step in enumerate(steps)
        if step["activity"] != "close" and step.get("unit", ONLY_UNIT) == unit.name
    }
    _audit_clock(problem, unit, own, audit)
    _audit_hold_ups(problem, unit, own, audit)
    if equipment.replay is None:
        _audit_against_table(equipment, own, audit)
    else:
        # Only now, so that a plant without equations never loads CasADi.
        from ipsc.integration.loop.check_response import audit_response

        equipment.replay.audit_steady_states(audit)
        reported = [row for row in excursions if row.get("unit", ONLY_UNIT) == unit.name]
        audit_response(problem, unit.name, equipment.replay, own, reported, audit, table)
    stops = [step["end"] - step["start"] for step in own.values() if step["activity"] == "maintenance"]
    return sum(step["running_cost"] for step in own.values()) + maintenance_cost(unit, equipment.rates, stops)


def _audit_clock(problem: ClosedLoopProblem, unit: UnitCase, steps: dict[str, Row], audit: Audit) -> None:
    keys, maintenance, rounding = unit.keys, unit.maintenance, 1e-6 * problem.planning.horizon
    clock, uptime, is_full = 0.0, unit.initial.uptime, unit.initial.running
    for label, step in steps.items():
        activity, length = step["activity"], step["end"] - step["start"]
        audit.equal(step["start"], clock, f"the start of {label}", 1e-9)
        audit.at_least(length, 0.0, f"the length of {label}")
        audit.require(is_full or activity not in ("transition", "run", "drain"), f"{label} uses an empty unit")
        if activity in ("fill", "drain"):
            audit.equal(length, keys.fill_time if activity == "fill" else keys.drain_time, f"the length of {label}")
        if activity in ("transition", "run"):
            outages = [each for each in keys.outages if each.start < step["end"] - rounding]
            audit.require(all(each.end <= step["start"] + rounding for each in outages), f"{label} overlaps an outage")
        if activity == "maintenance":
            audit.require(not is_full, f"{label} maintains a full unit")
            audit.equal(
                length, maintenance.duration * uptime / (maintenance.max_uptime or 1.0), f"the length of {label}"
            )
            uptime = 0.0
        if activity in UP:
            uptime += length
        if maintenance.enabled and maintenance.max_uptime:
            audit.at_most(uptime, maintenance.max_uptime, f"the uptime after {label}")
        clock = step["end"]
        is_full = activity == "fill" or (is_full and activity not in ("drain", "down"))


def _audit_hold_ups(problem: ClosedLoopProblem, unit: UnitCase, steps: dict[str, Row], audit: Audit) -> None:
    """A run ends at a breakdown or a delay, and the unit then makes nothing for as long as the event says."""
    rounding = 1e-9 * problem.planning.horizon
    runs = {label: step for label, step in steps.items() if step["activity"] == "run"}
    for event in problem.events:
        if event.type not in ("breakdown", "delay") or event.unit not in (None, unit.name):
            continue
        if event.type == "delay" or any(step["start"] < event.at <= step["end"] for step in runs.values()):
            over = event.at + (event.duration or 0.0)
            for label, step in runs.items():
                is_clear = step["end"] <= event.at + rounding or step["start"] >= over - rounding
                audit.require(is_clear, f"{label} runs through a {event.type}")


def _audit_against_table(equipment: Equipment, steps: dict[str, Row], audit: Audit) -> None:
    at = equipment.unit.starts_from
    for label, step in steps.items():
        product, length = step["product"], step["end"] - step["start"]
        if step["activity"] == "transition":
            move = {"from": at, "to": product, "duration": length, "cost": step["running_cost"]}
            equipment.audit_against_matrix(move, audit, label)
            at = product
        elif step["activity"] == "run":
            audit.require(product == at, f"{label} makes {product} with no transition from {at}")
            audit.equal(step["amount"], equipment.rates[product] * length, f"the output of {label}")
            audit.equal(step["running_cost"], equipment.running_costs[product] * length, f"the running cost of {label}")
        elif step["activity"] in ("drain", "down"):
            at = COLD
