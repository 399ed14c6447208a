"""What a disturbance cost a site, and which areas it stopped."""

from collections.abc import Iterator

from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units
from ipsc.core.text import listed

MOST_NAMED = 5


def headline(problem: Problem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The loss against undisturbed running."""
    yield "loss", Units.of(problem).words(outcome.metrics["loss"], "money")


def attention(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """The areas that were down, with the longest first."""
    units = Units.of(problem)
    down = sorted((row for row in outcome.tables["areas"] if row["time_down"]), key=lambda row: -row["time_down"])
    if times := [f"{row['area']} for {units.words(row['time_down'], 'duration')}" for row in down]:
        yield f"These areas are down: {listed(times, MOST_NAMED)}."
