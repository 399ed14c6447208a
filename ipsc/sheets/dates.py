"""Dates and times of day as exports spell them, read as seconds since 1970."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from ipsc.core.clock import DAY, HOUR
from ipsc.sheets.cells import AmbiguousCellError, CellError, Numbers, is_number, quoted
from ipsc.sheets.grids import Cell

_EPOCH = date(1970, 1, 1).toordinal()
# Spreadsheets count days from 1899-12-30. These counts are the years 1954 to 2119.
_SERIAL_EPOCH, _SERIALS = 25569, (20_000, 80_000)
_UNIX_TIMES = (3e8, 5e9)
_MONTHS = "jan feb mar/mär/mrz apr may/mai/maj jun jul aug sep oct/okt nov dec/dez"
_MONTH_NUMBERS = {name: at for at, names in enumerate(_MONTHS.split(), start=1) for name in names.split("/")}
_DAY_AND_HOUR = re.compile(r"(.+?)(?:T|[\s,_]+)(\d{1,2})")
_PAST_THE_HOUR = re.compile(
    r"([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(Z|UTC|GMT|CES?T)?\s*(?:([+-])(0?\d|1[0-4]):?([0-5]\d)?)?",
    re.I,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_NAMED_OFFSETS = {"CET": HOUR, "CEST": 2 * HOUR}


@dataclass
class Dates:
    """Reads one table's dates. Those that can be read in two ways, such as 01/02/2024, follow those that cannot."""

    day_first: bool | None = None
    numbers: Numbers = field(default_factory=Numbers)
    _seen: set[bool] = field(default_factory=set)

    def learn(self, cells: Iterable[Cell]) -> None:
        """Note whether the day comes first, from each cell that can be read in one way only."""
        heads = {_halves(cell)[0] for cell in cells if isinstance(cell, str)}
        for day in {found[1] for head in heads if (found := _DAY_AND_HOUR.fullmatch(head))}:
            if len(readings := _days(day)) == 1:
                self._seen.update(readings)

    def read(self, cell: Cell) -> tuple[float, float]:
        """What the clock showed, and how far it was ahead of UTC: NaN if the cell does not say."""
        try:
            if not isinstance(cell, str) or (is_number(cell) and not (len(cell) == 8 and _days(cell))):
                count = self.numbers.read(cell)
                return from_counts(count, count, count)
            head, rest = _halves(cell)
            (midnight, hour), (seconds, half_day, offset) = self.day_and_hour(head), past_the_hour(rest)
        except AmbiguousCellError:
            raise
        except ValueError:
            order = {None: "", True: ", or with the day first", False: ", or with the month first"}[self.day_first]
            raise CellError(f"needs a date written like 2024-03-18 06:00{order} (got {quoted(cell)})") from None
        return midnight + HOUR * (hour if half_day < 0 else hour % 12 + half_day) + seconds, offset

    def day_and_hour(self, head: str) -> tuple[float, int]:
        """A stamp up to its first colon, as its midnight and its hour."""
        found = _DAY_AND_HOUR.fullmatch(head)
        if not (found and int(found[2]) <= 24 and (readings := _days(found[1]))):
            raise ValueError(head)
        order = self._seen if self.day_first is None else {self.day_first}
        days = {day for day_first, day in readings.items() if day_first in order or len(order) != 1}
        if not days:
            raise ValueError(head)
        if len(days) > 1:
            either = " or ".join(f"{day.day} {day:%B}" for day in readings.values())
            raise AmbiguousCellError(
                f"{found[1]} may be {either}; set day_first = true or false beside the file's name"
            )
        return (days.pop().toordinal() - _EPOCH) * DAY, int(found[2])


def past_the_hour(rest: str) -> tuple[float, int, float]:
    """A stamp after its first colon: seconds, the hour at which its half of the day starts or -1, and its offset."""
    if not (found := _PAST_THE_HOUR.fullmatch(rest)):
        raise ValueError(rest)
    minutes, seconds, half_day, zone, sign, zone_hours, zone_minutes = found.groups("")
    offset = _NAMED_OFFSETS.get(zone.upper(), 0.0) if zone else math.nan
    if sign:
        offset = float(f"{sign}1") * (int(zone_hours) * HOUR + int(zone_minutes or 0) * 60)
    past = int(minutes) * 60 + float(seconds.replace(",", ".") or 0)
    return past, {"a": 0, "p": 12, "": -1}[half_day.lower()], offset


def from_counts(counts: Any, least: float, most: float) -> tuple[Any, float]:
    """One number or an array, in a spreadsheet's days or in Unix seconds or milliseconds, as `Dates.read` gives it."""
    if _SERIALS[0] <= least <= most <= _SERIALS[1]:
        return ((counts - _SERIAL_EPOCH) * DAY + 0.5) // 1, math.nan
    for per_second in (1, 1000):
        if _UNIX_TIMES[0] <= least / per_second <= most / per_second <= _UNIX_TIMES[1]:
            return counts / per_second, 0.0
    raise ValueError(least)


def moment_of(clock: float, offset: float = math.nan) -> datetime:
    """A clock time and its offset from UTC, both in seconds, as a datetime."""
    zone = None if math.isnan(offset) else timezone(timedelta(seconds=offset))
    return datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=float(clock))


def instant(clock: float, offset: float, time_zone: str | None) -> float:
    """Seconds since 1970 at which a clock showed `clock`. An hour that came twice is taken the first time."""
    if not math.isnan(offset):
        return clock - offset
    return clock if time_zone is None else moment_of(clock).replace(tzinfo=ZoneInfo(time_zone)).timestamp()


def _halves(text: str) -> tuple[str, str]:
    """A stamp up to its hour, and from its minutes on."""
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda clock: f"{clock[1]}:{clock[2]}:{clock[3] or '00'}", text)
    head, colon, rest = text.partition(":")
    return (head, rest) if colon else (f"{text} 0", "00")


@lru_cache(maxsize=64)
def _days(text: str) -> dict[bool, date]:
    """The date with the day first (True) and with the month first (False), where each exists."""
    parts = re.findall(r"\d{1,8}|[^\W\d_]{3,}", text)
    if len(parts) == 4 and parts[0].isalpha():
        parts = parts[1:]  # the day of the week
    if len(parts) == 1 and len(text) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return {}
    first, second, third = parts
    if len(first) == 4 and first.isdecimal():
        orders = dict.fromkeys((True, False), (first, second, third))
    elif second.isalpha() or (first.isdecimal() and "." in text):
        orders = dict.fromkeys((True, False), (third, second, first))
    elif first.isalpha():
        orders = dict.fromkeys((True, False), (third, first, second))
    else:
        orders = {True: (third, second, first), False: (third, first, second)}
    return {order: day for order, fields in orders.items() if (day := _date(*fields))}


def _date(year: str, month: str, day: str) -> date | None:
    try:
        century = {2: 2000 if int(year) < 70 else 1900, 4: 0}[len(year)]
        if not 1900 <= century + int(year) <= 2200:
            return None
        return date(century + int(year), _MONTH_NUMBERS.get(month[:3].lower()) or int(month), int(day))
    except (ValueError, KeyError):
        return None
