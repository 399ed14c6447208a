"""Chooses the method that solves a line."""

from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ipsc.core.run import Halted, Run
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.problem import LineProblem
from ipsc.scheduling.line.stepped import TANK_TOLERANCE, Schedule, SteppedLine, stretches_of


def solve_line(problem: LineProblem, line: SteppedLine, run: Run) -> Incumbent:
    """Solve by the line's own methods or, if the run names a solver, on the general model."""
    if run.solver is None or run.stop:
        return solve_natively(line, run)
    from ipsc.scheduling.line.model import GridModel

    try:
        model = GridModel(problem, line).built(run)
    except Halted:
        return Incumbent(line, run)
    return solve_on_the_grid(problem, line, model, run)


def solve_natively(line: SteppedLine, run: Run) -> Incumbent:
    """Solve by the methods for batch lines or for continuous ones."""
    incumbent = Incumbent(line, run)
    if run.stop:
        return incumbent
    if _is_plainly_infeasible(line, run):
        incumbent.infeasible = True
    elif line.batch and line.jobs:
        from ipsc.scheduling.line.batch import solve_batch

        solve_batch(incumbent)
    else:
        from ipsc.scheduling.line.continuous import solve_continuous

        solve_continuous(incumbent)
    return incumbent


def solve_on_the_grid(problem: LineProblem, line: SteppedLine, model: Any, run: Run) -> Incumbent:
    """Solve the general Pyomo model, which a user may have changed."""
    from ipsc.scheduling.line.model import cost_of
    from ipsc.solvers.linear.goals import Goal, solve_goals

    incumbent = Incumbent(line, run)
    if run.stop:
        return incumbent
    solution = solve_goals(model, [Goal(goal.name, cost_of(model, goal)) for goal in line.goals], run)
    incumbent.infeasible, incumbent.early_stop = solution.status == "infeasible", solution.stop
    incumbent.notes += [solution.message] if solution.message else []
    if solution.found:
        incumbent.offer(_schedule_in(model, problem, line))
    if solution.bound is not None:
        incumbent.raise_bound(0, solution.bound)
    if solution.status == "optimal":
        incumbent.lower_bounds[1:] = incumbent.costs[1:]
    return incumbent


def _schedule_in(model: Any, problem: LineProblem, line: SteppedLine) -> Schedule:
    worked = np.full((line.units, line.horizon), -1)
    units, jobs = ({name: at for at, name in enumerate(names)} for names in (problem.line.units, problem.jobs))
    for (unit, job, t), variable in model.work.items():
        if (variable.value or 0) > 0.5:
            worked[units[unit], t] = jobs[job]
    starts = {name: t for (name, t), variable in model.maintain.items() if (variable.value or 0) > 0.5}
    events = zip(problem.event_names, line.events, strict=True)
    return Schedule(stretches_of(worked), [starts.get(name, event.earliest) for name, event in events])


def _is_plainly_infeasible(line: SteppedLine, run: Run) -> bool:
    """Whether the line has a defect that a search would find only at the end of every path."""
    if (line.durations.sum(axis=1) > line.horizon).any():
        return True
    if line.batch or not line.jobs:
        return False
    # A tank must hold one step's yield on top of a rest that is too small to draw.
    for tank, (up, down) in zip(line.tanks, pairwise(line.durations), strict=True):
        if (line.sizes * (up + down - np.gcd(up, down)) / (up * down) > tank * (1 + TANK_TOLERANCE)).any():
            return True
    if not line.short_of_crews and all(len(line.events_on(unit)) < 2 for unit in range(line.units)):
        return False
    from ipsc.scheduling.line.steps.search import StepSearch

    search = StepSearch(replace(line.without_jobs(), goals=[]), run)
    return any(search.exhausted for _ in islice(search.passes(), 3)) and search.best is None
