"""The tables of a case. A figure that may differ by period is one number, or a list with an entry for each."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Capacity, Count, Flag, Fraction, Name, NonNegative, Number, Positive, about

ByPeriod = float | list[float]
Prices = Number | list[Number]
Costs = NonNegative | list[NonNegative]
Limits = Capacity | list[Capacity]
Fills = Fraction | dict[Name, Fraction]


def in_period(figure: ByPeriod, period: int) -> float:
    """Periods count from 1."""
    return figure[period - 1] if isinstance(figure, list) else figure


def entries(figure: ByPeriod) -> list[float]:
    """The figure's values: its list, or its one number."""
    return figure if isinstance(figure, list) else [figure]


class Planning(Data):
    """The periods of the plan, and the definition of uptime."""

    periods: Annotated[Count, about("Number of periods")]
    period_length: Annotated[Positive, about("Length of each period", "time")]
    uptime: Annotated[
        Literal["fails_always", "fails_except_in_maintenance", "fails_only_running"],
        about("When a unit can fail: `fails_always`, `fails_except_in_maintenance` or `fails_only_running`"),
    ] = "fails_always"


class Material(Data):
    """An intermediate or a product, with its storage and its market."""

    capacity: Annotated[Capacity, about("Most stock carried from one period to the next", "amount")] = math.inf
    price: Annotated[Prices, about("Earned on each amount sold; by period", "money/amount")] = 0.0
    min_sales: Annotated[Costs, about("What must be sold in a period; by period", "amount")] = 0.0
    max_sales: Annotated[
        Limits | None, about("What can be sold in a period, which may be `inf`; none if left out; by period", "amount")
    ] = None
    holding_cost: Annotated[Costs, about("Paid on the stock at a period's end; by period", "money/amount")] = 0.0

    @property
    def is_sold(self) -> bool:
        """Whether any of it can be sold in some period."""
        return self.max_sales is not None and any(entries(self.max_sales))

    def faults(self) -> Iterator[Fault]:
        if self.max_sales is None:
            if any(entries(self.min_sales)):
                yield Fault("max_sales", "is missing, so min_sales cannot be met; add it, with inf for no limit")
            return
        lengths = [len(figure) for figure in (self.min_sales, self.max_sales) if isinstance(figure, list)]
        for period in range(1, min(lengths, default=1) + 1):
            least, most = in_period(self.min_sales, period), in_period(self.max_sales, period)
            if least > most:
                when = f" in period {period}" if lengths else ""
                yield Fault("min_sales", f"{least:g} is above max_sales = {most:g}{when}; lower it")
                return


class Utility(Data):
    """Steam, power or the like, with its limit and its price."""

    limit: Annotated[Limits, about("Most use by all units, on average over a period; by period", "utility/time")] = (
        math.inf
    )
    price: Annotated[Prices, about("Paid on what is used, and earned if negative; by period", "money/utility")] = 0.0


class UtilityUse(Data):
    """The rate at which a running batch uses a utility."""

    fixed: Annotated[NonNegative, about("Rate of use while a batch runs, however full", "utility/time")] = 0.0
    per_amount: Annotated[NonNegative, about("Further rate for each amount in the batch", "utility/time/amount")] = 0.0


class Task(Data):
    """A step of a recipe, which turns inputs into outputs in batches."""

    duration: Annotated[Positive, about("Length of one batch", "time")]
    consumes: Annotated[dict[Name, Positive], about("Inputs for each amount processed; a free feed if none")] = {}
    produces: Annotated[dict[Name, Positive], about("Outputs for each amount processed")] = {}
    units: Annotated[list[Name], about("The units that can run it, of which it needs at least one")] = []
    cost: Annotated[Costs, about("Paid on each amount processed, as for bought feed; by period", "money/amount")] = 0.0
    min_fill: Annotated[Fills, about("Least batch as a share of the unit's size; one number, or a table by unit")] = 0.0
    max_fill: Annotated[Fills, about("Largest batch, in the same way")] = 1.0
    utilities: Annotated[dict[Name, UtilityUse], about("What it uses, by utility")] = {}

    def fills(self, unit: str) -> tuple[float, float]:
        """The least and the largest batch on a unit, as shares of its size."""
        least = self.min_fill.get(unit, 0.0) if isinstance(self.min_fill, dict) else self.min_fill
        return least, self.max_fill.get(unit, 1.0) if isinstance(self.max_fill, dict) else self.max_fill

    def faults(self) -> Iterator[Fault]:
        if not self.consumes and not self.produces:
            yield Fault("produces", "is missing, and the task consumes nothing either; add what it makes")
        yield from _listed_twice("units", self.units)
        for key, fill in (("min_fill", self.min_fill), ("max_fill", self.max_fill)):
            if isinstance(fill, dict):
                yield from unknown_names(key, "unit of this task", fill, self.units)
        for unit in self.units:
            least, most = self.fills(unit)
            if least > most:
                yield Fault("min_fill", f"{least:g} is above max_fill = {most:g} on {unit}; lower it")
            elif not most:
                yield Fault("max_fill", f"is 0 on {unit}; raise it, or take {unit} out of units")


class Grade(Data):
    """A reliability grade that can be bought for a unit, and that lowers its failure rate."""

    reduction: Annotated[NonNegative, about("Comes off the failure rate at every age", "1/time")] = 0.0
    cost: Annotated[NonNegative, about("Paid once for this grade", "money")] = 0.0


class Repair(Data):
    """The time and the money that one failure of a unit takes."""

    duration: Annotated[Positive, about("Time lost to one failure", "time")]
    cost: Annotated[Costs, about("Paid for one failure; by period", "money")] = 0.0


class Maintenance(Data):
    """The time and the money that one preventive maintenance of a unit takes."""

    duration: Annotated[NonNegative, about("Time taken by one preventive maintenance", "time")]
    cost: Annotated[Costs, about("Paid for one preventive maintenance; by period", "money")] = 0.0


class Unit(Data):
    """A piece of equipment, with the sizes and grades on offer and its failure rate by age."""

    sizes: Annotated[list[Positive], Field(min_length=1), about("Sizes on offer, of which one is built", "amount")]
    optional: Annotated[Flag, about("Whether the unit may be left out")] = False
    fixed_cost: Annotated[NonNegative, about("Paid once if it is built", "money")] = 0.0
    size_cost: Annotated[NonNegative, about("Paid once, times its size", "money/amount")] = 0.0
    failure_rate: Annotated[
        list[NonNegative],
        Field(min_length=1),
        about("By age in periods, from 1; its length is the greatest age allowed", "1/time"),
    ]
    grades: Annotated[
        list[Grade], about("Reliability grades on offer, of which one is bought; if none, the rates stand as listed")
    ] = []
    repair: Repair
    maintenance: Maintenance

    @property
    def offered_grades(self) -> list[Grade]:
        """Its grades, or one free grade that changes nothing if it lists none."""
        return self.grades or [Grade.model_construct()]

    def faults(self) -> Iterator[Fault]:
        yield from _listed_twice("sizes", self.sizes)
        lowest = min(self.failure_rate)
        for at, grade in enumerate(self.grades):
            if grade.reduction > lowest:
                yield Fault(
                    f"grades[{at}].reduction",
                    f"{grade.reduction:g} is above the lowest failure_rate, {lowest:g}; lower it",
                )


def _listed_twice(key: str, items: list[Any]) -> Iterator[Fault]:
    for item, count in Counter(items).items():
        if count > 1:
            yield Fault(key, f"lists {item} {count} times; keep one")
