"""Meets a network's goals in turn on the interval model, and turns its batches into a schedule."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ipsc.core.outcome import Stop
from ipsc.core.run import Run
from ipsc.scheduling.network.intervals.lots import Lot
from ipsc.scheduling.network.intervals.model import IntervalModel
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.schedule import ZERO_AMOUNT, Batch, Downtime, Schedule
from ipsc.scheduling.network.state import opening_state
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.sat import IntegerGoal, scaled_to_integers
from ipsc.solvers.linear.cpsat import SatSolution, solve_sat

# In CP-SAT's own measure of work, which is about a second and does not depend on the machine's load.
TRIMMING_EFFORT = 1.0
# With so many batches, a search that has not ended after this effort goes on in neighbourhoods of its best schedule.
BATCHES_FOR_NEIGHBOURHOODS, PLAIN_EFFORT = 60, 3.0


@dataclass
class IntervalResult:
    """The best batches found, or None. `bound` is that of the first goal, and `proved` counts the proved goals."""

    batches: list[Batch] | None = None
    downtime: list[Downtime] = field(default_factory=list)
    bound: float | None = None
    proved: int = 0
    infeasible: bool = False
    stop: Stop = "converged"
    message: str = ""


def schedule_lots(
    problem: NetworkProblem, plant: SteppedPlant, lots: list[Lot], goals: list[str], run: Run, effort: float = math.inf
) -> IntervalResult:
    """Solve for each goal in turn, with at most `effort` for each. The bound holds only if the lots are exact."""
    intervals, result, values = IntervalModel(problem, plant, lots), IntervalResult(), None
    for name in goals:
        goal = scaled_to_integers(list(getattr(intervals, name)()))
        solution = _minimise(intervals, goal, values, run, effort, with_relaxation=name != "makespan")
        if name == goals[0]:
            result.infeasible = solution.infeasible
            result.bound = None if solution.bound is None else solution.bound / goal.scale
        elif solution.infeasible:
            solution = SatSolution("solver_error", message="CP-SAT failed to find the schedule that it was given.")
        if solution.values is not None:
            values = solution.values
        result.stop, result.message = solution.stop, solution.message
        if solution.stop != "converged" or solution.infeasible:
            break
        result.proved += 1
    if values is not None:
        if any(lot.least < lot.most for lot in lots):
            goal = scaled_to_integers(list(intervals.amount_made()))
            trimmed = _minimise(intervals, goal, values, run, TRIMMING_EFFORT, with_relaxation=True).values
            values = values if trimmed is None else trimmed
        result.batches, result.downtime = intervals.work_in(values)
    return result


def schedule_of(plant: SteppedPlant, batches: list[Batch], downtime: list[Downtime]) -> Schedule:
    """The stock and the shipments that follow from these batches, in a case whose lots are exact."""
    state, end = opening_state(plant), plant.grid.steps
    schedule = Schedule(end, state.orders, batches, downtime)
    changes: dict[str, dict[int, float]] = {name: defaultdict(float) for name in plant.problem.materials}
    for point, loads in plant.arrivals.items():
        if 0 < point <= end:
            for name, amount in loads:
                changes[name][point] += amount
    for batch in batches:
        task = plant.problem.tasks[batch.task]
        for name, share in task.consumes.items():
            changes[name][batch.start] -= share * batch.size
        for name, share in task.produces.items():
            changes[name][batch.end] += share * batch.size
    for number, order in enumerate(state.orders):
        schedule.shipped[number, plant.grid.down(order.due)] = order.amount
        changes[order.material][plant.grid.down(order.due)] -= order.amount
    for name, level in state.stock.items():
        points = sorted({0, end, *changes[name]}) if plant.problem.lists_only_changes(name) else range(end + 1)
        for point in points:
            level += changes[name].get(point, 0.0)
            schedule.stock[name, point] = round(level, 10) if level > ZERO_AMOUNT else 0.0
    return schedule


def _minimise(
    intervals: IntervalModel,
    goal: IntegerGoal,
    values: list[int] | None,
    run: Run,
    effort: float,
    *,
    with_relaxation: bool,
) -> SatSolution:
    """Minimise the goal, starting from `values`. Afterwards the model keeps the goal as good as it was found."""
    model, decisions = intervals.model, intervals.decisions
    model.minimize(goal.expression)
    stages: list[dict[str, Any]] = [{"max_deterministic_time": effort}]
    if len(intervals.operations) >= BATCHES_FOR_NEIGHBOURHOODS and effort > PLAIN_EFFORT:
        stages = [{"max_deterministic_time": PLAIN_EFFORT}, {**stages[0], "interleave_search": True}]
    best = SatSolution()
    for options in stages:
        model.clear_hints()
        if values is not None:
            _hint(model, decisions, values)
        options["linearization_level"] = 1 if with_relaxation else 0
        found = solve_sat(model, [*decisions, goal.expression], run, scale=goal.scale, **options)
        bounds = [bound for bound in (best.bound, found.bound) if bound is not None]
        best = SatSolution(found.stop, found.infeasible, best.values, max(bounds, default=None), found.message)
        if found.values is not None:
            best.values = values = found.values[:-1]
            model.add(goal.expression <= found.values[-1])
        if found.stop != "time_limit" or run.stop:
            break
    return best


def _hint(model: Any, variables: list[Any], values: list[int]) -> None:
    """The assignments of one operation share its start and its end, and a variable may be hinted only once."""
    hinted = set()
    for variable, value in zip(variables, values, strict=True):
        if variable.index not in hinted:
            hinted.add(variable.index)
            model.add_hint(variable, value)
