"""A sheet as the list of tables, the mapping of tables or the matrix that a case's key takes."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from ipsc.core.errors import Fault, InputError, suggestion
from ipsc.core.fields import Name, about
from ipsc.core.text import printable
from ipsc.sheets.cells import AmbiguousCellError, CellError, Numbers, folded, is_number, read_text, split_unit
from ipsc.sheets.columns import Column, key_columns, singular
from ipsc.sheets.dates import Dates
from ipsc.sheets.files import DatedFile
from ipsc.sheets.grids import refusal
from ipsc.sheets.layout import Record
from ipsc.sheets.shapes import Shape, Steps
from ipsc.sheets.tables import Table, read_table
from ipsc.sheets.values import Values, is_blank

_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")
# Stands in for a value that could not be read, and that no key accepts.
UNREAD = Ellipsis


class SheetFile(DatedFile):
    """A sheet in the place of a list of tables, a mapping or a matrix."""

    ignore: Annotated[list[Name], about("Headings of columns to leave out without a word")] = []
    time_zero: Annotated[datetime | None, about("The date of time 0, if the sheet gives times as dates")] = None


@dataclass
class Sheet:
    """`places` gives the file, row and column of each part of `value`, and `faults` what is wrong with some."""

    value: Any
    places: dict[Steps, str] = field(default_factory=dict)
    faults: dict[Steps, str] = field(default_factory=dict)


def read_sheet(source: SheetFile, shape: Shape, path: Steps, time_unit: str) -> Sheet:
    """The value of the key at `path`. Faults of the table as a whole are raised, and those of its cells returned."""
    depth, row = 0, shape
    while row.entry and not (depth and (row.keys or row.is_plain)):
        depth, row = depth + 1, row.entry
    row = row if depth else shape.item
    key = str(path[-1])
    expected = [*row.keys, singular(key), "name", "id", *(["from", "to", "value"] if row.is_plain else [])]
    table = read_table(source, [*expected, *source.columns], topic=[".".join(map(str, path[-2:])), key])
    remarks = [name for name in (*_REMARKS, *["unit"] * (depth == 1 and row.is_plain)) if name not in row.keys]
    table = table.without([*source.ignore, *remarks])
    reading = _Reading(source, table, time_unit, Sheet({} if depth else []))
    if depth and (not row.keys or (row.is_plain and not key_columns(table, row))):
        reading.mapping(row, depth)
    else:
        reading.rows(row, depth, singular(key))
    return reading.sheet


@cache
def _warn_of_column(_file: Path, place: str) -> None:
    """Once for each file and column, however many scenarios read it."""
    message = "%s: left out, as it is no key here; list it under ignore to silence this"
    logging.getLogger("ipsc").warning(message, printable(place))


class _Reading:
    def __init__(self, source: SheetFile, table: Table, time_unit: str, sheet: Sheet) -> None:
        self.table, self.layout, self.sheet = table, table.layout, sheet
        numbers = Numbers(source.decimal, table.layout.grid.separator)
        self.values = Values(numbers, Dates(source.day_first, numbers), time_unit, source.time_zero, source.time_zone)
        sheet.places[()] = self.layout.place()

    def rows(self, row: Shape, depth: int, noun: str) -> None:
        """A table for each row: in a list, or by the names in `depth` columns."""
        names = self._named_columns(row, depth, noun)
        columns = [column for column in key_columns(self.table, row) if column.position not in names]
        others = [at for at in self.table.positions if at not in {column.position for column in columns}]
        names = names or self._name_columns(others, depth, noun)
        span = self._start_and_end(row, columns)
        self._refuse_wrong_columns(row, columns, [at for at in others if at not in (*names, *span)], bool(span))
        self._learn(columns, span)
        for record in self.table.records:
            steps = self._names(record, names) if depth else (len(self.sheet.value),)
            entry: dict[str, Any] = {}
            for column in columns:
                self._fill(entry, steps, record, column)
            if span:
                entry["duration"] = self._duration(record, (*steps, "duration"), *span)
            self._add(steps, entry, record)

    def mapping(self, entry: Shape, depth: int) -> None:
        """Plain values by name: a matrix, or a column for each name and one for the value."""
        positions = self.table.positions
        if depth == 2 and not self._is_long_matrix():
            worded = [at for at in positions if self._is_worded(at)]
            name = worded[0] if len(worded) == 1 and worded[0] == positions[-1] else positions[0]
            headings = {at: self.layout.headings[at] for at in positions if at != name}
            unit = self.layout.units[name]  # the corner may state it; brackets elsewhere belong to a name
            names, columns = [name], [Column(at, (heading,), entry, unit) for at, heading in headings.items()]
        elif len(positions) == depth + 1 and not is_number(self.layout.headings[positions[-1]]):
            *names, last = sorted(positions, key=self._long_order)
            columns = [Column(last, (), entry, self.layout.units[last])]
        else:
            what = "the name" if depth == 1 else f"each of the {depth} names"
            raise refusal(self.layout.place(), f"needs a header row, with a column for {what} and one for the value")
        self._refuse_repeats(columns)
        self._learn(columns)
        for record in self.table.records:
            steps = self._names(record, names)
            self.sheet.places.setdefault(steps, self.layout.place(record.row))
            for column in columns:
                if not is_blank(record.cells[column.position]):
                    self._add((*steps, *column.steps), self._value(record, column, steps), record, column.position)

    def _long_order(self, position: int) -> int:
        return {"from": 1, "to": 2}.get(folded(self.layout.headings[position]), 0 if self._is_worded(position) else 3)

    def _is_long_matrix(self) -> bool:
        positions = self.table.positions
        has_to = any(folded(self.layout.headings[at]) == "to" for at in positions)
        return len(positions) == 3 and (has_to or all(map(self._is_worded, positions[:2])))

    def _is_worded(self, position: int) -> bool:
        cells = [cell for cell in self.table.cells(position) if not is_blank(cell)]
        return bool(cells) and not any(map(is_number, cells))

    def _named_columns(self, row: Shape, depth: int, noun: str) -> list[int]:
        found = (self.layout.find(name) for name in ("name", noun, "id") if depth == 1 and name not in row.keys)
        return [at for at in found if at in self.table.positions][:1]

    def _name_columns(self, others: list[int], depth: int, noun: str) -> list[int]:
        if others[:depth] != self.table.positions[:depth] and len(others) != depth:
            cure = 'head it "name", or give its heading with columns.name = "..."'
            raise refusal(self.layout.place(), f"has no column that names each {noun}; {cure}")
        return others[:depth]

    def _start_and_end(self, row: Shape, columns: list[Column]) -> list[int]:
        """Where a row needs a duration and no column has one, the columns between which it can be measured."""
        if "duration" not in row.keys or "end" in row.keys or any(column.steps == ("duration",) for column in columns):
            return []
        found = [at for at in map(self.layout.find, ("start", "end")) if at is not None]
        if len(found) < 2:
            return []
        if not self.layout.units[found[1]] and self.values.may_be_dates(self.table.cells(found[1])):
            cure = "format them as dates, or state their unit in the heading, as in end (d)"
            raise refusal(self.layout.place(None, found[1]), f"holds numbers that may be dates; {cure}")
        return found

    def _refuse_wrong_columns(self, row: Shape, columns: list[Column], unknown: list[int], has_span: bool) -> None:
        self._refuse_repeats(columns)
        given = {column.steps[0] for column in columns} | ({"duration"} if has_span else set())
        absent = {folded(key): key for key in row.keys if key not in given}
        faults = []
        for at in unknown:
            if near := get_close_matches(folded(split_unit(self.layout.headings[at])[0]), absent, n=1, cutoff=0.75):
                cure = f"did you mean '{absent.pop(near[0])}'? If not, list it under ignore"
                faults.append(Fault(self.layout.place(None, at), f"unknown column; {cure}"))
        faults += [self.layout.absent(key) for key in absent.values() if row.keys[key].required]
        if unknown and not (columns or faults):
            faults.append(Fault(self.layout.place(), f"has no column that is a key here; {suggestion('', row.keys)}"))
        if faults:
            raise InputError(faults)
        for at in unknown:
            _warn_of_column(self.layout.grid.path, self.layout.place(None, at))

    def _refuse_repeats(self, columns: list[Column]) -> None:
        firsts: dict[Steps, int] = {}
        for column in columns:
            if (first := firsts.setdefault(column.steps, column.position)) != column.position:
                message = f"gives the same key as column {first + 1}; remove one"
                raise refusal(self.layout.place(None, column.position), message)

    def _learn(self, columns: list[Column], dated: Sequence[int] = ()) -> None:
        """Only plain numbers tell the decimal mark: 5,4 may be a list."""
        for column in columns:
            if column.shape.takes(float, int) and not column.shape.item:
                self.values.numbers.learn(set(self.table.cells(column.position)))
        for position in (*dated, *(column.position for column in columns if column.shape.unit == "time")):
            self.values.dates.learn(set(self.table.cells(position)))

    def _names(self, record: Record, positions: list[int]) -> Steps:
        names = []
        for at in positions:
            try:
                if record.cells[at] == "":
                    raise CellError("is empty; give the row a name")
                names.append(read_text(record.cells[at]))
            except CellError as error:
                raise refusal(self.layout.place(record.row, at), str(error)) from None
        return tuple(names)

    def _value(self, record: Record, column: Column, steps: Steps) -> Any:
        try:
            return self.values.read(record.cells[column.position], column.shape, column.unit)
        except CellError as error:
            return self._unread(error, (*steps, *column.steps), self.layout.place(record.row, column.position))

    def _duration(self, record: Record, steps: Steps, start: int, end: int) -> Any:
        self.sheet.places[steps] = place = self.layout.place(record.row, end)
        try:
            length = self.values.length(record.cells[start], record.cells[end], self.layout.units[end])
            if length <= 0:
                raise CellError("is not after the start; correct it, or remove the row")
        except CellError as error:
            return self._unread(error, steps, place)
        return length

    def _unread(self, error: CellError, steps: Steps, place: str) -> Any:
        if isinstance(error, AmbiguousCellError):
            raise refusal(place, str(error))  # one setting cures all such cells
        self.sheet.faults[steps] = str(error)
        return UNREAD

    def _fill(self, entry: dict[str, Any], steps: Steps, record: Record, column: Column) -> None:
        place = self.layout.place(record.row, column.position)
        holder: Any = entry
        *parents, last = column.steps
        if is_blank(record.cells[column.position]):
            self.sheet.places.setdefault((*steps, *(parents if isinstance(last, int) else column.steps)), place)
            return
        for step, following in zip(parents, column.steps[1:], strict=True):
            form = list if isinstance(following, int) else dict
            if not isinstance(holder := holder.setdefault(str(step), form()), form):
                raise refusal(place, f"gives a part of {step}, which another column gives whole; remove one")
        if isinstance(holder, list):
            column = column._replace(steps=(*parents, len(holder)))
            holder.append(self._value(record, column, steps))
        elif last in holder:
            raise refusal(place, f"gives {last} whole, of which another column gives a part; remove one")
        else:
            holder[str(last)] = self._value(record, column, steps)
        self.sheet.places[(*steps, *column.steps)] = place

    def _add(self, steps: Steps, value: Any, record: Record, position: int | None = None) -> None:
        holder = self.sheet.value
        if isinstance(holder, list):
            holder.append(value)
        else:
            for name in steps[:-1]:
                holder = holder.setdefault(name, {})
            if steps[-1] in holder:
                message = f"repeats '{'.'.join(map(str, steps))}' of {self.sheet.places[steps]}; rename or remove one"
                raise refusal(self.layout.place(record.row), message)
            holder[steps[-1]] = value
        self.sheet.places[steps] = self.layout.place(record.row, position)
