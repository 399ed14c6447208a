"""A mixed-integer nonlinear program as its author writes it."""

import math
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.core.errors import InputError
from ipsc.core.outcome import Sense
from ipsc.core.run import DEFAULT_GAP, Progress, Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.minlp.search import PATIENCE, MinlpResult, solve_minlp
from ipsc.solvers.nonlinear.nlp import Limits


class Minlp:
    """A mixed-integer nonlinear program in CasADi symbols: declare variables, add constraints, and solve.

    Convexity is worked out from the expressions. `convex=True` states it where that analysis cannot show it.
    """

    def __init__(self, *, convex: bool | None = None) -> None:
        self.convex = convex
        self._symbols: list[Any] = []
        # A row each for the lower bounds, the upper bounds, the integer flags and the guesses.
        self._columns: list[Floats] = []
        self._constraints: list[Any] = []
        self._sides: list[Floats] = [np.zeros((2, 0))]
        self._objective: Any = 0.0
        self._sense: Sense = "min"

    def variable(
        self,
        name: str,
        min: ArrayLike = -math.inf,
        max: ArrayLike = math.inf,
        *,
        size: int = 1,
        integer: bool = False,
        guess: ArrayLike = math.nan,
    ) -> Any:
        """A new column of SX symbols."""
        return self.declare(ca.SX.sym(name, size), min, max, integer=integer, guess=guess)

    def declare(
        self,
        symbols: Any,
        min: ArrayLike = -math.inf,
        max: ArrayLike = math.inf,
        *,
        integer: ArrayLike = False,
        guess: ArrayLike = math.nan,
    ) -> Any:
        """Make variables of SX or MX symbols that exist already. Values are single, or shaped like the symbols."""
        if not isinstance(symbols, ca.SX | ca.MX) or not symbols.is_valid_input():
            raise InputError.at("symbols", "needs plain CasADi symbols, such as casadi.SX.sym('x', 3)")
        place = str(symbols[0]) if symbols.numel() else "symbols"
        self._columns.append(np.vstack([_sides(place, symbols, min, max), _spread(place, symbols, integer, guess)]))
        self._symbols.append(ca.vec(symbols))
        return symbols

    def require(self, *relations: Any) -> None:
        """Add constraints written with <=, >= or ==, between scalars or SX columns."""
        for relation in relations:
            if not isinstance(relation, ca.SX | ca.MX):
                raise InputError.at("require", f"needs a relation between symbols (got {relation!r:.60})")
            for part in relation.nonzeros() if isinstance(relation, ca.SX) else [relation]:
                part = ca.SX(part) if isinstance(relation, ca.SX) else part
                if part.is_constant():
                    self.require_between(part, 1.0, 1.0)
                elif part.op() in (ca.OP_LE, ca.OP_EQ):
                    self.require_between(part.dep(0) - part.dep(1), 0.0 if part.op() == ca.OP_EQ else -math.inf, 0.0)
                else:
                    raise InputError.at("require", f"{str(part)[:60]} is no constraint; write it with <=, >= or ==")

    def require_between(self, expression: Any, min: ArrayLike, max: ArrayLike) -> None:
        """Add the constraints `min <= expression <= max`."""
        expression = expression if isinstance(expression, ca.SX | ca.MX) else ca.DM(expression)
        self._sides.append(_sides("require_between", expression, min, max))
        self._constraints.append(ca.vec(expression))

    def minimize(self, objective: Any) -> None:
        """Set the objective to minimise."""
        self._objective, self._sense = objective, "min"

    def maximize(self, objective: Any) -> None:
        """Set the objective to maximise."""
        self._objective, self._sense = objective, "max"

    def solve(
        self,
        method: str = "outer-approximation",
        *,
        time_limit: float | None = None,
        gap: float = DEFAULT_GAP,
        solver: str | None = None,
        backend: str = "ipopt",
        patience: int = PATIENCE,
        progress: Progress | None = None,
    ) -> MinlpResult:
        """Solve by "outer-approximation", "bonmin" or "scip". `solver` takes the MILP masters and `backend` the NLPs.

        At the time limit or on Ctrl-C, the result holds the best solution so far.
        """
        run = Run(time_limit, gap, solver, progress or Progress())
        with run.catching_ctrl_c():
            return solve_minlp(self.form(), run, method, backend=backend, patience=patience, scale=True)

    def form(self) -> Form:
        """The problem as the solvers take it."""
        if not sum(symbols.numel() for symbols in self._symbols):
            raise InputError.at("variables", "there are none; add one with variable() or declare()")
        try:
            written = ca.vertcat(*self._symbols)
            outputs = [ca.densify(type(written)(part)) for part in (self._objective, ca.vertcat(*self._constraints))]
            function = ca.Function("minlp", [written], outputs)
            variables = written if isinstance(written, ca.SX) else ca.SX.sym("x", written.numel())
            objective, constraints = outputs if isinstance(written, ca.SX) else function.expand()(variables)
        except (RuntimeError, NotImplementedError, TypeError):
            cure = "declare every symbol exactly once, and use SX throughout or MX throughout"
            raise InputError.at("variables", f"do not match the expressions; {cure}") from None
        if objective.numel() != 1:
            raise InputError.at("objective", f"has {objective.numel()} entries; sum them with casadi.sum1")
        lower, upper, flags, guess = np.hstack(self._columns)
        integer = flags != 0
        lower = np.where(integer, np.ceil(lower - 1e-9), lower)
        upper = np.where(integer, np.floor(upper + 1e-9), upper)
        return Form(
            variables=variables,
            written=written,
            cost=objective if self._sense == "min" else -objective,
            sense=self._sense,
            constraints=ca.vec(constraints),
            limits=Limits(lower, upper, *np.hstack(self._sides)),
            integer=integer,
            given_guess=guess,
            convex=self.convex,
        )


def _spread(place: str, like: Any, *values: ArrayLike) -> Floats:
    try:
        arrays = [np.asarray(value, dtype=float).ravel(order="F") for value in values]
        return np.array([np.broadcast_to(array, like.numel()) for array in arrays])
    except (ValueError, TypeError):
        raise InputError.at(place, f"needs one number, or {like.numel()} numbers, for each bound and guess") from None


def _sides(place: str, like: Any, lower: ArrayLike, upper: ArrayLike) -> Floats:
    sides = _spread(place, like, lower, upper)
    if not ((sides[0] <= sides[1]) & (sides[0] < math.inf) & (sides[1] > -math.inf)).all():
        raise InputError.at(place, "min leaves no room below max; correct one of them")
    return sides
