"""The keys that every case has."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from ipsc.core.data import Data
from ipsc.core.fields import Name, about
from ipsc.core.settings import with_settings

CASE_FORMAT = 1


class Problem(Data):
    """A validated case. Each kind narrows `kind` to its own name."""

    # The tables that the terminal summary shows, and that a report opens with.
    summary_tables: ClassVar[tuple[str, ...]] = ()

    format: Annotated[Literal[1], about("Version of the case format")] = 1
    kind: str
    title: Annotated[str, about("Heading of the summary and the report")] = ""
    source: Annotated[str, about("Where the data come from")] = ""
    time_unit: Annotated[Name, about("Unit of every time and rate in the case")] = "h"

    @property
    def objective_name(self) -> str:
        """What the objective is in plant words, such as "profit"."""
        return "objective"

    def replace(self, settings: Mapping[str, Any]) -> Self:
        """A validated copy with other values, such as `{"planning.periods": 7}`. The value None removes a key."""
        return self.from_dict(with_settings(self.to_dict(), settings))
