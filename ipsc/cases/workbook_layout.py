"""Lays out a case as the sheets of one workbook, which `ipsc.cases.workbook` reads back. It knows no kind's keys."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, NamedTuple

from ipsc.cases.workbook import HELP, SCENARIOS, SETTINGS
from ipsc.core.settings import children, path_of
from ipsc.core.worksheet import Worksheet
from ipsc.kinds import kind_named
from ipsc.sheets.columns import singular
from ipsc.sheets.context import name_lists_in
from ipsc.sheets.keys import names_and_row
from ipsc.sheets.shapes import Shape, shape_of_case

# A table within a row gets a sheet of its own if it has more values than this.
MOST_VALUES_IN_A_ROW = 8
# A mapping gets a column for each name if it has at most this many names in all rows together.
MOST_NAMED_COLUMNS = 12

_SHEET_TITLE = re.compile(r"""[^\\/?*\[\]:'"]{1,31}""")
_PLAIN_NAME = re.compile(r"\w+(?:[ -]\w+)*")
_GUIDE = (
    ("settings", "One row for each single key. Change the column 'value'. An empty value means the default."),
    ("tables", "Each other sheet is named after the key that it holds. Add or delete rows as you need."),
    ("headings", "Point at a heading to see what it means. A time may be in another unit, as in 'due (min)'."),
    ("scenarios", "One row for each change that a scenario makes. Use one with: ipsc solve FILE --scenario NAME"),
    ("more keys", "All keys are listed below. Add a row to 'settings', a column to a table, or a sheet for a table."),
)

KeyPath = tuple[str, ...]


class _Column(NamedTuple):
    heading: str
    shape: Shape
    cells: list[Any]


def case_sheets(document: Mapping[str, Any]) -> list[Worksheet]:
    """The sheets for a case's plain data: the settings, the tables, the scenarios and the help."""
    problem = kind_named(document["kind"]).problem
    shape = shape_of_case(problem)
    values = {key: value for key, value in document.items() if key != SCENARIOS}
    layout = _Layout(values.get("time_unit", shape.keys["time_unit"].default), list(name_lists_in(values)))
    layout.add(values, shape, ())
    changes = [
        [name, *row]
        for name, scenario in document.get(SCENARIOS, {}).items()
        for row in list(layout.changes(scenario, shape, ())) or [[]]
    ]
    guide = [[topic, None, text] for topic, text in _GUIDE]
    keys = [[path, layout.unit(key), _meaning(key)] for path, key in _all_keys(shape, "")]
    return [
        Worksheet(SETTINGS, ["key", "value", "unit", "meaning"], layout.settings),
        *layout.tables,
        Worksheet(SCENARIOS, ["scenario", "key", "value", "unit", "meaning"], changes),
        Worksheet(HELP, ["topic or key", "unit", "meaning"], [*guide, [], *keys]),
    ]


@dataclass
class _Layout:
    time_unit: str
    name_lists: list[tuple[str, list[str]]]
    settings: list[list[Any]] = field(default_factory=list)
    tables: list[Worksheet] = field(default_factory=list)

    def add(self, value: Any, shape: Shape, path: KeyPath) -> None:
        """Give a value a sheet if it is a table, and otherwise a row of the settings for each of its parts."""
        if self._can_be_a_sheet(value, shape, path):
            self._add_sheet(value, shape, path)
        elif isinstance(value, Mapping) and value:
            singles = [key for key, inner in shape.keys.items() if inner.is_plain or inner.takes(datetime)]
            unset = {key: None for key in singles if key not in value}
            # Single values come first, so that they stand together above those of any inner table.
            for key, inner in sorted({**value, **unset}.items(), key=lambda item: isinstance(item[1], Mapping)):
                self.add(inner, shape.below(key), (*path, key))
        else:
            self.settings.append([path_of(path), _cell(value, shape), self.unit(shape), _meaning(shape)])

    def changes(self, value: Any, shape: Shape, path: KeyPath) -> Iterator[list[Any]]:
        """A row for each value that a scenario changes."""
        if isinstance(value, Mapping) and (value or not path):
            for key, inner in value.items():
                yield from self.changes(inner, shape.below(key), (*path, key))
        else:
            yield [path_of(path), _cell(value, shape), self.unit(shape), _meaning(shape)]

    def unit(self, shape: Shape) -> str:
        """A key's unit, with the case's own unit of time."""
        return shape.unit.replace("time", self.time_unit)

    def _can_be_a_sheet(self, value: Any, shape: Shape, path: KeyPath) -> bool:
        """A list of tables, tables by name, or a matrix, whose key can be a sheet's title."""
        title = ".".join(path)
        if not (shape.fits_a_sheet and _SHEET_TITLE.fullmatch(title) and title == path_of(path)):
            return False
        depth, row = names_and_row(shape)
        rows = children(value)
        if not rows or isinstance(value, Mapping) != bool(depth) or not all(isinstance(r, Mapping) for r in rows):
            return False
        if row.keys:
            return depth == 1 or (depth == 0 and all(rows))  # an empty table in a list would be a blank row
        return depth == 2 and all(rows) and not any(children(cell) for line in rows for cell in line.values())

    def _add_sheet(self, value: Any, shape: Shape, path: KeyPath) -> None:
        depth, row = names_and_row(shape)
        rows = [dict(entry) for entry in children(value)]
        inner_tables = list(self._taken_out(list(value), rows, row, path)) if depth == 1 else []
        columns = self._matrix_columns(value, row) if depth == 2 else self._key_columns(rows, row, "")
        if depth == 1:
            heading = "id" if "name" in row.keys else "name"
            columns.insert(0, _Column(heading, Shape(meaning=shape.meaning or "The row's name"), list(value)))
        lines = [list(line) for line in zip(*(column.cells for column in columns), strict=True)]
        explanations = [_meaning(column.shape, self.unit(column.shape)) for column in columns]
        self.tables.append(Worksheet(".".join(path), [column.heading for column in columns], lines, explanations))
        for table in inner_tables:
            self._add_sheet(*table)

    def _matrix_columns(self, matrix: Mapping[str, Mapping[str, Any]], entry: Shape) -> list[_Column]:
        """The names down the side, and then a column for each name across, in the same order."""
        across = dict.fromkeys(name for row in matrix.values() for name in row)
        columns = [_Column(self._with_unit("from", entry), entry, list(matrix))]
        for name in dict.fromkeys([*matrix, *across]):
            if name in across:
                columns.append(_Column(name, Shape(), [_cell(row.get(name), entry) for row in matrix.values()]))
        return columns

    def _taken_out(
        self, names: Sequence[str], rows: Sequence[dict[str, Any]], shape: Shape, path: KeyPath
    ) -> Iterator[tuple[Any, Shape, KeyPath]]:
        """Remove the large tables from named rows, and give each with its shape and its path."""
        for key, inner in shape.keys.items():
            if inner.required or max(_count(row.get(key)) for row in rows) <= MOST_VALUES_IN_A_ROW:
                continue  # the rows' own sheet must have a column for a required key
            for name, row in zip(names, rows, strict=True):
                if self._can_be_a_sheet(row.get(key), inner, (*path, name, key)):
                    yield row.pop(key), inner, (*path, name, key)

    def _key_columns(self, rows: Sequence[Mapping[str, Any]], shape: Shape, prefix: str) -> list[_Column]:
        """The keys that any row has, and after them the single values that none has, to be filled in."""
        used = list(dict.fromkeys(key for row in rows for key in row))
        keys = [key for key in shape.keys if key in used] + [key for key in used if key not in shape.keys]
        if not prefix:
            keys += [key for key, inner in shape.keys.items() if key not in used and inner.is_plain]
        return [
            column
            for key in keys
            for column in self._columns([row.get(key) for row in rows], shape.below(key), prefix + key)
        ]

    def _columns(self, values: Sequence[Any], shape: Shape, heading: str) -> list[_Column]:
        """One column for a key, or one for each of its parts."""
        given = [value for value in values if value is not None]
        if given and all(isinstance(value, Mapping) and value for value in given):
            names = {name for value in given for name in value}
            has_columns = shape.keys or shape.entry.keys or (shape.entry.is_plain and len(names) <= MOST_NAMED_COLUMNS)
            if has_columns and all(map(_PLAIN_NAME.fullmatch, names)) and _is_flat(given, shape):
                return self._key_columns([value or {} for value in values], shape, f"{heading}.")
        lists = [value for value in given if isinstance(value, list)]
        labels = self._labels(lists, shape) if len(given) == len(values) else []
        columns = []
        if not labels or len(lists) < len(given):
            whole = [None if labels and isinstance(value, list) else _cell(value, shape) for value in values]
            columns.append(_Column(self._with_unit(heading, shape), shape, whole))
        for at, label in enumerate(labels):
            cells = [_cell(value[at], shape.item) if isinstance(value, list) else None for value in values]
            columns.append(_Column(self._with_unit(f"{heading}.{label}", shape), shape, cells))
        return columns

    def _labels(self, lists: Sequence[list[Any]], shape: Shape) -> list[str]:
        """Labels for the columns of lists with a number for each period or each unit. Other lists stay in one cell."""
        lengths = {len(items) for items in lists}
        if len(lengths) != 1 or not shape.item.takes(float, int) or any(children(x) for items in lists for x in items):
            return []
        (length,) = lengths
        if shape.is_plain and "amount" in shape.unit:
            return [str(period) for period in range(1, length + 1)]
        # A key that has a value "on each unit" follows the case's list of units.
        named = [names for key, names in self.name_lists if f"each {singular(key)}" in shape.meaning]
        fits = len(named) == 1 and len(named[0]) == length and all(map(_PLAIN_NAME.fullmatch, named[0]))
        return named[0] if fits else []

    def _with_unit(self, heading: str, shape: Shape) -> str:
        """Only a unit with a time is stated, since the reader converts those."""
        return f"{heading} ({self.unit(shape)})" if "time" in shape.unit else heading


def _is_flat(values: Sequence[Mapping[str, Any]], shape: Shape) -> bool:
    """Whether a heading can name each part. Below a name, it can only name one key with a single value."""
    if not shape.entry.keys:
        return True
    entries = [entry for value in values for entry in value.values()]
    return all(isinstance(entry, Mapping) and entry and not any(map(children, entry.values())) for entry in entries)


def _count(value: Any) -> int:
    return sum(map(_count, children(value))) if isinstance(value, Mapping | list) else 1


def _cell(value: Any, shape: Shape) -> Any:
    """A value as a person would type it. What has no such spelling is written as JSON."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, datetime) and value.tzinfo is not None:
        return value.isoformat()  # a cell of a workbook has no time zone
    are_names = isinstance(value, list) and all(isinstance(item, str) and _PLAIN_NAME.fullmatch(item) for item in value)
    if are_names and value and not shape.is_plain:
        return "; ".join(value)
    if isinstance(value, list | Mapping):
        return json.dumps(value, ensure_ascii=False, default=_iso_date)
    return value


def _iso_date(value: date) -> str:
    return value.isoformat()


def _meaning(shape: Shape, unit: str = "") -> str:
    """What a key is, with its choices and its default."""
    parts = [shape.meaning.replace("`", "")]
    if unit:
        parts.append(f"Unit: {unit}")
    if len(shape.choices) > 1:
        parts.append(f"One of: {', '.join(map(str, shape.choices))}")

    if shape.required:
        parts.append("Required")
    elif isinstance(shape.default, float):
        parts.append(f"Default: {shape.default:g}")
    elif isinstance(shape.default, int | str) and shape.default != "" and len(shape.choices) != 1:
        parts.append(f"Default: {_cell(shape.default, shape)}")
    return ". ".join(part for part in parts if part)


def _all_keys(shape: Shape, path: str) -> Iterator[tuple[str, Shape]]:
    for key, inner in shape.keys.items():
        if inner.meaning:
            yield f"{path}{key}", inner
        yield from _all_keys(inner, f"{path}{key}.")
    if shape.entry:
        yield from _all_keys(shape.entry, f"{path}NAME.")
    if shape.item:
        yield from _all_keys(shape.item, f"{path.removesuffix('.')}[].")
