"""Pyomo's expressions as CasADi's, so that a nonlinear Pyomo model needs no solver executable."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import Constraint, Objective, maximize, value
from pyomo.core import expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ipsc.core.errors import InputError
from ipsc.core.run import Run
from ipsc.solvers.nonlinear.nlp import Limits, Nlp, NlpSolution
from ipsc.solvers.process.workers import Workers

_OPERATIONS: dict[Any, Callable[..., Any]] = {
    nodes.SumExpression: lambda *parts: reduce(operator.add, parts, ca.SX(0)),
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
    nodes.AbsExpression: ca.fabs,
    nodes.Expr_ifExpression: ca.if_else,
    nodes.EqualityExpression: operator.eq,
    nodes.numeric_expr.MaxExpression: lambda *parts: reduce(ca.fmax, parts),
    nodes.numeric_expr.MinExpression: lambda *parts: reduce(ca.fmin, parts),
}


class Unconvertible(Exception):
    """A part of a Pyomo expression that CasADi has no counterpart of."""


class Translator(StreamBasedExpressionVisitor):
    """`leaf` gives the symbol or the value of a variable or a parameter, and may take over any other node."""

    def __init__(self, leaf: Callable[[Any], Any]) -> None:
        super().__init__()
        self._leaf = leaf

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        """Pyomo's hook for the root, which may be a leaf itself."""
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, position: int) -> tuple[bool, Any]:
        """Pyomo's hook before a node: whether to go into it, or else its value."""
        if type(child) in nodes.native_types:
            return False, ca.SX(float(child))
        if (own := self._leaf(child)) is not None:
            return False, ca.SX(own)
        return (True, None) if child.is_expression_type() else (False, ca.SX(float(value(child))))

    def exitNode(self, node: Any, parts: list[Any]) -> Any:
        """Pyomo's hook after a node: its value from those of its parts."""
        if node.is_named_expression_type():
            return parts[0]
        for kind, operation in _OPERATIONS.items():
            if isinstance(node, kind):
                return operation(*parts)
        if isinstance(node, nodes.UnaryFunctionExpression) and hasattr(ca, node.getname()):
            return getattr(ca, node.getname())(*parts)
        if isinstance(node, nodes.InequalityExpression):
            return parts[0] < parts[1] if node.strict else parts[0] <= parts[1]
        raise Unconvertible(f"uses {type(node).__name__}, which cannot be converted; write it in arithmetic")


def solve_nonlinear(model: Any, run: Run, backend: str = "ipopt") -> NlpSolution:
    """Solve a continuous model from its variables' values, and load any solution into it."""
    variables: dict[int, tuple[Any, Any]] = {}

    def leaf(node: Any) -> Any:
        if not node.is_variable_type() or node.fixed:
            return None
        if id(node) not in variables:
            if not node.is_continuous():
                raise InputError.at(node.name, "is an integer, but this route solves continuous models only")
            variables[id(node)] = node, ca.SX.sym("x")
        return variables[id(node)][1]

    translator, rows, sides = Translator(leaf), [], []
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise InputError.at("model", f"has {len(objectives)} active objectives; keep exactly one")
    cost = _translated(translator, objectives[0].expr, objectives[0]) * (-1 if objectives[0].sense == maximize else 1)
    for constraint in model.component_data_objects(Constraint, active=True):
        if run.stop:
            return NlpSolution("stopped")
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        rows.append(_translated(translator, body, constraint))
        sides.append((low, high))
    owners, symbols = zip(*variables.values(), strict=True)
    limits = Limits(*_filled([owner.bounds for owner in owners]), *_filled(sides))
    guess = np.clip([owner.value or 0.0 for owner in owners], limits.lower, limits.upper)

    def work(_: None) -> NlpSolution:
        return Nlp(ca.vertcat(*symbols), cost, ca.vertcat(*rows), backend=backend).solve(guess, limits, run)

    with Workers(work) as workers:
        found = dict(workers.map([None], run)).get(0) or NlpSolution("stopped" if run.stop else "failed")
    if found.values is not None:
        for owner, number in zip(owners, found.values.tolist(), strict=True):
            owner.set_value(number, skip_validation=True)
    return found


def _translated(translator: Translator, expression: Any, owner: Any) -> Any:
    try:
        return translator.walk_expression(expression)
    except Unconvertible as error:
        raise InputError.at(owner.name, str(error)) from None


def _filled(sides: list[tuple[Any, Any]]) -> Any:
    numbers = np.array(sides, dtype=float).reshape(-1, 2)
    return np.where(np.isnan(numbers), [-math.inf, math.inf], numbers).T.copy()
