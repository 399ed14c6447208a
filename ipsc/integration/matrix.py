"""The solved transitions of units with equations, as the keys that a unit without equations reads."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ipsc.core.errors import InputError
from ipsc.core.run import Run
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import open_transitions
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.decomposition import first_relaxation
from ipsc.integration.transitions.frontier import Pair, Point

if TYPE_CHECKING:
    from ipsc.integration.transitions.store import TransitionStore


@dataclass(frozen=True)
class TransitionMatrix:
    """One unit's transitions as a table.

    `keys` holds `rates`, `transition_times`, `transition_costs` and `start_up_times`, ready to stand in a `[unit]`.
    `notes` names the pairs that are left out, and says why.
    """

    keys: dict[str, Any]
    notes: list[str]


def transition_matrices(problem: IpscProblem, run: Run) -> dict[str, TransitionMatrix]:
    """For each unit with equations: its replayed transitions that are best at the price of time in this case."""
    plant = Plant.of(problem)
    if not plant.has_equations:
        raise InputError.at("dynamics", "is missing, so there are no transitions to solve; give a case with equations")
    from ipsc.integration.transitions.notes import transition_notes
    from ipsc.integration.transitions.store import TransitionStore

    with open_transitions(plant, run) as transitions:
        solved = [
            (unit.name, store, _checked_points(store, price, run))
            for unit, store, price in zip(
                plant.units, transitions.stores, first_relaxation(plant, run).time_prices, strict=True
            )
            if isinstance(store, TransitionStore)
        ]
    return {
        name: TransitionMatrix(_keys(store, points), transition_notes(store, problem.time_unit))
        for name, store, points in solved
    }


def _checked_points(store: "TransitionStore", price: float, run: Run) -> dict[Pair, Point]:
    """A transition that fails its replay is refined and solved again, until it passes or is left out."""
    while True:
        store.first_cuts([price], run)
        store.sharpen([(leg, price) for leg in store.legs()], 0.0, run, thorough=False)
        store.require_points(store.legs(), 0.5 * price + 1.0, run)
        run.halt_if_stopped()
        points = {pair: point for pair in store.frontiers if (point := store.best_point(pair, price))}
        passed = [store.confirm(pair, point) for pair, point in points.items()]
        if all(passed):
            return points


def _keys(store: "TransitionStore", points: dict[Pair, Point]) -> dict[str, Any]:
    grades, names = store.grades, store.grades.names
    times: dict[str, dict[str, float]] = {name: {} for name in names[: grades.count]}
    costs: dict[str, dict[str, float]] = {name: {} for name in times}
    start_ups = {}
    for (origin, product), point in points.items():
        if origin == grades.count:
            start_ups[names[product]] = point.duration
        elif origin < grades.count and origin != product:
            times[names[origin]][names[product]] = point.duration
            costs[names[origin]][names[product]] = point.cost
    rates = dict(zip(times, grades.rates.tolist(), strict=True))
    return {"rates": rates, "transition_times": times, "transition_costs": costs, "start_up_times": start_ups}
