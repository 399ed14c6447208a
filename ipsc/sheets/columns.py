"""Which key each column of a sheet gives."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ipsc.sheets.cells import folded, split_unit
from ipsc.sheets.grids import refusal
from ipsc.sheets.shapes import Shape, Steps
from ipsc.sheets.tables import Table

# Words that a heading may add to a key without changing its meaning, as in `Due date`.
_FILLERS = ("date", "time", "at", "by", "name", "quantity", "qty", "amount", "value")
_QUANTITY = ("quantity", "qty", "orderquantity", "orderqty")
_SYNONYMS = {
    "due": ("deadline", "deliverydate"),
    "price": ("salesprice", "sellingprice", "unitprice"),
    "amount": _QUANTITY,
    "size": _QUANTITY,
}


class Column(NamedTuple):
    """A column of a sheet, with the key that it gives and the unit that its heading states.

    A column that gives one item of a list has a `label`, such as `W1` for `demand.W1`. Its `steps` lead to the list.
    """

    position: int
    steps: Steps
    shape: Shape
    unit: str
    label: str | None = None


class _Match(NamedTuple):
    steps: Steps
    shape: Shape
    label: str | None = None


def key_columns(table: Table, row: Shape) -> list[Column]:
    """The columns whose headings are keys of the row, such as `price`, `target.Cb` or `durations[0]`."""
    layout, columns = table.layout, []
    renamed = {layout.position(name): name for name in layout.renamed}
    for position in table.positions:
        heading = renamed.get(position, layout.headings[position])
        if found := _resolve(split_unit(heading)[0], row):
            columns.append(Column(position, found.steps, found.shape, layout.units[position], found.label))
    # A column that was named for a key goes before one that only looks like it.
    chosen = {(column.steps, column.label) for column in columns if column.position in renamed}
    return [column for column in columns if column.position in renamed or (column.steps, column.label) not in chosen]


def worded_columns(
    table: Table, positions: Sequence[int], keys: dict[str, Shape], noun: str, names: Collection[str]
) -> list[Column]:
    """Those columns that give one of `keys` in everyday words, as `Due date` and `Demand week 1` do.

    `noun` is what one row is, and `names` are the folded names that the case lists.
    """
    layout = table.layout
    columns: list[Column] = []
    for position in positions:
        heading, unit = split_unit(layout.headings[position])[0], layout.units[position]
        for key, shape in keys.items():
            if folded(heading) in _wordings(key, noun):
                if same := [column.position for column in columns if column.steps == (key,)]:
                    cure = f'say which with columns.{key} = "...", and list the other under ignore'
                    message = f"may be '{key}', and so may column {layout.headings[same[0]]}; {cure}"
                    raise refusal(layout.place(None, position), message)
                layout.note(f"read as the key '{key}'.", None, position)
                columns.append(Column(position, (key,), shape, unit))
                break
            if found := _part_of(key, shape, heading, names):
                columns.append(Column(position, found.steps, found.shape, unit, found.label))
                break
    return columns


def singular(key: str) -> str:
    """The name of one row of a table: `job` for `jobs`."""
    return key[:-3] + "y" if key.endswith("ies") else key.removesuffix("s")


def _wordings(key: str, noun: str) -> set[str]:
    wordings = {folded(key + filler) for filler in _FILLERS}
    wordings |= {folded(subject + key) for subject in (noun, "order", "batch")}
    return wordings | set(_SYNONYMS.get(key, ()))


def _part_of(key: str, shape: Shape, heading: str, names: Collection[str]) -> _Match | None:
    """A part of a list or a mapping whose label is set off by a space, or by nothing but a number."""
    for spelling in (key, singular(key)):
        words = r"[ _]?".join(map(re.escape, spelling.split("_")))
        found = re.fullmatch(rf"{words}(?:[ _.:-]+|(?=\d))(.+)", heading, re.I)
        if found is None:
            continue
        label = found[1]
        is_known = folded(label) in names
        if shape.item.is_plain and (is_known or re.search(r"\d", label)):
            return _Match((key,), shape.item, label)
        if shape.entry.is_plain and (is_known or label.isidentifier()):
            return _Match((key, label), shape.entry)
    return None


def _resolve(heading: str, shape: Shape) -> _Match | None:
    """The value within `shape` that a heading spells out."""
    for key, inner in shape.keys.items():
        if folded(key) == folded(heading):
            return _Match((key,), inner)
    for cut in reversed(list(re.finditer(r"[._ \[]+", heading))):
        head, rest = heading[: cut.start()], heading[cut.end() :]
        is_dotted = "." in cut[0] or "[" in cut[0] or rest.isdecimal()
        for key, inner in shape.keys.items():
            if rest and folded(key) == folded(head) and (is_dotted or inner.keys) and (found := _resolve(rest, inner)):
                return found._replace(steps=(key, *found.steps))
    if shape.entry.keys:
        name, _, rest = heading.rpartition(".")
        found = _resolve(rest, shape.entry) if name else None
        return None if found is None else found._replace(steps=(name, *found.steps))
    if shape.entry.entry and not shape.entry.is_plain and "." in heading:
        name, _, rest = heading.partition(".")
        found = _resolve(rest, shape.entry)
        return None if found is None else found._replace(steps=(name, *found.steps))
    if shape.entry and heading:
        return _Match((heading,), shape.entry)
    if shape.item and not shape.item.keys:
        return _Match((), shape.item, heading)
    return None
