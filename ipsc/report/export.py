"""Tables as CSV and Excel, in which users' text never becomes a formula."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ipsc.core.files import replacing
from ipsc.core.outcome import Row
from ipsc.core.text import printable
from ipsc.report.digest import Digest

EXCEL_ROWS = 1_048_576


def export_tables(digest: Digest, folder: Path) -> None:
    """Write each table of a result as a CSV file, and all of them as one workbook."""
    outcome = digest.outcome
    for name, rows in outcome.tables.items():
        write_csv(folder / f"{Path(name).name}.csv", outcome.columns[name], rows)
    head = {"verdict": digest.verdict, "objective": outcome.objective, "bound": outcome.bound, "gap": outcome.gap}
    sheets = {"summary": [["name", "value"], *map(list, {**head, **outcome.metrics}.items())]}
    sheets |= {name: _grid(outcome.columns[name], rows) for name, rows in outcome.tables.items()}
    write_workbook(folder / "tables.xlsx", sheets)


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write one table as a CSV file that Excel opens correctly."""
    # The byte-order mark is how Excel knows that the text is UTF-8.
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([_csv_cell(value) for value in line] for line in _grid(columns, rows))


def write_workbook(path: Path, sheets: Mapping[str, list[list[Any]]]) -> None:
    """Write a workbook with the given rows on each named sheet."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def as_text(sheet: Any, text: str) -> Any:
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"
        return cell

    book = Workbook(write_only=True)
    for name, lines in sheets.items():
        for first in range(0, len(lines), EXCEL_ROWS):
            sheet = book.create_sheet(name[:28])
            sheet.freeze_panes = "A2"
            for line in lines[first : first + EXCEL_ROWS]:
                sheet.append([as_text(sheet, v) if isinstance(v, str) else v for v in map(_scalar, line)])
    with replacing(path) as scratch:
        book.save(scratch)


def _grid(columns: Sequence[str], rows: Iterable[Row]) -> list[list[Any]]:
    return [list(columns), *([row.get(column) for column in columns] for row in rows)]


def _scalar(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return printable(value) if isinstance(value, str) else value


def _csv_cell(value: Any) -> Any:
    value = _scalar(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
