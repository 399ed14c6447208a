"""A bound on the first goal of a batch line that needs no search."""

import numpy as np

from ipsc.scheduling.line.lags import lags_of
from ipsc.scheduling.line.stepped import Schedule, SteppedLine, Stretch
from ipsc.scheduling.line.steps.makespan import CleaningTours


def simple_bound(line: SteppedLine) -> float:
    """A first bound on the first goal: each job as if it were alone, and the makespan from the busiest unit or tank."""
    # A batch that pauses over a break can start on the next unit sooner than an unbroken one, and keep less stock.
    least_lags = np.ones_like(line.durations[1:]) if line.has_breaks else lags_of(line).least
    starts = np.vstack([line.releases, least_lags]).cumsum(axis=0)
    ends = starts + line.durations
    alone = [Stretch(unit, job, start, ends[unit, job]) for (unit, job), start in np.ndenumerate(starts)]
    # Each job but the first needs at least its shortest cleaning.
    entering = (line.cleaning + line.horizon * np.eye(line.jobs, dtype=int)).min(axis=1)
    cleaning = entering.sum(axis=1) - entering.max(axis=1)
    heads, work = starts.min(axis=1), line.durations.sum(axis=1)
    metrics = line.metrics(Schedule(alone, []))
    if "cleaning" in line.goals[0].costs:
        metrics["cleaning"] = line.step * max(_least_cleaning(line), float(cleaning.sum()))
    if line.has_breaks:
        metrics["inventory"] = 0.0
        lasts = [line.calendars[u].step_after(min(heads[u], line.horizon), work[u] - 1) for u in range(line.units)]
        makespans = np.maximum(np.array(lasts) + 1, heads + work + cleaning) + np.arange(line.units)[::-1]
    else:
        tails = (ends[-1] - ends).min(axis=1)
        # A tank and its two units are taken up by one job at a time, but for a step in which two can meet.
        tanks = heads[:-1] + (np.maximum(line.durations[:-1], line.durations[1:]) - 1).sum(axis=1) + tails[1:]
        makespans = np.r_[heads + work + cleaning + tails, tanks]
    metrics["makespan"] = line.step * float(max(makespans.max(), ends.max()))
    return line.goals[0].sign * line.goals[0].value(metrics)


def _least_cleaning(line: SteppedLine) -> int:
    """The shortest way through all kinds of jobs, for each group of units that must share one sequence."""
    overtaking = np.flatnonzero(lags_of(line).can_be_overtaken.any(axis=1))
    total = 0
    for units in np.split(line.cleaning, overtaking + 1):
        times = units.sum(axis=0)
        # Jobs that are cleaned alike, such as those of one family, count once.
        _, kinds = np.unique(np.hstack([times, times.T]), axis=0, return_index=True)
        tours = CleaningTours(times[np.ix_(kinds, kinds)], most_hidden=0)
        total += int(tours.from_each_job(np.ones((len(kinds), 1), dtype=bool), 0).min())
    return total
