"""One sheet of a workbook that is to be written."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Worksheet:
    """`explanations` are shown when a person points at a heading."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    explanations: Sequence[str] = ()
