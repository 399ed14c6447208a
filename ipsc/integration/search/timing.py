"""The subproblem: the best durations, trajectories and run times for a given order of products.

Its NLP falls apart into one for each transition, tied only by the price of time in each slot. So a small LP shares
out the time over the transitions found so far, and the transitions are solved again at its prices until they settle.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ipsc.core.run import Run
from ipsc.integration.masters.sequence.timing import time_sequences
from ipsc.integration.masters.wheel.cycle import time_wheel
from ipsc.integration.plant.plan import Plan, Schedule, Timing, legs_in
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions, PricedLeg
from ipsc.integration.transitions.curves import Curve, cost_at
from ipsc.integration.transitions.frontier import Leg, Point

MOST_ROUNDS = 25
# A plan that is at hand when the run stops gets this long to be timed, and this much more for each transition.
CLOSING_SECONDS, CLOSING_SECONDS_PER_LEG = 0.5, 0.003


def best_schedule(
    plant: Plant, plan: Plan, transitions: PlantTransitions, tolerance: float, run: Run, *, thorough: bool = True
) -> Schedule | None:
    """`tolerance` is the money that may be left on each leg. Once the run stops, the transitions at hand are used."""
    legs = list(legs_in(plan))
    if all(leg.piece.is_single_point for _, leg in legs):
        return schedule_with(plant, plan, [leg.piece.points[0] for _, leg in legs], run)
    timing, priced = None, []
    for _ in range(MOST_ROUNDS):
        timing = _time_plan(plant, plan, [leg.piece.inner for _, leg in legs], run)
        prices = timing.time_prices if timing else [math.inf] * len(legs)
        priced = [PricedLeg(unit, leg, price) for (unit, leg), price in zip(legs, prices, strict=True)]
        if run.stop or not transitions.sharpen(priced, tolerance, run, thorough=thorough):
            break
    if timing is None:
        return None
    points = _points_at(priced, timing.durations, transitions, tolerance, run, thorough)
    schedule = schedule_with(plant, plan, points, run)
    return replace(schedule, time_prices=_prices_by_unit(plan, timing)) if schedule else None


def schedule_with(plant: Plant, plan: Plan, points: Sequence[Point], run: Run) -> Schedule | None:
    """The best run times around these transitions, one for each leg."""
    timing = _time_plan(plant, plan, [[(point.duration, point.cost)] for point in points], run)
    return replace(timing.schedule(points), time_prices=_prices_by_unit(plan, timing)) if timing else None


def _time_plan(plant: Plant, plan: Plan, curves: Sequence[Curve], run: Run) -> Timing | None:
    time = time_wheel if plant.problem.planning.cyclic else time_sequences
    return time(plant, plan, curves, run.grace(CLOSING_SECONDS + CLOSING_SECONDS_PER_LEG * len(curves)))


def _prices_by_unit(plan: Plan, timing: Timing) -> dict[int, list[float]]:
    by_unit = defaultdict(list)
    for (unit, _), price in zip(legs_in(plan), timing.time_prices, strict=True):
        by_unit[unit].append(price)
    return dict(by_unit)


def _points_at(
    priced: list[PricedLeg],
    durations: list[float],
    transitions: PlantTransitions,
    tolerance: float,
    run: Run,
    thorough: bool,
) -> list[Point]:
    """A real transition for each duration. One that lies between two points needs an NLP of its own."""
    timed = list(zip(priced, durations, strict=True))
    chords = [cost_at(each.leg.piece.inner, duration) for each, duration in timed]
    for unit, store in enumerate(transitions.stores):
        missing = [(each.leg, time) for each, time in timed if each.unit == unit and not _points_near(each.leg, time)]
        store.solve_at(dict.fromkeys(missing), run, thorough=thorough)
    points = []
    for ((unit, leg, price), duration), chord in zip(timed, chords, strict=True):
        near = _points_near(leg, duration)
        # A shorter one always fits, since runs or waiting can fill the time.
        usable = near or [point for point in leg.piece.points if point.duration < duration]
        points.append(min(usable, key=lambda point: point.value(price)))
        if not run.stop and (not near or points[-1].cost > chord + tolerance):
            transitions.stores[unit].split(leg, duration)
    return points


def _points_near(leg: Leg, duration: float) -> list[Point]:
    if leg.piece.is_single_point:
        return leg.piece.points
    return [point for point in leg.piece.points if abs(point.duration - duration) <= 1e-7 * leg.piece.longest]
