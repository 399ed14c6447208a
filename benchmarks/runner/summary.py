"""The summary at the top of docs/benchmarks.md. It is put together from the one line that sums up each suite."""

import re
from collections.abc import Sequence

from benchmarks.harness import OURS
from benchmarks.runner.ratios import Ratio, ratio_to_best
from benchmarks.runner.trials import Record
from benchmarks.runner.verdicts import Verdict, with_unit

_TIME, _SPEED, _GOALS = "Whole process", "Against the fastest baseline", "Goals met"
_SECTION = re.compile(r"<!-- suite: \w+ -->\s+## (?P<title>[^\n]+)(?P<text>.*?)<!-- end of suite -->", re.DOTALL)
_MISSED = re.compile(r"^\| (?P<goal>.+?) +\| (?P<measured>.+?) +\| \*\*missed\*\* +\|$", re.MULTILINE)
_SUMMARY = re.compile(r"(?<=<!-- summary -->).*?(?=<!-- end of summary -->)", re.DOTALL)


def suite_in_short(records: Sequence[Record], verdicts: Sequence[Verdict]) -> str:
    """The range of our times, the range of our ratios to the baselines, and the count of the goals that are met."""
    finished = [record for record in records if record.trial.way == OURS and record.finished]
    times = [with_unit("wall", wall) for wall in sorted(record.wall for record in finished)]
    ratios = sorted(_speed_ratios(finished, records), key=lambda ratio: ratio.value)
    facts = {
        _TIME: _span(times),
        _SPEED: _span([str(ratio) for ratio in ratios]),
        _GOALS: f"{sum(verdict.met for verdict in verdicts)} of {len(verdicts)}" if verdicts else "",
    }
    return "\n".join(f"- {name}: {fact}" for name, fact in facts.items() if fact)


def with_summary(page: str) -> str:
    """The page with a new summary between the summary's marks."""
    # The rows are not padded, so that a change to one suite changes one line.
    lines = [f"| Suite | {_TIME} | {_SPEED} | {_GOALS} |", "|---|---|---|---|"]
    missed = []
    for section in _SECTION.finditer(page):
        title, text = section["title"], section["text"]
        facts = [_fact(name, text) for name in (_TIME, _SPEED, _GOALS)]
        lines.append(f"| [{title}](#{_anchor(title)}) | {' | '.join(facts)} |")
        missed += [f"- {row['goal']}. Measured: {row['measured']}." for row in _MISSED.finditer(text)]
    if missed:
        lines += ["", "These goals are missed:", "", *missed]
    return _SUMMARY.sub(lambda _: "\n\n" + "\n".join(lines) + "\n\n", page)


def _speed_ratios(finished: Sequence[Record], records: Sequence[Record]) -> list[Ratio]:
    ratios = []
    for ours in finished:
        baselines = [record for record in records if record.trial.case == ours.trial.case and record is not ours]
        if ratio := ratio_to_best("solve", ours, baselines):
            ratios.append(ratio)
    return ratios


def _span(ordered: Sequence[str]) -> str:
    if not ordered:
        return ""
    return ordered[0] if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"


def _fact(name: str, text: str) -> str:
    found = re.search(rf"^- {name}: (.+)$", text, re.MULTILINE)
    return found[1] if found else "-"


def _anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
