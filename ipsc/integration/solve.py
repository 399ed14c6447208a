"""From an `ipsc` problem to its outcome."""

import itertools

from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.integration.plant.economics import Economics
from ipsc.integration.plant.grades import Grades
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.decomposition import Decomposition
from ipsc.integration.search.timing import Schedule
from ipsc.integration.tables import empty_columns, metrics_of, tables_of
from ipsc.integration.transitions.cache import PROCESS_CACHE
from ipsc.integration.transitions.notes import transition_notes, why_no_plan
from ipsc.integration.transitions.store import open_stores
from ipsc.solvers.nonlinear.nlp import require_backend
from ipsc.solvers.outer_approximation import Search, outer_approximation


def precheck(problem: IpscProblem) -> None:
    Grades.of(problem.reactor)


def solve(problem: IpscProblem, run: Run) -> Outcome:
    require_backend(problem.collocation.plain_backend)
    grades = Grades.of(problem.reactor)
    economics = Economics.of(problem, grades)
    search = _search(problem, grades, economics, run)
    outcome = Outcome(
        status=search.status,
        stop=search.stop,
        proof="none" if search.bound is None else "local",
        objective=search.objective,
        bound=search.bound,
        notes=[*grades.notes, *search.notes],
    )
    if search.solution is not None:
        outcome.tables = tables_of(search.solution, problem, grades)
        outcome.metrics = dict(metrics_of(outcome.tables, problem, grades, economics))
        outcome.columns = dict(empty_columns(grades))
    outcome.tables["iterations"] = search.iterations
    return outcome


def _search(problem: IpscProblem, grades: Grades, economics: Economics, run: Run) -> Search[Schedule]:
    origins = {*economics.products, *(period.origin for period in economics.periods if period.origin is not None)}
    pairs = list(itertools.product(sorted(origins), economics.products))
    with open_stores([(grades, pairs)], PROCESS_CACHE, run) as (store,):
        if problem.method == "monolithic":
            from ipsc.integration.search.monolithic import solve_monolithic

            search = solve_monolithic(problem, economics, store, run)
        else:
            search = outer_approximation(Decomposition(problem, economics, store, run), "max", run)
    search.notes += transition_notes(store, problem.time_unit)
    if search.solution is None:
        search.notes += why_no_plan(store)
    if search.solution is None and search.stop == "converged" and problem.method != "monolithic":
        cure = "raise unit.max_transition, planning.horizon or maintenance.max_uptime, or use fewer periods"
        search.notes.append(f"No plan fits with the start-ups and transitions that were found; {cure}.")
    return search
