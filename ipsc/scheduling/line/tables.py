"""A schedule as the tables of a result, in clock times and the case's own names."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ipsc.core.numbers import significant
from ipsc.core.outcome import Row
from ipsc.scheduling.line.fixed_dates import Comparison
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.problem import LineProblem
from ipsc.scheduling.line.stepped import Schedule, SteppedLine

COLUMNS: dict[str, Sequence[str]] = {
    "jobs": ("job", "size", "start", "finish", "due", "late_by"),
    "runs": ("unit", "job", "start", "end", "amount"),
    "maintenance": ("event", "unit", "start", "end", "earliest", "latest"),
    "cleaning": ("unit", "from", "to", "start", "end"),
    "stock": ("tank", "time", "job", "level"),
    "window_gain": ("dates", "status", "objective", "gain"),
    "fixed_runs": ("dates", "unit", "job", "start", "end", "amount"),
}

Cells = Iterator[tuple[object, ...]]


def tables_of(problem: LineProblem, best: Incumbent, comparisons: Sequence[Comparison]) -> dict[str, list[Row]]:
    """All tables of the result."""
    assert best.schedule is not None
    own = _Tabulator(problem, best.line, best.schedule)
    cells = {
        "jobs": own.jobs(),
        "runs": own.runs(),
        "maintenance": own.maintenance(),
        "cleaning": own.cleaning(),
        "stock": own.stock(),
        "window_gain": ((dates, fixed.status, fixed.objective, gain(best, fixed)) for dates, fixed in comparisons),
        "fixed_runs": (
            (dates, *run)
            for dates, fixed in comparisons
            if fixed.schedule is not None
            for run in _Tabulator(problem, fixed.line, fixed.schedule).runs()
        ),
    }
    return {name: [dict(zip(COLUMNS[name], row, strict=True)) for row in rows] for name, rows in cells.items()}


def gain(best: Incumbent, fixed: Incumbent) -> float | None:
    """Known only where the fixed dates were solved to a proof."""
    return significant(fixed.costs[0] - best.costs[0]) if fixed.status == "optimal" else None


class _Tabulator:
    def __init__(self, problem: LineProblem, line: SteppedLine, schedule: Schedule) -> None:
        self.problem, self.line, self.schedule, self.clock = problem, line, schedule, problem.time.clock
        self.units, self.names = problem.line.units, list(problem.jobs)
        self.stretches = sorted(schedule.stretches, key=lambda stretch: (stretch.unit, stretch.start))

    def jobs(self) -> Cells:
        starts = {stretch.job: stretch.start for stretch in reversed(self.stretches)}
        ends = {stretch.job: stretch.end for stretch in self.stretches}
        for at in sorted(starts, key=starts.__getitem__):
            job, finish = self.problem.jobs[self.names[at]], self.clock(ends[at])
            late_by = None if job.due is None else significant(max(0.0, finish - job.due))
            yield self.names[at], job.size, self.clock(starts[at]), finish, job.due, late_by

    def runs(self) -> Cells:
        rates = self.line.rates
        for unit, job, start, end in self.stretches:
            amount = significant(rates[unit, job] * (end - start))
            yield self.units[unit], self.names[job], self.clock(start), self.clock(end), amount

    def maintenance(self) -> Cells:
        for at, start in enumerate(self.schedule.event_starts):
            event, end = self.problem.maintenance[at], self.clock(start + self.line.events[at].length)
            yield self.problem.event_names[at], event.unit, self.clock(start), end, event.earliest, event.latest

    def cleaning(self) -> Cells:
        """Shown from the moment that the unit is free."""
        for before, after in pairwise(self.stretches):
            if before.unit == after.unit and (steps := int(self.line.cleaning[after.unit, before.job, after.job])):
                jobs = self.names[before.job], self.names[after.job]
                yield self.units[after.unit], *jobs, self.clock(before.end), self.clock(before.end + steps)

    def stock(self) -> Cells:
        if not self.stretches:
            return
        times = [self.clock(t) for t in range(1 + max(stretch.end for stretch in self.stretches))]
        for tank, name in enumerate(self.problem.tank_names):
            around = [stretch for stretch in self.stretches if stretch.unit - tank in (0, 1)]
            levels = np.array([self.line.levels(around, tank, job) for job in range(self.line.jobs)])
            for time, job, level in zip(times, levels.argmax(axis=0), levels.max(axis=0), strict=False):
                yield name, time, self.names[job] if level else None, significant(level)
