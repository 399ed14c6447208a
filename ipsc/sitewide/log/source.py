"""What a case says of its log, as plain numbers: the samples, and the spans of the planned stops."""

import json
import os
from datetime import datetime
from pathlib import Path

from ipsc.core.errors import Fault, InputError
from ipsc.core.run import Run
from ipsc.sheets.samples import Series
from ipsc.sheets.series import LogOptions, read_series
from ipsc.sitewide.log.problem import UtilityLogProblem

# The log read last, so that the replay check and further scenarios need not parse it again.
_last_read: dict[str, Series] = {}


def read_log(problem: UtilityLogProblem, run: Run | None = None) -> Series:
    """The signals that the case uses, with its bad values as NaN."""
    log, path = problem.log, Path(problem.log.file)
    version = [path.stat().st_size, path.stat().st_mtime_ns, path.stat().st_ctime_ns] if os.path.isfile(path) else None
    key = json.dumps([log.to_dict(), problem.signals, problem.seconds_per_unit, version])
    if (series := _last_read.get(key)) is None:
        _last_read.clear()
        max_gap = log.max_gap * problem.seconds_per_unit if log.max_gap else None
        good = [flag if isinstance(flag, str) else f"{flag:.15g}" for flag in log.good_quality]
        options = LogOptions(problem.seconds_per_unit, log.elapsed, max_gap, log.bad_values, good)
        series = read_series(log, log.time_columns, problem.signals, options, run or Run())
        _last_read[key] = series
    return series


def _time_of(moment: float | datetime, problem: UtilityLogProblem, series: Series, place: str) -> float:
    """A moment as time from the log's start."""
    if not isinstance(moment, datetime):
        return moment
    if not series.stamps.dated:
        raise InputError.at(place, "is a date, but the log has none; give a time from the log's start")
    return (series.stamps.seconds_at(moment) - float(series.stamps.seconds[0])) / problem.seconds_per_unit


def planned_spans(problem: UtilityLogProblem, series: Series) -> list[tuple[float, float]]:
    """The start and the end of each planned stop, as times from the log's start."""
    spans = []
    for at, stop in enumerate(problem.planned_stops):
        start = _time_of(stop.start, problem, series, f"planned_stops[{at}].start")
        end = (
            start + stop.duration if stop.duration else _time_of(stop.end or 0, problem, series, f"planned_stops[{at}]")
        )
        spans.append((start, end))
    if backward := [at for at, (start, end) in enumerate(spans) if end <= start]:
        raise InputError(Fault(f"planned_stops[{at}].end", "is not after its start; correct it") for at in backward)
    return spans
