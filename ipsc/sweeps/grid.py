"""The axes of a sweep, from Python values or from the command line."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any

from ipsc.core.data import Data
from ipsc.core.errors import InputError
from ipsc.core.settings import parse_setting

MOST_POINTS = 20_000

# A value as the table shows it.
Label = str | int | float | bool | None

_NUMBER = r"\s*([-+]?\d{1,15}(?:\.\d{1,15})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}(?::{_NUMBER})?")


def parse_grid(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Read axes such as `planning.periods=6,7,8`, `seed=1..20` and `products.A.price=20..25:0.5`."""
    grid: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and values):
            raise InputError.at(f"--vary {text}", "write it as key.path=values, such as planning.periods=6,7,8")
        if key in grid:
            raise InputError.at(f"--vary {key}", "is given twice; list all its values once, with commas between them")
        grid[key] = _parse_values(key, values)
    return grid


def axis_values(key: object, values: object) -> dict[Label, Any]:
    """The distinct values of one axis, by their labels."""
    if not isinstance(key, str):
        raise InputError.at("grid", f"needs key paths such as 'planning.periods' (got {key!r})")
    if isinstance(values, str | Mapping | Data) or not isinstance(values, Iterable):
        raise InputError.at(key, f"needs a list of values, such as [{values!r}]")
    plain = [_plain(value) for value in islice(values, MOST_POINTS + 1)]
    if not plain:
        raise InputError.at(key, "has no values; give it at least one")
    return {_label(value): value for value in plain}


def require_size(points: int, place: str = "grid") -> None:
    """Refuse a sweep of too many points."""
    if points > MOST_POINTS:
        raise InputError.at(place, f"has more than {MOST_POINTS:,} points; take fewer values, or split the sweep")


def _parse_values(key: str, text: str) -> list[Any]:
    try:
        values = parse_setting(f"{key}=[{text}]")[1]
    except InputError:
        if text[0] in "[{":
            raise InputError.at(
                f"--vary {key}", f"{text} is not TOML; quote its words and close its brackets"
            ) from None
        return [value for word in text.split(",") if word.strip() for value in _parse_word(key, word.strip())]
    # One list alone is the list of values, as there would be nothing to vary otherwise.
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _parse_word(key: str, word: str) -> list[Any]:
    found = _RANGE.fullmatch(word)
    if not found:
        return [parse_setting(f"{key}={word}")[1]]
    first, last, step = (Decimal(number) for number in found.groups("1"))
    if step <= 0 or last < first:
        raise InputError.at(f"--vary {key}", f"{word} is empty; write LOW..HIGH or LOW..HIGH:STEP, with a step above 0")
    count = int((last - first) / step) + 1
    require_size(count, f"--vary {key}")
    number = float if any("." in part for part in found.groups("")) else int
    return [number(first + position * step) for position in range(count)]


def _plain(value: Any) -> Any:
    if isinstance(value, Data):
        return value.to_dict()
    return value.tolist() if hasattr(value, "tolist") else value


def _label(value: Any) -> Label:
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)
