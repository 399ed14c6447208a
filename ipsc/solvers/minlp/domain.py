"""Moves a start to where the logarithms, roots and powers of a MINLP are defined."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.nonlinear.nlp import FEASIBILITY, Limits, Nlp

# Each pass reaches one level further into functions of functions.
PASSES = 4
RANDOM_TRIES = 40
# The weight of staying near the start, against a margin of at most 1.
NEARNESS = 1e-9


class Start(NamedTuple):
    """`empty` says that the search for a point inside the domain came to rest outside it."""

    values: Floats
    defined: bool
    empty: bool = False


class Domain:
    """The arguments that must be positive are collected only when a start needs them."""

    def __init__(self, form: Form, backend: str, run: Run) -> None:
        self._form, self._backend, self._run = form, backend, run
        self._nlps: dict[bytes, Nlp] = {}

    def start_near(self, start: Floats, limits: Limits) -> Start:
        """A point within the bounds at which every row has a value: `start` itself, if it has."""
        point = start
        for _ in range(PASSES):
            if self._form.defined_at(point):
                return Start(point, True)
            if (found := self._widest_margin(point, limits)) is None:
                break
            point, margin = found
            if margin < -FEASIBILITY:
                return Start(point, False, empty=True)
        # A pole or an overflow is left behind by almost any move.
        generator = np.random.default_rng(0)
        for tried in range(RANDOM_TRIES):
            if self._form.defined_at(point):
                return Start(point, True)
            reach = 2.0 ** (tried / 4 - 3)
            point = np.clip(start + generator.uniform(-reach, reach, len(start)), limits.lower, limits.upper)
        return Start(start, False)

    def _widest_margin(self, start: Floats, limits: Limits) -> tuple[Floats, float] | None:
        """Maximises m subject to argument >= m and m <= 1, for the arguments that have a value at the start."""
        arguments = self._arguments(start).full().ravel()
        known = np.isfinite(arguments)
        if not known.any() or arguments[known].min() > 0:
            return None
        lower, upper = np.append(limits.lower, -math.inf), np.append(limits.upper, 1.0)
        widened = Limits(lower, upper, np.zeros(known.sum()), np.full(known.sum(), math.inf))
        found = self._nlp(known).solve(np.append(start, arguments[known].min()), widened, self._run, start)
        return None if found.values is None else (found.values[:-1], float(found.values[-1]))

    def _nlp(self, known: np.ndarray) -> Nlp:
        if known.tobytes() not in self._nlps:
            variables, margin = self._form.variables, ca.SX.sym("margin")
            start = ca.SX.sym("start", variables.numel())
            cost = NEARNESS * ca.sum1(ca.sqrt(1 + (variables - start) ** 2)) - margin
            rows = self._arguments(variables)[np.flatnonzero(known).tolist()] - margin
            self._nlps[known.tobytes()] = Nlp(ca.vertcat(variables, margin), cost, rows, start, backend=self._backend)
        return self._nlps[known.tobytes()]

    @cached_property
    def _arguments(self) -> Any:
        function = self._form.function
        nodes = ca.vertsplit(function.instructions_sx())
        positive = [part for node in nodes for part in _must_be_positive(node)]
        return ca.Function("arguments", [self._form.variables], [ca.vertcat(ca.SX(0, 1), *positive)])


def _must_be_positive(node: Any) -> list[Any]:
    operation = node.op()
    if operation in (ca.OP_LOG, ca.OP_SQRT):
        return [node.dep(0)]
    if operation in (ca.OP_POW, ca.OP_CONSTPOW):
        whole_power = node.dep(1).is_constant() and float(node.dep(1)).is_integer()
        return [] if whole_power else [node.dep(0)]
    if operation == ca.OP_LOG1P:
        return [1 + node.dep(0)]
    if operation in (ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH):
        return [1 + node.dep(0), 1 - node.dep(0)]
    return [node.dep(0) - 1] if operation == ca.OP_ACOSH else []
