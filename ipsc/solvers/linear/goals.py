"""Goals met in order: each is made as good as it can be without giving up any of those before it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ipsc.core.outcome import Sense, grade
from ipsc.core.run import Run
from ipsc.solvers.linear.milp import cost_unit, solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution

# The share of an earlier goal that a later one may give up, so that rounding cannot cut off the solution in hand.
GIVE = 1e-9


class Goal(NamedTuple):
    """`expression` is a linear expression of a Pyomo model."""

    name: str
    expression: Any
    sense: Sense = "min"


class ProgramGoal(NamedTuple):
    """A goal over the columns of a `LinearProgram`."""

    name: str
    terms: Sequence[tuple[int, float]]
    sense: Sense = "min"
    offset: float = 0.0


def solve_goals(model: Any, goals: Sequence[Goal], run: Run, *, options: Mapping[str, Any] | None = None) -> Solution:
    """As `solve_model`, with `goals` in place of the model's objective. The model's rules are left as they were."""
    from ipsc.solvers.pyomo.linear import compile_model

    compiled, over_columns = compile_model(model, run), []
    if stop := run.stop:
        return Solution("no_solution", stop)
    for goal in goals:
        terms, offset = compiled.linear_terms(goal.expression, goal)
        over_columns.append(ProgramGoal(goal.name, terms, goal.sense, offset))
    solution = solve_program_goals(compiled.program, over_columns, run, options=options)
    if solution.values is not None:
        compiled.load(solution.values)
    return solution


def solve_program_goals(
    program: LinearProgram,
    goals: Sequence[ProgramGoal],
    run: Run,
    *,
    start: Floats | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """The objective and the bound are the first goal's. The status is `optimal` only if every goal was proved."""
    stage = aimed_at(program, goals[0])
    first = best = solve_program(stage, run, start=start, options=options)
    if first.values is None or len(goals) == 1:
        return first
    values, reached = first.values, 1
    while reached < len(goals) and best.status == "optimal":
        stage = aimed_at(_keeping(stage, values), goals[reached])
        best = solve_program(stage, run, start=values, options=options)
        if best.values is not None and _is_no_worse(stage, best.values, values):
            values = best.values
        reached += 1
    objective = aimed_at(program, goals[0]).objective_at(values)
    if best.status == "optimal":
        status = grade(objective, first.bound, goals[0].sense, run.gap + 2 * GIVE)
        return replace(first, status=status, objective=objective, values=values, duals=None)
    # A later goal has the solution in hand, so a solver that finds it infeasible has failed.
    stop = "solver_error" if best.status == "infeasible" else best.stop
    message = f"{_unproved([goal.name for goal in goals], reached - 1)} {best.message}".strip()
    return Solution("feasible", stop, objective, first.bound, values, message=message)


def aimed_at(program: LinearProgram, goal: ProgramGoal) -> LinearProgram:
    """A view of the program with the goal as its objective."""
    return program.aimed_at(goal.terms, goal.sense, goal.offset)


def keeping_goals(program: LinearProgram, goals: Sequence[ProgramGoal], values: Floats) -> LinearProgram:
    """A copy in which each goal must stay as good as it is at `values`."""
    for goal in goals:
        program = _keeping(aimed_at(program, goal), values)
    return program


def _keeping(stage: LinearProgram, values: Floats) -> LinearProgram:
    """A copy in which the objective must stay as good as it is at `values`."""
    kept = copy.copy(stage)
    for part in ("row_lower", "row_upper", "row_start", "column", "coefficient"):
        setattr(kept, part, list(getattr(stage, part)))
    reached, sign = stage.objective_at(values), 1.0 if stage.sense == "min" else -1.0
    unit = cost_unit(stage)
    terms = [(column, sign * cost / unit) for column, cost in enumerate(stage.cost) if cost]
    kept.row(terms, upper=sign * (reached - stage.offset) / unit + GIVE * max(1.0, abs(reached) / unit))
    return kept


def _is_no_worse(stage: LinearProgram, new: Floats, old: Floats) -> bool:
    gain = stage.objective_at(new) - stage.objective_at(old)
    return gain >= 0 if stage.sense == "max" else gain <= 0


def _unproved(names: list[str], failed: int) -> str:
    parts = [f"{name} is proved" for name in names[:failed]] + [f"{names[failed]} is not proved"]
    parts += [f"{name} was not tried" for name in names[failed + 1 :]]
    return f"Of the goals, {', '.join(parts)}."
