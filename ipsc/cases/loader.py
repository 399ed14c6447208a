"""From a case's plain data to its problem, by way of its scenario, its settings and the sheets that it names."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ipsc.cases.catalogue import BUNDLED
from ipsc.cases.reader import SHEET_NAME, with_scenario
from ipsc.core.errors import Fault, InputError
from ipsc.core.problem import Problem
from ipsc.core.settings import overlay, with_settings
from ipsc.core.wording import MISSING_KEY, place_of
from ipsc.kinds import kind_named
from ipsc.sheets.shapes import Shape, Steps

# What stands for a setting's value while the way to it is made ready.
_REPLACED, _REMOVED = object(), object()


def build_problem(
    document: dict[str, Any],
    folder: Path | None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Problem:
    """Paths are relative to `folder`. The scenario, and then each setting, apply on top of what the sheets hold."""
    values = with_scenario(document, None)
    laid = with_scenario(document, scenario)
    settings = {path: _found_here(value, folder) for path, value in (settings or {}).items()}
    problem = kind_named(settings.get("kind", laid.get("kind"))).problem
    time_unit = settings.get("time_unit") or laid.get("time_unit", problem.model_fields["time_unit"].default)
    sheets, shape = _Sheets(folder, str(time_unit)), Shape.of(problem)
    if scenario is not None:
        changes = document["scenarios"][scenario]
        values = overlay(sheets.made_ready(values, changes, shape, ()), changes)
    for path, value in settings.items():
        way = with_settings({}, {path: _REMOVED if value is None else _REPLACED})
        values = sheets.made_ready(values, way, shape, ())
        if not sheets.is_inside_unread(path):
            values = with_settings(values, {path: value})
    values = sheets.read_all(values, shape, ())
    try:
        built = problem.from_dict(values, folder)
    except InputError as error:
        raise InputError(sheets.placed(error.faults)) from None
    if faults := sheets.placed([]):
        raise InputError(faults)
    return built


def names_a_sheet(value: Any) -> bool:
    """Whether a key's value points to a sheet, and is not the data itself."""
    name = value.get("file") if isinstance(value, Mapping) else value
    return isinstance(name, str | Path) and bool(re.search(SHEET_NAME, str(name)))


def _found_here(value: Any, folder: Path | None) -> Any:
    """A file that a setting names may also be relative to the working folder, where it is not beside the case."""
    if not names_a_sheet(value):
        return value
    if isinstance(value, Mapping):
        return {**value, "file": _found_here(value["file"], folder)}
    beside = folder is not None and folder != BUNDLED and os.path.exists(folder / value)
    return os.path.abspath(value) if os.path.exists(value) and not beside else os.fspath(value)


class _Sheets:
    """Reads the sheets of one case when they are first needed, and remembers where each value came from."""

    def __init__(self, folder: Path | None, time_unit: str) -> None:
        self.folder, self.time_unit = folder, time_unit
        self.places: dict[str, str] = {}
        self.cell_faults: dict[str, Fault] = {}
        self.unread: dict[str, list[Fault]] = {}

    def made_ready(self, value: Any, changes: Any, shape: Shape, path: Steps) -> Any:
        """`value`, with those sheets read that `changes` reach into."""
        if not isinstance(changes, Mapping):
            self._forget(path[:-1] if changes is _REMOVED and isinstance(path[-1], int) else path)
            return value
        if shape.fits_a_sheet and names_a_sheet(value):
            if _are_options(changes):
                return value if isinstance(value, Mapping) else {"file": value}
            value = self._read(value, shape, path)
        if shape.fits_a_sheet and names_a_sheet(changes):
            self._forget(path)
            return None  # a sheet takes the place of what is there, and does not merge with it
        if isinstance(value, list):
            steps: dict[Any, Any] = {int(key): changes[key] for key in changes if str(key).isdecimal()}
            return [
                self.made_ready(item, steps[at], shape.item, (*path, at)) if at in steps else item
                for at, item in enumerate(value)
            ]
        if isinstance(value, Mapping):
            for key in changes.keys() - value.keys():
                self._forget((*path, key))
            return {
                key: self.made_ready(item, changes[key], shape.below(key), (*path, key)) if key in changes else item
                for key, item in value.items()
            }
        return value

    def read_all(self, value: Any, shape: Shape, path: Steps) -> Any:
        if not (shape.keys or shape.fits_a_sheet):
            return value
        if shape.fits_a_sheet and names_a_sheet(value):
            return self._read(value, shape, path)
        if isinstance(value, list):
            return [self.read_all(item, shape.item, (*path, at)) for at, item in enumerate(value)]
        if isinstance(value, Mapping):
            return {key: self.read_all(item, shape.below(key), (*path, key)) for key, item in value.items()}
        return value

    def is_inside_unread(self, setting: str) -> bool:
        return any(place in self.unread for place in list(_outwards(setting))[1:])

    def placed(self, faults: list[Fault]) -> list[Fault]:
        """The sheets' own faults, and then the case's, each with the cell that it stems from."""
        own = [fault for found in self.unread.values() for fault in found]
        others = [
            fault
            for fault in faults
            if not any(place in self.unread or place in self.cell_faults for place in _outwards(fault.place))
        ]
        return own + [self._with_cell(fault) for fault in (*self.cell_faults.values(), *others)]

    def _with_cell(self, fault: Fault) -> Fault:
        known = next((place for place in _outwards(fault.place) if place in self.places), None)
        if known is None or not self.places[known]:
            return fault
        is_empty = fault.message == MISSING_KEY and known == fault.place
        return Fault(f"{fault.place} ({self.places[known]})", "is empty; fill it in" if is_empty else fault.message)

    def _forget(self, path: Steps) -> None:
        """What a scenario or a setting has put here comes from no cell."""
        place = place_of(path)
        for known in (self.places, self.cell_faults, self.unread):
            for inside in [key for key in known if key.startswith(place) and place in _outwards(key)]:
                del known[inside]
        self.places[place] = ""

    def _read(self, value: Any, shape: Shape, path: Steps) -> Any:
        from ipsc.sheets.keys import UNREAD, SheetFile, read_sheet

        place = place_of(path)
        try:
            source = SheetFile.from_dict(value if isinstance(value, Mapping) else {"file": value}, self.folder)
        except InputError as error:
            self.unread[place] = [fault.under(place) for fault in error.faults]
            return UNREAD
        try:
            sheet = read_sheet(source, shape, path, self.time_unit)
        except InputError as error:
            self.unread[place] = [Fault(f"{place} ({fault.place})", fault.message) for fault in error.faults]
            return UNREAD
        self.places |= {place_of((*path, *steps)): cell for steps, cell in sheet.places.items()}
        for steps, message in sheet.faults.items():
            inside = place_of((*path, *steps))
            self.cell_faults[inside] = Fault(inside, message)
        return sheet.value


def _are_options(changes: Mapping[str, Any]) -> bool:
    """Whether the changes are to how a sheet is read, as `jobs.sheet` is, and not to what it holds."""
    from ipsc.sheets.keys import SheetFile

    return bool(changes) and all(key in SheetFile.model_fields for key in changes)


def _outwards(place: str) -> Iterator[str]:
    """A place, and then each that holds it."""
    yield place
    for joint in reversed(list(re.finditer(r"[.\[]", place))):
        yield place[: joint.start()]
