"""Evaluates CasADi expressions in another kind of number, one operation at a time."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import casadi as ca

Value = TypeVar("Value")

FIXED_POWERS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}
_NAMES = {getattr(ca, name): name.removeprefix("OP_").lower() for name in dir(ca) if name.startswith("OP_")}


def interpret(
    function: Any,
    variables: Sequence[Value],
    constant: Callable[[float], Value],
    operate: Callable[[int, list[Value]], Value],
) -> list[Value]:
    """The outputs of an SX function of one vector. `operate` gets an operation, such as `OP_ADD`, and its operands."""
    slots: dict[int, Value] = {}
    outputs: dict[int, Value] = {}
    for at in range(function.n_instructions()):
        operation = function.instruction_id(at)
        reads, writes = function.instruction_input(at), function.instruction_output(at)
        if operation == ca.OP_OUTPUT:
            outputs[writes[1]] = slots[reads[0]]
        elif operation == ca.OP_INPUT:
            slots[writes[0]] = variables[reads[1]]
        elif operation == ca.OP_CONST:
            slots[writes[0]] = constant(function.instruction_constant(at))
        else:
            # The call of a function, such as an interpolant, may have several results.
            slots |= dict.fromkeys(writes, operate(operation, [slots[slot] for slot in reads]))
    return [outputs[row] for row in range(len(outputs))]


def name_of(operation: int) -> str:
    """An operation's name for a message, such as "floor"."""
    return _NAMES[operation]
