"""Frontiers that outlive a solve. Transitions depend on neither prices nor demands, so later solves start from them."""

from collections.abc import Iterator
from contextlib import contextmanager

from ipsc.integration.transitions.disk import Frontiers, StoreFile
from ipsc.integration.transitions.frontier import Refinement
from ipsc.integration.transitions.spec import UnitSpec

MOST_UNITS_KEPT = 4


class FrontierCache:
    """Holds the frontiers of the units that were solved last, under the specifications that they depend on."""

    def __init__(self) -> None:
        self._units: dict[UnitSpec, Frontiers] = {}

    @contextmanager
    def borrowed(self, unit: UnitSpec, file: StoreFile | None = None) -> Iterator[Frontiers]:
        """The unit's frontiers, to read and add to. They are taken out meanwhile, away from other threads.

        Those in `file` are added to them, and all are written there at the end.
        """
        frontiers = self._units.pop(unit, {}) | (file.read() if file else {})
        yield frontiers
        solved = {spec: frontier for spec, frontier in frontiers.items() if frontier.is_worth_keeping}
        if file is not None:
            file.write(solved)
        for frontier in solved.values():
            frontier.forget_replays()
        # A refinement is for the plan that needed it. Without a store, each solve starts from the case's own mesh.
        self._units[unit] = {spec: frontier for spec, frontier in solved.items() if frontier.refinement == Refinement()}
        for stale in list(self._units)[:-MOST_UNITS_KEPT]:
            self._units.pop(stale, None)

    def clear(self) -> None:
        """Forget all."""
        self._units.clear()


# The cache of this process, which `ipsc.solve` passes to every search.
PROCESS_CACHE = FrontierCache()
