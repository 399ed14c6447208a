"""From a file's bytes to rows of cells: encodings, separators and workbooks."""

import codecs
import csv
import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from inspect import GEN_CLOSED, getgeneratorstate
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

from ipsc.core.errors import Fault, InputError

Cell = str | float

SEPARATORS = (",", ";", "\t", "|")
LONGEST_LINE = 1_000_000
MOST_LINES_IN_A_CELL = 100
LARGEST_UNPACKED_WORKBOOK = 1_000_000_000

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_MARKS |= {codecs.BOM_UTF8: "utf-8-sig"}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def refusal(place: object, message: str) -> InputError:
    """The error for one fault at a place in a file."""
    return InputError([Fault(str(place), message)])


@dataclass(frozen=True)
class TextGrid:
    """A text file as one separator splits it. Bytes that its encoding lacks are kept as lone surrogates."""

    path: Path
    encoding: str
    separator: str
    sheet = None

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        try:
            with self.path.open(encoding=self.encoding, errors="surrogateescape") as file:
                yield file
        except UnicodeError:
            raise refusal(self.path.name, f"is not {self.encoding} text; save it again as UTF-8") from None

    def rows(self) -> Iterator[list[Cell]]:
        """The cells of each row, without the spaces around them."""
        with self._open() as file:
            yield from self._rows_of(file)

    def blocks(self, rows_skipped: int, size: int) -> Iterator[str]:
        """The text in pieces of whole rows, for a faster parser."""
        with self._open() as file:
            for _ in islice(self._rows_of(file), rows_skipped):
                pass
            while text := file.read(size) + file.readline(LONGEST_LINE):
                in_quotes = text.count('"') % 2
                for line in islice(self._lines(file), MOST_LINES_IN_A_CELL if in_quotes else 0):
                    text += line
                    if line.count('"') % 2:
                        break
                yield text

    def _rows_of(self, file: TextIO) -> Iterator[list[Cell]]:
        lines = self._lines(file)
        row = 0
        with suppress(csv.Error):
            for cells in csv.reader(lines, delimiter=self.separator, skipinitialspace=True):
                if getgeneratorstate(lines) == GEN_CLOSED:
                    break  # only an open quote makes the parser read past the end for its row
                row += 1
                yield [cell.strip() for cell in cells]
            else:
                return
        raise refusal(f"{self.path.name}, row {row + 1}", "has a quote that is never closed; close it, or remove it")

    def _lines(self, file: TextIO) -> Generator[str, None, None]:
        while line := file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise refusal(self.path.name, f"has a line of over {LONGEST_LINE:,} characters; is it a table?")
            yield line.replace("\0", "")


@dataclass(frozen=True)
class SheetGrid:
    """One sheet of a workbook, as its cells' values and as their formulas."""

    path: Path
    sheet: str
    values: Any
    formulas: Any
    separator = None

    def rows(self) -> Iterator[list[Cell]]:
        """The cells of each row. A formula gives the value that was last saved with it."""
        with _workbook_faults(self.path), closing(self.values.iter_rows()) as computed:
            read = 0
            for number, cells in enumerate(self.formulas.iter_rows(), start=1):
                shown = cells
                # The second reading is only paid for by sheets that have formulas.
                while read < number and any(cell.data_type == "f" for cell in cells):
                    shown, read = next(computed), read + 1
                yield [_cell(cell, written) for cell, written in zip(shown, cells, strict=True)]


Grid = TextGrid | SheetGrid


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
        with _open_sheets(path) as sheets:
            yield sheets
    else:
        yield [TextGrid(path, _encoding(start, encoding), separator) for separator in SEPARATORS]


def _encoding(start: bytes, declared: str | None) -> str:
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if declared:
        return declared
    for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if zeros.count(0) > len(start) / 4:
            return name
    return "utf-8"


@contextmanager
def _open_sheets(path: Path) -> Iterator[list[Grid]]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        with _workbook_faults(path):
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > LARGEST_UNPACKED_WORKBOOK:
                raise refusal(path.name, "unpacks to more than 1 GB; export the sheet as CSV")
            books = [load_workbook(file, read_only=True, data_only=computed) for computed in (True, False)]
            for sheet in (*books[0].worksheets, *books[1].worksheets):
                sheet.reset_dimensions()  # some exporters state them wrongly
        yield [SheetGrid(path, sheet.title, sheet, books[1][sheet.title]) for sheet in books[0].worksheets]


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
