"""The answer for a line of buffers: the level to keep in each, and the failure that still costs most."""

from collections.abc import Iterator

from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units

MOST_LEVELS_SHOWN = 4


def headline(problem: Problem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The levels, unless they are so many that their table shows them better."""
    levels = outcome.tables["levels"]
    if len(levels) <= MOST_LEVELS_SHOWN:
        for row in levels:
            yield f"level of {row['buffer']}", Units.of(problem).words(row["level"], "amount")


def attention(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """The failure with the largest expected loss among those that stop other units."""
    stopping = [row for row in outcome.tables["failures"] if row["induced_stops"] and row["probability"]]
    if worst := max(stopping, key=lambda row: row["probability"] * row["loss"], default=None):
        units = Units.of(problem)
        failure = f"A failure of {worst['unit']} for {units.words(worst['duration'], 'duration')}"
        yield f"{failure} still stops {worst['stopped']}, and costs {units.words(worst['loss'], 'money')}."
