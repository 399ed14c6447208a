"""The subproblem: the best durations, trajectories and run times for a given order of products.

Its NLP falls apart into one for each transition, tied only by the price of time in each period. So a small LP shares
out the time over the transitions found so far, and the transitions are solved again at its prices until they settle.
"""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ipsc.core.run import Run
from ipsc.integration.masters.blocks import ArcVariables, ProfitModel
from ipsc.integration.plant.economics import Economics
from ipsc.integration.transitions.curves import Curve, cost_at
from ipsc.integration.transitions.frontier import Leg, Plan, Point
from ipsc.integration.transitions.store import TransitionStore

MOST_ROUNDS = 25
CLOSING_SECONDS = 0.3


class Step(NamedTuple):
    """A transition and the run that follows it."""

    origin: int
    product: int
    point: Point
    run_time: float


@dataclass(frozen=True)
class Schedule:
    profit: float
    periods: list[list[Step]]
    # The price of time that most of its legs were solved at.
    price: float = 0.0


@dataclass(frozen=True)
class Timing:
    """The LP's answer, with one entry for each leg of the plan."""

    profit: float
    durations: list[float]
    prices: list[float]
    run_times: list[float]


def time_plan(plan: Plan, curve_of: Callable[[int, Leg], Curve], economics: Economics, run: Run) -> Timing | None:
    """`curve_of` gets each leg with its position in the whole plan."""
    model = ProfitModel(economics)
    passages: list[ArcVariables] = []
    runs: list[int] = []
    made: list[list[list[tuple[int, float]]]] = [[[] for _ in plan] for _ in economics.products]
    for at, (legs, period) in enumerate(zip(plan, economics.periods, strict=True)):
        work = []
        for leg in legs:
            passages.append(model.passage(curve_of(len(passages), leg), 1, 1))
            runs.append(model.program.variable(economics.min_run))
            made[leg.product][at].append((runs[-1], 1.0))
            work += [(passages[-1].time, 1.0), (runs[-1], 1.0)]
        model.program.row(work, period.least_work, period.most_work)
    model.work_fits_horizon((variable, 1.0) for variable in (*runs, *(passage.time for passage in passages)))
    for product in economics.products:
        model.stock_carries_over(product, made[product])
    found = model.solve_relaxed(run)
    if found.values is None or found.duals is None or found.objective is None:
        return None
    durations = [float(found.values[passage.time]) for passage in passages]
    prices = [passage.price(found.duals) for passage in passages]
    return Timing(found.objective, durations, prices, found.values[runs].tolist())


def best_schedule(
    plan: Plan, economics: Economics, store: TransitionStore, tolerance: float, run: Run
) -> Schedule | None:
    """`tolerance` is the money that may be left on each leg. Once the run stops, the transitions at hand are used."""
    legs = [leg for period in plan for leg in period]
    timing = None
    for _ in range(MOST_ROUNDS):
        timing = time_plan(plan, lambda _, leg: leg.piece.inner, economics, run.grace(CLOSING_SECONDS))
        prices = timing.prices if timing else [math.inf] * len(legs)
        if run.stop or not store.sharpen(zip(legs, prices, strict=True), tolerance, run):
            break
    if timing is None:
        return None
    schedule = schedule_with(plan, _points_at(legs, timing, store, tolerance, run), economics, run)
    return replace(schedule, price=statistics.median_low(timing.prices)) if schedule else None


def schedule_with(plan: Plan, points: list[Point], economics: Economics, run: Run) -> Schedule | None:
    """The best run times around these transitions, one for each leg."""
    corners = [[(point.duration, point.cost)] for point in points]
    final = time_plan(plan, lambda at, _: corners[at], economics, run.grace(CLOSING_SECONDS))
    if final is None:
        return None
    steps = iter(zip(points, final.run_times, strict=True))
    return Schedule(final.profit, [[Step(leg.origin, leg.product, *next(steps)) for leg in period] for period in plan])


def _points_at(legs: list[Leg], timing: Timing, store: TransitionStore, tolerance: float, run: Run) -> list[Point]:
    """A real transition for each duration. One that lies between two points needs an NLP of its own."""
    timed = list(zip(legs, timing.durations, strict=True))
    chords = [cost_at(leg.piece.inner, duration) for leg, duration in timed]
    store.solve_at(dict.fromkeys((leg, time) for leg, time in timed if not _points_near(leg, time)), run)
    points = []
    for (leg, duration), chord, price in zip(timed, chords, timing.prices, strict=True):
        near = _points_near(leg, duration)
        # A shorter one always fits, since runs can fill the time.
        usable = near or [point for point in leg.piece.points if point.duration < duration]
        points.append(min(usable, key=lambda point: point.value(price)))
        if not run.stop and (not near or points[-1].cost > chord + tolerance):
            store.split(leg, duration)
    return points


def _points_near(leg: Leg, duration: float) -> list[Point]:
    return [point for point in leg.piece.points if abs(point.duration - duration) <= 1e-7 * leg.piece.longest]
