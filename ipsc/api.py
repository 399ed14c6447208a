"""The road that every kind takes: file, validated problem, solver, replay check, result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ipsc.cases.catalogue import find_case
from ipsc.cases.loader import build_problem
from ipsc.cases.reader import read_case
from ipsc.core.data import Data
from ipsc.core.errors import Fault, InputError, faults_from, salvage_of
from ipsc.core.files import require_writable
from ipsc.core.outcome import Outcome, withdraw_absolute_optimum
from ipsc.core.problem import Problem
from ipsc.core.run import DEFAULT_GAP, Halted, Progress, Run
from ipsc.kinds import UserModel, kind_named
from ipsc.own_plans import OWN_PLAN_SHARE, compare, solve_pinned, solve_whole_plan
from ipsc.result import Result
from ipsc.solvers.linear.milp import require_solver

if TYPE_CHECKING:
    from ipsc.integration.matrix import TransitionMatrix

Case = Problem | str | PathLike[str]


def load(case: str | PathLike[str], scenario: str | None = None, settings: Mapping[str, Any] | None = None) -> Problem:
    """Read a bundled case by its name, or a TOML, Excel or JSON file.

    `settings` maps key paths to values, which are applied after the scenario. A DataFrame may stand for a table.
    """
    path = find_case(case)
    with faults_from(case):
        try:
            return build_problem(read_case(path), path.parent, scenario, settings)
        except InputError as error:
            error.faults += _faults_of_the_equations(salvage_of(error), error.faults)
            raise


def solve(
    case: Case,
    *,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    solver: str | None = None,
    model: Any = None,
    progress: Progress | None = None,
    store: str | PathLike[str] | None = None,
    cluster: Any = None,
    pinned: Any = None,
) -> Result:
    """Solve a case and replay the solution. At the time limit or on Ctrl-C, return the best so far.

    `model` is the case's `pyomo_model`, after any changes of the caller's. The transitions of units with equations
    are kept in the folder `store` for later solves, and are solved on the Dask `cluster` if one is given.
    `pinned` is a sheet or a DataFrame with rows that the solution must keep, such as a part of an earlier work list.
    """
    run = Run(time_limit, gap, solver, progress or Progress())
    problem = as_problem(case)
    run = _with_transition_options(run, problem, store, cluster)
    if model is not None and pinned is not None:
        raise InputError.at("pinned", "cannot be used with a model of your own; fix the model's variables instead")
    with faults_from(case), run.catching_ctrl_c():
        require_solver(solver)
        if pinned is not None:
            outcome = _outcome_of(partial(solve_pinned, problem, pinned), run)
        elif model is not None:
            outcome = _outcome_of(partial(_solve_built, problem, model), run)
        else:
            outcome = _outcome_of(partial(kind_named(problem.kind).solver.solve, problem), run)
        return Result.checked(problem, outcome, run)


def score(
    case: Case,
    plan: Any,
    *,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    progress: Progress | None = None,
) -> Result:
    """Time, check and value a plan of your own, beside the best plan that is found in the time.

    `plan` is the path of a sheet, a DataFrame or a list of rows. The result is that plan's schedule. Its table
    `comparison` has the figures of both plans, and `verified` says whether the plan can be run as it is written.
    """
    run = Run(time_limit, gap, progress=progress or Progress())
    problem = as_problem(case)
    with faults_from(case), run.catching_ctrl_c():
        own_run = replace(run, progress=Progress()).within(OWN_PLAN_SHARE * run.remaining)
        own = _outcome_of(partial(solve_whole_plan, problem, plan), own_run)
        if own.has_solution:
            best = _outcome_of(partial(kind_named(problem.kind).solver.solve, problem), run)
            compare(own, Result.checked(problem, best, run))
        return Result.checked(problem, own, run)


def transition_matrices(
    case: Case, *, store: str | PathLike[str] | None = None, cluster: Any = None, progress: Progress | None = None
) -> "dict[str, TransitionMatrix]":
    """Solve and replay every transition of each unit with equations, and give them as a matrix for each unit."""
    problem = as_problem(case)
    if not problem.solves_transitions:
        raise InputError.at("kind", f"'{problem.kind}' has no transitions between grades; give a case of kind ipsc")
    run = _with_transition_options(Run(progress=progress or Progress()), problem, store, cluster)
    with faults_from(case):
        return kind_named("ipsc").part("matrix", "transition_matrices")(problem, run)


def pyomo_model(case: Case) -> Any:
    """The case as one Pyomo model, to extend and pass to `solve`, or to write to a file."""
    from ipsc.solvers.pyomo.user_model import stamp

    problem = as_problem(case)
    model = _user_model(problem).build(problem)
    stamp(model, problem)
    return model


def precheck(problem: Problem) -> None:
    """Raise InputError for the faults that take some computing to find, such as an unreachable target."""
    if look := kind_named(problem.kind).precheck:
        look(problem)


def as_problem(case: Case) -> Problem:
    """The problem itself, or the one that a path or a bundled name stands for."""
    if isinstance(case, Problem):
        return case
    if isinstance(case, str | PathLike):
        return load(case)
    raise InputError.at("case", f"needs a problem, a path or a bundled name (got {type(case).__name__})")


def _outcome_of(solve: Callable[[Run], Outcome], run: Run) -> Outcome:
    try:
        outcome = solve(run)
    except Halted as halted:
        return Outcome(status="no_solution", stop=halted.stop, notes=[halted.message] if halted.message else [])
    withdraw_absolute_optimum(outcome, run.gap)
    return outcome


def _faults_of_the_equations(salvaged: Any, known: list[Fault]) -> list[Fault]:
    """What `precheck` finds in the sound parts of a faulty case, so that the user sees all faults at once.

    Only steady states are quick enough to compute for that. Other kinds would build their whole model.
    """
    if not isinstance(salvaged, Problem) or not isinstance(getattr(salvaged, "dynamics", None), Data):
        return []
    try:
        precheck(salvaged)
    except InputError as error:
        places = [fault.place.partition(" (")[0] for fault in known]
        return [fault for fault in error.faults if not any(_overlap(fault.place, place) for place in places)]
    except Exception:  # it tripped over a value that is already reported
        return []
    return []


def _overlap(place: str, other: str) -> bool:
    return place.startswith(other) or other.startswith(place)


def _with_transition_options(run: Run, problem: Problem, store: str | PathLike[str] | None, cluster: Any) -> Run:
    for name, value in (("store", store), ("cluster", cluster)):
        if value is not None and not problem.solves_transitions:
            raise InputError.at(name, f"is for the transitions between grades, and kind '{problem.kind}' has none")
    if store is None:
        return replace(run, cluster=cluster)
    if not isinstance(store, str | PathLike):
        raise InputError.at("store", f"needs the path of a folder (got {store!r})")
    require_writable(Path(store), folder=True)
    return replace(run, store=Path(store), cluster=cluster)


def _solve_built(problem: Problem, model: Any, run: Run) -> Outcome:
    from ipsc.solvers.pyomo.user_model import require_model_of

    solve_built = _user_model(problem).solve
    require_model_of(problem, model)
    return solve_built(problem, model, run)


def _user_model(problem: Problem) -> UserModel:
    user_model = kind_named(problem.kind).user_model
    if user_model is None:
        raise InputError.at(
            "kind", f"'{problem.kind}' is not solved as one model, so it has no Pyomo model to hand out"
        )
    return user_model
