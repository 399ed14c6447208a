"""Seeded disturbances from the fitted models, in the form that the kinds `site` and `site-plan` take."""

import math
import random
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from ipsc.core.errors import InputError, unknown_names
from ipsc.core.outcome import Row
from ipsc.sitewide.description import Disturbance
from ipsc.sitewide.log.cycles import trajectory
from ipsc.sitewide.log.events import supply_left
from ipsc.sitewide.log.history import holds
from ipsc.sitewide.log.problem import Draws, LoggedUtility, UtilityLogProblem

if TYPE_CHECKING:
    from ipsc.result import Result

DISTURBANCE_COLUMNS = ("utility", "start", "duration", "available")
MOST_DRAWS = 200_000
LONGEST_HORIZON_SECONDS = 100 * 366 * 86400
CYCLE_STEP_SECONDS = 600


def draw_disturbances(
    result: "Result",
    horizon: float,
    seed: int = 0,
    *,
    start: float | datetime | None = None,
    utilities: Sequence[str] | None = None,
) -> list[Disturbance]:
    """Disturbances from the models in a `utility-log` result. The arguments are the keys of a case's `[draws]`."""
    problem = result.problem
    if not isinstance(problem, UtilityLogProblem) or result.status != "done":
        raise InputError.at("result", f"needs a finished result of kind utility-log (got {result!r})")
    terms = Draws(horizon=horizon, seed=seed, start=start, utilities=None if utilities is None else list(utilities))
    if faults := unknown_names("utilities", "utility", terms.utilities or [], problem.utilities):
        raise InputError(faults)
    return [Disturbance(**row) for row in disturbance_rows(problem, result.rows, result.metrics, terms)]


def disturbance_rows(
    problem: UtilityLogProblem, tables: dict[str, list[Row]], metrics: dict[str, Any], terms: Draws
) -> list[Row]:
    """The table `disturbances`: failures drawn from the fitted models."""
    if terms.horizon * problem.seconds_per_unit > LONGEST_HORIZON_SECONDS:
        raise InputError.at("draws.horizon", "is longer than a hundred years; shorten it")
    models = {row["utility"]: row for row in tables["models"]}
    cycles = {row["utility"]: row for row in tables["cycles"] if row["periodic"]}
    rows = []
    for name in dict.fromkeys(problem.utilities if terms.utilities is None else terms.utilities):
        if name in cycles:
            origin = _clock_at_time_zero(problem, metrics, terms.start)
            drawn = _periodic(problem.utilities[name], cycles[name], origin, terms.horizon, problem.seconds_per_unit)
        elif name in models:
            severities = [row["available"] for row in tables["quantiles"] if row["utility"] == name]
            # A stream of its own, so that neither other utilities nor the horizon change a utility's draws.
            drawn = _recurring(models[name], severities, terms.horizon, random.Random(f"{terms.seed}:{name}"))
        else:
            continue
        for draw in drawn:
            rows.append(dict(zip(DISTURBANCE_COLUMNS, (name, *draw), strict=True)))
            if len(rows) > MOST_DRAWS:
                raise InputError.at("draws.horizon", f"gives more than {MOST_DRAWS:,} disturbances; shorten it")
    return sorted(rows, key=lambda row: row["start"])


def _recurring(
    model: Row, severities: list[float], horizon: float, chance: random.Random
) -> Iterator[tuple[float, float, float]]:
    scale, shape = model["scale"], model["shape"]
    # Time 0 falls at random within a gap, and more likely within a long one.
    now = scale * chance.gammavariate(1 + 1 / shape, 1) ** (1 / shape) * chance.random()
    while now < horizon:
        duration = math.inf
        while duration > model["longest"] * (1 + 1e-9):
            duration = chance.lognormvariate(model["mu"], model["sigma"])
        yield now, duration, chance.choice(severities)
        now += duration + chance.weibullvariate(scale, shape)


def _periodic(
    utility: LoggedUtility, cycle: Row, origin: float, horizon: float, unit: float
) -> Iterator[tuple[float, float, float]]:
    seconds = np.arange(0, horizon * unit, CYCLE_STEP_SECONDS)
    curve = trajectory(cycle, origin + seconds)
    failing = holds(utility.fails_when, {utility.measured_by: curve})
    normal = cycle["mean"] if utility.normal is None else utility.normal
    for first, after in np.flatnonzero(np.diff(failing, prepend=False, append=False)).reshape(-1, 2).tolist():
        left = supply_left(utility, normal, curve[first:after] - normal).min()
        yield first * CYCLE_STEP_SECONDS / unit, (after - first) * CYCLE_STEP_SECONDS / unit, float(left)


def _clock_at_time_zero(problem: UtilityLogProblem, metrics: dict[str, Any], start: float | datetime | None) -> float:
    began = metrics["log_start"]
    if isinstance(start, datetime):
        if not isinstance(began, str):
            raise InputError.at("draws.start", "is a date, but the log has none; give a time from the log's start")
        return start.replace(tzinfo=UTC).timestamp()
    unit = problem.seconds_per_unit
    clock = datetime.fromisoformat(began).replace(tzinfo=UTC).timestamp() if isinstance(began, str) else began * unit
    return clock + (metrics["span"] if start is None else start) * unit
