"""A new plan from the plant's present state, uptimes and stock."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome
from ipsc.core.run import Progress, Run
from ipsc.integration.loop.followers import Follower
from ipsc.integration.loop.moves import PlantState
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.loop.remaining_case import Attempt, remaining_case
from ipsc.integration.loop.timeline import Span, Timeline, closing_spans, timeline_of
from ipsc.integration.solve import plan_only

# The plant is never known well enough to be worth a closer gap.
REPLAN_GAP = 1e-4
# Of a time limit on the whole loop, one new plan gets at most this share of what is left.
REPLAN_SHARE = 0.3
# The first time that drawn tanks borrow, as a share of the period. It is doubled until a plan fits.
FIRST_BORROWED = 1 / 16


@dataclass(frozen=True)
class NewPlan:
    """What to do from now on. With no `timeline`, the present plan goes on. `remarks` say what was given up."""

    timeline: Timeline | None
    outcome: Outcome | None
    remarks: list[str]
    # Whether it counts on stock that is not there.
    is_short: bool = False


def replan(problem: ClosedLoopProblem, state: PlantState, followers: list[Follower], run: Run) -> NewPlan:
    """Tries to keep every rule, and gives up more and more of them until a plan fits."""
    first = _first_attempt(problem, state, followers)
    held = {name for own in first.own_keys for name in own["products"]}
    lost = [name for name in problem.products if name not in held]
    remarks = [f"{', '.join(lost)} cannot be held"] if lost else []
    for attempt in _attempts(problem, first):
        seconds = min(problem.loop.replan_time_limit, REPLAN_SHARE * run.remaining)
        quiet = replace(
            run.within(seconds, gap=max(run.gap, REPLAN_GAP)), progress=Progress(), store=None, cluster=None
        )
        try:
            remaining, order_numbers = remaining_case(problem, state, attempt)
            plan = plan_only(remaining, quiet, explain=False)
        except InputError:
            continue
        if plan.has_solution:
            timeline = timeline_of(plan, problem, order_numbers)
            for unit, own, spans in zip(problem.unit_cases, attempt.own_keys, timeline.spans, strict=True):
                given_up = range(first.period, attempt.period if own["products"] else problem.planning.periods + 1)
                spans.extendleft(reversed([span for at in given_up for span in closing_spans(problem, unit, at)]))
            return NewPlan(timeline, plan, remarks + _waived(attempt, problem), _is_short(state, attempt))
    if not problem.has_simple_calendar:
        return NewPlan(None, None, ["no new plan was found, so the present one goes on"])
    periods = range(first.period, problem.planning.periods + 1)
    closing: deque[Span] = deque(span for at in periods for span in closing_spans(problem, problem.unit_cases[0], at))
    return NewPlan(Timeline([closing]), None, ["no plan fits the time left, so the unit stops"])


def _first_attempt(problem: ClosedLoopProblem, state: PlantState, followers: list[Follower]) -> Attempt:
    own_keys = []
    for follower, unit in zip(followers, state.units, strict=True):
        own = follower.keys_for_replanning(unit)
        own["initial"]["uptime"] = unit.uptime
        if not problem.has_simple_calendar:
            # A unit that is free only after a plan's start need not run in what is left of the present period.
            own["initial"]["time"] = math.nextafter(unit.time, math.inf)
        own_keys.append(own)
    return Attempt(state.ledger.period, state.time, own_keys)


def _attempts(problem: ClosedLoopProblem, attempt: Attempt) -> Iterator[Attempt]:
    has_min_uptime = any(unit.maintenance.enabled and unit.maintenance.min_uptime for unit in problem.unit_cases)
    while True:
        yield attempt
        if has_min_uptime:
            yield replace(attempt, waives_min_uptime=True)
        if not problem.has_simple_calendar or attempt.period == problem.planning.periods:
            break
        attempt = _in_next_period(problem, attempt)
    if problem.has_simple_calendar:
        return
    attempt = replace(attempt, waives_min_uptime=has_min_uptime, waives_duties=True)
    yield attempt
    start, end = problem.fixed_window(attempt.period)
    borrowed = FIRST_BORROWED * (end - start)
    while any(product.draw for product in problem.products.values()) and borrowed < 2 * problem.planning.horizon:
        yield replace(attempt, borrowed_time=borrowed)
        borrowed *= 2


def _in_next_period(problem: ClosedLoopProblem, attempt: Attempt) -> Attempt:
    """The one unit gives up the rest of a period, and stops for its maintenance at once."""
    (unit,), (own,) = problem.unit_cases, attempt.own_keys
    if not unit.maintenance.enabled:
        return replace(attempt, period=attempt.period + 1)
    initial: dict[str, Any] = own["initial"]
    draining = unit.keys.drain_time if initial.keys() & {"product", "state"} else 0.0
    stop = unit.maintenance.share * (initial["uptime"] + draining)
    return Attempt(attempt.period + 1, attempt.time + draining + stop, [own | {"initial": {"uptime": 0.0}}])


def _is_short(state: PlantState, attempt: Attempt) -> bool:
    accounts = state.ledger.accounts
    below = (
        state.ledger.stock_at(name, state.time) < 0.999 * each.product.min_stock for name, each in accounts.items()
    )
    return attempt.borrowed_time > 0 or any(below)


def _waived(attempt: Attempt, problem: ClosedLoopProblem) -> list[str]:
    remarks = {
        "min_uptime is waived": attempt.waives_min_uptime,
        "units may stand and firm orders may be late": attempt.waives_duties,
        f"tanks may be up to {attempt.borrowed_time:g} {problem.time_unit} of draw short": attempt.borrowed_time > 0,
    }
    return [remark for remark, applies in remarks.items() if applies]
