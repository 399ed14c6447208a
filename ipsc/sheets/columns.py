"""Which key each column of a sheet gives."""

import re
from typing import NamedTuple

from ipsc.sheets.cells import folded, split_unit
from ipsc.sheets.shapes import Shape, Steps
from ipsc.sheets.tables import Table


class Column(NamedTuple):
    """A column of a sheet, with the key that it gives and the unit that its heading states."""

    position: int
    # Within the row. A position in a list stands for the next free one, since empty cells leave no holes.
    steps: Steps
    shape: Shape
    unit: str


def key_columns(table: Table, row: Shape) -> list[Column]:
    """The columns whose headings are keys of the row, such as `price`, `target.Cb` or `durations[0]`."""
    layout, columns = table.layout, []
    renamed = {layout.position(name): name for name in layout.renamed}
    for position in table.positions:
        heading = renamed.get(position, layout.headings[position])
        if found := _resolve(split_unit(heading)[0], row):
            steps = tuple(position if isinstance(step, int) else step for step in found[0])
            columns.append(Column(position, steps, found[1], layout.units[position]))
    # A column that was named for a key goes before one that only looks like it.
    chosen = {column.steps for column in columns if column.position in renamed}
    columns = [column for column in columns if column.position in renamed or column.steps not in chosen]
    return sorted(columns, key=lambda column: _list_order(column, layout.headings))


def _list_order(column: Column, headings: list[str]) -> tuple[int, int]:
    """Numbered columns of a list go by their numbers."""
    number = re.search(r"[\[ _.](\d{1,6})\]?$", headings[column.position]) if column.position in column.steps else None
    return int(number[1]) if number else 0, column.position


def _resolve(heading: str, shape: Shape) -> tuple[Steps, Shape] | None:
    for key, inner in shape.keys.items():
        if folded(key) == folded(heading):
            return (key,), inner
    for cut in reversed(list(re.finditer(r"[._ \[]+", heading))):
        head, rest = heading[: cut.start()], heading[cut.end() :]
        for key, inner in shape.keys.items():
            is_dotted = "." in cut[0] or "[" in cut[0] or rest.isdecimal()
            if rest and folded(key) == folded(head) and (is_dotted or inner.keys) and (found := _resolve(rest, inner)):
                return (key, *found[0]), found[1]
    if shape.entry.keys:
        name, _, rest = heading.rpartition(".")
        found = _resolve(rest, shape.entry) if name else None
        return found and ((name, *found[0]), found[1])
    if shape.entry.entry and not shape.entry.is_plain and "." in heading:
        name, _, rest = heading.partition(".")
        found = _resolve(rest, shape.entry)
        return found and ((name, *found[0]), found[1])
    if shape.entry and heading:
        return (heading,), shape.entry
    return ((0,), shape.item) if shape.item and not shape.item.keys else None


def singular(key: str) -> str:
    """The name of one row of a table: `job` for `jobs`."""
    return key[:-3] + "y" if key.endswith("ies") else key.removesuffix("s")
