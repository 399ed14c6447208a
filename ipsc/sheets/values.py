"""From a sheet's cell to the value that its key takes."""

import json
import math
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ipsc.sheets.cells import CellError, Numbers, folded, is_number, quoted, read_flag, read_text
from ipsc.sheets.dates import DAY, HOUR, SECONDS_IN, Dates, from_counts, instant, moment_of
from ipsc.sheets.grids import Cell
from ipsc.sheets.shapes import Shape

_INFINITIES = {"inf": math.inf, "infinity": math.inf, "∞": math.inf, "-inf": -math.inf}
_CLOCK_LENGTH = re.compile(r"(?:(\d{1,6}) days?, )?(\d{1,6}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_SPAN = re.compile(r"(\d+) ?(?:-|\u2013|\.\.|to) ?(\d+)")
_LIKE_A_DATE = re.compile(r"\d[-/.]\w+[-/.]\d|\w,? \d{4}\b|\d:\d\d")
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Za-z]+)")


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

    def read(self, cell: Cell, shape: Shape, unit: str = "") -> Any:
        """`unit` is the one that the cell's column states."""
        if not (shape.item or shape.entry or shape.keys) or (shape.takes(float, int) and is_number(cell)):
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
        if shape.takes(float, int) and (is_number(cell) or not (shape.takes(str, bool) or shape.choices)):
            return self._number(cell, shape, unit)
        if shape.takes(bool) and not shape.takes(str):
            return read_flag(cell)
        return read_text(cell)

    def _number(self, cell: Cell, shape: Shape, unit: str) -> float | datetime:
        if isinstance(cell, str) and not is_number(cell):
            if cell.lower() in _INFINITIES:
                return _INFINITIES[cell.lower()]
            if shape.unit == "time" and (time := self._time(cell, shape)) is not None:
                return time
        number = self.numbers.read(cell)
        if shape.unit == "time":
            number = self._in_case_unit(number, unit)
        elif shape.unit.endswith("/time") and "/" in unit:
            number /= self._in_case_unit(1.0, unit.rpartition("/")[2])
        return int(number) if abs(number) < 1e15 and number.is_integer() else number

    def _time(self, cell: str, shape: Shape) -> float | datetime | None:
        """A time that is no plain number: 90 min, 1:30:00, or a date."""
        if found := _CLOCK_LENGTH.fullmatch(cell):
            days, hours, minutes, seconds = map(float, found.groups("0"))
            return self._in_case_unit(days * DAY + hours * HOUR + minutes * 60 + seconds, "s")
        if (found := _WITH_UNIT.fullmatch(cell)) and found[2].lower() in SECONDS_IN:
            return self._in_case_unit(self.numbers.read(found[1]), found[2])
        if not _LIKE_A_DATE.search(cell):
            return None
        clock, offset = self.dates.read(cell)
        if shape.takes(datetime):
            return moment_of(clock, offset)
        if self.time_zero is None:
            cure = "give the date of time 0 beside the file's name, as in time_zero = 2024-03-18T06:00:00"
            raise CellError(f"{quoted(cell)} is a date, but times count from 0; {cure}")
        ahead = self.time_zero.utcoffset()
        zero = self.time_zero.replace(tzinfo=UTC).timestamp()
        # Without an offset or a zone of its own, time 0 is on the same clock as the cell.
        zero_offset = ahead.total_seconds() if ahead is not None else math.nan if self.time_zone else offset
        cell_offset = zero_offset if math.isnan(offset) and not self.time_zone else offset
        seconds = instant(clock, cell_offset, self.time_zone) - instant(zero, zero_offset, self.time_zone)
        return self._in_case_unit(seconds, "s")

    def _seconds(self, cell: Cell) -> float:
        return instant(*self.dates.read(cell), self.time_zone)

    def _in_case_unit(self, number: float, unit: str) -> float:
        stated, wanted = SECONDS_IN.get(unit.strip().lower()), SECONDS_IN.get(self.time_unit.lower())
        if stated is None or stated == wanted:
            return number
        if wanted is None:
            raise CellError(f"is in {unit}, which time_unit = '{self.time_unit}' cannot express; give a plain number")
        return number * stated / wanted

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
