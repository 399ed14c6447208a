"""The keys of a `site-plan` case."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Count, Flag, Name, NonNegative, Whole, about
from ipsc.sitewide import production
from ipsc.sitewide.production import LARGEST_HORIZON, LARGEST_RUN, LONGEST_HORIZON, PerArea

DAY = 24
HOUR_NAMES = ("h", "hr", "hour", "hours")


class Tank(production.Tank):
    """A buffer tank with a band of levels that cost nothing."""

    band: Annotated[
        Annotated[list[NonNegative], Field(min_length=2, max_length=2)] | None,
        about("Lowest and highest level that cost nothing; its middle is the level aimed for", "amount"),
    ] = None

    @property
    def aim(self) -> float:
        """The level to aim for: the middle of the band, if there is one."""
        return sum(self.band) / 2 if self.band else super().aim

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.band and self.band[0] > self.band[1]:
            yield Fault("band", f"starts at {self.band[0]:g}, above its end; write the lower level first")
        for level in self.band or ():
            yield from self._outside("band", level)


class Area(production.RatedArea):
    """An area with its start-up time and its state at time 0."""

    startup_days: Annotated[Whole, about("Whole days that it stays down after a stop, from midnight", "days")] = 0
    initial_rate: Annotated[
        NonNegative | None, about("Rate before time 0, with 0 for stopped; `max_rate` if left out", "amount/h")
    ] = None
    backlog: Annotated[NonNegative, about("Orders that are already late at time 0", "amount")] = 0.0
    tank: Annotated[Tank | None, production.TANK] = None

    @property
    def first_rate(self) -> float:
        """Its rate before time 0."""
        return self.max_rate if self.initial_rate is None else self.initial_rate

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.initial_rate and not self.min_rate <= self.initial_rate <= self.max_rate:
            rates = f"from min_rate = {self.min_rate:g} to max_rate = {self.max_rate:g}"
            yield Fault("initial_rate", f"{self.initial_rate:g} is no rate of this area; use 0, or one {rates}")


class Order(Data):
    """Amounts that are due on each of some days. Rows add up, unless one replaces those known before it."""

    days: Annotated[
        Annotated[list[Count], Field(min_length=2, max_length=2)] | None,
        about("The first and the last day; day 1 begins at time 0"),
    ] = None
    day: Annotated[Count | None, about("Or else a single day")] = None
    daily: Annotated[dict[Name, NonNegative], about("Amount of each area's product, on each day", "amount")] = {}
    area: Annotated[Name | None, about("Or else the area of a single product")] = None
    amount: Annotated[NonNegative | None, about("The amount of that product, on each day", "amount")] = None
    known_from: Annotated[Count, about("The day on whose morning the planner learns of this row")] = 1
    replaces: Annotated[Flag, about("Its amounts take the place of those known so far for these days")] = False

    @property
    def first_day(self) -> int:
        """The first day on which it is due."""
        return self.days[0] if self.days else self.day or 1

    @property
    def last_day(self) -> int:
        """The last day on which it is due."""
        return self.days[1] if self.days else self.day or 1

    @property
    def amounts(self) -> Mapping[str, float]:
        """The daily amount of each area's product, in whichever form it was given."""
        return self.daily if self.area is None else {self.area: self.amount or 0.0}

    def faults(self) -> Iterator[Fault]:
        if (self.area is None) != (self.amount is None) or (self.daily and self.area is not None):
            yield Fault("", "needs either daily, or an area with an amount; give one of the two")
        if (self.days is None) == (self.day is None):
            yield Fault("", "needs either days = [first, last] or a day; give one of the two")
        elif self.first_day > self.last_day:
            yield Fault("days", f"starts on day {self.first_day}, after its end; write the first day first")
        elif self.known_from > self.first_day:
            yield Fault("known_from", f"day {self.known_from} is after it is first due; use {self.first_day} or less")


class DailyWeights(production.Weights):
    """The weights in the objective of the daily plan."""

    backlog: Annotated[PerArea, about("On the margin of what is late, for each day")] = 100.0
    sales: Annotated[PerArea, about("Reward on the margin of what is sold")] = 10.0
    shutdown: Annotated[PerArea, about("Cost of each stop")] = 1000.0
    band: Annotated[PerArea, about("On the distance of a level from its band, for each day")] = 1.0
    rate_change: Annotated[PerArea, about("On the change in production from one day to the next")] = 0.1


class HourlyWeights(production.Weights):
    """The weights in the objective of the hourly controller."""

    level: Annotated[PerArea, about("On the squared distance of a level from the plan's")] = 0.01
    rate: Annotated[PerArea, about("On the squared distance of a rate from the plan's")] = 100.0
    sales: Annotated[PerArea, about("On the squared distance of an hour's sales from the plan's")] = 100.0
    shutdown: Annotated[PerArea, about("Cost of each stop that the plan does not have")] = 1000.0
    rate_change: Annotated[PerArea, about("On the change in a rate from one hour to the next")] = 0.1


class Daily(Data):
    """The settings of the daily layer."""

    horizon: Annotated[Count, about("How far each plan looks ahead", "days")] = 30
    until: Annotated[Count, about("The last day of the run", "days")]
    repeat_last_day: Annotated[Flag, about("After the last day listed, its orders and forecasts repeat")] = True
    step_seconds: production.StepSeconds = 10.0
    weights: DailyWeights = DailyWeights()


class Hourly(Data):
    """The settings of the hourly layer."""

    horizon: Annotated[Count, about("How far each hour's step looks ahead", "h")] = DAY
    step_seconds: production.StepSeconds = 5.0
    weights: HourlyWeights = HourlyWeights()


class SitePlanProblem(production.ProductionProblem):
    """Orders that are planned each midnight, and steered each hour."""

    summary_tables = ("deliveries", "stops")

    kind: Literal["site-plan"] = "site-plan"
    areas: Annotated[dict[Name, Area], production.AREAS]
    orders: Annotated[list[Order], about("What must be delivered; what is late stays due")] = []
    forecasts: Annotated[list[Order], about("What can be sold beyond the orders, on its day only")] = []
    daily: Daily
    hourly: Hourly = Hourly()

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.time_unit.lower() not in HOUR_NAMES:
            yield Fault(
                "time_unit", f"is '{self.time_unit}', but this kind steers by the hour; state the case in \"h\""
            )
        yield from order_faults("orders", self.orders, self.areas)
        yield from order_faults("forecasts", self.forecasts, self.areas)
        yield from self.daily.weights.area_faults("daily.weights", self.areas)
        yield from self.hourly.weights.area_faults("hourly.weights", self.areas)
        yield from self._size_faults("daily.horizon", self.daily.horizon, LARGEST_HORIZON, LONGEST_HORIZON)
        yield from self._size_faults("hourly.horizon", self.hourly.horizon, LARGEST_HORIZON // 2, 7 * DAY)
        yield from self._size_faults("daily.until", DAY * self.daily.until, LARGEST_RUN)


def order_faults(place: str, orders: Sequence[Order], areas: Mapping[str, Area]) -> Iterator[Fault]:
    """A fault for each unknown area, and for each ordered product that has no positive margin."""
    for at, order in enumerate(orders):
        for name, amount in order.amounts.items():
            if name not in areas:
                yield from unknown_names(f"{place}[{at}].{'area' if order.area else 'daily'}", "area", [name], areas)
            elif amount and place == "orders" and areas[name].margin <= 0:
                why = "orders are weighed by their margin, so this one would never be delivered"
                yield Fault(f"areas.{name}.margin", f"is {areas[name].margin:g}, but {why}; make it positive")
