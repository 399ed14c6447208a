"""A sheet with a table in each row: a list of tables, or tables by name."""

from difflib import get_close_matches
from typing import Any

from ipsc.core.errors import Fault, InputError, suggestion
from ipsc.sheets.cells import CellError, bare, folded
from ipsc.sheets.columns import Column, key_columns, worded_columns
from ipsc.sheets.grids import refusal
from ipsc.sheets.layout import Record
from ipsc.sheets.lists import in_list_order
from ipsc.sheets.reading import Reading
from ipsc.sheets.shapes import Shape, Steps
from ipsc.sheets.values import is_blank

_COLUMNS_OF_UNITS = ("unit", "units", "uom", "unitofmeasure", "currency")


def read_rows(reading: Reading, row: Shape, depth: int, noun: str) -> None:
    """Read a table of the shape `row` from each row. `depth` columns hold its names, and `noun` is what it is."""
    names, columns, span = _columns(reading, row, depth, noun)
    singles = [column for column in columns if column.label is None]
    lists = _lists(reading, columns)
    reading.prepare(columns, span)
    for record in reading.table.records:
        steps = reading.names(record, names) if depth else (len(reading.sheet.value),)
        entry = _Entry(reading, record, steps)
        for column in singles:
            entry.read_single(column)
        for path, items in lists.items():
            entry.read_list(items, row.at(path))
        if span:
            entry.read_duration(*span)
        reading.add(steps, entry.values, record)


def _columns(reading: Reading, row: Shape, depth: int, noun: str) -> tuple[list[int], list[Column], list[int]]:
    """The columns of the names, those of the keys, and the two between which a duration is measured, if any."""
    table = reading.table
    names = _named_columns(reading, row, noun) if depth == 1 else []
    columns = [column for column in key_columns(table, row) if column.position not in names]

    def unused() -> list[int]:
        used = {*names, *(column.position for column in columns)}
        return [at for at in table.positions if at not in used]

    given = {column.steps[0] for column in columns}
    absent = {key: shape for key, shape in row.keys.items() if key not in given}
    columns += worded_columns(table, unused(), absent, noun, reading.context.names)
    names = names or _name_columns(reading, unused(), depth, noun)
    span = _start_and_end(reading, row, columns)
    reading.refuse_repeats(columns)
    _account_for_the_rest(reading, row, columns, [at for at in unused() if at not in span], bool(span))
    return names, columns, span


def _named_columns(reading: Reading, row: Shape, noun: str) -> list[int]:
    headings = ["name", noun, "id", *(f"{noun} {word}" for word in ("name", "id", "no", "number", "code"))]
    found = (reading.layout.find(heading) for heading in headings if heading not in row.keys)
    return [at for at in found if at in reading.table.positions][:1]


def _name_columns(reading: Reading, unused: list[int], depth: int, noun: str) -> list[int]:
    """Without a heading that says so, the names are in the first columns, or in the only ones that give no key."""
    if unused[:depth] != reading.table.positions[:depth] and len(unused) != depth:
        cure = 'head it "name", or give its heading with columns.name = "..."'
        raise refusal(reading.layout.place(), f"has no column that names each {noun}; {cure}")
    return unused[:depth]


def _start_and_end(reading: Reading, row: Shape, columns: list[Column]) -> list[int]:
    """Where a row needs a duration and no column has one, the columns between which it can be measured."""
    if "duration" not in row.keys or "end" in row.keys or any(column.steps == ("duration",) for column in columns):
        return []
    layout, found = reading.layout, []
    for word in ("start", "end"):
        positions = map(layout.find, (word, f"{word} time", f"{word} date"))
        found += [at for at in positions if at is not None][:1]
    if len(found) < 2:
        return []
    if not layout.units[found[1]] and reading.values.may_be_dates(reading.table.cells(found[1])):
        cure = "format them as dates, or state their unit in the heading, as in end (d)"
        raise refusal(layout.place(None, found[1]), f"holds numbers that may be dates; {cure}")
    return found


def _account_for_the_rest(
    reading: Reading, row: Shape, columns: list[Column], unknown: list[int], has_span: bool
) -> None:
    """Refuse a missing column, and an unknown one that looks like a misspelt key. Note any other unknown one."""
    layout = reading.layout
    given = {column.steps[0] for column in columns} | ({"duration"} if has_span else set())
    absent = {folded(key): key for key in row.keys if key not in given}
    faults = []
    for at in unknown:
        if near := get_close_matches(bare(layout.headings[at]), absent, n=1, cutoff=0.75):
            cure = f"did you mean '{absent.pop(near[0])}'? If not, list it under ignore"
            faults.append(Fault(layout.place(None, at), f"unknown column; {cure}"))
    faults += [layout.absent(key) for key in absent.values() if row.keys[key].required]
    if unknown and not (columns or faults):
        faults.append(Fault(layout.place(), f"has no column that is a key here; {suggestion('', row.keys)}"))
    if faults:
        raise InputError(faults)
    for at in unknown:
        if bare(layout.headings[at]) in _COLUMNS_OF_UNITS:
            reading.compare_column_of_units(at)
        cure = 'To read it, set columns.KEY = "its heading". To drop this note, list it under ignore.'
        layout.note(f"left out, because it is no key here. {cure}", None, at)


def _lists(reading: Reading, columns: list[Column]) -> dict[Steps, list[Column]]:
    """The columns of each list that has a column for each item, in the order of the items."""
    lists: dict[Steps, list[Column]] = {}
    for column in columns:
        if column.label is not None:
            lists.setdefault(column.steps, []).append(column)
    ordered = {path: in_list_order(items, reading.layout, reading.context.name_lists) for path, items in lists.items()}
    return {path: items for path, items in ordered.items() if items}


class _Entry:
    """The table that one row gives, while it is being filled."""

    def __init__(self, reading: Reading, record: Record, steps: Steps) -> None:
        self.reading, self.record, self.steps = reading, record, steps
        self.values: dict[str, Any] = {}

    def read_single(self, column: Column) -> None:
        steps = (*self.steps, *column.steps)
        if self._is_blank(column):
            self.reading.sheet.places.setdefault(steps, self._place(column.position))
        else:
            self._put(column, self.reading.value(self.record, column, steps))

    def read_list(self, columns: list[Column], shape: Shape) -> None:
        """Where each cell belongs to a period or to a name, an empty one keeps its place. Other lists close up."""
        first, items = columns[0], list[Any]()
        steps = (*self.steps, *first.steps)
        self.reading.sheet.places.setdefault(steps, self._place(first.position))
        is_by_period = shape.takes(float, int)  # one number would stand for all periods
        is_demand = is_by_period and shape.unit == "amount" and shape.default is None
        if all(map(self._is_blank, columns)) and (not is_demand or first.steps[0] in self.values):
            return
        default = 0 if is_demand else shape.default
        for column in columns:
            item_steps = (*steps, len(items))
            if not self._is_blank(column):
                items.append(self.reading.value(self.record, column, item_steps))
            elif is_by_period and isinstance(default, int | float):
                self.reading.layout.note(f"an empty cell of '{first.steps[-1]}' was read as {default:g}.")
                items.append(default)
            elif is_by_period or folded(str(column.label)) in self.reading.context.names:
                self.reading.sheet.places[item_steps] = place = self._place(column.position)
                items.append(self.reading.unread(CellError("is empty; fill it in"), item_steps, place))
        self._put(first, items)

    def read_duration(self, start: int, end: int) -> None:
        reading, cells, steps = self.reading, self.record.cells, (*self.steps, "duration")
        reading.sheet.places[steps] = place = self._place(end)
        try:
            self.values["duration"] = reading.values.length(cells[start], cells[end], reading.layout.units[end])
            if self.values["duration"] <= 0:
                raise CellError("is not after the start; correct it, or remove the row")
        except CellError as error:
            self.values["duration"] = reading.unread(error, steps, place)

    def _put(self, column: Column, value: Any) -> None:
        *parents, last = map(str, column.steps)
        holder, place = self.values, self._place(column.position)
        for step in parents:
            holder = holder.setdefault(step, {})
            if not isinstance(holder, dict):
                raise refusal(place, f"gives a part of {step}, which another column gives whole; remove one")
        if last in holder:
            raise refusal(place, f"gives {last}, and so does another column of this row; remove one")
        holder[last] = value

    def _is_blank(self, column: Column) -> bool:
        return is_blank(self.record.cells[column.position])

    def _place(self, position: int) -> str:
        return self.reading.layout.place(self.record.row, position)
