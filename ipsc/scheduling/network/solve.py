"""Solves a batch network: on the interval model where that stands for the case, and otherwise on the MILP."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ipsc.core.errors import MOST_NAMES_SHOWN, InputError
from ipsc.core.outcome import Outcome, Sense, grade, proof_of
from ipsc.core.run import Halted, Progress, Run
from ipsc.core.text import listed
from ipsc.scheduling.network.diagnosis import shortfalls, why_infeasible
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.intervals.lots import Lot, exact_lots
from ipsc.scheduling.network.intervals.sizing import LotSizing
from ipsc.scheduling.network.model import HIGHS_OPTIONS, offline_model
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.schedule import Schedule, read_schedule, serve_oldest_first
from ipsc.scheduling.network.search import Search, is_small
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.network.surplus import without_surplus
from ipsc.scheduling.network.tables import COLUMNS, accounts, schedule_tables
from ipsc.solvers.linear.goals import Goal, ProgramGoal, solve_goals, solve_program_goals
from ipsc.solvers.linear.labelled import pyomo_values
from ipsc.solvers.linear.ortools_process import WITHOUT_ORTOOLS, has_ortools, where_ortools_is_safe
from ipsc.solvers.linear.program import Solution

if TYPE_CHECKING:
    from ipsc.scheduling.network.intervals.search import IntervalResult

PRECHECK_SECONDS = 5.0
# CP-SAT's effort, in about seconds, and its share of the time: where the MILP can go on after it, and for a first plan.
INTERVALS_EFFORT, INTERVALS_SHARE = 5.0, 0.5
FIRST_PLAN_EFFORT, FIRST_PLAN_SHARE = 0.25, 0.4


def solve(problem: NetworkProblem, run: Run) -> Outcome:
    """The best schedule found, with a bound on the first goal. A named solver gets the MILP as it is."""
    plant = SteppedPlant(problem)
    lots = exact_lots(problem, plant) if run.solver is None else None
    if run.solver is not None or (lots is None and not problem.binding_orders):
        return _solve(problem, plant, None, run)
    if has_ortools():
        return where_ortools_is_safe(partial(_solve, problem, plant, lots), run)
    outcome = _solve(problem, plant, None, run)
    outcome.notes.append(WITHOUT_ORTOOLS)
    return outcome


def _solve(problem: NetworkProblem, plant: SteppedPlant, lots: list[Lot] | None, run: Run) -> Outcome:
    outcome = _solve_milp(problem, run, None) if lots is None else _solve_with_exact_lots(problem, plant, lots, run)
    if outcome.status == "infeasible":
        outcome.notes = [*_explained(problem, run), *outcome.notes]
    return outcome


def solve_built(problem: NetworkProblem, built: Any, run: Run) -> Outcome:
    """Solve a Pyomo model that a user may have changed. Its active objective takes the place of the first goal."""
    from ipsc.solvers.pyomo.user_model import active_objective, disown_bound, objective_changed, why_no_plan

    goals = [Goal(name, built.goal[name], _sense_of(name)) for name in problem.network.goals]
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
    add_schedule(outcome, problem, model.plant, read_schedule(model, pyomo_values(built, model.columns)), run)
    outcome.notes += _notes(model)
    return outcome


def precheck(problem: NetworkProblem) -> None:
    """Refuse orders that fall short even if batches may be split freely, and a model that is too large."""
    if any(problem.size_faults()):
        if exact_lots(problem, SteppedPlant(problem)) is None:
            raise InputError(problem.size_faults())
    elif problem.binding_orders:
        plain, _ = offline_model(problem, Run(), tight=False)
        if faults := shortfalls(plain, Run(PRECHECK_SECONDS), relaxed=True):
            raise InputError(faults)


def _solve_with_exact_lots(problem: NetworkProblem, plant: SteppedPlant, lots: list[Lot], run: Run) -> Outcome:
    """CP-SAT is best at sequences. Where the numbers of batches are open too, the MILP may be better at the proof."""
    from ipsc.scheduling.network.intervals.search import schedule_lots, schedule_of

    goals: list[str] = list(problem.network.goals)
    milp_can_follow = any(lot.least < lot.most for lot in lots) and not any(problem.size_faults())
    if milp_can_follow:
        found = schedule_lots(
            problem, plant, lots, goals, run.within(INTERVALS_SHARE * run.remaining), INTERVALS_EFFORT
        )
    else:
        found = schedule_lots(problem, plant, lots, goals, run)
    is_proved = found.proved == len(goals)
    outcome = Outcome(status="infeasible" if found.infeasible else "no_solution", stop=found.stop, bound=found.bound)
    if found.batches is not None:
        outcome.status = "optimal" if is_proved else "feasible"
        add_schedule(outcome, problem, plant, schedule_of(plant, found.batches, found.downtime), run)

    if milp_can_follow and not (is_proved or found.infeasible or run.stop):
        further = _solve_milp(problem, run, found)
        # The time may end before the MILP has taken up the plan that it was given.
        if further.has_solution or not outcome.has_solution:
            return further
        outcome.stop = further.stop
    outcome.proof = proof_of(outcome.status, outcome.bound)
    if found.message:
        outcome.notes.append(found.message)
    if outcome.has_solution and any(map(problem.lists_only_changes, plant.stored)):
        outcome.notes.append("The table stock is long, so it leaves out the time points at which nothing changes.")
    if outcome.status == "feasible" and len(goals) > 1:
        outcome.notes.append(f"Of the goals, these are not proved: {', '.join(goals[found.proved :])}.")
    outcome.notes += plant.rounding.notes
    return outcome


def _solve_milp(problem: NetworkProblem, run: Run, earlier: "IntervalResult | None") -> Outcome:
    """`earlier` is what the interval model found on exact lots, if it was solved."""
    try:
        model, goals = offline_model(problem, run)
    except Halted as halted:
        return Outcome(status="no_solution", stop=halted.stop)
    if run.solver is not None or (is_small(model) and earlier is None):
        solution = solve_program_goals(model.program, goals, run, options=HIGHS_OPTIONS)
    else:
        solution = _search(problem, model, goals, run, earlier)
    if solution.found and "makespan" in problem.network.goals:
        solution = without_surplus(model, goals, solution, run)
    outcome = solution.outcome()
    if solution.values is not None:
        schedule = read_schedule(model, model.values(solution.values, model.columns))
        serve_oldest_first(schedule, problem.time)
        add_schedule(outcome, problem, model.plant, schedule, run)
    outcome.notes += _notes(model)
    return outcome


def _search(
    problem: NetworkProblem, model: Formulation, goals: list[ProgramGoal], run: Run, earlier: "IntervalResult | None"
) -> Solution:
    search = Search(model, goals, run, HIGHS_OPTIONS)
    search.try_starts(())
    if earlier is not None:
        search.reports = earlier.reports
        search.tighten_bound(earlier.bound)
        search.try_batches(earlier.batches)
    elif problem.binding_orders and has_ortools():
        _plan_the_orders(problem, search, run.within(FIRST_PLAN_SHARE * run.remaining))
    return search.solve()


def _plan_the_orders(problem: NetworkProblem, search: Search, run: Run) -> None:
    """Guess a plan for the binding orders: first how many batches, and then when. The MILP checks and sizes them."""
    from ipsc.scheduling.network.intervals.search import schedule_lots

    model, goal = search.model, problem.objective_name
    first_starts = {
        unit: min((batch.start for batch in candidates if model.program.upper[batch.runs]), default=0)
        for unit, candidates in model.candidates.items()
    }
    sizing = LotSizing(problem, model.plant, first_starts)
    if goal == "makespan":
        search.tighten_bound(sizing.least_makespan(run))
    if lots := sizing.lots(run):
        goals = ["cost" if goal == "profit" else goal]
        # These lots are a guess, so their bound must not be shown.
        quiet = replace(run, progress=Progress())
        search.try_batches(schedule_lots(problem, model.plant, lots, goals, quiet, FIRST_PLAN_EFFORT).batches)


def add_schedule(outcome: Outcome, problem: NetworkProblem, plant: SteppedPlant, schedule: Schedule, run: Run) -> None:
    """Give an outcome the tables, the metrics and the objective of a schedule."""
    outcome.metrics, costs = accounts(plant, schedule, late_until=schedule.end + 1)
    outcome.tables, outcome.columns = schedule_tables(plant, schedule, costs), dict(COLUMNS)
    # Valued from the schedule: an unfinished search may pay for an empty batch, or keep the plant open for nothing.
    outcome.objective = outcome.metrics[problem.objective_name]
    if outcome.status == "optimal" or len(problem.network.goals) == 1:
        outcome.status = grade(outcome.objective, outcome.bound, _sense_of(problem.objective_name), run.gap + 1e-8)
    empty = {f"{batch.task} on {batch.unit}": None for batch in schedule.batches if not batch.size}
    if empty and "cleaning" in problem.network.goals:
        cure = "give these tasks a min_batch, or list their cleaning times"
        outcome.notes.append(f"Empty batches shorten the cleaning ({listed(list(empty), MOST_NAMES_SHOWN)}); {cure}.")


def _sense_of(goal: str) -> Sense:
    return "max" if goal == "profit" else "min"


def _explained(problem: NetworkProblem, run: Run) -> list[str]:
    if any(problem.size_faults()):
        return ["No schedule meets the orders within the horizon. The case is too large to find what clashes."]
    try:
        return why_infeasible(offline_model(problem, run, tight=False)[0], run)
    except Halted:
        return ["The run ended before the constraints that clash were found."]


def _notes(model: Formulation) -> Iterator[str]:
    yield from model.plant.rounding.notes
    can_run = {batch.recipe.task for batch in model.all_candidates if model.program.upper[batch.runs]}
    if idle := [task for task in model.problem.tasks if task not in can_run]:
        yield f"These tasks cannot get their inputs and end within the horizon: {listed(idle, MOST_NAMES_SHOWN)}."
    if later := [f"orders[{at}]" for at in range(len(model.state.orders)) if (at,) not in model.columns["short"]]:
        yield f"Due after the horizon, and so not planned: {listed(later, MOST_NAMES_SHOWN)}."
