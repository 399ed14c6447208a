"""Finds the table in a file: its sheet or its separator, its header, and any rows of units below that."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from ipsc.core.errors import InputError, suggestion
from ipsc.sheets.cells import bare, folded, heading_text, is_number, split_unit
from ipsc.sheets.files import TableFile, open_grids
from ipsc.sheets.frames import FrameGrid
from ipsc.sheets.grids import Cell, Grid, refusal
from ipsc.sheets.layout import Layout
from ipsc.sheets.units import split_quantity

ROWS_SEARCHED = 100

_SIMPLE_UNIT = (
    r"(?:[kmM]?(?:g|l|L|m[23²³]?|mol|Pa|W|Wh|J|V|A|bar[ga]?)|t|tons?|tonnes?|lbs?|psi[ga]?|(?:°|deg ?)?[CFK]|%|-|"
    r"s|sec|seconds|min|minutes|h|hrs?|hours|d|days?|weeks?|pcs|units?|rpm|ppm|Nm3|[$€£]|USD|EUR|SEK|UTC)"
)
_UNIT = re.compile(rf"[(\[](?:1/)?[^\d,\"'][^,]*[)\]]|(?:1/)?{_SIMPLE_UNIT}(?:/{_SIMPLE_UNIT})*")


class _Header(NamedTuple):
    """The best header of one grid: its number from 1, among the grid's first `rows`."""

    merit: tuple[int, ...]
    grid: Grid
    row: int = 0
    rows: Sequence[Sequence[Cell]] = ()
    trouble: InputError | None = None


@contextmanager
def open_table(source: TableFile, expected: Sequence[str], topic: Sequence[str] = ()) -> Iterator[Layout]:
    """The layout of the table that best fits the `expected` names. Its rows can be read inside the block."""
    path = Path(source.file)
    wanted = {folded(source.columns.get(name, name)) for name in expected} - {""}
    with open_grids(path, source.encoding) as grids:
        headers = [_best_header(grid, wanted) for grid in _grids_meant(grids, source.sheet, topic)]
        best = max(headers, key=lambda header: header.merit)
        if not best.rows:
            raise best.trouble or refusal(path.name, "has no table in it; export it again, with a header row")
        rivals = [header.grid.sheet for header in headers if header.merit[0] == best.merit[0] and header.rows]
        if best.grid.sheet and len(rivals) > 1:
            names = ", ".join(map(str, rivals))
            raise refusal(path.name, f'has several sheets that may be meant ({names}); name one with sheet = "..."')
        layout = _layout(best, source.columns)
        if best.grid.sheet and sum(bool(header.rows) for header in headers) > 1:
            layout.note('this sheet was read because its headings fit best. To read another, set sheet = "...".')
        yield layout


def frame_layout(grid: FrameGrid, renamed: Mapping[str, str]) -> Layout:
    """The layout of a DataFrame, whose header needs no search."""
    headings = [heading_text(cell) for cell in next(grid.rows())]
    if not headings:
        raise refusal(grid.name, "has no columns; give it one for each key")
    return Layout(grid, headings, [split_unit(heading)[1] for heading in headings], 1, renamed)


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
    raise refusal(grids[0].name, f"has no sheet '{sheet}'; {cure}")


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
    merits = []
    for cells, count in zip(rows, filled, strict=True):
        hits = len(wanted & _forms(cells))
        is_full = count >= usual - 1
        if hits == 1 and not is_full:
            hits = 0  # a lone word in a title, or among the details of an export, is no header
        merits.append((hits, is_full and count >= min(2, usual)))
    at = merits.index(max(merits))
    # Under the right separator, the rows below are as wide as the header.
    as_wide = sum(len(cells) == len(rows[at]) for cells in rows[at:]) if filled[at] > 1 else 0
    return _Header((merits[at][0], as_wide, filled[at]), grid, at + 1, rows)


def _forms(cells: Iterable[Cell]) -> set[str]:
    return {form(heading_text(cell)) for cell in cells if cell != "" for form in (folded, bare)}


def _layout(header: _Header, renamed: Mapping[str, str]) -> Layout:
    headings = [heading_text(cell) for cell in header.rows[header.row - 1]]
    while not headings[-1]:
        headings.pop()
    width, last = len(headings), header.row
    below = [[heading_text(cell) for cell in cells] + [""] * (width - len(cells)) for cells in header.rows[last:]]
    if below and _is_second_level(headings, below[0]):
        pairs = zip(headings, below.pop(0), strict=False)
        headings = [top if sub in ("", top) else f"{top}.{sub}" for top, sub in pairs]
        last += 1
    units, unit_rows = [split_unit(heading)[1] for heading in headings], []
    while below and _is_row_of_units(below[0], below[1:]):
        stated = [cell.strip("[]()") for cell in below.pop(0)]
        # Of several such rows, one that is no unit that we know does not replace an earlier one.
        for at in range(width):
            if stated[at] and (not units[at] or _UNIT.fullmatch(stated[at])):
                units[at] = stated[at]
        last += 1
        unit_rows.append(last)
    layout = Layout(header.grid, headings, units, last, renamed)
    above = enumerate(header.rows[: header.row - 1], start=1)
    layout.note_rows("left out, as text above the header", [row for row, cells in above if any(cells)])
    layout.note_rows("read as units, and not as data", unit_rows)
    return layout


def _is_second_level(headings: list[str], row: list[str]) -> bool:
    """Whether the row tells apart the columns of a merged heading, as `making, packing` do below `durations`."""
    merged = {left for left, right in pairwise(headings) if left and left == right}
    pairs = list(zip(headings, row, strict=False))
    labels = [(top, sub) for top, sub in pairs if top in merged]
    others_are_whole = all(sub in ("", top) for top, sub in pairs if top not in merged)
    has_others = any(top and top not in merged for top in headings)
    return bool(merged) and has_others and others_are_whole and len(set(labels)) == len(labels)


def _is_row_of_units(row: list[str], following: list[list[str]]) -> bool:
    # A row such as `A, -, -` may well be data, so one cell past the first must be a true unit.
    if not any(cell.strip("-") for cell in row[1:]):
        return any(row) and not row[0].strip("-")
    stated = [cell for cell in row if cell]
    if all(_UNIT.fullmatch(cell) for cell in stated):
        # The names A, C, F and K are units too, so bare ones must stand above numbers.
        return stated[-1].endswith((")", "]")) or _is_above_numbers(row, following)
    has_numbers = any(cell[0].isdigit() or is_number(cell) for cell in stated)
    # Units that we do not know: the row has no name, and has only words.
    return not row[0] and not has_numbers and _is_above_numbers(row, following)


def _is_above_numbers(row: list[str], following: list[list[str]]) -> bool:
    below = [cell for cells in following for word, cell in zip(row, cells, strict=False) if word]
    return any(is_number(split_quantity(cell)[0]) or ":" in cell for cell in below)
