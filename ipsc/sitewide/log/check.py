"""Replays a result: its tables against each other, and against the log where that is at hand."""

import math
import os
from collections.abc import Iterator
from itertools import pairwise

from ipsc.core.audit import Audit
from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome, Row
from ipsc.sitewide.log.problem import UtilityLogProblem
from ipsc.sitewide.log.recount import downstream, recount

_LOSSES = ("direct", "total", "buffered")


def check(problem: UtilityLogProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the tables against each other, and against the log if it is still at its path."""
    tables, metrics = outcome.tables, outcome.metrics
    for table, key, names in (("utilities", "utility", problem.utilities), ("areas", "area", problem.areas)):
        listed = [row[key] for row in tables[table]]
        if not audit.require(listed == list(names), f"the table {table} lists {listed}, not the case's {table}"):
            return
        _ranked_by_loss(tables[table], key, [row for row in tables["ranking"] if row["of"] == key], audit)
    spent = {(row["measure"], row["name"]): row for row in tables["times"]}
    for (measure, name), row in spent.items():
        whole = row["working"] + row["failed"] + row["missing"] + metrics["planned_time"]
        audit.equal(whole, metrics["span"], f"the time accounted for {name} ({measure})")
    _utilities_follow_from_times(problem, tables["utilities"], spent, audit)
    _areas_follow_from_times(problem, tables["areas"], spent, audit)
    for loss in _LOSSES:
        audit.equal(metrics[f"{loss}_loss"], sum(row[f"{loss}_loss"] for row in tables["areas"]), f"the {loss} loss")
    _models_fit_their_events(tables, audit)
    _draws_are_possible(problem, tables, audit)
    if os.path.isfile(problem.log.file):
        try:
            recount(problem, outcome, audit)
        except InputError as error:
            audit.require(False, f"the log can no longer be read: {error}")


def _ranked_by_loss(rows: list[Row], key: str, ranking: list[Row], audit: Audit) -> None:
    by_name = {row[key]: row for row in rows}
    for loss in _LOSSES:
        names = [line[loss] for line in ranking]
        if audit.require(sorted(names) == sorted(by_name), f"the ranking by {loss} loss lacks some {key}"):
            for higher, lower in pairwise(names):
                limit = by_name[higher][f"{loss}_loss"]
                audit.at_most(
                    by_name[lower][f"{loss}_loss"], limit, f"the {loss} loss of {lower}, ranked below {higher},"
                )
    for place, line in enumerate(ranking, start=1):
        audit.require(by_name[line["total"]]["rank"] == line["rank"] == place, f"{line['total']} has the wrong rank")


def _share(found: float | None, spent: Row, what: str, audit: Audit) -> None:
    known = spent["working"] + spent["failed"]
    if audit.require((found is None) == (known == 0), f"{what} is {found} after {known:g} of known time") and known:
        audit.equal(found or 0.0, spent["working"] / known, what)


def _utilities_follow_from_times(
    problem: UtilityLogProblem, rows: list[Row], spent: dict[tuple[str, str], Row], audit: Audit
) -> None:
    for row in rows:
        name = row["utility"]
        own, caused, served = spent["own", name], spent["root_cause", name], set(problem.utilities[name].areas)
        _share(row["availability"], own, f"the availability of {name}", audit)
        _share(row["root_cause_availability"], caused, f"the root-cause availability of {name}", audit)
        audit.equal(row["missing_time"], own["missing"], f"the missing time of {name}")
        for loss, areas in (("direct", served), ("total", downstream(problem, served))):
            rate = sum(problem.areas[area].sales * problem.areas[area].margin for area in areas)
            audit.equal(row[f"{loss}_loss"], caused["failed"] * rate, f"the {loss} loss to {name}")
        _buffered_is_plausible(problem, row, name, audit)


def _areas_follow_from_times(
    problem: UtilityLogProblem, rows: list[Row], spent: dict[tuple[str, str], Row], audit: Audit
) -> None:
    for row in rows:
        name = row["area"]
        rate = problem.areas[name].sales * problem.areas[name].margin
        for measure in ("direct", "total"):
            _share(row[measure], spent[measure, name], f"the {measure} availability of {name}", audit)
            audit.equal(row[f"{measure}_loss"], spent[measure, name]["failed"] * rate, f"the {measure} loss of {name}")
        audit.equal(row["missing_time"], spent["total", name]["missing"], f"the missing time of {name}")
        _buffered_is_plausible(problem, row, name, audit)


def _buffered_is_plausible(problem: UtilityLogProblem, row: Row, name: str, audit: Audit) -> None:
    what = f"the loss with tanks for {name}"
    if not any(area.tank for area in problem.areas.values()):
        audit.equal(row["buffered_loss"], row["total_loss"], what)
    elif all(area.margin >= 0 for area in problem.areas.values()):
        audit.between(row["buffered_loss"], row["direct_loss"], row["total_loss"], what)


def _models_fit_their_events(tables: dict[str, list[Row]], audit: Audit) -> None:
    for model, typical in zip(tables["models"], tables["typical_failures"], strict=True):
        name = model["utility"]
        audit.equal(typical["median_duration"], math.exp(model["mu"]), f"the median duration of {name}")
        audit.equal(typical["mean_gap"], model["scale"] * math.gamma(1 + 1 / model["shape"]), f"the mean gap of {name}")
        events = [row for row in tables["events"] if row["utility"] == name]
        if len(events) == model["events"]:
            logs = [math.log(row["duration"]) for row in events if row["fitted"]]
            mean = sum(logs) / len(logs)
            audit.equal(model["fitted"], len(logs), f"the number of fitted events of {name}")
            audit.equal(model["mu"], mean, f"mu of {name}")
            audit.equal(
                model["sigma"], math.dist(logs, [mean] * len(logs)) / len(logs) ** 0.5, f"sigma of {name}", 1e-5
            )
        gaps = [row["gap"] for row in tables["quantiles"] if row["utility"] == name]
        # The quantiles are a thinned sample, so they may lie a little further from the fit than the gaps do.
        slack = 1 / len(gaps) + 1 / (model["events"] - 1)
        audit.at_most(
            max(_distances(gaps, model)), model["gap_ks"] + slack, f"the distance of {name}'s gaps from their fit"
        )


def _distances(gaps: list[float], model: Row) -> Iterator[float]:
    for at, gap in enumerate(gaps):
        yield abs(1 - math.exp(-((gap / model["scale"]) ** model["shape"])) - (at + 0.5) / len(gaps))


def _draws_are_possible(problem: UtilityLogProblem, tables: dict[str, list[Row]], audit: Audit) -> None:
    if problem.draws is None:
        return
    free_from = dict.fromkeys(problem.draws.utilities or problem.utilities, 0.0)
    for row in tables["disturbances"]:
        name = row["utility"]
        audit.between(row["start"], free_from[name], problem.draws.horizon, f"the start of a disturbance of {name}")
        audit.require(row["duration"] > 0, f"a disturbance of {name} has no duration")
        audit.between(row["available"], 0, 0 if problem.utilities[name].on_off else 1, f"the supply left of {name}")
        free_from[name] = row["start"] + row["duration"]
