"""Daily and yearly sinusoids in a utility's signal: equation 1 of Paper III, with their phases."""

import math

import numpy as np

from ipsc.core.clock import DAY, HOUR
from ipsc.core.outcome import Row
from ipsc.sheets.samples import Series
from ipsc.sitewide.log.history import History, holds
from ipsc.sitewide.log.problem import UtilityLogProblem, signals_of

YEAR = 365.2425 * DAY
# Each cycle's period, the unit in which its peak is given, and the least length of log that shows it.
CYCLES = {"daily": (DAY, HOUR, 2 * DAY), "yearly": (YEAR, DAY, 360 * DAY)}
# Samples that are closer together, in seconds, tell nothing more about a cycle of a day.
FINEST_STEP = 420
CYCLE_COLUMNS = ["utility", "mean", *(f"{cycle}_{part}" for cycle in CYCLES for part in ("amplitude", "peak"))]
CYCLE_COLUMNS += ["explained", "periodic"]


def cycle_rows(problem: UtilityLogProblem, history: History, series: Series) -> list[Row]:
    """The table `cycles`: the daily and yearly sinusoids that best fit each utility's signal."""
    unit = problem.seconds_per_unit
    cycles = [
        name
        for name, (period, _, shortest) in CYCLES.items()
        if history.span * unit >= shortest and history.step * unit <= period / 4
    ]
    if not cycles:
        return []
    # The sun ignores daylight saving, so the clock keeps the offset that it began with.
    thinned = slice(None, None, max(1, min(int(FINEST_STEP / (history.step * unit)), len(history.times) // 10_000)))
    clock = series.stamps.clock[0] + history.times[thinned] * unit
    angles = [2 * math.pi * clock / CYCLES[name][0] for name in cycles]
    waves = np.array([np.ones(len(clock)), *(wave(angle) for angle in angles for wave in (np.cos, np.sin))])
    products = waves @ waves.T
    rows = []
    for name, utility in problem.utilities.items():
        values = np.ascontiguousarray(series.values[utility.measured_by][thinned])
        known = history.counted[thinned] & ~np.isnan(values)
        left_out = waves[:, ~known]
        normal_matrix = products - left_out @ left_out.T
        if known.sum() < 4 * len(waves) or np.linalg.cond(normal_matrix) > 1e3:
            continue
        mean = values.mean(where=known)
        centred = np.where(known, values - mean, 0.0)
        weights = np.linalg.solve(normal_matrix, moments := waves @ centred)
        row = dict.fromkeys(CYCLE_COLUMNS) | {"utility": name, "mean": mean + weights[0]}
        for cycle, (cosine, sine) in zip(cycles, weights[1:].reshape(-1, 2), strict=True):
            period, peak_unit, _ = CYCLES[cycle]
            row[f"{cycle}_amplitude"] = math.hypot(cosine, sine)
            row[f"{cycle}_peak"] = math.atan2(sine, cosine) / (2 * math.pi) % 1 * period / peak_unit
        spread = centred @ centred
        row["explained"] = float(weights @ moments / spread) if spread > 1e-18 * len(values) * mean**2 else 0.0
        alone = signals_of(utility.fails_when) == [utility.measured_by]
        row["periodic"] = alone and _cycles_cause_failures(utility.fails_when, values, mean + weights @ waves, known)
        rows.append(row)
    return rows


def _cycles_cause_failures(condition: str, values: np.ndarray, fitted: np.ndarray, known: np.ndarray) -> bool:
    """Whether the failures that the cycles foretell, and those logged, have most of their time in common."""
    (signal,) = signals_of(condition)
    logged, foretold = (holds(condition, {signal: curve}) & known for curve in (values, fitted))
    either = np.count_nonzero(logged | foretold)
    return bool(either < known.sum() and np.count_nonzero(logged & foretold) > either / 2)


def trajectory(row: Row, clock: np.ndarray) -> np.ndarray:
    """A row of `cycles` at these seconds since 1970."""
    curve = np.full(len(clock), float(row["mean"]))
    for cycle, (period, peak_unit, _) in CYCLES.items():
        if amplitude := row[f"{cycle}_amplitude"]:
            curve += amplitude * np.cos(2 * math.pi * (clock - row[f"{cycle}_peak"] * peak_unit) / period)
    return curve
