"""The one reader of users' tables: CSV files and Excel sheets, as plants and spreadsheets export them."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import CasePath, Flag, Name, about
from ipsc.sheets.grids import Cell, refusal
from ipsc.sheets.layout import Layout, Record, open_table

MOST_CELLS = 1_000_000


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


@dataclass(frozen=True)
class Table:
    """A table's rows of cells. `positions` are those of its columns that are in use."""

    layout: Layout
    records: list[Record]
    positions: list[int]

    def cells(self, position: int) -> list[Cell]:
        return [record.cells[position] for record in self.records]

    def without(self, headings: Iterable[str]) -> "Table":
        left_out = {self.layout.find(heading) for heading in headings}
        return replace(self, positions=[at for at in self.positions if at not in left_out])


def read_table(source: TableFile, expected: Iterable[str] = (), *, topic: Sequence[str] = ()) -> Table:
    """Read a table whole; `ipsc.sheets.series` reads long ones. Faults are raised as InputError.

    The `expected` names find its header and its sheet, and need not all be there. A sheet that is named like one of
    `topic` goes before the others.
    """
    with open_table(source, list(expected), topic) as layout:
        most_rows = MOST_CELLS // len(layout.headings)
        records = list(islice(layout.records(), most_rows + 1))
    if len(records) > most_rows:
        raise refusal(layout.place(), f"has more than {MOST_CELLS:,} cells; keep the rows that the case needs")
    used = [at for at, heading in enumerate(layout.headings) if heading or any(row.cells[at] != "" for row in records)]
    return Table(layout, records, used)
