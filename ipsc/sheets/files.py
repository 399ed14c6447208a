"""The keys with which a case points to a table in a file, and the opening of that file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import CasePath, Flag, Name, about
from ipsc.sheets.grids import SEPARATORS, Grid, TextGrid, refusal, text_encoding
from ipsc.sheets.workbooks import open_sheets

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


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
            if self.time_zone:
                ZoneInfo(self.time_zone)
        except (LookupError, ValueError, OSError):
            yield Fault("time_zone", f"unknown time zone '{self.time_zone}'; use a name such as Europe/Stockholm")


@contextmanager
def open_grids(path: Path, encoding: str | None) -> Iterator[list[Grid]]:
    """The ways to read a file: one for each sheet of a workbook, or for each separator of a text."""
    try:
        if path.exists() and not path.is_file():
            raise refusal(path, "is not a file; name a CSV file or an Excel workbook")
        with path.open("rb") as file:
            start = file.read(4096)
    except (OSError, ValueError) as error:
        raise refusal(path, f"cannot be read ({getattr(error, 'strerror', error)}); check the path") from None
    if not start:
        raise refusal(path.name, "is empty; export it again")
    if start.startswith(_OLD_EXCEL):
        raise refusal(path.name, "is an old or password-protected workbook; save it as plain .xlsx or CSV")
    if start.startswith(_ZIP):
        with open_sheets(path) as sheets:
            yield sheets
    else:
        yield [TextGrid(path, text_encoding(start, encoding), separator) for separator in SEPARATORS]
