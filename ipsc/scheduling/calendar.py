"""A unit's working time: in which steps a batch works, if it pauses over the breaks."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipsc.core.timegrid import Rounding
from ipsc.scheduling.breaks import Break

Ints = NDArray[np.integer]


class Calendar:
    """The steps of one unit up to the horizon. All steps after the horizon count as open."""

    def __init__(self, breaks: Mapping[int, bool], horizon: int) -> None:
        """`breaks` has the steps without work, each with whether a batch may pause in it."""
        self.breaks, self.horizon = breaks, horizon
        self.is_open = np.ones(horizon + 1, dtype=bool)
        self.is_open[list(breaks)] = False
        self._open_steps = np.flatnonzero(self.is_open)
        self._open_before = np.cumsum(self.is_open) - self.is_open
        forbids_pause = np.zeros(horizon + 1, dtype=bool)
        forbids_pause[[step for step, may_pause in breaks.items() if not may_pause]] = True
        self._forbidden_before = np.cumsum(forbids_pause) - forbids_pause

    def step_after(self, start: ArrayLike, worked: ArrayLike) -> Ints:
        """The step in which work that began at `start` goes on, after it has worked for `worked` steps."""
        position = self._open_before[np.asarray(start)] + np.asarray(worked)
        last = len(self._open_steps) - 1
        return self._open_steps[np.minimum(position, last)] + np.maximum(position - last, 0)

    def worked_before(self, times: Ints) -> Ints:
        """The number of open steps before each of these time points."""
        return self._open_before[np.minimum(times, self.horizon)] + np.maximum(times - self.horizon, 0)

    def ends(self, steps: int) -> Ints:
        """By start, from 0 to the horizon: when a batch with so many steps of work ends."""
        return self.step_after(np.arange(self.horizon + 1), steps - 1) + 1

    def allows(self, steps: int) -> NDArray[np.bool_]:
        """By start: whether such a batch starts in an open step, pauses only where it may, and ends in time."""
        ends = self.ends(steps)
        meets_none = self._forbidden_before[np.minimum(ends, self.horizon)] == self._forbidden_before
        return self.is_open & meets_none & (ends <= self.horizon)

    def working_steps(self, start: int, steps: int) -> Sequence[int]:
        """The steps in which a batch that starts at `start` works."""
        if not self.breaks:
            return range(start, start + steps)
        return self.step_after(start, np.arange(steps)).tolist()


def note_rounded_breaks(breaks: Sequence[Break], rounding: Rounding) -> None:
    """Record the breaks that begin or end between two time points, and so take whole steps."""
    grid = rounding.grid
    for at, stop in enumerate(breaks):
        times = stop.start, stop.duration, stop.every or 0.0
        if any(grid.up(time) != grid.down(time) for time in times):
            rounding.moved[f"breaks[{at}]"] = f"breaks[{at}] to every step that it touches"
