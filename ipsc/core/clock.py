"""The calendar of a case: from its times, which count from 0, to dates and back."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

HOUR, DAY = 3600.0, 86400.0
_SPELLINGS = {
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    HOUR: "h hr hrs hour hours",
    DAY: "d day days",
    7 * DAY: "wk week weeks",
}
SECONDS_IN = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
FIRST_YEAR, LAST_YEAR = 1900, 2200
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Clock:
    """A case's times are time that has passed. So a day on which the clocks change has 23 or 25 hours."""

    # The date of time 0. It has a zone or an offset from UTC if the case gives one.
    zero: datetime
    seconds_per_unit: float

    @classmethod
    def of(cls, start_date: datetime, time_zone: str | None, time_unit: str) -> "Clock":
        """The clock for the keys of a case. Its unit of time must be one of SECONDS_IN."""
        if time_zone is not None:
            zone = ZoneInfo(time_zone)
            start_date = start_date.astimezone(zone) if start_date.tzinfo else start_date.replace(tzinfo=zone)
        return cls(start_date, SECONDS_IN[time_unit.lower()])

    def date(self, time: float) -> datetime | None:
        """The date of a time, to the second. None for a time so far off that it only means "never"."""
        seconds = time * self.seconds_per_unit
        if not abs(seconds) < (LAST_YEAR - FIRST_YEAR) * 366 * DAY:
            return None
        passed = timedelta(seconds=round(seconds))
        if self.zero.tzinfo is None:
            return self.zero + passed
        return (self.zero.astimezone(UTC) + passed).astimezone(self.zero.tzinfo)

    def time(self, moment: datetime) -> float:
        """The time of a date. One with no offset from UTC is read on the case's own clock."""
        zero = self.zero
        if zero.tzinfo is None or moment.tzinfo is None:
            moment = moment.replace(tzinfo=zero.tzinfo)
        if zero.tzinfo is not None:
            moment, zero = moment.astimezone(UTC), zero.astimezone(UTC)
        return (moment - zero).total_seconds() / self.seconds_per_unit

    def shown(self, time: float) -> str:
        """Such as `Mon 2026-12-21 06:00`. An hour that comes twice also has the name of its zone."""
        by_second = self.seconds_per_unit < 60
        moment = self.date(time if by_second else time + 30 / self.seconds_per_unit)
        if moment is None:
            return "never"
        text = moment.strftime("%a %Y-%m-%d %H:%M:%S" if by_second else "%a %Y-%m-%d %H:%M")
        return f"{text} {moment:%Z}" if comes_twice(moment) else text


def comes_twice(moment: datetime) -> bool:
    """Whether the clocks show this time twice, because they are put back."""
    return moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()


def as_datetime(value: Any) -> datetime:
    """A date with or without its time of day, also as ISO text. Raises ValueError for anything else."""
    wrong = "needs a date such as 2026-12-21T06:00:00"
    if isinstance(value, str) and _ISO_DAY.match(value):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(wrong) from None
    if not isinstance(value, date):
        raise ValueError(wrong)
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"needs a year from {FIRST_YEAR} to {LAST_YEAR}")
    return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)


def known_zone(name: str) -> str:
    """The name of a time zone. Raises ValueError if there is no such zone."""
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError("unknown time zone; use a name such as Europe/Stockholm") from None
    return name
