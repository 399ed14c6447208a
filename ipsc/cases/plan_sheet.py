"""Reads a planner's own plan: a sheet with a row for each run, such as the work list that ipsc exports."""

import re
from collections import defaultdict
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import model_validator

from ipsc.cases.dated import case_context, dates_as_times
from ipsc.cases.sheets import Sheets, names_a_sheet
from ipsc.core.data import Data
from ipsc.core.decisions import Activity, Decision
from ipsc.core.errors import Fault, InputError, suggestion
from ipsc.core.fields import Count, Flag, Name, NonNegative, about
from ipsc.core.problem import Problem
from ipsc.core.work_list import WORK_LIST
from ipsc.sheets.shapes import shape_of_case

MOST_ROWS = 5000
_ACTIVITIES: dict[str, Activity | None] = {
    **dict.fromkeys(("production", "batch", "run"), "production"),
    "maintenance": "maintenance",
    "service": "service",
    # These follow from the other rows.
    **dict.fromkeys(("transition", "cleaning", "changeover")),
}
_ROW_OF_A_SHEET = re.compile(r"\brow \d+")


class PlanRow(Data):
    """One row of the sheet. It names what is made in the word of any kind."""

    unit: Annotated[Name | None, about("Where it is done")] = None
    activity: Annotated[Name, about("production, maintenance or service")] = "production"
    what: Name | None = None
    product: Name | None = None
    job: Name | None = None
    task: Name | None = None
    start: Annotated[NonNegative | None, about("When it starts", "time")] = None
    end: Annotated[NonNegative | None, about("When it ends", "time")] = None
    duration: Annotated[NonNegative | None, about("How long it takes", "time")] = None
    amount: Annotated[NonNegative | None, about("How much it makes", "amount")] = None
    size: Annotated[NonNegative | None, about("The same as amount", "amount")] = None
    period: Annotated[Count | None, about("The planning period that it belongs to")] = None
    pinned: Annotated[Flag | None, about("Whether the solver must keep it")] = None

    @model_validator(mode="after")
    def _is_consistent(self) -> "PlanRow":
        if self.activity.lower() not in _ACTIVITIES:
            raise ValueError(f"unknown activity '{self.activity}'; {suggestion(self.activity, _ACTIVITIES)}")
        if len({self.what, self.product, self.job, self.task} - {None}) > 1:
            raise ValueError("names two things to make; keep one of the columns what, product, job and task")
        if None not in (self.amount, self.size) and self.amount != self.size:
            raise ValueError("has both an amount and a size; keep one of these columns")
        return self


class _Plan(Data):
    plan: list[PlanRow]


def read_plan(plan: Any, problem: Problem, *, only_pinned: bool = False) -> tuple[list[Decision], list[str]]:
    """The decisions of a file, a DataFrame or a list of rows, and the reader's notes.

    With `only_pinned`, a column `pinned` chooses among the rows. Without that column all rows count.
    """
    sheets = Sheets(Path.cwd(), case_context(problem.to_dict()), {})
    shape = shape_of_case(_Plan)
    values = dates_as_times(sheets.read_all({"plan": _source(plan)}, shape, ()), shape, sheets)
    try:
        rows, faults = _Plan.from_dict(values).plan, []
    except InputError as error:
        rows, faults = [], error.faults
    if faults := sheets.placed(faults):
        raise InputError(faults)
    if len(rows) > MOST_ROWS:
        raise InputError.at("plan", f"has {len(rows):,} rows, and at most {MOST_ROWS:,} can be read; shorten it")
    has_marks = "plan[0].pinned" in sheets.places or any(row.pinned is not None for row in rows)
    chosen = [(at, row) for at, row in enumerate(rows) if row.pinned or not (only_pinned and has_marks)]
    decisions = [
        _decision(row, activity, _row_name(sheets.places.get(f"plan[{at}]", ""), at))
        for at, row in chosen
        if (activity := _ACTIVITIES[row.activity.lower()])
    ]
    if faults := [Fault(each.place, "ends before it starts") for each in decisions if (each.duration or 0) < 0]:
        raise InputError(faults)
    if not decisions:
        cure = "write yes in the column pinned" if only_pinned and has_marks else "give a row for each run"
        raise InputError.at("plan", f"has no run or stop to keep; {cure}")
    notes = sheets.notes
    if following := len(chosen) - len(decisions):
        notes.append(
            f"Transitions and cleaning follow from the runs, so the plan's rows for them ({following}) are not used."
        )
    return _in_order(decisions), notes


def _source(plan: Any) -> Any:
    """A workbook that ipsc has exported has several tables with such columns, of which the work list is meant."""
    if isinstance(plan, str | PathLike):
        path = str(Path(plan, "work_list.csv") if Path(plan).is_dir() else plan)
        if not names_a_sheet(path):
            raise InputError.at(path, "is no sheet; give a CSV file, an Excel workbook, or the folder of a result")
        return {"file": path, "sheet": WORK_LIST} if _has_work_list(Path(path)) else path
    if names_a_sheet(plan) or (isinstance(plan, list) and all(isinstance(row, Mapping) for row in plan)):
        return plan
    raise InputError.at("plan", f"needs the path of a sheet, a DataFrame or a list of rows (got {type(plan).__name__})")


def _has_work_list(path: Path) -> bool:
    from ipsc.cases.reader import is_workbook
    from ipsc.sheets.files import open_grids

    if not (path.is_file() and is_workbook(path)):
        return False
    with open_grids(path, None) as grids:
        return any(grid.sheet == WORK_LIST for grid in grids)


def _row_name(place: str, position: int) -> str:
    rows = _ROW_OF_A_SHEET.findall(place)
    return rows[-1] if rows else f"plan[{position}]"


def _decision(row: PlanRow, activity: Activity, place: str) -> Decision:
    duration = row.duration
    if duration is None and row.start is not None and row.end is not None:
        duration = row.end - row.start
    what = row.what or row.product or row.job or row.task
    amount = row.size if row.amount is None else row.amount
    return Decision(place, activity, _unescaped(row.unit), _unescaped(what), row.start, amount, duration, row.period)


def _unescaped(name: str | None) -> str | None:
    """An exported CSV file puts an apostrophe before a name that Excel would take for a formula."""
    return name and re.sub(r"^'(?=\s*[=+\-@])", "", name)


def _in_order(decisions: list[Decision]) -> list[Decision]:
    """The rows of a unit count in the order of their starts if all have one, and else as they are written."""
    by_unit: dict[str | None, list[Decision]] = defaultdict(list)
    for decision in decisions:
        by_unit[decision.unit].append(decision)
    for own in by_unit.values():
        if all(decision.start is not None for decision in own):
            own.sort(key=lambda decision: decision.start or 0.0)
    turns = {unit: iter(own) for unit, own in by_unit.items()}
    return [next(turns[decision.unit]) for decision in decisions]
