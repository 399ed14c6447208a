"""A goal of least makespan does not care how much is made. This step removes what no order needs."""

from collections.abc import Sequence
from dataclasses import replace

from ipsc.core.run import Run
from ipsc.scheduling.network.formulation import Formulation
from ipsc.solvers.linear.goals import ProgramGoal, keeping_goals
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Solution

# The first step is small, and is done even when the run's time is over.
GRACE_SECONDS, LONGEST_SECONDS = 1.0, 5.0
OPTIONS = {"mip_max_nodes": 200}
UNTRIMMED = "The step that removes surplus production did not finish, so the plan may make more than was ordered."


def without_surplus(model: Formulation, goals: Sequence[ProgramGoal], solution: Solution, run: Run) -> Solution:
    """Minimise the total size of the batches, with every goal kept as good as it is in the solution.

    First the solution's own batches may shrink or go. If the goals are proved, any other batches are tried next.
    """
    assert solution.values is not None
    sizes = [(column, 1.0) for column in model.columns["size"].values()]
    program = keeping_goals(model.program, goals, solution.values).aimed_at(sizes)
    upper = list(program.upper)
    for column in model.columns["starts"].values():
        upper[column] = round(solution.values[column])
    closing = run.grace(GRACE_SECONDS).within(LONGEST_SECONDS, gap=0.0)
    values = solve_program(replace(program, upper=upper), closing, options=OPTIONS).values
    if values is None:
        return replace(solution, message=f"{solution.message} {UNTRIMMED}".strip())
    if solution.status == "optimal":
        run = run.within(LONGEST_SECONDS, gap=1e-6)
        other = solve_program(program, run, start=values, options=OPTIONS).values
        if other is not None and program.objective_at(other) < (1 - run.gap) * program.objective_at(values):
            values = other
    return replace(solution, values=values)
