"""What the columns and metrics of results measure, and their values in words with the case's dates and units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from ipsc.core.clock import Clock
from ipsc.core.outcome import Row
from ipsc.core.problem import Problem
from ipsc.core.text import printable, shown

# A moment is a point in time, and a duration is a length of time.
Quantity = Literal["moment", "duration", "amount", "money", "rate"]

# All kinds use these names in the same sense.
_NAMES: dict[Quantity, str] = {
    "moment": "start end finish due time earliest latest completed until",
    "duration": "duration uptime idle maintenance late_by delay makespan cleaning time_down span recovery",
    "amount": "amount size demand made sold stock backlog level short delivered owed on_time drawn ordered off_spec "
    "mean_stock planned sold_without_feedback",
    "money": "money cost revenue profit loss lost_revenue investment final_value profit_without_feedback "
    "profit_with_free_transitions",
}
_BY_NAME = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
_BY_ENDING: dict[str, Quantity] = {"time": "duration", "cost": "money", "profit": "money", "loss": "money"}
_EXCEPTIONS: dict[tuple[str, str], Quantity | None] = {
    ("costs", "amount"): "money",
    ("plans", "made"): "moment",
    ("products", "rate"): "rate",
    ("batches", "loss"): None,
    ("steps", "cost"): None,
    ("uptime", "uptime"): None,
}
# The other columns of these tables are the user's own variables.
_OF_VARIABLES = ("trajectory", "trajectories", "settling")


def quantity_of(name: str, table: str = "") -> Quantity | None:
    """What a column of a table measures, or a metric if no table is named."""
    if table in _OF_VARIABLES and name != "time":
        return None
    name = name.replace(" ", "_")
    if (table, name) in _EXCEPTIONS:
        return _EXCEPTIONS[table, name]
    return _BY_NAME.get(name) or _BY_ENDING.get(name.rpartition("_")[2])


def objective_quantity(problem: Problem) -> Quantity | None:
    """What a case's objective measures. A weighted sum of several measures has no unit."""
    name = problem.objective_name.removesuffix(f" per {problem.time_unit}")
    return None if any(letter.isdecimal() for letter in name) else quantity_of(name)


@dataclass(frozen=True)
class Units:
    """The calendar and the units of one case. A unit that it does not state is empty."""

    clock: Clock | None
    time_unit: str
    amount_unit: str
    currency: str

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        """Those that a case states."""
        return cls(problem.clock, problem.time_unit, problem.amount_unit or "", problem.currency or "")

    def unit(self, quantity: Quantity | None) -> str:
        """The unit of a quantity. A moment that is shown as a date has none."""
        units = {
            "moment": "" if self.clock else self.time_unit,
            "duration": self.time_unit,
            "amount": self.amount_unit,
            "money": self.currency,
            "rate": self.amount_unit and f"{self.amount_unit}/{self.time_unit}",
        }
        return printable(units.get(quantity or "", ""))

    def heading(self, words: str, quantity: Quantity | None) -> str:
        """A heading with its unit in brackets."""
        return f"{words} ({self.unit(quantity)})" if self.unit(quantity) else words

    def cell(self, value: Any, quantity: Quantity | None) -> str:
        """A value below such a heading."""
        if quantity == "moment" and self.clock and isinstance(value, int | float):
            return self.clock.shown(value)
        return shown(value)

    def words(self, value: Any, quantity: Quantity | None) -> str:
        """A value that stands alone, with its unit."""
        unit = self.unit(quantity) if isinstance(value, int | float) else ""
        return f"{self.cell(value, quantity)} {unit}".rstrip()

    def with_dates(self, table: str, rows: Sequence[Row]) -> Sequence[Row]:
        """The rows with a date in the place of each moment, if the case has a start date."""
        if self.clock is None or not rows:
            return rows
        moments = _moments(table, rows[0])
        return [row | {column: self._date(row.get(column)) for column in moments} for row in rows]

    def with_date_columns(
        self, table: str, columns: Sequence[str], rows: Sequence[Row]
    ) -> tuple[Sequence[str], Sequence[Row]]:
        """The columns and rows with a further column for each moment, such as `start_date` for `start`."""
        if self.clock is None:
            return columns, rows
        added = {("date" if column == "time" else f"{column}_date"): column for column in _moments(table, columns)}
        added = {name: column for name, column in added.items() if name not in columns}
        dated = [row | {name: self._date(row.get(column)) for name, column in added.items()} for row in rows]
        return [*columns, *added], dated

    def _date(self, time: float | None) -> datetime | None:
        return None if time is None or self.clock is None else self.clock.date(time)


def _moments(table: str, columns: Iterable[str]) -> list[str]:
    return [column for column in columns if quantity_of(column, table) == "moment"]
