"""Solves a batch network."""

from collections.abc import Iterator
from typing import Any

from ipsc.core.errors import MOST_NAMES_SHOWN, InputError
from ipsc.core.outcome import Outcome, Sense, grade
from ipsc.core.run import Halted, Run
from ipsc.core.text import listed
from ipsc.scheduling.network.diagnosis import shortfalls, why_infeasible
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.model import HIGHS_OPTIONS, offline_model
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.schedule import Schedule, read_schedule, serve_oldest_first
from ipsc.scheduling.network.tables import COLUMNS, accounts, schedule_tables
from ipsc.solvers.linear.goals import Goal, solve_goals, solve_program_goals
from ipsc.solvers.linear.labelled import pyomo_values

PRECHECK_SECONDS = 5.0


def solve(problem: NetworkProblem, run: Run) -> Outcome:
    """The best schedule found, with a bound on the first goal."""
    try:
        model, goals = offline_model(problem, run)
    except Halted as halted:
        return Outcome(status="no_solution", stop=halted.stop)
    solution = solve_program_goals(model.program, goals, run, options=HIGHS_OPTIONS)
    if solution.values is not None:
        schedule = read_schedule(model, model.values(solution.values, model.columns))
        serve_oldest_first(schedule, problem.time)
        return _with_schedule(problem, model, solution.outcome(), schedule, run)
    outcome = solution.outcome()
    if solution.status == "infeasible":
        outcome.notes += _explained(problem, run)
    outcome.notes += _notes(model)
    return outcome


def solve_built(problem: NetworkProblem, built: Any, run: Run) -> Outcome:
    """The model's active objective takes the place of the first goal."""
    from ipsc.solvers.pyomo.user_model import active_objective, disown_bound, objective_changed, why_no_plan

    goals = [Goal(name, built.goal[name], "max" if name == "profit" else "min") for name in problem.network.goals]
    own = active_objective(built)
    if changed := own is not None and objective_changed(built):
        goals[0] = Goal(own.name, own.expr, "min" if own.is_minimizing() else "max")
    solution = solve_goals(built, goals, run, options=HIGHS_OPTIONS)
    outcome = solution.outcome()
    if solution.status == "infeasible":
        outcome.notes.append(why_no_plan(built, run))
    if not solution.found:
        return outcome
    if changed:
        disown_bound(outcome, problem, solution.objective)
    model, _ = offline_model(problem, Run())
    return _with_schedule(problem, model, outcome, read_schedule(model, pyomo_values(built, model.columns)), run)


def precheck(problem: NetworkProblem) -> None:
    """Refuse orders that fall short even if batches may be split freely."""
    if problem.objective_name == "makespan" or any(order.late_cost is None for order in problem.orders):
        plain, _ = offline_model(problem, Run(), tight=False)
        if faults := shortfalls(plain, Run(PRECHECK_SECONDS), relaxed=True):
            raise InputError(faults)


def _with_schedule(
    problem: NetworkProblem, model: Formulation, outcome: Outcome, schedule: Schedule, run: Run
) -> Outcome:
    outcome.metrics, costs = accounts(model.plant, schedule, late_until=model.end + 1)
    outcome.tables, outcome.columns = schedule_tables(model.plant, schedule, costs), dict(COLUMNS)
    # Priced from the schedule: an unfinished search may pay for an empty batch, or keep the plant open for nothing.
    outcome.objective = outcome.metrics[problem.objective_name]
    if outcome.status == "optimal":
        sense: Sense = "max" if problem.objective_name == "profit" else "min"
        outcome.status = grade(outcome.objective, outcome.bound, sense, run.gap + 1e-8)
    outcome.notes += _notes(model)
    return outcome


def _explained(problem: NetworkProblem, run: Run) -> list[str]:
    try:
        return why_infeasible(offline_model(problem, run, tight=False)[0], run)
    except Halted:
        return []


def _notes(model: Formulation) -> Iterator[str]:
    yield from model.plant.rounding.notes
    can_run = {batch.recipe.task for batch in model.all_candidates if model.program.upper[batch.runs]}
    if idle := [task for task in model.problem.tasks if task not in can_run]:
        yield f"These tasks cannot get their inputs and end within the horizon: {listed(idle, MOST_NAMES_SHOWN)}."
    if later := [f"orders[{at}]" for at in range(len(model.state.orders)) if (at,) not in model.columns["short"]]:
        yield f"Due after the horizon, and so not planned: {listed(later, MOST_NAMES_SHOWN)}."
