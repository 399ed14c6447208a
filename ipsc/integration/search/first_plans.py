"""Checked plans before all transitions are solved. Each solves only the transitions that it uses."""

import math
from collections.abc import Iterator

from ipsc.core.run import Run
from ipsc.integration.masters.base import SearchState
from ipsc.integration.plant.plan import Plan, Schedule, legs_in
from ipsc.integration.search.construction import greedy_plan
from ipsc.integration.search.timing import schedule_with

MOST_TRIES = 12


def first_plans(state: SearchState, run: Run) -> Iterator[Plan | Schedule]:
    """The case's earlier plan; a plan on any moves, and on the fastest; and one after each batch of further pairs.

    The shortest transitions come first, since good plans use few others. The rest wait until a bound needs them.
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
            state.note_bound(None)
            yield from filter(None, [state.search_round(run)])
        waiting.sort(key=lambda each: stores[each[0]].expected_duration(each[1]))
        state.give_first_cuts(run, waiting[:batch])
        if state.best_plan is None:
            yield from filter(None, [_checked_plan(state, run)])
        batch *= 2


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
        moves = [
            (unit, leg.pair, point)
            for unit, leg in legs
            if (point := transitions.stores[unit].best_point(leg.pair, state.time_prices[unit]))
        ]
        if len(moves) < len(legs) or not transitions.confirm(moves):
            continue
        if schedule := schedule_with(state.plant, plan, [point for _, _, point in moves], run):
            if state.searches_near_plans and (state.best_profit is None or schedule.profit > state.best_profit):
                state.best_plan, state.best_profit, state.plan_prices = plan, schedule.profit, schedule.time_prices
            return schedule
        most_runs = min(most_runs, max((len(slot.route) for slots in plan for slot in slots), default=0)) - 1
        if most_runs < 1 or follows_previous:
            return None
    return None
