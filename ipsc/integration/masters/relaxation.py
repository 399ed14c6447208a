"""The linear programs of a master. They are always solved on HiGHS, since the prices of time are its duals."""

import math
from collections.abc import Callable
from dataclasses import replace

from ipsc.core.run import Run
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution

# Strong branching takes most of the time on the masters' MILPs, and saves few nodes.
NO_STRONG_BRANCHING = {"mip_pscost_minreliable": 0}
# Cutting ends once so many rounds together have moved the bound by less than this share of the run's gap.
STALLED_ROUNDS, STALLED_SHARE = 3, 0.02


def solve_relaxed(program: LinearProgram, run: Run) -> Solution:
    """Solve with no variable integer."""
    return solve_program(program.relaxed(), replace(run, solver=None))


def solve_with_integers_at(program: LinearProgram, values: Floats, run: Run) -> Solution:
    """Solve for the continuous variables, with the integers fixed at these values."""
    return solve_program(program.with_integers_at(values), replace(run, solver=None))


def solve_with_cuts(program: LinearProgram, add_cuts: Callable[[Floats], int], run: Run) -> Solution:
    """Solve the relaxation and add cuts, until none is violated or they have stopped moving the bound."""
    solution = solve_relaxed(program, run)
    bounds = [math.inf] * STALLED_ROUNDS
    while solution.values is not None and solution.bound is not None:
        gain = bounds[-STALLED_ROUNDS] - solution.bound
        bounds.append(solution.bound)
        if gain <= STALLED_SHARE * run.gap * abs(solution.bound) or not add_cuts(solution.values):
            break
        tighter = solve_relaxed(program, run)
        if tighter.status == "no_solution":
            break
        solution = tighter
    return solution
