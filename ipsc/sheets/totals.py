"""Tells the rows of totals in a table from its data."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

from ipsc.sheets.cells import CellError, Numbers, is_number, quoted
from ipsc.sheets.grids import Cell
from ipsc.sheets.layout import Layout, Record
from ipsc.sheets.units import split_quantity

_SUBTOTAL = r"sub[- ]?totals?|grand totals?|zwischensumme|gesamtsumme|delsumma|sous-total"
_TOTAL = rf"(?:{_SUBTOTAL}|totals?|totalt|totaal|sum|summe|summa|gesamt|ergebnis|(?:grand )?average)"
# The most rows that a total is compared with.
LONGEST_GROUP = 500


def is_total(cell: Cell) -> bool:
    """Whether a cell holds nothing but a word such as `Total`."""
    return isinstance(cell, str) and bool(re.fullmatch(rf"{_TOTAL}:?", cell, re.I))


def without_totals(layout: Layout, records: Sequence[Record], numbers: Numbers) -> list[Record]:
    """The rows of data. A row is a total if its label leaves no doubt, or if it hints at one and its numbers add up."""
    labels = [str(next(cell for cell in record.cells if cell != "")) for record in records]
    last_of_data = max((at for at, label in enumerate(labels) if not is_total(label)), default=-1)
    kept: list[Record] = []
    totals = []
    for at, (record, label) in enumerate(zip(records, labels, strict=True)):
        if not re.search(rf"^{_TOTAL}(?:$|[ :])| {_TOTAL}:?$", label, re.I):
            kept.append(record)
        elif re.search(_SUBTOTAL, label, re.I) or _adds_up(record, kept, numbers):
            totals.append(record.row)
        elif _has_text_like_data(record, records):
            kept.append(record)
        elif at > last_of_data:
            totals.append(record.row)
        else:
            doubt = f"{quoted(label)} was read as data, because it is not the sum of the rows above it."
            layout.note(f"{doubt} If it is a total, delete the row.", record.row)
            kept.append(record)
    layout.note_rows("left out, as totals", totals)
    return kept


def _has_text_like_data(record: Record, records: Sequence[Record]) -> bool:
    """Whether a row also fills a second column that holds text in every row, as a state named `total` does."""
    texts = [at for at, cell in enumerate(record.cells) if _is_text(cell)]
    return any(all(_is_text(other.cells[at]) for other in records[:LONGEST_GROUP]) for at in texts[1:])


def _is_text(cell: Cell) -> bool:
    return any(letter.isalpha() for letter in str(cell)) and not is_number(split_quantity(cell)[0])


def _adds_up(total: Record, above: Sequence[Record], numbers: Numbers) -> bool:
    """Whether most numbers of `total` are the sums of the rows just above it."""
    stated = {at: value for at, cell in enumerate(total.cells) if (value := _number(cell, numbers))}
    sums = dict.fromkeys(stated, 0.0)
    for record in reversed(above[-LONGEST_GROUP:]):
        for at in sums:
            sums[at] += _number(record.cells[at], numbers)
        agreeing = sum(math.isclose(sums[at], stated[at], rel_tol=1e-3) for at in stated)
        if agreeing > len(stated) / 2:
            return True
    return False


def _number(cell: Cell, numbers: Numbers) -> float:
    with suppress(CellError):
        return numbers.read(split_quantity(cell)[0])
    return 0.0
