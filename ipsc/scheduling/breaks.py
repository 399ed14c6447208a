"""The `breaks` of a shift calendar, as the kinds `line` and `network` read them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated

from pydantic import Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Flag, Name, NonNegative, Positive, about
from ipsc.core.timegrid import TimeGrid

MOST_BREAKS = 1_000


class Break(Data):
    """A time in which units do no work, such as a night or a weekend. It may repeat."""

    start: Annotated[NonNegative, about("When the break begins, or first begins", "time")]
    duration: Annotated[Positive, about("How long it lasts", "time")]
    every: Annotated[Positive | None, about("It begins again after this time; only once if left out", "time")] = None
    units: Annotated[list[Name] | None, about("The units that stop; all if left out")] = None
    pause: Annotated[Flag, about("Whether a batch may pause over it; if not, batches must fit around it")] = True

    def faults(self) -> Iterator[Fault]:
        if self.every is not None and self.every <= self.duration:
            yield Fault("every", f"{self.every:g} leaves no time after duration = {self.duration:g}; raise it")
        if self.units == []:
            yield Fault("units", "names no unit; list some, or leave the key out to stop all units")

    def stops(self, unit: str) -> bool:
        """Whether the break applies to this unit."""
        return self.units is None or unit in self.units

    def spans(self, grid: TimeGrid) -> Iterator[range]:
        """For each time that the break occurs within the horizon, the steps that it touches."""
        start, count = self.start, 0
        while grid.down(start) < grid.steps:
            first = grid.down(start)
            end = max(first + 1, grid.up(start + self.duration))
            yield range(first, min(end, grid.steps))
            if self.every is None:
                return
            count += 1
            start = self.start + count * self.every


Breaks = Annotated[list[Break], Field(max_length=MOST_BREAKS), about("The breaks of the shift calendar")]


def break_faults(breaks: Sequence[Break], units: Iterable[str], grid: TimeGrid) -> Iterator[Fault]:
    """The unknown units that breaks name, and the breaks that repeat too often for the grid."""
    for at, stop in enumerate(breaks):
        yield from unknown_names(f"breaks[{at}].units", "unit", stop.units or [], units)
        if stop.every is not None and stop.every <= grid.step:
            cure = "shorten the step, or add the break to the durations"
            yield Fault(f"breaks[{at}].every", f"{stop.every:g} puts a break in every step of {grid.step:g}; {cure}")


def steps_in_breaks(breaks: Sequence[Break], unit: str, grid: TimeGrid) -> dict[int, bool]:
    """The steps in which the unit is on a break, each with whether a batch may pause in it."""
    may_pause: dict[int, bool] = {}
    for stop in breaks:
        if stop.stops(unit):
            for span in stop.spans(grid):
                for step in span:
                    may_pause[step] = stop.pause and may_pause.get(step, True)
    return may_pause
