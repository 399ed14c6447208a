"""Numbers, names and headings as people and spreadsheets spell them."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from ipsc.sheets.grids import Cell

_NUMBER = r"[+-]?(?:(?:[1-9]\d{0,2}(?:[G '\u2019]\d{3})+|\d+)(?:[M]\d*)?|[M]\d+)(?:[eE][+-]?\d+)?"
# A number's spelling for each decimal mark M, beside which the other mark G may group thousands.
_SPELLED = {mark: re.compile(_NUMBER.replace("M", mark).replace("G", group)) for mark, group in (".,", ",.")}
_UNIT_SUFFIX = re.compile(r"(?<=\S)\s*[(\[](?!\d+\])([^()\[\]]*)[)\]]$")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1", "x"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "0"), False)


class CellError(ValueError):
    """A cell that cannot be read. The message holds the cure, and the caller adds the place."""


class AmbiguousCellError(CellError):
    """A cell with two readings, between which only the user can choose."""


@dataclass
class Numbers:
    """Reads one table's numbers. Those that can be read in two ways, such as 1,234, follow those that cannot."""

    declared: str | None = None
    separator: str | None = None
    seen: set[str] = field(default_factory=set)
    # The first cell whose comma was taken for a decimal mark only because the file has semicolons.
    guessed: str | None = None

    def learn(self, cells: Iterable[Cell]) -> None:
        """Note the decimal mark of each cell that can be read in one way only."""
        for cell in cells:
            if isinstance(cell, str) and ("," in cell or "." in cell) and len(readings := _readings(cell)) == 1:
                self.seen.update(readings)

    @property
    def usual_mark(self) -> str:
        """Spreadsheets turn to semicolons where the comma is the decimal mark."""
        if self.declared or len(self.seen) == 1:
            return self.declared or next(iter(self.seen))
        return "," if self.separator == ";" else "."

    @property
    def notes(self) -> list[str]:
        """A sentence on the decimal mark, if it was guessed."""
        if self.guessed is None:
            return []
        return [f'the comma in {self.guessed} was read as a decimal mark. If it marks thousands, set decimal = ".".']

    def read(self, cell: Cell) -> float:
        """The number in a cell. Raises CellError if there is none, or if its decimal mark is left open."""
        if not isinstance(cell, str):
            return float(cell)
        readings = _readings(cell)
        if self.declared:
            readings = {mark: value for mark, value in readings.items() if mark == self.declared}
        if not readings:
            mark = f" with '{self.declared}' as its decimal mark" if self.declared else ""
            raise CellError(f"needs a plain number{mark} (got {quoted(cell)})")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self.seen) == 1 or (not self.seen and self.usual_mark in cell):
            if not self.seen and self.usual_mark == ",":
                self.guessed = self.guessed or cell
            return readings[self.usual_mark]
        low, high = sorted(readings.values(), key=abs)
        raise AmbiguousCellError(f'{cell} may be {low:g} or {high:g}; set decimal = "." or "," beside the file\'s name')


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark with which `text` is a number."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", as_western(text)).replace("\u2212", "-")
    return {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
        for mark, spelling in _SPELLED.items()
        if spelling.fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not isinstance(cell, str) or bool(_readings(cell))


def read_flag(cell: Cell) -> bool:
    """The truth in a cell such as `yes`, `no` or `x`."""
    if (word := read_text(cell).lower()) not in _FLAGS:
        raise CellError(f"needs yes or no (got {quoted(cell)})")
    return _FLAGS[word]


def read_text(cell: Cell) -> str:
    """A cell as text. A number that stands for a name is written without a trailing `.0`."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if _STRAY_BYTE.search(cell):
        cure = 'save the file as UTF-8, or name its code page beside its name, as in encoding = "cp1252"'
        raise AmbiguousCellError(f"{quoted(cell)} is not UTF-8 text; {cure}")
    # An export guards text against being read as a formula with a leading apostrophe.
    return unicodedata.normalize("NFC", re.sub(r"^'(?=[=+@-])", "", cell))


def quoted(cell: Cell) -> str:
    """A cell as a message shows it: in quotes, and shortened if it is long."""
    return reprlib.repr(as_western(cell) if isinstance(cell, str) else cell)


def heading_text(cell: Cell) -> str:
    """A heading is only compared with known names, so a wrong guess at its code page can do no harm."""
    return read_text(as_western(cell) if isinstance(cell, str) else cell)


def split_unit(heading: str) -> tuple[str, str]:
    """`Duration (min)` as its name and its unit. The brackets of `days[0]` hold none."""
    found = _UNIT_SUFFIX.search(heading.replace("\uff08", "(").replace("\uff09", ")"))
    return (heading[: found.start()], found[1].strip()) if found else (heading, "")


def folded(name: str) -> str:
    """The form in which `Cooling water`, `CoolingWater` and `cooling_water` are equal."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def bare(heading: str) -> str:
    """A heading without its unit, folded."""
    return folded(split_unit(heading)[0])


def as_western(text: str) -> str:
    """Text whose undecoded bytes are taken as Western European letters."""
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
