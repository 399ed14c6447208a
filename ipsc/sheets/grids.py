"""Rows of cells, and how the bytes of a text file become them."""

import codecs
import csv
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from inspect import GEN_CLOSED, getgeneratorstate
from itertools import islice
from pathlib import Path
from typing import TextIO

from ipsc.core.errors import Fault, InputError

Cell = str | float

SEPARATORS = (",", ";", "\t", "|")
LONGEST_LINE = 1_000_000
MOST_LINES_IN_A_CELL = 100

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_MARKS |= {codecs.BOM_UTF8: "utf-8-sig"}


def refusal(place: object, message: str) -> InputError:
    """The error for one fault at a place in a file."""
    return InputError([Fault(str(place), message)])


class Grid(ABC):
    """Rows of cells, in which a table is still to be found."""

    # How a message names it: a file's name, and in a workbook the sheet's.
    name: str
    sheet: str | None = None
    separator: str | None = None

    @abstractmethod
    def rows(self) -> Iterator[list[Cell]]:
        """The cells of each row, from the first."""

    def row_name(self, row: int) -> str:
        """How a message names a row that is counted from 1."""
        return str(row)


class TextGrid(Grid):
    """A text file as one separator splits it. Bytes that its encoding lacks are kept as lone surrogates."""

    separator: str

    def __init__(self, path: Path, encoding: str, separator: str) -> None:
        self.path, self.name, self.encoding, self.separator = path, path.name, encoding, separator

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


def text_encoding(start: bytes, declared: str | None) -> str:
    """The encoding of a file that begins with these bytes. A byte-order mark goes before what the user declared."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if declared:
        return declared
    for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if zeros.count(0) > len(start) / 4:
            return name
    return "utf-8"
