"""The units that headings and cells state.

A case has one unit of time, to which a sheet's times are converted. It does not say in which units its amounts and its
money are, so these cannot be converted. They must agree wherever they are stated.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ipsc.core.clock import SECONDS_IN
from ipsc.sheets.cells import AmbiguousCellError, CellError, is_number
from ipsc.sheets.grids import Cell


class Unit(NamedTuple):
    """A unit of amount or of money, under its usual name."""

    quantity: str
    name: str


# Each group lists the spellings of one unit, the usual one first.
_SPELLINGS = {
    "mass": "mg, g gram grams, kg kgs kilo kilos kilogram kilograms, t mt ton tons tonne tonnes, kt kton, lb lbs",
    "volume": "ml, l liter liters litre litres, hl, m3 m³ m^3 cbm, gal gallon gallons, bbl barrel barrels",
    "moles": "mmol, mol mole moles, kmol",
}
_CURRENCIES = (
    "eur € euro euros, usd $ us$ dollar dollars, gbp £, jpy, cny rmb, ¥, inr ₹, krw ₩, rub ₽, brl r$, cad c$, aud a$, "
    "chf, sek, nok, dkk, kr, pln zł, czk, mxn, zar, cent cents ct ¢"
)


def _known_units() -> dict[str, Unit]:
    known: dict[str, Unit] = {}
    for quantity, groups in _SPELLINGS.items():
        for spellings in map(str.split, groups.split(",")):
            known |= dict.fromkeys(spellings, Unit(quantity, spellings[0]))
    for spellings in map(str.split, _CURRENCIES.split(",")):
        for scale in ("", "k", "m"):
            known |= {scale + spelling: Unit("money", scale + spellings[0]) for spelling in spellings}
    return known


_KNOWN = _known_units()
# Signs that several currencies share, and so agree with each of them.
_SHARED_SIGNS = {"$": ("cad", "aud", "mxn"), "¥": ("jpy", "cny"), "kr": ("sek", "nok", "dkk")}
_THOUSANDS = re.compile(r"(?:1[ ,.]?000|'000|000s?|thousands?(?: of)?) *", re.I)
_QUANTITY = re.compile(r"([+-]?) *([^\d\s.,+-]{1,3})? *([+-]?[\d.,](?:[\d.,'\s]*\d)?) *([^\d\s.,].{0,30})?")


def split_quantity(cell: Cell) -> tuple[Cell, str]:
    """A cell such as `$14.50`, `14,50 €/t` or `90 min` as its number and its unit. Any other cell has no unit."""
    found = _QUANTITY.fullmatch(cell) if isinstance(cell, str) and not is_number(cell) else None
    if found is None:
        return cell, ""
    sign, before, number, after = found.groups("")
    unit = before + after
    if all(part in _KNOWN or part in SECONDS_IN or part in ("", "%") for part in unit_parts(unit)):
        return sign + number, unit
    return cell, ""


def unit_parts(unit: str) -> list[str]:
    """`EUR per t` as its numerator and each of its denominators. The numerator of `per day` is empty."""
    return [part.strip() for part in re.split(r"/|\bper\b", unit.lower())]


def fits(unit: str, key_unit: str) -> bool:
    """Whether a cell's own unit makes sense for a key whose unit is, for example, `money/amount`."""
    allowed = {_role(part) for part in unit_parts(key_unit)}
    return all(_role(part) in allowed for part in unit_parts(unit) if part)


def in_key_time(number: float, unit: str, key_unit: str, time_unit: str) -> float:
    """Convert the time in `unit` to that of the key: a duration in `min`, or a rate in `t/d`."""
    key_parts, parts = unit_parts(key_unit), unit_parts(unit)
    for position, key_part in enumerate(key_parts):
        if _role(key_part) != "time":
            continue
        wanted = time_unit.lower() if key_part == "time" else key_part
        stated = [part for part in (parts[1:] if position else parts[:1]) if part in SECONDS_IN]
        if not stated or stated[0] == wanted:
            break
        if wanted not in SECONDS_IN:
            raise CellError(f"is in {unit}, which time_unit = '{time_unit}' cannot express; give a plain number")
        if position == 0:
            return number * SECONDS_IN[stated[0]] / SECONDS_IN[wanted]
        return number * SECONDS_IN[wanted] / SECONDS_IN[stated[0]]
    return number


def has_unknown_time(unit: str, key_unit: str, time_unit: str) -> bool:
    """Whether a key's time is stated in a unit of no fixed length, such as months, that is not the case's own."""
    if "time" not in map(_role, unit_parts(key_unit)):
        return False
    uneven = ("month", "mo", "year", "yr", "y", "a", "quarter", "shift", "period")
    own = time_unit.lower().removesuffix("s")
    return any(part.removesuffix("s") in uneven and part.removesuffix("s") != own for part in unit_parts(unit))


def _role(part: str) -> str:
    if part in SECONDS_IN:
        return "time"
    if part in _KNOWN:
        return "money" if _KNOWN[part].quantity == "money" else "amount"
    return part


@dataclass
class StatedUnits:
    """The first place at which the sheets of one case state each kind of unit."""

    _first: dict[tuple[str, str], tuple[str, Unit, str]] = field(default_factory=dict)

    def add(self, unit: str, key_unit: str, table: str, place: str) -> None:
        """Raise an AmbiguousCellError if `unit` clashes with one that was stated before.

        Different tables may hold different materials, one by mass and one by volume. One table may not.
        """
        for part in unit_parts(unit):
            known = _KNOWN.get(_THOUSANDS.sub("", part))
            if known is None or _role(_THOUSANDS.sub("", part)) not in unit_parts(key_unit):
                continue
            if _THOUSANDS.search(part):
                known = _KNOWN.get(f"k{known.name}", known._replace(name=f"k{known.name}"))
            scopes = [("", known.quantity)] if known.quantity == "money" else [("", known.quantity), (table, "amount")]
            for scope in scopes:
                first_part, first, first_place = self._first.setdefault(scope, (part, known, f"{place} is in {unit}"))
                shared = known.name in _SHARED_SIGNS.get(first_part, ()) or first.name in _SHARED_SIGNS.get(part, ())
                if first != known and not shared:
                    cure = "give both in the same unit, since only times are converted for you"
                    raise AmbiguousCellError(f"is in {unit}, but {first_place}; {cure}")
