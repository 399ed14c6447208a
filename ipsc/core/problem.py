"""The keys that every case has."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from importlib import import_module
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ValidationInfo, field_validator

from ipsc.core.clock import SECONDS_IN, Clock, as_datetime, known_zone
from ipsc.core.data import Data
from ipsc.core.fields import Name, about

CASE_FORMAT = 1


class Problem(Data):
    """A validated case. Each kind narrows `kind` to its own name."""

    # The tables that the terminal summary shows, and that a report opens with.
    summary_tables: ClassVar[tuple[str, ...]] = ()
    # Whether a solve may run NLPs for transitions, which a store can keep and a cluster can share.
    solves_transitions: ClassVar[bool] = False
    # Why the kind's times have no dates, if that is so.
    why_undated: ClassVar[str] = ""

    format: Annotated[Literal[1], about("Version of the case format")] = 1
    kind: str
    title: Annotated[str, about("Heading of the summary and the report")] = ""
    source: Annotated[str, about("Where the data come from")] = ""
    time_unit: Annotated[Name, about("Unit of every time and rate in the case")] = "h"
    start_date: Annotated[
        Annotated[datetime, BeforeValidator(as_datetime)] | None,
        about("The date of time 0. With it, times may be given as dates, and results show dates"),
    ] = None
    time_zone: Annotated[
        Annotated[Name, AfterValidator(known_zone)] | None,
        about("The zone of the plant's clocks, such as Europe/Stockholm"),
    ] = None
    currency: Annotated[Name | None, about("What money is counted in, such as EUR")] = None
    amount_unit: Annotated[Name | None, about("What amounts are counted in, such as t")] = None

    @field_validator("start_date")
    @classmethod
    def _times_can_be_dated(cls, start_date: datetime | None, info: ValidationInfo) -> datetime | None:
        if start_date is not None and (reason := cls.obstacle_to_dates(info.data.get("time_unit", "h"))):
            raise ValueError(reason)
        return start_date

    @classmethod
    def obstacle_to_dates(cls, time_unit: str) -> str:
        """Why a case of this kind and unit of time can have no `start_date`. It is empty if it can."""
        if cls.why_undated:
            return f"does not apply, because {cls.why_undated}; remove it"
        if time_unit.lower() not in SECONDS_IN:
            return f"needs a time_unit of fixed length, which '{time_unit}' is not; use s, min, h, d or wk"
        return ""

    @property
    def clock(self) -> Clock | None:
        """What turns the case's times into dates, if it has a `start_date`."""
        return None if self.start_date is None else Clock.of(self.start_date, self.time_zone, self.time_unit)

    @property
    def objective_name(self) -> str:
        """What the objective is in plant words, such as "profit"."""
        return "objective"

    @property
    def reading_notes(self) -> tuple[str, ...]:
        """What was skipped or guessed while the case's sheets were read. A result repeats these in its notes."""
        return self.__dict__.get("_reading_notes", ())

    def replace(self, settings: Mapping[str, Any]) -> Self:
        """A validated copy with other values, such as `{"planning.periods": 7}`.

        The value None removes a key. A DataFrame, or the path of a CSV file or a workbook, may stand for a table.
        """
        # The loader reads sheets and so lies above this module. Like a kind, it is found by its name when needed.
        build = import_module("ipsc.cases.loader").build_as
        return build(type(self), self.to_dict(), None, settings=settings, notes=self.reading_notes)


def keep_reading_notes(problem: Problem, notes: Iterable[str]) -> None:
    """They are no key of the case, so they are neither saved with it nor compared."""
    problem.__dict__["_reading_notes"] = tuple(dict.fromkeys(notes))
