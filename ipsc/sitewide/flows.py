"""The constraints that every model of a site has: rate limits, mass balances and shared utilities.

A rate is written as `min_rate * running + extra`. That is the papers' rate, with a tighter relaxation.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from ipsc.sitewide.production import ProductionProblem
from ipsc.sitewide.supply import Supply
from ipsc.solvers.linear.program import Floats, Sum
from ipsc.solvers.quadratic.program import QuadraticProgram


@dataclass
class Flows:
    """The variables by area and step. A level is that at the end of its step."""

    problem: ProductionProblem
    supply: Supply
    program: QuadraticProgram = field(default_factory=QuadraticProgram)
    running: dict[str, list[int]] = field(default_factory=dict)
    extra: dict[str, list[int]] = field(default_factory=dict)
    sales: dict[str, list[int]] = field(default_factory=dict)
    level: dict[str, list[int]] = field(default_factory=dict)

    @property
    def steps(self) -> range:
        """The steps of the horizon, from 0."""
        return range(self.supply.steps)

    def rate(self, area: str, step: int, factor: float = 1.0) -> Sum:
        """The terms of `factor * rate`, where `rate = min_rate * running + extra`."""
        lowest = self.supply.min_rates[area][step]
        return [(self.running[area][step], factor * lowest), (self.extra[area][step], factor)]

    def rates_at(self, values: Floats, area: str) -> list[float]:
        """An area's rate in each step of a solution."""
        return (values[self.running[area]] * self.supply.min_rates[area] + values[self.extra[area]]).tolist()


def site_flows(problem: ProductionProblem, supply: Supply, levels: Mapping[str, float], *, exact: bool = True) -> Flows:
    """Only the tanks in `levels` store anything. Unless `exact`, this is Paper II's relaxation, without binaries."""
    flows = Flows(problem, supply)
    for name in problem.areas:
        _declare_flows(flows, name, exact)
        if exact:
            _no_rate_unless_running(flows, name)
        else:
            _rate_below_its_top(flows, name)
    for name, level in levels.items():
        _declare_levels(flows, name, level)
    _mass_balances(flows, levels)
    for name, utility in problem.utilities.items():
        if not utility.on_off:
            _utility_is_shared(flows, name, exact)
    return flows


def track_rate(flows: Flows, area: str, weight: float, references: Sequence[float]) -> None:
    """weight * (rate - reference) ** 2, split so that a part-running area pays in proportion."""
    program = flows.program
    for step, reference in enumerate(references):
        above = reference - flows.supply.min_rates[area][step]
        program.square(flows.extra[area][step], weight, above)
        charge_when_stopped(flows, area, step, weight * (reference**2 - above**2))


def charge_when_stopped(flows: Flows, area: str, step: int, cost: float) -> None:
    """Add `cost * (1 - running[step])` to the objective."""
    flows.program.offset += cost
    flows.program.cost[flows.running[area][step]] -= cost


def charge_rate_changes(flows: Flows, area: str, weight: float, rate_before: float) -> None:
    """Add `weight * |rate[t] - rate[t-1]|` to the objective, through `rate[t] - rate[t-1] = rise - fall`."""
    if not weight:
        return
    program, size = flows.program, flows.problem.areas[area].max_rate
    for step in flows.steps:
        rise, fall = program.quantity(size, cost=weight), program.quantity(size, cost=weight)
        change = [*flows.rate(area, step), (rise, -1.0), (fall, 1.0)]
        if step:
            program.equation([*change, *flows.rate(area, step - 1, -1.0)])
        else:
            program.equation(change, rate_before)


def count_stops(flows: Flows, area: str, costs: Sequence[float], was_running: bool) -> list[int]:
    """Variables that are 1 in each step in which the area is newly stopped: `stop[t] >= running[t-1] - running[t]`."""
    program, running = flows.program, flows.running[area]
    stops = []
    for step, cost in enumerate(costs):
        could_run = flows.supply.top_rates[area][step - 1] > 0 if step else was_running
        stops.append(program.variable(0.0, float(could_run), cost))
        if step:
            program.row([(stops[step], 1.0), (running[step], 1.0), (running[step - 1], -1.0)], 0.0)
        else:
            program.row([(stops[step], 1.0), (running[step], 1.0)], float(was_running))
    return stops


def stop_blocks_restart(flows: Flows, area: str, stops: Sequence[int], restarts: Sequence[int]) -> None:
    """A stop in step s keeps the area down until `restarts[s]`.

        running[t] + sum(stop[s] for s <= t if restarts[s] > t) <= 1

    One row for all the stops that block a step is tighter than one for each, and a running count keeps it short.
    """
    program = flows.program
    so_far = [program.variable(0.0, 0.0)]
    for step, stop in enumerate(stops):
        so_far.append(program.variable(-math.inf))
        program.equation([(so_far[-1], 1.0), (so_far[-2], -1.0), (stop, -1.0)])
        first_blocking = bisect_right(restarts, step)
        program.row([(so_far[-1], 1.0), (so_far[first_blocking], -1.0), (flows.running[area][step], 1.0)], upper=1.0)


def _declare_flows(flows: Flows, area: str, exact: bool) -> None:
    program, size = flows.program, flows.problem.areas[area].max_rate
    ranges = list(zip(flows.supply.min_rates[area], flows.supply.top_rates[area], strict=True))
    flows.running[area] = [program.variable(0.0, float(top > 0), integer=exact) for _, top in ranges]
    flows.extra[area] = [program.quantity(size, 0.0, top - low if exact else top) for low, top in ranges]
    flows.sales[area] = [program.quantity(size) for _ in ranges]


def _declare_levels(flows: Flows, area: str, level: float) -> None:
    """A measured level may be past a limit. It may then stay there, but go no further."""
    tank, size = flows.problem.tanks[area], flows.problem.areas[area].max_rate
    flows.level[area] = [flows.program.quantity(size, min(tank.min, level), max(tank.max, level)) for _ in flows.steps]


def _no_rate_unless_running(flows: Flows, area: str) -> None:
    """`extra[t] <= (top_rate[t] - min_rate[t]) * running[t]`."""
    for running, extra in zip(flows.running[area], flows.extra[area], strict=True):
        flows.program.row([(extra, 1.0), (running, -flows.program.upper[extra])], upper=0.0)
        flows.program.switches[extra] = running


def _rate_below_its_top(flows: Flows, area: str) -> None:
    """`rate[t] <= top_rate[t]`."""
    for step, top in enumerate(flows.supply.top_rates[area]):
        flows.program.row(flows.rate(area, step), upper=top)


def _mass_balances(flows: Flows, levels: Mapping[str, float]) -> None:
    """`level[t] = level[t-1] + rate[t] - sales[t] - sum(consumes[taker] * rate[taker, t])`. No tank, no levels."""
    areas = flows.problem.areas
    takers: dict[str, list[tuple[str, float]]] = {name: [] for name in areas}
    for name, area in areas.items():
        for feed, amount in area.consumes.items():
            takers[feed].append((name, amount))
    for name in areas:
        for step in flows.steps:
            surplus = [*flows.rate(name, step), (flows.sales[name][step], -1.0)]
            for taker, amount in takers[name]:
                surplus += flows.rate(taker, step, -amount)
            if name in levels:
                surplus.append((flows.level[name][step], -1.0))
                if step:
                    surplus.append((flows.level[name][step - 1], 1.0))
            flows.program.equation(surplus, 0.0 if step else -levels.get(name, 0.0))


def _utility_is_shared(flows: Flows, name: str, exact: bool) -> None:
    """`sum(share[area] * rate[area, t] / max_rate[area]) <= supply[t]`, in the steps in which it can bind."""
    utility, supply = flows.problem.utilities[name], flows.supply
    use = {area: utility.share_of(area) / flows.problem.areas[area].max_rate for area in utility.areas}
    for step, left in enumerate(supply.utilities[name]):
        if math.fsum(use[area] * supply.top_rates[area][step] for area in use) > left * (1 + 1e-12):
            flows.program.row([term for area in use for term in flows.rate(area, step, use[area])], upper=left)
            if exact:
                _only_so_many_can_run(flows, step, use, left)


def _only_so_many_can_run(flows: Flows, step: int, use: Mapping[str, float], left: float) -> None:
    """`sum(running[area, t]) <= n`, where at most n areas fit into the supply at their minimum rates.

    The utility's row implies this, but not in the relaxation, where half an area can run.
    """
    least = {area: need for area in use if (need := use[area] * flows.supply.min_rates[area][step])}
    fitting = sum(total <= left * (1 + 1e-9) for total in accumulate(sorted(least.values())))
    if fitting < len(least):
        flows.program.row([(flows.running[area][step], 1.0) for area in least], upper=fitting)
