"""A table within its grid: its headings, and the rows that are data."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from ipsc.core.errors import Fault, InputError, suggestion
from ipsc.core.text import listed
from ipsc.sheets.cells import bare, folded, quoted
from ipsc.sheets.grids import Cell, Grid, refusal

MOST_ROWS_NAMED = 8


class Record(NamedTuple):
    """A row of data, with the number that a spreadsheet shows beside it."""

    row: int
    cells: list[Cell]


@dataclass(frozen=True)
class Layout:
    """Where a table lies in its grid, and what its headings and their units are."""

    grid: Grid
    headings: list[str]
    units: list[str]
    # The rows above the data: any title, the header, and a row of units.
    rows_above: int
    renamed: Mapping[str, str]
    # What was skipped or guessed in this table, for the result's notes.
    notes: list[str] = field(default_factory=list)

    def place(self, row: int | None = None, position: int | None = None) -> str:
        """The file, sheet, row and column, as a message names them."""
        parts = [self.grid.name]
        if self.grid.sheet:
            parts.append(f"sheet {self.grid.sheet}")
        if row:
            parts.append(f"row {self.grid.row_name(row)}")
        if position is not None:
            parts.append(f"column {self.headings[position] or position + 1}")
        return ", ".join(parts)

    def note(self, text: str, row: int | None = None, position: int | None = None) -> None:
        """Keep a sentence on what was skipped or guessed at this place."""
        if (note := f"{self.place(row, position)}: {text}") not in self.notes:
            self.notes.append(note)

    def note_rows(self, text: str, rows: Sequence[int]) -> None:
        """Keep one note for all these rows, if there are any."""
        if len(rows):
            names = [self.grid.row_name(int(row)) for row in rows]
            self.note(f"{text}: {'row' if len(names) == 1 else 'rows'} {listed(names, MOST_ROWS_NAMED)}.")

    def find(self, name: str) -> int | None:
        """The position of a column. A heading that is spelled exactly so goes before one that is only like it."""
        name = self.renamed.get(name, name)
        for form in (str, folded, bare):
            wanted = name if form is str else folded(name)
            found = [at for at, heading in enumerate(self.headings) if wanted and form(heading) == wanted]
            if len(found) > 1:
                raise refusal(self.place(), f"columns {found[0] + 1} and {found[1] + 1} are both '{name}'; rename one")
            if found:
                return found[0]
        return None

    def position(self, name: str) -> int:
        """The position of a column that must be there."""
        if (found := self.find(name)) is None:
            raise InputError([self.absent(name)])
        return found

    def require(self, names: Iterable[str]) -> None:
        """Raise InputError with every name that has no column."""
        if absent := [self.absent(name) for name in names if self.find(name) is None]:
            raise InputError(absent)

    def absent(self, name: str) -> Fault:
        """The fault for a missing column, with the nearest heading."""
        heading = self.renamed.get(name, name)
        nearest = suggestion(heading, filter(None, self.headings))
        cure = f'to use another heading, set columns.{name} = "..."'
        return Fault(self.place(), f"has no column '{heading}'; {nearest} ({cure})")

    def records(self) -> Iterator[Record]:
        """The rows below the header, without blank rows, repeated headers and code fences."""
        width = len(self.headings)
        for row, cells in islice(enumerate(self.grid.rows(), start=1), self.rows_above, None):
            if self.grid.separator is not None and any(cells[width:]):
                raise self.too_wide(row)
            cells = cells[:width] + [""] * (width - len(cells))
            if any(cell != "" for cell in cells) and cells != self.headings and cells[0] != "```":
                yield Record(row, cells)

    def too_wide(self, row: int) -> InputError:
        """The error for a row that has more cells than the header."""
        cure = f"put quotes around any value that holds a {quoted(self.grid.separator or '')}"
        return refusal(self.place(row), f"has more cells than the header's {len(self.headings)}; {cure}")
