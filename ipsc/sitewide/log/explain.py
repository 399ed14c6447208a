"""The answer of a log: which utility costs the site most."""

from collections.abc import Iterator

from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units


def headline(problem: Problem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The utility of the first rank with its loss, and the loss of the whole site."""
    units = Units.of(problem)
    ranked = [row for row in outcome.tables["utilities"] if row["rank"] is not None and row["buffered_loss"]]
    if worst := min(ranked, key=lambda row: row["rank"], default=None):
        yield "costliest utility", worst["utility"]
        yield "its loss", units.words(worst["buffered_loss"], "money")
    yield "loss of the site", units.words(outcome.metrics["buffered_loss"], "money")
