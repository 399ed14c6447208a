"""Frontiers that outlive a solve. Transitions depend on neither prices nor demands, so later solves start from them."""

from collections.abc import Iterator
from contextlib import contextmanager

from ipsc.integration.transitions.frontier import Frontier, Refinement
from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec

MOST_UNITS_KEPT = 4


class FrontierCache:
    """Holds the frontiers of the units that were solved last, under the specifications that they depend on."""

    def __init__(self) -> None:
        self._units: dict[UnitSpec, dict[TransitionSpec, Frontier]] = {}

    @contextmanager
    def borrowed(self, unit: UnitSpec) -> Iterator[dict[TransitionSpec, Frontier]]:
        """The unit's frontiers, to read and add to. They are taken out meanwhile, away from other threads."""
        frontiers = self._units.pop(unit, {})
        yield frontiers
        self._units[unit] = {spec: frontier for spec, frontier in frontiers.items() if _is_worth_keeping(frontier)}
        for stale in list(self._units)[:-MOST_UNITS_KEPT]:
            self._units.pop(stale, None)

    def clear(self) -> None:
        """Forget all."""
        self._units.clear()


def _is_worth_keeping(frontier: Frontier) -> bool:
    """A refinement is for the plan that needed it, and a failure deserves a new try."""
    if frontier.refinement != Refinement() or frontier.state == "abandoned":
        return False
    return bool(frontier.points) or frontier.state == "unreachable"


# The cache of this process, which `ipsc.solve` passes to every search.
PROCESS_CACHE = FrontierCache()
