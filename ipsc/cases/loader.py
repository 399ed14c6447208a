"""From a case's plain data to its problem, by way of its scenario, its settings and the sheets that it names."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ipsc.cases.catalogue import BUNDLED
from ipsc.cases.dated import case_context, dates_as_times, start_from_sheets
from ipsc.cases.origin import ORIGIN, Origin
from ipsc.cases.reader import with_scenario
from ipsc.cases.sheets import REMOVED, REPLACED, Sheets, is_frame, names_a_sheet, outwards
from ipsc.core.errors import Fault, InputError, salvage_of, with_salvage
from ipsc.core.problem import Problem, keep_reading_notes
from ipsc.core.settings import overlay, with_settings
from ipsc.core.wording import key_path
from ipsc.kinds import kind_named
from ipsc.sheets.context import Context
from ipsc.sheets.shapes import Shape, shape_of_case

AnyProblem = TypeVar("AnyProblem", bound=Problem)


class NewName(NamedTuple):
    """A name that a scenario or a setting adds to a table, and that is much like one that was there."""

    place: str
    name: str
    like: str


def build_problem(
    document: dict[str, Any],
    folder: Path | None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Problem:
    """Paths are relative to `folder`. The scenario, and then each setting, apply on top of what the sheets hold."""
    kind = {**with_scenario(document, scenario), **(settings or {})}.get("kind")
    return build_as(kind_named(kind).problem, document, folder, scenario, settings)


def build_as(
    problem: type[AnyProblem],
    document: dict[str, Any],
    folder: Path | None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
) -> AnyProblem:
    """The same as `build_problem` for a known class. `notes` are those of an earlier reading of the case."""
    values, shape = with_scenario(document, None), shape_of_case(problem)
    origin = values.pop(ORIGIN) if isinstance(values.get(ORIGIN), Origin) else Origin()
    settings = {path: _found_here(value, folder) for path, value in (settings or {}).items()}
    sheets = Sheets(folder, _context(with_scenario(document, scenario), settings), origin.places)
    values = _with_settings(values, origin.inner_sheets, sheets, shape, [])
    new_names: list[NewName] = []
    if scenario is not None:
        changes = document["scenarios"][scenario]
        values = sheets.made_ready(values, changes, shape, ())
        new_names += _new_names(values, changes, shape, "")
        values = overlay(values, changes)
    values = sheets.read_all(_with_settings(values, settings, sheets, shape, new_names), shape, ())
    values = start_from_sheets(problem, dates_as_times(values, shape, sheets), sheets)
    try:
        built = problem.from_dict(values, folder)
    except InputError as error:
        faults = sheets.placed(_with_names_blamed(error.faults, new_names))
        raise with_salvage(InputError(faults), salvage_of(error)) from None
    if faults := sheets.placed([]):
        raise InputError(faults)
    twins = [
        f"{new.place} was added as a new entry. To change '{new.like}' instead, spell it exactly so."
        for new in new_names
        if new.name.casefold() == new.like.casefold()
    ]
    keep_reading_notes(built, [*notes, *origin.notes, *sheets.notes, *twins])
    return built


def with_sheets_read(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A case's plain data, with the rows of each sheet in the place of its name. Its scenarios stay as they are."""
    problem = kind_named(document.get("kind")).problem
    sheets = Sheets(folder, _context(with_scenario(document, None), {}), {})
    values = sheets.read_all(document, shape_of_case(problem), ())
    if faults := sheets.placed([]):
        raise InputError(faults)
    return values


def _context(values: Mapping[str, Any], settings: Mapping[str, Any]) -> Context:
    """What the sheets need to know of the case as it will be, as far as that can be told before they are read."""
    for path, value in settings.items():
        if (
            path in Problem.model_fields
            or isinstance(value, list | Mapping)
            or (isinstance(value, str) and path.endswith("]"))
        ):
            with suppress(InputError):  # it reaches into a sheet, or will be reported when it is applied
                values = with_settings(values, {path: value})
    return case_context(values)


def _with_settings(
    values: dict[str, Any], settings: Mapping[str, Any], sheets: Sheets, shape: Shape, new_names: list[NewName]
) -> dict[str, Any]:
    for path, value in settings.items():
        way = with_settings({}, {path: REMOVED if value is None else REPLACED})
        values = sheets.made_ready(values, way, shape, ())
        if not sheets.is_inside_unread(path):
            if value is not None:
                new_names += _new_names(values, way, shape, "")
            values = with_settings(values, {path: value})
    return values


def _new_names(values: Any, changes: Any, shape: Shape, place: str) -> Iterator[NewName]:
    if not (isinstance(values, Mapping) and isinstance(changes, Mapping)):
        return
    for key, change in changes.items():
        if key in values:
            yield from _new_names(values[key], change, shape.below(key), key_path(place, key))
        elif shape.entry and key not in shape.keys:
            names = {str(name).casefold(): name for name in values}
            for like in get_close_matches(str(key).casefold(), names, n=1):
                yield NewName(key_path(place, key), key, names[like])


def _with_names_blamed(faults: list[Fault], new_names: Sequence[NewName]) -> list[Fault]:
    """A misspelt name makes a new entry that lacks its other keys. The name is the fault, and not those keys."""
    for new in new_names:
        inside = [fault for fault in faults if new.place in outwards(fault.place)]
        if missing := [fault for fault in inside if fault.message.startswith("is missing")]:
            keys = ", ".join(fault.place.removeprefix(f"{new.place}.") for fault in missing)
            message = f"unknown name '{new.name}'; did you mean '{new.like}'? A new entry would also need: {keys}"
            faults = [Fault(new.place, message), *(fault for fault in faults if fault not in missing)]
    return faults


def _found_here(value: Any, folder: Path | None) -> Any:
    """A file that a setting names may also be relative to the working folder, where it is not beside the case."""
    if is_frame(value) or not names_a_sheet(value):
        return value
    if isinstance(value, Mapping):
        return {**value, "file": _found_here(value["file"], folder)}
    beside = folder is not None and folder != BUNDLED and os.path.exists(folder / value)
    return os.path.abspath(value) if os.path.exists(value) and not beside else os.fspath(value)
