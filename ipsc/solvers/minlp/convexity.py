"""Shows an expression to be convex by the rules of composition, and splits it into convex terms.

Tangents to each term bound a sum far more tightly than tangents to the whole.
"""

import math
from typing import Any

import casadi as ca
import numpy as np

from ipsc.solvers.graph import FIXED_POWERS
from ipsc.solvers.linear.program import Floats

MOST_COUPLED = 1500
FLAT = 1e-11
# A function's curvature (1 convex, -1 concave) and its direction (1 rising, -1 falling, 0 neither).
Shape = tuple[int, int]

_SHAPES = {ca.OP_EXP: (1, 1), ca.OP_EXPM1: (1, 1), ca.OP_LOG: (-1, 1), ca.OP_LOG1P: (-1, 1), ca.OP_SQRT: (-1, 1)}
_NEVER_NEGATIVE = (ca.OP_SQ, ca.OP_FABS, ca.OP_COSH)
_POWERS = (ca.OP_POW, ca.OP_CONSTPOW)


class Convexity:
    """Analyses expressions in `variables`, within their bounds."""

    def __init__(self, variables: Any, lower: Floats, upper: Floats) -> None:
        self._bounds = {variables[at].element_hash(): (lower[at], upper[at]) for at in range(len(lower))}
        # Each entry keeps its node alive, since a hash is an address.
        self._degrees: dict[int, tuple[int, Any]] = {}

    def split(self, expression: Any) -> tuple[Any, list[Any]] | None:
        """An affine part and convex terms that add up to `expression`, or None if it is not seen to be convex."""
        affine, quadratic, terms = ca.SX(0), [], []
        for weight, node in _summands(expression):
            degree = self._degree(node)
            if degree <= 1:
                affine += weight * node
            elif degree == 2:
                quadratic.append((weight, node))
            elif self._is_convex(node, 1 if weight > 0 else -1):
                terms.append(weight * node)
            else:
                return None
        if all(weight > 0 and node.op() == ca.OP_SQ for weight, node in quadratic):
            return affine, terms + [weight * node for weight, node in quadratic]
        squares = _as_squares(sum(weight * node for weight, node in quadratic))
        return None if squares is None else (affine + squares[0], terms + squares[1])

    def _is_convex_sum(self, expression: Any, sign: int) -> bool:
        return self.split(sign * expression) is not None

    def _is_convex(self, node: Any, sign: int) -> bool:
        """Whether `sign` times a node that is no sum is convex."""
        operation, parts = node.op(), [node.dep(at) for at in range(node.n_dep())]
        if operation in (ca.OP_FMAX, ca.OP_FMIN):
            return (operation == ca.OP_FMAX) == (sign > 0) and all(self._is_convex_sum(part, sign) for part in parts)
        if operation == ca.OP_SQRT and sign > 0:
            return self._is_sum_of_squares(parts[0])
        if operation in (ca.OP_MUL, ca.OP_DIV) and self._is_convex_product(node, sign):
            return True
        shape, argument = self._shape(node, parts)
        if shape is None or shape[0] != sign:
            return False
        return self._degree(argument) <= 1 or (shape[1] != 0 and self._is_convex_sum(argument, shape[0] * shape[1]))

    def _is_convex_product(self, node: Any, sign: int) -> bool:
        """For a product of powers of affine bases that are never negative.

        It is concave if all powers are positive and add up to at most 1. It is convex if all are negative, or if
        just one is positive and they add up to at least 1.
        """
        factors = _factors(node, 1.0)
        if not all(base.is_constant() or (self._degree(base) == 1 and self._sign(base) > 0) for base, _ in factors):
            return False
        sign *= int(np.sign(math.prod(float(base) ** power for base, power in factors if base.is_constant())))
        powers = [power for base, power in factors if not base.is_constant()]
        positive = sum(power > 0 for power in powers)
        if sign < 0:
            return positive == len(powers) and sum(powers) <= 1
        return positive == 0 or (positive == 1 and sum(powers) >= 1)

    def _is_sum_of_squares(self, expression: Any) -> bool:
        for weight, node in _summands(expression):
            if node.is_constant():
                if weight * float(node) < 0:
                    return False
            elif weight < 0 or node.op() != ca.OP_SQ or self._degree(node) != 2:
                return False
        return True

    def _shape(self, node: Any, parts: list[Any]) -> tuple[Shape | None, Any]:
        """The node as a function of one argument, and that argument."""
        operation = node.op()
        if operation in _SHAPES:
            return _SHAPES[operation], parts[0]
        if operation in (ca.OP_FABS, ca.OP_COSH):
            return (1, self._sign(parts[0])), parts[0]
        if operation in _POWERS and parts[0].is_constant() and float(parts[0]) > 0:
            return (1, 1 if float(parts[0]) > 1 else -1), parts[1]
        factor, base, power = _as_power(node)
        shape = _power_shape(power, self._sign(base)) if power not in (0, 1) else None
        if shape is None:
            return None, base
        return (factor * shape[0], factor * shape[1]), base

    def _sign(self, expression: Any) -> int:
        """1 if it is never negative within the bounds, -1 if it is never positive, else 0."""
        low = high = 0.0
        for weight, node in _summands(expression):
            if node.is_constant():
                ends = (float(node), float(node))
            else:
                never_negative = node.op() in (ca.OP_EXP, ca.OP_SQRT, *_NEVER_NEGATIVE)
                ends = self._bounds.get(node.element_hash(), (0.0 if never_negative else -math.inf, math.inf))
            low, high = low + min(weight * end for end in ends), high + max(weight * end for end in ends)
        if low >= 0:
            return 1
        return -1 if high <= 0 else 0

    def _degree(self, node: Any) -> int:
        """As a polynomial. Anything beyond a quadratic counts as 3."""
        if node.is_leaf():
            return int(node.is_symbolic())
        if (key := node.element_hash()) not in self._degrees:
            if _linear_parts(node):
                degree = max((self._degree(part) for _, part in _summands(node)), default=0)
            elif node.op() in (ca.OP_MUL, ca.OP_SQ):
                degree = self._degree(node.dep(0)) + self._degree(node.dep(node.n_dep() - 1))
            else:
                degree = 3
            self._degrees[key] = min(degree, 3), node
        return self._degrees[key][0]


def _as_power(node: Any) -> tuple[int, Any, float]:
    """The sign of a factor, a base and a power. CasADi writes whole powers out as products."""
    operation, parts = node.op(), [node.dep(at) for at in range(node.n_dep())]
    if operation in _POWERS and parts[1].is_constant():
        return 1, parts[0], float(parts[1])
    if operation == ca.OP_INV or (operation == ca.OP_DIV and parts[0].is_constant()):
        factor, base, power = _as_power(parts[-1])
        return factor * (1 if operation == ca.OP_INV or float(parts[0]) > 0 else -1), base, -power
    if operation in (ca.OP_SQ, ca.OP_MUL):
        left = _as_power(parts[0])
        right = left if operation == ca.OP_SQ else _as_power(parts[1])
        if ca.is_equal(left[1], right[1], 2):
            return left[0] * right[0], left[1], left[2] + right[2]
    return 1, node, 1.0


def _factors(node: Any, power: float) -> list[tuple[Any, float]]:
    """The bases and the powers of a product, which is itself raised to `power`."""
    operation = node.op()
    # Under a fractional power the factors' signs could cancel, so the node is kept whole.
    if power != round(power):
        return [(node, power)]
    if operation in (ca.OP_MUL, ca.OP_DIV):
        return _factors(node.dep(0), power) + _factors(node.dep(1), power if operation == ca.OP_MUL else -power)
    if operation in (ca.OP_NEG, ca.OP_TWICE):
        [(factor, part)] = _linear_parts(node)
        return [(ca.SX(factor), power), *_factors(part, power)]
    if operation in FIXED_POWERS:
        return _factors(node.dep(0), power * FIXED_POWERS[operation])
    if operation in _POWERS and node.dep(1).is_constant():
        return _factors(node.dep(0), power * float(node.dep(1)))
    return [(node, power)]


def _power_shape(power: float, side: int) -> Shape | None:
    """`side` is the sign of the base."""
    rising = 1 if power > 0 else -1
    if 0 < power < 1:
        return (-1, 1) if side > 0 else None
    if power % 2 == 0 and (side or power > 0):
        return 1, side * rising
    if side > 0 or (side < 0 and power % 2 == 1):
        return side, rising
    return None


def _linear_parts(node: Any) -> list[tuple[float, Any]]:
    operation = node.op()
    if operation in (ca.OP_ADD, ca.OP_SUB):
        return [(1.0, node.dep(0)), (1.0 if operation == ca.OP_ADD else -1.0, node.dep(1))]
    if operation in (ca.OP_NEG, ca.OP_TWICE):
        return [(-1.0 if operation == ca.OP_NEG else 2.0, node.dep(0))]
    if operation == ca.OP_MUL:
        return [(float(node.dep(at)), node.dep(1 - at)) for at in (0, 1) if node.dep(at).is_constant()][:1]
    if operation == ca.OP_DIV and node.dep(1).is_constant() and float(node.dep(1)):
        return [(1 / float(node.dep(1)), node.dep(0))]
    return []


def _summands(expression: Any) -> list[tuple[float, Any]]:
    waiting, found = [(1.0, expression)], []
    while waiting:
        weight, node = waiting.pop()
        if parts := _linear_parts(node):
            waiting += [(weight * factor, part) for factor, part in parts]
        elif weight:
            found.append((weight, node))
    return found


def _as_squares(quadratic: Any) -> tuple[Any, list[Any]] | None:
    symbols = ca.vertcat(*ca.symvar(quadratic))
    if symbols.numel() > MOST_COUPLED:
        return None
    at_zero = ca.Function("quadratic", [symbols], [*ca.hessian(quadratic, symbols), quadratic])(0.0)
    hessian, slope, constant = (part.full() for part in at_zero)
    if not np.isfinite(hessian).all():
        return None
    # Scaled to a unit diagonal, so that the test does not depend on the variables' units.
    sizes = np.sqrt(np.abs(np.diag(hessian)))
    if hessian[sizes == 0].any():
        return None
    sizes[sizes == 0] = 1.0
    weights, directions = np.linalg.eigh(hessian / np.outer(sizes, sizes))
    if weights[0] < -FLAT:
        return None
    lines = ca.sparsify(ca.DM(np.where(np.abs(directions.T) > 1e-14, directions.T, 0.0) * sizes)) @ symbols
    squares = [weight / 2 * lines[at] ** 2 for at, weight in enumerate(weights) if weight > FLAT]
    return constant.item() + ca.dot(ca.DM(slope), symbols), squares
