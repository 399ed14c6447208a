"""Column generation, on plants that are small enough to be solved in other ways."""

import pytest

import ipsc
from ipsc.core.run import Run
from ipsc.reliability import columns, master, search
from ipsc.reliability.columns import ColumnGeneration
from ipsc.reliability.cuts import CutGenerator
from ipsc.reliability.master import DesignMaster
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import all_options
from ipsc.solvers.linear.milp import solve_program
from tests.reliability.plants import random_plant
from tests.support import failing_once


@pytest.mark.parametrize("seed", range(6))
def test_the_cuts_reach_the_relaxation_of_all_designs(monkeypatch, seed):
    monkeypatch.setattr(columns, "TOLERANCE", 1e-9)
    problem, run = random_plant(seed, periods=5, units=3), Run()
    cuts = CutGenerator(problem, DesignMaster(problem, run), run)
    assert list(ColumnGeneration(problem, cuts, run).rounds())
    whole = Formulation(problem, all_options(problem), run, penalty=cuts.penalty)
    assert cuts.master.bound == pytest.approx(solve_program(whole.program.relaxed(), run).objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_method_for_large_plants_finds_the_same_optimum(monkeypatch, seed):
    problem = random_plant(seed, periods=5, units=3)
    expected = ipsc.solve(problem)
    monkeypatch.setattr(search, "UNITS_FOR_COLUMN_GENERATION", 1)
    monkeypatch.setattr(master, "MASTER_NODES", 1)
    monkeypatch.setattr(master, "MASTER_GAP", 0.5)
    result = ipsc.solve(problem)
    assert (result.status, result.violations) == (expected.status, [])
    assert result.objective == pytest.approx(expected.objective, rel=2e-6)


@pytest.mark.parametrize("call", [0, 1, 3])
def test_a_failure_is_reported_with_the_plan_so_far(monkeypatch, call):
    monkeypatch.setattr(search, "UNITS_FOR_COLUMN_GENERATION", 1)
    failing_once(monkeypatch, columns, "solve_program", call)
    result = ipsc.solve(ipsc.load("reliability-design", None, {"planning.periods": 6}))
    assert (result.status, result.stop, result.verified) == ("feasible", "solver_error", True)
