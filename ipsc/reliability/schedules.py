"""Plans of maintenance and production for one design."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ipsc.core.outcome import ROUNDING, Stop
from ipsc.core.run import Halted, Run
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import Design, MaintenanceDates, largest_design, only
from ipsc.reliability.pricing import most_uptime
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram

# As a share of the highest price: too little to trade profit for, yet above the solver's tolerance.
TOKEN_CHARGE = 1e-6


@dataclass(frozen=True)
class Plan:
    """A solution of a formulation: a design with its maintenance and production."""

    formulation: Formulation
    values: Floats

    @property
    def profit(self) -> float:
        """The objective of the solution."""
        return self.formulation.program.objective_at(self.values)


class Relaxed(NamedTuple):
    """A design's bound, and for each unit what a plan loses of it by period, age and whether maintained."""

    profit: float
    losses: dict[str, Floats]


class Attempt(NamedTuple):
    """What the MILP of one design gave: a plan if it found one, and a bound on the design's profit."""

    plan: Plan | None
    bound: float
    stop: Stop
    message: str


def plan_with(problem: ReliabilityProblem, design: Design, dates: MaintenanceDates, run: Run) -> Plan | None:
    """The best production around given maintenance, or None if the least sales cannot be met."""
    formulation = Formulation(problem, only(design), run, dates=dates)
    return _plan_of(formulation, formulation.program.relaxed())


def first_plan(problem: ReliabilityProblem, run: Run) -> Plan | None:
    """A plan of the largest design, which can do all that any other can. So None shows that the case has no plan."""
    design = largest_design(problem)
    dates = {unit: most_uptime(problem, unit, [o]).maintenance(o) for unit, o in design.items()}
    if plan := plan_with(problem, design, dates, run):
        return plan
    formulation = Formulation(problem, only(design), run)
    return _plan_of(formulation, formulation.program.aimed_at(sense="max"))


def best_plan(formulation: Formulation, relaxed: Relaxed, incumbent: Plan) -> Attempt:
    """Solve one design's MILP. Plans no better than the incumbent are cut off, so the bound is at least its profit."""
    upper = list(formulation.program.upper)
    affordable = relaxed.profit - incumbent.profit + ROUNDING * max(1.0, abs(relaxed.profit))
    for (unit, _, _, period, age, maintained), column in formulation.columns["at_age"].items():
        if relaxed.losses[unit][period - 1, age - 1, maintained] > affordable:
            upper[column] = 0.0
    # The sign of HiGHS's cut-off is beyond doubt only for a minimum.
    loss = replace(formulation.program, sense="min", cost=[-cost for cost in formulation.program.cost], upper=upper)
    solution = solve_program(loss, formulation.run, options={**LEAN_SEARCH, "objective_bound": -incumbent.profit})
    plan = None if solution.values is None else Plan(formulation, solution.values)
    bound = math.inf if solution.bound is None else -solution.bound
    if solution.status == "infeasible":
        bound = -math.inf
    return Attempt(plan, max(bound, incumbent.profit), solution.stop, solution.message)


def with_least_stock(plan: Plan, program: LinearProgram) -> Plan:
    """Free storage leaves many equal plans, and a solver's pick hoards for no reason. A token charge settles it."""
    stocks = list(plan.formulation.columns["stock"].values())
    if not plan.values[stocks].any():
        return plan
    charged, costs = program.with_integers_at(plan.values), np.array(program.cost)
    sales = list(plan.formulation.columns["sales"].values())
    costs[stocks] -= TOKEN_CHARGE * max(1.0, np.abs(costs[sales]).max(initial=0.0))
    solution = solve_program(replace(charged, cost=costs.tolist()), plan.formulation.run)
    before = program.objective_at(plan.values)
    if solution.values is None or program.objective_at(solution.values) < before - 1e-11 * abs(before):
        return plan
    return Plan(plan.formulation, solution.values)


def _plan_of(formulation: Formulation, program: LinearProgram) -> Plan | None:
    solution = solve_program(program, formulation.run)
    if solution.status == "infeasible":
        return None
    if solution.values is None:
        raise Halted(solution.stop, solution.message)
    return Plan(formulation, solution.values)
