"""A MINLP as the solvers take it: one vector of variables, and a cost to minimise."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ipsc.core.outcome import Sense
from ipsc.solvers.graph import interpret
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.nlp import Limits, holds

FAR = 1e4
_NONSMOOTH = {
    ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO, ca.OP_FLOOR, ca.OP_CEIL,
    ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_CALL,
}  # fmt: skip


@dataclass(frozen=True)
class Form:
    """Minimise `cost` over `variables`, with these and the `constraints` inside their `limits`."""

    variables: Any
    # The author's own symbols, which may be MX.
    written: Any
    # The objective, negated where its sense is "max".
    cost: Any
    sense: Sense
    constraints: Any
    limits: Limits
    integer: NDArray[np.bool_]
    # NaN where the author gave none.
    given_guess: Floats
    convex: bool | None
    # Whether its sizes are known to be near 1, so that absolute tolerances mean something.
    is_scaled: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy builds its own functions, since a pickled function no longer shares the form's symbols."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def sign(self) -> float:
        """The objective is the cost times this."""
        return 1.0 if self.sense == "min" else -1.0

    @cached_property
    def guess(self) -> Floats:
        """The author's guess, or else a start off the bounds and off 0, where logarithms and quotients fail."""
        lower, upper = self.limits.lower, self.limits.upper
        margin = np.minimum(1.0, (upper - lower) / 2)
        inside = np.clip(0.1, lower + margin, upper - margin)
        return np.clip(np.where(np.isnan(self.given_guess), inside, self.given_guess), lower, upper)

    @cached_property
    def rows(self) -> Any:
        """The cost and then the constraints."""
        return ca.densify(ca.vertcat(self.cost, self.constraints))

    @cached_property
    def function(self) -> Any:
        """From the variables to the rows."""
        return ca.Function("rows", [self.variables], [self.rows])

    @cached_property
    def jacobian(self) -> Any:
        """From the variables to the slopes of the rows."""
        return ca.Function("slopes", [self.variables], [ca.jacobian(self.rows, self.variables)])

    @cached_property
    def nonlinear(self) -> NDArray[np.bool_]:
        """Which rows are not linear."""
        return np.array(ca.which_depends(self.rows, self.variables, 2, True), dtype=bool) | self.nonsmooth

    @cached_property
    def nonlinear_integers(self) -> NDArray[np.bool_]:
        """Which variables are integers that stand in a nonlinear term."""
        return self.integer & np.array(ca.which_depends(self.rows, self.variables, 2, False), dtype=bool)

    @cached_property
    def nonsmooth(self) -> NDArray[np.bool_]:
        """Which rows hold a step or a kink. These have no second derivative, so CasADi takes them for linear."""
        function = self.function
        if _NONSMOOTH.isdisjoint(function.instruction_id(at) for at in range(function.n_instructions())):
            return np.zeros(self.rows.numel(), dtype=bool)

        def marked(operation: int, operands: list[bool]) -> bool:
            return operation in _NONSMOOTH or any(operands)

        return np.array(interpret(function, [False] * len(self.integer), lambda _: False, marked))

    def rows_at(self, values: Floats) -> Floats:
        """The cost and then the constraints at a point."""
        return self.function(values).full().ravel()

    def defined_at(self, values: Floats) -> bool:
        """Whether every row has a finite value at a point."""
        return bool(np.isfinite(self.rows_at(values)).all())

    def name_of(self, row: int) -> str:
        """A row as a message names it."""
        return f"constraint {row}" if row else "the objective"

    def integer_only(self, columns: Iterable[int]) -> bool:
        """Whether all of these are the positions of integer variables."""
        return all(column < len(self.integer) and self.integer[column] for column in columns)

    def tidied(self, values: Floats) -> Floats:
        """A solver's point with its integers rounded, and inside the bounds."""
        return np.clip(np.where(self.integer, np.round(values) + 0.0, values), self.limits.lower, self.limits.upper)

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
