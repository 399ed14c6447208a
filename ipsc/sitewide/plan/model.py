"""Paper IV's production scheduling: the MILP that plans whole days (problem 14)."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add

from ipsc.sitewide.flows import Flows, charge_rate_changes, count_stops, site_flows, stop_blocks_restart
from ipsc.sitewide.plan.campaigns import Outlets, stop_before_tanks_overflow
from ipsc.sitewide.plan.plant import PlanState, amounts_due, restart_after
from ipsc.sitewide.plan.problem import DAY, SitePlanProblem
from ipsc.sitewide.supply import Supply, supply_over


@dataclass
class DailyModel:
    """A rate in `flows` is a day's production. `hours` is the supply that those days are made of."""

    flows: Flows
    hours: Supply
    backlog: dict[str, list[int]]


def daily_model(problem: SitePlanProblem, state: PlanState) -> DailyModel:
    """Minimise the weighted cost of backlog, stops, rate changes and levels outside their bands, less the sales."""
    days, weight = problem.daily.horizon, problem.daily.weights.of
    hours = _workable_hours(problem, state)
    model = DailyModel(site_flows(problem, hours.summed(DAY), state.levels), hours, {})
    flows = model.flows
    orders, forecasts = (amounts_due(problem, rows, state.day, days) for rows in (state.orders, state.forecasts))
    for name in problem.areas:
        model.backlog[name] = _sales_meet_demand(flows, name, orders[name], forecasts[name], state.backlog.get(name, 0))
    demand = {name: list(map(add, orders[name], forecasts[name])) for name in problem.areas}
    outlets = Outlets(demand, model.backlog, state.levels, state.backlog)
    for name, area in problem.areas.items():
        for sales, late in zip(flows.sales[name], model.backlog[name], strict=True):
            flows.program.cost[sales] = -weight("sales", name) * area.margin
            flows.program.cost[late] = weight("backlog", name) * max(area.margin, 0.0)
        stops = count_stops(flows, name, [weight("shutdown", name)] * days, name not in state.stopped)
        stop_before_tanks_overflow(flows, name, stops, outlets)
        if area.startup_days > 1:
            stop_blocks_restart(flows, name, stops, [day + area.startup_days for day in range(days)])
        if area.tank and area.tank.band:
            _charge_leaving_band(flows, name, weight("band", name), *area.tank.band)
        yesterday = DAY * state.rates[name] if state.made_yesterday is None else state.made_yesterday[name]
        charge_rate_changes(flows, name, weight("rate_change", name), yesterday)
    return model


def _workable_hours(problem: SitePlanProblem, state: PlanState) -> Supply:
    """The known disturbances, and the start-up days that follow each stop that has happened or is bound to."""
    hours = supply_over(problem, state.disturbances, state.time, DAY * problem.daily.horizon)
    for name, area in problem.areas.items():
        running, restart = name not in state.stopped, state.restarts.get(name, 0)
        for step, top in enumerate(hours.top_rates[name]):
            time = state.time + step
            if running and not top:
                restart = max(restart, restart_after(time, area.startup_days))
            running = top > 0 and time >= restart
            if not running:
                hours.close(name, [step])
    return hours


def _sales_meet_demand(
    flows: Flows, area: str, orders: Sequence[float], forecasts: Sequence[float], late_before: float
) -> list[int]:
    """What is not delivered joins the backlog. Only a forecast can be sold beyond the orders.

    backlog[d] = backlog[d-1] + orders[d] - (sales[d] - beyond[d])
    0 <= beyond[d] <= min(forecasts[d], sales[d])
    """
    program, backlog = flows.program, []
    for day, sales in enumerate(flows.sales[area]):
        backlog.append(program.variable())
        beyond = program.variable(0.0, forecasts[day])
        terms = [(backlog[day], 1.0), (sales, 1.0), (beyond, -1.0)]
        if day:
            program.equation([*terms, (backlog[day - 1], -1.0)], orders[day])
        else:
            program.equation(terms, orders[day] + max(late_before, 0.0))
        if forecasts[day]:
            program.row([(sales, 1.0), (beyond, -1.0)], 0.0)
    return backlog


def _charge_leaving_band(flows: Flows, area: str, weight: float, low: float, high: float) -> None:
    """Add `weight * (below + above)` to the objective, where `low <= level + below - above <= high`."""
    for level in flows.level[area]:
        below, above = flows.program.variable(cost=weight), flows.program.variable(cost=weight)
        flows.program.row([(level, 1.0), (below, 1.0), (above, -1.0)], low, high)
