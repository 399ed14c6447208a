"""The daily layer: a plan for the days ahead, made at midnight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ipsc.core.errors import InputError
from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.sitewide.flows import Flows
from ipsc.sitewide.plan.model import DailyModel, daily_model
from ipsc.sitewide.plan.plant import PlanState, amounts_due, checked_state
from ipsc.sitewide.plan.problem import DAY, SitePlanProblem, order_faults
from ipsc.sitewide.plant import refuse, tidy
from ipsc.sitewide.steering import one_solve
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, Solution

ByDay = Mapping[str, Sequence[float]]


@dataclass(frozen=True, kw_only=True)
class DailyPlan:
    """Amounts by area and day, from `first_day`. Levels and backlog are those at the end of a day."""

    first_day: int
    running: Mapping[str, Sequence[bool]]
    production: ByDay
    sales: ByDay
    backlog: ByDay
    levels: ByDay
    first_levels: Mapping[str, float]
    # The production by hour: even within a day, unless a known disturbance is in the way.
    hourly_rates: Mapping[str, Sequence[float]]
    objective: float | None = None
    bound: float | None = None


class DailyPlanner:
    """Plans from the state at midnight, with the orders, forecasts and disturbances that the state holds."""

    def __init__(self, problem: SitePlanProblem) -> None:
        self.problem = problem
        self._last: DailyPlan | None = None

    def step(self, state: PlanState, /, run: Run | None = None) -> Decision[DailyPlan]:
        """Plan the days ahead. If no plan is found in time, the fallback keeps the present rates."""
        areas = self.problem.areas
        state = checked_state(self.problem, state)
        refuse([*order_faults("orders", state.orders, areas), *order_faults("forecasts", state.forecasts, areas)])
        if state.time % DAY:
            raise InputError.at("time", f"is {state.time}, but days are planned at midnight; use a multiple of {DAY}")
        model = daily_model(self.problem, state)
        # A plan is of no use unless time is left to follow it.
        seconds = min(self.problem.daily.step_seconds, (run or Run()).remaining / 2)
        run = one_solve(run, seconds, self.problem.daily.until - state.day + 1)
        solution = solve_program(model.flows.program, run, start=self._start(model.flows, state))
        if solution.values is None:
            why = "no daily plan was found, so the present rates were kept and the orders followed"
            return Decision(self._carrying_on(state), why)
        plan = self._read(model, solution, solution.values, state)
        self._last = None if solution.status == "optimal" else plan
        return Decision(plan)

    def _start(self, flows: Flows, state: PlanState) -> Floats | None:
        """The stops of a last plan that was cut short, so that this search goes on from there."""
        if self._last is None or not 0 <= (age := state.day - self._last.first_day) < len(flows.steps):
            return None
        start = np.full(len(flows.program.cost), np.nan)
        for name, running in flows.running.items():
            for variable, runs in zip(running, self._last.running[name][age:], strict=False):
                start[variable] = min(float(runs), flows.program.upper[variable])
        return start

    def _read(self, model: DailyModel, solution: Solution, values: Floats, state: PlanState) -> DailyPlan:
        flows, areas = model.flows, self.problem.areas

        def tidied(name: str, amounts: Sequence[float]) -> list[float]:
            return [tidy(amount, DAY * areas[name].max_rate) for amount in amounts]

        def amounts(variables: Mapping[str, list[int]]) -> ByDay:
            return {name: tidied(name, values[at].clip(0.0).tolist()) for name, at in variables.items()}

        production = {name: tidied(name, flows.rates_at(values, name)) for name in areas}
        return DailyPlan(
            first_day=state.day,
            running={name: (values[at] > 0.5).tolist() for name, at in flows.running.items()},
            production=production,
            sales=amounts(flows.sales),
            backlog=amounts(model.backlog),
            levels=amounts(flows.level),
            first_levels=dict(state.levels),
            hourly_rates={name: _by_hour(production[name], model, name) for name in areas},
            objective=solution.objective,
            bound=solution.bound,
        )

    def _carrying_on(self, state: PlanState) -> DailyPlan:
        """Only something to aim at: the hourly layer keeps the site's rules whatever the plan."""
        days, areas = self.problem.daily.horizon, self.problem.areas
        sales = amounts_due(self.problem, state.orders, state.day, days)
        for name in areas:
            sales[name][0] += state.backlog.get(name, 0.0)
        return DailyPlan(
            first_day=state.day,
            running={name: [name not in state.stopped] * days for name in areas},
            production={name: [DAY * state.rates[name]] * days for name in areas},
            sales=sales,
            backlog={name: [0.0] * days for name in areas},
            levels={name: [level] * days for name, level in state.levels.items()},
            first_levels=dict(state.levels),
            hourly_rates={name: [state.rates[name]] * (DAY * days) for name in areas},
        )


def _by_hour(production: Sequence[float], model: DailyModel, area: str) -> list[float]:
    """Each day's production, shared among its hours in proportion to their top rates."""
    daily_tops, rates = model.flows.supply.top_rates[area], []
    for hour, top in enumerate(model.hours.top_rates[area]):
        day = hour // DAY
        rates.append(production[day] * top / daily_tops[day] if top else 0.0)
    return rates
