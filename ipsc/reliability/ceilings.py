"""Bounds on the profit of all designs, from the linear program of one."""

import math
from typing import NamedTuple

import numpy as np

from ipsc.core.run import Halted, Run
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import Calendar, Design, Wear, by_period, investment, largest_design, only, whole_offer
from ipsc.reliability.pricing import Lifetimes, Prices, lifetimes_at, most_uptime
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.reliability.shortlist import Ceiling, Shortlist
from ipsc.solvers.linear.milp import solve_program

FINE_TO_WORTH = 20


class Priced(NamedTuple):
    """A linear program's optimum, and the units' best plans at its duals."""

    profit: float
    lifetimes: dict[str, Lifetimes]


class Pricer:
    """Adds ceilings to the shortlist. Each is the units' earnings at some prices, and the `rest` of the plant's."""

    def __init__(self, problem: ReliabilityProblem, shortlist: Shortlist, run: Run) -> None:
        self.problem, self.shortlist, self.run = problem, shortlist, run
        self.offer, self.fine = whole_offer(problem), fine_for_shortage(problem)
        self.favoured = {unit: most_uptime(problem, unit, options) for unit, options in self.offer.items()}
        self.mean_prices: Prices | None = None
        self.mean_rest, self.count = 0.0, 0

    def calendar(self, design: Design) -> Calendar:
        """The maintenance that the mean of the prices so far favours."""
        return {unit: self.favoured[unit].maintenance(option) for unit, option in design.items()}

    def price(self, design: Design, calendar: Calendar | None = None) -> Priced:
        """Missed sales are fined, not forbidden, so that a design that is too small also teaches about the others."""
        formulation = Formulation(self.problem, only(design), self.run, fine=self.fine, calendar=calendar)
        solution = solve_program(formulation.program.relaxed(), self.run)
        if solution.values is None or solution.duals is None or solution.objective is None:
            raise Halted(self.run.stop or "solver_error", solution.message)
        prices, rest = Prices.from_duals(formulation, solution.duals), solution.objective
        lifetimes = self._lifetimes(prices)
        for unit, option in design.items():
            rest -= lifetimes[unit].earnings[option] - (
                lifetimes[unit].loss_of(option, calendar[unit]) if calendar else 0
            )
        self._add_ceiling(rest, lifetimes)
        if not solution.values[list(formulation.columns["short"].values())].any():
            self._add_to_mean(prices, rest)
        return Priced(solution.objective, lifetimes)

    def _add_to_mean(self, prices: Prices, rest: float) -> None:
        """Duals swing with the bottleneck; their mean guides better. The rest is convex, so its mean bounds it."""
        self.count += 1
        self.mean_prices = (self.mean_prices or prices).blended(prices, 1 / self.count)
        self.mean_rest += (rest - self.mean_rest) / self.count
        self.favoured = self._lifetimes(self.mean_prices)
        if self.count > 1:
            self._add_ceiling(self.mean_rest, self.favoured)

    def _lifetimes(self, prices: Prices) -> dict[str, Lifetimes]:
        return {unit: lifetimes_at(prices, unit, options) for unit, options in self.offer.items()}

    def _add_ceiling(self, rest: float, lifetimes: dict[str, Lifetimes]) -> None:
        most = {unit: max(priced.earnings.values()) for unit, priced in lifetimes.items()}
        losses = {unit: {o: most[unit] - earned for o, earned in lifetimes[unit].earnings.items()} for unit in most}
        self.shortlist.add(Ceiling(rest + sum(most.values()), losses))


def fine_for_shortage(problem: ReliabilityProblem) -> float:
    """Any fine gives valid bounds. One well above what an amount earns or costs rules out small designs soonest."""
    planning, materials, spent = problem.planning, problem.materials.values(), 0.0
    for name, option in largest_design(problem).items():
        unit = problem.units[name]
        spent += investment(unit, option) + planning.periods * Wear(unit, option.grade, planning).upkeep().mean()
    due = sum(by_period(material.min_sales, planning).sum() for material in materials)
    rates = [*(material.price for material in materials), *(task.cost for task in problem.tasks.values())]
    return FINE_TO_WORTH * float(max(np.abs(rate).max() for rate in rates) + spent / (due or math.inf))
