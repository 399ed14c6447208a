"""A simulated site, what is known of it at one time, and what it can be told to do."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from ipsc.core import numbers
from ipsc.core.errors import Fault, InputError, unknown_names
from ipsc.sitewide.description import Disturbance, disturbance_faults
from ipsc.sitewide.production import ProductionProblem
from ipsc.sitewide.supply import steps_of

DIGITS = 10


@dataclass(frozen=True, kw_only=True)
class SiteState:
    """`stopped` names the areas that were down in the step before, and `disturbances` are those known now."""

    time: int
    levels: Mapping[str, float]
    stopped: Collection[str] = ()
    disturbances: Sequence[Disturbance] = ()


@dataclass(frozen=True)
class Move:
    """Rates and sales by area, for one step. A controller adds the cost of its whole horizon, and a bound on that."""

    rates: Mapping[str, float]
    sales: Mapping[str, float]
    # Left out, these are the areas with a rate of 0.
    stopped: Collection[str] | None = None
    cost: float | None = None
    bound: float | None = None

    def runs(self, area: str) -> bool:
        """Whether the area runs in this step."""
        return self.rates[area] > 0 if self.stopped is None else area not in self.stopped


class Site:
    """A simulated site. It updates the tank levels for each move, and shows a disturbance once it can be known."""

    def __init__(self, problem: ProductionProblem, stopped: Iterable[str]) -> None:
        self._problem = problem
        self._time = 0
        self._levels = {name: tank.first_level for name, tank in problem.tanks.items()}
        self._stopped = tuple(stopped)
        self._disturbances = [(steps_of(disturbance), disturbance) for disturbance in problem.disturbances]

    def observe(self) -> SiteState:
        """The present levels and stops, and the disturbances that are known by now."""
        return SiteState(
            time=self._time, levels=dict(self._levels), stopped=self._stopped, disturbances=self._known_disturbances()
        )

    def step(self, move: Move, /) -> None:
        """Apply the move for one step."""
        areas = self._problem.areas
        refuse([*reading_faults("rates", move.rates, areas), *reading_faults("sales", move.sales, areas)])
        gains = surpluses(self._problem, move)
        for name, tank in self._problem.tanks.items():
            level, noise = self._levels[name] + gains[name], 1e-7 * areas[name].max_rate
            nearest = min(max(level, tank.min), tank.max)
            self._levels[name] = tidy(nearest if abs(nearest - level) < noise else level, areas[name].max_rate)
        self._stopped = tuple(name for name in areas if not move.runs(name))
        self._time += 1

    def measure(self, levels: Mapping[str, float]) -> None:
        """Put measured levels in the place of the computed ones, for some tanks or all."""
        refuse(reading_faults("levels", {**self._levels, **levels}, self._levels, "tank"))
        self._levels.update(levels)

    def disturb(self, *disturbances: Disturbance) -> None:
        """Add disturbances to those of the case."""
        refuse(disturbance_faults(disturbances, self._problem.areas, self._problem.utilities))
        self._disturbances += [(steps_of(disturbance), disturbance) for disturbance in disturbances]

    def _known_disturbances(self) -> tuple[Disturbance, ...]:
        now = self._time
        return tuple(event for span, event in self._disturbances if now < span.stop and (event.planned or now in span))


def surpluses(problem: ProductionProblem, move: Move) -> dict[str, float]:
    """What is made of each product, less what is sold and what other areas take."""
    left = {name: move.rates[name] - move.sales[name] for name in problem.areas}
    for name, area in problem.areas.items():
        for feed, amount in area.consumes.items():
            left[feed] -= amount * move.rates[name]
    return left


def tidy(amount: float, size: float) -> float:
    """An amount without solver noise, for an area whose top rate is `size`."""
    return numbers.tidy(amount, size, DIGITS)


def state_faults(problem: ProductionProblem, state: SiteState) -> list[Fault]:
    """What is wrong with a state that a user has passed to a controller."""
    faults = reading_faults("levels", state.levels, problem.tanks, "tank")
    if not isinstance(state.time, Integral) or state.time < 0:
        faults.append(Fault("time", f"needs a whole number of steps, from 0 (got {state.time!r})"))
    faults += unknown_names("stopped", "area", state.stopped, problem.areas)
    return [*faults, *disturbance_faults(state.disturbances, problem.areas, problem.utilities)]


def reading_faults(
    place: str, readings: Mapping[str, float], names: Collection[str], what: str = "area"
) -> list[Fault]:
    """What keeps `readings` from being one finite number for each of `names`."""
    faults = unknown_names(place, what, readings, names)
    for name in names:
        if name not in readings:
            faults.append(Fault(f"{place}.{name}", f"is missing; give a number for every {what}"))
        elif not isinstance(readings[name], Real) or not math.isfinite(readings[name]):
            faults.append(Fault(f"{place}.{name}", f"needs a finite number (got {readings[name]!r})"))
    return faults


def refuse(faults: Iterable[Fault]) -> None:
    """Raise InputError if there are any faults."""
    if found := list(faults):
        raise InputError(found)
