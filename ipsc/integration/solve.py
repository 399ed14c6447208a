"""From an `ipsc` problem to its outcome."""

from typing import Any

from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.integration.masters.sequence.free_model import FreeRelaxation
from ipsc.integration.plant.plan import Schedule
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions, open_transitions
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.clashes import has_no_plan, why_no_plan_fits
from ipsc.integration.search.comparisons import FREE_SECONDS, add_integration_gain, add_transition_loss
from ipsc.integration.search.decomposition import find_best_plan, first_relaxation
from ipsc.integration.tables import fill_outcome
from ipsc.solvers.outer_approximation import Search

# Of a time limit, the plant with free transitions gets this share. The plan gets that share if least time is compared.
FREE_SHARE, PLAN_SHARE = 0.04, 0.6
MOVING_DUE_DATES = (
    "The periods are flexible, so the due dates move with their ends. Set planning.flexible = false to fix them; "
    "maintenance.floating = true then lets the stops move."
)


def precheck(problem: IpscProblem) -> None:
    """Raises InputError for grades and draws that the units cannot reach."""
    Plant.of(problem)


def solve(problem: IpscProblem, run: Run) -> Outcome:
    """The best plan, with what its transitions cost it."""
    plant = Plant.of(problem)
    free = first_relaxation(plant, run)
    kept_back = min(FREE_SECONDS, FREE_SHARE * run.remaining)
    for_plans = run.within(run.remaining - kept_back)
    for_this_plan = for_plans.within(PLAN_SHARE * for_plans.remaining) if problem.compare_least_time else for_plans
    with open_transitions(plant, run) as transitions:
        outcome = _outcome(plant, transitions, free, for_this_plan)
        if outcome.has_solution and problem.compare_least_time:
            add_integration_gain(outcome, plant, transitions, free, for_plans)
    if outcome.has_solution:
        add_transition_loss(outcome, plant, free.profit, run)
    return outcome


def plan_only(problem: IpscProblem, run: Run, *, explain: bool = True) -> Outcome:
    """The best plan, with no comparisons. Without `explain`, no time is spent on why there is none."""
    plant = Plant.of(problem)
    with open_transitions(plant, run) as transitions:
        return _outcome(plant, transitions, first_relaxation(plant, run), run, explain)


def solve_built(problem: IpscProblem, model: Any, run: Run) -> Outcome:
    """Solve the case's Pyomo model, after a user's changes to it."""
    from ipsc.integration.model import solve_user_model

    return solve_user_model(problem, model, run)


def _outcome(
    plant: Plant, transitions: PlantTransitions, free: FreeRelaxation, run: Run, explain: bool = True
) -> Outcome:
    search = _search(plant, transitions, free, run)
    outcome = Outcome(status=search.status, stop=search.stop, objective=search.objective, bound=search.bound)
    if search.bound is not None:
        outcome.proof = "local" if plant.has_equations else "global"
    outcome.notes = [*plant.market.notes, *search.notes, *_unit_notes(plant, transitions, search.solution is not None)]
    if search.solution is not None:
        fill_outcome(outcome, plant, search.solution)
        if plant.problem.planning.flexible and any(len(terms.due_dates) > 1 for terms in plant.market.products):
            outcome.notes.append(MOVING_DUE_DATES)
    elif explain and search.stop == "converged" and plant.problem.method != "monolithic":
        _explain_dead_end(outcome, plant, transitions, run)
    outcome.tables["iterations"] = search.iterations
    return outcome


def _search(plant: Plant, transitions: PlantTransitions, free: FreeRelaxation, run: Run) -> Search[Schedule]:
    if plant.problem.method == "monolithic":
        from ipsc.integration.search.monolithic import solve_monolithic

        return solve_monolithic(plant, transitions, free.time_prices[0], run)
    return find_best_plan(plant, transitions, free, run)


def _unit_notes(plant: Plant, transitions: PlantTransitions, has_plan: bool) -> list[str]:
    if not plant.has_equations:
        return []
    from ipsc.integration.transitions.notes import transition_notes, why_no_plan
    from ipsc.integration.transitions.store import TransitionStore

    notes = []
    for unit, store in zip(plant.units, transitions.stores, strict=True):
        if isinstance(store, TransitionStore):
            own = [*store.grades.notes, *transition_notes(store, plant.problem.time_unit)]
            own += [] if has_plan else why_no_plan(store)
            notes += [f"{unit.name}: {note}" if len(plant.units) > 1 else note for note in own]
    return notes


def _explain_dead_end(outcome: Outcome, plant: Plant, transitions: PlantTransitions, run: Run) -> None:
    """Only tables can show that a case is infeasible. With equations, a faster transition may have been missed."""
    if plant.problem.planning.cyclic:
        cure = "raise planning.horizon, lower a draw or min_run, or allow more transitions"
        outcome.notes.append(f"No tour of all products leaves enough time for the draws; {cure}.")
    elif has_no_plan(plant, transitions, run):
        outcome.notes.append(why_no_plan_fits(plant, transitions, run))
    else:
        outcome.stop = run.stop or "solver_error"
        return
    if plant.has_equations:
        cure = "raise unit.max_transition, planning.horizon or maintenance.max_uptime, or use fewer periods"
        outcome.notes.append(f"No plan fits with the start-ups and transitions that were found; {cure}.")
    else:
        outcome.status, outcome.proof, outcome.bound = "infeasible", "global", None
