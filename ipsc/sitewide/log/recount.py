"""The replay check's own count of the log, sample by sample. It shares only the reading of the file."""

from collections.abc import Mapping

import numpy as np

from ipsc.core.audit import Audit
from ipsc.core.expressions import numpy_algebra, parse
from ipsc.core.outcome import Outcome
from ipsc.sheets.samples import Series
from ipsc.sitewide.log.problem import UtilityLogProblem, signals_of
from ipsc.sitewide.log.source import planned_spans, read_log

# The tanks are replayed one change at a time, which no time limit can cut short. Past this, only their bounds hold.
MOST_CHANGES_WITH_TANKS = 100_000

# For each name, the samples in which it is known to be down, and those in which it is known to be up.
Known = dict[str, tuple[np.ndarray, np.ndarray]]


def recount(problem: UtilityLogProblem, outcome: Outcome, audit: Audit) -> None:
    """Count the working, failed and missing times again, and compare them with the tables."""
    series = read_log(problem)
    weights, span, planned = _weights(problem, series)
    own = {name: _down_and_up(utility.fails_when, series) for name, utility in problem.utilities.items()}
    weights, own = _folded(weights, own)
    known = _measures(problem, own)
    for row in outcome.tables["times"]:
        down, up = known[row["measure"]][row["name"]]
        audit.equal(row["failed"], weights[down].sum(), f"the time that {row['name']} failed ({row['measure']})")
        audit.equal(row["working"], weights[up].sum(), f"the time that {row['name']} worked ({row['measure']})")
    all_known = np.all([down | up for down, up in own.values()], axis=0)
    counted = {"span": span, "planned_time": planned, "missing_time": span - planned - weights[all_known].sum()}
    for name, due in (counted | {"samples": len(series.stamps.seconds)}).items():
        audit.equal(outcome.metrics[name], due, name.replace("_", " "))
    if any(area.tank for area in problem.areas.values()) and len(weights) <= MOST_CHANGES_WITH_TANKS:
        _tanks(problem, outcome, weights, known, audit)


def downstream(problem: UtilityLogProblem, areas: set[str]) -> set[str]:
    """These areas, and all that are fed by them in any number of steps."""
    return _spread(areas, {name: set(area.consumes) for name, area in problem.areas.items()})


def _spread(hit: set[str], depends_on: Mapping[str, set[str]]) -> set[str]:
    while more := {name for name, others in depends_on.items() if others & hit} - hit:
        hit = hit | more
    return hit


def _weights(problem: UtilityLogProblem, series: Series) -> tuple[np.ndarray, float, float]:
    """The time that each sample stands for outside the planned stops, the log's span, and the time in those stops."""
    times = (series.stamps.seconds - series.stamps.seconds[0]) / problem.seconds_per_unit
    steps = np.diff(series.stamps.seconds) / problem.seconds_per_unit
    if series.end is None:
        usual = min(np.sort(steps)[int(0.75 * (len(steps) - 1))], problem.log.max_gap or np.inf)
        weights = np.where(steps > (problem.log.max_gap or 1.5 * usual) * (1 + 1e-9), usual, steps)
        weights = np.append(weights, weights[weights <= 1.5 * usual * (1 + 1e-9)].max())
    else:
        weights = np.diff(series.stamps.seconds, append=series.end) / problem.seconds_per_unit
    span, planned, reached = times[-1] + weights[-1], 0.0, 0.0
    ends = times + weights
    for start, end in sorted(planned_spans(problem, series)):
        start, end = max(start, reached), min(end, span)
        if end > start:
            near = slice(np.searchsorted(ends, start), np.searchsorted(times, end))
            weights[near] -= np.minimum(ends[near], end) - np.maximum(times[near], start)
            planned, reached = planned + end - start, end
    if problem.log.stopped_when:
        standing, _ = _down_and_up(problem.log.stopped_when, series)
        planned += weights[standing].sum()
        weights[standing] = 0
    return weights, span, planned


def _down_and_up(condition: str, series: Series) -> tuple[np.ndarray, np.ndarray]:
    read = np.all([np.isfinite(series.values[name]) for name in signals_of(condition)], axis=0)
    with np.errstate(all="ignore"):
        failing = np.asarray(parse(condition).evaluate(series.values, numpy_algebra()), bool)
    return read & failing, read & ~failing


def _folded(weights: np.ndarray, own: Known) -> tuple[np.ndarray, Known]:
    """Samples that repeat the one before give it their weight."""
    new = np.zeros(len(weights), bool)
    for down, up in own.values():
        new |= np.diff(down, prepend=~down[0]) | np.diff(up, prepend=~up[0])
    return np.add.reduceat(weights, np.flatnonzero(new)), {
        name: (down[new], up[new]) for name, (down, up) in own.items()
    }


def _measures(problem: UtilityLogProblem, own: Known) -> dict[str, Known]:
    needs = {name: set(utility.needs) for name, utility in problem.utilities.items()}
    felt_by = {name: _spread({name}, needs) for name in own}
    caused = {}
    for name, (down, up) in own.items():
        causes = [other for other in own if name in felt_by[other] and other not in felt_by[name]]
        excused = down & _together(own, causes)[0]
        caused[name] = down & ~excused, up | excused
    served = {name: set(utility.areas) for name, utility in problem.utilities.items()}
    reached = {name: downstream(problem, areas) for name, areas in served.items()}
    return {"own": own, "root_cause": caused} | {
        measure: {area: _together(own, [name for name in own if area in hit[name]]) for area in problem.areas}
        for measure, hit in (("direct", served), ("total", reached))
    }


def _together(known: Known, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    down = np.zeros_like(next(iter(known.values()))[0])
    up = ~down
    for name in names:
        down, up = down | known[name][0], up & known[name][1]
    return down, up


def _tanks(
    problem: UtilityLogProblem, outcome: Outcome, weights: np.ndarray, known: dict[str, Known], audit: Audit
) -> None:
    lost = _lost_with_tanks(problem, weights, known["direct"])
    for row in outcome.tables["areas"]:
        audit.equal(row["buffered_loss"], lost[row["area"]], f"the loss with tanks of {row['area']}")
    for row in outcome.tables["utilities"]:
        name = row["utility"]
        served = dict.fromkeys(problem.utilities[name].areas, known["root_cause"][name])
        lost = _lost_with_tanks(problem, weights, served) if served else {}
        audit.equal(row["buffered_loss"], sum(lost.values()), f"the loss with tanks to {name}")


def _lost_with_tanks(problem: UtilityLogProblem, weights: np.ndarray, direct: Known) -> dict[str, float]:
    areas, names = problem.areas, list(problem.areas)
    feeds = np.array([[areas[user].consumes.get(name, 0.0) for name in names] for user in names])
    takes = feeds * np.linalg.solve(np.eye(len(names)) - feeds.T, [area.sales for area in areas.values()])[:, None]
    tanks = {name: area.tank for name, area in areas.items() if area.tank}
    stock = {name: tank.max if tank.initial is None else tank.initial for name, tank in tanks.items()}
    counts = weights > 1e-9 * weights.max()
    lengths, direct = _folded(
        weights[counts], {name: (down[counts], up[counts]) for name, (down, up) in direct.items()}
    )
    marks = np.array([down + 2 * up for down, up in direct.values()], np.uint8).T
    effects: dict[tuple[bytes, frozenset[str]], tuple[set[str], dict[str, float], list[str]]] = {}
    stood = dict.fromkeys(names, 0.0)
    for mark, left in zip(map(bytes, marks), lengths.tolist(), strict=True):
        while left > 0:
            stocked = frozenset(name for name, amount in stock.items() if amount > 0)
            if (mark, stocked) not in effects:
                exposed = {name: set(area.consumes) - stocked for name, area in areas.items()}
                stands = _spread({name for name, bits in zip(direct, mark, strict=True) if bits == 1}, exposed)
                doubtful = _spread({name for name, bits in zip(direct, mark, strict=True) if bits != 2}, exposed)
                taken = dict(
                    zip(names, takes[[name not in stands for name in names]].sum(axis=0).tolist(), strict=True)
                )
                draining = {name: taken[name] for name in stands & stocked if taken[name] > 0}
                effects[mark, stocked] = stands, draining, [name for name in tanks if name not in doubtful]
            stands, draining, filling = effects[mark, stocked]
            lasts = {name: stock[name] / rate for name, rate in draining.items()}
            step = min([left, *lasts.values()])
            for name, rate in draining.items():
                stock[name] = (lasts[name] - step) * rate
            for name in filling:
                stock[name] = min(tanks[name].max, stock[name] + tanks[name].refill_rate * step)
            for name in stands:
                stood[name] += step
            left -= step
    return {name: stood[name] * area.sales * area.margin for name, area in areas.items()}
