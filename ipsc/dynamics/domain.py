"""Where a model's equations are defined: the arguments of its roots, logarithms and fractional powers."""

import ast
from collections.abc import Iterator, Mapping

from ipsc.core.expressions import evaluate, parse
from ipsc.core.intervals import INTERVALS, Interval
from ipsc.dynamics.description import Dynamics

_NEED_POSITIVE = ("sqrt", "log", "log10")


def risky_arguments(dynamics: Dynamics) -> dict[str, float]:
    """The arguments that must be positive but that the bounds let reach 0 or less, each with its least value."""
    ranges = dynamics.ranges()
    least = {
        ast.unparse(argument): evaluate(argument, ranges, INTERVALS).low
        for text in dynamics.formulas.values()
        for _, argument in _arguments(parse(text).tree, ranges)
    }
    return {text: value for text, value in least.items() if value <= 0}


def with_floors(dynamics: Dynamics, floors: Mapping[str, float]) -> Dynamics:
    """The same model, in which each of these arguments is read as at least its floor. It is then never NaN for them."""
    ranges, described = dynamics.ranges(), dynamics.to_dict()
    for place, text in dynamics.formulas.items():
        # A tree of its own, since parsed ones are shared.
        tree = ast.parse(ast.unparse(parse(text).tree), mode="eval").body
        guarded = [(node, argument, ast.unparse(argument)) for node, argument in _arguments(tree, ranges)]
        for node, argument, written in guarded:
            if written in floors:
                raised = ast.Call(ast.Name("max"), [argument, ast.Constant(floors[written])], [])
                if isinstance(node, ast.Call):
                    node.args = [raised]
                else:
                    node.left = raised
        *tables, key = place.split(".")
        table = described
        for name in tables:
            table = table[name]
        table[key] = ast.unparse(tree)
    return Dynamics.from_dict(described)


def _arguments(tree: ast.expr, ranges: Mapping[str, Interval]) -> Iterator[tuple[ast.Call | ast.BinOp, ast.expr]]:
    """Each operation that needs an argument of 0 or more, with that argument. A branch of `if_else` guards itself."""
    if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name):
        if tree.func.id == "if_else":
            return
        if tree.func.id in _NEED_POSITIVE:
            yield tree, tree.args[0]
    elif isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Pow):
        exponent = evaluate(tree.right, ranges, INTERVALS)
        if not (exponent.low == exponent.high and float(exponent.low).is_integer()):
            yield tree, tree.left
    for child in ast.iter_child_nodes(tree):
        if isinstance(child, ast.expr):
            yield from _arguments(child, ranges)
