"""How much of its orders a site delivered, and which areas fell behind."""

from collections.abc import Iterator

from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units
from ipsc.core.text import counted, listed
from ipsc.sitewide.site import explain as of_a_site


def headline(_: Problem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The share of the orders that was delivered."""
    if outcome.metrics["delivered_fraction"] is not None:
        yield "orders delivered", f"{outcome.metrics['delivered_fraction']:.1%}"


def attention(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """The areas that were late, and those that were down."""
    units = Units.of(problem)
    late = [
        f"{row['area']} on {counted(row['days_late'], 'day')}, and owes {units.words(row['backlog'], 'amount')}"
        for row in sorted(outcome.tables["deliveries"], key=lambda row: -row["backlog"])
        if row["days_late"]
    ]
    if late:
        yield f"Behind with their orders: {listed(late, of_a_site.MOST_NAMED, '; ')}."
    yield from of_a_site.attention(problem, outcome)
