"""What a controller may know of the simulated plant, and what it can ask of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ipsc.core.outcome import Row
from ipsc.integration.loop.ledger import Ledger, PlannedDeliveries
from ipsc.solvers.linear.program import Floats

# "close" takes no time: it ends a period for the whole plant, so that its demands fall due.
Activity = Literal["fill", "transition", "run", "drain", "maintenance", "idle", "close"]


@dataclass(frozen=True)
class Move:
    """What a controller asks for next. Only transitions and runs have a product, and only a reactor's have inputs."""

    activity: Activity
    duration: float = 0.0
    product: str | None = None
    inputs: Floats | None = None
    unit: int = 0
    # For a close, by product.
    deliveries: Mapping[str, PlannedDeliveries] = field(default_factory=dict)


@dataclass(frozen=True)
class UnitState:
    """One unit after its last step. The true parameters of a reactor are not part of it."""

    time: float
    uptime: float
    is_full: bool
    # The product that it was last brought to, while it stays full.
    product: str | None
    # All variables of a reactor that is full.
    variables: Floats | None
    # The step just made, unless a breakdown ended it.
    last_step: Row | None
    # Whether an event ended that step early.
    cut_short: bool
    off_spec: float


@dataclass(frozen=True)
class PlantState:
    """Each unit has its own clock. `time` is how far all of them have come, and the one that lags moves next."""

    time: float
    units: tuple[UnitState, ...]
    ledger: Ledger
    # The breakdowns, delays, orders and prices so far, in words.
    news: tuple[str, ...]
