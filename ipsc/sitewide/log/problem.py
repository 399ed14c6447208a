"""The keys of a `utility-log` case."""

import math
from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ipsc.core.clock import SECONDS_IN
from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.expressions import CONSTANTS, ExpressionError, expression_faults, parse
from ipsc.core.fields import LARGEST_NUMBER, Capacity, Flag, Name, NonNegative, Number, Positive, Whole, about
from ipsc.core.problem import Problem
from ipsc.sheets.files import DatedFile
from ipsc.sitewide.description import Area, Utility, site_faults

MOST_NAMES = 500


def _moment(value: Any) -> float | datetime:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= LARGEST_NUMBER:
        return float(value)
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    try:
        return datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("needs a date such as 2024-03-18T06:00:00, or a time from the log's start") from None


Moment = Annotated[float | datetime, BeforeValidator(_moment)]


def signals_of(condition: str) -> list[str]:
    """The columns of the log that a condition reads."""
    return [name for name in parse(condition).names if name not in CONSTANTS]


def _condition_faults(place: str, text: str) -> list[Fault]:
    try:
        signals = signals_of(text)
    except ExpressionError as error:
        return [Fault(place, str(error))]
    if not signals:
        return [Fault(place, "names no column of the log; write it like steam < 35")]
    return expression_faults(place, text, signals, condition=True)


class Log(DatedFile):
    """The historian's export, and how to read it."""

    time: Annotated[Name | list[Name], about("The column of times, or the columns of the date and the time")] = "time"
    elapsed: Annotated[Flag | None, about("Whether the times are plain numbers in `time_unit`, if that is open")] = None
    max_gap: Annotated[
        Positive | None, about("A longer step between samples is missing time; 1.5 usual steps if left out", "time")
    ] = None
    bad_values: Annotated[list[Number], about("Numbers that stand for no reading, such as -9999")] = []
    good_quality: Annotated[
        list[Name | Number], about("The flags of a good sample, if a column of quality flags has unusual ones")
    ] = []
    stopped_when: Annotated[str | None, about("Condition on the columns that marks a planned stop")] = None

    @property
    def time_columns(self) -> list[str]:
        """The one or two columns that give a sample's time."""
        return [self.time] if isinstance(self.time, str) else self.time

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if not 1 <= len(self.time_columns) <= 2:
            yield Fault("time", 'needs one column, or two as in ["date", "time"]')
        if self.stopped_when is not None:
            yield from _condition_faults("stopped_when", self.stopped_when)


class PlannedStop(Data):
    """A time in which the site stands on purpose, so that no failure is counted."""

    start: Annotated[Moment, about("When the site stops: a date, or a time from the log's start", "time")]
    end: Annotated[Moment | None, about("When it runs again", "time")] = None
    duration: Annotated[Positive | None, about("Or else how long it stands", "time")] = None

    def faults(self) -> Iterator[Fault]:
        if (self.end is None) == (self.duration is None):
            yield Fault("", "needs either an end or a duration; give one of the two")


class Tank(Data):
    """The buffer tank after an area."""

    max: Annotated[NonNegative, about("Stock that feeds the areas downstream while this one stands", "amount")]
    initial: Annotated[NonNegative | None, about("Stock at the log's start; full if left out", "amount")] = None
    refill_rate: Annotated[Capacity, about("How fast it fills while the area runs", "amount/time")] = math.inf

    def faults(self) -> Iterator[Fault]:
        if self.initial is not None and self.initial > self.max:
            yield Fault("initial", f"{self.initial:g} is above max = {self.max:g}; lower it")


class LoggedArea(Area):
    """An area with the sales that are lost while it stands."""

    sales: Annotated[NonNegative, about("Flow to the market at full production", "amount/time")] = 0.0
    tank: Tank | None = None


class LoggedUtility(Utility):
    """A utility with the condition on the log that marks its failures."""

    fails_when: Annotated[str, about("Condition on the log's columns, such as `steam < 35`")]
    signal: Annotated[Name | None, about("The column that measures severity; the first in `fails_when`")] = None
    normal: Annotated[Number | None, about("The signal's normal value; its median while working")] = None
    no_supply_at: Annotated[Number, about("The signal's value at which no supply is left")] = 0.0
    longest: Annotated[Positive | None, about("This utility's own `models.longest`", "time")] = None

    @property
    def measured_by(self) -> str:
        """The column that tells how severe a failure is."""
        return self.signal or signals_of(self.fails_when)[0]

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from _condition_faults("fails_when", self.fails_when)


class Models(Data):
    """How failures become events, and which events the distributions are fitted to."""

    merge_within: Annotated[
        NonNegative | None, about("Failures less far apart are one event; 10 minutes if left out", "time")
    ] = None
    longest: Annotated[
        Positive | None, about("Longer events are left out of the fits; only clear outliers if left out", "time")
    ] = None
    min_events: Annotated[Whole, about("A utility with fewer events gets no model")] = 10

    def faults(self) -> Iterator[Fault]:
        if self.min_events < 3:
            yield Fault("min_events", f"is {self.min_events}, but a fit needs at least 3")


class Draws(Data):
    """The request for random disturbances from the fitted models."""

    horizon: Annotated[Positive, about("Draw disturbances that start before this time", "time")]
    seed: Annotated[Whole, about("The same seed gives the same disturbances")] = 0
    start: Annotated[
        Moment | None, about("The date of time 0, which sets the season; the log's end if left out", "time")
    ] = None
    utilities: Annotated[list[Name] | None, about("The utilities to draw for; all if left out")] = None


class UtilityLogProblem(Problem):
    """Which utility costs a site most, and how it fails."""

    why_undated = "the log has its own dates"
    summary_tables = ("utilities", "areas", "typical_failures")

    kind: Literal["utility-log"] = "utility-log"
    log: Log
    planned_stops: list[PlannedStop] = []
    areas: dict[Name, LoggedArea]
    utilities: dict[Name, LoggedUtility]
    models: Models = Models.model_construct()
    draws: Draws | None = None

    @property
    def seconds_per_unit(self) -> float:
        """The length of `time_unit` in seconds."""
        return SECONDS_IN[self.time_unit.lower()]

    @property
    def merge_within(self) -> float:
        """The time between two failures below which they are one event."""
        given = self.models.merge_within
        return 600 / self.seconds_per_unit if given is None else given

    @property
    def signals(self) -> list[str]:
        """The columns that the case reads."""
        conditions = [utility.fails_when for utility in self.utilities.values()] + [self.log.stopped_when or "0"]
        named = [name for condition in conditions for name in signals_of(condition)]
        return list(dict.fromkeys(named + [utility.measured_by for utility in self.utilities.values()]))

    def faults(self) -> Iterator[Fault]:
        if self.time_unit.lower() not in SECONDS_IN:
            yield Fault("time_unit", f"is '{self.time_unit}', but a log's times need one of s, min, h, d and week")
        if not self.utilities:
            yield Fault("utilities", "is empty; describe at least one utility")
        for key, entries in (("areas", self.areas), ("utilities", self.utilities)):
            if len(entries) > MOST_NAMES:
                yield Fault(key, f"has {len(entries)} entries, above the limit of {MOST_NAMES}; split the site")
                return
        yield from site_faults(self.areas, self.utilities)
        if self.draws is not None:
            yield from unknown_names("draws.utilities", "utility", self.draws.utilities or [], self.utilities)
