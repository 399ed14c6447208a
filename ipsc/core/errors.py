"""The errors that users see. Each names a place and a cure."""

from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike
from typing import Any, NamedTuple

from ipsc.core.text import listed

MOST_FAULTS_SHOWN = 50
MOST_NAMES_SHOWN = 12


class Fault(NamedTuple):
    """One thing wrong with an input: its dotted key path, and what to do about it."""

    place: str
    message: str

    def under(self, parent: str) -> "Fault":
        """The same fault, with its place given from the table `parent`."""
        joint = "." if parent and self.place and not self.place.startswith("[") else ""
        return Fault(f"{parent}{joint}{self.place}", self.message)


class IpscError(Exception):
    """The base of every error that ipsc raises on purpose."""


class InputError(IpscError):
    """Bad input. `faults` holds all that were found, and `source` names the file."""

    def __init__(self, faults: Iterable[Fault], source: str | None = None) -> None:
        super().__init__()
        self.faults = list(dict.fromkeys(faults))
        self.source = source
        # What could be made of the bad input, in which more faults may be looked for.
        self._salvaged: Any = None

    @classmethod
    def at(cls, place: str, message: str) -> "InputError":
        """The error for a single fault."""
        return cls([Fault(place, message)])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.faults, self.source)

    def __str__(self) -> str:
        shown = self.faults[:MOST_FAULTS_SHOWN]
        lines = [": ".join(part for part in (self.source, *fault) if part) for fault in shown]
        if len(self.faults) > len(shown):
            lines.append(f"and {len(self.faults) - len(shown)} more faults")
        return "\n".join(lines)


def with_salvage(error: InputError, salvaged: Any) -> InputError:
    """The same error, which now carries the data in which its faults were found."""
    error._salvaged = salvaged
    return error


def salvage_of(error: InputError) -> Any:
    """The data that `with_salvage` gave to an error, or None."""
    return error._salvaged


class MissingSolverError(IpscError):
    """A solver or an extra that was asked for is not installed."""


@contextmanager
def faults_from(source: object) -> Iterator[None]:
    """Name the file in any InputError that names no file of its own."""
    try:
        yield
    except InputError as error:
        if error.source is None and isinstance(source, str | PathLike):
            error.source = str(source)
        raise


def suggestion(name: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else the choices."""
    choices = {choice.lower(): choice for choice in known}
    if near := get_close_matches(name.lower()[:200], choices, n=1):
        return f"did you mean '{choices[near[0]]}'?"
    if not choices:
        return "none is declared"
    return f"choose from {listed(list(choices.values()), MOST_NAMES_SHOWN)}"


def unknown_names(place: str, what: str, names: Iterable[str], known: Iterable[str]) -> list[Fault]:
    """A fault for each of `names` that is not a known `what`."""
    declared = dict.fromkeys(known)
    return [
        Fault(place, f"unknown {what} '{name}'; {suggestion(name, declared)}") for name in names if name not in declared
    ]


def event_key_faults(
    event_type: str, given: Set[str], needed: Set[str], optional: Set[str] = frozenset()
) -> Iterator[Fault]:
    """A fault for each key that an event of this type needs and lacks, or has and does not use."""
    for key in sorted(needed - given):
        yield Fault(key, f"is missing; an event of type {event_type} needs it")
    for key in sorted(given - needed - optional):
        yield Fault(key, f"means nothing for an event of type {event_type}; remove it")
