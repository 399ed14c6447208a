"""Checked plans before all transitions are solved. Each solves only the transitions that it uses."""

import math
from collections.abc import Iterator

from ipsc.core.outcome import relative_gap
from ipsc.core.run import Run
from ipsc.integration.masters.base import SearchState
from ipsc.integration.plant.plan import Plan, Schedule, legs_in
from ipsc.integration.search.construction import greedy_plan
from ipsc.integration.search.timing import schedule_with

MOST_TRIES = 12
# While the gap to the first bound is within this many times the run's gap, the search has up to so many rounds a batch.
WITHIN_REACH, MOST_ROUNDS = 1.5, 5


def first_plans(state: SearchState, run: Run, bound: float | None = None) -> Iterator[Plan | Schedule]:
    """The case's earlier plan; a plan on any moves, and on the fastest; and one after each batch of further pairs.

    The shortest transitions come first, since good plans use few others. The rest wait, since `bound` may
    be enough to close the gap.
    """
    stores = state.transitions.stores
    if state.plant.problem.previous.runs:
        yield from filter(None, [_checked_plan(state, run, follows_previous=True)])
    if schedule := _checked_plan(state, run):
        yield schedule
        if simulated := [(unit, pair) for unit, pair, _ in schedule.moves() if not stores[unit].frontiers[pair].points]:
            state.transitions.find_least_times(simulated, run)
            yield from filter(None, [_checked_plan(state, run)])
    batch = state.batch
    while not run.stop:
        waiting = [(unit, pair) for unit, store in enumerate(stores) for pair in store.pairs("new")]
        if len(waiting) <= 1.5 * batch:
            return
        if state.best_plan is not None:
            yield from _searched_plans(state, bound, run)
        waiting.sort(key=lambda each: stores[each[0]].expected_duration(each[1]))
        state.give_first_cuts(run, waiting[:batch])
        if state.best_plan is None:
            yield from filter(None, [_checked_plan(state, run)])
        batch *= 2


def _searched_plans(state: SearchState, bound: float | None, run: Run) -> Iterator[Plan]:
    """The search guesses the transitions that are not solved yet, and each plan that it finds has its own solved."""
    state.note_bound(None)
    for _ in range(MOST_ROUNDS):
        if plan := state.search_round(run):
            yield plan
        gap = relative_gap(state.best_profit, bound)
        if gap is None or gap > WITHIN_REACH * run.gap:
            return


def _checked_plan(state: SearchState, run: Run, follows_previous: bool = False) -> Schedule | None:
    """Choose an order on the expected durations, find its moves, and choose again where they disappoint."""
    transitions, most_runs = state.transitions, math.inf
    for _ in range(MOST_TRIES):
        plan = None if run.stop else greedy_plan(state, most_runs, follows_previous)
        if plan is None:
            return None
        legs = list(legs_in(plan))
        for number, store in enumerate(transitions.stores):
            store.find_any([leg.pair for unit, leg in legs if unit == number], run)
        if not all(transitions.stores[unit].best_point(leg.pair, math.inf) for unit, leg in legs):
            continue
        if schedule := _on_points_at_hand(state, plan, run):
            if not transitions.confirm(schedule.moves()):
                continue
            if state.searches_near_plans and (state.best_profit is None or schedule.profit > state.best_profit):
                state.best_plan, state.best_profit, state.plan_prices = plan, schedule.profit, schedule.time_prices
            return schedule
        most_runs = min(most_runs, max((len(slot.route) for slots in plan for slot in slots), default=0)) - 1
        if most_runs < 1 or follows_previous:
            return None
    return None


def _on_points_at_hand(state: SearchState, plan: Plan, run: Run) -> Schedule | None:
    """With the transitions that are best at the first price of time, or with the fastest if those earn more."""
    stores, legs = state.transitions.stores, list(legs_in(plan))
    choices = (
        tuple(point for unit, leg in legs if (point := stores[unit].best_point(leg.pair, prices[unit])))
        for prices in (state.time_prices, [math.inf] * len(stores))
    )
    schedules = [schedule_with(state.plant, plan, points, run) for points in dict.fromkeys(choices)]
    return max(filter(None, schedules), key=lambda schedule: schedule.profit, default=None)
