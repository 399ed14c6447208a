"""What the Gantt charts of lines and networks both draw."""

from collections.abc import Iterable, Sequence

from ipsc.core.timegrid import TimeGrid
from ipsc.report.figures import Bar
from ipsc.scheduling.breaks import Break


def break_bars(breaks: Sequence[Break], units: Iterable[str], grid: TimeGrid) -> list[Bar]:
    """A bar for each time that a break stops a unit."""
    return [
        Bar(unit, grid.clock(span.start), grid.clock(span.stop), "break")
        for unit in units
        for stop in breaks
        if stop.stops(unit)
        for span in stop.spans(grid)
    ]
