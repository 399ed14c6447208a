"""The `[time]` table: an even grid, and the safe way onto it for times that fall between its points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import Positive, about
from ipsc.core.numbers import significant
from ipsc.core.text import listed

MOST_STEPS = 100_000
MOST_ROUNDINGS_SHOWN = 8
# In steps. 0.3 / 0.1 is 2.9999999999999996, which is on the grid all the same.
ON_THE_GRID = 1e-9
# Keeps a long time over a tiny step from overflowing.
NEVER = 1e18


class TimeGrid(Data):
    """Time points are numbered from 0 to `steps`."""

    horizon: Annotated[Positive, about("How far ahead to plan", "time")]
    step: Annotated[Positive, about("Distance between time points", "time")] = 1.0

    def faults(self) -> Iterator[Fault]:
        if self.horizon / self.step > MOST_STEPS:
            yield Fault("step", f"{self.step:g} cuts the horizon into more than {MOST_STEPS:,} steps; lengthen it")
        elif self.steps < 1:
            yield Fault("step", f"{self.step:g} is longer than horizon = {self.horizon:g}; shorten it")

    @property
    def steps(self) -> int:
        """The number of whole steps in the horizon."""
        return self.down(self.horizon)

    def up(self, time: float) -> int:
        """The first time point at or after `time`, which is also the number of steps that cover it."""
        return math.ceil(min(time / self.step, NEVER) - ON_THE_GRID)

    def down(self, time: float) -> int:
        """The last time point at or before `time`."""
        return math.floor(min(time / self.step, NEVER) + ON_THE_GRID)

    def clock(self, point: float) -> float:
        """The time of a point, free of binary noise: point 3 of step 0.1 is 0.3."""
        return significant(point * self.step)


@dataclass
class Rounding:
    """Puts a case's times on the grid, and keeps what it moved for the result's notes."""

    grid: TimeGrid
    moved: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.down(self.grid.horizon, "time.horizon")

    def up(self, time: float, place: str) -> int:
        """For durations, arrivals and earliest starts."""
        return self._noted(self.grid.up(time), time, place, "up")

    def down(self, time: float, place: str) -> int:
        """For due dates and latest starts."""
        return self._noted(self.grid.down(time), time, place, "down")

    @property
    def notes(self) -> list[str]:
        """One sentence that lists the times that were moved, or none."""
        if not self.moved:
            return []
        moves = listed(list(self.moved.values()), MOST_ROUNDINGS_SHOWN, "; ")
        return [f"Times off the grid of {self.grid.step:g} were rounded the safe way: {moves}."]

    def _noted(self, point: int, time: float, place: str, way: str) -> int:
        if self.grid.up(time) != self.grid.down(time):
            self.moved[place] = f"{place} from {time:g} {way} to {self.grid.clock(point):g}"
        return point
