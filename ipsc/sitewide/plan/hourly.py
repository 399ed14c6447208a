"""The hourly layer, and the two layers as one controller."""

import math
from dataclasses import replace

from ipsc.core.errors import InputError
from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.sitewide.flows import Flows
from ipsc.sitewide.plan.daily import DailyPlan, DailyPlanner
from ipsc.sitewide.plan.hourly_model import hourly_model, hourly_supply, left_to_sell
from ipsc.sitewide.plan.plant import PlanState, checked_state
from ipsc.sitewide.plan.problem import DAY, SitePlanProblem
from ipsc.sitewide.plant import Move
from ipsc.sitewide.steering import Steering, one_solve
from ipsc.solvers.linear.program import Solution


class HourlyController:
    """Steers each hour towards the daily plan that it was last told to follow."""

    def __init__(self, problem: SitePlanProblem, plan: DailyPlan | None = None) -> None:
        self.problem = problem
        self._steering = Steering()
        self._plan: DailyPlan | None = None
        if plan is not None:
            self.follow(plan)

    def follow(self, plan: DailyPlan) -> None:
        """Steer towards this plan from now on."""
        if not isinstance(plan, DailyPlan) or set(plan.running) != set(self.problem.areas):
            raise InputError.at("plan", "needs a DailyPlan of this site's areas, such as planner.step(state).move")
        self._plan = plan

    def step(self, state: PlanState, /, run: Run | None = None) -> Decision[Move]:
        """Decide the rates and sales of the present hour."""
        state = checked_state(self.problem, state)
        if self._plan is None or state.day < self._plan.first_day:
            raise InputError.at("plan", f"there is none for day {state.day}; pass one to follow() first")
        run = one_solve(run, self.problem.hourly.step_seconds, DAY * self.problem.daily.until - state.time)
        flows, solution = self._solve(self._plan, state, run)
        most_sales = {name: left_to_sell(self._plan, state, name) for name in self.problem.areas}
        return self._steering.decide(flows, solution, state, most_sales)

    def _solve(self, plan: DailyPlan, state: PlanState, run: Run) -> tuple[Flows, Solution]:
        """No cost is negative, so if going on without a stop costs less than a stop alone, it is the best there is."""
        problem, supply = self.problem, hourly_supply(self.problem, plan, state)
        stop_costs = {
            name: cost
            for name, tops in supply.top_rates.items()
            if name not in state.stopped and all(tops) and (cost := problem.hourly.weights.of("shutdown", name))
        }
        flows = hourly_model(problem, plan, state, supply, stop_costs)
        solution = self._steering.solve(flows, state, run)
        cheapest = min(stop_costs.values(), default=math.inf)
        if stop_costs and (solution.objective is None or solution.objective > cheapest):
            free = hourly_model(problem, plan, state, supply)
            if (better := self._steering.solve(free, state, run)).found or not solution.found:
                return free, better
            return flows, replace(solution, bound=None)
        return flows, solution


class BothLayers:
    """Algorithm 1: plan at each midnight from the measured state, and steer every hour."""

    def __init__(self, problem: SitePlanProblem) -> None:
        self.plans: list[DailyPlan] = []
        self._daily, self._hourly = DailyPlanner(problem), HourlyController(problem)

    def step(self, state: PlanState, /, run: Run | None = None) -> Decision[Move]:
        """Decide the present hour, after a new daily plan if it is midnight."""
        why = None
        if state.time % DAY == 0:
            planned = self._daily.step(state, run)
            self.plans.append(planned.move)
            self._hourly.follow(planned.move)
            why = planned.fallback
        decision = self._hourly.step(state, run)
        return replace(decision, fallback="; ".join(filter(None, (why, decision.fallback))) or None)
