import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipsc.solvers.minlp.convexity import Convexity

v = ca.SX.sym("v", 3)
x, positive, negative = ca.vertsplit(v)
LOWER, UPPER = np.array([-2, 0.1, -2]), np.array([2, 2, -0.1])
STEPS = [
    ca.exp, ca.log, ca.sqrt, ca.fabs, lambda a: -a, lambda a: a**2, lambda a: a**3, lambda a: a**1.5, lambda a: a**-0.5,
    lambda a: 1 / a, lambda a: -3 / a, lambda a: 0.5**a, lambda a: a + x, lambda a: a * positive, lambda a: a - x * x,
    lambda a: ca.fmax(a, negative), lambda a: ca.fmin(a, x), lambda a: 1 - a / 2, lambda a: a + 3,
    lambda a: a / positive, lambda a: a * ca.sqrt(x + 3), lambda a: a / negative,
]  # fmt: skip


def split(expression):
    return Convexity(v, LOWER, UPPER).split(expression)


@pytest.mark.parametrize(
    "expression",
    [
        x**2 + x * positive + positive**2 + ca.exp(2 * x - negative),
        3 / positive - 1 / negative - ca.log(1 - x**2 / 5),
        ca.sqrt(x**2 + positive**2 + 1) - 2 * ca.sqrt(positive),
        ca.exp(x**2) + ca.fmax(x, positive**1.5) + (x - 1) ** 4 + positive**3 + 2 / positive**2 - negative**3,
        3 / (positive * (x + 3) ** 0.5) + (x + 2) ** 2 / positive - 2 * positive**0.3 * (1 - negative) ** 0.7,
    ],
    ids=str,
)
def test_convex_expressions_split_into_terms_that_add_up(expression):
    affine, terms = split(expression)
    assert float(ca.Function("rest", [v], [expression - affine - sum(terms)])([0.4, 1.3, -0.6])) == pytest.approx(0)


@pytest.mark.parametrize(
    "expression",
    [
        x * positive,
        positive**0.6 / (x + 3),
        -(positive**0.6) * (x + 3) ** 0.6,
        x**3,
        1 / x,
        1 / negative,
        (x**2 - 1) ** 2,
        ca.sin(x),
        1e9 * x**2 - 1e-9 * positive**2,
    ],
    ids=str,
)
def test_nonconvex_expressions_are_not_passed(expression):
    assert split(expression) is None


@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=4))
def test_whatever_passes_lies_below_its_chords(steps):
    first, second = np.random.default_rng(0).uniform(LOWER, UPPER, (2, 50, 3))
    for expression in (x, positive, negative):
        for step in steps:
            expression = step(expression)
            for passed in (side for side in (expression, -expression) if split(side) is not None):
                function = ca.Function("f", [v], [passed])
                left, middle, right = (function(at.T).full() for at in (first, (first + second) / 2, second))
                with np.errstate(all="ignore"):
                    assert not (middle > (left + right) / 2 + 1e-9 * (1 + abs(middle))).any(), passed
