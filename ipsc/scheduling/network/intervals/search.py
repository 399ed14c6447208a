"""Meets a network's goals in turn on the interval model, and turns its batches into a schedule."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ipsc.core.outcome import Stop
from ipsc.core.run import Run
from ipsc.scheduling.network.intervals.lots import Lot
from ipsc.scheduling.network.intervals.model import IntervalModel
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.schedule import ZERO_AMOUNT, Batch, Downtime, Schedule
from ipsc.scheduling.network.state import OpenOrder, opening_state
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.sat import scaled_to_integers
from ipsc.solvers.linear.cpsat import SatSolution, solve_sat

# In CP-SAT's own measure of work, which is about a second and does not depend on the machine's load.
TRIMMING_EFFORT = 1.0
# Batches that no order needs are removed even when the run's time is over.
TRIMMING_SECONDS = 0.5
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
    reports: int = 0


def schedule_lots(
    problem: NetworkProblem, plant: SteppedPlant, lots: list[Lot], goals: list[str], run: Run, effort: float = math.inf
) -> IntervalResult:
    """Solve for each goal in turn, with at most `effort` for each. The bound holds only if the lots are exact."""
    intervals, result = IntervalModel(problem, plant, lots), IntervalResult()
    search = _GoalSearch(intervals, run)
    for name in goals:
        # The linear relaxation says next to nothing about times, and takes most of the effort.
        is_about_times = name == "makespan" or (name == "cost" and any(order.late_cost for order in problem.orders))
        for objective, bound in search.minimise(name, effort, with_relaxation=not is_about_times):
            if name == goals[0]:
                result.bound = bound
                result.reports += 1
                run.report(result.reports, objective, bound)
        result.stop, result.message = search.last.stop, search.last.message
        if search.last.infeasible and search.values is not None:
            result.stop, result.message = "solver_error", "CP-SAT failed to find the schedule that it was given."
        elif search.last.infeasible:
            return IntervalResult(infeasible=True)
        if result.stop != "converged":
            break
        result.proved += 1
    if search.values is not None:
        if any(lot.least < lot.most for lot in lots):
            search.run = run.grace(TRIMMING_SECONDS) if run.stop else run
            list(search.minimise("amount_made", TRIMMING_EFFORT, with_relaxation=True))
        result.batches, result.downtime = intervals.work_in(search.values)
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
        for point, amount in _shipments(order, plant.grid.down(order.due), changes[order.material]).items():
            schedule.shipped[number, point] = amount
            changes[order.material][point] -= amount
    for name, level in state.stock.items():
        points = sorted({0, end, *changes[name]}) if plant.problem.lists_only_changes(name) else range(end + 1)
        for point in points:
            level += changes[name].get(point, 0.0)
            schedule.stock[name, point] = round(level, 10) if level > ZERO_AMOUNT else 0.0
    return schedule


def _shipments(order: OpenOrder, due: int, arrivals: dict[int, float]) -> dict[int, float]:
    """A hard order is shipped whole when it is due. A soft one takes what arrives, as soon as it can."""
    if order.late_cost is None:
        return {due: order.amount}
    shipments: dict[int, float] = defaultdict(float)
    short = order.amount
    for point, amount in sorted(arrivals.items()):
        if (part := min(short, amount)) > ZERO_AMOUNT:
            shipments[max(point, due)] += part
            short -= part
    return shipments


class _GoalSearch:
    """`values` are the decisions of the best schedule so far, and `last` is CP-SAT's latest answer."""

    def __init__(self, intervals: IntervalModel, run: Run) -> None:
        self.intervals, self.run = intervals, run
        self.values: list[int] | None = None
        self.last = SatSolution()

    def minimise(
        self, name: str, effort: float, *, with_relaxation: bool
    ) -> Iterator[tuple[float | None, float | None]]:
        """Yield the goal's best value and bound after each stage. The model then keeps the goal as good as found."""
        model, decisions = self.intervals.model, self.intervals.decisions
        goal = scaled_to_integers(list(getattr(self.intervals, name)()))
        model.minimize(goal.expression)
        objective = bound = None
        for options in self._stages(effort):
            model.clear_hints()
            if self.values is not None:
                _hint(model, decisions, self.values)
            options["linearization_level"] = 1 if with_relaxation else 0
            self.last = found = solve_sat(model, [*decisions, goal.expression], self.run, scale=goal.scale, **options)
            if found.values is not None:
                *self.values, reached = found.values
                objective = reached / goal.scale
                model.add(goal.expression <= reached)
            if found.bound is not None and (bound is None or found.bound / goal.scale > bound):
                bound = found.bound / goal.scale
            yield objective, bound
            if found.stop != "time_limit" or self.run.stop:
                return

    def _stages(self, effort: float) -> list[dict[str, Any]]:
        if effort <= PLAIN_EFFORT:
            return [{"max_deterministic_time": effort}]
        in_neighbourhoods = len(self.intervals.operations) >= BATCHES_FOR_NEIGHBOURHOODS
        return [
            {"max_deterministic_time": PLAIN_EFFORT},
            {"max_deterministic_time": effort, "interleave_search": in_neighbourhoods},
        ]


def _hint(model: Any, variables: list[Any], values: list[int]) -> None:
    """The assignments of one operation share its start and its end, and a variable may be hinted only once."""
    hinted = set()
    for variable, value in zip(variables, values, strict=True):
        if variable.index not in hinted:
            hinted.add(variable.index)
            model.add_hint(variable, value)
