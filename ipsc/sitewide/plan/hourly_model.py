"""Paper IV's detailed production scheduling: the MIQP that follows the daily plan by the hour (problem 27)."""

from collections.abc import Collection, Sequence
from itertools import groupby

from ipsc.sitewide.flows import Flows, charge_rate_changes, count_stops, site_flows, stop_blocks_restart, track_rate
from ipsc.sitewide.plan.daily import DailyPlan
from ipsc.sitewide.plan.plant import PlanState, restart_after
from ipsc.sitewide.plan.problem import DAY, SitePlanProblem
from ipsc.sitewide.supply import Supply, supply_over


def hourly_supply(problem: SitePlanProblem, plan: DailyPlan, state: PlanState) -> Supply:
    """An area is also down until its start-up is over, and on the days for which the plan stops it."""
    times = range(state.time, state.time + problem.hourly.horizon)
    days = [_day_of(plan, time) for time in times]
    supply = supply_over(problem, state.disturbances, state.time, len(times))
    for name in problem.areas:
        restart, planned = state.restarts.get(name, 0), plan.running[name]
        supply.close(name, (step for step, time in enumerate(times) if time < restart or not planned[days[step]]))
    return supply


def hourly_model(
    problem: SitePlanProblem, plan: DailyPlan, state: PlanState, supply: Supply, kept_running: Collection[str] = ()
) -> Flows:
    """Minimise the squared distances of rates, sales and levels from the plan's, and the cost of changes and stops.

    The areas in `kept_running` may not stop.
    """
    flows = site_flows(problem, supply, state.levels)
    weight, times = problem.hourly.weights.of, range(state.time, state.time + supply.steps)
    days = [_day_of(plan, time) for time in times]
    for name, area in problem.areas.items():
        rates = [plan.hourly_rates[name][DAY * day + time % DAY] for day, time in zip(days, times, strict=True)]
        track_rate(flows, name, weight("rate", name), rates)
        _track_sales(flows, name, weight("sales", name), plan, state, times)
        if area.tank is not None:
            _track_level(flows, name, weight("level", name), plan, times)
        charge_rate_changes(flows, name, weight("rate_change", name), state.rates[name])
        if name in kept_running:
            for running in flows.running[name]:
                flows.program.lower[running] = 1.0
            continue
        # The daily layer has paid for the stops that it planned.
        costs = [weight("shutdown", name) if plan.running[name][day] else 0.0 for day in days]
        stops = count_stops(flows, name, costs, name not in state.stopped)
        if area.startup_days:
            restarts = [restart_after(time, area.startup_days) - state.time for time in times]
            stop_blocks_restart(flows, name, stops, restarts)
    return flows


def left_to_sell(plan: DailyPlan, state: PlanState, area: str) -> float:
    """What the plan still has to sell today."""
    return max(0.0, plan.sales[area][_day_of(plan, state.time)] - state.sold_today.get(area, 0.0))


def _day_of(plan: DailyPlan, time: int) -> int:
    """A position in the plan's lists. Past its end, its last day repeats."""
    return min(time // DAY + 1 - plan.first_day, len(next(iter(plan.running.values()))) - 1)


def _track_sales(flows: Flows, area: str, weight: float, plan: DailyPlan, state: PlanState, times: range) -> None:
    """`sum(sales[t] for t in a day) <= the plan's sales for that day`, less what is already sold today.

    The paper's equation 21 caps a whole horizon by what is left today. Here each day has a cap of its own.
    """
    for day, hours in groupby(zip(times, flows.sales[area], strict=True), key=lambda hour: hour[0] // DAY):
        planned, sales = plan.sales[area][_day_of(plan, DAY * day)], [variable for _, variable in hours]
        most = left_to_sell(plan, state, area) if day == state.time // DAY else planned
        for variable in sales:
            flows.program.square(variable, weight, planned / DAY)
        if most > 1e-9 * flows.problem.areas[area].max_rate:
            flows.program.row([(variable, 1.0) for variable in sales], upper=most)
        else:
            for variable in sales:
                flows.program.upper[variable] = 0.0


def _track_level(flows: Flows, area: str, weight: float, plan: DailyPlan, times: Sequence[int]) -> None:
    """The reference moves evenly from the level at one midnight to the next."""
    midnights = [plan.first_levels[area], *plan.levels[area]]
    for time, variable in zip(times, flows.level[area], strict=True):
        day = _day_of(plan, time)
        part = min(1.0, (time + 1) / DAY + 1 - plan.first_day - day)
        flows.program.square(variable, weight, midnights[day] + part * (midnights[day + 1] - midnights[day]))
