"""The sheets of an Excel workbook as rows of cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from ipsc.core.errors import InputError
from ipsc.sheets.grids import Cell, Grid, refusal

LARGEST_UNPACKED_WORKBOOK = 1_000_000_000


class Merged(NamedTuple):
    """A range of merged cells. Rows and columns count from 1, and include both ends."""

    first_column: int
    first_row: int
    last_column: int
    last_row: int
    name: str


@dataclass
class Markup:
    """What a sheet shows beside its values."""

    merged: list[Merged] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)


@dataclass
class SheetGrid(Grid):
    """One sheet of a workbook, opened twice: for its cells' values, and for their formulas."""

    path: Path
    values: Any
    formulas: Any

    def __post_init__(self) -> None:
        self.name, self.sheet = self.path.name, self.values.title

    def rows(self) -> Iterator[list[Cell]]:
        """The cells of each row. A merged cell gives its value to all of its range."""
        waiting = sorted(self.markup.merged, key=lambda merged: merged.first_row, reverse=True)
        begun: dict[Merged, Cell] = {}
        for row, cells in enumerate(self._written_rows(), start=1):
            begun = {merged: value for merged, value in begun.items() if row <= merged.last_row}
            while waiting and waiting[-1].first_row == row:
                merged = waiting.pop()
                if merged.first_column <= len(cells):
                    begun[merged] = cells[merged.first_column - 1]
            # A value that stands alone in its row is a title, and would look like a header if it were repeated.
            if sum(cell != "" for cell in cells) > 1 or any(_has_own_value(cells, merged) for merged in begun):
                for merged, value in begun.items():
                    cells += [""] * (merged.last_column - len(cells))
                    for at in range(merged.first_column - 1, merged.last_column):
                        cells[at] = value
            yield cells

    @cached_property
    def markup(self) -> Markup:
        """openpyxl's fast reader skips merged and hidden cells, so they are taken from the sheet's XML."""
        from openpyxl.utils import range_boundaries

        found = Markup()

        def element(name: str, attributes: dict[str, str]) -> None:
            tag, is_hidden = name.rpartition(":")[2], attributes.get("hidden") in ("1", "true")
            if tag == "mergeCell":
                found.merged.append(Merged._make([*range_boundaries(attributes["ref"]), attributes["ref"]]))
            elif tag == "row" and is_hidden and "r" in attributes:
                found.hidden_rows.add(int(attributes["r"]))
            elif tag == "col" and is_hidden:
                found.hidden_columns.append(range(int(attributes["min"]), int(attributes["max"]) + 1))

        parser = expat.ParserCreate()
        parser.StartElementHandler = element
        with _workbook_faults(self.path), self.formulas._get_source() as xml:
            parser.ParseFile(xml)
        return found

    def _written_rows(self) -> Iterator[list[Cell]]:
        """A formula gives the value that was last saved with it."""
        with _workbook_faults(self.path), closing(self.values.iter_rows()) as computed:
            read = 0
            for number, cells in enumerate(self.formulas.iter_rows(), start=1):
                shown = cells
                # The second reading is only paid for by sheets that have formulas.
                while read < number and any(cell.data_type == "f" for cell in cells):
                    shown, read = next(computed), read + 1
                yield [_cell(cell, written) for cell, written in zip(shown, cells, strict=True)]


def _has_own_value(cells: list[Cell], merged: Merged) -> bool:
    """Whether the row has a value outside the merged range."""
    return any(cell != "" for cell in (*cells[: merged.first_column - 1], *cells[merged.last_column :]))


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Grid]]:
    """A grid for each sheet of a workbook. Their rows can be read inside the block."""
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        with _workbook_faults(path):
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > LARGEST_UNPACKED_WORKBOOK:
                raise refusal(path.name, "unpacks to more than 1 GB; export the sheet as CSV")
            values = load_workbook(file, read_only=True, data_only=True)
            formulas = load_workbook(file, read_only=True, data_only=False)
            for sheet in (*values.worksheets, *formulas.worksheets):
                sheet.reset_dimensions()  # some exporters state them wrongly
        yield [SheetGrid(path, sheet, formulas[sheet.title]) for sheet in values.worksheets]


@contextmanager
def _workbook_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # openpyxl lets out whatever its zip and XML layers raise
        raise refusal(path.name, "is damaged, or is no Excel workbook; save it as .xlsx or CSV") from None


def _cell(cell: Any, written: Any) -> Cell:
    value = cell.value
    if value is None:
        return "#FORMULA-NEVER-COMPUTED" if written.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        padded = value % 1 == 0 and re.fullmatch("00+", cell.number_format or "")
        return f"{int(value):0{len(cell.number_format)}d}" if padded else value
    return value.isoformat() if isinstance(value, date) else str(value).strip()
