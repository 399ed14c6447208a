"""A historian's log as signals against time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ipsc.core.errors import suggestion
from ipsc.core.run import Run
from ipsc.core.text import listed
from ipsc.sheets.cells import Numbers, folded, quoted
from ipsc.sheets.files import DatedFile
from ipsc.sheets.grids import refusal
from ipsc.sheets.layout import MOST_ROWS_NAMED
from ipsc.sheets.log_blocks import BlockReader, label_text
from ipsc.sheets.log_columns import LogColumns, Signal, open_log
from ipsc.sheets.quality import bad_samples
from ipsc.sheets.samples import Series, joined
from ipsc.sheets.stamps import read_stamps
from ipsc.sheets.tables import note_markup
from ipsc.sheets.totals import is_total

MOST_VALUES = 100_000_000


@dataclass(frozen=True)
class LogOptions:
    """What a case says of its log's times and readings. `max_gap` is in seconds."""

    seconds_per_unit: float = 1.0
    elapsed: bool | None = None
    max_gap: float | None = None
    bad_values: Sequence[float] = ()
    good_quality: Sequence[str] = ()


def read_series(
    source: DatedFile, time: Sequence[str], signals: Sequence[str], options: LogOptions, run: Run
) -> Series:
    """Read `signals` against the `time` columns, whose cells are joined. Raises Halted once the run is stopped."""
    with open_log(source, time, signals) as found:
        log = _Log(found, source, options, run)
    groups: dict[tuple[tuple[int, ...], str | None], dict[str, Signal]] = {}
    for name, signal in found.signals.items():
        groups.setdefault((signal.times, signal.tag), {})[name] = signal
    parts = [log.part(group) for group in groups.values()]
    if len(parts) > 1:
        moments = np.unique(np.concatenate([part.stamps.seconds for part in parts]))
        if len(moments) * len(signals) > MOST_VALUES:
            raise refusal(found.layout.place(), "has too many different times; split it, or sample all tags together")
    series = joined(parts, options.max_gap)
    if len(series.stamps.seconds) < 2:
        raise refusal(found.layout.place(), "has one moment only; a log needs at least two")
    log.note_unused_tags()
    for note in log.reader.spelling.notes:
        found.layout.note(note)
    return replace(series, words=list(log.reader.words), notes=[*series.notes, *found.layout.notes])


class _Log:
    """The columns of a log that the case needs, as they stand in the file."""

    def __init__(self, found: LogColumns, source: DatedFile, options: LogOptions, run: Run) -> None:
        self.layout, self.tags, self.source, self.options, self.run = found.layout, found.tags, source, options, run
        signals = found.signals.values()
        times = sorted({at for signal in signals for at in signal.times})
        labels = sorted({at for signal in signals for at in (signal.quality, found.tags) if at is not None})
        values = sorted({signal.value for signal in signals})
        if clash := set(values) & {*times, *labels}:
            raise refusal(self.layout.place(None, min(clash)), "cannot be a signal too; it holds the times or the tags")
        spelling = Numbers(source.decimal, self.layout.grid.separator)
        self.reader, count = BlockReader(self.layout, spelling, times, labels, values), 0
        for size in self.reader.blocks():
            run.halt_if_stopped()
            count += size
            if count * (len(values) + 10) > MOST_VALUES:
                raise refusal(self.layout.place(), f"has over {count:,} rows; split it, or sample less often")
        if count < 2:
            raise refusal(self.layout.place(), f"has {count} rows of data; a log needs at least two")
        self.rows, self.columns = self.reader.joined()
        note_markup(self.layout, range(self.layout.rows_above + 1, int(self.rows[-1]) + 1), values)
        for at in {signal.quality for signal in signals if signal.quality is not None}:
            flags = self.columns[at]
            flags[flags == self.layout.headings[at].encode()] = b""  # a repeated header
            self.columns[at] = bad_samples(flags, self.layout, at, options.good_quality)
        self._first_times = self.columns[times[0]]
        self.tags_used: set[str] = set()
        if found.tags is not None:
            distinct, self._tag_of_row = np.unique(self.columns.pop(found.tags), return_inverse=True)
            self._tag_names = [label_text(name) for name in distinct.tolist()]

    def part(self, signals: dict[str, Signal]) -> Series:
        """The series of signals that share their times and their rows."""
        first = next(iter(signals.values()))
        kept = self._rows_of(first, [signal.value for signal in signals.values()])
        rows, times = self.rows[kept], self.columns[first.times[0]][kept]
        if not rows.size:
            raise refusal(self.layout.place(None, first.times[0]), "holds no times; export the log again")
        for at in first.times[1:]:
            times = np.strings.replace(times, b"T00:00:00", b"") + b" " + self.columns[at][kept]

        def place(index: int) -> str:
            return self.layout.place(int(rows[index]), first.times[0])

        options, spelling = self.options, self.reader.spelling
        stamps, order = read_stamps(
            times, self.source, spelling, options.seconds_per_unit, options.elapsed, place, self.run
        )
        values = {name: self._readings(signal, kept)[order] for name, signal in signals.items()}
        series = _without_repeats(Series(stamps, values, notes=list(stamps.notes)), order, place)
        return replace(series, blanks=sum(int(np.isnan(column).sum()) for column in series.values.values()))

    def _rows_of(self, signal: Signal, values: list[int]) -> Any:
        """An index of the rows with a sample: not blank rows, repeated headers, totals, or the rows of other tags."""
        times = self.columns[signal.times[0]]
        kept = np.ones(len(times), bool) if signal.tag is None else self._tagged(signal.tag)
        doubtful = np.flatnonzero(kept & ~np.strings.isdigit(times.astype("S1")))
        has_readings = np.any([~np.isnan(self.columns[at][doubtful]) for at in values], axis=0)
        not_times, totals = {self.layout.headings[signal.times[0]], "```"} - {""}, []
        for index, cell, has_reading in zip(doubtful.tolist(), times[doubtful].tolist(), has_readings, strict=True):
            text = cell.decode(errors="replace")
            if is_total(text or self._first_times[index].decode(errors="replace")):
                totals.append(int(self.rows[index]))
                kept[index] = False
            elif text in not_times or not (text or has_reading):
                kept[index] = False
        self.layout.note_rows("left out, as totals", totals)
        return slice(None) if kept.all() else kept  # a slice copies nothing

    def _tagged(self, tag: str) -> np.ndarray:
        names, exact = self._tag_names, label_text(tag.encode())
        alike = {exact} if exact in names else {name for name in names if folded(name) == folded(tag)}
        if len(alike) != 1:
            cure = f'{suggestion(tag, filter(None, names))} (to use another tag, set columns.SIGNAL = "...")'
            raise refusal(self.layout.place(None, self.tags), f"has no tag '{tag}'; {cure}")
        self.tags_used |= alike
        return np.array([name in alike for name in names])[self._tag_of_row]

    def note_unused_tags(self) -> None:
        """Name the tags of a long log whose rows no signal has taken."""
        if self.tags is not None:
            unused = set(self._tag_names) - self.tags_used - {"", self.layout.headings[self.tags]}
            if unused:
                self.layout.note(f"the case does not use these tags: {listed(sorted(unused), MOST_ROWS_NAMED)}.")

    def _readings(self, signal: Signal, kept: Any) -> np.ndarray:
        column = self.columns[signal.value][kept]
        if np.isnan(column).all():
            found = "" if signal.tag is None else f" for {signal.tag}"
            if word := self.reader.first_words.get(signal.value):
                found += f", only text such as {quoted(word)}"
            cure = "write plain numbers, with any unit in the heading"
            raise refusal(self.layout.place(None, signal.value), f"has no numbers{found}; {cure}")
        if signal.quality is not None:
            column = np.where(self.columns[signal.quality][kept], np.nan, column)
        if self.options.bad_values:
            column = np.where(np.isin(column, self.options.bad_values), np.nan, column)
        return column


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
    return Series(series.stamps.without(repeats), values, notes=[*series.notes, note])
