"""From a sheet's cell to the value that its key takes."""

import json
import math
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from ipsc.core.clock import DAY, HOUR, SECONDS_IN
from ipsc.sheets.cells import CellError, Numbers, folded, is_number, quoted, read_flag, read_text
from ipsc.sheets.dates import Dates, from_counts, instant, moment_of
from ipsc.sheets.grids import Cell
from ipsc.sheets.shapes import Shape
from ipsc.sheets.units import fits, has_unknown_time, in_key_time, split_quantity

_INFINITIES = {"inf": math.inf, "infinity": math.inf, "∞": math.inf, "-inf": -math.inf}
_CLOCK_LENGTH = re.compile(r"(?:(\d{1,6}) days?, )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
# The days of 2009 to 2050, as spreadsheets count them.
_DAY_NUMBERS = (40_000, 55_000)
_SPAN = re.compile(r"(\d+) ?(?:-|\u2013|\.\.|to) ?(\d+)")
_LIKE_A_DATE = re.compile(r"\d[-/.]\w+[-/.]\d|\w,? \d{4}\b|\d:\d\d")


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or holds only a dash."""
    return cell in ("", "-", "\u2013", "\u2014")


@dataclass
class Values:
    """Reads the cells of one sheet. Times come out in `time_unit`, whichever unit the sheet states."""

    numbers: Numbers
    dates: Dates
    time_unit: str
    time_zero: datetime | None
    time_zone: str | None
    # Whether a date is handed on as it is, for the caller to count from the case's start date.
    keeps_dates: bool = False
    # What was guessed in the cells that were read since the caller last emptied this.
    guesses: list[str] = field(default_factory=list)

    def read(self, cell: Cell, shape: Shape, unit: str = "") -> Any:
        """`unit` is the one that the cell's column states."""
        is_single = not (shape.item or shape.entry or shape.keys)
        if is_single or (shape.takes(float, int) and is_number(split_quantity(cell)[0])):
            return self._plain(cell, shape, unit)
        if isinstance(cell, str) and (cell[0] in "[{" or ("=" in cell and not shape.takes(str))):
            return _written_out(read_text(cell))
        parts = self._parts(cell, shape.item) if isinstance(cell, str) else [cell]
        if shape.item and (len(parts) > 1 or not shape.is_plain):
            return [self.read(part, shape.item, unit) for part in parts]
        return self._plain(cell, shape, unit)

    def length(self, start: Cell, end: Cell, unit: str) -> float:
        """The time from one cell to another, both dates or both numbers."""
        if is_number(start) and is_number(end):
            return self._in_case_unit(self.numbers.read(end) - self.numbers.read(start), unit)
        return self._in_case_unit(self._seconds(end) - self._seconds(start), "s")

    def may_be_dates(self, cells: list[Cell]) -> bool:
        """Whether all are numbers of the size that spreadsheets and Unix give to dates."""
        try:
            numbers = [self.numbers.read(cell) for cell in cells]
            from_counts(0, min(numbers), max(numbers))
        except ValueError:
            return False
        return True

    def _plain(self, cell: Cell, shape: Shape, unit: str) -> Any:
        if shape.choices:
            text = folded(read_text(cell))
            if matches := [choice for choice in shape.choices if folded(str(choice)) == text]:
                return matches[0]
        takes_words = shape.takes(str, bool) or bool(shape.choices)
        has_unit = not shape.takes(str) and bool(split_quantity(cell)[1])
        if shape.takes(float, int) and (is_number(cell) or has_unit or not takes_words):
            return self._number(cell, shape, unit)
        if shape.takes(bool) and not shape.takes(str):
            return read_flag(cell)
        return read_text(cell)

    def _number(self, cell: Cell, shape: Shape, unit: str) -> float | datetime:
        if isinstance(cell, str) and cell.lower() in _INFINITIES:
            return _INFINITIES[cell.lower()]
        digits, own_unit = split_quantity(cell)
        if own_unit == "%" and shape.unit in ("", "share", "share of range"):
            return self.numbers.read(digits) / 100
        if not fits(own_unit, shape.unit):
            digits = cell
        if shape.unit == "time" and not is_number(digits) and (time := self._time(str(cell), shape, unit)) is not None:
            return time
        is_plain_time = shape.unit == "time" and not own_unit and not shape.takes(datetime)
        if is_plain_time and (date := self._as_day_number(digits, unit)) is not None:
            return date
        # In a column of `EUR/d`, the cell `14 EUR` still counts by the day.
        if own_unit and ("/" in own_unit or "/" not in unit):
            unit = own_unit
        if has_unknown_time(unit, shape.unit, self.time_unit):
            self.guesses.append(f"the unit '{unit}' has no fixed length, so the numbers were not converted.")
        number = in_key_time(self.numbers.read(digits), unit, shape.unit, self.time_unit)
        return int(number) if abs(number) < 1e15 and number.is_integer() else number

    def _as_day_number(self, cell: Cell, unit: str) -> float | None:
        """A date that has lost its format is a number near 46,000. Only as minutes or seconds is that a likely time."""
        number = self.numbers.read(cell)
        if not _DAY_NUMBERS[0] < number < _DAY_NUMBERS[1]:
            return None
        clock = from_counts(number, number, number)[0]
        doubt = "a number between 40,000 and 55,000 may be a spreadsheet's date"
        is_long_unit = SECONDS_IN.get((unit or self.time_unit).lower(), HOUR) >= HOUR
        if self.time_zero is not None and is_long_unit:
            self.guesses.append(f"{doubt}, and was read as one.")
            return self._in_case_unit(self._seconds_after(self.time_zero, clock, math.nan), "s")
        if self.time_zero is not None or is_long_unit:
            self.guesses.append(f"{doubt}, but was read as a plain time. If it is one, format it as a date.")
        return None

    def _time(self, cell: str, shape: Shape, unit: str) -> float | datetime | None:
        """A time that is no number: 1:30, 1:30:00, or a date."""
        if found := _CLOCK_LENGTH.fullmatch(cell):
            days, hours, minutes, seconds = map(float, found.groups("0"))
            if found[4] is None and (SECONDS_IN.get(unit.lower()) == 60 or unit.lower() in ("mm:ss", "m:ss")):
                hours, minutes, seconds = 0, hours, minutes
            elif found[4] is None and not unit:
                self.guesses.append("a time such as 1:30 was read as a length of time, in hours and minutes.")
            return self._in_case_unit(days * DAY + hours * HOUR + minutes * 60 + seconds, "s")
        if not _LIKE_A_DATE.search(cell):
            return None
        clock, offset = self.dates.read(cell)
        if shape.takes(datetime) or self.keeps_dates:
            return moment_of(clock, offset)
        if self.time_zero is None:
            cure = "give the case a start_date, or the sheet a time_zero, such as 2024-03-18T06:00:00"
            raise CellError(f"{quoted(cell)} is a date, but times count from 0; {cure}")
        return self._in_case_unit(self._seconds_after(self.time_zero, clock, offset), "s")

    def _seconds_after(self, zero: datetime, clock: float, offset: float) -> float:
        """Without a zone, a date that has no offset from UTC is on the same clock as the other date."""
        ahead = zero.utcoffset()
        zero_offset = math.nan if ahead is None else ahead.total_seconds()
        if not self.time_zone and (math.isnan(offset) or math.isnan(zero_offset)):
            offset = zero_offset = math.nan
        zero_clock = zero.replace(tzinfo=UTC).timestamp()
        return instant(clock, offset, self.time_zone) - instant(zero_clock, zero_offset, self.time_zone)

    def _seconds(self, cell: Cell) -> float:
        return instant(*self.dates.read(cell), self.time_zone)

    def _in_case_unit(self, number: float, unit: str) -> float:
        return in_key_time(number, unit, "time", self.time_unit)

    def _parts(self, cell: str, item: Shape) -> Sequence[Cell]:
        if not item.takes(float, int):
            return [part.strip() for part in re.split("[,;|]", cell) if part.strip()]
        if span := _SPAN.fullmatch(cell):
            return list(span.groups())
        commas = r",\s" if self.numbers.usual_mark == "," else ","
        return [part for part in re.split(rf"(?:{commas}|[;|\s])+", cell) if part] or [cell]


def _written_out(text: str) -> Any:
    """A list or a table in one cell, as in a case file or as an exported result has it."""
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text if text[0] in '[{' else '{' + text + '}'}")["value"]
    raise CellError(f"needs a list like [1, 2] or a table like A = 1, B = 0.5 (got {quoted(text)})")
