"""The search over designs. Only one whose own relaxation may beat the best plan gets a MILP for its maintenance."""

import math

from ipsc.core.outcome import Stop, grade
from ipsc.core.run import Halted, Run
from ipsc.reliability.ceilings import Pricer
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import (
    Design,
    Option,
    largest_design,
    only,
    whole_offer,
)
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.reliability.schedules import Plan, Relaxed, best_plan, first_plan, plan_with
from ipsc.reliability.shortlist import Shortlist
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Solution

MOST_SKETCHES = 10


class Search:
    def __init__(self, problem: ReliabilityProblem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.best: Plan | None = None
        self.shortlist = Shortlist(problem, run)
        self.pricer = Pricer(problem, self.shortlist, run)
        self.sketched: list[Design] = []
        self.relaxed: dict[tuple[Option, ...], Relaxed] = {}
        # The highest bound of the designs that are closed.
        self.settled = -math.inf

    def solve(self) -> Solution:
        """The verdict. The plan is left in `best`."""
        try:
            self.best = first_plan(self.problem, self.run)
            if self.best is None:
                return Solution("infeasible")
            if self.run.solver in (None, "highs"):
                self._design_by_design(self.best)
            else:
                self._all_at_once()
        except Halted as halted:
            return self._verdict(halted.stop, halted.message)
        return self._verdict("converged")

    def _design_by_design(self, best: Plan) -> None:
        design: Design | None = largest_design(self.problem)
        while design and self._verdict("converged").status != "optimal":
            if relaxed := self.relaxed.get(tuple(design.values())):
                self._close(design, relaxed, best)
            elif self.sketched.count(design) >= _sketches_due(self.problem):
                self._relax(design, best)
            else:
                self._sketch(design, best)
            best = self.best or best
            design = self.shortlist.most_promising(best.profit)
            self._report()

    def _all_at_once(self) -> None:
        """For the solvers that give no duals."""
        whole = Formulation(self.problem, whole_offer(self.problem), self.run)
        solution = solve_program(whole.program, self.run)
        self._keep(None if solution.values is None else Plan(whole, solution.values))
        self.shortlist.bound = math.inf if solution.bound is None else solution.bound
        if solution.stop != "converged":
            raise Halted(solution.stop, solution.message)

    def _sketch(self, design: Design, rival: Plan) -> None:
        """Prices from production alone, around the maintenance that earlier prices favour. Rough, but quick."""
        self.sketched.append(design)
        calendar = self.pricer.calendar(design)
        if self.pricer.price(design, calendar).profit > rival.profit:
            self._keep(plan_with(self.problem, design, calendar, self.run))

    def _relax(self, design: Design, rival: Plan) -> None:
        profit, lifetimes = self.pricer.price(design)
        losses = {unit: lifetimes[unit].losses(option) for unit, option in design.items()}
        self.relaxed[tuple(design.values())] = Relaxed(profit, losses)
        if profit > rival.profit:
            calendar = {unit: lifetimes[unit].maintenance(option) for unit, option in design.items()}
            self._keep(plan_with(self.problem, design, calendar, self.run))

    def _close(self, design: Design, relaxed: Relaxed, rival: Plan) -> None:
        attempt = best_plan(Formulation(self.problem, only(design), self.run), relaxed, rival)
        self._keep(attempt.plan)
        self.settled = max(self.settled, min(attempt.bound, self.shortlist.ceiling_over(design)))
        self.shortlist.closed.append(design)
        if attempt.stop != "converged":
            raise Halted(attempt.stop, attempt.message)

    def _keep(self, plan: Plan | None) -> None:
        if plan and (self.best is None or plan.profit > self.best.profit):
            self.best = plan

    def _verdict(self, stop: Stop, message: str = "") -> Solution:
        profit = self.best.profit if self.best else None
        highest = max(self.settled, self.shortlist.bound)
        bound = highest if math.isfinite(highest) else None
        return Solution(grade(profit, bound, "max", self.run.gap), stop, profit, bound, message=message)

    def _report(self) -> None:
        now, step = self._verdict("converged"), len(self.sketched) + len(self.relaxed) + len(self.shortlist.closed)
        self.run.report(step, now.objective, now.bound)


def _sketches_due(problem: ReliabilityProblem) -> int:
    """How often to sketch a design before relaxing it, which is far dearer on a large plant."""
    ages = sum(len(unit.failure_rate) for unit in problem.units.values())
    return min(MOST_SKETCHES, 1 + problem.planning.periods * ages // 1000)
