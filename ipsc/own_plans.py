"""A planner's own plan: its rows pinned in a solve, or the whole of it scored beside the best plan."""

from os import PathLike
from typing import Any

from ipsc.cases.plan_sheet import read_plan
from ipsc.core.decisions import COMPARISON
from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome, Row
from ipsc.core.problem import Problem
from ipsc.core.run import Run
from ipsc.kinds import KINDS, kind_named
from ipsc.result import Result

# Of a time limit, the planner's plan may take this share. The search for the best plan gets the rest.
OWN_PLAN_SHARE = 0.5


def solve_pinned(problem: Problem, plan: Any, run: Run) -> Outcome:
    """The best solution that keeps the pinned rows of a sheet."""
    outcome = _solve_with(problem, plan, run, is_whole=False)
    if outcome.bound is not None:
        outcome.notes.append("The bound holds for the plans that keep the pinned rows.")
    return outcome


def solve_whole_plan(problem: Problem, plan: Any, run: Run) -> Outcome:
    """A plan's schedule, in which whatever the sheet leaves open is chosen as well as it can be."""
    outcome = _solve_with(problem, plan, run, is_whole=True)
    if outcome.has_solution:
        if outcome.stop != "converged":
            outcome.notes.append("The time ran out, so what your plan leaves open might be chosen better.")
        outcome.status = "done"
    # A bound over the timings of this one plan would be taken for a bound on the case.
    outcome.bound, outcome.proof = None, "none"
    return outcome


def compare(own: Outcome, best: Result) -> None:
    """Give the outcome of a planner's plan its table of comparison with the best plan."""
    best_metrics = best.metrics if best.verified else {}
    best_objective = best.objective if best.verified else None
    measures = {best.problem.objective_name: (own.objective, best_objective)}
    for name, value in own.metrics.items():
        measures.setdefault(name, (value, best_metrics.get(name)))
    own.tables[COMPARISON] = [
        _compared(name, *values) for name, values in measures.items() if name != "end_tolerance" and any(values)
    ] or [_compared(best.problem.objective_name, own.objective, best_objective)]
    own.metrics["best_objective"] = best_objective
    if best.stop == "interrupted":
        own.stop = best.stop
    if not best.verified:
        own.notes.append(f"There is no best plan to compare with: its solve ended as '{best.status}'.")
    elif best.status != "optimal":
        own.notes.append("The best plan that was found is not proved optimal, so more may be possible.")


def _compared(measure: str, own: float | None, best: float | None) -> Row:
    difference = None
    if own is not None and best is not None:
        difference = own - best if abs(own - best) > 1e-9 * abs(best) else 0.0
    return {"measure": measure.replace("_", " "), "your_plan": own, "best_plan": best, "difference": difference}


def _solve_with(problem: Problem, plan: Any, run: Run, *, is_whole: bool) -> Outcome:
    solve_with = kind_named(problem.kind).optional_part("own_plan", "solve_with")
    if solve_with is None:
        able = ", ".join(name for name, kind in KINDS.items() if kind.has_module("own_plan"))
        raise InputError.at("kind", f"'{problem.kind}' takes no plan of your own; these kinds do: {able}")
    try:
        decisions, notes = read_plan(plan, problem, only_pinned=not is_whole)
        outcome: Outcome = solve_with(problem, decisions, run, is_whole=is_whole)
    except InputError as error:
        if isinstance(plan, str | PathLike) and all(fault.place.startswith(("row", "plan")) for fault in error.faults):
            error.source = str(plan)
        raise
    outcome.notes += notes
    return outcome
