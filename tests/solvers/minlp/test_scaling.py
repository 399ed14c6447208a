import itertools
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ipsc.core.run import Progress
from ipsc.solvers import Minlp
from ipsc.solvers.minlp.master import Master
from ipsc.solvers.minlp.sizes import variable_sizes
from tests.solvers.minlp.test_search import random_convex

every_method = pytest.mark.parametrize("method", ["outer-approximation", "bonmin", "scip"])
exponents = st.integers(-10, 10)


def in_other_units(problem, variable, constraint, money):
    """Each argument is a power of ten. The variables and the constraints take it up and down in turn."""
    form, rescaled = problem.form(), Minlp()
    units = np.where(form.integer, 1.0, 10.0 ** (variable * (-1) ** np.arange(len(form.integer))))
    weights = 10.0 ** (constraint * (-1) ** np.arange(form.constraints.numel()))
    limits = form.limits
    x = rescaled.declare(ca.SX.sym("x", len(units)), limits.lower * units, limits.upper * units, integer=form.integer)
    rows = form.function(x / units)
    rescaled.require_between(rows[1:] * weights, limits.constraint_lower * weights, limits.constraint_upper * weights)
    rescaled.minimize(10.0**money * rows[0])
    return rescaled


def design(money=1.0, unit=1.0, largest=10.0):
    problem = Minlp()
    size, units = problem.variable("size", unit, largest * unit), problem.variable("units", 0, 8, integer=True)
    problem.require(20 * unit / size <= units)
    problem.minimize(money * ((size / unit) ** 2 + 7 * units))
    return problem


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 4), exponents, exponents, exponents)
@example(0, 10, -10, -10)
def test_rescaling_changes_no_answer(seed, variable, constraint, money):
    problem, best = random_convex(seed)
    result = in_other_units(problem, variable, constraint, money).solve()
    assert (result.status, result.proof) == ("optimal", "global")
    assert result.objective / 10.0**money == pytest.approx(best, abs=1e-5)
    assert all(row["bound"] is None or row["bound"] / 10.0**money <= best + 1e-5 for row in result.iterations)


@every_method
@pytest.mark.parametrize(("money", "unit"), [(1e8, 1), (1, 1e9), (1e-8, 1e-9)])
def test_design_in_other_units(method, money, unit):
    result = design(money, unit).solve(method)
    assert (result.status, result.objective / money) == ("optimal", pytest.approx(51))
    assert result.values / [unit, 1] == pytest.approx([4, 5], rel=1e-5)
    assert result.gap <= 1e-6


@pytest.mark.parametrize("largest", [1e12, np.inf])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_loose_bounds_do_not_set_the_scale(unit, largest):
    problem = design(1, unit, largest)
    assert 1 <= variable_sizes(problem.form())[0] / unit <= 20
    assert problem.solve().objective == pytest.approx(51)


def test_slope_that_a_milp_solver_would_drop():
    problem = Minlp()
    n = problem.variable("n", 1, 1e6, integer=True)
    problem.require(1 / n <= 2e-5)
    problem.minimize(n)
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", 50000)


@pytest.mark.parametrize(
    ("unit", "big_m", "status"), [(1e9, 1e10, "optimal"), (1, 1e8, "optimal"), (1, 1e13, "feasible")]
)
def test_big_m_lets_nothing_through_and_a_vast_one_voids_the_proof(unit, big_m, status):
    problem = Minlp()
    energy, on = problem.variable("energy", 0, big_m), problem.variable("on", 0, 1, integer=True)
    problem.require(energy <= big_m * on)
    problem.minimize((energy / unit - 6) ** 2 + 5 * on)
    result = problem.solve()
    assert (result.status, result.objective) == (status, pytest.approx(5))
    assert status == "optimal" or (result.bound is None and "constraint 1" in result.notes[0])


@pytest.mark.parametrize("money", [1e-9, 1, 1e9])
def test_optimum_of_nought(money):
    problem = Minlp()
    x, n = problem.variable("x"), problem.variable("n", 0, 9, integer=True)
    problem.minimize(money * ((x - 0.7 * n) ** 2 + (x - 2.1) ** 2))
    result = problem.solve()
    assert (result.status, result.value(n), result.objective / money) == ("optimal", 3, pytest.approx(0, abs=1e-8))


def test_small_cost_beside_a_large_penalty_is_not_lost_in_the_gap():
    problem = Minlp()
    short, n = problem.variable("short", 0, 10), problem.variable("n", 0, 9, size=2, integer=True)
    problem.require(3 * n[0] + 5 * n[1] + short >= 19)
    problem.minimize(short + 1e-7 * (2 * n[0] ** 2 + 3 * n[1] ** 2))
    result = problem.solve()
    assert (result.objective, result.value(n).tolist()) == (pytest.approx(30e-7, rel=1e-4), [3, 2])


def test_progress_is_told_in_the_authors_units():
    heard = []
    listener = Progress()
    listener.iteration = heard.append
    result = design(1e8).solve(progress=listener)
    assert heard == result.iterations
    assert heard[-1]["objective"] == result.objective


def test_recursion_that_uses_each_sum_twice():
    problem = Minlp()
    before, last = problem.variable("x", 0, 5e9), problem.variable("y", 0, 5e9)
    for _ in range(60):
        before, last = last, last - before
    problem.require(last >= 2e9)
    assert variable_sizes(problem.form()) == pytest.approx([3e9, 3e9], rel=0.7)


@every_method
@pytest.mark.parametrize("big_m", [1e5, 1e9, 1e11])
def test_small_flows_behind_a_big_m_get_no_false_verdict(method, big_m):
    """With both sources on, the cost is 6**2 / (1 + 1/2) + 12."""
    problem, unit = Minlp(), 1e-7
    flow, on = problem.variable("flow", 0, size=2), problem.variable("on", 0, 1, size=2, integer=True)
    problem.require(flow <= big_m * unit * on, ca.sum1(flow) >= 6 * unit)
    problem.minimize(ca.dot([1, 2], (flow / unit) ** 2) + 6 * ca.sum1(on))
    result = problem.solve(method)
    if big_m == 1e5 or result.proof == "global":
        assert (result.status, result.objective) == ("optimal", pytest.approx(36))
    else:
        assert "Tighten any big M" in result.notes[-1]


@pytest.mark.parametrize(
    ("size", "method", "status"), [(123450, "outer-approximation", "optimal"), (2e6, "bonmin", "feasible")]
)
def test_large_integer_in_a_nonlinear_term(size, method, status):
    problem = Minlp()
    n = problem.variable("n", 1, integer=True)
    problem.minimize(n / size + size / n)
    result = problem.solve(method)
    assert result.status == status
    if status == "optimal":
        assert result.objective == pytest.approx(2)
    else:
        assert "The integer n" in result.notes[-1]


def test_bound_that_a_solution_refutes_is_not_kept(monkeypatch):
    solve, calls = Master.solve, itertools.count()

    def too_high_at_first(*given):
        found = solve(*given)
        return found if next(calls) else replace(found, bound=1e3, values=np.array([10.0, 2.0, 0.0, 0.0]))

    monkeypatch.setattr(Master, "solve", too_high_at_first)
    result = design().solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(51))
