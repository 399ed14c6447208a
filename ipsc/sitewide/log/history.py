"""From the log's samples to each utility's state over time."""

import math
from dataclasses import dataclass

import numpy as np

from ipsc.core.errors import InputError
from ipsc.core.expressions import numpy_algebra, parse
from ipsc.sheets.samples import GAP, Series
from ipsc.sitewide.log.problem import UtilityLogProblem, signals_of
from ipsc.sitewide.log.source import planned_spans

WORKING, MISSING, FAILED = 0, 1, 2


@dataclass(frozen=True)
class History:
    """Time from the log's start, cut into pieces in which nothing changes. Planned stops have no pieces."""

    starts: np.ndarray
    ends: np.ndarray
    # A row for each utility and a column for each piece. The states are ordered so that the worst is the largest.
    states: np.ndarray
    # The state of what needs no utility: working wherever the log has samples, and missing in its gaps.
    logged: np.ndarray
    # The samples' own times, and which of them lie outside the planned stops.
    times: np.ndarray
    counted: np.ndarray
    span: float
    step: float
    gaps: int

    @property
    def lengths(self) -> np.ndarray:
        """The length of each piece."""
        return self.ends - self.starts


def holds(condition: str, values: dict[str, np.ndarray]) -> np.ndarray:
    """Whether the condition is true in each sample."""
    with np.errstate(all="ignore"):
        return np.asarray(parse(condition).evaluate(values, numpy_algebra()), bool)


def sample_states(condition: str, series: Series) -> np.ndarray:
    """For each sample: FAILED if the condition holds, MISSING if a signal has no reading, and else WORKING."""
    states = holds(condition, series.values).astype(np.int8) * FAILED
    for signal in signals_of(condition):
        states[np.isnan(series.values[signal])] = MISSING
    return states


def build_history(problem: UtilityLogProblem, series: Series) -> History:
    """Cut the log into pieces at each change of state, each gap and each planned stop."""
    seconds = series.stamps.seconds - series.stamps.seconds[0]
    times, unit = seconds / problem.seconds_per_unit, problem.seconds_per_unit
    step, before_gap, held = _gaps(series, (problem.log.max_gap or math.inf) * unit)
    gap_starts = (seconds + held)[before_gap] / unit
    span = float(gap_starts[-1])

    states = np.array([sample_states(utility.fails_when, series) for utility in problem.utilities.values()])
    standing = np.zeros(len(times), bool)
    if problem.log.stopped_when:
        standing = sample_states(problem.log.stopped_when, series) == FAILED
    changes = np.append(True, (states[:, 1:] != states[:, :-1]).any(axis=0) | np.diff(standing) | before_gap[:-1])
    stops = np.clip(np.reshape(planned_spans(problem, series), (-1, 2)), 0, span)
    edges = np.unique(np.concatenate([times[changes], gap_starts, stops.ravel()]))

    sample = np.searchsorted(times, edges[:-1], side="right") - 1
    in_gap = before_gap[sample] & (edges[:-1] >= (seconds[sample] + held[sample]) / unit)
    kept = ~(_within(edges[:-1], stops) | (standing[sample] & ~in_gap))
    if not kept.any():
        raise InputError.at("planned_stops", "cover the whole log, which leaves nothing to count; shorten them")
    logged = in_gap[kept].astype(np.int8) * MISSING
    pieces = np.where(in_gap[kept], logged, states[:, sample[kept]])
    counted = ~(standing | _within(times, stops))
    gaps = len(gap_starts) - 1
    return History(edges[:-1][kept], edges[1:][kept], pieces, logged, times, counted, span, step / unit, gaps)


def _gaps(series: Series, max_gap: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The usual step, the samples that come before a gap or the end, and how long those hold. All are in seconds."""
    steps = np.diff(series.stamps.seconds)
    # The upper quartile is moved neither by a few gaps nor by bursts of extra samples.
    step = min(float(np.quantile(steps, 0.75, method="lower")), max_gap)
    held = np.full(len(steps) + 1, step)
    if series.end is not None:
        held[-1] = series.end - series.stamps.seconds[-1]
        return step, np.append(np.zeros(len(steps), bool), True), held
    longest = max_gap if math.isfinite(max_gap) else GAP * step
    # The last sample holds for the longest step that is no gap, as if no extra samples had come between.
    held[-1] = steps[steps <= min(GAP * step, max_gap) * (1 + 1e-9)].max(initial=step)
    return step, np.append(steps > longest * (1 + 1e-9), True), held


def _within(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    begun, ended = (np.searchsorted(np.sort(edges), times, side="right") for edges in spans.T)
    return begun > ended
