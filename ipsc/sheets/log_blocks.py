"""Reads the columns of a long file in blocks, and holds them as arrays."""

import io
import math
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ipsc.sheets.cells import AmbiguousCellError, CellError, Numbers, as_western, is_number
from ipsc.sheets.grids import Cell, TextGrid, refusal
from ipsc.sheets.header import ROWS_SEARCHED
from ipsc.sheets.layout import Layout

BLOCK_CHARACTERS = 1_000_000
BLOCK_ROWS = 1000
# Up to here, importing pandas would take longer than reading the file without it.
SMALL_FILE_BYTES = 100_000
MOST_WORDS_KEPT = 1000
# Instruments write the largest number that they can, such as 3.4e38, where they have no reading.
NO_READING = 1e30
# Times and labels are held as bytes, which spares a Python object for each.
_STAMP, _LABEL = "S64", "S256"
_STATES = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}


class BlockReader:
    """Reads the columns at the positions `times` and `labels` as bytes, and those at `values` as numbers.

    A cell that holds no number is NaN. `words` has what stood in such cells, and `first_words` the first by column.
    """

    def __init__(
        self, layout: Layout, spelling: Numbers, times: Sequence[int], labels: Sequence[int], values: Sequence[int]
    ) -> None:
        self.layout, self.spelling, self._values = layout, spelling, values
        self._texts = dict.fromkeys(times, _STAMP) | dict.fromkeys(labels, _LABEL)
        self._rows: list[np.ndarray] = []
        self._blocks: dict[int, list[np.ndarray]] = {at: [] for at in (*self._texts, *values)}
        self.words: dict[str, None] = {}
        self.first_words: dict[int, str] = {}

    def blocks(self) -> Iterator[int]:
        """Read on by one block for each step, and give its number of rows."""
        grid = self.layout.grid
        if not isinstance(grid, TextGrid) or grid.path.stat().st_size <= SMALL_FILE_BYTES:
            return self._blocks_of_records()
        first = islice(self.layout.records(), ROWS_SEARCHED)
        self.spelling.learn(record.cells[at] for record in first for at in self._values)
        return self._blocks_of_text(grid)

    def joined(self) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The number of each row that was read, and each whole column by its position."""
        columns = {at: np.concatenate(self._blocks.pop(at)) for at in list(self._blocks)}
        return np.concatenate(self._rows), columns

    def _blocks_of_records(self) -> Iterator[int]:
        records = self.layout.records()
        while block := list(islice(records, BLOCK_ROWS)):
            self.spelling.learn({record.cells[at] for record in block for at in self._values})
            self._rows.append(np.array([record.row for record in block]))
            for at, kind in self._texts.items():
                self._add_text(at, np.array([_as_bytes(record.cells[at], kind) for record in block], kind))
            for at in self._values:
                self._blocks[at].append(self._numbers(at, [record.cells[at] for record in block]))
            yield len(block)

    def _blocks_of_text(self, grid: TextGrid) -> Iterator[int]:
        read = self.layout.rows_above
        for text in grid.blocks(read, BLOCK_CHARACTERS):
            frame = self._frame(text, grid.separator, read)
            self._rows.append(np.arange(read + 1, read + 1 + len(frame)))
            read += len(frame)
            surplus = np.strings.strip(np.asarray(frame.iloc[:, -1], "S8")) != b""
            if surplus.any():
                raise self.layout.too_wide(int(self._rows[-1][surplus.argmax()]))
            for at, kind in self._texts.items():
                self._add_text(at, np.strings.strip(np.asarray(frame[at], kind)))
            for at in self._values:
                self._blocks[at].append(self._column(at, frame[at]))
            yield len(frame)

    def _add_text(self, position: int, cells: np.ndarray) -> None:
        self._blocks[position].append(cells.astype(f"S{np.strings.str_len(cells).max(initial=1)}"))

    def _column(self, position: int, cells: Any) -> np.ndarray:
        if cells.dtype.kind not in "fiub":
            return self._numbers(position, cells.astype(object).where(cells.notna(), "").tolist())
        numbers = cells.to_numpy(float)
        return np.where(np.abs(numbers) < NO_READING, numbers, np.nan)

    def _frame(self, text: str, separator: str, read: int) -> Any:
        """A block as pandas reads it. One word makes a column text, so it is read again once the word is known."""
        import pandas as pd

        width = len(self.layout.headings)
        header = separator.join(["-"] * (width + 1))
        content = f"{header}\n{text if text.isascii() else as_western(text)}".replace("\0", "").encode(errors="replace")
        while True:
            try:
                frame = pd.read_csv(
                    io.BytesIO(content),
                    sep=separator,
                    decimal=self.spelling.usual_mark if self.spelling.usual_mark != separator else ".",
                    header=0,
                    names=range(width + 1),
                    usecols=sorted({*self._blocks, width}),
                    index_col=False,
                    dtype=self._texts | {width: "S8"},
                    keep_default_na=False,
                    na_values={at: ["", *self.words] for at in self._values},
                    skip_blank_lines=False,
                    skipinitialspace=' "' in text,
                    low_memory=False,
                )
            except ValueError:
                raise refusal(self.layout.place(), f"has a quote after row {read} that is never closed") from None
            known = len(self.words)
            self._note_words_in(frame)
            if len(self.words) == known:
                return frame

    def _note_words_in(self, frame: Any) -> None:
        kinds = frame.dtypes.to_dict()
        for at in self._values:
            if kinds[at].kind in "fiub":
                continue
            for cell in frame[at].dropna().unique():
                if isinstance(cell, str) and not cell[-1:].isdigit() and _is_word(cell.strip()):
                    self._note_word(at, cell)

    def _numbers(self, position: int, cells: list[Cell]) -> np.ndarray:
        distinct = {cell: cell.strip() if isinstance(cell, str) else cell for cell in dict.fromkeys(cells)}
        self.spelling.learn(distinct.values())
        numbers = {}
        for cell, trimmed in distinct.items():
            try:
                number = self.spelling.read(trimmed)
            except CellError as error:
                if isinstance(error, AmbiguousCellError) or is_number(trimmed):
                    row = int(self._rows[-1][cells.index(cell)])
                    raise refusal(self.layout.place(row, position), str(error)) from None
                number = _STATES.get(str(trimmed).lower(), math.nan)
                if math.isnan(number) and trimmed:
                    self._note_word(position, str(cell))
            numbers[cell] = number if abs(number) < NO_READING else math.nan
        return np.array([numbers[cell] for cell in cells], float)

    def _note_word(self, position: int, word: str) -> None:
        self.first_words.setdefault(position, word)
        if len(self.words) < MOST_WORDS_KEPT and word != self.layout.headings[position]:
            self.words[as_western(word)] = None


def label_text(cell: bytes) -> str:
    """A tag or a flag as text, in which full-width letters are plain ones."""
    return unicodedata.normalize("NFKC", cell.decode(errors="replace")).strip()


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_number(cell) and cell.lower() not in _STATES


def _as_bytes(cell: Cell, kind: str) -> bytes:
    if isinstance(cell, str):
        return as_western(cell).encode()
    # In a time, the exponent keeps a workbook's 1.234 from being taken for thousands.
    return (f"{cell:.16e}" if kind == _STAMP else f"{cell:.15g}").encode()
