"""Turns a closed loop's history into the tables and metrics that `site` and `site-plan` share."""

import math
from collections.abc import Sequence
from itertools import groupby

from ipsc.core.outcome import Outcome, Row, grade, relative_gap
from ipsc.core.receding import History
from ipsc.core.run import Run
from ipsc.core.timegrid import Rounding, TimeGrid
from ipsc.sitewide.plant import Move, SiteState
from ipsc.sitewide.production import ProductionProblem
from ipsc.sitewide.supply import supply_over


def loop_outcome(problem: ProductionProblem, history: History, last: SiteState, run: Run) -> Outcome:
    """A run that was cut short is `feasible`: it holds for the steps that it made."""
    moves: list[Move] = [decision.move for decision in history.decisions]
    if not moves:
        return Outcome(status="no_solution", stop=history.stop)
    stops, areas = _stops(problem, moves), _area_totals(problem, moves)
    profit = math.fsum(row["profit"] for row in areas)
    unproved = sum(
        move.cost is not None and grade(move.cost, move.bound, "min", run.gap) != "optimal" for move in moves
    )
    outcome = Outcome(
        status="done" if history.stop == "converged" else "feasible",
        stop=history.stop,
        objective=profit,
        metrics={"profit": profit, "stops": len(stops), **history.metrics, "unproved_steps": unproved},
        tables={
            "areas": areas,
            "stops": stops,
            "production": _production(problem, moves, [*history.states[1:], last]),
            "utilities": _utilities(problem, moves),
            "steps": _steps(history),
        },
        columns={"stops": ("area", "start", "end"), "utilities": ("time", "utility", "available", "used")},
        notes=[*history.notes, *_rounding_notes(problem)],
    )
    if history.stop != "converged":
        outcome.notes.append(f"The run was cut short, and its figures end at time {len(moves)}.")
    if unproved:
        outcome.notes.append(f"In {unproved} steps the move was not proved the best; the table steps has the gaps.")
    return outcome


def _production(problem: ProductionProblem, moves: Sequence[Move], after: Sequence[SiteState]) -> list[Row]:
    return [
        {
            "time": time,
            "area": name,
            "rate": move.rates[name],
            "running": move.runs(name),
            "sales": move.sales[name],
            "level": state.levels.get(name),
        }
        for time, (move, state) in enumerate(zip(moves, after, strict=True))
        for name in problem.areas
    ]


def _area_totals(problem: ProductionProblem, moves: Sequence[Move]) -> list[Row]:
    rows = []
    for name, area in problem.areas.items():
        made, sold = math.fsum(move.rates[name] for move in moves), math.fsum(move.sales[name] for move in moves)
        down = sum(not move.runs(name) for move in moves)
        rows.append({"area": name, "made": made, "sold": sold, "profit": area.margin * sold, "time_down": down})
    return rows


def _stops(problem: ProductionProblem, moves: Sequence[Move]) -> list[Row]:
    rows: list[Row] = []
    for name in problem.areas:
        time = 0
        for runs, spell in groupby(move.runs(name) for move in moves):
            start, time = time, time + len(list(spell))
            if not runs:
                rows.append({"area": name, "start": start, "end": time})
    return sorted(rows, key=lambda row: row["start"])


def _utilities(problem: ProductionProblem, moves: Sequence[Move]) -> list[Row]:
    left, rows = supply_over(problem, problem.disturbances, 0, len(moves)).utilities, []
    for time, move in enumerate(moves):
        for name, utility in problem.utilities.items():
            if utility.on_off:
                used = float(any(move.runs(area) for area in utility.areas))
            else:
                used = math.fsum(utility.share_of(a) * move.rates[a] / problem.areas[a].max_rate for a in utility.areas)
            rows.append({"time": time, "utility": name, "available": left[name][time], "used": used})
    return rows


def _steps(history: History) -> list[Row]:
    return [
        {
            "time": time,
            "cost": decision.move.cost,
            "gap": relative_gap(decision.move.cost, decision.move.bound),
            "seconds": seconds,
            "fallback": decision.fallback,
        }
        for time, (decision, seconds) in enumerate(zip(history.decisions, history.seconds, strict=True))
    ]


def _rounding_notes(problem: ProductionProblem) -> list[str]:
    rounding = Rounding(TimeGrid(horizon=1))
    for at, disturbance in enumerate(problem.disturbances):
        rounding.down(disturbance.start, f"disturbances[{at}].start")
        rounding.up(disturbance.end, f"the end of disturbances[{at}]")
    return rounding.notes
