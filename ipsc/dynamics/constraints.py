"""Constraints that a user writes as text, such as `0 <= T <= 400 and Ca <= Cb`."""

import ast
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from ipsc.core.errors import Fault
from ipsc.core.expressions import Algebra, Expression, expression_faults, parse


class Relation(NamedTuple):
    """`left <= right`, or `left == right`. `text` is the constraint that it is a part of."""

    left: Expression
    right: Expression
    equal: bool
    text: str

    def excess(self, values: Mapping[str, Any], algebra: Algebra) -> Any:
        """`left - right`, which is at most 0 where an inequality holds."""
        return self.left.evaluate(values, algebra) - self.right.evaluate(values, algebra)


def relations(text: str) -> list[Relation]:
    """The parts of a chain of comparisons, or of several joined by `and`. Raises ValueError for any other form."""
    whole = parse(text)
    waiting, found = [whole.tree], []
    while waiting:
        node = waiting.pop(0)
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            waiting += node.values
            continue
        if not isinstance(node, ast.Compare) or any(isinstance(op, ast.NotEq) for op in node.ops):
            raise ValueError("may not use or, not and !=; write it with <=, >= and and")
        for op, (left, right) in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            if isinstance(op, ast.Gt | ast.GtE):
                left, right = right, left
            equal = isinstance(op, ast.Eq)
            found.append(Relation(Expression(left, whole.names), Expression(right, whole.names), equal, text))
    return found


def constraint_faults(place: str, text: str, known: Collection[str], *, at_end: bool) -> list[Fault]:
    """What is wrong with a constraint over the names `known`. Only a constraint `at_end` may be an equation."""
    if faults := expression_faults(place, text, known, condition=True):
        return faults
    try:
        parts = relations(text)
    except ValueError as error:
        return [Fault(place, str(error))]
    if not at_end and any(part.equal for part in parts):
        return [Fault(place, "is an equation for all times; make it the residual of one of dynamics.algebraics")]
    return []
