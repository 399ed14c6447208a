"""A checked outcome with its case: what users get, save, open again and report."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter, ValidationError

from ipsc.cases.reader import read_document
from ipsc.core.audit import Audit
from ipsc.core.decisions import audit_decisions
from ipsc.core.errors import Fault, InputError, faults_from
from ipsc.core.files import format_for, require_html, write_text
from ipsc.core.outcome import Outcome, Proof, Row, Status, Stop, relative_gap
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units
from ipsc.core.run import Run
from ipsc.core.wording import place_of
from ipsc.core.work_list import WORK_LIST, work_list
from ipsc.core.worth import WORTH_SECONDS, Worth, advice
from ipsc.kinds import kind_named

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ipsc.report.digest import Digest
    from ipsc.report.figures import Picture

RESULT_FORMAT = 1
LARGEST_RESULT_BYTES = 1_000_000_000
MOST_VIOLATIONS_KEPT = 50


@dataclass(kw_only=True, repr=False)
class Result:
    """The outcome of a solve, after its replay check, together with the case that was solved.

    `status` says what was found, `stop` why the solve ended, and `proof` what the bound rests on.
    A value that is unknown is None.
    """

    kind: str
    status: Status
    stop: Stop
    proof: Proof
    objective: float | None
    bound: float | None
    verified: bool | None
    seconds: float
    metrics: dict[str, Any]
    rows: dict[str, list[Row]]
    case: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    empty_columns: dict[str, list[str]] = field(default_factory=dict)
    # Sentences on late or unmet demand, unused time and limits that bind.
    attention: list[str] = field(default_factory=list)

    @classmethod
    def checked(cls, problem: Problem, outcome: Outcome, run: Run) -> "Result":
        """Replay an outcome as it will be saved. A solution that fails its replay is never called optimal."""
        result = cls(
            kind=problem.kind,
            status=outcome.status,
            stop=outcome.stop,
            proof=outcome.proof,
            objective=_plain(outcome.objective),
            bound=_plain(outcome.bound),
            verified=None,
            seconds=0.0,
            metrics=_plain(outcome.metrics),
            rows=_plain(outcome.tables),
            case=problem.to_dict(),
            notes=[*outcome.notes, *problem.reading_notes],
            empty_columns={
                name: list(names) for name, names in outcome.columns.items() if not outcome.tables.get(name)
            },
        )
        result.__dict__["problem"] = problem
        if outcome.has_solution:
            result.violations = result.check()
            result.verified = not result.violations
            if result.violations and result.status == "optimal":
                result.status = "feasible"
            if explain := kind_named(problem.kind).optional_part("explain", "attention"):
                result.attention = result._explained(explain)
        result.seconds = run.elapsed
        return result

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Result":
        """Open a result that `save` or `ipsc solve --json` wrote."""
        values = read_document(Path(path), LARGEST_RESULT_BYTES)
        with faults_from(path):
            return cls.from_dict(values)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Result":
        """The result for the plain data that `to_dict` gave."""
        if "status" not in values:
            raise InputError.at("", "is not a saved result; write one with ipsc solve CASE --out DIR")
        if values.get("format") != RESULT_FORMAT:
            raise InputError.at("format", f"is {values.get('format')!r}, but this release reads 1; upgrade ipsc")
        try:
            return TypeAdapter(cls).validate_python({**values, "rows": values.get("tables")})
        except ValidationError as error:
            places = (place_of(detail["loc"]).replace("rows", "tables", 1) for detail in error.errors())
            raise InputError(Fault(place, "is missing or damaged; solve the case again") for place in places) from None

    @property
    def gap(self) -> float | None:
        """The distance from the objective to the bound, divided by the objective, or by 1 if that is larger."""
        return relative_gap(self.objective, self.bound)

    @cached_property
    def problem(self) -> Problem:
        """The case as a validated problem, ready to change and solve again."""
        return kind_named(self.kind).problem.from_dict(self.case)

    @cached_property
    def tables(self) -> "dict[str, pd.DataFrame]":
        """Each table as a pandas DataFrame, by its name. With a start date, `start` gains `start_date`, and so on."""
        import pandas as pd

        frames, units = {}, Units.of(self.problem)
        for name in self.rows:
            columns, rows = units.with_date_columns(name, self.columns(name), self.rows[name])
            frames[name] = pd.DataFrame(rows, columns=columns)
        return frames

    @cached_property
    def work_list(self) -> "pd.DataFrame":
        """All that the plant is to do, in the order of time, and with dates if the case has a start date."""
        import pandas as pd

        return pd.DataFrame(Units.of(self.problem).with_dates(WORK_LIST, work_list(self.rows)))

    @cached_property
    def worth(self) -> "pd.DataFrame":
        """What a little more of each limit would gain, with the sequence held. It is computed when first needed."""
        import pandas as pd

        return pd.DataFrame(self._worth, columns=Worth._fields)

    def columns(self, table: str) -> list[str]:
        """The names of a table's columns, also if it has no rows."""
        return list(dict.fromkeys(key for row in self.rows[table] for key in row)) or self.empty_columns.get(table, [])

    def check(self) -> list[str]:
        """Replay the tables against the case. Returns a sentence for each constraint that they violate."""
        outcome, audit = self._outcome(), Audit()
        if not outcome.has_solution:
            return [f"there is nothing to replay, as the status is {self.status}"]
        replay, problem = kind_named(self.kind).checker.check, self.problem
        try:
            audit_decisions(problem, self.rows, audit)
            replay(problem, outcome, audit)
        except (LookupError, TypeError, ValueError, ArithmeticError) as error:
            audit.require(False, f"the tables cannot be replayed ({type(error).__name__}: {error})")
        return audit.violations[:MOST_VIOLATIONS_KEPT] if audit.tried else ["no rule could be tried"]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, in the shape of its JSON file."""
        values = {"tables" if part.name == "rows" else part.name: getattr(self, part.name) for part in fields(self)}
        head = {name: getattr(self, name) for name in ("kind", "status", "stop", "proof", "objective", "bound", "gap")}
        return {"format": RESULT_FORMAT, **head, **values}

    def to_json(self) -> str:
        """The result as JSON text."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result as JSON, which `Result.load` opens again."""
        format_for(Path(path), ["json"], "save writes JSON. Use export for Excel and CSV, and report for HTML")
        write_text(Path(path), self.to_json() + "\n")

    def export(self, folder: str | PathLike[str]) -> None:
        """Write result.json, a CSV file for each table, and an Excel workbook with all tables into a folder.

        A path that ends in .xlsx gets the workbook alone, and one that ends in .json the saved result alone.
        """
        from ipsc.report.export import export_tables, export_workbook

        promised = export_format(Path(folder))
        if promised == "xlsx":
            export_workbook(self._digest(), Path(folder))
        elif promised == "json":
            self.save(folder)
        else:
            self.save(Path(folder, "result.json"))
            export_tables(self._digest(), Path(folder))

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from ipsc.report.html import render_report

        require_html(Path(path))
        write_text(Path(path), render_report(self._digest(), list(self._pictures())))

    def plot(self, which: int | str = 0) -> "Figure":
        """One picture of the report as a matplotlib figure, which a notebook shows and `savefig` writes to a file.

        `which` is the picture's position, or words from its title. The first picture is the main one.
        """
        titles = []
        for position, picture in enumerate(self._pictures()):
            if which == position or (isinstance(which, str) and which.casefold() in picture.title.casefold()):
                return picture.figure
            titles.append(f"{position} '{picture.title}'")
        if not titles:
            raise InputError.at("plot", f"there is nothing to draw, as the status is {self.status}")
        raise InputError.at("which", f"no picture is {which!r}; choose from {', '.join(titles)}")

    def __str__(self) -> str:
        from ipsc.report.terminal import summary_text

        return summary_text(self._digest())

    def __repr__(self) -> str:
        return f"<Result {self.kind}: {self.status}, objective {self.objective}, verified {self.verified}>"

    def __rich__(self) -> Any:
        from ipsc.report.terminal import summary

        return summary(self._digest())

    def _repr_html_(self) -> str:
        from ipsc.report.html import render_summary

        return render_summary(self._digest())

    def _pictures(self) -> "Iterator[Picture]":
        from ipsc.report.axes import finish

        outcome = self._outcome()
        if not outcome.has_solution:
            return
        try:
            for picture in kind_named(self.kind).illustrator.pictures(self.problem, outcome):
                finish(picture.figure, Units.of(self.problem))
                yield picture
        except (LookupError, TypeError, ValueError) as error:
            if not self.check():
                raise
            message = f"are damaged and cannot be drawn ({error!r}); solve the case again"
            raise InputError.at("tables", message) from None

    def _explained(self, explain: Any) -> list[str]:
        """Tables that failed their replay may be too damaged to explain."""
        try:
            return list(explain(self.problem, self._outcome()))
        except (LookupError, TypeError, ValueError):
            if self.verified:
                raise
            return []

    @cached_property
    def _worth(self) -> list[Worth]:
        if not self.verified or not (worth := kind_named(self.kind).optional_part("worth", "worth")):
            return []
        try:
            return list(worth(self.problem, self._outcome(), Run(WORTH_SECONDS)))
        except (LookupError, TypeError, ValueError):
            if not self.check():
                raise
            return []

    def _outcome(self) -> Outcome:
        return Outcome(
            status=self.status,
            stop=self.stop,
            proof=self.proof,
            objective=self.objective,
            bound=self.bound,
            metrics=self.metrics,
            tables=self.rows,
            columns={name: self.columns(name) for name in self.rows},
            notes=self.notes,
        )

    def _digest(self) -> "Digest":
        from ipsc.report.digest import Digest

        helps = advice(self.problem, self._worth)
        return Digest(
            self.problem, self._outcome(), self.verified, self.violations, self.seconds, self.attention, helps
        )


def export_format(path: Path) -> str | None:
    """`xlsx` or `json` if an export to this path is one file, and None if it is a folder."""
    cure = "name a folder, which gets a CSV file for each table, or end it in .xlsx or .json"
    return format_for(path, ["xlsx", "json"], cure)


def _plain(value: Any) -> Any:
    """JSON's own types only: numpy scalars become Python's, and what is not finite becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else value
