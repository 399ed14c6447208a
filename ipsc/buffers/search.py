"""Chooses the levels on aggregate models of the failures, and details a failure only if its model is too optimistic.

The aggregate models are a relaxation, so each round gives a true bound. Its levels, with a plan for every failure, give
a true solution. A round that does not close the gap details at least one more failure, so the search ends.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ipsc.buffers.blocks import LEAN, BlockModel
from ipsc.buffers.linking import link_stops_across_failures
from ipsc.buffers.plan import LevelChoice
from ipsc.buffers.plant import Outage, Plant
from ipsc.buffers.recover import FEW_NODES, Recoveries
from ipsc.buffers.variables import FailureVariables
from ipsc.core.outcome import Row, Stop, grade
from ipsc.core.run import Halted, Run
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution

# Kept back from a round, to turn its levels into plans.
RESERVED_SHARE, MOST_RESERVED_SECONDS = 0.2, 5.0
CLOSING_SECONDS = 0.4


@dataclass(frozen=True)
class SearchResult:
    """The levels found, with a bound. A `choice` of None shows that there are none only if `stop` is converged."""

    choice: LevelChoice | None
    bound: float | None
    stop: Stop = "converged"


class Search:
    """The search over levels. It keeps its plans and its detailed failures from one question to the next."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.recoveries = Recoveries(plant)
        self.weights = {outage: weight for outage, weight in plant.outages.items() if weight > 0}
        self.detailed: set[Outage] = set()
        self.iterations: list[Row] = []

    def least_loss(self, run: Run) -> SearchResult:
        """The levels of the least expected loss."""
        plant = self.plant
        if (plant.lowest == plant.highest).all():
            return self.loss_at(plant.lowest, run)
        best, bound = self.known((plant.lowest + plant.highest) / 2), None
        while not run.stop:
            model, detailed = self._model(plant.lowest, plant.highest, run), len(self.detailed)
            start = model.start_from(best.plans) if self.iterations else None
            solution = solve_program(model.program, _less_reserve(run), start=start, options=LEAN)
            if solution.bound is not None:
                bound = solution.bound if bound is None else max(bound, solution.bound)
            if solution.values is not None:
                best = min(self._plans_for(model, solution.values, run), best, key=lambda choice: choice.loss)
            self._report(best.loss, bound, run)
            if grade(best.loss, bound, "min", run.gap) == "optimal":
                return SearchResult(best, bound)
            if solution.stop != "converged" or detailed == len(self.detailed):
                return SearchResult(best, bound, run.stop or _why(solution))
        return SearchResult(best, bound, run.stop)

    def least(self, level_costs: Floats, most_loss: float, lowest: Floats, highest: Floats, run: Run) -> SearchResult:
        """The levels of the least `level_costs` x amounts, among those in the limits that lose at most `most_loss`."""
        bound = None
        while not run.stop:
            model, detailed = self._model(lowest, highest, run), len(self.detailed)
            _aim_at_levels(model, level_costs, most_loss)
            solution = solve_program(model.program, _less_reserve(run), options=LEAN)
            if solution.status == "infeasible":
                return SearchResult(None, None)
            bound = bound if solution.bound is None else solution.bound
            choice = None if solution.values is None else self._plans_for(model, solution.values, run)
            if choice is not None and choice.loss <= most_loss + 1e-7 * max(10.0, abs(most_loss)):
                return SearchResult(choice, bound, solution.stop)
            if solution.stop != "converged" or detailed == len(self.detailed):
                return SearchResult(None, bound, run.stop or _why(solution))
        return SearchResult(None, bound, run.stop)

    def reachable_loss(self, choice: LevelChoice, loss: float, run: Run) -> float:
        """`loss`, or the least loss with the choice's starts and stops if that is higher. Raises Halted on failure.

        A plan may pass a limit by a solver's tolerance, and so lose a little less than any exact plan. If that loss
        became a constraint, no plan would meet it.
        """
        program = self._with_stops_of(choice).program
        return max(loss, program.objective_at(_solved(program, run)))

    def slide(self, choice: LevelChoice, level_costs: Floats, most_loss: float, run: Run) -> LevelChoice:
        """As `least`, but with the choice's starts and stops. Raises Halted on failure.

        All levels on the way there lose no more than those at its ends.
        """
        model = self._with_stops_of(choice)
        _aim_at_levels(model, level_costs, self.reachable_loss(choice, most_loss, run))
        values = _solved(model.program, run)
        levels, plans = values[model.levels], {}
        for outage, failure in model.failures.items():
            plan = failure.plan(values)
            assert plan is not None, "given starts and stops leave nothing open"
            self.recoveries.keep(plan, levels)
            plans[outage] = plan
        known = self.known(levels)
        return LevelChoice(known.levels, known.plans | plans)

    def _with_stops_of(self, choice: LevelChoice) -> BlockModel:
        model = BlockModel(self.plant, self.plant.lowest, self.plant.highest)
        for outage, weight in self.weights.items():
            model.add_pattern(outage, choice.plans[outage].pattern, weight)
        return model

    def loss_at(self, levels: Floats, run: Run, outages: Iterable[Outage] | None = None) -> SearchResult:
        """With the levels given the failures share nothing, so each is proved on its own."""
        bounds: list[float] = []
        for outage in self.weights if outages is None else outages:
            solution = self._recover(outage, levels, run.within(gap=run.gap / 10))
            if solution.bound is None or solution.stop != "converged":
                return SearchResult(self.known(levels), None, run.stop or _why(solution))
            bounds.append(self.plant.outages[outage] * solution.bound)
        return SearchResult(self.known(levels), math.fsum(bounds))

    def known(self, levels: Floats) -> LevelChoice:
        """These levels, with the best plans found so far that work from them."""
        levels = np.clip(levels, 0, self.plant.size)
        return LevelChoice(levels, {outage: self.recoveries.known(outage, levels) for outage in self.plant.outages})

    def _recover(self, outage: Outage, levels: Floats, run: Run) -> Solution:
        model = BlockModel(self.plant, levels, levels)
        failure = model.add_aggregate(outage)
        solution = solve_program(model.program, run, options=LEAN)
        if solution.values is not None:
            for attempt in (self.recoveries.guess, self.recoveries.search_usual):
                attempt(failure, solution.values, levels, run)
                if self.recoveries.meets(failure, solution.values, levels):
                    return solution
        return self.recoveries.search(outage, levels, run)

    def _model(self, lowest: Floats, highest: Floats, run: Run) -> BlockModel:
        """Left empty if the run is stopped, when no solver will look at it."""
        model = BlockModel(self.plant, lowest, highest)
        for outage, weight in self.weights.items():
            if run.stop:
                return BlockModel(self.plant, lowest, highest)
            if outage in self.detailed:
                model.add_steps(outage, weight)
            else:
                model.add_aggregate(outage, weight)
        link_stops_across_failures(model)
        return model

    def _plans_for(self, model: BlockModel, values: Floats, run: Run) -> LevelChoice:
        """Plans for the solution's levels, by ever costlier means. A failure that none of them serves is detailed."""
        levels, recoveries = values[model.levels], self.recoveries

        def unmet(terms: Run) -> Iterator[FailureVariables]:
            return (
                failure
                for failure in model.failures.values()
                if not (terms.stop or recoveries.meets(failure, values, levels))
            )

        closing = run.grace(CLOSING_SECONDS) if run.stop else run
        for failure in unmet(closing):
            recoveries.guess(failure, values, levels, closing)
        for failure in unmet(run):
            recoveries.search_usual(failure, values, levels, run)
        for failure in unmet(run):
            recoveries.search(failure.outage, levels, run, FEW_NODES)
        self.detailed.update(failure.outage for failure in unmet(run))
        return self.known(levels)

    def _report(self, loss: float, bound: float | None, run: Run) -> None:
        self.iterations.append(run.report(len(self.iterations) + 1, loss, bound))


def _aim_at_levels(model: BlockModel, level_costs: Floats, most_loss: float) -> None:
    """Turn the loss into a limit, scaled so that the solver's tolerance on it is a tiny share."""
    program, scale = model.program, max(1.0, abs(most_loss) / 1e3)
    loss = [(variable, cost / scale) for variable, cost in enumerate(program.cost) if cost]
    program.row(loss, upper=(most_loss - program.offset) / scale)
    program.cost, program.offset = [0.0] * len(program.cost), float(level_costs @ model.plant.min_level)
    for level, cost in zip(model.levels, level_costs * model.plant.flow, strict=True):
        program.cost[level] = cost


def _solved(program: LinearProgram, run: Run) -> Floats:
    """The solution of a linear program that is known to have one."""
    solution = solve_program(program, run)
    if solution.values is None or solution.stop != "converged":
        raise Halted(run.stop or _why(solution), solution.message)
    return solution.values


def _less_reserve(run: Run) -> Run:
    return run.within(run.remaining - min(RESERVED_SHARE * run.remaining, MOST_RESERVED_SECONDS))


def _why(solution: Solution) -> Stop:
    """Why a search ends early. A solver that converged on nothing usable has failed."""
    return "solver_error" if solution.stop == "converged" else solution.stop
