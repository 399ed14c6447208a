"""A suite's figures as Markdown, and their place in docs/benchmarks.md."""

import re
from collections.abc import Sequence

from benchmarks.harness import Suite
from benchmarks.runner.summary import suite_in_short
from benchmarks.runner.trials import COSTS, Record
from benchmarks.runner.verdicts import compared_pairs, faults, figure_name, judge, with_unit
from ipsc.bench.process import machine
from ipsc.report.digest import heading


def section(name: str, suite: Suite, records: Sequence[Record], curves: str | None) -> str:
    """All that the page says of one suite. `curves` is the path of its picture."""
    ran = {record.trial.case for record in records}
    verdicts = [judge(goal, records) for goal in suite.goals if goal.case in ran]
    goals = [[verdict.goal, verdict.measured, "met" if verdict.met else "**missed**"] for verdict in verdicts]
    parts = [
        f"## {suite.title}",
        suite_in_short(records, verdicts),
        suite.about.strip(),
        f"**Solver options.** {suite.options.strip()}" if suite.options else "",
        _table(["goal", "measured", "verdict"], goals) if goals else "",
        _trials_table(suite, records),
        _agreement(records, suite.tolerance),
        f"![Time and memory against size]({curves})" if curves else "",
        f"`python -m benchmarks {name}` on {machine()}.",
    ]
    return "\n\n".join(part for part in parts if part)


def with_section(page: str, name: str, text: str) -> str:
    """The page with `text` between the suite's marks, which are added at the end if they are missing."""
    opening, closing = f"<!-- suite: {name} -->", "<!-- end of suite -->"
    marked = f"{opening}\n\n{text}\n\n{closing}"
    if opening not in page:
        return f"{page.rstrip()}\n\n{marked}\n"
    return re.sub(f"{re.escape(opening)}.*?{closing}", lambda _: marked, page, count=1, flags=re.DOTALL)


def _trials_table(suite: Suite, records: Sequence[Record]) -> str:
    wanted = dict.fromkeys(["value", "gap", *COSTS, *(goal.figure for goal in suite.goals)])
    figures = [name for name in wanted if any(record.figure(name) is not None for record in records)]
    rows = [
        [record.trial.case, record.trial.way, heading(record.answer.status), *(_cell(record, name) for name in figures)]
        for record in records
    ]
    return _table(["case", "method", "status", *map(figure_name, figures)], rows)


def _cell(record: Record, name: str) -> str:
    figure = record.figure(name)
    if figure is not None and name == "value":
        return f"{figure:,.8g}" if record.answer.comparable else f"({figure:,.8g})"
    if figure is not None and record.timed_out and name in ("wall", "solve", "cpu"):
        return f"> {with_unit(name, figure)}"
    return with_unit(name, figure)


def _agreement(records: Sequence[Record], tolerance: float) -> str:
    if found := [f"- **Wrong:** {fault}" for fault in faults(records, tolerance)]:
        return "\n".join(found)
    if not compared_pairs(records):
        return ""
    return f"The methods that finished agree on each value to {tolerance:g}, after their gaps are allowed for."


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [[cell.replace("|", r"\|") for cell in line] for line in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
