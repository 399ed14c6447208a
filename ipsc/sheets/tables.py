"""The one reader of users' tables: CSV files and Excel sheets, as plants and spreadsheets export them."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from ipsc.core.text import listed
from ipsc.sheets.cells import Numbers
from ipsc.sheets.files import TableFile
from ipsc.sheets.frames import FrameGrid
from ipsc.sheets.grids import Cell, refusal
from ipsc.sheets.header import ROWS_SEARCHED, frame_layout, open_table
from ipsc.sheets.layout import MOST_ROWS_NAMED, Layout, Record
from ipsc.sheets.totals import without_totals
from ipsc.sheets.workbooks import SheetGrid

MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Table:
    """A table's rows of cells. `positions` are those of its columns that are in use."""

    layout: Layout
    records: list[Record]
    positions: list[int]

    def cells(self, position: int) -> list[Cell]:
        """The cells of one column."""
        return [record.cells[position] for record in self.records]

    def without(self, headings: Iterable[str]) -> "Table":
        """The same table, with the columns of these headings no longer in use."""
        left_out = {self.layout.find(heading) for heading in headings}
        return replace(self, positions=[at for at in self.positions if at not in left_out])


def read_table(
    source: TableFile, expected: Iterable[str] = (), *, topic: Sequence[str] = (), frame: Any = None
) -> Table:
    """Read a table whole; `ipsc.sheets.series` reads long ones. Faults are raised as InputError.

    The `expected` names find its header and its sheet, and need not all be there. A sheet that is named like one of
    `topic` goes before the others. A DataFrame, given as `frame`, takes the place of the file.
    """
    if frame is not None:
        return _table(frame_layout(FrameGrid(frame), source.columns), source)
    with open_table(source, list(expected), topic) as layout:
        return _table(layout, source)


def _table(layout: Layout, source: TableFile) -> Table:
    most_rows = MOST_CELLS // len(layout.headings)
    records = list(islice(layout.records(), most_rows + 1))
    if len(records) > most_rows:
        raise refusal(layout.place(), f"has more than {MOST_CELLS:,} cells; keep the rows that the case needs")
    numbers = Numbers(source.decimal, layout.grid.separator)
    numbers.learn({cell for record in records[:ROWS_SEARCHED] for cell in record.cells})
    records = without_totals(layout, records, numbers)
    used = [at for at, heading in enumerate(layout.headings) if heading or any(row.cells[at] != "" for row in records)]
    note_markup(layout, {record.row for record in records}, used)
    return Table(layout, records, used)


def note_markup(layout: Layout, rows: Container[int], positions: Iterable[int]) -> None:
    """Note which of these rows and columns are hidden or merged in their workbook."""
    if not isinstance(layout.grid, SheetGrid):
        return
    markup = layout.grid.markup
    layout.note_rows(
        "read, although hidden or filtered out", [row for row in sorted(markup.hidden_rows) if row in rows]
    )
    for at in positions:
        if any(at + 1 in columns for columns in markup.hidden_columns):
            layout.note("this column is hidden, and was treated like any other.", None, at)
    if merged := [merged.name for merged in markup.merged if merged.first_row in rows]:
        layout.note(f"each cell of a merged range was given the range's value: {listed(merged, MOST_ROWS_NAMED)}.")
