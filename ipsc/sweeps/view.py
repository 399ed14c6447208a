"""A sweep in words and tables, for the terminal, the notebook and the report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ipsc.core.errors import InputError, unknown_names
from ipsc.core.outcome import Row
from ipsc.core.problem import Problem
from ipsc.core.text import counted, printable, shown
from ipsc.report.digest import Cells, heading, shown_gap
from ipsc.sweeps.spread import (
    grouped,
    is_comparable,
    is_number,
    is_seed,
    mean_and_std,
    spread_rows,
    values_of,
)

MOST_ROWS = 60
MOST_REMARKS = 10
MOST_COLUMNS_ACROSS = 12
FIGURES_WITHOUT_OBJECTIVE = 3


@dataclass(repr=False)
class View:
    """The texts and tables that present a sweep. `wanted` are the figures to compare, out of those `known`."""

    problem: Problem
    rows: Sequence[Row]
    axes: Sequence[str]
    known: Sequence[str]
    wanted: Sequence[str]
    reused: int
    seconds: float

    def __post_init__(self) -> None:
        if self.known and (faults := unknown_names("", "figure", self.wanted, [*self.known, self.name("objective")])):
            raise InputError(faults)

    @cached_property
    def figures(self) -> list[str]:
        """The columns that are compared."""
        if not self.wanted:
            return ["objective"] if "objective" in self.known else list(self.known[:FIGURES_WITHOUT_OBJECTIVE])
        columns = (name if name in self.known else "objective" for name in self.wanted)
        return list(dict.fromkeys(columns)) if self.known else []

    @property
    def policy_axes(self) -> list[str]:
        """The axes that are not seeds."""
        return [axis for axis in self.axes if not is_seed(axis)]

    @property
    def has_seeds(self) -> bool:
        """Whether any axis is a seed."""
        return any(map(is_seed, self.axes))

    @cached_property
    def across(self) -> str:
        """The axis that runs along a plot: the longest numeric one, or else the longest."""

        def merit(axis: str) -> tuple[bool, int]:
            values = {row[axis] for row in self.rows}
            return len(values) > 1 and all(map(is_number, values)), len(values)

        return max(self.policy_axes or self.axes, key=merit)

    @property
    def series(self) -> dict[str, list[Row]]:
        """The rows of each line of a plot, by its name."""
        others = [axis for axis in self.policy_axes if axis != self.across]
        return {_place(rows[0], others): rows for rows in grouped(self.rows, others).values()}

    @property
    def title(self) -> str:
        """The case's title, or else its kind."""
        return printable(self.problem.title) or f"A case of kind {self.problem.kind}"

    @property
    def verdict(self) -> str:
        """One line that counts the points by their status."""
        tally = ", ".join(f"{count} {status}" for status, count in Counter(map(_status, self.rows)).items())
        checked = "; every replay check passed" if all(row["verified"] for row in self.rows) else ""
        reused = f"; {self.reused} reused" if self.reused else ""
        return f"{counted(len(self.rows), 'point')} in {self.seconds:.1f} s: {tally}{checked}{reused}"

    @property
    def tone(self) -> str:
        """`good`, `fair` or `bad`, which sets the colour of the verdict."""
        statuses = set(map(_status, self.rows))
        if statuses <= {"optimal", "optimal (local proof)", "done"}:
            return "good"
        return "bad" if statuses & {"failed", "FAILED its replay check"} else "fair"

    @property
    def remarks(self) -> list[str]:
        """The errors of the points that failed, and how many points the means leave out."""
        found = []
        for (error,), (first, *others) in grouped([row for row in self.rows if row["error"]], ["error"]).items():
            more = f" and {len(others)} more" if others else ""
            found.append(f"{_place(first, self.axes)}{more}: {'; '.join(error.splitlines())}")
        if len(found) > MOST_REMARKS:
            found[MOST_REMARKS:] = [f"and {len(found) - MOST_REMARKS} more, in the table's column 'error'"]
        if left_out := sum(not is_comparable(row) and row["status"] != "pending" for row in self.rows):
            found.append(f"Means and plots leave out {left_out} of the points, for want of a whole, checked result.")
        return [printable(remark) for remark in (*found, *self.problem.reading_notes)]

    def name(self, column: str) -> str:
        """The heading of a column."""
        if column == "objective":
            return self.problem.objective_name
        return printable(column) if column in self.axes else heading(column)

    def points(self, most_rows: int) -> Cells:
        """The table with a row for each point."""
        gap = ["gap"] if "gap" in self.known else []
        columns = list(dict.fromkeys([*self.axes, "status", *self.figures, *gap, "seconds"]))
        rows = [{**row, "status": _status(row)} for row in self.rows]
        return self._cells("points", columns, rows, most_rows)

    def comparisons(self, most_rows: int) -> list[Cells]:
        """For each figure, its spread over the seeds, or else its values with one axis across and the rest down."""
        if self.has_seeds:
            return [self._spread(figure, most_rows) for figure in self.figures]
        places = list(grouped(self.rows, [self.across]))
        if len(self.axes) < 2 or len(places) > MOST_COLUMNS_ACROSS:
            return []
        return [self._crossed(figure, [place for (place,) in places], most_rows) for figure in self.figures]

    def __rich__(self) -> Any:
        from rich.console import Group
        from rich.text import Text

        from ipsc.report.terminal import TONE_STYLES, FittedTable

        parts: list[Any] = [Text(self.title, style="bold"), Text(self.verdict, style=TONE_STYLES[self.tone])]
        parts += [Text(f"- {remark}") for remark in self.remarks]
        for cells in self._short_tables():
            parts += [Text(), *([Text(cells.name, style="bold")] if self.has_seeds else []), FittedTable(cells)]
        return Group(*parts)

    def __repr__(self) -> str:
        from ipsc.report.terminal import plain_text

        return plain_text(self)

    def _repr_html_(self) -> str:
        from ipsc.report.html import templates

        digest = {"title": self.title, "verdict": self.verdict, "remarks": self.remarks}
        return templates().get_template("summary.html").render(digest=digest, tables=self._short_tables())

    def _short_tables(self) -> list[Cells]:
        return self.comparisons(MOST_ROWS) if self.has_seeds and self.figures else [self.points(MOST_ROWS)]

    def _spread(self, figure: str, most_rows: int) -> Cells:
        rows = spread_rows(self.rows, self.axes, [figure])
        columns = [*self.policy_axes, "runs", "mean", "std", "min", "max"]
        if len(rows) > 1:
            columns += ["difference", "standard_error"]
        return self._cells(f"{self.name(figure)} over the seeds", columns, rows, most_rows)

    def _crossed(self, figure: str, places: Sequence[Any], most_rows: int) -> Cells:
        rows = [
            [name, *(shown(mean_and_std(values_of(at, figure))[0]) for at in grouped(line, [self.across]).values())]
            for name, line in list(self.series.items())[:most_rows]
        ]
        headings, numeric = ["", *map(label, places)], [False] + [True] * len(places)
        return Cells(f"{self.name(figure)} by {self.across}", headings, numeric, rows, len(self.series) - len(rows))

    def _cells(self, name: str, columns: Sequence[str], rows: Sequence[Row], most_rows: int) -> Cells:
        kept = rows[:most_rows]
        numeric = [not any(isinstance(row[column], str) for row in kept) for column in columns]
        texts = [[self._text(column, row[column]) for column in columns] for row in kept]
        return Cells(name, [self.name(column) for column in columns], numeric, texts, len(rows) - len(kept))

    def _text(self, column: str, value: Any) -> str:
        if column in self.axes:
            return label(value)
        if column == "seconds" and value is not None:
            return f"{value:.2f}"
        return shown_gap(value) if column == "gap" else shown(value)


def label(value: Any) -> str:
    """A value of an axis, with all the digits that tell it from its neighbours."""
    return f"{value:.12g}" if isinstance(value, float) else shown(value)


def _status(row: Row) -> str:
    if row["verified"] is False:
        return "FAILED its replay check"
    if row["status"] == "optimal":
        return "optimal (local proof)" if row["proof"] == "local" else "optimal"
    stopped = row["stop"] not in (None, "converged")
    return heading(row["status"]) + (f" ({heading(row['stop'])})" if stopped else "")


def _place(row: Row, axes: Sequence[str]) -> str:
    return ", ".join(label(row[axis]) if axis == "scenario" else f"{axis} = {label(row[axis])}" for axis in axes)
