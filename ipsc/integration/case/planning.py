"""The keys about time: the periods, maintenance, outages, and where the plan starts."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import Count, Flag, Name, NonNegative, Number, Positive, about

MOST_PERIODS = 1000
MOST_STOPS_PER_PERIOD = 50
# Times that differ by less than this share of the horizon are the same time.
SAME_TIME = 1e-9


class Planning(Data):
    """The horizon, and how it is divided into periods."""

    horizon: Annotated[Positive, about("When the last period must have ended; the longest cycle of a wheel", "time")]
    periods: Annotated[Count, Field(le=MOST_PERIODS), about("Number of planning periods")] = 1
    lengths: Annotated[
        list[Positive] | None,
        Field(min_length=1, max_length=MOST_PERIODS),
        about("The length of each period, if they are unequal; they add up to `horizon`", "time"),
    ] = None
    flexible: Annotated[
        Flag, about("Whether period lengths are chosen; the default is `false` in a case that needs fixed periods")
    ] = True
    cyclic: Annotated[Flag, about("Whether the plan is a product wheel that repeats for ever")] = False

    @model_validator(mode="before")
    @classmethod
    def _count_the_lengths(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(values.get("lengths"), list) and values["lengths"]:
            return {"periods": len(values["lengths"]), **values}
        return values

    @property
    def edges(self) -> list[float]:
        """Time 0, and then the end of each period if the periods are fixed."""
        if self.lengths:
            return [0.0, *accumulate(self.lengths[:-1]), self.horizon]
        length = self.horizon / self.periods
        return [number * length for number in range(self.periods)] + [self.horizon]

    def faults(self) -> Iterator[Fault]:
        if self.lengths is None:
            return
        if len(self.lengths) != self.periods:
            yield Fault("lengths", f"has {len(self.lengths)} values for {self.periods} periods; give one for each")
        elif not math.isclose(total := sum(self.lengths), self.horizon, rel_tol=SAME_TIME):
            yield Fault("lengths", f"add up to {total:.10g}, but horizon = {self.horizon:.10g}; make them equal")


class Maintenance(Data):
    """Preventive maintenance: how long a unit may be up, and what a stop takes and costs."""

    enabled: Annotated[Flag, about("Whether the unit stops for maintenance")] = True
    floating: Annotated[
        Flag, about("Whether the solver chooses the number and times of the stops, or each period ends with one")
    ] = False
    min_uptime: Annotated[NonNegative, about("Least uptime from one stop to the next", "time")] = 0.0
    max_uptime: Annotated[
        Positive | None, about("Most uptime from one stop to the next; required if enabled", "time")
    ] = None
    duration: Annotated[NonNegative, about("Of a stop after `max_uptime`; shorter in proportion", "time")] = 0.0
    hourly_cost: Annotated[NonNegative, about("Labour, for each unit of time under maintenance", "money/time")] = 0.0
    lost_production_cost: Annotated[
        NonNegative | Literal["average_margin"],
        about(
            'Charged beside `hourly_cost`; `"average_margin"` weighs price less cost by production rate', "money/time"
        ),
    ] = 0.0
    cost_per_stop: Annotated[NonNegative, about("Paid for each stop", "money")] = 0.0
    fixed_cost: Annotated[NonNegative, about("Paid once for the horizon, for each unit", "money")] = 0.0
    max_stops_per_period: Annotated[
        Count | None,
        Field(le=MOST_STOPS_PER_PERIOD),
        about("For floating stops; by default as many as a unit that never waits can need"),
    ] = None
    crews: Annotated[Count | None, about("How many units can be under maintenance at once; by default all")] = None

    @property
    def share(self) -> float:
        """Time under maintenance for each unit of uptime."""
        return self.duration / self.max_uptime if self.enabled and self.max_uptime else 0.0

    @property
    def floats(self) -> bool:
        """Whether there are stops, and they may move."""
        return self.enabled and self.floating

    @property
    def ends_each_period(self) -> bool:
        """Whether there are stops, and each period ends with one."""
        return self.enabled and not self.floating

    def most_stops_in(self, period_length: float) -> int:
        """How many stops may begin in a period of this length."""
        if not self.floats:
            return int(self.enabled)
        longest_cycle = (self.max_uptime or math.inf) + self.duration
        return self.max_stops_per_period or math.floor(period_length / longest_cycle) + 1

    def limit_faults(self) -> Iterator[Fault]:
        """These are not in `faults`, because a unit's own table may hold only some of the keys."""
        if self.enabled and self.max_uptime is None:
            yield Fault("max_uptime", "is missing; add it, or set enabled = false")
        elif self.enabled and self.max_uptime is not None and self.min_uptime > self.max_uptime:
            yield Fault("min_uptime", f"{self.min_uptime:g} is above max_uptime = {self.max_uptime:g}; lower it")
        if self.max_stops_per_period is not None and self.ends_each_period:
            yield Fault("max_stops_per_period", "is for floating stops; set floating = true, or remove it")


class Outage(Data):
    """A time in which a unit can do nothing. It keeps its grade."""

    start: Annotated[NonNegative, about("When the outage begins", "time")]
    duration: Annotated[Positive, about("How long it lasts", "time")]

    @property
    def end(self) -> float:
        """When the unit can work again."""
        return self.start + self.duration


class Initial(Data):
    """Where the plan starts, if not from a cold unit at time 0."""

    time: Annotated[NonNegative, about("Clock time at which the plan starts, or at which one unit is free", "time")] = (
        0.0
    )
    period: Annotated[Count, about("The first period to plan; the demands of earlier ones are ignored")] = 1
    product: Annotated[Name | None, about("The grade that the unit is running at, if it is")] = None
    state: Annotated[dict[str, Number] | None, about("Every state of a unit that is running off grade")] = None
    uptime: Annotated[NonNegative, about("Uptime since the last maintenance", "time")] = 0.0

    @property
    def running(self) -> bool:
        """Whether the unit is full, so that it needs no start-up."""
        return self.product is not None or self.state is not None

    def faults(self) -> Iterator[Fault]:
        if self.product is not None and self.state is not None:
            yield Fault("state", "is given beside product; keep one of them")
