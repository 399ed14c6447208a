"""Utilities, with limits and prices that change over time."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import Capacity, NonNegative, Number, about
from ipsc.core.timegrid import TimeGrid


class UtilityUse(Data):
    """The rate at which a running batch uses a utility."""

    fixed: Annotated[NonNegative, about("Rate of use while a batch runs", "utility/time")] = 0.0
    per_amount: Annotated[NonNegative, about("Further rate for each amount in it", "utility/time/amount")] = 0.0


class UtilityChange(Data):
    """A new limit or price of a utility, from a given time on."""

    at: Annotated[NonNegative, about("When the change comes; it lasts until the next", "time")]
    limit: Annotated[Capacity | None, about("The new limit, if it changes", "utility/time")] = None
    price: Annotated[Number | None, about("The new price, if it changes", "money/utility")] = None


class Utility(Data):
    """Steam, power, labour or the like, which all running batches share."""

    limit: Annotated[Capacity, about("Most that all batches may use at once", "utility/time")] = math.inf
    price: Annotated[Number, about("Price from time 0", "money/utility")] = 0.0
    changes: list[UtilityChange] = []

    def faults(self) -> Iterator[Fault]:
        for at, (earlier, later) in enumerate(pairwise(self.changes), start=1):
            if later.at <= earlier.at:
                yield Fault(f"changes[{at}].at", f"{later.at:g} is not after {earlier.at:g}; list changes by time")


class Tariff:
    """A utility's terms step by step. A step that a change cuts has its lowest limit and its mean price."""

    def __init__(self, utility: Utility, grid: TimeGrid) -> None:
        self._starts, self._limits, self._prices = [0.0], [utility.limit], [utility.price]
        for change in utility.changes:
            on_grid = grid.up(change.at) == grid.down(change.at)
            self._starts.append(grid.up(change.at) if on_grid else change.at / grid.step)
            self._limits.append(self._limits[-1] if change.limit is None else change.limit)
            self._prices.append(self._prices[-1] if change.price is None else change.price)
        self._starts.append(math.inf)

    def limit(self, step: int) -> float:
        """The lowest limit within the step."""
        return min(self._limits[period] for period, _ in self._shares(step))

    def price(self, step: int) -> float:
        """The mean price over the step."""
        return sum(self._prices[period] * share for period, share in self._shares(step))

    def _shares(self, step: int) -> Iterator[tuple[int, float]]:
        period = bisect_right(self._starts, step) - 1
        while self._starts[period] < step + 1:
            yield period, min(self._starts[period + 1], step + 1) - max(self._starts[period], step)
            period += 1
