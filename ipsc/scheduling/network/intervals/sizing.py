"""How many batches the orders need, from a model without time. It gives a first plan and a bound on the makespan."""

import math
from collections import defaultdict
from collections.abc import Mapping

from ipsc.core.run import Run
from ipsc.scheduling.network.intervals.lots import (
    SLACK,
    Lot,
    fits,
    is_small_enough,
    ordered_amounts,
    room_for,
    supplied_amounts,
)
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Sum

OPTIONS = LEAN_SEARCH | {"mip_max_nodes": 200}


class LotSizing(LabelledProgram):
    """A relaxation of the case, with a whole number of batches count[i,u] of total size total[i,u] for each recipe.

    `first_starts` has the earliest time point at which each unit can start a batch.
    """

    def __init__(self, problem: NetworkProblem, plant: SteppedPlant, first_starts: Mapping[str, int]) -> None:
        super().__init__()
        self.problem, self.plant = problem, plant
        self.last_end = self.variable("last_end", (), upper=plant.grid.steps, integer=True)
        self.batches_hold_the_total()
        for unit in problem.units:
            self.work_ends_in_time(unit, first_starts[unit])
        self.orders_are_covered()

    def batches_hold_the_total(self) -> None:
        """min_batch * count[i,u] <= total[i,u] <= max_batch * count[i,u]."""
        for key, recipe in self.plant.recipes.items():
            count, total = self.variable("count", key, integer=True), self.variable("total", key)
            self.row("largest_batch", key, [(total, 1.0), (count, -recipe.terms.max_batch)], upper=0.0)
            self.row("smallest_batch", key, [(total, 1.0), (count, -recipe.terms.min_batch)], lower=0.0)

    def work_ends_in_time(self, unit: str, first_start: int) -> None:
        """first start * used[u] + sum over i of steps * count[i,u] <= last_end, where used[u] = 1 if u works."""
        used = self.variable("used", (unit,), upper=1, integer=True)
        work: Sum = [(self.columns["count"][recipe.task, unit], recipe.steps) for recipe in self.plant.recipes_on(unit)]
        self.row("work_needs_use", (unit,), [*work, (used, -self.plant.grid.steps)], upper=0.0)
        self.row("work_ends_in_time", (unit,), [*work, (used, first_start), (self.last_end, -1.0)], upper=0.0)

    def orders_are_covered(self) -> None:
        """supplied + made - used >= what the binding orders take, for each material."""
        ordered, supplied = ordered_amounts(self.problem.binding_orders), supplied_amounts(self.plant)
        gained: dict[str, Sum] = defaultdict(list)
        for key, recipe in self.plant.recipes.items():
            for sign, shares in ((1, recipe.what.produces), (-1, recipe.what.consumes)):
                for name, share in shares.items():
                    gained[name].append((self.columns["total"][key], sign * share))
        for name in self.plant.stored:
            self.row("covered", (name,), gained[name], lower=ordered[name] - supplied[name])

    def least_makespan(self, run: Run) -> float | None:
        """A lower bound on the makespan of every schedule, or None if none was found."""
        bound = solve_program(self.program.aimed_at([(self.last_end, 1.0)]), run, options=OPTIONS).bound
        return None if bound is None else self.plant.grid.clock(math.ceil(bound - 1e-6))

    def lots(self, run: Run) -> list[Lot] | None:
        """Equal batches that cover the binding orders, and leave no more than there is room for. They are a guess."""
        program = self.program.aimed_at(self._costs())
        program.row_upper = list(program.row_upper)
        for (name,), row in self.rows["covered"].items():
            program.row_upper[row] = program.row_lower[row] + room_for(self.plant, name)
        values = solve_program(program, run, options=OPTIONS).values
        if values is None:
            return None
        found = self.values(values, ("count", "total"))
        lots = [lot for task in self.problem.tasks for lot in self._equal_batches(task, found["count"], found["total"])]
        return lots if is_small_enough(self.problem, lots) else None

    def _costs(self) -> Sum:
        """The small costs break ties towards few and short batches that make no more than is needed."""
        by_cost = self.problem.objective_name != "makespan"
        costs = [(self.last_end, 1e-3 if by_cost else 1.0)]
        for key, recipe in self.plant.recipes.items():
            count, total = self.columns["count"][key], self.columns["total"][key]
            costs += [(count, 1e-3 * recipe.steps), (total, 1e-4 / recipe.terms.max_batch)]
            if by_cost:
                costs += [(count, recipe.terms.fixed_cost), (total, recipe.terms.variable_cost + recipe.feed_cost)]
        return costs

    def _equal_batches(self, task: str, counts: Mapping[Index, float], totals: Mapping[Index, float]) -> list[Lot]:
        """One lot for all units if its size fits each unit that is used, and otherwise one lot for each."""
        recipes = [self.plant.recipes[task, unit] for unit in self.problem.tasks[task].units]
        lots = []
        for recipe in recipes:
            count, total = round(counts[task, recipe.unit]), totals[task, recipe.unit]
            if count and total > SLACK:
                lots.append(Lot([recipe], total / count, count, count))
        if not lots:
            return []
        count = sum(lot.most for lot in lots)
        size = sum(lot.size * lot.most for lot in lots) / count
        if all(fits(lot.recipes[0], size) for lot in lots):
            return [Lot([recipe for recipe in recipes if fits(recipe, size)], size, count, count)]
        return lots
