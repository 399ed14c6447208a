"""Replays both executed histories from their tables: the plant's response, the rules, and the money."""

import numpy as np

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import Model
from ipsc.integration.check_dynamics import ReactorReplay
from ipsc.integration.checks.equipment import maintenance_cost
from ipsc.integration.loop.problem import ClosedLoopProblem, Event
from ipsc.solvers.nonlinear.integrator import IntegrationError

AGREES = 1e-5


def check(problem: ClosedLoopProblem, outcome: Outcome, audit: Audit) -> None:
    nominal = ReactorReplay.of(problem.reactor, outcome.tables["steady_states"], 0.0)
    nominal.audit_steady_states(audit)
    audit.equal(outcome.objective or 0.0, outcome.metrics["realised_profit"], "the objective")
    for table, metric in (("steps", "realised_profit"), ("steps_without_feedback", "profit_without_feedback")):
        steps = outcome.tables[table]
        _audit_rules(problem, steps, audit, table)
        try:
            _audit_response(problem, nominal, steps, audit, table)
        except IntegrationError as error:
            audit.require(False, f"{table}: {error}")
        profit = _trade(problem, steps) - _upkeep(problem, nominal, steps)
        audit.equal(outcome.metrics[metric], profit, metric.replace("_", " "))


def _known(problem: ClosedLoopProblem, kind: str, time: float) -> list[Event]:
    happened = [e for e in problem.events if e.type == kind and e.at <= time + 1e-11 * problem.planning.horizon]
    return sorted(happened, key=lambda event: event.at)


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
            inside = [e for e in _known(problem, "breakdown", step["end"]) if step["start"] < e.at]
            stopped = at + 1 < len(steps) and steps[at + 1]["activity"] == "down"
            audit.require(not inside or stopped, f"{label} runs through a breakdown")
        uptime += length * (activity in ("fill", "transition", "run", "drain"))
        if maintenance.enabled and maintenance.max_uptime:
            audit.at_most(uptime, maintenance.max_uptime, f"the uptime after {label}")
        clock, closed = step["end"], closed + (activity == "close")
        full = activity == "fill" or (full and activity not in ("drain", "down"))
    audit.require(closed == problem.planning.periods, f"{table} closes {closed} periods")


def _audit_response(
    problem: ClosedLoopProblem, nominal: ReactorReplay, steps: list[Row], audit: Audit, table: str
) -> None:
    model, spans = Model(problem.dynamics, list(problem.dynamics.parameters)), nominal.spans
    simulator = Simulator(model, spans, [*map(model.expression, (problem.unit.output, problem.unit.running_cost))], 6)
    targeted = {name for product in problem.products.values() for name in product.target} & {*problem.dynamics.states}
    band = problem.loop.band or {
        name: 0.01 * spans[model.names.index(name)] for name in targeted or problem.dynamics.states
    }
    point = cold = model.vector(problem.unit.cold_start or {}, np.mean(list(nominal.steady.values()), axis=0))
    for at, step in enumerate(steps):
        if step["activity"] not in ("transition", "run"):
            point = cold if step["activity"] == "fill" else point
            continue
        label, listed = f"{table}[{at}]", np.array([step[name] for name in model.names])
        shifts = {str(event.parameter): event.value or 0.0 for event in _known(problem, "parameter", step["start"])}
        parameters = list((problem.dynamics.parameters | problem.loop.plant | shifts).values())
        found = simulator.run(point, [step["start"], step["end"]], listed[model.inputs], parameters)
        within = (model.lower - AGREES * spans <= listed) & (listed <= model.upper + AGREES * spans)
        audit.require(within[model.inputs].all(), f"{label} has an input outside its bounds")
        audit.require(
            (np.abs(found.variables[0, -1] - listed) <= AGREES * spans).all(), f"{label} ends in another state"
        )
        output, cost = found.integrals[0]
        audit.equal(step["running_cost"], cost, f"the running cost of {label}", AGREES)
        if step["activity"] == "run":
            audit.equal(step["amount"] + step["off_spec"], max(0.0, output), f"the output of {label}", AGREES)
            errors = np.abs(found.variables[0] - nominal.steady[step["product"]]).max(axis=0)
            in_band = all(errors[model.names.index(name)] <= (1 + 1e-3) * width for name, width in band.items())
            audit.require(in_band or not step["amount"], f"{label} counts product outside the quality band")
        point = listed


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
            orders = sum(e.amount or 0.0 for e in _known(problem, "order", step["start"]) if e.product == name)
            prices = [
                product.price,
                *(e.value or 0.0 for e in _known(problem, "price", step["start"]) if e.product == name),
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
