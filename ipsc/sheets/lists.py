"""The order of the columns that give the items of one list, such as `demand.W1` and `demand.W2`."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ipsc.core.errors import suggestion
from ipsc.core.text import listed
from ipsc.sheets.cells import folded
from ipsc.sheets.columns import Column
from ipsc.sheets.grids import refusal
from ipsc.sheets.layout import MOST_ROWS_NAMED, Layout
from ipsc.sheets.totals import is_total

# The last month and the last weeks of a year, after which the numbers begin again at 1.
_YEAR_ENDS = (12, 52, 53)


def in_list_order(columns: Sequence[Column], layout: Layout, name_lists: Sequence[Sequence[str]]) -> list[Column]:
    """Labels that are names go in the order in which the case lists them, and numbered labels by their numbers."""
    for column in columns:
        if is_total(column.label or ""):
            layout.note("left out, as a total.", None, column.position)
    columns = [column for column in columns if not is_total(column.label or "")]
    if not columns:
        return []
    if columns[0].shape.takes(float, int) and (named := _by_names(columns, layout, name_lists)):
        return named
    numbered, is_plain = _by_numbers(columns)
    if not is_plain and len(columns) > 1:
        labels = listed([str(column.label) for column in numbered], MOST_ROWS_NAMED)
        layout.note(f"the columns of '{columns[0].steps[-1]}' were read as consecutive items, in this order: {labels}.")
    return numbered


def _by_names(columns: Sequence[Column], layout: Layout, name_lists: Sequence[Sequence[str]]) -> list[Column] | None:
    labels = [str(column.label) for column in columns]
    if any(label.endswith("]") for label in labels):
        return None  # durations[0] is a position, whatever the units are called
    shared = {tuple(names): len(set(map(folded, names)) & set(map(folded, labels))) for names in name_lists}
    names = max(shared, key=lambda names: (shared[names], len(names) == len(labels)), default=())
    is_same_set = shared.get(names) == len(names) == len(labels)
    if not shared.get(names) or (all(map(str.isdecimal, labels)) and not is_same_set):
        return None
    # Names that differ only in their case or spaces must be spelled exactly.
    form = folded if len(set(map(folded, names))) == len(names) else str
    by_label = {form(label): column for label, column in zip(labels, columns, strict=True)}
    for label, column in zip(labels, columns, strict=True):
        if form(label) not in map(form, names):
            raise refusal(layout.place(None, column.position), f"unknown name '{label}'; {suggestion(label, names)}")
    if absent := [name for name in names if form(name) not in by_label]:
        raise refusal(layout.place(), f"has no column '{columns[0].steps[-1]}.{absent[0]}'; add it")
    return [by_label[form(name)] for name in names]


def _by_numbers(columns: Sequence[Column]) -> tuple[list[Column], bool]:
    """The columns in order, and whether that is plain to see: their numbers rise by one from left to right."""
    numbers = [tuple(map(int, re.findall(r"\d{1,9}", str(column.label)))) for column in columns]
    if len({len(found) for found in numbers}) > 1 or len(set(numbers)) < len(numbers):
        return list(columns), False
    if len(numbers[0]) != 1 and not all(found and found[0] > 1900 for found in numbers):
        return list(columns), False  # words, or dates that do not begin with their year
    steps = list(pairwise(found[-1] for found in numbers))
    if all(later == earlier + 1 or (earlier in _YEAR_ENDS and later == 1) for earlier, later in steps):
        is_rising = all(later > earlier for earlier, later in pairwise(numbers))
        if is_rising or len(numbers[0]) == 1:
            return list(columns), is_rising
    order = sorted(range(len(columns)), key=lambda at: numbers[at])
    return [columns[at] for at in order], False
