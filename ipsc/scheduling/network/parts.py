"""The tables that describe a batch plant and what is asked of it."""

import math
from collections.abc import Iterator
from typing import Annotated

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Capacity, Fraction, Name, NonNegative, Number, Positive, about
from ipsc.scheduling.network.utilities import UtilityUse


class Material(Data):
    """A feed, an intermediate or a product, with its stock, its storage and its costs."""

    initial: Annotated[Capacity, about("Stock at time 0; `inf` is a feed that never runs out", "amount")] = 0.0
    capacity: Annotated[
        Capacity | None, about("Its own storage. Without this key: none if a tank lists it, else unlimited", "amount")
    ] = None
    final_value: Annotated[Number, about("Worth of what is left at the horizon", "money/amount")] = 0.0
    holding_cost: Annotated[NonNegative, about("Cost of keeping it in stock", "money/amount/time")] = 0.0
    feed_cost: Annotated[NonNegative, about("Cost of what batches take of it", "money/amount")] = 0.0
    disposal_cost: Annotated[
        NonNegative | None, about("Cost of throwing it away, which only this key allows", "money/amount")
    ] = None
    max_wait: Annotated[
        NonNegative | None, about("Longest time from when it is made or arrives until it is used", "time")
    ] = None

    @property
    def endless(self) -> bool:
        """Whether it is a feed that never runs out."""
        return self.initial == math.inf

    def faults(self) -> Iterator[Fault]:
        if not self.endless:
            return
        for key in ("final_value", "holding_cost"):
            if getattr(self, key):
                yield Fault(key, "would be infinite, as initial = inf; give a finite initial, or use feed_cost")
        if self.max_wait is not None:
            yield Fault("max_wait", "cannot be met, as initial = inf; remove it, or give a finite initial")
        if self.capacity not in (None, math.inf):
            yield Fault("capacity", "cannot hold initial = inf; remove it, or give a finite initial")


class Tank(Data):
    """A tank that several materials share, one at a time."""

    capacity: Annotated[Positive, about("What the shared tank holds", "amount")]
    materials: Annotated[list[Name], about("The materials that may use it, one at a time")]


class Service(Data):
    """The work that restores a unit's worn capacity."""

    duration: Annotated[Positive, about("Length of a service, which restores all worn capacity", "time")]
    fixed_cost: Annotated[NonNegative, about("Cost of a service", "money")] = 0.0


class Unit(Data):
    """A piece of equipment that runs one batch at a time."""

    holds: Annotated[list[Name], about("Outputs that may wait in the unit after their batch, blocking it")] = []
    hold_cost: Annotated[NonNegative, about("Cost of each step in which it holds anything", "money")] = 0.0
    service: Service | None = None
    termination_downtime: Annotated[NonNegative, about("Online: time out of use after a termination", "time")] = 0.0


class TaskOnUnit(Data):
    """The batch sizes, the duration and the costs of a task on one unit."""

    max_batch: Annotated[Positive, about("Largest batch on this unit", "amount")]
    min_batch: Annotated[NonNegative, about("Smallest batch", "amount")] = 0.0
    duration: Annotated[Positive | None, about("Replaces the task's `duration` here", "time")] = None
    planned_duration: Annotated[Positive | None, about("Replaces the task's `planned_duration` here", "time")] = None
    fixed_cost: Annotated[NonNegative, about("Cost of each batch", "money")] = 0.0
    variable_cost: Annotated[NonNegative, about("Cost by batch size", "money/amount")] = 0.0
    wear: Annotated[NonNegative, about("Capacity that the unit loses for each amount started")] = 0.0

    def faults(self) -> Iterator[Fault]:
        if self.min_batch > self.max_batch:
            yield Fault("min_batch", f"{self.min_batch:g} is above max_batch = {self.max_batch:g}; lower it")


class Task(Data):
    """A step of a recipe, which turns inputs into outputs in batches."""

    consumes: Annotated[dict[Name, NonNegative], about("Inputs for each amount of batch, taken at its start")] = {}
    produces: Annotated[dict[Name, NonNegative], about("Outputs for each amount of batch, given at its end")] = {}
    duration: Annotated[Positive | None, about("Length of a batch, unless each unit gives its own", "time")] = None
    release: Annotated[NonNegative, about("Release date: no batch of it starts before this", "time")] = 0.0
    released_after: Annotated[dict[Name, Positive], about("Outputs that come this long after the start", "time")] = {}
    spread: Annotated[list[Name], about("Outputs that come in equal parts, one after each step of the batch")] = []
    units: Annotated[dict[Name, TaskOnUnit], about("The units that can run it; at least one")] = {}
    utilities: dict[Name, UtilityUse] = {}
    planned_duration: Annotated[Positive | None, about("Online: the duration that robust plans assume", "time")] = None
    planned_yield: Annotated[Fraction, about("Online: the share of the outputs that robust plans count on")] = 1.0
    termination_cost: Annotated[NonNegative, about("Online: cost of giving up a running batch", "money")] = 0.0

    def duration_on(self, unit: str) -> float:
        """The length of a batch on this unit."""
        return self.units[unit].duration or self.duration or 0.0

    def faults(self) -> Iterator[Fault]:
        if not self.units:
            yield Fault(
                "units", "names no unit, so the task can never run; add one, such as { R1 = { max_batch = 9 } }"
            )
        yield from unknown_names("released_after", "output", self.released_after, self.produces)
        yield from unknown_names("spread", "output", self.spread, self.produces)
        for material in self.spread:
            if material in self.released_after:
                yield Fault("spread", f"'{material}' is in released_after too; keep one of the two")
        for unit in self.units:
            yield from self._timing_faults(unit)

    def _timing_faults(self, unit: str) -> Iterator[Fault]:
        if not (duration := self.duration_on(unit)):
            yield Fault("duration", "is missing; add it here, or on each of the task's units")
            return
        for material, after in self.released_after.items():
            if after > duration:
                yield Fault(
                    f"released_after.{material}", f"{after:g} is after the batch ends at {duration:g}; lower it"
                )


class Maintenance(Data):
    """A stop of one unit, which starts at any time within its window."""

    unit: Annotated[Name, about("The unit that it takes out of use")]
    duration: Annotated[Positive, about("How long it takes", "time")]
    earliest: Annotated[NonNegative, about("Earliest start", "time")]
    latest: Annotated[NonNegative, about("Latest start; if after the horizon, it may be left for later", "time")]


class Delivery(Data):
    """An amount of a material that arrives at a known time."""

    material: Annotated[Name, about("What arrives")]
    amount: Annotated[NonNegative, about("How much arrives", "amount")]
    at: Annotated[NonNegative, about("When it arrives", "time")]


class Order(Data):
    """An amount of a material to ship. It is hard unless it has a `late_cost`."""

    material: Annotated[Name, about("What is ordered")]
    amount: Annotated[Positive, about("How much is ordered", "amount")]
    due: Annotated[NonNegative | None, about("It is shipped from then on; the horizon if not given", "time")] = None
    late_cost: Annotated[
        NonNegative | None, about("Cost of what is late. An order without it is hard", "money/amount/time")
    ] = None
    price: Annotated[NonNegative, about("Revenue from what is shipped", "money/amount")] = 0.0
