"""The keys of products, their tanks and their orders."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Annotated

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import Flag, Name, NonNegative, Number, Positive, about
from ipsc.integration.case.planning import SAME_TIME

# One number for all periods, or a list with one for each.
ByPeriod = NonNegative | list[NonNegative]
KEYS_BY_PERIOD = ("demand", "price", "cost", "holding_cost", "backlog_cost")


class Product(Data):
    """A grade: what defines it, what is wanted of it, what it earns and costs, and its tank."""

    target: Annotated[
        dict[str, Number] | None,
        about("The variables or terms that define the grade, one for each input; for units with equations"),
    ] = None
    band: Annotated[
        dict[str, Positive], about("How far variables or terms may be from the grade's values while product counts")
    ] = {}
    demand: Annotated[
        ByPeriod | None, about("Due at the end of the horizon, or a list with one for each period", "amount")
    ] = None
    price: Annotated[ByPeriod, about("Earned on what is delivered or drawn", "money/amount")]
    cost: Annotated[ByPeriod, about("Paid on all that is made", "money/amount")] = 0.0
    holding_cost: Annotated[
        ByPeriod, about("Paid on stock left at each due date; in a wheel, for each unit of time", "money/amount")
    ] = 0.0
    backlog_cost: Annotated[ByPeriod, about("Paid on demand still owed at each due date", "money/amount")] = 0.0
    initial_stock: Annotated[Number, about("In stock at the start; negative if owed", "amount")] = 0.0
    min_stock: Annotated[NonNegative, about("The safety stock, which holds at every moment", "amount")] = 0.0
    max_stock: Annotated[NonNegative | None, about("The size of the tank, which holds at every moment", "amount")] = (
        None
    )
    draw: Annotated[
        NonNegative, about("A steady offtake that must be met; in a wheel, the least average rate", "amount/time")
    ] = 0.0

    @property
    def has_tank(self) -> bool:
        """Whether its level is limited or drawn from."""
        return self.max_stock is not None or self.min_stock > 0 or self.draw > 0

    def faults(self) -> Iterator[Fault]:
        level = max(0.0, self.initial_stock)
        if self.max_stock is not None and self.min_stock > self.max_stock:
            yield Fault("min_stock", f"{self.min_stock:g} is above max_stock = {self.max_stock:g}; lower it")
        elif self.max_stock is not None and level > self.max_stock:
            yield Fault("initial_stock", f"{level:g} is above max_stock = {self.max_stock:g}; correct one of them")
        elif level < self.min_stock:
            below = f"{self.initial_stock:g} is below min_stock = {self.min_stock:g}"
            yield Fault("initial_stock", f"{below}; raise it, or lower min_stock")


class Order(Data):
    """An amount of one product that a customer wants by a given time."""

    product: Annotated[Name, about("What is ordered")]
    due: Annotated[NonNegative, about("When it is wanted", "time")]
    amount: Annotated[NonNegative, about("How much is wanted", "amount")]
    customer: Annotated[Name | None, about("Who wants it")] = None
    price: Annotated[NonNegative | None, about("By default the product's", "money/amount")] = None
    backlog_cost: Annotated[NonNegative | None, about("By default the product's", "money/amount")] = None
    firm: Annotated[Flag, about("Whether it must be delivered in full and on time")] = False

    def due_period(self, edges: list[float], first_period: int) -> int | None:
        """The period at whose end it counts, or None if it lies outside the plan. `edges` are the periods' limits."""
        rounding = SAME_TIME * edges[-1]
        if self.due > edges[-1] + rounding:
            return None
        if first_period > 1 and self.due <= edges[first_period - 1] + rounding:
            return None
        periods_ended = bisect_right(edges, self.due + rounding) - 1
        return max(first_period, periods_ended)


def in_period(value: float | list[float], period: int) -> float:
    """The value of a key that may be a list by period. Periods count from 1."""
    return value[period - 1] if isinstance(value, list) else value
