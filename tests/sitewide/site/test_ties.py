"""Steady states that earn the same."""

import random

import pytest

from ipsc.core.run import Run
from ipsc.sitewide.site import SiteProblem, ties
from ipsc.sitewide.site.controller import best_steady_state
from tests.support import failing_once


def site(areas, utilities):
    return SiteProblem(areas=areas, utilities=utilities, control={"until": 1})


def rates(case, solver=None):
    return list(best_steady_state(case, Run(solver=solver))[0].rates.values())


def rivals(**more):
    """Two areas that earn the same from a feed which is too small for both."""
    end = {"max_rate": 4, "margin": 1, "consumes": {"feed": 1}} | more
    return site({"feed": {"max_rate": 4}, "first": end, "second": end}, {})


@pytest.mark.parametrize("solver", [None, "scip"])
def test_the_most_areas_run_and_the_first_gets_the_highest_rate(solver):
    assert rates(rivals(), solver) == [4, 4, 0]
    assert rates(rivals(min_rate=1), solver) == [4, 3, 1]
    assert rates(rivals(min_rate=3), solver) == [4, 4, 0]


@pytest.mark.parametrize("seed", range(15))
def test_both_solvers_aim_at_the_same_state(seed):
    pick, areas = random.Random(seed), {}
    for at in range(5):
        area = {"max_rate": pick.choice([2, 4]), "min_rate": pick.choice([0, 1]), "margin": pick.choice([0, 1, 1])}
        areas[f"A{at}"] = area | {"consumes": {f"A{pick.randrange(at)}": 1} if at else {}}
    case = site(areas, {})
    assert rates(case) == pytest.approx(rates(case, "scip"), abs=1e-6)


def test_a_failure_in_the_tie_break_is_not_passed_over(monkeypatch):
    failing_once(monkeypatch, ties, "solve_program", 3)
    steady, solution = best_steady_state(rivals(), Run())
    assert (steady, solution.stop) == (None, "solver_error")
