"""What can happen to a running plant: listed events, and seeded random ones."""

import math
import random
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault, event_key_faults
from ipsc.core.fields import Fraction, Name, NonNegative, Positive, about

EventType = Literal["delay", "breakdown", "yield_loss", "capacity_loss", "handling_loss", "order"]

# For each type, the keys that it needs and those that it may have.
KEYS: dict[str, tuple[set[str], set[str]]] = {
    "delay": ({"unit", "duration"}, set()),
    "breakdown": ({"unit", "duration"}, set()),
    "yield_loss": ({"unit", "fraction"}, set()),
    "capacity_loss": ({"unit", "amount"}, set()),
    "handling_loss": ({"material"}, {"amount", "fraction"}),
    "order": ({"material", "amount", "due"}, {"late_cost", "price"}),
}
Pair = Field(min_length=2, max_length=2)


class Event(Data):
    """Something that happens to the running plant: a delay, a breakdown, a loss or a new order."""

    at: Annotated[NonNegative, about("When it happens; it is seen at the first time point from then", "time")]
    type: Annotated[EventType, about("One of the six types of event")]
    unit: Annotated[Name | None, about("The unit that it hits")] = None
    material: Annotated[Name | None, about("The material that is ordered or lost")] = None
    duration: Annotated[NonNegative | None, about("Length of a delay or a breakdown", "time")] = None
    fraction: Annotated[Fraction | None, about("Share of the batch's yield, or of the stock, that is lost")] = None
    amount: Annotated[NonNegative | None, about("Capacity or material lost, or the amount ordered", "amount")] = None
    due: Annotated[NonNegative | None, about("As for `orders`", "time")] = None
    late_cost: Annotated[NonNegative | None, about("As for `orders`", "money/amount/time")] = None
    price: Annotated[NonNegative | None, about("As for `orders`", "money/amount")] = None

    def faults(self) -> Iterator[Fault]:
        yield from _key_faults(self.type, _given(self).keys() - {"at"}, *KEYS[self.type])
        if self.type == "order" and self.amount == 0:
            yield Fault("amount", "must be above 0 for an order")


class RandomEvents(Data):
    """A Poisson stream of events of one type. Each step has its own draws, so all policies meet the same events."""

    type: Annotated[EventType, about("The type of the events in this stream")]
    rate: Annotated[NonNegative, about("Mean number of events", "1/time")]
    unit: Annotated[Name | None, about("The unit that they hit; without it, one drawn from all")] = None
    material: Annotated[Name | None, about("As for `events`")] = None
    duration: Annotated[
        NonNegative | Annotated[list[NonNegative], Pair] | None,
        about("A number, or `[low, high]` to draw from", "time"),
    ] = None
    fraction: Annotated[Fraction | Annotated[list[Fraction], Pair] | None, about("A number, or `[low, high]`")] = None
    amount: Annotated[
        Positive | Annotated[list[Positive], Pair] | None, about("A number, or `[low, high]`", "amount")
    ] = None
    lead_time: Annotated[
        NonNegative | Annotated[list[NonNegative], Pair] | None,
        about("From an order's arrival to its due date: a number, or `[low, high]`", "time"),
    ] = None
    late_cost: Annotated[NonNegative | None, about("As for `orders`", "money/amount/time")] = None
    price: Annotated[NonNegative | None, about("As for `orders`", "money/amount")] = None

    def faults(self) -> Iterator[Fault]:
        needed, optional = KEYS[self.type]
        given = _given(self)
        lead_time = {"lead_time"} if "due" in needed else set()
        yield from _key_faults(self.type, set(given), needed - {"unit", "due"} | lead_time, optional | needed - {"due"})
        for key, value in given.items():
            if isinstance(value, list) and value[0] > value[1]:
                yield Fault(key, f"runs from {value[0]:g} down to {value[1]:g}; write [low, high]")

    def draw(self, seed: str, start: float, end: float, units: list[str]) -> Iterator[Event]:
        """The events after `start`, up to `end`. Only `random()` is used, whose sequence Python keeps fixed."""
        uniform, at = random.Random(seed).random, start
        while self.rate and (at := at - math.log(1 - uniform()) / self.rate) <= end:
            keys = _given(self)
            for key, value in keys.items():
                if isinstance(value, list):
                    keys[key] = value[0] + uniform() * (value[1] - value[0])
            if "lead_time" in keys:
                keys["due"] = at + keys.pop("lead_time")
            if "unit" in KEYS[self.type][0] and self.unit is None:
                keys["unit"] = units[int(uniform() * len(units))]
            yield Event.model_construct(at=at, type=self.type, **keys)


def _given(table: Data) -> dict[str, Any]:
    return {key: value for key, value in table if value is not None and key not in ("type", "rate")}


def _key_faults(kind: str, given: set[str], needed: set[str], optional: set[str]) -> Iterator[Fault]:
    yield from event_key_faults(kind, given, needed, optional)
    if kind == "handling_loss" and len(given & {"amount", "fraction"}) != 1:
        yield Fault("amount", "a handling_loss needs either amount or fraction; give one of them")
