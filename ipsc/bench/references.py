"""What a case's result should hold, and how long its source took to solve it."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from ipsc.core.data import Data
from ipsc.core.errors import Fault, InputError
from ipsc.core.fields import Name, NonNegative, about
from ipsc.core.settings import parse_setting

DEFAULT_TOLERANCE = 2e-6


class Variant(Data):
    """A case with a scenario and settings: one thing to solve."""

    case: Annotated[Name, about("The case's file name, without its ending")]
    scenario: Annotated[Name | None, about("A scenario to lay over it")] = None
    set: Annotated[list[str], about("Settings, written as for --set")] = []

    @property
    def label(self) -> str:
        """Its name in the table of a bench run."""
        return " ".join([self.case, *filter(None, [self.scenario]), *self.set]).replace('"', "")

    def faults(self) -> Iterator[Fault]:
        for position, setting in enumerate(self.set):
            try:
                parse_setting(setting)
            except InputError as error:
                yield Fault(f"set[{position}]", error.faults[0].message)


class PublishedTime(Variant):
    """The time that a case's source reports for solving it."""

    seconds: NonNegative
    source: Annotated[str, about("Who measured it, on which machine and data")]


class Reference(Variant):
    """The values that the result of a variant should hold."""

    expect: Annotated[dict[str, Any], about("Values by their place in the result")] = {}
    tolerance: Annotated[NonNegative, about("Relative, with a floor of 1 on the scale")] = DEFAULT_TOLERANCE
    origin: Annotated[str, about("Where the values come from")] = ""

    def mismatches(self, result: Mapping[str, Any]) -> Iterator[str]:
        """A sentence for each expected value that the saved `result` does not hold."""
        for place, due in self.expect.items():
            found = value_at(result, place)
            if not matches(found, due, self.tolerance):
                yield f"{place} is {'not in the result' if found is None else found}, but should be {due}"


Entry = TypeVar("Entry", bound=Variant)


def read_entries(path: Path, shape: type[Entry]) -> list[Entry]:
    """The entries of a JSON list, each validated as `shape`."""
    entries, faults = [], []
    for position, values in enumerate(_read_list(path)):
        try:
            entries.append(shape.from_dict(values))
        except InputError as error:
            faults += [fault.under(f"[{position}]") for fault in error.faults]
    if faults:
        raise InputError(faults, str(path))
    return entries


def _read_list(path: Path) -> list[dict[str, Any]]:
    try:
        entries = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError.at(str(path), f"cannot be read as JSON: {error}") from None
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError.at(str(path), 'needs a list such as [{"case": "plant", "expect": {"objective": 12.5}}]')
    return entries


def value_at(result: Mapping[str, Any], place: str) -> Any:
    """The value at a path such as `metrics.makespan`, or a column such as `table:production:rate:time=10`."""
    try:
        if place.startswith("table:"):
            _, table, column, *filters = place.split(":")
            wanted = [text.split("=", 1) for text in filters]
            return [row[column] for row in result["tables"][table] if all(_is(row[key], text) for key, text in wanted)]
        found: Any = result
        for step in place.split("."):
            found = found[step]
    except (LookupError, TypeError, ValueError):
        return None
    return found


def matches(found: Any, due: Any, tolerance: float) -> bool:
    """Whether `found` is what was due. A null that is due stands for any value."""
    if due is None:
        return True
    if isinstance(due, list):
        if not isinstance(found, list) or len(found) != len(due):
            return False
        return all(matches(item, due_item, tolerance) for item, due_item in zip(found, due, strict=True))
    if isinstance(due, int | float) and isinstance(found, int | float):
        return abs(found - due) <= tolerance * max(1.0, abs(due))
    return bool(found == due)


def _is(value: Any, text: str) -> bool:
    return value == (float(text) if isinstance(value, int | float) else text)
