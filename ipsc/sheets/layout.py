"""Finds the table in a file: its sheet or separator, its header, and the rows that are data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ipsc.core.errors import Fault, InputError, suggestion
from ipsc.sheets.cells import folded, heading_text, quoted, split_unit
from ipsc.sheets.files import TableFile
from ipsc.sheets.grids import Cell, Grid, open_grids, refusal

ROWS_SEARCHED = 100

_SIMPLE_UNIT = (
    r"(?:[kmM]?(?:g|l|L|m[23²³]?|mol|Pa|W|Wh|J|V|A|bar[ga]?)|t|tons?|tonnes?|lbs?|psi[ga]?|(?:°|deg ?)?[CFK]|%|-|"
    r"s|sec|seconds|min|minutes|h|hrs?|hours|d|days?|weeks?|pcs|units?|rpm|ppm|Nm3|[$€£]|USD|EUR|SEK|UTC)"
)
_UNIT = re.compile(rf"[(\[](?:1/)?[^\d,\"'][^,]*[)\]]|(?:1/)?{_SIMPLE_UNIT}(?:/{_SIMPLE_UNIT})*")
_FOOTER = re.compile(r"(?:grand )?(?:totals?|totalt|sum|summe|summa|average):?|```", re.I)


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

    def place(self, row: int | None = None, position: int | None = None) -> str:
        """The file, sheet, row and column, as a message names them."""
        parts = [self.grid.path.name, self.grid.sheet and f"sheet {self.grid.sheet}", row and f"row {row}"]
        if position is not None:
            parts.append(f"column {self.headings[position] or position + 1}")
        return ", ".join(part for part in parts if part)

    def find(self, name: str) -> int | None:
        """The position of a column. A heading that is spelled exactly so goes before one that is only like it."""
        name = self.renamed.get(name, name)
        for form in (str, folded, _bare):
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
        """The rows of data, without blank rows, repeated headers and the totals at the end."""
        width, footers = len(self.headings), []
        for row, cells in islice(enumerate(self.grid.rows(), start=1), self.rows_above, None):
            if not (filled := [cell for cell in cells if cell != ""]):
                continue
            if self.grid.sheet is None and any(cells[width:]):
                raise self.too_wide(row)
            record = Record(row, [*cells[:width], *[""] * (width - len(cells))])
            if is_footer(filled[0]):
                footers.append(record)
            elif record.cells != self.headings and any(cell != "" for cell in record.cells):
                yield from footers
                yield record
                footers = []

    def too_wide(self, row: int) -> InputError:
        """The error for a row that has more cells than the header."""
        cure = f"put quotes around any value that holds a {quoted(self.grid.separator or '')}"
        return refusal(self.place(row), f"has more cells than the header's {len(self.headings)}; {cure}")


def is_footer(cell: Cell) -> bool:
    """Whether the first cell of a row marks it as a total."""
    return isinstance(cell, str) and bool(_FOOTER.fullmatch(cell))


@contextmanager
def open_table(source: TableFile, expected: Sequence[str], topic: Sequence[str] = ()) -> Iterator[Layout]:
    """The layout of the table that best fits the `expected` names. Its rows can be read inside the block."""
    path = Path(source.file)
    wanted = {folded(source.columns.get(name, name)) for name in expected} - {""}
    with open_grids(path, source.encoding) as grids:
        headers = [_best_header(grid, wanted) for grid in _grids_meant(grids, source.sheet, topic)]
        best = max(headers, key=lambda header: header.merit)
        if not best.cells:
            raise best.trouble or refusal(path.name, "has no table in it; export it again, with a header row")
        rivals = [header.grid.sheet for header in headers if header.merit[0] == best.merit[0] and header.cells]
        if best.grid.sheet and len(rivals) > 1:
            names = ", ".join(map(str, rivals))
            raise refusal(path.name, f'has several sheets that may be meant ({names}); name one with sheet = "..."')
        yield _layout(best, source.columns)


class _Header(NamedTuple):
    merit: tuple[int, ...]
    grid: Grid
    row: int = 0
    cells: Sequence[Cell] = ()
    below: Sequence[Cell] = ()
    trouble: InputError | None = None


def _grids_meant(grids: list[Grid], sheet: str | None, topic: Sequence[str]) -> list[Grid]:
    if not grids:
        raise refusal("sheet", "the workbook has no sheet of cells; save it again")
    for name in [sheet] if sheet else topic:
        named: list[Grid] = [grid for grid in grids if grid.sheet and folded(grid.sheet) == folded(name)]
        if named:
            return [grid for grid in named if grid.sheet == name] or named
    if sheet is None:
        return grids
    sheets = [grid.sheet for grid in grids if grid.sheet]
    cure = suggestion(sheet, sheets) if sheets else "it is a CSV file, so leave the sheet out"
    raise refusal(grids[0].path.name, f"has no sheet '{sheet}'; {cure}")


def _best_header(grid: Grid, wanted: set[str]) -> _Header:
    """The first row with the most wanted names. Failing those, the first that is about as full as the rows below."""
    rows, trouble = [], None
    try:
        for cells in islice(grid.rows(), ROWS_SEARCHED):
            rows.append(cells)
    except InputError as error:
        trouble = error  # if the header is above it, reading the rows will meet it again
    filled = [sum(cell != "" for cell in cells) for cells in rows]
    if not any(filled):
        return _Header((-1,), grid, trouble=trouble)
    usual = Counter(count for count in reversed(filled) if count).most_common(1)[0][0]
    found = [len(wanted & _forms(cells)) for cells in rows]
    # A lone word in a title, or among the details of an export, is no header.
    merits = [(hits if hits > 1 or count >= usual - 1 else 0, count >= usual - 1 and count >= min(2, usual))
              for hits, count in zip(found, filled, strict=True)]  # fmt: skip
    at = merits.index(max(merits))
    even = sum(len(cells) == len(rows[at]) for cells in rows[at:])
    below = rows[at + 1] if at + 1 < len(rows) else []
    return _Header((merits[at][0], even if filled[at] > 1 else 0, filled[at]), grid, at + 1, rows[at], below)


def _forms(cells: Iterable[Cell]) -> set[str]:
    return {form(heading_text(cell)) for cell in cells if cell != "" for form in (folded, _bare)}


def _bare(heading: str) -> str:
    return folded(split_unit(heading)[0])


def _layout(header: _Header, renamed: Mapping[str, str]) -> Layout:
    headings = [heading_text(cell) for cell in header.cells]
    while not headings[-1]:
        headings.pop()
    units = [split_unit(heading)[1] for heading in headings]
    below = [heading_text(cell) for cell in header.below]
    # A row such as `A, -, -` may well be data, so one cell past the first must be a true unit.
    is_name = any(cell.strip("-") for cell in below[:1]) and not any(cell.strip("-") for cell in below[1:])
    has_units = any(below) and all(_UNIT.fullmatch(cell) for cell in below if cell) and not is_name
    if has_units:
        units = [(below[at].strip("[]()") if at < len(below) else "") or unit for at, unit in enumerate(units)]
    return Layout(header.grid, headings, units, header.row + has_units, renamed)
