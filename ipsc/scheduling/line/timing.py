"""The times of a batch on a line with breaks. Its length and its lags then depend on when it starts."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from ipsc.scheduling.line.stepped import TANK_TOLERANCE, Ints, SteppedLine


class Timetable:
    """Tables by unit, or by the tank after it, then by job, and then by the job's start on that unit.

    A job that starts at s ends at `end`. It must start on the next unit from `first_next` to `last_next`.
    `straight` says that a start there at s + 1 leaves the tank empty throughout.
    """

    def __init__(self, line: SteppedLine) -> None:
        self.line, self.starts = line, np.arange(line.horizon + 1)
        shape = line.units, line.jobs, line.horizon + 1
        self.allowed, self.straight = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        self.end, self.first_next, self.last_next = (np.zeros(shape, dtype=np.int32) for _ in range(3))
        for job in range(line.jobs):
            for unit in reversed(range(line.units)):
                steps = int(line.durations[unit, job])
                self.end[unit, job] = line.calendars[unit].ends(steps)
                self.allowed[unit, job] = line.calendars[unit].allows(steps)
                if unit < line.units - 1:
                    self._link_to_the_next_unit(unit, job)
            self.allowed[0, job, : line.releases[job]] = False

    def piece_steps(self, unit: int, job: int) -> Iterator[Ints]:
        """For each step of the job's work on the unit: when it is done, by the job's start."""
        for worked in range(self.line.durations[unit, job]):
            yield self.line.calendars[unit].step_after(self.starts, worked)

    def only(self, starts: Ints) -> "Timetable":
        """A copy that allows no other start than these, which are by unit and job."""
        narrowed = copy.copy(self)
        narrowed.allowed = self.allowed & (self.starts == starts[:, :, None])
        return narrowed

    def _link_to_the_next_unit(self, tank: int, job: int) -> None:
        """The limits are found in the working time of the next unit, in which its draws follow without a gap."""
        line, onward = self.line, self.line.calendars[tank + 1]
        up, down = line.durations[tank : tank + 2, job].tolist()
        room = min(1.0, line.tanks[tank] / line.sizes[job] * (1 + TANK_TOLERANCE))
        first, last = np.zeros_like(self.starts), np.full_like(self.starts, line.horizon)
        straight = np.full(len(self.starts), line.batch and up == down)
        next_start = np.minimum(self.starts + 1, line.horizon)
        for made, step in enumerate(self.piece_steps(tank, job)):
            # What the earlier pieces cover can be drawn up to this step, and no more.
            first = np.maximum(first, onward.worked_before(step + 1) - made * down // up)
            # So many draws must be done by the next count of the tank, or this piece does not fit.
            if (draws := math.ceil(((made + 1) / up - room) * down - 1e-12)) > 0:
                last = np.minimum(last, onward.worked_before(step + 1 + line.free_steps) - draws)
            if straight.any():
                straight &= onward.step_after(next_start, made) == step + 1
        first_next = onward.step_after(0, first)
        last_next = np.where(last < 0, -1, onward.step_after(0, last.clip(0)))
        last_next = np.minimum(last_next, self.end[tank, job] + line.max_wait[tank, job])
        self.first_next[tank, job] = first_next.clip(max=line.horizon)
        self.last_next[tank, job] = last_next.clip(max=line.horizon)
        self.straight[tank, job] = straight
        # A start is of no use if the next unit has no allowed start within its limits.
        allowed_before = np.r_[0, self.allowed[tank + 1, job].cumsum()]
        self.allowed[tank, job] &= (
            allowed_before[self.last_next[tank, job] + 1] > allowed_before[self.first_next[tank, job]]
        )
