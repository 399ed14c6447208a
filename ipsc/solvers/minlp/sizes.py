"""Estimates how large each variable is, from the numbers that stand beside it in the expressions.

Terms that are added to each other have about the same size, and the argument of a function such as `exp` is about 1.
In logarithms these statements are linear, and they are fitted by least squares. This is the scaling of Curtis and
Reid, carried from matrices to expressions. A change of units moves the estimate by exactly that change.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import casadi as ca
import numpy as np

from ipsc.solvers.graph import FIXED_POWERS, interpret
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.form import Form

# Bounds and big-M terms are often far too wide, so they count only where nothing else tells a size.
WEAK = 0.03
# The pull towards a size of 1, which settles the variables that nothing tells anything about.
DAMPING = 1e-9
# A longer sum goes on as one term, or a recursion that uses a sum twice would double it at every step.
LONGEST_SUM = 64

_SAME_SIZE = (ca.OP_NEG, ca.OP_FABS, ca.OP_TWICE, ca.OP_ADD, ca.OP_SUB, ca.OP_FMAX, ca.OP_FMIN)
_COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE)
_BOUNDED_RESULT = (ca.OP_LOG, ca.OP_SIGN, ca.OP_NOT, ca.OP_AND, ca.OP_OR)


class _Term(NamedTuple):
    """Its size is `factor` times the product of some unknown sizes, each to its power."""

    log_factor: float
    powers: dict[int, float]
    # Its value, if it is a plain number.
    number: float | None = None


_ONE = _Term(0.0, {})
# A sum is the list of its terms.
_Sum = list[_Term]


def variable_sizes(form: Form) -> Floats:
    """The typical magnitude of each variable. It is 1 for an integer, whose unit cannot be changed."""
    if form.integer.all():
        return np.ones(len(form.integer))
    limits, fit = form.limits, _Fit(len(form.integer))
    variables = [[_Term(0.0, {at: 1.0})] for at in range(len(form.integer))]
    cost, *constraints = interpret(form.function, variables, _number, fit.operate)
    fit.balance(cost)
    for terms, low, high in zip(constraints, limits.constraint_lower, limits.constraint_upper, strict=True):
        big_m: _Sum = []
        others = _number(low) + _number(high)
        for term in terms:
            may_be_big_m = low < high and term.powers and form.integer_only(term.powers)
            (big_m if may_be_big_m else others).append(term)
        fit.balance(others, weak=big_m)
    smallest = np.abs(np.clip(0.0, limits.lower, limits.upper))
    largest = np.maximum(np.abs(limits.lower), np.abs(limits.upper))
    for at, [variable] in enumerate(variables):
        if form.integer[at]:
            fit.equate(variable, _Term(math.log(max(1.0, smallest[at])), {}), 1.0)
            continue
        for value, weight in ((form.given_guess[at], 1.0), (smallest[at], WEAK), (largest[at], WEAK)):
            for term in _number(value):
                fit.equate(variable, term, weight)
    sizes = np.clip(np.exp(fit.log_sizes()[: len(variables)]), smallest, largest)
    return np.where(form.integer | (sizes == 0), 1.0, sizes)


def _number(value: float) -> _Sum:
    return [_Term(math.log(abs(value)), {}, value)] if value and math.isfinite(value) else []


def _product(*factors: tuple[_Term, float]) -> _Term:
    """The product of terms, each to its power."""
    powers: dict[int, float] = defaultdict(float)
    for term, exponent in factors:
        for unknown, power in term.powers.items():
            powers[unknown] += exponent * power
    return _Term(sum(exponent * term.log_factor for term, exponent in factors), powers)


class _Fit:
    """Collects the equations. The unknowns are the log sizes of the variables, and then of sums and functions."""

    def __init__(self, variables: int) -> None:
        self._unknowns = variables
        self._equations: list[_Term] = []

    def operate(self, operation: int, operands: list[_Sum]) -> _Sum:
        if operation in _SAME_SIZE:
            terms = [term for operand in operands for term in operand]
            return terms if len(terms) <= LONGEST_SUM else [self.balance(terms)]
        if operation == ca.OP_CALL:
            return [self._unknown()]
        if operation == ca.OP_IF_ELSE_ZERO:
            return operands[1]
        if operation in _COMPARISONS:
            self.balance(operands[0] + operands[1])
            return [_ONE]
        first, last = self.balance(operands[0]), operands[-1]
        if operation in (ca.OP_MUL, ca.OP_DIV):
            return [_product((first, 1.0), (self.balance(last), 1.0 if operation == ca.OP_MUL else -1.0))]
        if operation in FIXED_POWERS:
            return [_product((first, FIXED_POWERS[operation]))]
        if operation in (ca.OP_POW, ca.OP_CONSTPOW):
            if len(last) == 1 and last[0].number is not None:
                return [_product((first, last[0].number))]
            first = self.balance(last)
        if operation in _BOUNDED_RESULT:
            return [_ONE]
        self.equate(first, _ONE, 1.0)
        return [self._unknown()]

    def balance(self, terms: _Sum, weak: _Sum | None = None) -> _Term:
        """The size of a sum, which is also that of each of its terms."""
        if len(terms) == 1 and not weak:
            return terms[0]
        size = self._unknown()
        for term in terms:
            self.equate(term, size, 1.0)
        for term in weak or []:
            self.equate(term, size, WEAK)
        return size

    def equate(self, left: _Term, right: _Term, weight: float) -> None:
        self._equations.append(_product((left, weight), (right, -weight)))

    def log_sizes(self) -> Floats:
        from scipy.sparse import csc_array, identity
        from scipy.sparse.linalg import spsolve

        entries = [(row, *entry) for row, term in enumerate(self._equations) for entry in term.powers.items()]
        rows, columns, powers = np.array(entries).reshape(-1, 3).T
        shape = len(self._equations), self._unknowns
        matrix = csc_array((powers, (rows.astype(int), columns.astype(int))), shape=shape)
        wanted = -np.array([term.log_factor for term in self._equations])
        normal = csc_array(matrix.T @ matrix + DAMPING * identity(self._unknowns))
        return np.clip(spsolve(normal, matrix.T @ wanted), -100.0, 100.0)

    def _unknown(self) -> _Term:
        self._unknowns += 1
        return _Term(0.0, {self._unknowns - 1: 1.0})
