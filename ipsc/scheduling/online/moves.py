"""What is done to the plant at one time point."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ipsc.scheduling.network.schedule import ZERO_AMOUNT
from ipsc.scheduling.network.state import PlannedBatch, State
from ipsc.scheduling.network.stepped import SteppedPlant


class Start(NamedTuple):
    """A batch of `task` that starts now on `unit`."""

    task: str
    unit: str
    size: float


@dataclass
class Move:
    """All that is done to the plant at one time point.

    Orders and maintenance are named by their positions. A unit's contents that are not held go to stock.
    """

    terminations: list[str] = field(default_factory=list)
    starts: list[Start] = field(default_factory=list)
    services: list[str] = field(default_factory=list)
    maintenance: list[int] = field(default_factory=list)
    shipments: dict[int, float] = field(default_factory=dict)
    # By unit and material.
    holds: dict[str, dict[str, float]] = field(default_factory=dict)
    disposals: dict[str, float] = field(default_factory=dict)
    # The material in each shared tank.
    tanks: dict[str, str] = field(default_factory=dict)
    # The rest is for the record: the batches planned from now on, and what the scheduler has to say.
    plan: tuple[PlannedBatch, ...] | None = None
    fallback: str | None = None
    stuck: list[str] = field(default_factory=list)


def waiting_move(plant: SteppedPlant, state: State) -> Move:
    """Start no batch, ship what is due and in stock, and keep what fits in storage, tanks and units."""
    move, left = Move(), dict(state.stock)
    for number, order in sorted(enumerate(state.orders), key=lambda entry: entry[1].due):
        amount = min(order.left, left.get(order.material, order.left))
        if plant.grid.down(order.due) <= state.point and amount > ZERO_AMOUNT:
            move.shipments[number] = amount
            if order.material in left:
                left[order.material] -= amount
    for name, tank in plant.problem.tanks.items():
        if crowded := [
            material for material in tank.materials if left[material] > plant.storage[material] + ZERO_AMOUNT
        ]:
            move.tanks[name] = material = max(crowded, key=left.__getitem__)
            left[material] -= tank.capacity
    for unit, status in state.units.items():
        for material, amount in status.contents.items():
            if (kept := min(amount, left[material] - plant.storage[material])) > ZERO_AMOUNT:
                move.holds.setdefault(unit, {})[material] = kept
                left[material] -= kept
    return move


def overdue_maintenance(plant: SteppedPlant, state: State, move: Move) -> list[int]:
    """The maintenance that can wait no longer, and whose unit the move leaves free."""
    by_unit: dict[str, int] = {}
    for entry, window in enumerate(plant.maintenance):
        status = state.units[window.unit]
        free = status.job is None and status.down_until <= state.point and window.unit not in move.holds
        if free and window.latest <= state.point and entry not in state.maintenance_begun:
            by_unit.setdefault(window.unit, entry)
    return list(by_unit.values())
