"""How a closed loop did against its plan."""

from collections.abc import Iterator

from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units
from ipsc.core.text import listed

MOST_NAMED = 5
# A product counts as short if more than this share of its demand is not sold.
NOTABLE_SHARE = 1e-3


def headline(problem: Problem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The profit that was planned, and that without feedback."""
    for name in ("planned_profit", "profit_without_feedback"):
        if outcome.metrics.get(name) is not None:
            yield name.replace("_", " "), Units.of(problem).words(outcome.metrics[name], "money")


def attention(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """The products whose demand was not met."""
    units = Units.of(problem)
    short = [
        f"{row['product']} ({units.words(row['demand'] - row['sold'], 'amount')})"
        for row in outcome.tables["products"]
        if row["sold"] < (1 - NOTABLE_SHARE) * row["demand"]
    ]
    if short:
        yield f"Still owed at the end: {listed(short, MOST_NAMED)}."
