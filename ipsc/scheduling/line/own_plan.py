"""A line that is held to the rows of a planner's plan."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ipsc.core.decisions import DECISIONS, Decision, name_faults
from ipsc.core.errors import MOST_NAMES_SHOWN, Fault, InputError, MissingSolverError
from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.core.text import listed
from ipsc.core.timegrid import Rounding
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.problem import LineProblem
from ipsc.scheduling.line.solve import outcome_of
from ipsc.scheduling.line.stepped import SteppedLine, stepped
from ipsc.scheduling.own_plans import on_the_grid, period_faults
from ipsc.solvers.linear.clash import SEARCH_SECONDS, smallest_clash
from ipsc.solvers.linear.ortools_process import has_ortools, where_ortools_is_safe

NO_TIMING = (
    "The plan cannot be timed: in this order, and with these starts, the jobs do not pass the line and its tanks "
    "within the horizon. Change the plan, or lengthen time.horizon."
)


def solve_with(problem: LineProblem, rows: Sequence[Decision], run: Run, *, is_whole: bool) -> Outcome:
    """The best schedule that keeps the rows. A whole plan that breaks rules is laid out as written, for the replay."""
    if not has_ortools():
        raise MissingSolverError("a line's own plan is timed by OR-Tools; pip install 'ipsc[ortools]'")
    return where_ortools_is_safe(partial(_solve_with, problem, rows, is_whole), run)


def _solve_with(problem: LineProblem, rows: Sequence[Decision], is_whole: bool, run: Run) -> Outcome:
    from ipsc.scheduling.line.pins import LinePins

    line, notes = stepped(problem)
    rounding = Rounding(problem.time)
    decisions = [on_the_grid(decision, problem, rounding) for decision in _resolved(problem, line, rows, is_whole)]
    pins = LinePins(problem, line, decisions)
    best = Incumbent(line, run, infeasible=True) if is_whole and pins.times_everything else pins.best_schedule(run)
    if best.status == "infeasible" and is_whole:
        if (written := pins.as_written(run)) is not None:
            best = Incumbent(line, run)
            best.offer(written)
            best.lower_bounds = list(best.costs)
        elif run.stop:
            best.infeasible = False
        else:
            notes.insert(0, NO_TIMING)
    elif best.status == "infeasible":
        notes.insert(0, _clash_note(problem, line, decisions, run))
    outcome = outcome_of(problem, best, [], [*notes, *(rounding.notes if rounding.moved else [])])
    outcome.notes = list(dict.fromkeys(outcome.notes))
    outcome.tables[DECISIONS] = [decision._asdict() for decision in decisions]
    return outcome


def _resolved(problem: LineProblem, line: SteppedLine, rows: Sequence[Decision], is_whole: bool) -> list[Decision]:
    """A row for each unit. A row without one stands for the whole line, and its start is that on the first unit."""
    units, decisions, faults = problem.line.units, [], list[Fault]()
    for row in rows:
        faults += period_faults(row)
        if row.activity != "production":
            row = _named_event(problem, row)
            faults += name_faults(row, "maintenance event", row.what, problem.event_names)
            if row.start is None:
                faults.append(Fault(row.place, "has no start; give it one, or leave the row out"))
            decisions.append(row)
        elif unknown := name_faults(row, "job", row.what, problem.jobs):
            faults += unknown
        elif row.unit is None:
            bare = row._replace(amount=None, duration=None)
            decisions.append(bare._replace(unit=units[0]))
            decisions += [bare._replace(unit=unit, start=None) for unit in units[1:]]
        elif unknown := name_faults(row, "unit", row.unit, units):
            faults += unknown
        else:
            decisions.append(_with_amount(problem, line, row))
    named = {decision.what for decision in decisions if decision.activity == "production"}
    if is_whole and not faults and (missing := [job for job in problem.jobs if job not in named]):
        cure = "add a row for each, or pin the rows that it has"
        faults.append(Fault("plan", f"leaves out these jobs: {listed(missing, MOST_NAMES_SHOWN)}; {cure}"))
    if faults := faults or _repeat_faults(decisions):
        raise InputError(faults)
    return decisions


def _named_event(problem: LineProblem, row: Decision) -> Decision:
    """A row may name its event, or a unit that has only one."""
    events = dict(zip(problem.event_names, (event.unit for event in problem.maintenance), strict=True))
    on_unit = [name for name, unit in events.items() if unit == row.unit]
    name = on_unit[0] if row.what is None and len(on_unit) == 1 else row.what
    return Decision(row.place, "maintenance", events.get(str(name), row.unit), name, row.start)


def _with_amount(problem: LineProblem, line: SteppedLine, row: Decision) -> Decision:
    """Only a continuous line can split a job, and it does so into whole steps."""
    if line.batch or row.start is None or (row.amount is None and row.duration is None):
        return row._replace(amount=None, duration=None)
    rate = float(line.rates[problem.line.units.index(str(row.unit)), list(problem.jobs).index(str(row.what))])
    steps = (row.duration or 0.0) / line.step if row.amount is None else row.amount / rate
    return row._replace(amount=rate * max(1, round(steps)), duration=None)


def _repeat_faults(decisions: Sequence[Decision]) -> list[Fault]:
    """A job has several rows on a unit where it pauses or is interrupted. Their starts tell them apart."""
    firsts: dict[tuple[object, ...], Decision] = {}
    faults = []
    for decision in decisions:
        first = firsts.setdefault((decision.activity, decision.unit, decision.what), decision)
        if first is not decision and (None in (first.start, decision.start) or decision.activity != "production"):
            faults.append(Fault(decision.place, f"repeats {decision.what} of {first.place}; remove one"))
    return faults


def _clash_note(problem: LineProblem, line: SteppedLine, decisions: Sequence[Decision], run: Run) -> str:
    from ipsc.scheduling.line.pins import LinePins

    budget, aimless = run.within(SEARCH_SECONDS), replace(line, goals=line.goals[:1])

    def is_infeasible(places: list[str]) -> bool:
        kept = [decision for decision in decisions if decision.place in places]
        trial = budget.within(SEARCH_SECONDS / 5, gap=1e9)
        return not budget.stop and LinePins(problem, aimless, kept).best_schedule(trial).status == "infeasible"

    names = {decision.place: decision.what for decision in decisions}
    clash = [f"{names[place]} ({place})" for place in smallest_clash(list(names), is_infeasible)]
    if not clash:
        return "The case has no schedule even without the pinned rows. Solve it without them to see why."
    rows = listed(clash, MOST_NAMES_SHOWN)
    return f"No schedule keeps these pinned rows and all dates, cleaning times, tanks and stops: {rows}. Free one."
