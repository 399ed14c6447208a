"""Picks one of the steady states with the highest profit, so that every solver gives the same one."""

import copy
import random

import numpy as np

from ipsc.core.run import Run
from ipsc.sitewide.flows import Flows
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution, Sum

# Rates that differ by less than this share of the top rate are the same.
SAME_RATE = 1e-6


def break_ties(flows: Flows, best: Floats, run: Run) -> Solution:
    """Keep the profit of `best`. Run the most areas, and then give each area in turn its highest rate."""
    areas, tied = flows.problem.areas, copy.deepcopy(flows.program)
    scale = max(1.0, abs(tied.objective_at(best)))
    _keep(tied, [(column, -cost / scale) for column, cost in enumerate(tied.cost) if cost], best)
    solution = Solution("optimal", values=best)
    if _is_unique(flows, tied, best, run):
        return solution
    running = [(flows.running[name][0], 1.0) for name, area in areas.items() if area.min_rate]
    rates = [flows.rate(name, 0, 1 / area.max_rate) for name, area in areas.items()]
    for goal in (running, *rates):
        solution = solve_program(tied.aimed_at(goal, "max"), run)
        if solution.values is None or solution.stop != "converged":
            # The steady state in hand meets these constraints, so a solver that finds none has failed.
            return Solution("no_solution", run.stop or "solver_error", message=solution.message)
        _keep(tied, goal, solution.values)
    return solution


def _keep(program: LinearProgram, goal: Sum, values: Floats) -> None:
    """goal >= its value at `values`. There is no slack, since later goals would turn that into noise in the rates."""
    program.row(goal, lower=sum(factor * values[column] for column, factor in goal))


def _is_unique(flows: Flows, tied: LinearProgram, best: Floats, run: Run) -> bool:
    """Two solves spare one for each area. A sum of the rates with unrelated weights differs between any two states."""
    weights, areas = random.Random(0), flows.problem.areas
    terms = [
        term for name, area in areas.items() for term in flows.rate(name, 0, weights.uniform(1, 2) / area.max_rate)
    ]
    for program in (tied.aimed_at(terms, "min"), tied.aimed_at(terms, "max")):
        other = solve_program(program, run)
        if other.values is None or other.stop != "converged":
            return False
        shifts = [(flows.rates_at(other.values, n)[0] - flows.rates_at(best, n)[0]) / areas[n].max_rate for n in areas]
        if np.abs(shifts).max() > SAME_RATE:
            return False
    return True
