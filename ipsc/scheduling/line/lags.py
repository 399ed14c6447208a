"""What a tank means for a batch: how long after one unit the next may start it."""

from typing import NamedTuple

import numpy as np

from ipsc.scheduling.line.stepped import TANK_TOLERANCE, Flags, Ints, SteppedLine


class Lags(NamedTuple):
    """By tank and job. Where `most` is below `least`, the job cannot pass that tank unbroken."""

    least: Ints
    most: Ints
    # Whether the job can be passed straight through, and so never take the tank.
    straight: Flags
    # Whether all of the job fits in the tank.
    fits: Flags

    @property
    def can_be_overtaken(self) -> Flags:
        """By tank and job: whether the job can wait in the tank while another passes straight through."""
        return self.fits & (self.straight.sum(axis=1, keepdims=True) > self.straight)


def lags_of(line: SteppedLine) -> Lags:
    """The least and the greatest time between a job's starts on two neighbouring units."""
    up, down = line.durations[:-1], line.durations[1:]
    room = np.minimum(1.0, line.tanks[:, None] / line.sizes * (1 + TANK_TOLERANCE))
    # Stock peaks at the last count before the first draw, or else when the upstream unit ends.
    before_drawing = np.floor(room * up)
    at_the_end = up - np.ceil((1 - room) * down)
    most = np.where(room < 1, np.minimum(before_drawing, at_the_end) + line.free_steps, line.horizon).astype(np.int64)
    most = np.minimum(most, up + line.max_wait)
    least, straight = 1 + (up - down).clip(0), (up == down) & line.batch
    return Lags(least, np.minimum(least, most) if line.no_wait else most, straight, (room >= 1) & (not line.no_wait))
