"""Paper II: the best steady state, and the cost of straying from it over a horizon."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ipsc.sitewide.flows import Flows, charge_when_stopped, count_stops, site_flows, track_rate
from ipsc.sitewide.plant import SiteState
from ipsc.sitewide.site.problem import SiteProblem
from ipsc.sitewide.supply import supply_over

# How much worse missing all of a least sale is than all else that a step can cost.
SHORTFALL_FACTOR = 100.0


@dataclass(frozen=True)
class SteadyState:
    """The rate and the sales of each area without disturbances, and the profit of one step."""

    rates: Mapping[str, float]
    sales: Mapping[str, float]
    profit: float


def steady_model(problem: SiteProblem) -> Flows:
    """Problem 11, as a cost: the most profit without disturbances or tanks."""
    flows = site_flows(problem, supply_over(problem, (), 0, 1), {})
    for name, area in problem.areas.items():
        _market_limits(flows, name, area.min_sales, area.max_sales)
        flows.program.cost[flows.sales[name][0]] = -area.margin
    return flows


def horizon_model(
    problem: SiteProblem, steady: SteadyState, state: SiteState, *, exact: bool = True, must_sell: bool = True
) -> Flows:
    """Problem 13, or unless `exact` its relaxation, problem 18. Unless `must_sell`, a least sale may be missed."""
    weights, steps = problem.control.weights, problem.control.horizon
    flows = site_flows(problem, supply_over(problem, state.disturbances, state.time, steps), state.levels, exact=exact)
    _track_profit(flows, problem, steady)
    for name, area in problem.areas.items():
        _market_limits(flows, name, area.min_sales if must_sell else 0.0, area.max_sales)
        if area.min_sales and not must_sell:
            _charge_shortfall(flows, name, area.min_sales, SHORTFALL_FACTOR * _dearest_step(problem, steady))
        if area.tank is not None:
            # As in the paper, a step is charged for the level that it starts with, so the last one is free.
            _track(flows, flows.level[name][:-1], weights.of("level", name), area.tank.aim)
            _track(flows, flows.sales[name], weights.of("sales", name), steady.sales[name])
        for step in flows.steps:
            charge_when_stopped(flows, name, step, weights.of("down", name))
        if exact:
            track_rate(flows, name, weights.of("rate", name), [steady.rates[name]] * steps)
            _charge_switches(flows, name, weights.of("switch", name), name not in state.stopped)
        else:
            _track_relaxed_rate(flows, name, weights.of("rate", name), steady.rates[name])
            _charge_squared_switches(flows, name, weights.of("switch", name), name not in state.stopped)
    return flows


def _market_limits(flows: Flows, area: str, least: float, most: float) -> None:
    """least <= sales[t] <= most."""
    for sales in flows.sales[area]:
        flows.program.lower[sales], flows.program.upper[sales] = least, most


def _charge_shortfall(flows: Flows, area: str, least: float, cost_of_all: float) -> None:
    """sales[t] + shortfall[t] >= least. To miss all of it costs `cost_of_all` in each step."""
    for sales in flows.sales[area]:
        shortfall = flows.program.quantity(least, cost=cost_of_all / least)
        flows.program.row([(sales, 1.0), (shortfall, 1.0)], least)


def _dearest_step(problem: SiteProblem, steady: SteadyState) -> float:
    """A rough ceiling on what one step can cost."""
    weights = problem.control.weights
    total = 1 + weights.profit * steady.profit**2
    for name, area in problem.areas.items():
        total += weights.of("down", name) + weights.of("switch", name)
        total += (weights.of("rate", name) + weights.of("sales", name) + weights.of("level", name)) * area.max_rate**2
    return total


def _track_profit(flows: Flows, problem: SiteProblem, steady: SteadyState) -> None:
    """Charge weight * (sum over the areas of margin * sales[t] - steady profit) ** 2 in each step."""
    size = math.fsum(abs(area.margin) * area.max_rate for area in problem.areas.values())
    if not size:
        return
    for step in flows.steps:
        earnings = [(flows.sales[name][step], area.margin) for name, area in problem.areas.items()]
        flows.program.square_of(earnings, size, problem.control.weights.profit, steady.profit)


def _track(flows: Flows, variables: list[int], weight: float, reference: float) -> None:
    for variable in variables:
        flows.program.square(variable, weight, reference)


def _charge_switches(flows: Flows, area: str, weight: float, was_running: bool) -> None:
    """Charge `weight` for each stop and each start.

    The paper squares the change of a binary. Counting is tighter: the starts are the stops plus the net change.
    """
    if weight:
        count_stops(flows, area, [2 * weight] * flows.supply.steps, was_running)
        flows.program.cost[flows.running[area][-1]] += weight
        if was_running:
            flows.program.offset -= weight


def _track_relaxed_rate(flows: Flows, area: str, weight: float, reference: float) -> None:
    for step in flows.steps:
        flows.program.square_of(flows.rate(area, step), flows.problem.areas[area].max_rate, weight, reference)


def _charge_squared_switches(flows: Flows, area: str, weight: float, was_running: bool) -> None:
    running = flows.running[area]
    flows.program.square(running[0], weight, float(was_running))
    for step in flows.steps[1:]:
        flows.program.square_of([(running[step], 1.0), (running[step - 1], -1.0)], 1.0, weight)
