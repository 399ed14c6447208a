"""Long logs: the tables of `ipsc.sheets.tables`, read in blocks and held as arrays."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from ipsc.core.run import Run
from ipsc.sheets.cells import AmbiguousCellError, CellError, Numbers, as_western, is_number, quoted
from ipsc.sheets.files import DatedFile
from ipsc.sheets.grids import Cell, TextGrid, refusal
from ipsc.sheets.layout import ROWS_SEARCHED, Layout, is_footer, open_table
from ipsc.sheets.stamps import Stamps, read_stamps

MOST_VALUES = 100_000_000
BLOCK_CHARACTERS = 1_000_000
BLOCK_ROWS = 1000
# Up to here, importing pandas would take longer than reading the file without it.
SMALL_FILE_BYTES = 100_000
MOST_WORDS_KEPT = 1000
# Instruments write the largest number that they can, such as 3.4e38, where they have no reading.
NO_READING = 1e30
# Times are held as bytes, which spares a Python object for each.
_STAMP = "S64"
_STATES = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True)
class Series:
    """Samples in the order of time. A cell that holds no number is NaN, and `words` has what stood in such cells."""

    stamps: Stamps
    values: dict[str, np.ndarray]
    words: list[str]
    notes: list[str]


def read_series(
    source: DatedFile,
    time: Sequence[str],
    signals: Sequence[str],
    *,
    seconds_per_unit: float = 1.0,
    elapsed: bool | None = None,
    run: Run,
) -> Series:
    """Read `signals` against the `time` columns, whose cells are joined. Raises Halted once the run is stopped."""
    with open_table(source, [*time, *signals]) as layout:
        layout.require([*time, *signals])
        reader = _Reader(layout, Numbers(source.decimal, layout.grid.separator), time, signals)
        count = 0
        for size in reader.blocks():
            run.halt_if_stopped()
            if (count := count + size) * (len(signals) + 10) > MOST_VALUES:
                raise refusal(layout.place(), f"has over {count:,} rows; split it, or sample less often")
    if count < 2:
        raise refusal(layout.place(), f"has {count} rows of data; a log needs at least two")
    rows = np.concatenate(reader.rows)

    def place(index: int) -> str:
        return layout.place(int(rows[index]), reader.time_positions[0])

    times = np.concatenate(reader.times)
    reader.times.clear()
    stamps, order = read_stamps(times, source, reader.spelling, seconds_per_unit, elapsed, place, run)
    values = {name: np.concatenate(reader.columns.pop(name))[order] for name in signals}
    for name, column in values.items():
        if np.isnan(column).all():
            found = f", only text such as {quoted(reader.first_words[name])}" if name in reader.first_words else ""
            cure = "write plain numbers, with any unit in the heading"
            raise refusal(layout.place(None, layout.position(name)), f"has no numbers{found}; {cure}")
    return _without_repeats(Series(stamps, values, list(reader.words), list(stamps.notes)), order, place)


def _without_repeats(series: Series, order: Any, place: Callable[[int], str]) -> Series:
    """Exports that overlap repeat some rows. Two different samples for one moment cannot both be right."""
    repeats = np.flatnonzero(np.diff(series.stamps.seconds) == 0) + 1
    if not repeats.size:
        return series
    for name, column in series.values.items():
        later, earlier = column[repeats], column[repeats - 1]
        if (clashes := repeats[(later != earlier) & ~(np.isnan(later) & np.isnan(earlier))]).size:
            first, second = np.arange(len(column))[order][[clashes[0] - 1, clashes[0]]]
            cure = "remove one of them, or export the times with their seconds"
            raise refusal(place(second), f"repeats the time of {place(first)} with another value of {name}; {cure}")
    values = {name: np.delete(column, repeats) for name, column in series.values.items()}
    note = f"Rows that repeat an earlier row, and count once: {repeats.size:,}."
    return Series(series.stamps.without(repeats), values, series.words, [*series.notes, note])


@dataclass
class _Reader:
    layout: Layout
    spelling: Numbers
    time: Sequence[str]
    signals: Sequence[str]
    rows: list[np.ndarray] = field(default_factory=list)
    times: list[np.ndarray] = field(default_factory=list)
    words: dict[str, None] = field(default_factory=dict)
    first_words: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.time_positions = [self.layout.position(name) for name in self.time]
        self.positions = {name: self.layout.position(name) for name in self.signals}
        self.columns: dict[str, list[np.ndarray]] = {name: [] for name in self.signals}

    def blocks(self) -> Iterator[int]:
        """Reads on by one block for each step, and gives its number of rows."""
        grid = self.layout.grid
        if not isinstance(grid, TextGrid) or grid.path.stat().st_size <= SMALL_FILE_BYTES:
            return self._blocks_of_records()
        first = islice(self.layout.records(), ROWS_SEARCHED)
        self.spelling.learn(record.cells[at] for record in first for at in self.positions.values())
        return self._blocks_of_text(grid)

    def _blocks_of_records(self) -> Iterator[int]:
        records = self.layout.records()
        while block := list(islice(records, BLOCK_ROWS)):
            self.spelling.learn({record.cells[at] for record in block for at in self.positions.values()})
            rows = np.array([record.row for record in block])
            self._add_times(rows, [_as_bytes([record.cells[at] for record in block]) for at in self.time_positions])
            for name, at in self.positions.items():
                self.columns[name].append(self._numbers(name, [record.cells[at] for record in block], rows))
            yield len(block)

    def _blocks_of_text(self, grid: TextGrid) -> Iterator[int]:
        read = self.layout.rows_above
        for text in grid.blocks(read, BLOCK_CHARACTERS):
            frame = self._frame(text, grid.separator, read)
            rows, read = np.arange(read + 1, read + 1 + len(frame)), read + len(frame)
            if (surplus := np.flatnonzero(np.strings.strip(np.asarray(frame.iloc[:, -1], "S8")) != b"")).size:
                raise self.layout.too_wide(int(rows[surplus[0]]))
            times = [np.strings.strip(np.asarray(frame[at], _STAMP)) for at in self.time_positions]
            numbers = {name: self._column(name, frame[at], rows) for name, at in self.positions.items()}
            kept = self._are_data(times[0], numbers)
            self._add_times(rows[kept], [part[kept] for part in times])
            for name, column in numbers.items():
                self.columns[name].append(column[kept])
            yield len(self.rows[-1])

    def _column(self, name: str, cells: Any, rows: np.ndarray) -> np.ndarray:
        if cells.dtype.kind not in "fiub":
            return self._numbers(name, cells.astype(object).where(cells.notna(), "").tolist(), rows)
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
                    usecols=sorted({*self.time_positions, *self.positions.values(), width}),
                    index_col=False,
                    dtype=dict.fromkeys(self.time_positions, _STAMP) | {width: "S8"},
                    keep_default_na=False,
                    na_values={at: ["", *self.words] for at in self.positions.values()},
                    skip_blank_lines=False,
                    skipinitialspace=' "' in text,
                    low_memory=False,
                )
            except ValueError:
                raise refusal(self.layout.place(), f"has a quote after row {read} that is never closed") from None
            known, kinds = len(self.words), frame.dtypes.to_dict()
            for name, at in self.positions.items():
                for cell in frame[at].dropna().unique() if kinds[at].kind not in "fiub" else ():
                    if isinstance(cell, str) and not cell[-1:].isdigit() and _is_word(cell.strip()):
                        self._note_word(name, cell)
            if len(self.words) == known:
                return frame

    def _are_data(self, times: np.ndarray, numbers: dict[str, np.ndarray]) -> np.ndarray:
        """All but the blank rows, repeated headers and totals, as in `Layout.records`."""
        kept = np.strings.isdigit(times.astype("S1"))
        if (doubtful := np.flatnonzero(~kept)).size:
            heading = self.layout.headings[self.time_positions[0]]
            blank = np.all([np.isnan(column[doubtful]) for column in numbers.values()], axis=0)
            cells = (cell.decode(errors="replace") for cell in times[doubtful].tolist())
            kept[doubtful] = [
                not (cell == heading or is_footer(cell) if cell else is_blank)
                for cell, is_blank in zip(cells, blank, strict=True)
            ]
        return kept

    def _add_times(self, rows: np.ndarray, parts: list[np.ndarray]) -> None:
        times = parts[0]
        for part in parts[1:] if rows.size else ():
            times = np.strings.replace(times, b"T00:00:00", b"") + b" " + part
        self.rows.append(rows)
        self.times.append(times.astype(f"S{np.strings.str_len(times).max(initial=1)}"))

    def _numbers(self, name: str, cells: list[Cell], rows: np.ndarray) -> np.ndarray:
        distinct = {cell: cell.strip() if isinstance(cell, str) else cell for cell in dict.fromkeys(cells)}
        self.spelling.learn(distinct.values())
        numbers = {}
        for cell, trimmed in distinct.items():
            try:
                number = self.spelling.read(trimmed)
            except CellError as error:
                if isinstance(error, AmbiguousCellError) or is_number(trimmed):
                    place = self.layout.place(int(rows[cells.index(cell)]), self.positions[name])
                    raise refusal(place, str(error)) from None
                if math.isnan(number := _STATES.get(str(trimmed).lower(), math.nan)) and trimmed:
                    self._note_word(name, str(cell))
            numbers[cell] = number if abs(number) < NO_READING else math.nan
        return np.array([numbers[cell] for cell in cells], float)

    def _note_word(self, name: str, word: str) -> None:
        self.first_words.setdefault(name, word)
        if len(self.words) < MOST_WORDS_KEPT and word != self.layout.headings[self.positions[name]]:
            self.words[as_western(word)] = None


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_number(cell) and cell.lower() not in _STATES


def _as_bytes(cells: list[Cell]) -> np.ndarray:
    # The exponent keeps a workbook's 1.234 from being taken for thousands.
    return np.array(
        [(as_western(cell) if isinstance(cell, str) else f"{cell:.16e}").encode() for cell in cells], _STAMP
    )
