"""Checked plans before all transitions are solved. Each solves only the transitions that it uses."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.plant.economics import Economics, Period
from ipsc.integration.search.timing import Schedule, schedule_with
from ipsc.integration.transitions.frontier import Leg, Plan
from ipsc.integration.transitions.store import TransitionStore

# Between two plans, least times are found for as many pairs as have so many states together.
STATES_PER_BATCH = 400
MOST_TRIES = 12


def first_plans(economics: Economics, store: TransitionStore, price: float, run: Run) -> Iterator[Schedule]:
    """A plan on any moves at all, the same on the fastest moves, and then one after each batch of further pairs."""
    schedule = _checked_plan(economics, store, price, run)
    if schedule is not None:
        yield schedule
        used = [(step.origin, step.product) for steps in schedule.periods for step in steps]
        if any(store.frontiers[pair].awaits_least_time for pair in used):
            store.find_least_times(used, run)
            yield from filter(None, [_checked_plan(economics, store, price, run)])
    batch = max(8, STATES_PER_BATCH // store.grades.model.n_states)
    while not run.stop:
        waiting = [pair for pair, frontier in store.frontiers.items() if frontier.awaits_least_time]
        if len(waiting) <= batch:
            return
        store.find_least_times(sorted(waiting, key=store.expected_duration)[:batch], run)
        yield from filter(None, [_checked_plan(economics, store, price, run)])
        batch *= 2


def _checked_plan(economics: Economics, store: TransitionStore, price: float, run: Run) -> Schedule | None:
    """Choose an order on the expected durations, find its moves, and choose again where they disappoint."""
    most_products = len(economics.products)
    for _ in range(MOST_TRIES):
        plan = made_when_due(economics, store, most_products)
        if plan is None:
            return None
        pairs = [leg.pair for route in plan for leg in route]
        store.find_any(pairs, run)
        points = [point for pair in pairs if (point := store.best_point(pair, price))]
        if len(points) == len(pairs) and all(list(map(store.confirm, pairs, points))):
            if schedule := schedule_with(plan, points, economics, run):
                return schedule
            most_products = max(1, max(map(len, plan)) - 1)
        if run.stop:
            break
    return None


def made_when_due(economics: Economics, store: TransitionStore, most_products: int) -> Plan | None:
    """Each period makes what is due at its end, going on to the nearest product while time lasts."""
    routes: list[tuple[Leg, ...]] = []
    for period, due in zip(economics.periods, economics.demand.T, strict=True):
        room = min(period.most_work, economics.total_work / len(economics.periods))
        run_times = np.where(np.isnan(due), economics.net_demand / len(economics.periods), due)
        wanted = _worth_making(economics, run_times, room)[:most_products]
        here = _origin_of(period, routes)
        order = _nearest_first(store, here, wanted, room, economics.min_run)
        order = order or _nearest_first(store, here, list(economics.products), room, economics.min_run)[:1]
        if not order:
            return None
        routes.append(tuple(store.legs_of(pair)[0] for pair in itertools.pairwise([here, *order])))
    return tuple(routes)


def _origin_of(period: Period, routes: list[tuple[Leg, ...]]) -> int:
    return routes[-1][-1].product if period.origin is None else period.origin


def _worth_making(economics: Economics, run_times: np.ndarray, room: float) -> list[int]:
    """The products with demand that fit in `room`, the most profitable first."""
    worth = economics.price + economics.backlog_cost - economics.run_cost
    chosen = []
    for product in np.argsort(-worth).tolist():
        if run_times[product] > 0 and room > economics.min_run:
            chosen.append(product)
            room -= max(run_times[product], economics.min_run)
    return chosen


def _nearest_first(store: TransitionStore, here: int, wanted: list[int], room: float, min_run: float) -> list[int]:
    order, left = [], list(wanted)
    while left:
        duration, product = min((store.expected_duration((here, product)), product) for product in left)
        room -= duration + min_run
        if room < 0 or duration == math.inf:
            break
        order.append(product)
        left.remove(product)
        here = product
    return order
