"""Reads one Excel workbook as a whole case.

The sheet `settings` has a row for each single key, and the sheet `scenarios` a row for each change. Any other sheet is
named after the key whose table it holds. Those are not read here: the case points to them, as it could to any sheet.
"""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from ipsc.cases.origin import ORIGIN, Origin
from ipsc.cases.sheets import names_a_sheet
from ipsc.core.errors import Fault, InputError
from ipsc.core.settings import path_of, steps_of, with_settings
from ipsc.core.wording import place_of
from ipsc.kinds import kind_named
from ipsc.sheets.cells import CellError, Numbers, folded, heading_text
from ipsc.sheets.dates import Dates
from ipsc.sheets.files import TableFile, open_grids
from ipsc.sheets.grids import Cell
from ipsc.sheets.reading import SheetFile
from ipsc.sheets.shapes import Shape, shape_of_case
from ipsc.sheets.tables import read_table
from ipsc.sheets.values import Values, is_blank

SETTINGS, SCENARIOS, HELP = "settings", "scenarios", "help"
# Sheets for people alone, which are left out without a note.
_REMARKS = (HELP, "notes", "readme", "comments", "remarks")
_OPTIONS = Shape.of(SheetFile)


class _Row(NamedTuple):
    """A row of the settings or of the scenarios."""

    scenario: str
    key: str
    value: Cell
    unit: str
    place: str


def read_case_workbook(path: Path) -> dict[str, Any]:
    """The case's plain data, in which each table is a pointer to its sheet."""
    with open_grids(path, None) as grids:
        titles = {folded(grid.sheet): grid.sheet for grid in grids if grid.sheet}
        sheets = [grid.sheet for grid in grids if grid.sheet and any(map(any, grid.rows()))]
    if SETTINGS not in titles:
        cure = f'ipsc new KIND FILE.xlsx writes one. To use it as a table, name it in a case: jobs = "{path.name}"'
        raise InputError([Fault("", f"has no sheet '{SETTINGS}', so it is not a case; {cure}")], str(path))
    origin = Origin()
    settings = _rows(path, titles[SETTINGS], origin)
    changes = _rows(path, titles[SCENARIOS], origin, of_scenarios=True) if titles.get(SCENARIOS) in sheets else []
    reader = _Reader(path, settings, origin)
    reader.add_sheets([title for title in sheets if folded(title) not in (SETTINGS, SCENARIOS, *_REMARKS)])
    reader.add_settings(settings)
    reader.add_scenarios(changes)
    if reader.faults:
        raise InputError(reader.faults)
    return {**reader.document, ORIGIN: origin}


def _rows(path: Path, sheet: str, origin: Origin, *, of_scenarios: bool = False) -> list[_Row]:
    needed = ["scenario", "key", "value"] if of_scenarios else ["key", "value"]
    table = read_table(TableFile(file=str(path), sheet=sheet), needed)
    layout, rows = table.layout, []
    layout.require(needed)
    positions = [layout.find(name) for name in ("scenario", "key", "value", "unit", "meaning")]
    for at in table.positions:
        if at not in positions and folded(layout.headings[at]) not in ("note", "remark", "comment", *_REMARKS):
            layout.note("left out. Only the column 'value' gives a key its value.", None, at)
    for record in table.records:
        scenario, key, value, unit, _ = ("" if at is None else record.cells[at] for at in positions)
        name = heading_text(scenario) if of_scenarios else ""
        rows.append(_Row(name, heading_text(key), value, heading_text(unit), layout.place(record.row)))
    origin.notes += layout.notes
    return rows


class _Reader:
    """Puts the case's plain data together, and collects the faults of all rows."""

    def __init__(self, path: Path, settings: Sequence[_Row], origin: Origin) -> None:
        self.path, self.origin = path, origin
        self.document: dict[str, Any] = {}
        self.faults: list[Fault] = []
        given = {row.key: row for row in settings if not is_blank(row.value)}
        try:
            problem = kind_named(heading_text(given["kind"].value) if "kind" in given else None).problem
        except InputError as error:
            raise InputError.at(f"kind ({path.name}, sheet {SETTINGS})", error.faults[0].message) from None
        self.shape = shape_of_case(problem)
        self.time_unit = str(given["time_unit"].value if "time_unit" in given else self.shape.keys["time_unit"].default)
        self._numbers = Numbers()
        self._numbers.learn(row.value for row in settings)
        # The title of each table's sheet by its key path, and the row of each value that was set.
        self._tables: dict[tuple[str, ...], str] = {}
        self._set: dict[tuple[str, ...], str] = {}

    def add_sheets(self, titles: Sequence[str]) -> None:
        """Point each key that has a sheet to it."""
        known = list(_table_paths(self.shape, ""))
        for title in titles:
            steps, place = self._table_steps(title), f"{self.path.name}, sheet {title}"
            if steps in self._tables:
                self.faults.append(Fault(place, f"is the same table as sheet {self._tables[steps]}; remove one"))
            elif steps:
                self._tables[steps] = title
            elif near := get_close_matches(title.lower(), known, n=1, cutoff=0.85):
                self.faults.append(Fault(place, f"unknown sheet; did you mean '{near[0]}'? If not, rename it"))
            else:
                self.origin.notes.append(f"{place}: left out, because no table of this kind has that name.")
        for steps, title in sorted(self._tables.items(), key=lambda table: len(table[0])):
            pointer = {"file": str(self.path.absolute()), "sheet": title}
            if self._table_around(steps) is None:
                self.document = with_settings(self.document, {path_of(steps): pointer})
            else:
                self.origin.inner_sheets[path_of(steps)] = pointer

    def add_settings(self, rows: Sequence[_Row]) -> None:
        """Set each key that has a value. An empty value leaves the default."""
        for row in rows:
            try:
                if row.key:
                    steps = tuple(steps_of(row.key))
                    self.origin.places.setdefault(place_of(steps), row.place)
                if not is_blank(row.value):
                    self._add_setting(row)
            except (CellError, InputError) as error:
                self._add_fault(row, error)

    def add_scenarios(self, rows: Sequence[_Row]) -> None:
        """Gather the changes of each scenario. A row with a name alone gives a scenario that changes nothing."""
        for row in rows:
            try:
                if not row.scenario:
                    raise CellError("has no scenario; write its name in every row")
                scenarios = self.document.setdefault(SCENARIOS, {})
                changes = scenarios.setdefault(row.scenario, {})
                if row.key or not is_blank(row.value):
                    steps = self._claimed(row, (SCENARIOS, row.scenario))
                    scenarios[row.scenario] = with_settings(changes, {row.key: self._value(row, steps)})
            except (CellError, InputError) as error:
                self._add_fault(row, error)

    def _add_setting(self, row: _Row) -> None:
        steps = self._claimed(row, ())
        if steps[0] == SCENARIOS:
            raise CellError(f"belongs to the sheet {SCENARIOS}; give it there, and delete this row")
        table = steps if steps in self._tables else self._table_around(steps)
        if table is not None and not self._option_shape(steps):
            raise CellError(f"belongs to the sheet {self._tables[table]}; give it there, and delete this row")
        value = self._value(row, steps)
        if table is not None and (inner := path_of(table)) in self.origin.inner_sheets:
            option = {path_of(steps[len(table) :]): value}
            self.origin.inner_sheets[inner] = with_settings(self.origin.inner_sheets[inner], option)
        else:
            self.document = with_settings(self.document, {row.key: value})
        self.origin.places[place_of(steps)] = row.place

    def _claimed(self, row: _Row, within: tuple[str, ...]) -> tuple[str, ...]:
        """The steps of a row's key, which no earlier row may have set, wholly or in part."""
        if not row.key:
            raise CellError("has a value but no key; write the key in this row")
        steps = tuple(steps_of(row.key))
        whole = (*within, *steps)
        for other, place in self._set.items():
            if other[: len(whole)] == whole[: len(other)]:
                raise CellError(f"is given in {place} too; remove one")
        self._set[whole] = row.place
        return steps

    def _value(self, row: _Row, steps: tuple[str, ...]) -> Any:
        if row.value == "":
            raise CellError("has no value; fill it in, or delete the row")
        shape = self._option_shape(steps) or self.shape.at(steps)
        if not shape or (shape.fits_a_sheet and names_a_sheet(row.value)):
            return row.value  # an unknown key is reported with the case's other faults
        values = Values(self._numbers, Dates(numbers=self._numbers), self.time_unit, None, None, keeps_dates=True)
        value = values.read(row.value, shape, row.unit)
        self.origin.notes += [f"{row.place}: {guess}" for guess in values.guesses]
        return value

    def _option_shape(self, steps: tuple[str, ...]) -> Shape:
        """The shape of an option of a sheet, such as `jobs.time_zero`. It is false for any other key."""
        table = self._table_around(steps)
        return Shape() if table is None else _OPTIONS.at(steps[len(table) :])

    def _table_around(self, steps: tuple[str, ...]) -> tuple[str, ...] | None:
        """The innermost table with a sheet that holds this key."""
        return next((steps[:end] for end in range(len(steps) - 1, 0, -1) if steps[:end] in self._tables), None)

    def _table_steps(self, title: str) -> tuple[str, ...]:
        """The key whose table a sheet's title names, or nothing. Keys match whatever their case, and names exactly."""
        try:
            written = steps_of(title)
        except InputError:
            return ()
        shape, steps = self.shape, []
        for step in written:
            steps.append(next((key for key in shape.keys if folded(key) == folded(step)), step))
            shape = shape.below(steps[-1])
        return tuple(steps) if shape.fits_a_sheet else ()

    def _add_fault(self, row: _Row, error: CellError | InputError) -> None:
        message = error.faults[0].message if isinstance(error, InputError) else str(error)
        self.faults.append(Fault(f"{row.key} ({row.place})" if row.key else row.place, message))


def _table_paths(shape: Shape, prefix: str) -> Iterator[str]:
    """The keys that can have a sheet, apart from those within a named entry."""

    for key, inner in shape.keys.items():
        if inner.fits_a_sheet:
            yield prefix + key
        yield from _table_paths(inner, f"{prefix}{key}.")
