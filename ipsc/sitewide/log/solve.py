"""Reads the log, and turns it into the result's tables."""

from typing import Any

import numpy as np

from ipsc.core.outcome import Outcome, Row
from ipsc.core.run import Halted, Run
from ipsc.core.text import shown
from ipsc.sheets.cells import quoted
from ipsc.sheets.samples import Series
from ipsc.sheets.stamps import shown_clock
from ipsc.sitewide.log import availability
from ipsc.sitewide.log.cycles import CYCLE_COLUMNS, cycle_rows
from ipsc.sitewide.log.draws import DISTURBANCE_COLUMNS, disturbance_rows
from ipsc.sitewide.log.events import find_events
from ipsc.sitewide.log.fits import COLUMNS, MOST_EVENTS_LISTED, fit_utility
from ipsc.sitewide.log.history import MISSING, History, build_history
from ipsc.sitewide.log.problem import UtilityLogProblem
from ipsc.sitewide.log.source import planned_spans, read_log
from ipsc.sitewide.log.tanks import buffered_losses, full_rates


def precheck(problem: UtilityLogProblem) -> None:
    """Raise InputError for the errors that only reading the log shows."""
    build_history(problem, read_log(problem))
    if any(area.tank for area in problem.areas.values()):
        full_rates(problem)


def solve(problem: UtilityLogProblem, run: Run) -> Outcome:
    """Analyse the log. If the run is stopped before the end, there is no solution."""
    try:
        return _analyse(problem, run)
    except Halted as halted:
        note = "The analysis was stopped before the end of the log, and a part of it would mislead."
        return Outcome(status="no_solution", stop=halted.stop, notes=[note])


def _analyse(problem: UtilityLogProblem, run: Run) -> Outcome:
    series = read_log(problem, run)
    history = build_history(problem, series)
    running = availability.operation(problem, history)
    times = availability.time_rows(running, history)
    by_area, by_utility = buffered_losses(problem, history, running, run)
    utilities = availability.utility_rows(problem, times, by_utility)
    areas = availability.area_rows(problem, times, by_area)
    ranking = availability.ranking_rows(utilities, areas)
    tables = {"utilities": utilities, "areas": areas, "ranking": ranking, "times": times}
    tables |= {name: [] for name in COLUMNS}
    for name, utility in problem.utilities.items():
        run.halt_if_stopped()
        own, caused = running.own[name], running.root_cause[name]
        events = find_events(utility, own, caused, history, series, problem.merge_within)
        for table, rows in fit_utility(problem, name, events).items():
            tables[table] += rows
    tables["cycles"] = cycle_rows(problem, history, series)
    metrics = _metrics(problem, history, series, areas)
    columns = {**COLUMNS, "cycles": CYCLE_COLUMNS}
    if problem.draws is not None:
        tables["disturbances"] = disturbance_rows(problem, tables, metrics, problem.draws)
        columns["disturbances"] = DISTURBANCE_COLUMNS
    notes = [*series.notes, *_missing_notes(problem, history, series, metrics), *_model_notes(problem, tables)]
    return Outcome(status="done", metrics=metrics, tables=tables, columns=columns, notes=notes)


def _metrics(problem: UtilityLogProblem, history: History, series: Series, areas: list[Row]) -> dict[str, Any]:
    began, lengths = float(series.stamps.clock[0]), history.lengths
    planned = np.append(history.starts, history.span) - np.append(0.0, history.ends)
    return {
        **{f"{loss}_loss": sum(row[f"{loss}_loss"] for row in areas) for loss in availability.LOSSES},
        "log_start": shown_clock(began) if series.stamps.dated else began / problem.seconds_per_unit,
        "samples": len(history.times),
        "span": history.span,
        "planned_time": planned.sum(),
        "missing_time": lengths[(history.states == MISSING).any(axis=0)].sum(),
    }


def _missing_notes(problem: UtilityLogProblem, history: History, series: Series, metrics: dict[str, Any]) -> list[str]:
    unit, notes = problem.time_unit, []
    if missing := float(metrics["missing_time"]):
        share = f"{shown(missing)} {unit} ({missing / history.lengths.sum():.2%})"
        notes.append(f"For {share} a reading is missing. That time counts neither as working nor as failed.")
    if history.gaps:
        cure = "If the log only records changes, raise log.max_gap."
        notes.append(f"Gaps between samples: {history.gaps:,}, at a usual step of {shown(history.step)} {unit}. {cure}")
    if series.blanks:
        words = f", with text such as {', '.join(map(quoted, series.words[:3]))}" if series.words else ""
        notes.append(f"Cells without a reading: {series.blanks:,}{words}.")
    spans = planned_spans(problem, series)
    if outside := [str(at) for at, (start, end) in enumerate(spans) if end <= 0 or start >= history.span]:
        notes.append(f"These planned stops, counted from 0, lie outside the log: {', '.join(outside)}.")
    return notes


def _model_notes(problem: UtilityLogProblem, tables: dict[str, list[Row]]) -> list[str]:
    notes = []
    periodic = [row["utility"] for row in tables["cycles"] if row["periodic"]]
    if periodic:
        notes.append(f"The failures of {', '.join(periodic)} follow daily or yearly cycles, which also give any draws.")
    modelled = {*periodic, *(row["utility"] for row in tables["models"])}
    if bare := [name for name in problem.utilities if name not in modelled]:
        names = ", ".join(bare) if modelled else "any utility"
        draws = ", and so no draws" if problem.draws else ""
        notes.append(f"No disturbance model{draws} for {names}: a fit needs {problem.models.min_events} whole events.")
    if any(row["events"] > MOST_EVENTS_LISTED for row in tables["models"]):
        notes.append(f"The table events lists each utility's {MOST_EVENTS_LISTED:,} longest; the fits use them all.")
    return notes
