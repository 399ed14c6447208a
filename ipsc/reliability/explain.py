"""What needs attention in a design and its maintenance: the units that are fully loaded."""

from collections.abc import Iterator

from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.text import listed

MOST_NAMED = 5
FULL_LOAD = 0.999


def headline(_: Problem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """How often to maintain."""
    yield "maintenance stops", str(len(outcome.tables["maintenance"]))


def attention(_: Problem, outcome: Outcome) -> Iterator[str]:
    """The bottlenecks."""
    if full := [row["unit"] for row in outcome.tables["design"] if (row["load"] or 0.0) >= FULL_LOAD]:
        yield f"These units use all of their uptime, and so limit the output: {listed(full, MOST_NAMED)}."
