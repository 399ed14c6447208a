"""Replaces `abs`, `max` and `min` by slack variables, where that leaves the optimum as it is.

Newton's method cannot settle on a kink. But if a smaller value of max(a, b) is never worse, a variable s with s >= a
and s >= b may stand in for it: the optimum pushes s down onto the larger of the two. The same holds for
abs(a) = max(a, -a), and for min(a, b) = -max(-a, -b) if a larger value is never worse.

Any other kink can only be rounded, as in abs(a) = sqrt(a**2 + width**2). That is done if a solve fails without it.
"""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca

from ipsc.collocation.task import Slack
from ipsc.core.expressions import Expression, evaluate, parse
from ipsc.core.intervals import INTERVALS, Interval
from ipsc.dynamics.interpolants import interpolated
from ipsc.dynamics.symbolic import CASADI, Model, column

# Where the optimiser would like an expression to go. Its negative is the opposite wish, and 0 is none.
DOWN, UP = -1, 1

_KINKS = ("abs", "max", "min")
_RISING = ("exp", "log", "log10", "sqrt", "atan", "sinh", "tanh")


class Kinks:
    """Rewrites expressions, and collects the `slacks` that they then use.

    `ranges` holds limits for every name, and `size` measures an expression. The kinks that get no slack are rounded
    over the share `rounding` of their size, if that is above 0.
    """

    def __init__(
        self, model: Model, ranges: Mapping[str, Interval], size: Callable[[Any], float], rounding: float
    ) -> None:
        self._model, self._ranges, self._size, self._rounding = model, ranges, size, rounding
        dynamics = model.dynamics
        self._definitions = {name: parse(text).tree for name, text in dynamics.definitions_in_order().items()}
        self._kinked: set[str] = set()
        for name, tree in self._definitions.items():
            has_corners = name in dynamics.lookups and dynamics.lookups[name].interpolation == "linear"
            if has_corners or self._has_kink(tree):
                self._kinked.add(name)
        self._rewritten: dict[tuple[str, int], Any] = {}
        self.slacks: list[Slack] = []
        self.rounded_any = False

    def has_kink(self, expression: Expression) -> bool:
        """Whether it holds `abs`, `max`, `min` or a table with corners, directly or in a term."""
        return self._has_kink(expression.tree)

    def smoothed(self, expression: Expression, wish: int) -> Any:
        """The expression in CasADi's symbols, with a slack for each kink where the `wish` allows one."""
        return self._smoothed(expression.tree, wish)

    def _smoothed(self, node: ast.expr, wish: int) -> Any:
        if not self._has_kink(node) or not (wish or self._rounding):
            return self._exact(node)
        if isinstance(node, ast.Name):
            if (node.id, wish) not in self._rewritten:
                self._rewritten[node.id, wish] = self._named(node.id, wish)
            return self._rewritten[node.id, wish]
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return -self._smoothed(node.operand, -wish)
        if isinstance(node, ast.BinOp):
            return self._arithmetic(node, wish)
        if isinstance(node, ast.Call):
            return self._call(node, wish)
        return self._exact(node)

    def _named(self, name: str, wish: int) -> Any:
        if (table := self._model.dynamics.lookups.get(name)) is None:
            return self._smoothed(self._definitions[name], wish)
        self.rounded_any |= bool(self._rounding) and table.interpolation == "linear"
        return interpolated(table.piecewise(self._rounding), self._smoothed(self._definitions[name], 0))

    def _arithmetic(self, node: ast.BinOp, wish: int) -> Any:
        left, right = node.left, node.right
        if isinstance(node.op, ast.Add):
            return self._smoothed(left, wish) + self._smoothed(right, wish)
        if isinstance(node.op, ast.Sub):
            return self._smoothed(left, wish) - self._smoothed(right, -wish)
        if isinstance(node.op, ast.Mult):
            for_left, for_right = wish * self._sign(right), wish * self._sign(left)
            # Both factors get slacks only if these move them away from 0, so that each keeps its sign.
            if for_left and self._has_kink(left) and for_left * self._sign(left) != DOWN:
                for_right = 0
            return self._smoothed(left, for_left) * self._smoothed(right, for_right)
        if isinstance(node.op, ast.Div):
            return self._smoothed(left, wish * self._sign(right)) / self._smoothed(right, 0)
        rises = self._sign(left) > 0 and self._range(right).low > 0
        return self._smoothed(left, DOWN if rises and wish == DOWN else 0) ** self._smoothed(right, 0)

    def _call(self, node: ast.Call, wish: int) -> Any:
        name, arguments = _function_name(node), node.args
        if name == "if_else":
            return ca.if_else(self._exact(arguments[0]), *(self._smoothed(part, wish) for part in arguments[1:]))
        rises = name in (*_RISING, "max", "min")
        parts = [self._smoothed(part, wish if rises else 0) for part in arguments]
        decisions = ca.vertcat(self._model.variables, self._model.parameters)
        if name not in _KINKS or not ca.depends_on(self._exact(node), decisions):
            return CASADI[name](*parts)
        written = [self._exact(part) for part in arguments]
        size = self._size(written[0] if name == "abs" else written[0] - written[1]) or 1.0
        if name == "abs":
            return self._largest(parts[0], -parts[0], wish, size)
        if name == "max":
            return self._largest(parts[0], parts[1], wish, size)
        return -self._largest(-parts[0], -parts[1], -wish, size)

    def _largest(self, first: Any, second: Any, wish: int, size: float) -> Any:
        if wish == DOWN:
            self.slacks.append(Slack(ca.SX.sym("slack"), column([first, second]), size))
            return self.slacks[-1].symbol
        if not self._rounding:
            return ca.fmax(first, second)
        self.rounded_any = True
        return (first + second + ca.sqrt((first - second) ** 2 + (self._rounding * size) ** 2)) / 2

    def _has_kink(self, node: ast.expr) -> bool:
        return any(
            part.id in self._kinked if isinstance(part, ast.Name) else _function_name(part) in _KINKS
            for part in ast.walk(node)
        )

    def _exact(self, node: ast.expr) -> Any:
        return evaluate(node, self._model.symbols, CASADI)

    def _range(self, node: ast.expr) -> Interval:
        return evaluate(node, self._ranges, INTERVALS)

    def _sign(self, node: ast.expr) -> int:
        """1 if it is never negative, -1 if it is never positive, and else 0."""
        limits = self._range(node)
        if limits.low >= 0:
            return 1
        return -1 if limits.high <= 0 else 0


def _function_name(node: ast.AST) -> str:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""
