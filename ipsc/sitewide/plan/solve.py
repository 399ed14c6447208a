"""Runs a `site-plan` case in closed loop."""

import math
from collections.abc import Sequence

from ipsc.core.outcome import Outcome, Row, grade, relative_gap
from ipsc.core.receding import close_loop
from ipsc.core.run import Run
from ipsc.sitewide.plan.daily import DailyPlan
from ipsc.sitewide.plan.hourly import BothLayers
from ipsc.sitewide.plan.plant import PlanPlant, PlanState, amounts_due
from ipsc.sitewide.plan.problem import DAY, SitePlanProblem
from ipsc.sitewide.plant import Move, tidy
from ipsc.sitewide.records import loop_outcome


def solve(problem: SitePlanProblem, run: Run) -> Outcome:
    """Run both layers against the simulated site, until the last day."""
    plant, controller = PlanPlant(problem), BothLayers(problem)
    history = close_loop(plant, controller, DAY * problem.daily.until, run, "hours")
    outcome = loop_outcome(problem, history, plant.observe(), run)
    if not outcome.has_solution:
        return outcome
    moves = [decision.move for decision in history.decisions]
    plans = controller.plans[: math.ceil(len(moves) / DAY)]
    days = _days(problem, plans, [*history.states, plant.observe()], moves)
    deliveries = _deliveries(problem, days)
    ordered, delivered = (math.fsum(row[key] for row in deliveries) for key in ("ordered", "delivered"))
    outcome.metrics = {
        "first_plan_objective": plans[0].objective,
        "delivered_fraction": None if len(moves) < DAY else delivered / ordered if ordered else 1.0,
        **outcome.metrics,
    }
    outcome.tables = {"deliveries": deliveries, **outcome.tables, "days": days, "plans": _plans(plans)}
    outcome.tables["first_plan"] = _whole_plan(problem, plans[0]) if plans[0].objective is not None else []
    if unproved := sum(grade(plan.objective, plan.bound, "min", run.gap) == "feasible" for plan in plans):
        outcome.notes.append(f"On {unproved} days the plan was not proved the best; the table plans has the gaps.")
    return outcome


def _days(
    problem: SitePlanProblem, plans: Sequence[DailyPlan], states: Sequence[PlanState], moves: Sequence[Move]
) -> list[Row]:
    """A day that the run did not finish has its plan, but no deliveries yet."""
    rows = []
    for at, plan in enumerate(plans):
        morning, hours = states[DAY * at], moves[DAY * at : DAY * (at + 1)]
        orders, forecasts = (amounts_due(problem, book, at + 1, 1) for book in (morning.orders, morning.forecasts))
        for name, area in problem.areas.items():
            late = states[DAY * (at + 1)].backlog[name] if len(hours) == DAY else None
            due, size = morning.backlog[name] + orders[name][0], 1000 * area.max_rate
            rows.append(
                {
                    "day": at + 1,
                    "area": name,
                    "ordered": orders[name][0],
                    "forecast": forecasts[name][0],
                    "planned_production": plan.production[name][0],
                    "planned_sales": plan.sales[name][0],
                    "made": tidy(math.fsum(move.rates[name] for move in hours), size),
                    "sold": tidy(math.fsum(move.sales[name] for move in hours), size),
                    "delivered": None if late is None else tidy(due - late, size),
                    "backlog": late,
                }
            )
    return rows


def _deliveries(problem: SitePlanProblem, days: Sequence[Row]) -> list[Row]:
    rows = []
    for at, (name, area) in enumerate(problem.areas.items()):
        own = [row for row in days[at :: len(problem.areas)] if row["backlog"] is not None]
        ordered = area.backlog + math.fsum(row["ordered"] for row in own)
        late = own[-1]["backlog"] if own else area.backlog
        days_late = sum(row["backlog"] > 1e-3 * DAY * area.max_rate for row in own)
        rows.append(
            {"area": name, "ordered": ordered, "delivered": ordered - late, "backlog": late, "days_late": days_late}
        )
    return rows


def _plans(plans: Sequence[DailyPlan]) -> list[Row]:
    return [
        {"day": plan.first_day, "objective": plan.objective, "gap": relative_gap(plan.objective, plan.bound)}
        for plan in plans
    ]


def _whole_plan(problem: SitePlanProblem, plan: DailyPlan) -> list[Row]:
    return [
        {
            "day": plan.first_day + at,
            "area": name,
            "running": plan.running[name][at],
            "production": plan.production[name][at],
            "sales": plan.sales[name][at],
            "backlog": plan.backlog[name][at],
            "level": plan.levels[name][at] if name in plan.levels else None,
        }
        for at in range(problem.daily.horizon)
        for name in problem.areas
    ]
