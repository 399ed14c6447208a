"""A bench run, or two side by side, for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from ipsc.bench.references import matches
from ipsc.bench.runs import BenchLine, BenchRun
from ipsc.core.text import printable, shown
from ipsc.report.digest import Cells, heading, shown_gap
from ipsc.report.terminal import cells_table, plain_text

MOST_VALUES_SHOWN = 2
NARROWEST_CASE_COLUMN = 32


def run_summary(run: BenchRun) -> RenderableType:
    """The table of one run, with its footnotes and failures."""
    sources = list(dict.fromkeys(line.published.source for line in run.lines if line.published))
    headings = ["case", "value", "reference", "gap", "solve s", "whole s", "MB", "published s", "verdict"]
    rows = [
        [
            *(_name(line), _value(line.value), _value(line.reference), shown_gap(line.gap)),
            *(_seconds(line.seconds), _seconds(line.wall), _megabytes(line.memory)),
            f"{shown(line.published.seconds)} [{sources.index(line.published.source) + 1}]" if line.published else "",
            _verdict(line),
        ]
        for line in run.lines
    ]
    notes = [f"[{number}] {source}" for number, source in enumerate(sources, 1)]
    return _page(headings, rows, [*notes, _origin(run)], failures(run))


def comparison(before: BenchRun, after: BenchRun) -> RenderableType:
    """The table of two runs side by side, with the speed-up of each case."""
    pairs = _pairs(before, after)
    headings = ["case", "value was", "is", "whole s was", "is", "speed-up", "MB was", "is", "verdict"]
    rows = [
        [
            *(_name(new), _value(old.value), _value(new.value), _seconds(old.wall), _seconds(new.wall)),
            f"{old.wall / new.wall:.2f}" if _both_finished(old, new) else "-",
            *(_megabytes(old.memory), _megabytes(new.memory), "CHANGED" if _changed(old, new) else _verdict(new)),
        ]
        for old, new in pairs
    ]
    notes = [f"Before: {_origin(before)}", f"After: {_origin(after)}"]
    for name, run in (("before", before), ("after", after)):
        if alone := sorted({line.case for line in run.lines} - {new.case for _, new in pairs}):
            notes.append(f"Only {name}: {', '.join(alone)}")
    if ratios := [old.wall / new.wall for old, new in pairs if _both_finished(old, new)]:
        notes.append(f"Speed-up, as a geometric mean: {geometric_mean(ratios):.2f}")
    return _page(headings, rows, notes, failures(after, before))


def failures(run: BenchRun, before: BenchRun | None = None) -> list[str]:
    """Each wrong value or failed solve, and each value that has moved since the run `before`."""
    found = [f"{line.case}: {failure}" for line in run.lines for failure in line.failures]
    return found + list(_changes(before, run)) if before else found


def _changes(before: BenchRun, after: BenchRun) -> Iterator[str]:
    for old, new in _pairs(before, after):
        if _changed(old, new):
            yield f"{new.case}: {new.of} was {old.value}, and is now {new.value}"


def _pairs(before: BenchRun, after: BenchRun) -> list[tuple[BenchLine, BenchLine]]:
    """Lines of the same name pair up in order, as two folders may each have a case of that name."""
    earlier: dict[str, list[BenchLine]] = {}
    for line in before.lines:
        earlier.setdefault(line.case, []).append(line)
    return [(earlier[line.case].pop(0), line) for line in after.lines if earlier.get(line.case)]


def _both_finished(old: BenchLine, new: BenchLine) -> bool:
    return all(line.status != "feasible" and not line.failures and line.wall > 0 for line in (old, new))


def _changed(old: BenchLine, new: BenchLine) -> bool:
    # Each of two right values may be off by the tolerance.
    return _both_finished(old, new) and old.of == new.of and not matches(new.value, old.value, 2 * new.tolerance)


@dataclass(frozen=True)
class _Listing:
    """A table whose first column is the case. In a narrow terminal each case gets a line of its own instead."""

    headings: list[str]
    rows: list[list[str]]

    def __rich_console__(self, _: Console, options: ConsoleOptions) -> RenderResult:
        widths = [max(map(len, column)) + 2 for column in zip(self.headings, *self.rows, strict=True)]
        if sum(widths[1:]) + min(widths[0], NARROWEST_CASE_COLUMN) <= options.max_width:
            yield self._table(with_case=True)
            return
        head, rule, *lines = plain_text(self._table(with_case=False)).splitlines()
        yield from (Text(head, style="bold"), Text(rule))
        for row, line in zip(self.rows, lines, strict=False):
            yield from (Text(row[0], style="bold"), Text(line))

    def _table(self, *, with_case: bool) -> Table:
        first = 0 if with_case else 1
        numeric = [name not in ("case", "verdict") for name in self.headings[first:]]
        table = cells_table(Cells("bench", self.headings[first:], numeric, [row[first:] for row in self.rows], 0))
        for name, column in zip(self.headings[first:], table.columns, strict=True):
            column.no_wrap = name != "case"
        return table


def _page(headings: list[str], rows: list[list[str]], notes: Sequence[str], wrong: Sequence[str]) -> Group:
    verdict = [Text(f"FAILED {printable(failure)}", style="bold red") for failure in wrong]
    closing = verdict or [Text(f"All {len(rows)} passed.", style="bold green")]
    return Group(_Listing(headings, rows), Text(), *(Text(printable(note)) for note in notes), *closing)


def _origin(run: BenchRun) -> str:
    return f"ipsc {run.version}{f' with {run.solver}' if run.solver else ''}, {run.date[:10]}, on {run.machine}"


def _verdict(line: BenchLine) -> str:
    if line.failures:
        return "FAILED"
    if line.status == "feasible":
        return "unproved"
    return "verified" if line.reference is None else "right"


def _name(line: BenchLine) -> str:
    """The case, and what its value is of where that is not the objective."""
    place = line.of.split(":")[2] if line.of.count(":") >= 2 else line.of.removeprefix("metrics.")
    return printable(line.case) + ("" if line.of == "objective" else f" ({heading(place)})")


def _value(value: Any) -> str:
    if isinstance(value, list):
        first = ", ".join(map(_value, value[:MOST_VALUES_SHOWN]))
        return f"{first}, ..." if len(value) > MOST_VALUES_SHOWN else first
    if type(value) not in (int, float):
        return shown(value)
    return f"{value + 0.0:,.7g}" if abs(value) < 1e6 else f"{value:,.0f}"


def _seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.2f}"


def _megabytes(memory: float | None) -> str:
    return "-" if memory is None else f"{memory:.0f}"
