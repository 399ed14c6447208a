import itertools

import pytest

import ipsc
from ipsc.buffers import search
from ipsc.solvers.linear import highs
from ipsc.solvers.linear.program import Solution
from tests.buffers.plants import regions, two_units

EVERYTHING = {"least_stock": True, "extremes": True, "curves": True, "points": 2}


def test_a_near_zero_limit_gives_a_checked_standstill():
    result = ipsc.solve("pulp-mill", time_limit=1e-9)
    assert (result.status, result.stop, result.verified, result.bound) == ("feasible", "time_limit", True, None)
    assert result.objective > 2003


@pytest.mark.parametrize("solves", [1, 2, 3, 4, 6, 9])
def test_an_interrupt_keeps_the_loss_and_claims_no_unfinished_analysis(monkeypatch, solves):
    solve, count = search.solve_program, itertools.count(1)

    def interrupting(program, run, **terms):
        solution = solve(program, run, **terms)
        if next(count) == solves:
            run.interrupt.set()
        return solution

    monkeypatch.setattr(search, "solve_program", interrupting)
    result = ipsc.solve(two_units(analysis=EVERYTHING))
    assert (result.stop, result.verified, result.objective) == ("interrupted", True, 1060)
    assert "curves" not in result.rows
    assert "curves" in result.notes[0]
    assert "regions" not in result.rows or regions(result) == [(0, 40), (60, 100)]
    assert (result.status == "optimal") == (result.metrics["stock_bound"] is not None)


@pytest.mark.parametrize("failing", [1, 2, 3, 5])
def test_a_solver_that_fails_once_changes_nothing(monkeypatch, failing):
    solve, count = highs.solve_with_highs, itertools.count(1)
    failure = Solution("no_solution", "solver_error")
    monkeypatch.setattr(highs, "solve_with_highs", lambda *terms: failure if next(count) == failing else solve(*terms))
    result = ipsc.solve(two_units())
    assert (result.status, result.stop, regions(result)) == ("optimal", "converged", [(0, 40), (60, 100)])


def test_a_solver_that_always_fails_is_reported(monkeypatch):
    monkeypatch.setattr(highs, "solve_with_highs", lambda *_: Solution("no_solution", "solver_error"))
    result = ipsc.solve(two_units())
    assert (result.status, result.stop, result.verified) == ("feasible", "solver_error", True)
    assert "regions" not in result.rows
