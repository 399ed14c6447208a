"""The transitions of all units of a plant."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from ipsc.core.run import Run
from ipsc.integration.plant.plant import Plant, UnitModel
from ipsc.integration.transitions.frontier import Leg, Pair, Point
from ipsc.integration.transitions.known import KnownTransitions


class PricedLeg(NamedTuple):
    """A transition of one unit, and the price that a plan puts on its time."""

    unit: int
    leg: Leg
    price: float


@dataclass(frozen=True)
class PlantTransitions:
    """A store for each unit. Units that are alike share the frontiers inside their stores."""

    stores: list[KnownTransitions]

    @property
    def version(self) -> int:
        """Rises whenever anything is learned."""
        return sum(store.version for store in self.stores)

    @property
    def corrections(self) -> int:
        """Rises whenever an earlier cut turns out to be wrong, and with it every bound so far."""
        return sum(store.corrections for store in self.stores)

    @property
    def has_abandoned_pairs(self) -> bool:
        """Whether a pair is left out that may be possible, so that no master gives a bound."""
        return any(store.pairs("abandoned") for store in self.stores)

    @property
    def has_failures(self) -> bool:
        """Whether a gap that stays open may be due to NLPs that failed."""
        return self.has_abandoned_pairs or any(store.failures for store in self.stores)

    def legs(self) -> list[list[Leg]]:
        """All legs, by unit."""
        return [store.legs() for store in self.stores]

    def find_least_times(self, pairs: Iterable[tuple[int, Pair]], run: Run) -> None:
        """Give each of these pairs, listed with its unit, its least duration."""
        listed = list(pairs)
        for number, store in enumerate(self.stores):
            store.find_least_times([pair for unit, pair in listed if unit == number], run)

    def sharpen(self, priced: Iterable[PricedLeg], tolerance: float, run: Run, *, thorough: bool = True) -> bool:
        """Cut each leg at its price, from several starts if `thorough`. False if none had a gap."""
        learned = [store.sharpen(legs, tolerance, run, thorough=thorough) for store, legs in self._by_store(priced)]
        return any(learned)

    def sharpen_for_master(self, priced: Iterable[PricedLeg], tolerance: float, run: Run) -> bool:
        """Cut the legs that a master uses. False if none had a gap."""
        learned = [store.sharpen_for_master(legs, tolerance, run) for store, legs in self._by_store(priced)]
        return any(learned)

    def confirm(self, moves: Iterable[tuple[int, Pair, Point]]) -> bool:
        """Replay transitions before a plan keeps them. Each one that fails is mended or left out."""
        passed = [self.stores[unit].confirm(pair, point) for unit, pair, point in moves]
        return all(passed)

    def _by_store(self, priced: Iterable[PricedLeg]) -> list[tuple[KnownTransitions, list[tuple[Leg, float]]]]:
        by_unit: dict[int, list[tuple[Leg, float]]] = defaultdict(list)
        for unit, leg, price in priced:
            by_unit[unit].append((leg, price))
        return [(self.stores[unit], legs) for unit, legs in by_unit.items()]


@contextmanager
def open_transitions(plant: Plant, run: Run) -> Iterator[PlantTransitions]:
    """A table for each unit that has one, and a store that solves NLPs for each unit with equations."""
    if not plant.has_equations:
        yield PlantTransitions([tabled_transitions(unit) for unit in plant.units])
        return
    # Only now, so that a plant without equations never loads CasADi.
    from ipsc.integration.transitions.cache import PROCESS_CACHE, FrontierCache
    from ipsc.integration.transitions.opening import open_stores
    from ipsc.solvers.nonlinear.nlp import require_backend

    require_backend(plant.problem.collocation.plain_backend)
    reactors = [(unit.steady_states, unit.pairs) for unit in plant.units if unit.steady_states is not None]
    # A plan that is to be repeatable must not depend on what this process has solved before.
    repeatable = plant.problem.search_rounds is not None
    with open_stores(reactors, FrontierCache() if repeatable else PROCESS_CACHE, run, repeatable=repeatable) as stores:
        solved = iter(stores)
        yield PlantTransitions(
            [tabled_transitions(unit) if unit.steady_states is None else next(solved) for unit in plant.units]
        )


def tabled_transitions(unit: UnitModel) -> KnownTransitions:
    """The matrix of a unit without equations."""
    rows = unit.case.tabled_transitions()
    listed = {(origin, product): Point(duration, cost) for origin, product, duration, cost in rows}
    listed |= {(product, product): Point(0.0, 0.0) for product in unit.case.products}
    names = unit.node_names
    return KnownTransitions.of_points(((node, grade), listed[names[node], names[grade]]) for node, grade in unit.pairs)
