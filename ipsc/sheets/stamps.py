"""A log's time column as true moments: offsets, daylight saving, and rows that are out of order."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ipsc.core.clock import DAY, HOUR
from ipsc.core.run import Run
from ipsc.sheets.cells import AmbiguousCellError, CellError, Numbers, is_number
from ipsc.sheets.dates import Dates, from_counts, instant, moment_of, past_the_hour
from ipsc.sheets.files import DatedFile
from ipsc.sheets.grids import refusal

BLOCK = 20_000
LONGEST_SECONDS = 3.2e10
ZONE_CURE = 'name the zone beside the file, as in time_zone = "Europe/Stockholm"'

Place = Callable[[int], str]


@dataclass(frozen=True)
class Stamps:
    """`seconds` rise steadily, and `clock` is what the plant's clock showed. Both count from 1970 if `dated`."""

    seconds: np.ndarray
    clock: np.ndarray
    dated: bool
    time_zone: str | None = None
    notes: tuple[str, ...] = ()

    def without(self, indices: np.ndarray) -> "Stamps":
        """The stamps that are left when those at `indices` are removed."""
        return replace(self, seconds=np.delete(self.seconds, indices), clock=np.delete(self.clock, indices))

    def seconds_at(self, moment: datetime) -> float:
        """A moment without an offset is read on the log's own clock."""
        if moment.tzinfo is not None and (self.time_zone or (self.clock != self.seconds).any()):
            return moment.timestamp()
        clock = moment.replace(tzinfo=UTC).timestamp()
        if self.time_zone:
            return instant(clock, math.nan, self.time_zone)
        nearest = np.abs(self.clock - clock).argmin()
        return float(clock - self.clock[nearest] + self.seconds[nearest])


def shown_clock(clock: float) -> str:
    """A clock time as `2024-03-18 06:00`, with seconds only if it has any."""
    return moment_of(clock).isoformat(" ", "seconds").removesuffix(":00")


def read_stamps(
    cells: np.ndarray,
    source: DatedFile,
    spelling: Numbers,
    seconds_per_unit: float,
    elapsed: bool | None,
    place: Place,
    run: Run,
) -> tuple[Stamps, Any]:
    """The stamps in the order of time, and the index that puts other columns in that order."""
    dates, notes = Dates(source.day_first, spelling), []
    if is_number(first := _texts(cells[:1])[0]):
        spelling.learn(_texts(cells[:1000]))
        if elapsed is None and not _reads(dates.read, first):
            elapsed = True
        elif elapsed is None:
            day = shown_clock(dates.read(first)[0])
            notes.append(f"The first time is a number, read as {day}. If the log has no dates, set elapsed = true.")
    column = _Column(dates, seconds_per_unit if elapsed else None)
    clock, offsets = column.read_all(cells, place, run)
    order: Any = slice(None)
    if np.count_nonzero(np.diff(clock) < 0) > len(clock) / 2:
        order = slice(None, None, -1)  # the newest row comes first
    clock, offsets, rows = clock[order], offsets[order], np.arange(len(cells))[order]
    seconds, more = _true_seconds(clock, offsets, source.time_zone, lambda index: place(rows[index]))
    if (np.diff(seconds) < 0).any():
        rising = np.argsort(seconds, kind="stable")
        order, clock, seconds = rows[rising], clock[rising], seconds[rising]
        more.append("The rows were not in the order of time, and were sorted.")
    return Stamps(seconds, clock, not elapsed, source.time_zone, (*notes, *more)), order


@dataclass
class _Column:
    """Reads blocks of cells as arrays where it can. A block that is at all unusual is read cell by cell."""

    dates: Dates
    seconds_per_unit: float | None

    def read_all(self, cells: np.ndarray, place: Place, run: Run) -> np.ndarray:
        stamps, first, learnt = np.empty((2, len(cells))), 0, 0
        while first < len(cells):
            run.halt_if_stopped()
            block = cells[first : first + BLOCK]
            try:
                stamps[:, first : first + BLOCK] = self._read_block(block)
                first += BLOCK
            except CellError as error:
                if isinstance(error, AmbiguousCellError) and learnt < len(cells):
                    self.dates.learn(_texts(cells[learnt : learnt + BLOCK]))
                    learnt += BLOCK
                    continue
                index = next(at for at, cell in enumerate(_texts(block)) if not _reads(self._read_cell, cell))
                raise refusal(place(first + index), str(error)) from None
        return stamps

    def _read_block(self, block: np.ndarray) -> np.ndarray:
        with suppress(ValueError):
            has_clock = self.seconds_per_unit is None and b":" in block[0]
            return self._by_halves(block) if has_clock else self._as_numbers(block)
        return np.array([self._read_cell(cell) for cell in _texts(block)]).T

    def _read_cell(self, cell: str) -> tuple[float, float]:
        if self.seconds_per_unit is None:
            return self.dates.read(cell)
        if not abs(seconds := self.dates.numbers.read(cell) * self.seconds_per_unit) < LONGEST_SECONDS:
            raise CellError(f"{cell} is beyond a thousand years; check it, and the case's time_unit")
        return seconds, 0.0

    def _by_halves(self, block: np.ndarray) -> np.ndarray:
        """A log repeats both halves of its stamps, so each is worked out once."""
        halves = np.char.partition(block, b":")
        (heads, of_head), (rests, of_rest) = (np.unique(halves[:, at], return_inverse=True) for at in (0, 2))
        midnight, hour = np.array([self.dates.day_and_hour(head) for head in _texts(heads)])[of_head].T
        seconds, half_day, offset = np.array([past_the_hour(rest) for rest in _texts(rests)])[of_rest].T
        return np.array([midnight + HOUR * np.where(half_day < 0, hour, hour % 12 + half_day) + seconds, offset])

    def _as_numbers(self, block: np.ndarray) -> np.ndarray:
        if self.dates.numbers.usual_mark == ",":
            block = np.strings.replace(np.strings.replace(block, b".", b"?"), b",", b".")  # a point may mark thousands
        numbers = block.astype(float)
        if self.seconds_per_unit is None:
            seconds, offset = from_counts(numbers, numbers.min(), numbers.max())
        else:
            seconds, offset = numbers * self.seconds_per_unit, 0.0
        if not np.abs(seconds).max() < LONGEST_SECONDS:
            raise ValueError
        return np.array([seconds, np.full(len(block), offset)])


def _texts(cells: np.ndarray) -> list[str]:
    return [cell.decode(errors="replace") for cell in cells.tolist()]


def _reads(read: Callable[[str], object], cell: str) -> bool:
    try:
        read(cell)
    except CellError:
        return False
    return True


def _true_seconds(
    clock: np.ndarray, offsets: np.ndarray, zone: str | None, place: Place
) -> tuple[np.ndarray, list[str]]:
    unstated = np.isnan(offsets)
    if not unstated.any():
        return clock - offsets, []
    if zone is not None:
        return np.where(unstated, _in_zone(clock, zone, place), clock - offsets), []
    if not unstated.all():
        raise refusal(place(int(unstated.argmax())), f"has no offset from UTC, though other rows have; {ZONE_CURE}")
    if len(clock) == 1:
        return clock, []
    steps = np.diff(clock)
    usual = float(np.median(steps))
    for index in _at_a_change_of_clocks(clock, (steps >= -HOUR) & ((steps < 0) | (steps + HOUR <= usual))):
        jump = f"goes from {shown_clock(clock[index])} to {shown_clock(clock[index + 1])}"
        raise refusal(place(index + 1), f"{jump}, as clocks do when daylight saving ends; {ZONE_CURE}")
    skips = _at_a_change_of_clocks(clock, abs(steps - HOUR - usual) <= min(usual, HOUR) / 2)
    return clock, [
        f"An hour is absent after {shown_clock(clock[index])} and counts as missing. "
        f"If daylight saving began then, {ZONE_CURE}."
        for index in skips[:1]
    ]


def _at_a_change_of_clocks(clock: np.ndarray, marked: np.ndarray) -> list[int]:
    """Those marked steps that start in the small hours of a Sunday in spring or autumn."""
    indices = np.flatnonzero(marked)
    on_sunday_night = (clock[indices] + HOUR - 3 * DAY) % (7 * DAY) <= 5 * HOUR  # 1970 began on a Thursday
    return [int(at) for at in indices[on_sunday_night] if moment_of(clock[at]).month in (3, 4, 9, 10, 11)]


def _in_zone(clock: np.ndarray, zone: str, place: Place) -> np.ndarray:
    import pandas as pd

    # In the hour that comes twice, the rows after the step back belong to its second passing.
    stepped_back = np.maximum.accumulate(np.where(np.diff(clock, prepend=-np.inf) <= 0, clock, -np.inf))
    whole = np.floor(clock)
    local = pd.DatetimeIndex(whole.astype("int64").astype("datetime64[s]"))
    moments = local.tz_localize(zone, ambiguous=clock - stepped_back >= 2 * HOUR, nonexistent="NaT")
    if (skipped := np.flatnonzero(moments.isna())).size:
        cure = "if the log's clock ignores daylight saving, remove time_zone"
        raise refusal(place(skipped[0]), f"{shown_clock(clock[skipped[0]])} never came in {zone}; {cure}")
    return moments.as_unit("s").asi8 + (clock - whole)
