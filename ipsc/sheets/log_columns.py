"""Which columns of a log hold its times, its signals and their quality flags.

Historians export three forms. A wide log has one column of times and a column for each signal. A log of pairs has a
column of times beside each signal. A long log has a row for each sample, with its tag, its time and its value.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

from ipsc.core.errors import InputError
from ipsc.sheets.cells import AmbiguousCellError, CellError, bare, folded, heading_text, is_number
from ipsc.sheets.dates import Dates
from ipsc.sheets.files import DatedFile
from ipsc.sheets.grids import Cell, refusal
from ipsc.sheets.header import ROWS_SEARCHED, open_table
from ipsc.sheets.layout import Layout, Record

USUAL_TIME = "time"
_TAGS = ("tag", "tagname", "varname", "variable", "signal", "point", "pointname", "item", "itemid", "sensor", "name")
_VALUES = ("value", "varvalue", "tagvalue", "val", "reading", "pv", "wert")
_QUALITIES = ("quality", "validity", "opcquality", "qualitycode", "qual", "q", "status", "statuscode", "flag")
_TIME_WORD = "(?:time|date|datetime|timestamp|ts)"
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?", re.I)


class Signal(NamedTuple):
    """The columns of one signal. In a long log, `tag` is what marks its rows."""

    times: tuple[int, ...]
    value: int
    quality: int | None
    tag: str | None = None


@dataclass(frozen=True)
class LogColumns:
    """Where a log has each signal. Only a long log has a column of `tags`."""

    layout: Layout
    signals: dict[str, Signal]
    tags: int | None = None


@contextmanager
def open_log(source: DatedFile, time: Sequence[str], signals: Sequence[str]) -> Iterator[LogColumns]:
    """Find the columns of a log in any of the three forms. Its rows can be read inside the block."""
    with open_table(source, [*time, *signals]) as layout:
        absent = [layout.absent(name) for name in signals if layout.find(name) is None]
        # In a long log the first row of a signal has its name, and may have been taken for the header.
        if not absent and not any(map(_is_date, layout.headings)):
            yield _wide_columns(_Sample.of(layout), time, signals)
            return
    with open_table(source, [*time, *_TAGS, *_VALUES]) as layout:
        sample = _Sample.of(layout)
        tags, value = sample.first_named(_TAGS), sample.first_named(_VALUES)
        if tags is None or value is None:
            cure = 'if it has a row for each tag, name its columns with columns = { tag = "...", value = "..." }'
            if absent and not any(sample.mentions(name) for name in signals):
                raise InputError(absent)
            raise refusal(layout.place(), f"has no column for each signal; {cure}")
        times, quality = _time_columns(sample, time), sample.first_named(_QUALITIES)
        found = {name: Signal(times, value, quality, layout.renamed.get(name, name)) for name in signals}
        yield LogColumns(sample.layout, found, tags)


@dataclass(frozen=True)
class _Sample:
    """A log's layout, with its first rows of data."""

    layout: Layout
    records: list[Record]

    @classmethod
    def of(cls, layout: Layout) -> "_Sample":
        """The data begin after any rows of units or descriptions, which have no date and mostly words."""
        records = list(islice(layout.records(), ROWS_SEARCHED))
        described = list(takewhile(_is_description, records))
        if described and len(described) < len(records):
            layout.note_rows("left out, as units or descriptions", [record.row for record in described])
            return cls(replace(layout, rows_above=described[-1].row), records[len(described) :])
        return cls(layout, records)

    def cells(self, position: int) -> list[Cell]:
        return [record.cells[position] for record in self.records if record.cells[position] != ""]

    def holds_dates(self, position: int) -> bool:
        cells = self.cells(position)
        return sum(map(_is_date, cells)) > len(cells) / 2

    def first_named(self, names: Sequence[str]) -> int | None:
        return next((at for at in map(self.layout.find, names) if at is not None), None)

    def mentions(self, signal: str) -> bool:
        name = folded(self.layout.renamed.get(signal, signal))
        return any(folded(heading_text(cell)) == name for record in self.records for cell in record.cells)


def _is_description(record: Record) -> bool:
    cells = [cell for cell in record.cells if cell != ""]
    first = str(record.cells[0])
    return not (first[:1].isdigit() or any(map(_is_date, cells))) and sum(map(is_number, cells)) < len(cells) / 2


def _is_date(cell: Cell) -> bool:
    if is_number(cell):
        return False
    try:
        Dates().read(cell)
    except CellError as error:
        return isinstance(error, AmbiguousCellError)
    return True


def _wide_columns(sample: _Sample, time: Sequence[str], names: Sequence[str]) -> LogColumns:
    layout = sample.layout
    values = {name: layout.position(name) for name in names}
    dated = [at for at in range(len(layout.headings)) if sample.holds_dates(at)]
    # In headings such as `steam Time, steam, air Time, air`, the times may be numbers too.
    paired = [at for at, (left, right) in enumerate(pairwise(layout.headings)) if _is_time_of(left, right)]
    if len(paired) > 1:
        dated = sorted({*dated, *paired})
    signals = {}
    for name, value in values.items():
        own = _own_time(layout, dated, value) if len(time) == 1 else None
        if own is not None:
            layout.note(f"read against its own times, in column {own + 1}.", None, value)
        times = _time_columns(sample, time) if own is None else (own,)
        signals[name] = Signal(times, value, _quality_column(layout, value, set(values.values()), len(dated)))
    return LogColumns(layout, signals)


def _time_columns(sample: _Sample, time: Sequence[str]) -> tuple[int, ...]:
    """The columns that the case names. If it leaves that to us, the one column of dates, or a date and a time."""
    layout, positions = sample.layout, range(len(sample.layout.headings))
    if list(time) != [USUAL_TIME] or USUAL_TIME in layout.renamed:
        layout.require(time)
        return tuple(map(layout.position, time))
    named = layout.find(USUAL_TIME)
    dated = [at for at in positions if sample.holds_dates(at)]
    clocks = [at for at in positions if sample.cells(at) and _TIME_OF_DAY.fullmatch(str(sample.cells(at)[0]))]
    if named is not None and not (named in clocks and len(dated) == 1):
        return (named,)
    if named is None and not dated and (stamp := sample.first_named(("timestamp", "datetime", "date"))) is not None:
        dated = [stamp]  # dates that are written as numbers
    if len(dated) != 1:
        choices = ", ".join(layout.headings[at] for at in dated)
        cause = f"has several columns of dates ({choices})" if dated else "has no column 'time', and none of dates"
        raise refusal(layout.place(), f'{cause}; name the column of times with time = "..."')
    found = [*dated]
    has_own_clock = any(":" in str(cell).removesuffix("T00:00:00") for cell in sample.cells(dated[0]))
    if clocks and not has_own_clock:
        found.append(clocks[0] if named is None else named)
    layout.note(f"the times were read from {' and '.join(f'column {layout.headings[at] or at + 1}' for at in found)}.")
    return tuple(found)


def _own_time(layout: Layout, dated: Sequence[int], value: int) -> int | None:
    """A signal's own column of dates: one that is named after it, or else the nearest on its left of several alike."""
    if len(dated) < 2:
        return None
    named = [at for at in dated if _is_time_of(layout.headings[at], layout.headings[value])]
    if named:
        return min(named, key=lambda at: abs(at - value))
    left = [at for at in dated if at < value]
    stems = {re.sub(r"\d", "", bare(layout.headings[at])) for at in dated} - {""}
    are_alike = len(stems) <= 1 or all(at + 1 not in dated and "time" in bare(layout.headings[at]) for at in dated)
    return left[-1] if left and are_alike else None


def _is_time_of(heading: str, signal: str) -> bool:
    name = re.escape(bare(signal))
    return bool(name and re.fullmatch(f"{name}{_TIME_WORD}|{_TIME_WORD}{name}", bare(heading)))


def _quality_column(layout: Layout, value: int, signals: set[int], time_columns: int) -> int | None:
    """A column of flags that is named after the signal, or that follows it, or that is the only one of its row."""
    headings = {at: bare(heading) for at, heading in enumerate(layout.headings) if at not in signals}
    name = bare(layout.headings[value]).removesuffix("value") or "value"
    for at, heading in headings.items():
        if any(heading in (name + word, word + name) for word in _QUALITIES):
            return at
    # A column that is headed only Q or Status may as well be a flow, or the state of a pump.
    unnamed = [at for at, heading in headings.items() if re.sub(r"\d", "", heading) in ("quality", "validity")]
    if value + 1 in unnamed or (headings.get(value + 1) == "status"):
        return value + 1
    is_for_the_row = len(unnamed) == 1 and unnamed[0] == len(layout.headings) - 1 and time_columns < 2
    return unnamed[0] if is_for_the_row else None
