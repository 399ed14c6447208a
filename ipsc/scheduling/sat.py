"""Parts of CP-SAT models that the kinds `line` and `network` share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.sat.python import cp_model

# Pairs of a coefficient and an integer variable. A variable of None makes the coefficient a constant.
Terms = Iterator[tuple[float, Any]]
LARGEST_INTEGER = 2**50


class IntegerGoal(NamedTuple):
    """A goal with integer coefficients. Its value is `scale` times the goal's cost."""

    expression: Any
    scale: float

    def at_most(self, cost: float) -> Any:
        """The constraint that the goal costs no more than this, rounded so that it cuts off no such solution."""
        return self.expression <= _rounded_out(cost * self.scale)

    def at_least(self, cost: float) -> Any:
        """The constraint that the goal costs no less than this, rounded in the same way."""
        return self.expression >= -_rounded_out(-cost * self.scale)


def scaled_to_integers(terms: Sequence[tuple[float, Any]]) -> IntegerGoal:
    """The goal with integer coefficients: exact for simple fractions, and otherwise right to about twelve digits."""
    constant = sum(factor for factor, variable in terms if variable is None)
    varying = [(factor, variable) for factor, variable in terms if variable is not None]
    largest_value = abs(constant) + sum(abs(factor) * variable.domain.max() for factor, variable in varying)
    factors = [constant, *(factor for factor, _ in varying)]
    fractions = [Fraction(factor).limit_denominator(10**6) for factor in factors]
    denominator = math.lcm(*(part.denominator for part in fractions))
    scale = LARGEST_INTEGER / (largest_value or 1.0)
    if denominator < scale and all(math.isclose(a, b, rel_tol=1e-12) for a, b in zip(factors, fractions, strict=True)):
        scale = denominator
    expression = round(constant * scale) + sum(round(factor * scale) * variable for factor, variable in varying)
    return IntegerGoal(expression, scale)


def times_where(allowed: NDArray[np.bool_]) -> Any:
    """The domain of the time points at which `allowed` is true."""
    return cp_model.Domain.from_values(np.flatnonzero(allowed).tolist())


def function_of(model: Any, time: Any, table: NDArray[np.integer], allowed: NDArray[np.bool_]) -> Any:
    """A variable that equals table[time], for a `time` that can only be one of the `allowed` ones.

    The table is cut into linear pieces, and one piece is chosen. A calendar gives far fewer pieces than time points.
    """
    times = np.flatnonzero(allowed).tolist()
    values = table[allowed].tolist()
    result = model.new_int_var(min(values), max(values), "")
    pieces = []
    for first, last, slope in _linear_pieces(times, values):
        pieces.append(chosen := model.new_bool_var(""))
        model.add_linear_constraint(time, times[first], times[last]).only_enforce_if(chosen)
        model.add(result == values[first] + slope * (time - times[first])).only_enforce_if(chosen)
        outside = cp_model.Domain(times[first], times[last]).complement()
        model.add_linear_expression_in_domain(time, outside).only_enforce_if(~chosen)
    model.add_exactly_one(pieces)
    return result


def successors(model: Any, present: Mapping[int, Any]) -> dict[tuple[int, int], Any]:
    """For two items, numbered from 0: whether the second directly follows the first, on one path through all.

    `present` has a literal for each item, or True. The path leaves out the items whose literal is false.
    """
    follows = {(a, b): model.new_bool_var("") for a in present for b in present if a != b}
    # Node 0 closes the path to a circuit. A node with an arc to itself is left out.
    arcs = [(a + 1, b + 1, literal) for (a, b), literal in follows.items()]
    arcs.append((0, 0, is_empty := model.new_bool_var("")))
    for item, literal in present.items():
        arcs += [(0, item + 1, model.new_bool_var("")), (item + 1, 0, model.new_bool_var(""))]
        model.add_implication(literal, ~is_empty)
        if literal is not True:
            arcs.append((item + 1, item + 1, ~literal))
    model.add_circuit(arcs)
    return follows


def _linear_pieces(times: list[int], values: list[int]) -> Iterator[tuple[int, int, int]]:
    """The first and last position and the slope of each run of consecutive times over which the values are linear."""
    first = 0
    while first < len(times):
        last, slope = first, 0
        while last + 1 < len(times) and times[last + 1] == times[last] + 1:
            rise = values[last + 1] - values[last]
            if last > first and rise != slope:
                break
            last, slope = last + 1, rise
        yield first, last, slope
        first = last + 1


def _rounded_out(value: float) -> int:
    return math.floor(value + 0.5 + 1e-9 * abs(value))
