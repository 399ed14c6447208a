"""The sheets that one case names, which are read when they are first needed."""

import re
import sys
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from ipsc.core.errors import Fault, InputError
from ipsc.core.wording import MISSING_KEY, place_of
from ipsc.sheets.context import Context
from ipsc.sheets.shapes import Shape, Steps

# The file names that stand for a table. Formats that cannot be read are here too, to get a message that says so.
SHEET_NAME = r"\.([cC][sS][vV]|[tT][sS][vV]|[tT][xX][tT]|[xX][lL][sS][xXmM]?|[oO][dD][sS])$"
# What stands for a setting's value while the way to it is made ready.
REPLACED, REMOVED = object(), object()


def names_a_sheet(value: Any) -> bool:
    """Whether a key's value is a DataFrame or points to a file, and is not the plain data itself."""
    name = _file_of(value)
    return is_frame(name) or (isinstance(name, str | Path) and bool(re.search(SHEET_NAME, str(name))))


def is_frame(value: Any) -> bool:
    """Whether it is a pandas DataFrame or Series. If pandas is not imported yet, it cannot be one."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _file_of(value: Any) -> Any:
    return value.get("file") if isinstance(value, Mapping) else value


class Sheets:
    """Reads the sheets of one case when they are first needed, and remembers where each value came from."""

    def __init__(self, folder: Path | None, context: Context, places: Mapping[str, str]) -> None:
        self.folder, self.context, self.places = folder, context, dict(places)
        self.notes: list[str] = []
        # The date of time 0 and the time zone of each sheet that has its own, by its place.
        self.time_zeros: dict[str, tuple[datetime, str | None]] = {}
        self.cell_faults: dict[str, Fault] = {}
        self.unread: dict[str, list[Fault]] = {}

    def made_ready(self, value: Any, changes: Any, shape: Shape, path: Steps) -> Any:
        """`value`, with those sheets read that `changes` reach into."""
        if not isinstance(changes, Mapping):
            self._forget(path[:-1] if changes is REMOVED and isinstance(path[-1], int) else path)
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
        """`value`, with every sheet in it read."""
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
        """Whether a setting reaches into a sheet that could not be read."""
        return any(place in self.unread for place in list(outwards(setting))[1:])

    def placed(self, faults: list[Fault]) -> list[Fault]:
        """The sheets' own faults, and then the case's, each with the cell that it stems from."""
        own = [fault for found in self.unread.values() for fault in found]
        others = [
            fault
            for fault in faults
            if not any(place in self.unread or place in self.cell_faults for place in outwards(fault.place))
        ]
        return own + [self._with_cell(fault) for fault in (*self.cell_faults.values(), *others)]

    def _with_cell(self, fault: Fault) -> Fault:
        known = next((place for place in outwards(fault.place) if place in self.places), None)
        if known is None or not self.places[known]:
            return fault
        is_empty = fault.message == MISSING_KEY and known == fault.place
        return Fault(f"{fault.place} ({self.places[known]})", "is empty; fill it in" if is_empty else fault.message)

    def _forget(self, path: Steps) -> None:
        """What a scenario or a setting has put here comes from no cell."""
        place = place_of(path)
        for known in (self.places, self.cell_faults, self.unread):
            for inside in [key for key in known if key.startswith(place) and place in outwards(key)]:
                del known[inside]
        self.places[place] = ""

    def _read(self, value: Any, shape: Shape, path: Steps) -> Any:
        from ipsc.sheets.keys import read_sheet
        from ipsc.sheets.reading import UNREAD, SheetFile

        place, file = place_of(path), _file_of(value)
        frame = file if is_frame(file) else None
        options = {**(value if isinstance(value, Mapping) else {}), "file": file if frame is None else "DataFrame"}
        try:
            source = SheetFile.from_dict(options, self.folder)
        except InputError as error:
            self.unread[place] = [fault.under(place) for fault in error.faults]
            return UNREAD
        try:
            sheet = read_sheet(source, shape, path, self.context, frame)
        except InputError as error:
            self.unread[place] = [Fault(f"{place} ({fault.place})", fault.message) for fault in error.faults]
            return UNREAD
        self.notes += sheet.notes
        if source.time_zero is not None:
            self.time_zeros[place] = source.time_zero, source.time_zone or self.context.time_zone
        self.places |= {place_of((*path, *steps)): cell for steps, cell in sheet.places.items()}
        for steps, message in sheet.faults.items():
            inside = place_of((*path, *steps))
            self.cell_faults[inside] = Fault(inside, message)
        return sheet.value


def _are_options(changes: Mapping[str, Any]) -> bool:
    """Whether the changes are to how a sheet is read, as `jobs.sheet` is, and not to what it holds."""
    from ipsc.sheets.reading import SheetFile

    return bool(changes) and all(key in SheetFile.model_fields for key in changes)


def outwards(place: str) -> Iterator[str]:
    """A place, and then each that holds it."""
    yield place
    for joint in reversed(list(re.finditer(r"[.\[]", place))):
        yield place[: joint.start()]
