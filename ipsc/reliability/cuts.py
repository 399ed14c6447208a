"""Benders cuts: bounds on the profit of all designs, from the linear program of one."""

import math
from typing import NamedTuple

import numpy as np

from ipsc.core.run import Halted, Run
from ipsc.reliability.master import Cut, DesignMaster
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import (
    Design,
    MaintenanceDates,
    Wear,
    all_options,
    by_period,
    investment,
    largest_design,
    only,
)
from ipsc.reliability.pricing import DualPrices, MaintenancePlans, most_uptime, plans_at
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.milp import solve_program

PENALTY_FACTOR = 20


class PricedDesign(NamedTuple):
    """The optimum of a design's linear program, and the units' best maintenance plans at its dual prices."""

    profit: float
    plans: dict[str, MaintenancePlans]


class CutGenerator:
    """Adds cuts to the master. A cut is what the units earn at some dual prices, plus the `rest` of the profit."""

    def __init__(self, problem: ReliabilityProblem, master: DesignMaster, run: Run) -> None:
        self.problem, self.master, self.run = problem, master, run
        self.open_options, self.penalty = all_options(problem), shortage_penalty(problem)
        self.favoured = {unit: most_uptime(problem, unit, options) for unit, options in self.open_options.items()}
        self.mean_prices: DualPrices | None = None
        self.mean_rest, self.count = 0.0, 0

    def dates(self, design: Design) -> MaintenanceDates:
        """The maintenance that the mean of the prices so far favours."""
        return {unit: self.favoured[unit].maintenance(option) for unit, option in design.items()}

    def price(self, design: Design, dates: MaintenanceDates | None = None) -> PricedDesign:
        """Solve the design's linear program, and add the cut from its dual prices.

        Missed sales have a penalty and are not forbidden, so that a design that is too small also gives a cut.
        """
        formulation = Formulation(self.problem, only(design), self.run, penalty=self.penalty, dates=dates)
        solution = solve_program(formulation.program.relaxed(), self.run)
        if solution.values is None or solution.duals is None or solution.objective is None:
            raise Halted(self.run.stop or "solver_error", solution.message)
        prices, rest = DualPrices.from_duals(formulation, solution.duals), solution.objective
        plans = self.plans_at(prices)
        for unit, option in design.items():
            rest -= plans[unit].earnings[option]
            if dates:
                rest += plans[unit].loss_of(option, dates[unit])
        self.add_cut(rest, plans)
        if not solution.values[list(formulation.columns["short"].values())].any():
            self._add_to_mean(prices, rest)
        return PricedDesign(solution.objective, plans)

    def _add_to_mean(self, prices: DualPrices, rest: float) -> None:
        """Duals swing with the bottleneck; their mean guides better. The rest is convex, so its mean bounds it."""
        self.count += 1
        self.mean_prices = (self.mean_prices or prices).blended(prices, 1 / self.count)
        self.mean_rest += (rest - self.mean_rest) / self.count
        self.favoured = self.plans_at(self.mean_prices)
        if self.count > 1:
            self.add_cut(self.mean_rest, self.favoured)

    def plans_at(self, prices: DualPrices) -> dict[str, MaintenancePlans]:
        """The best maintenance plan of every option of every unit, at these dual prices."""
        return {unit: plans_at(prices, unit, options) for unit, options in self.open_options.items()}

    def add_cut(self, rest: float, plans: dict[str, MaintenancePlans]) -> None:
        """Add the cut: profit <= rest + what the chosen option of each unit earns on its best plan."""
        most = {unit: max(priced.earnings.values()) for unit, priced in plans.items()}
        losses = {unit: {o: most[unit] - earned for o, earned in plans[unit].earnings.items()} for unit in most}
        self.master.add(Cut(rest + sum(most.values()), losses))


def shortage_penalty(problem: ReliabilityProblem) -> float:
    """The cost of a missed sale. Any gives valid bounds, but a high one rules out small designs soonest."""
    planning, materials, spent = problem.planning, problem.materials.values(), 0.0
    for name, option in largest_design(problem).items():
        unit = problem.units[name]
        spent += investment(unit, option) + planning.periods * Wear(unit, option.grade, planning).upkeep().mean()
    due = sum(by_period(material.min_sales, planning).sum() for material in materials)
    rates = [*(material.price for material in materials), *(task.cost for task in problem.tasks.values())]
    return PENALTY_FACTOR * float(max(np.abs(rate).max() for rate in rates) + spent / (due or math.inf))
