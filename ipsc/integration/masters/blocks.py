"""The parts that every master and the subproblem share: transitions as curves, stock, and the horizon."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from ipsc.core.run import Run
from ipsc.integration.plant.economics import Economics
from ipsc.integration.transitions.curves import Curve, rounded
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution, Sum

USED = 1e-6


@dataclass(frozen=True)
class ArcVariables:
    """The variables of a transition, or of a series of them: how often it is made, and the time that this takes."""

    count: int
    time: int
    time_row: int

    def price(self, duals: Floats) -> float:
        """What one more unit of its time would cost the rest of the plan."""
        return float(-duals[self.time_row])


@dataclass
class ProfitModel:
    economics: Economics
    program: LinearProgram = field(default_factory=lambda: LinearProgram(sense="max"))
    # For each product, the stock and the backlog at each of its due dates, by period.
    stock: list[dict[int, int]] = field(default_factory=list)
    backlog: list[dict[int, int]] = field(default_factory=list)

    def passage(self, curve: Curve, least: float = 0, most: float = 1) -> ArcVariables:
        """Each use is a mix of the curve's corners. That is the same as its cuts, in fewer and better scaled rows."""
        program = self.program
        count, time = program.variable(least, most, integer=least < most), program.variable(-math.inf)
        weights = [program.variable(cost=-cost) for _, cost in curve]
        program.equation([(count, -1.0), *((weight, 1.0) for weight in weights)])
        durations = [(weight, -duration) for weight, (duration, _) in zip(weights, curve, strict=True)]
        return ArcVariables(count, time, program.equation([(time, 1.0), *durations]))

    def work_fits_horizon(self, work: Iterable[tuple[int, float]]) -> int:
        """Maintenance grows with uptime, in length and in cost, so both go with the total working time."""
        economics = self.economics
        total = self.program.variable(0.0, economics.total_work, -economics.work_cost)
        self.program.offset -= economics.fixed_cost
        return self.program.equation([(total, -1.0), *work])

    def stock_carries_over(self, product: int, run_times: Sequence[Sum]) -> None:
        """`run_times` are by period. Stock and backlog need no binary, since no plan gains from having both."""
        economics, program = self.economics, self.program
        stock, backlog = {}, {}
        arriving: Sum = []
        opening = economics.initial_stock[product]
        for period, demand in enumerate(economics.demand[product]):
            for variable, share in run_times[period]:
                program.cost[variable] -= share * economics.run_cost[product]
            arriving += run_times[period]
            if not math.isnan(demand):
                stock[period] = program.variable(cost=-economics.holding_cost[product])
                backlog[period] = program.variable(cost=-economics.backlog_cost[product])
                program.equation([*arriving, (stock[period], -1.0), (backlog[period], 1.0)], demand - opening)
                arriving, opening = [(stock[period], 1.0), (backlog[period], -1.0)], 0.0
                program.offset += economics.price[product] * demand
        program.offset += economics.price[product] * max(0.0, -economics.initial_stock[product])
        program.cost[backlog[period]] -= economics.price[product]
        self.stock.append(stock)
        self.backlog.append(backlog)

    def runs_for_one_due_date(self) -> list[int]:
        """Each product's total run time. Called first, so that a cut's variables are the same in every model."""
        runs = [self.program.variable() for _ in self.economics.products]
        for product, run in enumerate(runs):
            self.stock_carries_over(product, [[]] * (len(self.economics.periods) - 1) + [[(run, 1.0)]])
        return runs

    def solve_relaxed(self, run: Run) -> Solution:
        """Always on HiGHS, since the prices are its duals."""
        return solve_program(self.program.relaxed(), replace(run, solver=None))

    def solve_with_integers_at(self, values: Floats, run: Run) -> Solution:
        return solve_program(self.program.with_integers_at(values), replace(run, solver=None))


def first_price(economics: Economics, run: Run) -> float:
    """The price of time if transitions took none, at which the transitions are first solved."""
    model = ProfitModel(economics)
    least = sum(period.least_work for period in economics.periods)
    runs = model.runs_for_one_due_date()
    passage = model.passage([(0.0, 0.0)], 1, 1)
    work = [(passage.time, 1.0), *((run_time, 1.0) for run_time in runs)]
    model.program.row(work, lower=min(least, economics.total_work))
    model.work_fits_horizon(work)
    duals = model.solve_relaxed(run).duals
    return 0.0 if duals is None else rounded(passage.price(duals))
