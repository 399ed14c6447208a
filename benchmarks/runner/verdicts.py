"""Whether each goal is met, and whether the ways agree."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from benchmarks.harness import OURS, AtMost, Faster, Goal, Grows
from benchmarks.runner.ratios import comparatives, ratio_to_best
from benchmarks.runner.trials import COSTS, Record
from ipsc.core.text import shown
from ipsc.report.digest import heading, shown_gap

_NAMES = {"wall": "whole process", "solve": "solve alone", "cpu": "CPU time", "memory": "peak memory"}


class Verdict(NamedTuple):
    """A row of the table of goals."""

    goal: str
    measured: str
    met: bool


def judge(goal: Goal, records: Sequence[Record]) -> Verdict:
    """Hold the records to one goal. A trial of ours that did not finish meets no goal of time or memory."""
    ways = {record.trial.way: record for record in records if record.trial.case == goal.case}
    ours, wording = ways.pop(goal.way), _wording(goal)
    figure = ours.figure(goal.figure)
    if ours.failed or (ours.timed_out and (goal.figure in COSTS or isinstance(goal, Faster))):
        reached = "" if ours.answer.gap is None else f" at a gap of {shown_gap(ours.answer.gap)}"
        return Verdict(wording, f"not finished: {heading(ours.answer.status)}{reached}", False)
    if figure is None:
        return Verdict(wording, "not reported", False)
    if isinstance(goal, Faster):
        baselines = [record for way, record in ways.items() if goal.than in (None, way)]
        ratio = ratio_to_best(goal.figure, ours, baselines)
        if ratio is None:
            return Verdict(wording, "no baseline reported it", False)
        return Verdict(wording, ratio.with_baseline(), ratio.value >= goal.target)
    if isinstance(goal, Grows):
        smaller = (r.figure(goal.figure) for r in records if (r.trial.case, r.trial.way) == (goal.smaller, goal.way))
        if not (base := next(smaller, None)):
            return Verdict(wording, "the smaller case did not report it", False)
        return Verdict(wording, f"{figure / base:.3g} times", figure <= goal.target * base)
    met = figure <= goal.target if isinstance(goal, AtMost) else figure >= goal.target
    return Verdict(wording, with_unit(goal.figure, figure), met)


def faults(records: Sequence[Record], tolerance: float) -> Iterator[str]:
    """What makes a run wrong rather than slow: a failure of our own, or two optima of one case that differ."""
    for record in records:
        if record.failed and record.trial.way == OURS:
            yield f"{record.trial.case}: {OURS} ended with: {record.answer.status}"
    for one, other in compared_pairs(records):
        first, second = one.answer.value or 0.0, other.answer.value or 0.0
        slack = tolerance + (one.answer.gap or 0.0) + (other.answer.gap or 0.0)
        if not abs(first - second) <= slack * max(1.0, abs(first), abs(second)):
            yield f"{one.trial.case}: {one.trial.way} finds {first:.10g}, but {other.trial.way} finds {second:.10g}"


def compared_pairs(records: Sequence[Record]) -> list[tuple[Record, Record]]:
    """The pairs of trials that must agree on their value."""
    finished = [record for record in records if record.finished and record.answer.comparable]
    valued = [record for record in finished if record.answer.value is not None]
    return [(one, other) for one, other in combinations(valued, 2) if one.trial.case == other.trial.case]


def with_unit(name: str, figure: float | None) -> str:
    """A figure as the tables show it."""
    if figure is None:
        return "-"
    if name == "memory":
        return f"{figure:,.0f} MB"
    if name in COSTS or name.endswith("seconds"):
        return f"{figure * 1000:.3g} ms" if figure < 0.1 else f"{figure:.3g} s" if figure < 100 else f"{figure:.0f} s"
    return shown_gap(figure) if name == "gap" else shown(figure)


def figure_name(figure: str) -> str:
    """The heading of a figure's column."""
    return _NAMES.get(figure, heading(figure.removesuffix("_seconds")))


def _wording(goal: Goal) -> str:
    subject = f"{goal.case}{'' if goal.way == OURS else f', {goal.way}'}: {figure_name(goal.figure)}"
    if isinstance(goal, Grows):
        return f"{subject} at most {goal.target:g} times that of {goal.smaller}"
    if not isinstance(goal, Faster):
        return f"{subject} at {'most' if isinstance(goal, AtMost) else 'least'} {with_unit(goal.figure, goal.target)}"
    better, worse = comparatives(goal.figure)
    margin = f"no {worse}" if goal.target == 1 else f"{goal.target:g} times {better}"
    return f"{subject} {margin} than {goal.than or 'the best baseline'}"
