"""Arithmetic over declared names. The text is parsed against a whitelist and never executed."""

import ast
import math
import operator
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ipsc.core.errors import Fault, suggestion, unknown_names
from ipsc.core.expression_hints import decimal_comma_cure, function_cure, syntax_cure
from ipsc.core.text import counted

LONGEST_EXPRESSION = 20_000
DEEPEST_EXPRESSION = 300

# Each function with its number of arguments.
FUNCTIONS = dict.fromkeys(
    ("exp", "log", "log10", "sqrt", "abs", "sign", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    1,
) | {"min": 2, "max": 2, "atan2": 2, "if_else": 3}
CONSTANTS = {"pi": math.pi}

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
# Signs as a word processor or a paper's PDF writes them.
_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u2264": "<=", "\u2265": ">="})
_LOGIC = {ast.And: "and", ast.Or: "or", ast.Not: "not"}

# Gives meaning to FUNCTIONS, to "and", "or" and "not", and to "number", which wraps each literal.
Algebra = Mapping[str, Callable[..., Any]]


class ExpressionError(ValueError):
    """Text that is not an allowed expression."""


@dataclass(frozen=True)
class Expression:
    """Parsed arithmetic, and the names that it uses in the order of their first use."""

    tree: ast.expr
    names: tuple[str, ...]

    @property
    def is_condition(self) -> bool:
        """Whether it is true or false, as a comparison is, and not a quantity."""
        return _is_condition(self.tree)

    def evaluate(self, values: Mapping[str, Any], algebra: Algebra) -> Any:
        """Its value for the `values` of its names, in the number type of `algebra`."""
        return evaluate(self.tree, values, algebra)


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Parse `text`, or raise an ExpressionError that says what to write instead."""
    if len(text) > LONGEST_EXPRESSION:
        raise ExpressionError(f"is longer than {LONGEST_EXPRESSION} characters; split it into named terms")
    # ^ is reported by `expression_faults`. Here it is read as it was meant, so that faults behind it are found too.
    text = " ".join(text.translate(_TYPESET).replace("^", "**").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
    except SyntaxError as error:
        cure = syntax_cure(text) or f"is not arithmetic ({error.msg}); check its brackets and operators"
        raise ExpressionError(cure) from None
    except (ValueError, RecursionError, MemoryError):
        raise ExpressionError("cannot be read as arithmetic; split it into shorter named terms") from None
    names: dict[str, None] = {}
    if any(map(_has_a_stray_comma, ast.walk(tree))) and (cure := decimal_comma_cure(text)):
        raise ExpressionError(cure)
    _admit(tree, names, 0)
    return Expression(tree, tuple(names))


def expression_faults(place: str, text: str, known: Iterable[str], *, condition: bool = False) -> list[Fault]:
    """What is wrong with `text` as a quantity, or as a comparison where `condition` is set."""
    try:
        expression = parse(text)
    except ExpressionError as error:
        return [Fault(place, str(error))]
    declared = list(known)
    # The parser reads the micro sign as a Greek letter. A name that is declared with it has a fault of its own.
    readable = {unicodedata.normalize("NFKC", name) for name in declared} | set(CONSTANTS)
    faults = unknown_names(place, "name", (name for name in expression.names if name not in readable), declared)
    if "^" in text:
        faults.append(Fault(place, "uses ^; write a power as x**2"))
    if expression.is_condition != condition:
        cure = "needs a comparison, such as x <= 1" if condition else "needs a quantity, not a comparison"
        faults.append(Fault(place, cure))
    return faults


def evaluate(node: ast.expr, values: Mapping[str, Any], algebra: Algebra) -> Any:
    """The value of an admitted node, in whatever number type `values` and `algebra` use."""
    if isinstance(node, ast.Constant):
        return algebra["number"](float(node.value))  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return values[node.id] if node.id in values else algebra["number"](CONSTANTS[node.id])
    operands = []
    for operand in _operands(node):
        value = evaluate(operand, values, algebra)
        # In arithmetic a comparison is 1 or 0, but numpy would add two of them as truths, and refuse to subtract.
        operands.append(value * algebra["number"](1.0) if _is_condition(operand) and not _is_condition(node) else value)
    if isinstance(node, ast.Call):
        return algebra[node.func.id](*operands)  # type: ignore[attr-defined]
    if isinstance(node, ast.Compare):
        tests = [_OPERATORS[type(op)](*operands[at : at + 2]) for at, op in enumerate(node.ops)]
        return _fold(algebra["and"], tests)
    kind = type(node.op)  # type: ignore[attr-defined]
    if isinstance(node, ast.BoolOp):
        return _fold(algebra[_LOGIC[kind]], operands)
    return algebra["not"](*operands) if kind is ast.Not else _OPERATORS[kind](*operands)


def numpy_algebra() -> Algebra:
    """The algebra that evaluates an expression on floats and numpy arrays."""
    import numpy as np

    renamed = {"min": "minimum", "max": "maximum", "if_else": "where", "number": "float64"}
    renamed |= {word: f"logical_{word}" for word in _LOGIC.values()}
    return {name: getattr(np, renamed.get(name, name)) for name in (*FUNCTIONS, *renamed)}


def _fold(join: Callable[..., Any], parts: list[Any]) -> Any:
    result = parts[0]
    for part in parts[1:]:
        result = join(result, part)
    return result


def _is_condition(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(getattr(node, "op", None), ast.Not)


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _admit(node: ast.expr, names: dict[str, None], depth: int) -> None:
    if depth > DEEPEST_EXPRESSION:
        raise ExpressionError(f"is nested more than {DEEPEST_EXPRESSION} deep; split it into named terms")
    if isinstance(node, ast.Name):
        names[node.id] = None
        return
    if isinstance(node, ast.Constant):
        if type(node.value) not in (int, float) or not abs(node.value) < 1e308:  # type: ignore[arg-type]
            raise ExpressionError("has a constant that is not a finite number; use numbers and declared names")
    elif isinstance(node, ast.Call):
        _admit_call(node)
    elif isinstance(node, ast.Attribute):
        raise ExpressionError(f"has a dot in {ast.unparse(node)}; write {node.attr} alone")
    elif isinstance(node, ast.IfExp):
        raise ExpressionError(syntax_cure("if"))
    else:
        operators = node.ops if isinstance(node, ast.Compare) else [getattr(node, "op", None)]
        if not all(type(op) in _OPERATORS or type(op) in _LOGIC for op in operators):
            raise ExpressionError("may hold only numbers, declared names, + - * / **, comparisons and functions")
    for operand in _operands(node):
        _admit(operand, names, depth + 1)


def _has_a_stray_comma(node: ast.AST) -> bool:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return len(node.args) > FUNCTIONS.get(node.func.id, math.inf)
    return isinstance(node, ast.Tuple)


def _admit_call(node: ast.Call) -> None:
    if isinstance(node.func, ast.Attribute):
        name = node.func.attr
        cure = f"write {name}(...) alone" if name in FUNCTIONS else _function_cure(name)
        raise ExpressionError(f"calls {ast.unparse(node.func)}, but functions have no prefix here; {cure}")
    if not isinstance(node.func, ast.Name):
        raise ExpressionError("calls something that is not a function; write a product with *, as in 2*(a + b)")
    name = node.func.id
    if name not in FUNCTIONS:
        raise ExpressionError(f"unknown function '{name}'; {_function_cure(name)}")
    if node.keywords or len(node.args) != FUNCTIONS[name]:
        raise ExpressionError(f"{name} takes {counted(FUNCTIONS[name], 'plain argument')}")


def _function_cure(name: str) -> str:
    if name == "LOG":
        return "use log10 for a spreadsheet's LOG, and log for its LN"
    if name.lower() in FUNCTIONS:
        return f"write it in lower case, as {name.lower()}"
    nearest = suggestion(name, FUNCTIONS)
    return function_cure(name) or (nearest if "?" in nearest else f"write a product as {name}*(...), or {nearest}")
