"""Workbooks for people to work in: headings that stay in view, fitted columns, and readable numbers."""

import json
import math
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from ipsc.core.files import replacing
from ipsc.core.text import printable
from ipsc.core.worksheet import Worksheet

MOST_ROWS = 1_048_575
LONGEST_TITLE = 31
NARROWEST, WIDEST = 9, 70
ROWS_MEASURED = 1000
DATE_FORMAT = "yyyy-mm-dd hh:mm"


def write_workbook(path: Path, sheets: Iterable[Worksheet], *, round_numbers: bool = True) -> None:
    """Text never becomes a formula. A number keeps all its digits, even if `round_numbers` shows it with fewer."""
    book = Workbook(write_only=True)
    for sheet in sheets:
        # A table that is too long for one sheet goes on in the next.
        for first in range(0, max(len(sheet.rows), 1), MOST_ROWS):
            title = sheet.title[:LONGEST_TITLE] if first == 0 else f"{sheet.title[:25]} ({first // MOST_ROWS + 1})"
            _fill(book.create_sheet(title), sheet, sheet.rows[first : first + MOST_ROWS], round_numbers)
    with replacing(path) as scratch:
        book.save(scratch)


def single_value(value: Any) -> Any:
    """What one cell holds: a list or a table as JSON, and text without control characters."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return printable(value) if isinstance(value, str) else value


def _fill(target: Any, sheet: Worksheet, rows: Sequence[Sequence[Any]], round_numbers: bool) -> None:
    formats, among_text = [], []
    for at, heading in enumerate(sheet.headings):
        values = [single_value(row[at]) for row in rows[:ROWS_MEASURED] if at < len(row)]
        # Where the rows are different things, as on a summary, each number gets its own format and stands on the left.
        is_mixed = any(isinstance(value, str) for value in values)
        if is_mixed:
            among_text.append(at)
        formats.append(None if is_mixed or not round_numbers else _number_format(values))
        width = max([len(heading) + 4, *(_length(value, round_numbers) + 2 for value in values)])
        target.column_dimensions[get_column_letter(at + 1)].width = min(max(width, NARROWEST), WIDEST)
    target.freeze_panes = "B2"
    target.print_title_rows = "1:1"
    target.page_setup.orientation, target.page_setup.fitToHeight = "landscape", 0
    target.sheet_properties.pageSetUpPr.fitToPage = True
    if round_numbers and rows and sheet.headings:
        target.auto_filter.ref = f"A1:{get_column_letter(len(sheet.headings))}{len(rows) + 1}"
    explanations = dict(enumerate(sheet.explanations))
    target.append([_heading(target, text, explanations.get(at, "")) for at, text in enumerate(sheet.headings)])
    for row in rows:
        cells = []
        for value, shared_format in zip(map(single_value, row), formats, strict=False):
            number_format = (shared_format or _number_format([value])) if round_numbers else None
            cells.append(_cell(target, value, number_format))
        for at in among_text:
            if at < len(cells) and cells[at] is not None and cells[at].data_type != "s":
                cells[at].alignment = Alignment(horizontal="left")
        target.append(cells)


def _heading(target: Any, text: str, explanation: str) -> Any:
    cell = _cell(target, printable(text), None)
    cell.font, cell.fill = Font(bold=True), PatternFill("solid", start_color="E4E7EA")
    if explanation:
        cell.comment = Comment(explanation, "ipsc", width=320, height=140)
    return cell


def _cell(target: Any, value: Any, number_format: str | None) -> Any:
    if value is None:
        return None
    cell = WriteOnlyCell(target, value)
    if isinstance(value, str):
        cell.data_type = "s"
        if len(value) > WIDEST - 2:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    elif isinstance(value, date):
        cell.number_format = DATE_FORMAT
    elif number_format and not isinstance(value, bool):
        cell.number_format = number_format
    return cell


def _number_format(values: Sequence[Any]) -> str:
    """Enough decimals for five digits of the largest number, and none that all the numbers would leave at 0."""
    numbers = [value for value in values if isinstance(value, int | float) and math.isfinite(value)]
    largest = max(map(abs, numbers), default=0.0)
    if 0 < largest < 1e-3:
        return "0.00E+00"
    most = max(0, 4 - math.floor(math.log10(largest))) if largest else 0
    if largest < 1e5:
        most = max(most, 2)
    decimals = next(places for places in range(most + 1) if all(round(x, places) == round(x, most) for x in numbers))
    return f"#,##0.{'0' * decimals}" if decimals else "#,##0"


def _length(value: Any, round_numbers: bool) -> int:
    if isinstance(value, float) and round_numbers:
        return len(f"{value:,.2f}") + 2
    return 0 if value is None else len(str(value))
