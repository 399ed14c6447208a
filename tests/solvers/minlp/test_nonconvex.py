import itertools
import math

import casadi as ca
import numpy as np
import pytest

from ipsc import InputError
from ipsc.solvers import Minlp


@pytest.mark.parametrize("guess", [0.3, 1])
def test_local_relaxation_rules_out_no_cheaper_solution(guess):
    problem = Minlp()
    n = problem.variable("n", 0, 1, integer=True, guess=guess)
    problem.require(n >= 0.2, (n - 0.5) * (n - 0.9) >= 0)
    problem.minimize(5000 - 1e4 * n)
    result = problem.solve()
    assert (result.status, result.proof, result.objective) == ("feasible", "none", -5000)
    assert 'method="scip"' in result.notes[-1]


@pytest.mark.parametrize("seed", range(3))
def test_scip_proves_the_optimum_that_enumeration_finds(seed):
    matrix, problem = np.random.default_rng(seed).normal(size=(3, 3)), Minlp()
    n = problem.variable("n", 1, 5, size=3, integer=True)
    waves = 3 * ca.sin(n[0] * n[1]) + ca.tanh(n[2] - 3) + ca.fmax(n[0], n[2]) ** 1.5 / n[1] + 2 ** n[0] / 9
    row = ca.log(n[0] + n[1]) * ca.sqrt(n[2]) + ca.fabs(n[0] - n[1])
    problem.require(row <= 3.5)
    problem.maximize(objective := ca.bilin(matrix, n, n) + waves)
    values, rows = ca.Function("both", [n], [objective, row])(np.array([*itertools.product(range(1, 6), repeat=3)]).T)
    result = problem.solve("scip")
    assert (result.status, result.proof) == ("optimal", "global")
    assert result.objective == pytest.approx(values.full()[rows.full() <= 3.5].max())


def test_scip_proves_infeasibility_and_names_what_it_cannot_read():
    problem = Minlp()
    x, n = problem.variable("x", -1, 1), problem.variable("n", 0, 3, integer=True)
    problem.require((n - 1.5) ** 2 + x**2 == 0.1)
    result = problem.solve("scip")
    assert (result.status, result.proof) == ("infeasible", "global")
    problem.minimize(ca.floor(x))
    with pytest.raises(InputError, match="no operation 'floor'"):
        problem.solve("scip")


@pytest.mark.parametrize("method", ["outer-approximation", "bonmin", "scip"])
def test_start_is_moved_into_the_domain(method, either_start):
    problem = Minlp()
    x, n = problem.variable("x", 0, 10), problem.variable("n", 0, 5, integer=True)
    problem.require(ca.log(x - 3) >= n - 2)
    problem.minimize(x - 2 * n)
    result = problem.solve(method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(math.e - 3, abs=1e-5))


def test_narrow_and_nested_domains_of_many_variables():
    problem = Minlp()
    x, n = problem.variable("x", 0, 100, size=20), problem.variable("n", 0, 2, integer=True)
    problem.maximize(ca.sum1(ca.log(ca.sqrt(x - 50) - 1) + ca.log(52 - x)) - (n - 1.2) ** 2)
    root = (1 + math.sqrt(7)) / 3
    result = problem.solve()
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(20 * math.log((root - 1) * (2 - root**2)) - 0.04),
    )


def test_integers_that_leave_no_domain_are_cut_off():
    problem = Minlp()
    x, n = problem.variable("x", 0, 2.5), problem.variable("n", 0, 5, integer=True)
    problem.maximize(0.01 * ca.log(x - n) + n)
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 + 0.01 * math.log(0.5)))


def test_function_that_is_defined_nowhere_is_named():
    problem = Minlp()
    x, n = problem.variable("x", 0, 2), problem.variable("n", 0, 1, integer=True)
    problem.require(ca.log(x - 3) * x >= n)
    result = problem.solve()
    assert result.status == "no_solution"
    assert "at which constraint 1 is defined" in result.notes[0]


def test_interpolant_is_not_taken_for_linear():
    problem = Minlp()
    n = problem.variable("n", 0, 3, integer=True)
    problem.minimize(ca.interpolant("table", "linear", [[0, 1, 2, 3]], [1, 2, -1, 4])(n) + problem.variable("x", 0, 1))
    result = problem.solve()
    assert (result.objective, result.proof) == (pytest.approx(-1), "none")
