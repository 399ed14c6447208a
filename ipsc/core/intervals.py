"""Interval arithmetic: limits that an expression cannot pass while its names stay within theirs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ipsc.core.expressions import FUNCTIONS, Algebra


@dataclass(frozen=True)
class Interval:
    """All numbers from `low` to `high`. Each operation gives an interval that holds every possible result."""

    low: float = -math.inf
    high: float = math.inf

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        corners = [a * b if a and b else 0.0 for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(min(corners), max(corners))

    def __truediv__(self, other: "Interval") -> "Interval":
        return Interval() if other.low <= 0 <= other.high else self * Interval(1 / other.high, 1 / other.low)

    def __abs__(self) -> "Interval":
        return Interval(max(0.0, self.low, -self.high), max(self.high, -self.low))

    def __pow__(self, other: "Interval") -> "Interval":
        if other.low != other.high or other.low <= 0:
            return Interval()
        return _rising(lambda base: math.pow(base, other.low))(abs(self) if other.low % 2 == 0 else self)

    def __lt__(self, other: "Interval") -> "Interval":
        return Interval(0.0, 1.0)

    __le__ = __gt__ = __ge__ = __lt__

    def __eq__(self, other: object) -> "Interval":  # type: ignore[override]
        return Interval(0.0, 1.0)

    __ne__ = __eq__  # type: ignore[assignment]


def _rising(function: Callable[[float], float]) -> Callable[[Interval], Interval]:
    def at(value: float, otherwise: float) -> float:
        try:
            return function(value)
        except (ValueError, OverflowError):
            return otherwise

    return lambda span: Interval(at(span.low, -math.inf), at(span.high, math.inf))


INTERVALS: Algebra = {
    **dict.fromkeys(FUNCTIONS, lambda *_: Interval()),
    **dict.fromkeys(("sin", "cos", "sign", "and", "or", "not"), lambda *_: Interval(-1.0, 1.0)),
    **{name: _rising(getattr(math, name)) for name in ("exp", "log", "log10", "sqrt", "atan", "sinh", "tanh")},
    "number": lambda value: Interval(value, value),
    "abs": abs,
    "min": lambda a, b: Interval(min(a.low, b.low), min(a.high, b.high)),
    "max": lambda a, b: Interval(max(a.low, b.low), max(a.high, b.high)),
    "if_else": lambda _, a, b: Interval(min(a.low, b.low), max(a.high, b.high)),
}
