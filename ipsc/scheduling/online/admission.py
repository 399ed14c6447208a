"""Finds what is physically impossible in a move, before any of it is applied."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from ipsc.core.errors import Fault, unknown_names
from ipsc.scheduling.network.state import State
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.online.moves import Move

# Solvers meet each row to 1e-6, and a balance gathers several.
TOLERANCE = 5e-6


def move_faults(plant: SteppedPlant, state: State, move: Move) -> list[Fault]:
    """All that is impossible in the move. The list is empty if the plant can make it."""
    return list(_misnamed(plant, state, move)) or [*_units(plant, state, move), *_amounts(plant, state, move)]


def exceeds(amount: float, limit: float, scale: float = 0.0) -> bool:
    """Whether the amount passes the limit by more than a solver's rounding."""
    return amount > limit + TOLERANCE * max(1.0, abs(limit), scale)


def drawn(plant: SteppedPlant, state: State, move: Move) -> dict[str, float]:
    """What the move takes from the stock of each material, holds included."""
    taken: dict[str, float] = defaultdict(float, move.disposals)
    for start in move.starts:
        for material, share in plant.problem.tasks[start.task].consumes.items():
            taken[material] += share * start.size
    for order, amount in move.shipments.items():
        taken[state.orders[order].material] += amount
    for contents in move.holds.values():
        for material, amount in contents.items():
            taken[material] += amount
    return taken


def _misnamed(plant: SteppedPlant, state: State, move: Move) -> Iterator[Fault]:
    problem = plant.problem
    yield from unknown_names("move", "unit", [*move.terminations, *move.holds], problem.units)
    yield from unknown_names("move.services", "unit with a service", move.services, plant.service_steps)
    disposable = [name for name in plant.stored if problem.materials[name].disposal_cost is not None]
    yield from unknown_names("move.disposals", "material with a disposal_cost", move.disposals, disposable)
    for start in move.starts:
        if (start.task, start.unit) not in plant.recipes:
            yield Fault("move.starts", f"the case has no task '{start.task}' on a unit '{start.unit}'; check the names")
    for tank, material in move.tanks.items():
        if tank not in problem.tanks or material not in problem.tanks[tank].materials:
            yield Fault("move.tanks", f"the case has no tank '{tank}' for '{material}'; check the names")
    for order in move.shipments:
        if order not in range(len(state.orders)) or plant.grid.down(state.orders[order].due) > state.point:
            yield Fault("move.shipments", f"no order {order} is due yet; ship it from its due date on")
    for entry, times in Counter(move.maintenance).items():
        if entry not in range(len(plant.maintenance)) or entry in state.maintenance_begun or times > 1:
            yield Fault("move.maintenance", f"no maintenance {entry} is waiting; positions count from 0")


def _units(plant: SteppedPlant, state: State, move: Move) -> Iterator[Fault]:
    for unit, times in Counter(move.terminations).items():
        if (job := state.units[unit].job) is None or job.activity != "batch" or times > 1:
            yield Fault("move.terminations", f"{unit} runs no batch to terminate; leave it out")
    claims = Counter([*(start.unit for start in move.starts), *move.services])
    claims.update([unit for unit, contents in move.holds.items() if any(contents.values())])
    claims.update(plant.maintenance[entry].unit for entry in move.maintenance)
    for unit, times in claims.items():
        status = state.units[unit]
        busy = plant.problem.units[unit].termination_downtime if unit in move.terminations else status.job
        if busy or times > 1 or status.down_until > state.point:
            yield Fault("move", f"{unit} is not free at {state.time:g}; give it one thing to do, once it is")
    for task, unit, size in move.starts:
        terms, status = plant.recipes[task, unit].terms, state.units[unit]
        largest = max(0.0, terms.max_batch - status.worn)
        if exceeds(size, largest, terms.max_batch) or exceeds(terms.min_batch, size):
            yield Fault("move.starts", f"{task} on {unit} takes {terms.min_batch:g} to {largest:g} now, not {size:g}")
        if plant.recipes[task, unit].release > state.point:
            yield Fault(
                "move.starts", f"{task} is not released until {plant.problem.tasks[task].release:g}; start it later"
            )
        if status.clean_for(task, plant.cleaning[unit]) > state.point:
            yield Fault("move.starts", f"{unit} is not yet clean for {task}; start it later")


def _amounts(plant: SteppedPlant, state: State, move: Move) -> Iterator[Fault]:
    held = [(unit, *entry) for unit, contents in move.holds.items() for entry in contents.items()]
    given = [*move.shipments.values(), *move.disposals.values(), *(entry[2] for entry in (*held, *move.starts))]
    if not all(0 <= amount < math.inf for amount in given):
        yield Fault("move", "has an amount that is negative or not finite; correct it")
    for unit, material, amount in held:
        present = state.units[unit].contents.get(material, 0.0)
        if exceeds(amount, present) or material not in plant.problem.units[unit].holds:
            yield Fault("move.holds", f"{unit} has {present:g} of {material} to hold, not {amount:g}")
    for order, amount in move.shipments.items():
        if exceeds(amount, left := state.orders[order].left):
            yield Fault("move.shipments", f"order {order} needs only {left:g} more, not {amount:g}")
    for material, amount in drawn(plant, state, move).items():
        if exceeds(amount, there := state.stock.get(material, math.inf)):
            yield Fault("move", f"takes {amount:g} of {material}, but there is only {there:g}; take less")
