"""The one reader of users' tables: CSV files and Excel sheets, as plants and spreadsheets export them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from ipsc.sheets.files import TableFile
from ipsc.sheets.grids import Cell, refusal
from ipsc.sheets.layout import Layout, Record, open_table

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
