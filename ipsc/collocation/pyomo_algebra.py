"""The functions of a case's expressions, in Pyomo's terms."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.expr import RelationalExpression

from ipsc.core.expressions import FUNCTIONS, Algebra
from ipsc.dynamics.tabulated import Piecewise


def _choose(condition: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(condition, bool | float):
        return then if condition else otherwise
    return pyo.Expr_if(condition, then, otherwise)


def _counted(condition: Any) -> Any:
    return _choose(condition, 1.0, 0.0)


class _Number(float):
    """A comparison that is used as a quantity gets multiplied by 1, which Pyomo's comparisons do not allow."""

    def __rmul__(self, other: Any) -> Any:
        return (_counted(other) if isinstance(other, RelationalExpression) else other) * float(self)


RegisterNumericType(_Number)


def _atan2(y: Any, x: Any) -> Any:
    return _choose(x == 0, math.pi / 2 * _sign(y), pyo.atan(y / x) + _choose(x < 0, _choose(y < 0, -1, 1), 0) * math.pi)


def _sign(value: Any) -> Any:
    return _counted(value > 0) - _counted(value < 0)


_OWN: dict[str, Callable[..., Any]] = {
    "number": _Number,
    "abs": abs,
    "sign": _sign,
    "atan2": _atan2,
    "if_else": _choose,
    "min": lambda first, second: _choose(first <= second, first, second),
    "max": lambda first, second: _choose(first >= second, first, second),
    "and": lambda first, second: _counted(first) + _counted(second) >= 1.5,
    "or": lambda first, second: _counted(first) + _counted(second) >= 0.5,
    "not": lambda condition: _counted(condition) <= 0.5,
}
PYOMO: Algebra = {name: getattr(pyo, name) for name in FUNCTIONS if name not in _OWN} | _OWN


def tabulated(table: Piecewise, argument: Any) -> Any:
    """A piecewise polynomial at a number, or at a Pyomo expression as a tree of conditions."""
    if table.period is not None:
        argument = argument - table.period * pyo.floor((argument - table.knots[0]) / table.period)

    def among(first: int, last: int) -> Any:
        if first == last:
            origin, *coefficients = table.pieces[first]
            value = coefficients.pop()
            for coefficient in reversed(coefficients):
                value = value * (argument - origin) + coefficient
            return value
        middle = (first + last) // 2
        return pyo.Expr_if(argument < table.knots[middle], among(first, middle), among(middle + 1, last))

    if isinstance(argument, float):
        piece = bisect_right(table.knots, argument)
        return among(piece, piece)
    return among(0, len(table.knots))
