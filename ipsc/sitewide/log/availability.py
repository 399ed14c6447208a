"""Availability and revenue loss: equations 1 to 10 of Paper I, with a third state for missing time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ipsc.core.outcome import Row
from ipsc.sitewide.description import closure
from ipsc.sitewide.log.history import FAILED, MISSING, WORKING, History
from ipsc.sitewide.log.problem import UtilityLogProblem

LOSSES = ("direct", "total", "buffered")
States = dict[str, np.ndarray]


@dataclass(frozen=True)
class Operation:
    """The state of each utility and area in each piece of the history."""

    own: States
    root_cause: States
    direct: States
    total: States


def operation(problem: UtilityLogProblem, history: History) -> Operation:
    """The states of the areas, which follow from those of the utilities that they and their suppliers use."""
    own = dict(zip(problem.utilities, history.states, strict=True))
    direct = {
        area: _worst((own[name] for name, utility in problem.utilities.items() if area in utility.areas), history)
        for area in problem.areas
    }
    total = {area: _worst((direct[other] for other in fed), history) for area, fed in _suppliers(problem).items()}
    return Operation(own, _root_causes(problem, own, history), direct, total)


def _root_causes(problem: UtilityLogProblem, own: States, history: History) -> States:
    """A failure is excused while a utility that it needs has failed. In a loop of needs, none excuses another."""
    needs = closure({name: utility.needs for name, utility in problem.utilities.items()})
    causes = {}
    for name, states in own.items():
        upstream = _worst((own[other] for other in needs[name] if name not in needs[other]), history)
        causes[name] = np.where((states == FAILED) & (upstream == FAILED), np.int8(WORKING), states)
    return causes


def _suppliers(problem: UtilityLogProblem) -> dict[str, set[str]]:
    return closure({name: area.consumes for name, area in problem.areas.items()})


def _worst(rows: Iterable[np.ndarray], history: History) -> np.ndarray:
    worst = history.logged.copy()
    for row in rows:
        np.maximum(worst, row, out=worst)
    return worst


def time_rows(running: Operation, history: History) -> list[Row]:
    """The table `times`: how long each utility and area was working, failed and missing."""
    rows, lengths = [], history.lengths
    for measure, states_by_name in vars(running).items():
        for name, states in states_by_name.items():
            spent = np.bincount(states, lengths, minlength=3).tolist()
            times = {"working": spent[WORKING], "failed": spent[FAILED], "missing": spent[MISSING]}
            rows.append({"name": name, "measure": measure, **times})
    return rows


def utility_rows(problem: UtilityLogProblem, times: list[Row], buffered: dict[str, float]) -> list[Row]:
    """The table `utilities`. `buffered` has each utility's loss with tanks."""
    spent = {(row["measure"], row["name"]): row for row in times}
    suppliers, rows = _suppliers(problem), []
    for name, utility in problem.utilities.items():
        own, caused = spent["own", name], spent["root_cause", name]
        reached = [area for area in problem.areas if suppliers[area].intersection(utility.areas)]
        total_loss = caused["failed"] * earnings(problem, reached)
        rows.append(
            {
                "utility": name,
                "availability": _share_working(own),
                "root_cause_availability": _share_working(caused),
                "missing_time": own["missing"],
                "direct_loss": caused["failed"] * earnings(problem, utility.areas),
                "total_loss": total_loss,
                "buffered_loss": buffered.get(name, total_loss),
            }
        )
    return _with_ranks(rows)


def area_rows(problem: UtilityLogProblem, times: list[Row], buffered: dict[str, float]) -> list[Row]:
    """The table `areas`. `buffered` has each area's loss with tanks."""
    spent = {(row["measure"], row["name"]): row for row in times}
    rows = []
    for name in problem.areas:
        direct, total, rate = spent["direct", name], spent["total", name], earnings(problem, [name])
        rows.append(
            {
                "area": name,
                "direct": _share_working(direct),
                "total": _share_working(total),
                "missing_time": total["missing"],
                "direct_loss": direct["failed"] * rate,
                "total_loss": total["failed"] * rate,
                "buffered_loss": buffered.get(name, total["failed"] * rate),
            }
        )
    return _with_ranks(rows)


def ranking_rows(utilities: list[Row], areas: list[Row]) -> list[Row]:
    """The names in the order of each loss, the costliest first."""
    ranking: list[Row] = []
    for key, rows in (("utility", utilities), ("area", areas)):
        orders = {loss: _by_loss(rows, loss) for loss in LOSSES}
        ranking += [
            {"of": key, "rank": at + 1, **{loss: order[at][key] for loss, order in orders.items()}}
            for at in range(len(rows))
        ]
    return ranking


def earnings(problem: UtilityLogProblem, areas: Iterable[str]) -> float:
    """What these areas earn in a unit of time at full production."""
    return sum((problem.areas[name].sales * problem.areas[name].margin for name in areas), 0.0)


def _share_working(spent: Row) -> float | None:
    known = spent["working"] + spent["failed"]
    return spent["working"] / known if known else None


def _by_loss(rows: list[Row], loss: str) -> list[Row]:
    # Rounded, so that equal losses keep the file's order.
    return sorted(rows, key=lambda row: -float(f"{row[f'{loss}_loss']:.10g}"))


def _with_ranks(rows: list[Row]) -> list[Row]:
    for rank, row in enumerate(_by_loss(rows, "total"), start=1):
        row["rank"] = rank
    return rows
