"""What the reader of one sheet needs to know of the rest of its case."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ipsc.core.clock import Clock
from ipsc.sheets.cells import folded
from ipsc.sheets.units import StatedUnits


@dataclass
class Context:
    """`name_lists` are the case's lists of names, such as `line.units`. A sheet may label its columns with them."""

    time_unit: str
    name_lists: list[list[str]] = field(default_factory=list)
    units: StatedUnits = field(default_factory=StatedUnits)
    clock: Clock | None = None
    time_zone: str | None = None

    @cached_property
    def names(self) -> set[str]:
        """All the listed names, folded."""
        return {folded(name) for names in self.name_lists for name in names}


def name_lists_in(value: Any, key: str = "") -> Iterator[tuple[str, list[str]]]:
    """Every list of names within a case's plain data, with its key. The options of sheets are passed over."""
    if isinstance(value, Mapping) and "file" not in value:
        for inner_key, inner in value.items():
            yield from name_lists_in(inner, inner_key)
    elif isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        yield key, value
