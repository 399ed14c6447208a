"""What a sweep hands back: a row for each point, and the results behind the rows."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ipsc.core.errors import InputError
from ipsc.core.files import format_for, require_html, write_text
from ipsc.core.outcome import Row
from ipsc.result import Result
from ipsc.sweeps.points import Points
from ipsc.sweeps.spread import SPREAD_COLUMNS, is_number, is_seed, spread_rows
from ipsc.sweeps.store import Store

if TYPE_CHECKING:
    import pandas as pd

    from ipsc.sweeps.view import View

HEAD = ("status", "stop", "proof", "verified", "objective", "bound", "gap", "seconds")
_TAKEN = ("point", *HEAD, "error", "file", *SPREAD_COLUMNS)


@dataclass(frozen=True)
class PointSummary:
    """How a point ended, without its tables."""

    head: Row
    metrics: Row = field(default_factory=dict)
    error: str | None = None
    reused: bool = False

    @classmethod
    def of(cls, result: Result, *, reused: bool = False) -> "PointSummary":
        """The summary of a point that has a result."""
        head = {name: getattr(result, name) for name in HEAD}
        why = None if result.verified else next(iter(result.violations + result.notes), None)
        return cls(head, dict(_flat(result.metrics)), why, reused)

    @classmethod
    def failed(cls, error: str) -> "PointSummary":
        """The summary of a point that has none."""
        return cls({"status": "failed"}, error=error)


class Sweep:
    """The outcome of a sweep: a row for each point, and the whole result behind each row.

    A point's `status` is that of its result, or `failed` with an `error`, or `pending` after Ctrl-C.
    """

    def __init__(self, plan: Points, summaries: Mapping[str, PointSummary], store: Store, seconds: float) -> None:
        self._problem, self._store, self.seconds = plan.problem, store, seconds
        self._keys = [point.key for point in plan.points]
        pending = PointSummary({"status": "pending"})
        ended = [PointSummary.failed(p.error) if p.error else summaries.get(p.key, pending) for p in plan.points]
        self._axes = [f"case.{key}" if key in _TAKEN else key for key in plan.points[0].place]
        metrics = dict.fromkeys(name for summary in ended for name in summary.metrics)
        self._metrics = {f"metrics.{name}" if name in (*_TAKEN, *self._axes) else name: name for name in metrics}
        self.reused = sum(summary.reused for summary in ended)
        self.stop = "interrupted" if pending in ended else "converged"
        self.rows: list[Row] = [
            {
                "point": number,
                **dict(zip(self._axes, point.place.values(), strict=True)),
                **self._cells(summary, point.key),
            }
            for number, (point, summary) in enumerate(zip(plan.points, ended, strict=True))
        ]

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A DataFrame with a row for each point."""
        import pandas as pd

        return pd.DataFrame(self.rows).set_index("point")

    @cached_property
    def spread(self) -> "pd.DataFrame":
        """The mean and spread of every figure over the seeds, for each combination of the other axes."""
        import pandas as pd

        return pd.DataFrame(self._spread_rows(), columns=[*(a for a in self._axes if not is_seed(a)), *SPREAD_COLUMNS])

    def result(self, point: int) -> Result:
        """The whole result behind a row."""
        if point not in range(len(self.rows)):
            raise InputError.at("point", f"is {point!r}, but the points are 0 to {len(self.rows) - 1}")
        row = self.rows[point]
        if row["status"] in ("failed", "pending"):
            raise InputError.at(f"point {point}", f"has no result: {row['error'] or 'the sweep was stopped before it'}")
        return self._store.get(self._keys[point])

    def view(self, figures: Sequence[str] | str = ()) -> "View":
        """The comparison of `figures`, to print or to show in a notebook. By default it is of the objective."""
        from ipsc.sweeps.view import View

        wanted = [figures] if isinstance(figures, str) else list(figures)
        return View(self._problem, self.rows, self._axes, self._figures(), wanted, self.reused, self.seconds)

    def report(self, path: str | PathLike[str], figures: Sequence[str] | str = ()) -> None:
        """Write one self-contained HTML page, with a plot of each of `figures`."""
        from ipsc.sweeps.page import sweep_page

        require_html(Path(path))
        write_text(Path(path), sweep_page(self.view(figures)))

    def export(self, folder: str | PathLike[str], *, excel: bool = True) -> None:
        """Write the table as sweep.csv and sweep.xlsx, and for a sweep over seeds also sweep-spread.csv."""
        from ipsc.report.excel import write_workbook
        from ipsc.report.export import worksheet, write_csv

        format_for(Path(folder), [], "a sweep is saved in a folder, so name one")
        tables = {name: rows for name, rows in (("sweep", self.rows), ("sweep-spread", self._spread_rows())) if rows}
        for name, rows in tables.items():
            write_csv(Path(folder, f"{name}.csv"), list(rows[0]), rows)
        if excel:
            sheets = [worksheet(name, list(rows[0]), rows) for name, rows in tables.items()]
            write_workbook(Path(folder, "sweep.xlsx"), sheets)

    def to_json(self) -> str:
        """The table and its spread over the seeds, as JSON text."""
        head = {"format": 1, "stop": self.stop, "seconds": self.seconds, "reused": self.reused}
        return json.dumps({**head, "points": self.rows, "spread": self._spread_rows()}, allow_nan=False)

    def __str__(self) -> str:
        return str(self.view())

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.rows)} points, {sum(bool(row['verified']) for row in self.rows)} verified>"

    def __rich__(self) -> Any:
        return self.view().__rich__()

    def _repr_html_(self) -> str:
        return self.view()._repr_html_()

    def _cells(self, summary: PointSummary, key: str) -> Row:
        metrics = {column: summary.metrics.get(name) for column, name in self._metrics.items()}
        file = self._store.file_name(key) if "stop" in summary.head else None
        return {**dict.fromkeys(HEAD), **summary.head, **metrics, "error": summary.error, "file": file}

    def _figures(self) -> list[str]:
        names = ("objective", *self._metrics, "bound", "gap", "seconds")
        return [name for name in names if any(is_number(row[name]) for row in self.rows)]

    def _spread_rows(self) -> list[Row]:
        return spread_rows(self.rows, self._axes, self._figures()) if any(map(is_seed, self._axes)) else []


def _flat(metrics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in metrics.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
