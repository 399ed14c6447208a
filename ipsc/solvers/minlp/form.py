"""A MINLP as the solvers take it: one vector of variables, and a cost to minimise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ipsc.core.outcome import Sense
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.nlp import Limits, holds

FAR = 1e4
_STEPS = {
    ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO, ca.OP_FLOOR, ca.OP_CEIL,
    ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX,
}  # fmt: skip


@dataclass(frozen=True)
class Form:
    variables: Any
    # The author's own symbols, which may be MX.
    written: Any
    # The objective, negated where its sense is "max".
    cost: Any
    sense: Sense
    constraints: Any
    limits: Limits
    integer: NDArray[np.bool_]
    guess: Floats
    convex: bool | None

    @property
    def sign(self) -> float:
        return 1.0 if self.sense == "min" else -1.0

    @cached_property
    def rows(self) -> Any:
        """The cost and then the constraints."""
        return ca.vertcat(self.cost, self.constraints)

    @cached_property
    def curved(self) -> NDArray[np.bool_]:
        """Which rows are not linear."""
        return np.array(ca.which_depends(self.rows, self.variables, 2, True), dtype=bool) | self.stepped

    @cached_property
    def _function(self) -> Any:
        return ca.Function("rows", [self.variables], [self.rows])

    def rows_at(self, values: Floats) -> Floats:
        return self._function(values).full().ravel()

    def checked_cost(self, values: Floats) -> float | None:
        """The cost of a point that keeps every bound, constraint and integer, by the author's own expressions."""
        rows, whole = self.rows_at(values), values[self.integer]
        kept = np.isfinite(rows[0]) and (whole == np.round(whole)).all() and holds(values, rows[1:], self.limits)
        return float(rows[0]) if kept else None

    def runs_away(self, values: Floats, gap: float) -> bool:
        """Whether the cost still falls further out. Solvers stop where a slope is tiny, though the fall is endless."""
        open_ended = np.isinf(np.where(values > 0, self.limits.upper, self.limits.lower)) & (np.abs(values) > FAR)
        here, beyond = self.rows_at(values)[0], self.checked_cost(np.where(open_ended, 10 * values, values))
        return beyond is not None and beyond < here - max(gap, 1e-9) * max(1.0, abs(here))

    @cached_property
    def stepped(self) -> NDArray[np.bool_]:
        """Steps and kinks have no second derivative, so they pass for linear. Their rows are found by tracing."""
        function, stepped = self._function, np.zeros(self.rows.numel(), dtype=bool)
        operations = [function.instruction_id(at) for at in range(function.n_instructions())]
        if _STEPS.isdisjoint(operations):
            return stepped
        marked: dict[int, bool] = {}
        for at, operation in enumerate(operations):
            reads, writes = function.instruction_input(at), function.instruction_output(at)
            if operation == ca.OP_OUTPUT:
                stepped[writes[1]] = marked[reads[0]]
            else:
                is_leaf = operation in (ca.OP_INPUT, ca.OP_CONST)
                marked.update(
                    dict.fromkeys(writes, operation in _STEPS or (not is_leaf and any(map(marked.get, reads))))
                )
        return stepped
