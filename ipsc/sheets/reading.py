"""The state of reading one sheet: its value so far, and the cell that each part came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any

from ipsc.core.fields import Name, about
from ipsc.sheets.cells import AmbiguousCellError, CellError, Numbers, folded, read_text
from ipsc.sheets.columns import Column
from ipsc.sheets.context import Context
from ipsc.sheets.dates import Dates
from ipsc.sheets.files import DatedFile
from ipsc.sheets.grids import refusal
from ipsc.sheets.layout import Record
from ipsc.sheets.shapes import Steps
from ipsc.sheets.tables import Table
from ipsc.sheets.units import split_quantity
from ipsc.sheets.values import Values

# Stands in for a value that could not be read, and that no key accepts.
UNREAD = Ellipsis


class SheetFile(DatedFile):
    """A sheet in the place of a list of tables, a mapping or a matrix."""

    ignore: Annotated[list[Name], about("Headings of columns to leave out without a note")] = []
    time_zero: Annotated[datetime | None, about("The date of time 0, if the sheet gives times as dates")] = None


@dataclass
class Sheet:
    """`places` gives the file, row and column of each part of `value`, and `faults` what is wrong with some.

    `notes` say what was skipped or guessed.
    """

    value: Any
    places: dict[Steps, str] = field(default_factory=dict)
    faults: dict[Steps, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Reading:
    """Reads the cells of one table into `sheet`, which starts with an `empty` list or mapping."""

    def __init__(self, source: SheetFile, table: Table, context: Context, empty: Any) -> None:
        self.table, self.layout, self.context = table, table.layout, context
        self.sheet = Sheet(empty, {(): self.layout.place()}, notes=self.layout.notes)
        numbers = Numbers(source.decimal, table.layout.grid.separator)
        dates = Dates(source.day_first, numbers)
        time_zero = source.time_zero or (context.clock.zero if context.clock else None)
        self.values = Values(numbers, dates, context.time_unit, time_zero, source.time_zone or context.time_zone)
        self._added: dict[Steps, str] = {}
        self._units_seen: set[tuple[str, str]] = set()

    def prepare(self, columns: Sequence[Column], dated: Sequence[int] = ()) -> None:
        """Learn how the table spells numbers and dates. A column that takes lists tells nothing: 5,4 may be one."""
        for column in columns:
            cells = [split_quantity(cell) for cell in set(self.table.cells(column.position))]
            if column.shape.takes(float, int):
                self.values.numbers.learn(number for number, unit in cells if unit or not column.shape.item)
        for position in (*dated, *(column.position for column in columns if column.shape.unit == "time")):
            self.values.dates.learn(set(self.table.cells(position)))

    def refuse_repeats(self, columns: Sequence[Column]) -> None:
        """Raise InputError if two columns give the same value."""
        firsts: dict[tuple[Steps, str | None], int] = {}
        for column in columns:
            label = column.label and folded(column.label)
            if (first := firsts.setdefault((column.steps, label), column.position)) != column.position:
                message = f"gives the same key as column {first + 1}; remove one"
                raise refusal(self.layout.place(None, column.position), message)

    def compare_column_of_units(self, position: int) -> None:
        """Raise InputError if a column of units, such as `UoM`, has two different ones or clashes with a heading."""
        for record in self.table.records:
            place = self.layout.place(record.row, position)
            try:
                self.context.units.add(str(record.cells[position]), "money/amount", self.layout.place(), place)
            except CellError as error:
                raise refusal(place, f"{error}, or list this column under ignore") from None

    def names(self, record: Record, positions: Sequence[int]) -> Steps:
        """The names in a row's cells at these positions."""
        names = []
        for at in positions:
            try:
                if record.cells[at] == "":
                    raise CellError("is empty; give the row a name")
                names.append(read_text(record.cells[at]))
            except CellError as error:
                raise refusal(self.layout.place(record.row, at), str(error)) from None
        return tuple(names)

    def value(self, record: Record, column: Column, steps: Steps) -> Any:
        """The value of a cell, which will stand at `steps`. If it cannot be read, its fault is kept."""
        self.sheet.places[steps] = place = self.layout.place(record.row, column.position)
        try:
            self._compare_units(record, column, place)
            value = self.values.read(record.cells[column.position], column.shape, column.unit)
        except CellError as error:
            return self.unread(error, steps, place)
        while self.values.guesses:
            self.layout.note(self.values.guesses.pop())
        return value

    def unread(self, error: CellError, steps: Steps, place: str) -> Any:
        """Keep a cell's fault, and give the value that stands in for the cell."""
        if isinstance(error, AmbiguousCellError):
            raise refusal(place, str(error))  # one change cures all such cells
        self.sheet.faults[steps] = str(error)
        return UNREAD

    def add(self, steps: Steps, value: Any, record: Record, position: int | None = None) -> None:
        """Put the value of a row, or of one of its cells, in its place."""
        holder = self.sheet.value
        if isinstance(holder, list):
            holder.append(value)
        else:
            for name in steps[:-1]:
                holder = holder.setdefault(name, {})
            if steps[-1] in holder:
                message = f"repeats '{'.'.join(map(str, steps))}' of {self._added[steps]}; rename or remove one"
                raise refusal(self.layout.place(record.row), message)
            holder[steps[-1]] = value
        self._added[steps] = self.sheet.places[steps] = self.layout.place(record.row, position)

    def _compare_units(self, record: Record, column: Column, place: str) -> None:
        heading, own_unit = self.layout.place(None, column.position), split_quantity(record.cells[column.position])[1]
        for unit, stated_at in ((column.unit, heading), (own_unit, place)):
            if unit and (unit, column.shape.unit) not in self._units_seen:
                self._units_seen.add((unit, column.shape.unit))
                self.context.units.add(unit, column.shape.unit, self.layout.place(), stated_at)
