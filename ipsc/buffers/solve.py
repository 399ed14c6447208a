"""Finds the levels, then answers the analyses that the case asks for."""

from dataclasses import replace
from typing import Any

from ipsc.buffers.analysis import Analyses
from ipsc.buffers.plant import Plant, outages_of
from ipsc.buffers.problem import BuffersProblem
from ipsc.buffers.search import Search
from ipsc.buffers.tables import described, region_tables
from ipsc.core.numbers import tidy
from ipsc.core.outcome import Outcome, Row, Stop, grade
from ipsc.core.run import Halted, Run

# About what it takes to write out and replay one unit or buffer in one failure.
SECONDS_PER_TRAJECTORY = 1e-4


def solve(problem: BuffersProblem, run: Run) -> Outcome:
    """The levels of the least expected loss, with a plan for each failure and the analyses."""
    trajectories = len(problem.weighed_failures) * (len(problem.units) + len(problem.buffers))
    run = run.within(max(0.0, run.remaining - SECONDS_PER_TRAJECTORY * trajectories))
    plant = Plant.of(problem)
    search = Search(plant)
    found = search.least_loss(run)
    assert found.choice is not None, "a standstill works from any levels"
    analyses = Analyses(problem, search, found.choice, run)
    is_optimal = grade(found.choice.loss, found.bound, "min", run.gap) == "optimal"
    wants_least_stock = problem.analysis.least_stock
    least = analyses.least_stock() if wants_least_stock and is_optimal else None
    tables, notes, stop = _analyses(problem, analyses, is_optimal)

    # A failure of probability 0 has no say in the levels, but still gets its best recovery.
    unlikely = search.loss_at(
        analyses.best.levels, run, [outage for outage in plant.outages if outage not in search.weights]
    )
    if unlikely.stop != "converged":
        notes.append("The solve ended early, so the plans for the failures of probability 0 may not be their best.")
    best = search.known(analyses.best.levels)
    outcome = described(problem, best.levels, [best.plans[outage] for outage in outages_of(problem)])
    outcome.bound = None if found.bound is None else tidy(found.bound)
    outcome.proof = "none" if found.bound is None else "global"
    outcome.status = grade(outcome.objective, outcome.bound, "min", run.gap)
    stops = (found.stop, least.stop if least else "converged", stop, unlikely.stop)
    outcome.stop = next((stop for stop in stops if stop != "converged"), "converged")
    outcome.tables |= tables | ({"iterations": search.iterations} if len(search.iterations) > 1 else {})
    if "regions" in tables:
        outcome.tables |= region_tables(problem, analyses.region_chains)
        outcome.metrics["region_loss"] = tidy(analyses.most_loss)
    outcome.notes = _failure_notes(problem) + notes
    if wants_least_stock:
        _grade_stock(outcome, least.bound if least else None, run)
    return outcome


def solve_built(problem: BuffersProblem, model: Any, run: Run) -> Outcome:
    """Solve the Pyomo model as it stands."""
    from ipsc.buffers.model import solution_of
    from ipsc.solvers.pyomo.linear import solve_model
    from ipsc.solvers.pyomo.user_model import disown_bound, objective_changed, why_no_plan

    solution = solve_model(model, run)
    verdict = solution.outcome()
    if solution.status == "infeasible":
        verdict.notes.append(why_no_plan(model, run))
    if not solution.found:
        return verdict
    outcome = described(problem, *solution_of(problem, model))
    outcome = replace(outcome, status=verdict.status, stop=verdict.stop, proof=verdict.proof, bound=verdict.bound)
    outcome.notes = _failure_notes(problem)
    asked = _asked(problem)
    if problem.analysis.least_stock:
        asked.append("least_stock")
    if asked:
        outcome.notes.append(f"Left out, as a model of your own is solved only once: {', '.join(asked)}.")
    if objective_changed(model):
        disown_bound(outcome, problem, solution.objective)
    else:
        outcome.status = grade(outcome.objective, outcome.bound, "min", run.gap)
    return outcome


def _asked(problem: BuffersProblem) -> list[str]:
    analysis = problem.analysis
    asked = {
        "regions": analysis.regions and len(problem.buffers) == 1,
        "extremes": analysis.extremes,
        "losses": analysis.at,
        "curves": analysis.curves,
        "map": analysis.map,
    }
    return [table for table, is_asked in asked.items() if is_asked]


def _analyses(
    problem: BuffersProblem, analyses: Analyses, is_optimal: bool
) -> tuple[dict[str, list[Row]], list[str], Stop]:
    """A table is given whole or not at all, since a part of a region or a map would mislead."""
    tables: dict[str, list[Row]] = {}
    stop: Stop = "converged"
    if is_optimal:
        for table in _asked(problem):
            try:
                tables[table] = list(getattr(analyses, table)())
            except Halted as halted:
                stop = halted.stop
    missing = [table for table in _asked(problem) if table not in tables]
    why = "the solver failed" if stop == "solver_error" else "the solve ended early"
    notes = [f"Left out, as {why}: {', '.join(missing)}."] if missing else []
    return tables, notes, stop


def _grade_stock(outcome: Outcome, bound: float | None, run: Run) -> None:
    outcome.metrics["stock_bound"] = None if bound is None else tidy(bound, 1e3)
    stock = outcome.metrics["stock"]
    if bound is None or stock - bound > max(run.gap, 1e-6) * max(1.0, stock):
        outcome.status = "feasible"
        outcome.notes.append("The stock is not proved to be the least among the optimal levels.")


def _failure_notes(problem: BuffersProblem) -> list[str]:
    if problem.history is None:
        return problem.listed_on_grid()[1]
    stoppages, failures = len(problem.history.stoppages), len(problem.weighed_failures)
    return [f"{stoppages:,} past stoppages are grouped into {failures:,} failures, with times rounded to whole steps."]
