"""The plant at one time point, before that point's moves. An offline schedule starts from the opening state."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ipsc.scheduling.network.stepped import SteppedPlant


@dataclass
class Job:
    """What a unit is busy with. `start`, `steps` and `done` count time points; `delay` is a time."""

    activity: Literal["batch", "service", "maintenance"]
    start: int
    steps: int
    task: str = ""
    size: float = 0.0
    delay: float = 0.0
    loss: float = 0.0
    done: int = 0


@dataclass
class UnitState:
    """What a unit is doing and holding, how worn it is, and what it ran last."""

    job: Job | None = None
    # Output that may stay in the unit, and the task that made it.
    contents: dict[str, float] = field(default_factory=dict)
    made_by: str = ""
    down_until: int = 0
    worn: float = 0.0
    # When each task last left the unit, for cleaning.
    last_used: dict[str, int] = field(default_factory=dict)

    def clean_for(self, task: str, cleaning: dict[tuple[str, str], int]) -> int:
        """The first time point at which past work lets `task` start."""
        return max((end + cleaning.get((before, task), 0) for before, end in self.last_used.items()), default=0)


class OpenOrder(NamedTuple):
    """An order, with the amount that is `left` to ship and the time point from which it is known."""

    material: str
    amount: float
    due: float
    late_cost: float | None
    price: float
    left: float
    known_from: int = 0


class PlannedBatch(NamedTuple):
    """In clock times."""

    task: str
    unit: str
    start: float
    end: float
    size: float


@dataclass
class State:
    """`stock` includes the contents of the units. `orders` are in the order of the result's table."""

    point: int
    time: float
    stock: dict[str, float]
    units: dict[str, UnitState]
    orders: list[OpenOrder]
    maintenance_begun: set[int] = field(default_factory=set)
    last_plan: tuple[PlannedBatch, ...] | None = None


def opening_state(plant: SteppedPlant) -> State:
    """The idle plant at time 0, with its initial stock."""
    problem = plant.problem
    stock = {name: problem.materials[name].initial for name in plant.stored}
    for material, amount in plant.arrivals.get(0, ()):
        stock[material] += amount
    orders = [
        OpenOrder(order.material, order.amount, problem.due(order), order.late_cost, order.price, left=order.amount)
        for order in problem.orders
    ]
    return State(0, 0.0, stock, {unit: UnitState() for unit in problem.units}, orders)
