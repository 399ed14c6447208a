"""A schedule, planned or executed, and how one is read from a solved model."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from ipsc.core.timegrid import TimeGrid
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.state import OpenOrder
from ipsc.solvers.linear.labelled import Index, Values

# Amounts below this are a solver's rounding.
ZERO_AMOUNT = 1e-7


@dataclass
class Batch:
    """A planned or executed batch, in time points."""

    task: str
    unit: str
    start: int
    end: int
    size: float
    outcome: Literal["finished", "running", "terminated", "lost"] = "finished"
    delay: float = 0.0
    loss: float = 0.0


@dataclass
class Downtime:
    """A time in which a unit is out of use, in time points."""

    unit: str
    activity: Literal["maintenance", "service", "breakdown", "termination"]
    start: int
    end: int
    # The position in the case's list, for maintenance.
    entry: int | None = None


@dataclass
class Schedule:
    """Amounts are those after a time point's moves. Their keys end with that point."""

    end: int
    orders: list[OpenOrder]
    batches: list[Batch] = field(default_factory=list)
    downtime: list[Downtime] = field(default_factory=list)
    stock: dict[tuple[str, int], float] = field(default_factory=dict)
    held: dict[tuple[str, str, int], float] = field(default_factory=dict)
    shipped: dict[tuple[int, int], float] = field(default_factory=dict)
    disposed: dict[tuple[str, int], float] = field(default_factory=dict)
    spilt: dict[tuple[str, int], float] = field(default_factory=dict)
    in_tank: dict[tuple[str, int], str] = field(default_factory=dict)


def read_schedule(model: Formulation, values: Values) -> Schedule:
    """The new batches and all else that the solution decides."""

    def amounts(family: str) -> dict[Index, float]:
        return {key: round(value, 10) for key, value in values.get(family, {}).items() if value > ZERO_AMOUNT}

    schedule = Schedule(model.end, model.state.orders, downtime=list(_downtime(model, values)))
    schedule.batches = list(_batches(model, set(chosen(values, "starts")), amounts("size")))
    schedule.stock = dict.fromkeys(model.columns["stock"], 0.0) | amounts("stock")
    schedule.held, schedule.shipped = amounts("held"), amounts("shipped")
    schedule.disposed, schedule.spilt = amounts("disposed"), amounts("spilt")
    schedule.in_tank = {(tank, point): material for tank, material, point in chosen(values, "in_tank")}
    return schedule


def serve_oldest_first(schedule: Schedule, grid: TimeGrid) -> None:
    """Among orders on equal terms a solver ships to any. Serving them by due date costs the same."""
    queues: dict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for number, order in sorted(enumerate(schedule.orders), key=lambda entry: entry[1].due):
        if order.left:
            queues[order.material, order.late_cost, order.price].append(number)
    shipments, schedule.shipped = sorted(schedule.shipped.items(), key=lambda entry: entry[0][1]), {}
    left = [order.left for order in schedule.orders]
    for (number, point), amount in shipments:
        order = schedule.orders[number]
        queue = queues[order.material, order.late_cost, order.price]
        while amount > ZERO_AMOUNT and queue and grid.down(schedule.orders[oldest := queue[0]].due) <= point:
            part = min(amount, left[oldest])
            schedule.shipped[oldest, point] = schedule.shipped.get((oldest, point), 0.0) + part
            amount, left[oldest] = amount - part, left[oldest] - part
            if left[oldest] <= ZERO_AMOUNT:
                queue.popleft()


def chosen(values: Values, family: str) -> list[Index]:
    """The indices of the binaries of this family that are 1."""
    return [key for key, value in values.get(family, {}).items() if value > 0.5]


def _batches(model: Formulation, started: set[Index], sizes: dict[Index, float]) -> Iterator[Batch]:
    """An empty batch is left out, unless it earns money, or shortens the cleaning where that is a goal."""
    costs: dict[int, float] = defaultdict(float)
    for column, cost in model.costs:
        costs[column] += cost
    for unit, candidates in model.candidates.items():
        running = [batch for batch in candidates if batch.new and (batch.recipe.task, unit, batch.start) in started]
        running.sort(key=lambda batch: batch.start)
        cleaning = model.plant.cleaning[unit] if model.columns.get("ran_last") else {}
        tasks, before = [*(batch.recipe.task for batch in running), ""], ""
        for batch, (task, after) in zip(running, pairwise(tasks), strict=True):
            size = sizes.get((task, unit, batch.start), 0.0)
            detour = cleaning.get((before, task), 0) + cleaning.get((task, after), 0)
            if size or costs[batch.runs] < 0 or detour < cleaning.get((before, after), 0):
                yield Batch(task, unit, batch.start, batch.end, size)
                before = task


def _downtime(model: Formulation, values: Values) -> Iterator[Downtime]:
    for entry, start in chosen(values, "maintains"):
        window = model.plant.maintenance[entry]
        yield Downtime(window.unit, "maintenance", start, start + window.steps, entry)
    for unit, start in chosen(values, "services"):
        yield Downtime(unit, "service", start, start + model.plant.service_steps[unit])
