"""The keys with which a case points to a table in a file."""

import io
from collections.abc import Iterator
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import CasePath, Flag, Name, about


class TableFile(Data):
    """Where a table is, and what its file leaves open."""

    file: Annotated[CasePath, about("A CSV file or an Excel workbook, relative to the case file")]
    sheet: Annotated[Name | None, about("The workbook's sheet; needed only if several fit")] = None
    columns: Annotated[dict[Name, Name], about("The file's heading for each name that it spells otherwise")] = {}
    encoding: Annotated[Name | None, about("Code page of a CSV file that is not Unicode, such as cp1252")] = None
    decimal: Annotated[Literal[".", ","] | None, about("The decimal mark, if the numbers leave it open")] = None

    def faults(self) -> Iterator[Fault]:
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, ValueError):
            yield Fault("encoding", f"unknown encoding '{self.encoding}'; use a name such as cp1252, cp1251 or gbk")


class DatedFile(TableFile):
    """A table that has dates."""

    day_first: Annotated[Flag | None, about("Whether 01/02/2024 is 1 February, if the dates leave it open")] = None
    time_zone: Annotated[Name | None, about("Zone of a clock with daylight saving, such as Europe/Stockholm")] = None

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        try:
            ZoneInfo(self.time_zone) if self.time_zone else None
        except (LookupError, ValueError, OSError):
            yield Fault("time_zone", f"unknown time zone '{self.time_zone}'; use a name such as Europe/Stockholm")
