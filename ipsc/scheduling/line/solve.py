"""Solves a line, compares it with fixed dates, and words the outcome."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ipsc.core.outcome import Outcome, proof_of
from ipsc.core.run import Halted, Run
from ipsc.core.text import listed, shown
from ipsc.scheduling.line.clash import why_infeasible
from ipsc.scheduling.line.continuous import JOBS_FOR_AN_UNBROKEN_START
from ipsc.scheduling.line.fixed_dates import Comparison, with_fixed_dates
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.methods import solve_line, solve_natively, solve_on_the_grid
from ipsc.scheduling.line.problem import LineProblem
from ipsc.scheduling.line.stepped import SteppedLine, stepped
from ipsc.scheduling.line.tables import COLUMNS, gain, tables_of
from ipsc.solvers.linear.clash import SEARCH_SECONDS
from ipsc.solvers.linear.ortools_process import WITHOUT_ORTOOLS, has_ortools, where_ortools_is_safe

MOST_IDLE_NAMES_SHOWN = 5


def solve(problem: LineProblem, run: Run) -> Outcome:
    """The best schedule of the line, and its comparison with fixed maintenance dates."""
    line, notes = stepped(problem)
    if line.batch and run.solver is None and not has_ortools():
        return _solve(problem, line, [*notes, WITHOUT_ORTOOLS], replace(run, solver="highs"))
    if line.batch or line.jobs >= JOBS_FOR_AN_UNBROKEN_START:
        return where_ortools_is_safe(partial(_solve, problem, line, notes), run)
    return _solve(problem, line, notes, run)


def _solve(problem: LineProblem, line: SteppedLine, notes: list[str], run: Run) -> Outcome:
    best = solve_line(problem, line, run)
    if best.status == "infeasible":
        can_search = has_ortools() or not line.batch
        notes.append(why_infeasible(problem, line, run) if can_search else "No schedule meets all constraints.")
    elif best.schedule is not None and line.batch and line.jobs and run.solver is None:
        from ipsc.scheduling.line.by_sequences import shift_left

        shift_left(best)
    return outcome_of(problem, best, with_fixed_dates(problem, best, run), notes)


def solve_built(problem: LineProblem, model: Any, run: Run) -> Outcome:
    """The case's goals are met in order, whatever objective the model has."""
    line, notes = stepped(problem)
    best = solve_on_the_grid(problem, line, model, run)
    if best.status == "infeasible" and (has_ortools() or not line.batch):
        with suppress(Halted):
            notes += where_ortools_is_safe(partial(_what_is_to_blame, problem, line), run)
    return outcome_of(problem, best, [], notes)


def _what_is_to_blame(problem: LineProblem, line: SteppedLine, run: Run) -> list[str]:
    """Notes on whether the case or the user's changes make a model infeasible."""
    unchanged = solve_natively(replace(line, goals=[]), run.within(SEARCH_SECONDS)).status
    if unchanged == "infeasible":
        return [why_infeasible(problem, line, run)]
    if unchanged == "optimal":
        return ["The case itself has a schedule, so it is the changes to its model that cannot be met."]
    return []


def outcome_of(problem: LineProblem, best: Incumbent, comparisons: Sequence[Comparison], notes: list[str]) -> Outcome:
    """The verdict, the tables and the notes for what a search has found."""
    outcome = Outcome(
        status=best.status,
        stop="interrupted" if comparisons and best.run.stop == "interrupted" else best.stop,
        proof=proof_of(best.status, best.bound),
        objective=best.objective,
        bound=None if best.status == "infeasible" else best.bound,
        notes=[*notes, *_idle_names(problem), *best.notes],
    )
    if best.schedule is not None:
        outcome.metrics, outcome.columns = best.line.metrics(best.schedule), COLUMNS
        outcome.tables = tables_of(problem, best, comparisons)
        outcome.notes += [_gain_in_words(problem, best, *comparison) for comparison in comparisons]
        if best.unproved and len(best.line.goals) > 1 and not any("Of the goals" in note for note in best.notes):
            outcome.notes.append(f"Of the goals, these are not proved: {', '.join(best.unproved)}.")
    return outcome


def _gain_in_words(problem: LineProblem, best: Incumbent, dates: str, fixed: Incumbent) -> str:
    opening = f"With maintenance fixed at its {dates} dates,"
    if fixed.status == "infeasible":
        return f"{opening} there is no schedule at all."
    if (gained := gain(best, fixed)) is None:
        cure = "allow more time" if problem.line.window_gain else "set line.window_gain = true"
        return f"{opening} the line was not solved to a proof; {cure}."
    verdict = f"the windows gain {shown(gained)}" if gained > 0 else "the windows gain nothing"
    return f"{opening} {problem.objective_name} is {shown(fixed.objective)}: {verdict}."


def _idle_names(problem: LineProblem) -> Iterator[str]:
    """A slip of the pen looks the same as a family that has no job this week."""
    rows = [(source, row) for table in problem.cleaning.values() for source, row in table.items()]
    known = problem.cleaning_names
    idle = [
        name for name in dict.fromkeys(name for source, row in rows for name in (source, *row)) if name not in known
    ]
    if idle and problem.jobs:
        names = listed(idle, MOST_IDLE_NAMES_SHOWN)
        yield f"No job goes by these names in the cleaning tables, so their times do not apply: {names}."
