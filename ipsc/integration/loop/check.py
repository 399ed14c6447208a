"""Replays a closed loop from its tables: the first plan, and the rules and the money of both histories."""

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.integration.check import check as check_plan
from ipsc.integration.check_dynamics import ReactorReplay
from ipsc.integration.checks.equipment import maintenance_cost
from ipsc.integration.loop.check_response import audit_response
from ipsc.integration.loop.problem import PLANNED, ClosedLoopProblem


def check(problem: ClosedLoopProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the first plan, and both histories."""
    nominal = ReactorReplay.of(problem.reactor, outcome.tables["steady_states"], 0.0)
    nominal.audit_steady_states(audit)
    _audit_first_plan(problem, outcome, audit)
    audit.equal(outcome.objective or 0.0, outcome.metrics["realised_profit"], "the objective")
    for table, metric in (("steps", "realised_profit"), ("steps_without_feedback", "profit_without_feedback")):
        steps = outcome.tables[table]
        _audit_rules(problem, steps, audit, table)
        reported = [row for row in outcome.tables.get("excursions", []) if row["history"] == table]
        audit_response(problem, nominal, steps, reported, audit, table)
        profit = _trade(problem, steps) - _upkeep(problem, nominal, steps)
        audit.equal(outcome.metrics[metric], profit, metric.replace("_", " "))


def _audit_first_plan(problem: ClosedLoopProblem, outcome: Outcome, audit: Audit) -> None:
    tables = {name.removeprefix(PLANNED): rows for name, rows in outcome.tables.items() if name.startswith(PLANNED)}
    # Results of the first release hold only the runs and the periods of their first plan.
    if "planned_revenue" not in outcome.metrics:
        return
    metrics = {row["metric"]: row["value"] for row in tables.pop("metrics")}
    tables["steady_states"] = outcome.tables["steady_states"]
    plan, own = (
        Outcome(status="feasible", objective=outcome.metrics["planned_profit"], metrics=metrics, tables=tables),
        Audit(),
    )
    check_plan(problem, plan, own)
    own.equal(outcome.metrics["planned_revenue"], metrics["revenue"], "its revenue")
    audit.tried += own.tried
    audit.violations += [f"in the first plan, {violation}" for violation in own.violations]


def _audit_rules(problem: ClosedLoopProblem, steps: list[Row], audit: Audit, table: str) -> None:
    unit, maintenance = problem.unit, problem.maintenance
    clock, uptime, full, closed = 0.0, 0.0, False, 0
    for at, step in enumerate(steps):
        activity, length, label = step["activity"], step["end"] - step["start"], f"{table}[{at}]"
        audit.equal(step["start"], clock, f"the start of {label}", 1e-9)
        audit.at_least(length, 0.0, f"the length of {label}")
        audit.require(step["period"] == closed + 1, f"{label} is not in period {closed + 1}")
        audit.require(full or activity not in ("transition", "run", "drain"), f"{label} uses an empty unit")
        audit.require(activity == "run" or not step["amount"], f"{label} makes product outside a run")
        if activity in ("fill", "drain"):
            audit.equal(length, unit.fill_time if activity == "fill" else unit.drain_time, f"the length of {label}")
        if activity == "maintenance":
            audit.require(not full, f"{label} maintains a full unit")
            audit.equal(
                length, maintenance.duration * uptime / (maintenance.max_uptime or 1.0), f"the length of {label}"
            )
            uptime = 0.0
        if activity == "run":
            audit.at_most(step["end"], problem.planning.horizon, f"the end of {label}")
            inside = [e for e in problem.events_until("breakdown", step["end"]) if step["start"] < e.at]
            stopped = at + 1 < len(steps) and steps[at + 1]["activity"] == "down"
            audit.require(not inside or stopped, f"{label} runs through a breakdown")
        uptime += length * (activity in ("fill", "transition", "run", "drain"))
        if maintenance.enabled and maintenance.max_uptime:
            audit.at_most(uptime, maintenance.max_uptime, f"the uptime after {label}")
        clock, closed = step["end"], closed + (activity == "close")
        full = activity == "fill" or (full and activity not in ("drain", "down"))
    audit.require(closed == problem.planning.periods, f"{table} closes {closed} periods")


def _trade(problem: ClosedLoopProblem, steps: list[Row]) -> float:
    """Sales, less what making, holding and owing the products cost."""
    total = 0.0
    for name, product in problem.products.items():
        stock, owed, ordered = max(0.0, product.initial_stock), max(0.0, -product.initial_stock), 0.0
        for step in steps:
            if step["product"] == name:
                stock += step["amount"]
                total -= product.cost * (step["amount"] + step["off_spec"])
            period, listed = step["period"], isinstance(product.demand, list)
            if step["activity"] != "close" or not (listed or period == problem.planning.periods):
                continue
            orders = sum(e.amount or 0.0 for e in problem.events_until("order", step["start"]) if e.product == name)
            prices = [
                product.price,
                *(e.value or 0.0 for e in problem.events_until("price", step["start"]) if e.product == name),
            ]
            owed += (
                orders - ordered + (product.demand[period - 1] if isinstance(product.demand, list) else product.demand)
            )
            sold = min(stock, owed)
            stock, owed, ordered = stock - sold, owed - sold, orders
            total += prices[-1] * sold - product.holding_cost * stock - product.backlog_cost * owed
    return total


def _upkeep(problem: ClosedLoopProblem, nominal: ReactorReplay, steps: list[Row]) -> float:
    stops = [step["end"] - step["start"] for step in steps if step["activity"] == "maintenance"]
    return sum(step["running_cost"] for step in steps) + maintenance_cost(problem.unit_cases[0], nominal.rates, stops)
