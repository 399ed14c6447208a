"""Meets a line's goals in turn on the model of orders."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ipsc.core.run import Run
from ipsc.scheduling.line.orders import OrderModel
from ipsc.scheduling.line.standing import Standing
from ipsc.scheduling.line.stepped import Orders, Schedule
from ipsc.solvers.linear.cpsat import SatSolution, solve_sat

# From here on, the time goes further in neighbourhoods of the best schedule than in one search for a proof.
JOBS_FOR_NEIGHBOURHOODS = 13
# In CP-SAT's own measure of work, which is about a second and does not depend on the machine's load.
TIMING_EFFORT, CLOSING_EFFORT = 2.0, 0.1
LARGEST_WHOLE = 2**50


class _Whole(NamedTuple):
    """A goal in whole numbers, which is `scale` times its cost."""

    expression: Any
    scale: float


def solve_by_orders(standing: Standing, run: Run, effort: float = math.inf) -> None:
    """Raises the floors, so it is for batch lines alone."""
    if standing.settled or not (orders := OrderModel(standing.line)).build(run):
        return
    options = {"max_deterministic_time": effort, "interleave_search": standing.line.jobs >= JOBS_FOR_NEIGHBOURHOODS}
    # The linear relaxation of an order says next to nothing, and takes most of the time.
    options["linearization_level"] = 0
    if not standing.line.goals:
        _take(standing, orders, solve_sat(orders.model, orders.decisions, run, **options))
    for number, goal in enumerate(standing.line.goals):
        whole = _in_whole_numbers(orders.terms(goal))
        if not standing.proves(number):
            solution = _improved(standing, orders, number, whole, run, options)
            _take(standing, orders, solution)
            if solution.bound is not None:
                standing.raise_floor(number, solution.bound / whole.scale)
        if not standing.proves(number):
            return
        orders.model.add(whole.expression <= _rounded_out(standing.costs[number] * whole.scale))


def time_the_orders(standing: Standing, given: Orders, run: Run) -> None:
    """Offers the best schedule for the first goal that keeps these orders, if there is one."""
    if (orders := OrderModel(standing.line)).build(run, given):
        whole = _in_whole_numbers([term for goal in standing.line.goals[:1] for term in orders.terms(goal)])
        orders.model.minimize(whole.expression)
        terms = {"scale": whole.scale, "max_deterministic_time": TIMING_EFFORT}
        if (values := solve_sat(orders.model, orders.decisions, run.within(gap=0.0), **terms).values) is not None:
            standing.offer(orders.schedule_of(values))


def close_up(standing: Standing) -> None:
    """Takes out the waiting that no goal asks for, and keeps the orders. For batch lines alone."""
    line, schedule, run = standing.line, standing.schedule, standing.run
    if schedule is None or run.stop:
        return
    by_start = sorted(schedule.stretches, key=lambda stretch: stretch.start)
    given = [[stretch.job for stretch in by_start if stretch.unit == unit] for unit in range(line.units)]
    if not (orders := OrderModel(line)).build(run, given):
        return
    for goal, cost in zip(line.goals, standing.costs, strict=True):
        whole = _in_whole_numbers(orders.terms(goal))
        orders.model.add(whole.expression <= _rounded_out(cost * whole.scale))
    _hint(orders, schedule)
    # Jobs should leave the line early, and after that spend little time in it.
    weight = line.units * line.jobs
    orders.model.minimize(weight * sum(orders.start[-1]) + sum(orders.lag.values()))
    solution = solve_sat(orders.model, orders.decisions, run.within(gap=0.0), max_deterministic_time=CLOSING_EFFORT)
    if solution.values is not None:
        standing.offer(orders.schedule_of(solution.values), even_if_equal=True)


def _hint(orders: OrderModel, schedule: Schedule) -> None:
    for variable, value in zip(orders.decisions, orders.values_of(schedule), strict=True):
        orders.model.add_hint(variable, value)


def _improved(
    standing: Standing, orders: OrderModel, number: int, whole: _Whole, run: Run, options: dict[str, Any]
) -> SatSolution:
    model = orders.model
    model.minimize(whole.expression)
    model.clear_hints()
    if standing.schedule is not None:
        _hint(orders, standing.schedule)
        model.add(whole.expression <= _rounded_out(standing.costs[number] * whole.scale))
    if math.isfinite(floor := standing.floors[number]):
        model.add(whole.expression >= -_rounded_out(-floor * whole.scale))
    solution = solve_sat(model, orders.decisions, run, scale=whole.scale, **options)
    if solution.stop == "solver_error":
        return solve_sat(model, orders.decisions, run, scale=whole.scale, cp_model_presolve=False, **options)
    return solution


def _take(standing: Standing, orders: OrderModel, solution: SatSolution) -> None:
    if solution.values is not None:
        standing.offer(orders.schedule_of(solution.values))
    standing.infeasible, standing.gave_up = solution.infeasible, solution.stop
    if solution.stop == "solver_error" or (solution.infeasible and standing.schedule is not None):
        standing.gave_up = "solver_error"
        standing.notes.append(solution.message or "CP-SAT failed to find the schedule that it was given.")


def _in_whole_numbers(terms: Sequence[tuple[float, Any]]) -> _Whole:
    """Exact and small where the coefficients are simple fractions, and else right to about twelve digits."""
    constant = sum(factor for factor, variable in terms if variable is None)
    varying = [(factor, variable) for factor, variable in terms if variable is not None]
    reach = abs(constant) + sum(abs(factor) * variable.domain.max() for factor, variable in varying)
    factors = [constant, *(factor for factor, _ in varying)]
    fractions = [Fraction(factor).limit_denominator(10**6) for factor in factors]
    denominator, scale = math.lcm(*(part.denominator for part in fractions)), LARGEST_WHOLE / (reach or 1.0)
    if denominator < scale and all(math.isclose(a, b, rel_tol=1e-12) for a, b in zip(factors, fractions, strict=True)):
        scale = denominator
    return _Whole(
        round(constant * scale) + sum(round(factor * scale) * variable for factor, variable in varying), scale
    )


def _rounded_out(value: float) -> int:
    return math.floor(value + 0.5 + 1e-9 * abs(value))
