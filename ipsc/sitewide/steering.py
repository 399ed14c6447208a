"""What both step-by-step controllers do with a horizon's model: solve it, take its first move, or fall back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.sitewide.flows import Flows
from ipsc.sitewide.plant import Move, SiteState, surpluses, tidy
from ipsc.solvers.linear.program import Floats, Solution
from ipsc.solvers.quadratic.miqp import solve_quadratic

SHORTEST_SHARE_SECONDS = 2.0


def one_solve(run: Run | None, seconds: float, solves_left: int) -> Run:
    """The terms of one solve: at most `seconds`, and at most a fair share of the run's remaining time."""
    run = run or Run()
    return run.within(min(seconds, max(SHORTEST_SHARE_SECONDS, 0.7 * run.remaining / max(solves_left, 1))))


@dataclass
class Steering:
    """Remembers the last solved horizon, as a guess for the next and as the fallback."""

    _last: tuple[int, Flows, Floats] | None = field(default=None, repr=False)

    def solve(self, flows: Flows, state: SiteState, run: Run) -> Solution:
        """Solve the horizon's model, starting from the last plan's stops."""
        return solve_quadratic(flows.program, run, guess=self._guess(flows, state.time))

    def decide(
        self, flows: Flows, solution: Solution, state: SiteState, most_sales: Mapping[str, float]
    ) -> Decision[Move]:
        """The solution's first move. Without a solution, the last plan's next move if it fits, or else a full stop."""
        if solution.values is not None:
            self._last = state.time, flows, solution.values
            return Decision(replace(_move(flows, solution.values, 0), cost=solution.objective, bound=solution.bound))
        why = "the solver failed" if solution.stop != "time_limit" else "the solver found nothing in time"
        move = self._planned_move(state.time)
        if move is not None and _still_fits(move, flows, state, most_sales):
            return Decision(move, f"{why}, so the last plan was followed")
        nothing = dict.fromkeys(flows.problem.areas, 0.0)
        return Decision(Move(nothing, nothing, tuple(nothing)), f"{why}, so all areas were stopped")

    def _planned_move(self, time: int) -> Move | None:
        if self._last is None:
            return None
        then, flows, values = self._last
        return _move(flows, values, time - then) if time - then in flows.steps else None

    def _guess(self, flows: Flows, time: int) -> dict[int, float]:
        if self._last is None or time < self._last[0]:
            return {}
        then, before, values = self._last
        return {
            now: min(value, flows.program.upper[now])
            for area, running in flows.running.items()
            for now, value in zip(running, values[before.running[area][time - then :]].tolist(), strict=False)
        }


def _move(flows: Flows, values: Floats, step: int) -> Move:
    areas = flows.problem.areas
    stopped = tuple(name for name in areas if not values[flows.running[name][step]])
    rates = {name: 0.0 if name in stopped else flows.rates_at(values, name)[step] for name in areas}
    sales = {name: float(values[flows.sales[name][step]]) for name in areas}
    rates, sales = ({name: tidy(flow[name], areas[name].max_rate) for name in areas} for flow in (rates, sales))
    return Move(rates, sales, stopped)


def _still_fits(move: Move, flows: Flows, state: SiteState, most_sales: Mapping[str, float]) -> bool:
    problem, supply, gains = flows.problem, flows.supply, surpluses(flows.problem, move)
    # Each amount with its limit, as shares of a top rate or of a utility.
    limits = []
    for name, area in problem.areas.items():
        if move.runs(name) and not supply.top_rates[name][0]:
            return False
        amounts = [(move.rates[name], supply.top_rates[name][0]), (move.sales[name], most_sales[name])]
        if area.tank is not None:
            level = state.levels[name] + gains[name]
            amounts += [(level, area.tank.max), (area.tank.min, level)]
        limits += [(amount / area.max_rate, limit / area.max_rate) for amount, limit in amounts]
    for name, utility in problem.utilities.items():
        used = sum(utility.share_of(area) * move.rates[area] / problem.areas[area].max_rate for area in utility.areas)
        if not utility.on_off:
            limits.append((used, supply.utilities[name][0]))
    return all(amount <= limit + 1e-8 for amount, limit in limits)
