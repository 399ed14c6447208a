"""Replays a `site-plan` result from its tables: the hours, the order book, and the first daily plan."""

import math
from collections.abc import Sequence

from ipsc.core.audit import TOLERANCE, Audit
from ipsc.core.outcome import Outcome
from ipsc.sitewide.plan.problem import DAY, Area, Order, SitePlanProblem
from ipsc.sitewide.replay import Step, grouped, replay_balances, replay_rate, replay_run, replay_utilities


def check(problem: SitePlanProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the hours and the days against the case, and add up the deliveries and the profit again."""
    hours = replay_run(problem, outcome, DAY * problem.daily.until, audit)
    for name, area in problem.areas.items():
        _replay_startups(name, area, [hour[name]["running"] for hour in hours], DAY, "at time", audit)
    days = grouped(problem, outcome.tables["days"], "day", 1, audit)
    audit.equal(len(days), math.ceil(len(hours) / DAY), "the count of days")
    _replay_order_book(problem, outcome, days, hours, audit)
    if outcome.metrics["first_plan_objective"] is None:
        audit.require(outcome.tables["steps"][0]["fallback"], "the first plan has no objective, yet is no fallback")
    else:
        _replay_first_plan(problem, outcome, days[0], audit)


def _demand(problem: SitePlanProblem, book: Sequence[Order], day: int, today: int) -> dict[str, float]:
    """What `book` has for `day`, as it stands on the morning of `today`."""
    known = [row for row in book if row.known_from <= today]
    if known and problem.daily.repeat_last_day:
        day = min(day, max(row.last_day for row in known))
    demand = dict.fromkeys(problem.areas, 0.0)
    for row in sorted((row for row in known if row.first_day <= day <= row.last_day), key=lambda row: row.known_from):
        for name, amount in row.amounts.items():
            demand[name] = amount if row.replaces else demand[name] + amount
    return demand


def _replay_startups(name: str, area: Area, running: Sequence[bool], a_day: int, when: str, audit: Audit) -> None:
    """Between a stop and the next start lie `startup_days` whole days, each from midnight to midnight."""
    stopped_at, ran = None, area.first_rate > 0
    for step, runs in enumerate(running):
        if ran and not runs:
            stopped_at = step
        if runs and not ran and stopped_at is not None:
            whole_days = max(0, step // a_day - math.ceil(stopped_at / a_day))
            shown = step if a_day > 1 else step + 1
            audit.require(whole_days >= area.startup_days, f"{name} restarts too early, {when} {shown}")
        ran = runs


def _replay_order_book(
    problem: SitePlanProblem, outcome: Outcome, days: list[Step], hours: list[Step], audit: Audit
) -> None:
    late = {name: area.backlog for name, area in problem.areas.items()}
    ordered = dict(late)
    for day, rows in enumerate(days, start=1):
        orders, forecasts = _demand(problem, problem.orders, day, day), _demand(problem, problem.forecasts, day, day)
        worked = hours[DAY * (day - 1) : DAY * day]
        for name, row in rows.items():
            made, sold = (sum(hour[name][key] for hour in worked) for key in ("rate", "sales"))
            due, slack = late[name] + orders[name], TOLERANCE * DAY * problem.areas[name].max_rate
            what = f"{name} on day {day}"
            audit.require(sold <= row["planned_sales"] + slack, f"more is sold of {what} than was planned")
            audit.require(sold <= due + forecasts[name] + slack, f"more is sold of {what} than the market takes")
            figures = {"ordered": orders[name], "forecast": forecasts[name], "made": made, "sold": sold}
            if len(worked) == DAY:
                late[name], ordered[name] = max(0.0, due - sold), ordered[name] + orders[name]
                figures |= {"delivered": min(due, sold), "backlog": late[name]}
            for key, figure in figures.items():
                audit.require(abs(row[key] - figure) <= slack, f"{key} of {what} is {row[key]:g}, not {figure:g}")
    for name, row in zip(problem.areas, outcome.tables["deliveries"], strict=True):
        slack = TOLERANCE * (DAY * problem.areas[name].max_rate + ordered[name])
        for key, figure in (
            ("ordered", ordered[name]),
            ("delivered", ordered[name] - late[name]),
            ("backlog", late[name]),
        ):
            audit.require(abs(row[key] - figure) <= slack, f"the total {key} of {name} is {row[key]:g}, not {figure:g}")
    if len(hours) >= DAY:
        fraction = 1 - sum(late.values()) / sum(ordered.values()) if any(ordered.values()) else 1.0
        audit.equal(outcome.metrics["delivered_fraction"], fraction, "the metric delivered_fraction")


def _replay_first_plan(problem: SitePlanProblem, outcome: Outcome, first_day: Step, audit: Audit) -> None:
    days = grouped(problem, outcome.tables["first_plan"], "day", 1, audit)
    audit.equal(len(days), problem.daily.horizon, "the count of days in the first plan")
    levels = {name: tank.first_level for name, tank in problem.tanks.items()}
    late = {name: area.backlog for name, area in problem.areas.items()}
    for day, rows in enumerate(days, start=1):
        when, step = (
            f"on day {day} of the first plan",
            {n: {**row, "rate": row["production"]} for n, row in rows.items()},
        )
        replay_balances(problem, step, levels, when, audit)
        replay_utilities(problem, step, dict.fromkeys(problem.utilities, DAY), when, audit)
        orders, forecasts = _demand(problem, problem.orders, day, 1), _demand(problem, problem.forecasts, day, 1)
        for name, area in problem.areas.items():
            # A known disturbance may leave part of a day, in which less than a day's least is made.
            lowest = 0.0 if problem.disturbances else DAY * area.min_rate
            replay_rate(step[name], lowest, DAY * area.max_rate, DAY * area.max_rate, when, audit)
            delivered, late[name] = late[name] + orders[name] - rows[name]["backlog"], rows[name]["backlog"]
            slack = TOLERANCE * DAY * area.max_rate
            fits = (
                min(delivered, late[name]) >= -slack
                and -slack <= rows[name]["sales"] - delivered <= forecasts[name] + slack
            )
            audit.require(fits, f"the sales and backlog of {name} {when} do not match its orders and forecasts")
    for name, area in problem.areas.items():
        _replay_startups(name, area, [rows[name]["running"] for rows in days], 1, "in the first plan on day", audit)
        audit.equal(first_day[name]["planned_sales"], days[0][name]["sales"], f"the planned sales of {name} on day 1")
    audit.equal(outcome.metrics["first_plan_objective"], _plan_cost(problem, days), "the metric first_plan_objective")


def _plan_cost(problem: SitePlanProblem, days: list[Step]) -> float:
    weight, cost = problem.daily.weights.of, 0.0
    for name, area in problem.areas.items():
        made, ran = DAY * area.first_rate, area.first_rate > 0
        for row in (rows[name] for rows in days):
            cost += weight("backlog", name) * max(area.margin, 0.0) * row["backlog"]
            cost -= weight("sales", name) * area.margin * row["sales"]
            cost += weight("shutdown", name) * (ran and not row["running"])
            cost += weight("rate_change", name) * abs(row["production"] - made)
            if area.tank and area.tank.band:
                cost += weight("band", name) * max(
                    0.0, area.tank.band[0] - row["level"], row["level"] - area.tank.band[1]
                )
            made, ran = row["production"], row["running"]
    return cost
