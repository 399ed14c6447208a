"""How the units of a line or a network spend their time, in words."""

from collections.abc import Iterable, Iterator, Sequence

from ipsc.core.outcome import Row
from ipsc.core.quantities import Units
from ipsc.core.text import listed

MOST_NAMED = 5
# A limit counts as reached at this share of it.
REACHED = 1 - 1e-6


def busiest_unit(names: Iterable[str], taken: Sequence[Row], end: float, units: Units) -> Iterator[str]:
    """A sentence on the unit with the least free time before `end`, and on the free time of the others."""
    spans: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
    for row in taken:
        spans[row["unit"]].append((row["start"], min(row["end"], end)))
    if not end or not spans:
        return
    free = {name: round(end - _covered(own), 9) for name, own in spans.items()}
    busiest, *others = sorted(free, key=free.__getitem__)
    times = f"{units.words(free[busiest], 'duration')} of the first {units.words(end, 'duration')}"
    if not others:
        yield f"{busiest} is unused for {times}."
        return
    rest = listed([f"{name} {units.words(free[name], 'duration')}" for name in others], MOST_NAMED)
    yield f"The busiest unit is {busiest}, which is unused for {times}. Unused on the others: {rest}."


def _covered(spans: list[tuple[float, float]]) -> float:
    """The length of the union. Cleaning may overlap a stop."""
    covered = reached = 0.0
    for start, end in sorted(spans):
        covered += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return covered
