"""A result's tables as CSV and Excel, in which users' text never becomes a formula."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ipsc.core.files import replacing
from ipsc.core.outcome import Row
from ipsc.core.worksheet import Worksheet
from ipsc.report.digest import Digest
from ipsc.report.excel import single_value, write_workbook
from ipsc.report.work_list import work_list


def export_tables(digest: Digest, folder: Path) -> None:
    """Write each table of a result as a CSV file, and all of them as one workbook."""
    outcome = digest.outcome
    for name, rows in outcome.tables.items():
        write_csv(folder / f"{Path(name).name}.csv", outcome.columns[name], rows)
    export_workbook(digest, folder / "tables.xlsx")


def export_workbook(digest: Digest, path: Path) -> None:
    """Write a summary, the work list if the result is a schedule, and each table with the main ones first."""
    outcome, sheets = digest.outcome, [_summary(digest)]
    if work := work_list(outcome.tables):
        unit = digest.problem.time_unit
        headings = [f"{name} ({unit})" if name in ("start", "end", "duration") else name for name in work[0]]
        sheets.append(Worksheet("work list", headings, [list(row.values()) for row in work]))
    for name in dict.fromkeys([*digest.summary_tables, *outcome.tables]):
        sheets.append(worksheet(name, outcome.columns[name], outcome.tables[name]))
    write_workbook(path, sheets)


def worksheet(title: str, columns: Sequence[str], rows: Iterable[Row]) -> Worksheet:
    """A table as one sheet of a workbook."""
    return Worksheet(title, columns, [[row.get(column) for column in columns] for row in rows])


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write one table as a CSV file that Excel opens correctly."""
    lines = [columns, *([row.get(column) for column in columns] for row in rows)]
    # The byte-order mark is how Excel knows that the text is UTF-8.
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([_csv_cell(value) for value in line] for line in lines)


def _summary(digest: Digest) -> Worksheet:
    outcome, problem = digest.outcome, digest.problem
    rows: list[list[Any]] = [
        ["title", digest.title],
        ["verdict", digest.verdict],
        ["objective", outcome.objective],
        ["objective is", problem.objective_name],
        ["bound", outcome.bound],
        ["gap", outcome.gap],
        ["time unit", problem.time_unit],
    ]
    rows += [["violation", text] for text in digest.violations]
    rows += [["note", text] for text in outcome.notes]
    rows += [[name, value] for name, value in outcome.metrics.items()]
    return Worksheet("summary", ["name", "value"], rows)


def _csv_cell(value: Any) -> Any:
    value = single_value(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
