"""Values as people read them, in the terminal and in reports."""

import math
from collections.abc import Sequence
from typing import Any


def shown(value: Any) -> str:
    """A value as a table shows it: a number rounded for reading, a flag as yes or no, and None as a dash."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if not math.isfinite(value) or 0 < abs(value) < 1e-4:
            return f"{value:.2g}"
        if abs(value) >= 1e5:
            return f"{value:,.0f}"
        digits = 6 if abs(value) >= 100 else 4
        return f"{value + 0.0:,.{digits}g}"  # adding 0 turns -0 into 0
    if isinstance(value, list):
        return ", ".join(shown(item) for item in value)
    if isinstance(value, dict):
        return ", ".join(f"{key} {shown(item)}" for key, item in value.items())
    return printable(str(value))


def listed(items: Sequence[str], most: int, joint: str = ", ") -> str:
    """The first `most` items, and how many more there are."""
    rest = [f"and {len(items) - most} more"] if len(items) > most else []
    return joint.join([*items[:most], *rest])


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as `1 row` or `3 rows`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(text: str) -> str:
    """Text without control characters, which would steer a terminal or break a spreadsheet."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() or letter in "\n\xa0" else " " for letter in text)
