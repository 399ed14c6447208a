"""The search over designs. Only one whose own relaxation may beat the best plan gets a MILP for its maintenance."""

import math

from ipsc.core.outcome import Stop, grade, relative_gap
from ipsc.core.run import Halted, Run
from ipsc.reliability.columns import Choice, ColumnGeneration
from ipsc.reliability.cuts import CutGenerator
from ipsc.reliability.master import DesignMaster
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import (
    Design,
    Option,
    all_options,
    largest_design,
    only,
)
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.reliability.schedules import Plan, Relaxed, best_plan, first_plan, plan_with
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Solution

MOST_QUICK_CUTS = 10
UNITS_FOR_COLUMN_GENERATION = 5
# Sizes that were chosen on merged periods are chosen again period by period, unless the gap is below this.
GOOD_SIZES_GAP = 0.005
SIZING_SHARE_OF_TIME, MAINTENANCE_SHARE_OF_TIME = 0.75, 0.7


class Search:
    """A Benders decomposition: the master picks a design, and that design's programs give plans and cuts."""

    def __init__(self, problem: ReliabilityProblem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.best: Plan | None = None
        self.master = DesignMaster(problem, run)
        self.cut_generator = CutGenerator(problem, self.master, run)
        # The columns of the best plan that column generation has found.
        self.best_choice: Choice | None = None
        self.reports = 0
        self.priced: list[Design] = []
        self.relaxed: dict[tuple[Option, ...], Relaxed] = {}
        # The highest bound of the designs that are closed.
        self.closed_bound = -math.inf

    def solve(self) -> Solution:
        """The verdict. The plan is left in `best`."""
        try:
            self.best = first_plan(self.problem, self.run)
            if self.best is None:
                return Solution("infeasible")
            if self.run.solver in (None, "highs"):
                if len(self.problem.units) >= UNITS_FOR_COLUMN_GENERATION:
                    self._generate_columns()
                self._design_by_design(self.best)
            else:
                self._all_at_once()
        except Halted as halted:
            return self._verdict(halted.stop, halted.message)
        return self._verdict("converged")

    def _generate_columns(self) -> None:
        """A close bound and a good plan for a large plant: first its sizes, and then its grades and maintenance."""
        run, generation = self.run, ColumnGeneration(self.problem, self.cut_generator, self.run)
        for choice in generation.rounds():
            if self._try(choice):
                return
        for merged in (True, False):
            sizes = generation.choose_sizes(run.within(SIZING_SHARE_OF_TIME * run.remaining), merged=merged)
            if sizes is not None and self._try(sizes):
                return
            if (relative_gap(self._verdict("converged").objective, self.master.bound) or 0.0) <= GOOD_SIZES_GAP:
                break
        if self.best_choice is None:
            return
        generation.keep_sizes(self.best_choice)
        for choice in generation.rounds():
            if self._try(choice):
                return
        if columns := generation.choose_columns(run.within(MAINTENANCE_SHARE_OF_TIME * run.remaining)):
            self._try(columns)

    def _try(self, choice: Choice) -> bool:
        """Plan the production around these options and maintenance plans. True if the gap is then closed."""
        design = {unit: column.option for unit, column in choice.items()}
        dates = {unit: list(column.maintained) for unit, column in choice.items()}
        plan = plan_with(self.problem, design, dates, self.run)
        self._keep(plan)
        if plan is self.best:
            self.best_choice = choice
        self._report()
        return self._verdict("converged").status == "optimal"

    def _design_by_design(self, best: Plan) -> None:
        design: Design | None = largest_design(self.problem)
        if self.master.cuts:
            design = self.master.most_promising(best.profit)
        while design and self._verdict("converged").status != "optimal":
            if relaxed := self.relaxed.get(tuple(design.values())):
                self._close(design, relaxed, best)
            elif self.priced.count(design) >= _quick_cuts_due(self.problem):
                self._relax(design, best)
            else:
                self._price_with_fixed_dates(design, best)
            best = self.best or best
            design = self.master.most_promising(best.profit)
            self._report()

    def _all_at_once(self) -> None:
        """For the solvers that give no duals."""
        whole = Formulation(self.problem, all_options(self.problem), self.run)
        solution = solve_program(whole.program, self.run)
        self._keep(None if solution.values is None else Plan(whole, solution.values))
        self.master.bound = math.inf if solution.bound is None else solution.bound
        if solution.stop != "converged":
            raise Halted(solution.stop, solution.message)

    def _price_with_fixed_dates(self, design: Design, incumbent: Plan) -> None:
        """A quick cut, from production alone around the maintenance that earlier dual prices favour."""
        self.priced.append(design)
        dates = self.cut_generator.dates(design)
        if self.cut_generator.price(design, dates).profit > incumbent.profit:
            self._keep(plan_with(self.problem, design, dates, self.run))

    def _relax(self, design: Design, incumbent: Plan) -> None:
        profit, plans = self.cut_generator.price(design)
        losses = {unit: plans[unit].losses(option) for unit, option in design.items()}
        self.relaxed[tuple(design.values())] = Relaxed(profit, losses)
        if profit > incumbent.profit:
            dates = {unit: plans[unit].maintenance(option) for unit, option in design.items()}
            self._keep(plan_with(self.problem, design, dates, self.run))

    def _close(self, design: Design, relaxed: Relaxed, incumbent: Plan) -> None:
        attempt = best_plan(Formulation(self.problem, only(design), self.run), relaxed, incumbent)
        self._keep(attempt.plan)
        self.closed_bound = max(self.closed_bound, min(attempt.bound, self.master.bound_for(design)))
        self.master.closed.append(design)
        if attempt.stop != "converged":
            raise Halted(attempt.stop, attempt.message)

    def _keep(self, plan: Plan | None) -> None:
        if plan and (self.best is None or plan.profit > self.best.profit):
            self.best = plan

    def _verdict(self, stop: Stop, message: str = "") -> Solution:
        profit = self.best.profit if self.best else None
        highest = max(self.closed_bound, self.master.bound)
        bound = highest if math.isfinite(highest) else None
        return Solution(grade(profit, bound, "max", self.run.gap), stop, profit, bound, message=message)

    def _report(self) -> None:
        now = self._verdict("converged")
        self.reports += 1
        self.run.report(self.reports, now.objective, now.bound)


def _quick_cuts_due(problem: ReliabilityProblem) -> int:
    """How many quick cuts a design gets before its relaxation is solved, which is far slower on a large plant."""
    ages = sum(len(unit.failure_rate) for unit in problem.units.values())
    return min(MOST_QUICK_CUTS, 1 + problem.planning.periods * ages // 1000)
