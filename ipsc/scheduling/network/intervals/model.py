"""The interval model: each batch has a start time and a choice of unit, and no variable belongs to a time point."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, groupby, pairwise
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from ipsc.scheduling.network.intervals.lots import Lot, room_for, sole_source
from ipsc.scheduling.network.parts import Order
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.schedule import Batch, Downtime
from ipsc.scheduling.network.stepped import Recipe, SteppedPlant
from ipsc.scheduling.sat import Terms, function_of, successors, times_where

# Amounts are rounded to so many parts of all that flows of a material or a utility.
PARTS = 10**10


class Operation(NamedTuple):
    """One batch of a lot. `runs` is a literal, or True for a batch that every schedule has."""

    lot: Lot
    start: Any
    end: Any
    runs: Any


class Assignment(NamedTuple):
    """An operation on one unit, if `chosen` is true."""

    operation: Operation
    recipe: Recipe
    chosen: Any
    interval: Any


class Change(NamedTuple):
    """The stock of a material changes by `amount` at `time`, if `happens` is true."""

    time: Any
    amount: float
    happens: Any = True


class IntervalModel:
    """Builds the model, with one method for each family of constraints and for each goal."""

    def __init__(self, problem: NetworkProblem, plant: SteppedPlant, lots: list[Lot]) -> None:
        self.problem, self.plant, self.horizon = problem, plant, plant.grid.steps
        self.lots, self.model = lots, cp_model.CpModel()
        self.operations: list[Operation] = []
        self.on_unit: dict[str, list[Assignment]] = {unit: [] for unit in problem.units}
        # Maintenance whose window closes after the horizon is left for later.
        self.maintenance_start = {
            entry: self.model.new_int_var(window.earliest, window.latest, "")
            for entry, window in enumerate(plant.maintenance)
            if window.latest <= self.horizon
        }
        for lot in lots:
            self.equal_batches_in_order(lot)
        for unit in problem.units:
            self.one_thing_at_a_time(unit)
            self.cleaning_between_tasks(unit)
        for material, changes in self._stock_changes().items():
            self.stock_within_limits(material, changes)
            self.nothing_waits_too_long(material, changes)
        for utility in problem.utilities:
            self.utility_within_its_limit(utility)

    @property
    def assignments(self) -> list[Assignment]:
        """The assignments of all units."""
        return [assignment for assignments in self.on_unit.values() for assignment in assignments]

    @property
    def decisions(self) -> list[Any]:
        """The variables that define a schedule: three for each assignment, and then the starts of the maintenance."""
        triples = [(each.chosen, each.operation.start, each.operation.end) for each in self.assignments]
        return [variable for triple in triples for variable in triple] + list(self.maintenance_start.values())

    def work_in(self, values: Sequence[int]) -> tuple[list[Batch], list[Downtime]]:
        """The batches and the maintenance for which `decisions` have these values."""
        batches, downtime, given = [], [], iter(values)
        for operation, recipe, _, _ in self.assignments:
            chosen, start, end = next(given), next(given), next(given)
            if chosen:
                batches.append(Batch(recipe.task, recipe.unit, start, end, operation.lot.size))
        for entry, start in zip(self.maintenance_start, given, strict=True):
            window = self.plant.maintenance[entry]
            downtime.append(Downtime(window.unit, "maintenance", start, start + window.steps, entry))
        return batches, downtime

    def equal_batches_in_order(self, lot: Lot) -> None:
        """A batch runs on one unit or not at all. The next batch of a lot runs only if this one does, and no sooner."""
        model, batches = self.model, []
        for number in range(lot.most):
            start, end = model.new_int_var(0, self.horizon, ""), model.new_int_var(0, self.horizon, "")
            operation = Operation(lot, start, end, True if number < lot.least else model.new_bool_var(""))
            choices = [self._assign(operation, recipe) for recipe in lot.recipes]
            model.add(sum(choices) == operation.runs)
            batches.append(operation)
        for earlier, later in pairwise(batches):
            model.add_implication(later.runs, earlier.runs)
            model.add(later.start >= earlier.start).only_enforce_if(later.runs)
            if len(lot.recipes) == 1:
                model.add(later.start >= earlier.end).only_enforce_if(later.runs)
        self.operations += batches

    def one_thing_at_a_time(self, unit: str) -> None:
        """The batches and the maintenance of a unit do not overlap."""
        intervals = [assignment.interval for assignment in self.on_unit[unit]]
        for entry, start in self.maintenance_start.items():
            window = self.plant.maintenance[entry]
            if window.unit == unit:
                intervals.append(self.model.new_fixed_size_interval_var(start, min(window.steps, self.horizon + 1), ""))
        self.model.add_no_overlap(intervals)

    def cleaning_between_tasks(self, unit: str) -> None:
        """Of two batches on a unit, the later one starts at least the cleaning time after the end of the earlier."""
        if not self.plant.cleaning[unit]:
            return
        for a, b in combinations(self.on_unit[unit], 2):
            if self._cleaning(a, b) or self._cleaning(b, a):
                a_first = self.model.new_bool_var("")
                for first, second, in_order in ((a, b, a_first), (b, a, ~a_first)):
                    clean = second.operation.start >= first.operation.end + self._cleaning(first, second)
                    self.model.add(clean).only_enforce_if([in_order, a.chosen, b.chosen])

    def stock_within_limits(self, material: str, changes: list[Change]) -> None:
        """0 <= the sum of the changes up to any time point <= the room for the material."""
        self._limit_level(changes, room_for(self.plant, material))

    def nothing_waits_too_long(self, material: str, changes: list[Change]) -> None:
        """All that has left by time t >= all that had come by t - max_wait, for each t up to the horizon."""
        if (wait := self.plant.max_wait.get(material)) is None:
            return
        due = [Change(time + wait if amount > 0 else time, -amount, happens) for time, amount, happens in changes]
        after_the_horizon = Change(self.horizon + 1, sum(change.amount for change in changes if change.amount > 0))
        self._limit_level([*due, after_the_horizon], math.inf)

    def utility_within_its_limit(self, utility: str) -> None:
        """The rates of the running batches sum to at most the limit. A lower limit is a fixed interval of demand."""
        rates = [(each.interval, _rate(each, utility)) for each in self.assignments if _rate(each, utility)]
        if not (total := sum(rate for _, rate in rates)):
            return
        limits = [min(total, self.plant.tariffs[utility].limit(step)) for step in range(self.horizon)]
        start = 0
        for limit, steps in groupby(limits):
            length = len(list(steps))
            rates.append((self.model.new_fixed_size_interval_var(start, length, ""), max(limits) - limit))
            start += length
        demands = [math.floor(PARTS * rate / total) for _, rate in rates]
        capacity = math.ceil(PARTS * max(limits) / total) + 1
        self.model.add_cumulative([interval for interval, _ in rates], demands, capacity)

    def makespan(self) -> Terms:
        """The end of the last batch."""
        last_end = self.model.new_int_var(0, self.horizon, "")
        for operation in self.operations:
            self.model.add(last_end >= operation.end).only_enforce_if(operation.runs)
        yield self.plant.grid.step, last_end

    def cost(self) -> Terms:
        """The costs of the batches, of their feeds, of their utilities at the prices of time 0, and of lateness."""
        for each in self.assignments:
            recipe, size = each.recipe, each.operation.lot.size
            hourly = sum(_rate(each, name) * utility.price for name, utility in self.problem.utilities.items())
            cost = recipe.terms.fixed_cost + size * (recipe.terms.variable_cost + recipe.feed_cost)
            yield cost + hourly * recipe.steps * self.plant.grid.step, each.chosen
        for order in self.problem.orders:
            if order.late_cost and (lot := sole_source(self.problem, self.plant, self.lots, order)):
                yield from self._lateness(order, lot)

    def cleaning(self) -> Terms:
        """The cleaning time between each two batches that follow each other on a unit."""
        for unit, batches in self.on_unit.items():
            if batches and self.plant.cleaning[unit]:
                follows = successors(self.model, {at: each.chosen for at, each in enumerate(batches)})
                for (a, b), literal in follows.items():
                    steps = self._cleaning(batches[a], batches[b])
                    clean = batches[b].operation.start >= batches[a].operation.end + steps
                    self.model.add(clean).only_enforce_if(literal)
                    yield steps * self.plant.grid.step, literal

    def amount_made(self) -> Terms:
        """The total size of the batches."""
        for each in self.assignments:
            yield each.operation.lot.size, each.chosen

    def _lateness(self, order: Order, lot: Lot) -> Terms:
        """late >= end - due for the part that each batch fills. A part that none fills is late beyond the horizon."""
        due, rate = self.plant.grid.down(self.problem.due(order)), (order.late_cost or 0.0) * self.plant.grid.step
        unfilled, longest = order.amount, self.horizon + 1 - due
        for operation in (operation for operation in self.operations if operation.lot is lot):
            part, late = min(unfilled, lot.outputs[order.material]), self.model.new_int_var(0, longest, "")
            self.model.add(late >= operation.end - due).only_enforce_if(operation.runs)
            self.model.add(late >= longest * (1 - operation.runs))
            unfilled -= part
            yield rate * part, late
        yield rate * unfilled * longest, None

    def _assign(self, operation: Operation, recipe: Recipe) -> Any:
        """If chosen, the batch starts after its release and when the calendar allows, and end = start + its length."""
        model, start, calendar = self.model, operation.start, self.plant.calendars[recipe.unit]
        chosen, steps = model.new_bool_var(""), min(recipe.steps, self.horizon + 1)
        allowed = calendar.allows(steps)
        allowed[: recipe.release] = False
        if not allowed.any():
            model.add(chosen == 0)
            return chosen
        model.add_linear_expression_in_domain(start, times_where(allowed)).only_enforce_if(chosen)
        length = steps
        if calendar.breaks:
            start_here = model.new_int_var_from_domain(times_where(allowed), "")
            model.add(start_here == start).only_enforce_if(chosen)
            length = function_of(model, start_here, calendar.ends(steps) - range(self.horizon + 1), allowed)
        interval = model.new_optional_interval_var(start, length, operation.end, chosen, "")
        self.on_unit[recipe.unit].append(Assignment(operation, recipe, chosen, interval))
        return chosen

    def _cleaning(self, before: Assignment, after: Assignment) -> int:
        steps = self.plant.cleaning[before.recipe.unit].get((before.recipe.task, after.recipe.task), 0)
        return min(steps, self.horizon + 1)

    def _stock_changes(self) -> dict[str, list[Change]]:
        problem, grid = self.problem, self.plant.grid
        changes = defaultdict(list, {name: [Change(0, problem.materials[name].initial)] for name in self.plant.stored})
        for point, loads in self.plant.arrivals.items():
            if point <= self.horizon:
                for name, amount in loads:
                    changes[name].append(Change(point, amount))
        for order in problem.binding_orders:
            shipped_at = grid.down(problem.due(order)) if order.late_cost is None else self.horizon
            changes[order.material].append(Change(shipped_at, -order.amount))
        for lot, start, end, runs in self.operations:
            for name, amount in lot.inputs.items():
                changes[name].append(Change(start, -amount, runs))
            for name, amount in lot.outputs.items():
                changes[name].append(Change(end, amount, runs))
        return {name: [change for change in changes[name] if change.amount] for name in self.plant.stored}

    def _limit_level(self, changes: list[Change], room: float) -> None:
        """Each amount is rounded by up to half a part, so both limits give way by one part for each change."""
        if not (total := sum(abs(change.amount) for change in changes)):
            return
        parts = [round(PARTS * change.amount / total) for change in changes]
        lowest, highest = -len(changes), round(PARTS * min(1.0, room / total)) + len(changes)
        times, happens = [change.time for change in changes], [change.happens for change in changes]
        self.model.add_reservoir_constraint_with_active(times, parts, happens, lowest, highest)
        # The reservoir implies this limit on the last level, but the linear relaxation needs it stated.
        last_level = cp_model.LinearExpr.weighted_sum([1 if event is True else event for event in happens], parts)
        self.model.add_linear_constraint(last_level, lowest, highest)


def _rate(assignment: Assignment, utility: str) -> float:
    use = assignment.recipe.what.utilities.get(utility)
    return 0.0 if use is None else use.fixed + use.per_amount * assignment.operation.lot.size
