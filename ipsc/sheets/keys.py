"""A sheet as the list of tables, the mapping of tables or the matrix that a case's key takes."""

from typing import Any

from ipsc.sheets.cells import folded, is_number
from ipsc.sheets.columns import Column, key_columns, singular
from ipsc.sheets.context import Context
from ipsc.sheets.grids import refusal
from ipsc.sheets.reading import Reading, Sheet, SheetFile
from ipsc.sheets.rows import read_rows
from ipsc.sheets.shapes import Shape, Steps
from ipsc.sheets.tables import Table, read_table
from ipsc.sheets.units import split_quantity
from ipsc.sheets.values import is_blank

REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")


def read_sheet(source: SheetFile, shape: Shape, path: Steps, context: Context, frame: Any = None) -> Sheet:
    """The value of the key at `path`. Faults of the table as a whole are raised, and those of its cells returned.

    A DataFrame, given as `frame`, takes the place of the file.
    """
    depth, row = names_and_row(shape)
    key = str(path[-1])
    expected = [*row.keys, singular(key), "name", "id", *source.columns]
    if row.is_plain:
        expected += ["from", "to", "value"]
    table = read_table(source, expected, topic=[".".join(map(str, path[-2:])), key], frame=frame)
    remarks = [*REMARKS, "unit"] if depth == 1 and row.is_plain else REMARKS
    table = table.without([*source.ignore, *(name for name in remarks if name not in row.keys)])
    reading = Reading(source, table, context, {} if depth else [])
    if depth and (not row.keys or (row.is_plain and not key_columns(table, row))):
        _read_mapping(reading, row, depth)
    else:
        read_rows(reading, row, depth, singular(key))
    for note in reading.values.numbers.notes:
        table.layout.note(note)
    return reading.sheet


def names_and_row(shape: Shape) -> tuple[int, Shape]:
    """How many names lead to each value of a sheet, and the shape of that value. The rows of a list have no names."""
    if not shape.entry:
        return 0, shape.item
    depth, row = 1, shape.entry
    while row.entry and not (row.keys or row.is_plain):
        depth, row = depth + 1, row.entry
    return depth, row


def _read_mapping(reading: Reading, entry: Shape, depth: int) -> None:
    """Plain values by name: a matrix, or a column for each name and one for the value."""
    table, layout, positions = reading.table, reading.layout, reading.table.positions
    if depth == 2 and not _is_long_matrix(table):
        worded = [at for at in positions if _is_worded(table, at)]
        name = positions[-1] if worded == positions[-1:] else positions[0]
        unit = layout.units[name]  # the corner may state it; brackets elsewhere belong to a name
        names = [name]
        columns = [Column(at, (layout.headings[at],), entry, unit) for at in positions if at != name]
    elif len(positions) == depth + 1 and not is_number(layout.headings[positions[-1]]):
        *names, last = sorted(positions, key=lambda at: _long_order(table, at))
        columns = [Column(last, (), entry, layout.units[last])]
    else:
        what = "the name" if depth == 1 else f"each of the {depth} names"
        raise refusal(layout.place(), f"needs a header row, with a column for {what} and one for the value")
    reading.refuse_repeats(columns)
    reading.prepare(columns)
    for record in table.records:
        row_steps = reading.names(record, names)
        reading.sheet.places.setdefault(row_steps, layout.place(record.row))
        for column in columns:
            if not is_blank(record.cells[column.position]):
                steps = (*row_steps, *column.steps)
                reading.add(steps, reading.value(record, column, steps), record, column.position)


def _long_order(table: Table, position: int) -> int:
    """Other names come first, then `from` and `to`, and the value last."""
    heading = folded(table.layout.headings[position])
    if heading in ("from", "to"):
        return 1 if heading == "from" else 2
    return 0 if _is_worded(table, position) else 3


def _is_long_matrix(table: Table) -> bool:
    if len(table.positions) != 3:
        return False
    has_to = any(folded(table.layout.headings[at]) == "to" for at in table.positions)
    return has_to or all(_is_worded(table, at) for at in table.positions[:2])


def _is_worded(table: Table, position: int) -> bool:
    """Whether a column holds names, and not values such as 3, `90 min` or `1:30`."""
    cells = [cell for cell in table.cells(position) if not is_blank(cell)]
    return bool(cells) and not any(is_number(cell) or _is_quantity(str(cell)) for cell in cells)


def _is_quantity(cell: str) -> bool:
    return bool(split_quantity(cell)[1]) or cell.replace(":", "").isdecimal()
