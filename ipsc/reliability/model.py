"""The formulation. Each size and grade of a unit has its own path through the ages, so no constraint needs a big-M.

The symbols are u for a unit, o for an option (a size and a grade), i for a task, m for a material, t for a period and a
for an age.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ipsc.core.run import Run
from ipsc.reliability.options import LEFT_OUT, MaintenanceDates, OpenOptions, Option, Wear, all_options, investment
from ipsc.reliability.plant import in_period
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.program import LinearProgram

TermsAt = dict[Index, list[tuple[int, float]]]


def build_model(problem: ReliabilityProblem) -> Any:
    """The whole case as one Pyomo model."""
    return Formulation(problem, all_options(problem), Run(), any_fill=True).as_pyomo("profit")


class Formulation(LabelledProgram):
    """The MILP of the case, with only the `open_options` of each unit.

    Batches are full unless it can pay to underfill them, or `any_fill` is set because a user may add constraints. With
    a `penalty` for each amount, the least sales can be missed, by the variables `short`. With `dates`, the maintenance
    is given and only the production is left to plan.
    """

    def __init__(
        self,
        problem: ReliabilityProblem,
        open_options: OpenOptions,
        run: Run,
        *,
        any_fill: bool = False,
        penalty: float | None = None,
        dates: MaintenanceDates | None = None,
    ) -> None:
        super().__init__(LinearProgram(sense="max"))
        self.problem, self.open_options, self.run, self.dates = problem, open_options, run, dates
        self.any_fill, self.penalty = any_fill or problem.pays_to_underfill, penalty
        # What the variables made so far add to the rows still to come.
        self.spare_time: TermsAt = defaultdict(list)
        self.maintained: TermsAt = defaultdict(list)
        self.surplus: TermsAt = defaultdict(list)
        self.drawn: TermsAt = defaultdict(list)
        for unit, options in open_options.items():
            self.one_option_is_chosen(unit)
            for option in options:
                if option != LEFT_OUT:
                    self.age_grows_until_maintenance(unit, option)
            self.maintenance_is_all_or_nothing(unit)
        for task in problem.tasks:
            for unit in problem.tasks[task].units:
                self.batches_hold_the_amount(task, unit)
                self.tally_task(task, unit)
        self.batches_fit_the_uptime()
        for material in problem.materials:
            self.sales_meet_demand(material)
            self.stock_balances(material)
        for utility in problem.utilities:
            self.utility_suffices(utility)

    def periods(self) -> Iterator[int]:
        """The periods, counted from 1. Raises Halted when the run is stopped."""
        for period in self.problem.periods:
            self.run.halt_if_stopped()
            yield period

    def sizes(self, unit: str) -> list[float]:
        """The sizes among the unit's open options."""
        return list(dict.fromkeys(option.size for option in self.open_options[unit] if option != LEFT_OUT))

    def one_option_is_chosen(self, unit: str) -> None:
        """sum over o of choose[u,o] = 1, and size[u] = sum over o of the size of o * choose[u,o]."""
        data, options = self.problem.units[unit], self.open_options[unit]
        choices = {o: self.variable("choose", (unit, *o), -investment(data, o), upper=1, integer=True) for o in options}
        self.equation("one_option", (unit,), [(column, 1) for column in choices.values()], 1)
        size = self.variable("size", (unit,))
        self.equation("size_chosen", (unit,), [(size, -1), *((column, o.size) for o, column in choices.items())])

    def age_grows_until_maintenance(self, unit: str, option: Option) -> None:
        """A flow of choose[u,o] passes the periods: at_age[u,o,t,a,maintained], summed over `maintained`, = what
        arrives.

        A step with maintenance arrives at age 1 in t + 1, and one without it at age a + 1. So the age is exact. The
        source only bounds it, which is wrong if the failure rate ever falls with age.
        """
        wear = Wear(self.problem.units[unit], option.grade, self.problem.planning)
        uptime, upkeep = wear.uptime.tolist(), wear.upkeep()
        arriving = {1: [self.columns["choose"][unit, *option]]}
        for period in self.periods():
            leaving, costs = defaultdict(list), upkeep[period - 1].tolist()
            hours, maintained = self.spare_time[unit, option.size, period], self.maintained[unit, period]
            choices = (int(self.dates[unit][period - 1]),) if self.dates else (0, 1)
            for age, sources in arriving.items():
                is_due = age == len(uptime) and period < self.problem.planning.periods
                flow = [(source, -1) for source in sources]
                choices_at_age = (1,) if is_due else choices
                for is_maintained in choices_at_age:
                    index = (unit, *option, period, age, is_maintained)
                    step = self.variable("at_age", index, -costs[age - 1][is_maintained], upper=1)
                    flow.append((step, 1))
                    leaving[1 if is_maintained else age + 1].append(step)
                    hours.append((step, uptime[age - 1][is_maintained]))
                    if is_maintained:
                        maintained.append((step, 1))
                self.equation("ageing", (unit, *option, period, age), flow)
            arriving = leaving

    def maintenance_is_all_or_nothing(self, unit: str) -> None:
        """maintain[u,t] = the flow with maintenance in t, and maintenance_count[u,t] = its running total, an integer.

        Branching on "at most three by now" splits the plans far more evenly than branching on a date.
        """
        before: list[tuple[int, float]] = []
        for period in self.periods():
            now = self.variable("maintain", (unit, period), upper=1)
            count = self.variable("maintenance_count", (unit, period), upper=period, integer=True)
            self.equation("maintenance_at_any_age", (unit, period), [(now, -1), *self.maintained[unit, period]])
            self.equation("maintenance_counted", (unit, period), [(count, -1), (now, 1), *before])
            before = [(count, 1)]

    def batches_hold_the_amount(self, task: str, unit: str) -> None:
        """min_fill * size * batches <= amount[i,u,t] <= max_fill * size * batches, summed over the sizes."""
        data, sizes = self.problem.tasks[task], self.sizes(unit)
        least, most = data.fills(unit)
        for period in self.periods():
            index = (task, unit, period)
            amount = self.variable("amount", index, -in_period(data.cost, period))
            batches = {size: self.variable("batches", (task, unit, size, period)) for size in sizes}
            room = [(amount, -1), *((column, most * size) for size, column in batches.items())]
            self.row("largest_fill", index, room, 0, math.inf if self.any_fill else 0)
            if self.any_fill and least:
                above_least = [(amount, 1), *((column, -least * size) for size, column in batches.items())]
                self.row("least_fill", index, above_least, lower=0)

    def tally_task(self, task: str, unit: str) -> None:
        """Add the task's running time, materials and utilities to the sums that later constraints limit."""
        data, sizes = self.problem.tasks[task], self.sizes(unit)
        for period in self.periods():
            amount = self.columns["amount"][task, unit, period]
            batches = {size: self.columns["batches"][task, unit, size, period] for size in sizes}
            for size, column in batches.items():
                self.spare_time[unit, size, period].append((column, -data.duration))
            for sign, shares in ((1, data.produces), (-1, data.consumes)):
                for material, share in shares.items():
                    self.surplus[material, period].append((amount, sign * share))
            for utility, use in data.utilities.items():
                self.drawn[utility, period] += [(amount, use.per_amount * data.duration)]
                self.drawn[utility, period] += [(column, use.fixed * data.duration) for column in batches.values()]

    def batches_fit_the_uptime(self) -> None:
        """sum over i of duration * batches[i,u,size,t] <= the uptime of u in t, which is 0 unless that size is
        chosen.
        """
        for unit in self.open_options:
            for size in self.sizes(unit):
                for period in self.periods():
                    self.row("within_uptime", (unit, size, period), self.spare_time[unit, size, period], lower=0)

    def sales_meet_demand(self, material: str) -> None:
        """min_sales - short[m,t] <= sales[m,t] <= max_sales."""
        data = self.problem.materials[material]
        if data.max_sales is None:
            return
        for period in self.periods():
            index = (material, period)
            sold = [(self.variable("sales", index, in_period(data.price, period)), 1.0)]
            self.surplus[index].append((sold[0][0], -1))
            if (most := in_period(data.max_sales, period)) < math.inf:
                self.row("most_sales", index, sold, upper=most)
            if least := in_period(data.min_sales, period):
                missed = [] if self.penalty is None else [(self.variable("short", index, -self.penalty), 1.0)]
                self.row("least_sales", index, sold + missed, lower=least)

    def stock_balances(self, material: str) -> None:
        """stock[m,t] = stock[m,t-1] + what is made - what is used - sales[m,t], and stock[m,t] <= capacity."""
        data = self.problem.materials[material]
        before: list[tuple[int, float]] = []
        for period in self.periods():
            index = (material, period)
            stock = self.variable("stock", index, -in_period(data.holding_cost, period))
            self.equation("balance", index, [(stock, -1), *before, *self.surplus[index]])
            if data.capacity < math.inf:
                self.row("within_storage", index, [(stock, 1)], upper=data.capacity)
            before = [(stock, 1)]

    def utility_suffices(self, utility: str) -> None:
        """utility_use[t] = what all batches draw in t, and utility_use[t] <= limit * period_length."""
        data = self.problem.utilities[utility]
        for period in self.periods():
            index = (utility, period)
            # Without a bound of its own, so that the dual of the tally is the utility's whole worth.
            use = self.variable("utility_use", index, -in_period(data.price, period), lower=-math.inf)
            self.equation("utility_tally", index, [(use, -1), *self.drawn[index]])
            if (limit := in_period(data.limit, period)) < math.inf:
                self.row("within_utility", index, [(use, 1)], upper=limit * self.problem.planning.period_length)
