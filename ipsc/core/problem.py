"""The keys that every case has."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Annotated, Any, ClassVar, Literal, Self

from ipsc.core.data import Data
from ipsc.core.fields import Name, about

CASE_FORMAT = 1


class Problem(Data):
    """A validated case. Each kind narrows `kind` to its own name."""

    # The tables that the terminal summary shows, and that a report opens with.
    summary_tables: ClassVar[tuple[str, ...]] = ()
    # Whether a solve may run NLPs for transitions, which a store can keep and a cluster can share.
    solves_transitions: ClassVar[bool] = False

    format: Annotated[Literal[1], about("Version of the case format")] = 1
    kind: str
    title: Annotated[str, about("Heading of the summary and the report")] = ""
    source: Annotated[str, about("Where the data come from")] = ""
    time_unit: Annotated[Name, about("Unit of every time and rate in the case")] = "h"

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
