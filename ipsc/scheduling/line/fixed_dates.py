"""What the maintenance windows gained: the same line again, with each event held to a fixed date."""

from dataclasses import replace
from typing import NamedTuple

from ipsc.core.run import Progress, Run
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.methods import solve_line
from ipsc.scheduling.line.problem import LineProblem

# Unasked, the comparison may take twice as long as the solve did, within these limits.
BRIEF_SECONDS = 2.0, 6.0


class Comparison(NamedTuple):
    """The line solved with its maintenance on the `planned`, the `earliest` or the `latest` dates."""

    dates: str
    incumbent: Incumbent


def with_fixed_dates(problem: LineProblem, best: Incumbent, run: Run) -> list[Comparison]:
    """The comparisons that the case asks for, on the first goal only."""
    line, asked = best.line, problem.line.window_gain
    flexible = line.jobs and any(event.earliest < event.latest for event in line.events)
    if asked is False or not flexible or best.schedule is None or run.stop:
        return []
    if not asked:
        run = run.within(min(max(BRIEF_SECONDS[0], 2 * run.elapsed), BRIEF_SECONDS[1]))
    choices, comparisons = problem.fixed_dates(), []
    for done, (dates, starts) in enumerate(choices.items()):
        events = [event._replace(earliest=at, latest=at) for event, at in zip(line.events, starts, strict=True)]
        share = replace(run.within(run.remaining / (len(choices) - done)), progress=Progress())
        comparisons.append(
            Comparison(dates, solve_line(problem, replace(line, events=events, goals=line.goals[:1]), share))
        )
    return comparisons
