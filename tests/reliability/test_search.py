"""Stops and solver failures at every step of the search."""

from itertools import count

import pytest

import ipsc
from ipsc.core.run import Halted, Run
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import all_options
from ipsc.solvers.linear import highs
from ipsc.solvers.linear.program import Solution
from tests.support import CtrlCAfter

FAILURE = Solution("no_solution", "solver_error", message="It broke.")


@pytest.fixture(scope="module")
def problem():
    return ipsc.load("reliability-design", None, {"planning.periods": 4})


@pytest.fixture(scope="module")
def optimum(problem):
    return ipsc.solve(problem).objective


def sabotage(monkeypatch, fails):
    calls, real = count(), highs.solve_with_highs
    monkeypatch.setattr(highs, "solve_with_highs", lambda *terms: FAILURE if fails(next(calls)) else real(*terms))


def test_no_time_is_not_infeasibility(problem):
    result = ipsc.solve(problem, time_limit=1e-9)
    assert (result.status, result.stop, result.bound) == ("no_solution", "time_limit", None)


def test_building_heeds_the_limit(problem):
    with pytest.raises(Halted):
        Formulation(problem, all_options(problem), Run(0))


def test_ctrl_c_keeps_the_best_plan_and_a_true_bound(problem, optimum):
    result = ipsc.solve(problem, progress=CtrlCAfter())
    assert (result.status, result.stop, result.verified) == ("feasible", "interrupted", True)
    assert result.objective < optimum < result.bound


@pytest.mark.parametrize("call", [0, 1, 3])
def test_a_solver_that_fails_once_is_tried_again(problem, optimum, monkeypatch, call):
    sabotage(monkeypatch, lambda number: number == call)
    result = ipsc.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("call", range(28))
def test_a_solver_that_keeps_failing_never_gives_a_false_claim(problem, optimum, monkeypatch, call):
    sabotage(monkeypatch, lambda number: number >= call)
    result = ipsc.solve(problem)
    assert result.verified if call else result.status == "no_solution"
    assert result.bound is None or result.bound >= optimum - 1e-6
    if result.status == "optimal":
        assert result.objective == pytest.approx(optimum)
    else:
        assert (result.stop, result.notes) == ("solver_error", ["It broke."])


def test_a_wide_gap_stops_early_with_a_true_bound():
    result = ipsc.solve("plant-design", gap=0.02)
    assert result.status == "optimal"
    assert 1e-6 < result.gap <= 0.02
    assert result.objective - 1e-6 <= 491840 <= result.bound + 1e-6
