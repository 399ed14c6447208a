"""A utility's own failures as events with a duration, a gap and a severity: step 1 of Paper III."""

from dataclasses import dataclass

import numpy as np

from ipsc.sheets.samples import Series
from ipsc.sitewide.log.history import FAILED, WORKING, History, sample_states
from ipsc.sitewide.log.problem import LoggedUtility

# The normal value of a long log is the median of about this many samples, evenly spread.
MEDIAN_SAMPLES = 100_000


@dataclass(frozen=True)
class Events:
    """The failures of one utility, as arrays with an entry for each event."""

    starts: np.ndarray
    durations: np.ndarray
    # An event is whole if the utility was seen working just before and just after it.
    whole: np.ndarray
    # The time seen working from each event to the next.
    gaps: np.ndarray
    deviations: np.ndarray
    normal: float | None


def find_events(
    utility: LoggedUtility, own: np.ndarray, caused: np.ndarray, history: History, series: Series, merge_within: float
) -> Events:
    """`own` and `caused` are its states as logged and by root cause; a failure that another caused is no event."""
    failed, working = np.flatnonzero(caused == FAILED), own == WORKING
    apart = history.starts[failed[1:]] - history.ends[failed[:-1]]
    breaks = np.flatnonzero((apart > 0) & (apart >= merge_within * (1 - 1e-9)))
    firsts, lasts = (np.append(failed[:1], failed[breaks + 1]), np.append(failed[breaks], failed[-1:]))
    starts, ends = history.starts[firsts], history.ends[lasts]

    joined = history.starts[1:] == history.ends[:-1]
    whole = np.append(False, working[:-1] & joined)[firsts] & np.append(working[1:] & joined, False)[lasts]
    worked = np.cumsum(np.where(working, history.lengths, 0.0))
    gaps = worked[firsts[1:]] - worked[lasts[:-1]]
    normal = _normal(utility, history, series)
    deviations = _deepest(series.values[utility.measured_by], normal, history.times, starts, ends)
    return Events(starts, ends - starts, whole, gaps[gaps > 0], deviations, normal)


def supply_left(utility: LoggedUtility, normal: float | None, deviations: np.ndarray) -> np.ndarray:
    """The supply falls in line with the signal, to none at `no_supply_at`. A signal that moves away leaves none."""
    if utility.on_off or normal is None or normal == utility.no_supply_at:
        return np.zeros(len(deviations))
    lost = deviations / (utility.no_supply_at - normal)
    return np.where(lost > 0, np.maximum(1 - lost, 0.0), 0.0)


def _normal(utility: LoggedUtility, history: History, series: Series) -> float | None:
    if utility.normal is not None:
        return utility.normal
    values = series.values[utility.measured_by]
    values = values[(sample_states(utility.fails_when, series) == WORKING) & history.counted & ~np.isnan(values)]
    return float(np.median(values[:: 1 + len(values) // MEDIAN_SAMPLES])) if values.size else None


def _deepest(
    values: np.ndarray, normal: float | None, times: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Each event's largest deviation from the normal value, with its sign."""
    if normal is None or not starts.size:
        return np.full(len(starts), np.nan)
    bounds = np.column_stack([np.searchsorted(times, starts, side="right") - 1, np.searchsorted(times, ends)]).ravel()
    padded = np.append(values, np.nan)
    drop, rise = (extreme.reduceat(padded, bounds)[::2] - normal for extreme in (np.fmin, np.fmax))
    return np.where(-drop >= rise, drop, rise)
