"""Opens the stores of a plant's units, with what earlier solves have left and with their workers."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from ipsc.core.run import Run
from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.cache import FrontierCache
from ipsc.integration.transitions.disk import StoreFile
from ipsc.integration.transitions.dispatch import Dispatcher
from ipsc.integration.transitions.frontier import Pair
from ipsc.integration.transitions.spec import UnitSpec
from ipsc.integration.transitions.store import TransitionStore


@contextmanager
def open_stores(
    units: Sequence[tuple[Grades, Iterable[Pair]]], cache: FrontierCache, run: Run, *, repeatable: bool = False
) -> Iterator[list[TransitionStore]]:
    """A store for each unit and the pairs that it may use.

    They start from `cache` and from the run's folder, and leave in both what they learn. Units with the same
    specification share their frontiers and workers. With `repeatable`, the same NLPs give the very same numbers.
    """
    with ExitStack() as stack:
        specs = [UnitSpec.of(grades) for grades, _ in units]
        files = {spec: StoreFile(run.store, spec) if run.store else None for spec in specs}
        known = {spec: stack.enter_context(cache.borrowed(spec, file)) for spec, file in files.items()}
        dispatchers = {spec: stack.enter_context(Dispatcher(spec, run, repeatable=repeatable)) for spec in files}
        stores = []
        for (grades, pairs), spec in zip(units, specs, strict=True):
            stores.append(store := TransitionStore(grades, pairs, known[spec], dispatchers[spec]))
            store.file = files[spec]
        yield stores
