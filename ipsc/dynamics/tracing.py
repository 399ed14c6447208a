"""Dynamics from a Python function of CasADi symbols.

The function is traced once and written down as expressions. So the model is plain data like any other: it is saved
with its result, checked again later, and sent to other processes.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import casadi as ca

from ipsc.core.errors import InputError, unknown_names
from ipsc.dynamics.description import TIME, Dynamics, Variable
from ipsc.solvers.graph import name_of

LONGEST_INLINED = 200

_FORMS = {
    ca.OP_ASSIGN: "{0}", ca.OP_ADD: "({0} + {1})", ca.OP_SUB: "({0} - {1})", ca.OP_MUL: "({0}*{1})",
    ca.OP_DIV: "({0}/{1})", ca.OP_NEG: "(-{0})", ca.OP_POW: "({0}**{1})", ca.OP_CONSTPOW: "({0}**{1})",
    ca.OP_SQ: "({0}**2)", ca.OP_TWICE: "(2*{0})", ca.OP_INV: "(1/{0})", ca.OP_FABS: "abs({0})",
    ca.OP_FMIN: "min({0}, {1})", ca.OP_FMAX: "max({0}, {1})", ca.OP_ATAN2: "atan2({0}, {1})",
    ca.OP_LT: "if_else({0} < {1}, 1, 0)", ca.OP_LE: "if_else({0} <= {1}, 1, 0)",
    ca.OP_EQ: "if_else({0} == {1}, 1, 0)", ca.OP_NE: "if_else({0} != {1}, 1, 0)",
    ca.OP_NOT: "if_else({0} == 0, 1, 0)", ca.OP_AND: "if_else({0} != 0 and {1} != 0, 1, 0)",
    ca.OP_OR: "if_else({0} != 0 or {1} != 0, 1, 0)", ca.OP_IF_ELSE_ZERO: "if_else({0} != 0, {1}, 0)",
    ca.OP_LOG1P: "log(1 + {0})", ca.OP_EXPM1: "(exp({0}) - 1)", ca.OP_HYPOT: "sqrt({0}**2 + {1}**2)",
} | {
    getattr(ca, f"OP_{name.upper()}"): f"{name}({{0}})"
    for name in ("exp", "log", "sqrt", "sign", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
}  # fmt: skip

Declared = Mapping[str, Variable | Mapping[str, Any]]


def from_function(
    equations: Callable[[Any], Mapping[str, Any]],
    states: Declared,
    inputs: Declared | None = None,
    *,
    algebraics: Declared | None = None,
    parameters: Mapping[str, float] | None = None,
    series: Mapping[str, Any] | None = None,
    lookups: Mapping[str, Any] | None = None,
) -> Dynamics:
    """Dynamics from a function, which gets the variables, the parameters, the data and `t` as attributes of one object.

    It returns the rate of each state and the residual of each algebraic by name. Further entries become named terms.
    """
    inputs, algebraics, parameters = inputs or {}, algebraics or {}, parameters or {}
    series, lookups = dict(series or {}), dict(lookups or {})
    symbols = {name: ca.SX.sym(name) for name in (TIME, *parameters, *series, *lookups, *states, *algebraics, *inputs)}
    try:
        returned = equations(SimpleNamespace(**symbols))
    except AttributeError as error:
        if not isinstance(error.obj, SimpleNamespace):
            raise
        raise InputError(unknown_names("equations", "name", [str(error.name)], symbols)) from error
    except (RuntimeError, TypeError) as error:
        cure = "use casadi.exp, casadi.if_else and their like in place of math and if"
        raise InputError.at("equations", f"cannot be traced ({str(error).strip().splitlines()[-1]}); {cure}") from error
    if not isinstance(returned, Mapping):
        raise InputError.at("equations", "must return a dict with each state's rate under the state's name")
    if faults := unknown_names("equations", "returned entry", (*states, *algebraics), returned):
        raise InputError(faults)
    texts, terms = as_text(returned, symbols)
    return Dynamics.from_dict(
        {
            "parameters": dict(parameters),
            "terms": terms | {name: text for name, text in texts.items() if name not in {*states, *algebraics}},
            "states": {name: _keys(part) | {"rate": texts[name]} for name, part in states.items()},
            "algebraics": {name: _keys(part) | {"residual": texts[name]} for name, part in algebraics.items()},
            "inputs": {name: _keys(part) for name, part in inputs.items()},
            "series": series,
            "lookups": lookups,
        }
    )


def as_text(outputs: Mapping[str, Any], symbols: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, str]]:
    """Each scalar output as an expression, and the named terms that hold their long or shared parts."""
    try:
        function = ca.Function("traced", list(symbols.values()), [ca.densify(ca.SX(v)) for v in outputs.values()])
    except (RuntimeError, NotImplementedError):
        raise InputError.at("equations", "must be scalar SX expressions of the symbols that were passed in") from None
    if wide := [name for at, name in enumerate(outputs) if function.numel_out(at) != 1]:
        raise InputError.at(f"equations.{wide[0]}", "is not a scalar; return one entry for each variable")
    symbol_names, output_names = list(symbols), list(outputs)
    registers: dict[int, str] = {}
    texts: dict[str, str] = {}
    terms: dict[str, str] = {}
    uses = _uses(function)
    for step in range(function.n_instructions()):
        operation, reads, writes = _instruction(function, step)
        if operation == ca.OP_OUTPUT:
            texts[output_names[writes[0]]] = registers[reads[0]]
        elif operation == ca.OP_INPUT:
            registers[writes[0]] = symbol_names[reads[0]]
        elif operation == ca.OP_CONST:
            registers[writes[0]] = _constant(function.instruction_constant(step))
        elif operation in _FORMS:
            text = _FORMS[operation].format(*(registers[read] for read in reads))
            if len(text) > LONGEST_INLINED / (5 if uses[step] > 1 else 1):
                name = f"_part{len(terms) + 1}"
                terms[name], text = text, name
            registers[writes[0]] = text
        else:
            name = name_of(operation)
            raise InputError.at("equations", f"use CasADi's '{name}', which expressions lack; write it in arithmetic")
    return texts, terms


def _instruction(function: Any, step: int) -> tuple[int, list[int], list[int]]:
    return function.instruction_id(step), function.instruction_input(step), function.instruction_output(step)


def _uses(function: Any) -> Counter[int]:
    """How often the value of each instruction is read."""
    writers: dict[int, int] = {}
    uses: Counter[int] = Counter()
    for step in range(function.n_instructions()):
        operation, reads, writes = _instruction(function, step)
        if operation not in (ca.OP_INPUT, ca.OP_CONST):
            uses.update(writers[read] for read in reads)
        if operation != ca.OP_OUTPUT:
            writers.update(dict.fromkeys(writes, step))
    return uses


def _constant(value: float) -> str:
    if not math.isfinite(value):
        raise InputError.at("equations", "hold NaN, as math.exp of a symbol gives; use casadi.exp and its like")
    return repr(value) if value >= 0 else f"({value!r})"


def _keys(part: Variable | Mapping[str, Any]) -> dict[str, Any]:
    return part.to_dict() if isinstance(part, Variable) else dict(part)
