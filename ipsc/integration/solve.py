"""From an `ipsc` problem to its outcome."""

from collections.abc import Callable

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.core.text import listed
from ipsc.integration.check_dynamics import PlantReplay
from ipsc.integration.plant.economics import Economics
from ipsc.integration.plant.grades import Grades
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.decomposition import Decomposition
from ipsc.integration.search.timing import Schedule, Step
from ipsc.integration.tables import empty_columns, metrics_of, tables_of, trajectory_rows
from ipsc.integration.transitions.store import TransitionStore, open_store
from ipsc.solvers.nonlinear.nlp import require_backend
from ipsc.solvers.outer_approximation import Search, outer_approximation

MOST_PAIRS_NAMED = 20


def precheck(problem: IpscProblem) -> None:
    Grades.of(problem)


def solve(problem: IpscProblem, run: Run) -> Outcome:
    require_backend(problem.collocation.plain_backend)
    grades = Grades.of(problem)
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
    with open_store(problem, grades, economics, run) as store:
        if problem.method == "monolithic":
            from ipsc.integration.search.monolithic import solve_monolithic

            search = solve_monolithic(problem, economics, store, run)
        else:
            parts = Decomposition(problem, economics, store, _replayer(problem, grades), run)
            search = outer_approximation(parts, "max", run)
    search.notes += _notes(store, problem)
    if search.solution is None and search.stop == "converged" and problem.method != "monolithic":
        cure = "raise unit.max_transition, planning.horizon or maintenance.max_uptime, or use fewer periods"
        search.notes.append(f"No plan fits with the start-ups and transitions that were found; {cure}.")
    return search


def _replayer(problem: IpscProblem, grades: Grades) -> Callable[[Step], bool]:
    plant = PlantReplay(problem, dict(zip(problem.products, grades.points, strict=False)))

    def replays(step: Step) -> bool:
        move = {"from": grades.names[step.origin], "to": grades.names[step.product], "start": 0.0}
        move |= {"duration": step.point.duration, "cost": step.point.cost}
        plant.audit_transition(move, trajectory_rows(step, 0.0, grades), audit := Audit(), "")
        return audit.passed

    return replays


def _notes(store: TransitionStore, problem: IpscProblem) -> list[str]:
    limit = f"{problem.unit.max_transition:g} {problem.time_unit}"
    findings = {
        f"Left out, as no transition within max_transition = {limit} was found": store.pairs("unreachable"),
        "Left out after their NLPs failed, so a better plan may use them": store.pairs("abandoned"),
        "Solved on a finer mesh, as the case's failed its re-simulation": [
            pair for pair, frontier in store.frontiers.items() if frontier.halvings
        ],
    }
    notes, names = [], store.grades.names
    for finding, pairs in findings.items():
        named = list(dict.fromkeys(f"{names[origin]} to {names[product]}" for origin, product in pairs))
        notes += [f"{finding}: {listed(named, MOST_PAIRS_NAMED)}."] if named else []
    return notes
