"""A result's tables as CSV and Excel, in which users' text never becomes a formula."""

import csv
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from ipsc.core.clock import comes_twice
from ipsc.core.files import replacing
from ipsc.core.outcome import Row
from ipsc.core.quantities import quantity_of
from ipsc.core.work_list import WORK_LIST
from ipsc.core.worksheet import Worksheet
from ipsc.report.digest import Digest
from ipsc.report.excel import single_value, write_workbook


def export_tables(digest: Digest, folder: Path) -> None:
    """Write each table of a result and its work list as a CSV file, and all of them as one workbook."""
    outcome, units = digest.outcome, digest.units
    for name, rows in outcome.tables.items():
        write_csv(folder / f"{Path(name).name}.csv", *units.with_date_columns(name, outcome.columns[name], rows))
    if work := units.with_dates(WORK_LIST, digest.work):
        write_csv(folder / "work_list.csv", list(work[0]), work)
    export_workbook(digest, folder / "tables.xlsx")


def export_workbook(digest: Digest, path: Path) -> None:
    """Write a summary, the work list if the result is a schedule, and each table with the main ones first."""
    outcome, sheets = digest.outcome, [_summary(digest)]
    if work := digest.work:
        columns = [*work[0], "pinned"] if digest.takes_plans else list(work[0])
        sheets.append(_table_sheet(digest, WORK_LIST, columns, work))
    for name in dict.fromkeys([*digest.summary_tables, *outcome.tables]):
        sheets.append(_table_sheet(digest, name, outcome.columns[name], outcome.tables[name]))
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


def _table_sheet(digest: Digest, name: str, columns: Sequence[str], rows: Sequence[Row]) -> Worksheet:
    """A case that states no dates and no units keeps the plain names of its columns, apart from the work list."""
    units = digest.units
    headings = list(columns)
    if name == WORK_LIST or units.clock or units.currency or units.amount_unit:
        headings = [units.heading(column, quantity_of(column, name)) for column in columns]
    lines = [[_excel_cell(row.get(column)) for column in columns] for row in units.with_dates(name, rows)]
    return Worksheet(name, headings, lines)


def _summary(digest: Digest) -> Worksheet:
    outcome, problem = digest.outcome, digest.problem
    rows: list[list[Any]] = [
        ["title", digest.title],
        ["verdict", digest.verdict],
        ["objective", outcome.objective],
        ["objective is", problem.objective_name],
    ]
    rows += [["violation", text] for text in digest.violations]
    rows += [["attention", text] for text in digest.attention]
    rows += [["would help", text] for text in digest.advice]
    rows += [["note", text] for text in outcome.notes]
    stated = {
        "time unit": problem.time_unit,
        "start date": _excel_cell(problem.clock.zero) if problem.clock else None,
        "time zone": problem.time_zone,
        "currency": problem.currency,
        "amount unit": problem.amount_unit,
    }
    rows += [[name, value] for name, value in stated.items() if value is not None]
    rows += [[name, value] for name, value in outcome.metrics.items()]
    rows += [["bound", outcome.bound], ["gap", outcome.gap]]
    return Worksheet("summary", ["name", "value"], rows)


def _excel_cell(value: Any) -> Any:
    """A cell has no time zone, so it holds what the plant's clocks show. An hour that comes twice needs its offset."""
    if not isinstance(value, datetime):
        return value
    return value.isoformat(" ") if comes_twice(value) else value.replace(tzinfo=None)


def _csv_cell(value: Any) -> Any:
    value = single_value(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
