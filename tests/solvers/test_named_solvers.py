"""One suite of statuses, limits and interrupts, for every solver that is installed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from importlib.util import find_spec

import numpy as np
import psutil
import pytest

from ipsc.core.run import Run
from ipsc.solvers.linear import highs
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import LinearProgram, Solution
from tests.solvers.programs import market_split
from tests.support import have_ended


def needing(name, is_there):
    return pytest.param(name, marks=pytest.mark.skipif(not is_there, reason=f"{name} is not installed"))


# CI installs these two, so there a missing one is a failure.
CBC = needing("cbc", shutil.which("cbc") or os.environ.get("CI"))
GLPK = needing("glpk", shutil.which("glpsol") or os.environ.get("CI"))
GUROBI = [needing(name, find_spec("gurobipy")) for name in ("gurobi", "gurobi_direct", "gurobi_persistent")]
SOLVERS = ["highs", "scip", CBC, GLPK, *GUROBI]
OTHER_INTERFACES = ["appsi_highs", "scip_direct"]
# A test tries each in turn until the solver has a solution, so a slow machine only makes it take longer.
LONGER_AND_LONGER = (0.4, 1, 3, 9, 27)


def hard_profit():
    """Its relaxation earns 1000, and no solution that is found in seconds does."""
    program = market_split()
    program.sense, program.offset, program.cost = "max", 1000.0, [-cost for cost in program.cost]
    return program


def two_amounts(integer):
    program = LinearProgram(sense="max")
    return program, [program.variable(0, 9, cost, integer=integer) for cost in (2, 1)]


@pytest.mark.parametrize("solver", SOLVERS + OTHER_INTERFACES)
@pytest.mark.parametrize(("integer", "best"), [(False, 5.0), (True, 4.0)])
def test_optimum(solver, integer, best):
    program, (x, y) = two_amounts(integer)
    program.row([(x, 2), (y, 2)], upper=5)
    found = solve_program(program, Run(solver=solver))
    assert (found.status, found.stop) == ("optimal", "converged")
    assert (found.objective, found.bound) == pytest.approx((best, best))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("with_unlimited_profit", [False, True])
def test_infeasible(solver, integer, with_unlimited_profit):
    program, (x, y) = two_amounts(integer)
    program.row([(x, 1), (y, 1)], lower=3)
    program.row([(x, 1), (y, 1)], upper=2)
    if with_unlimited_profit:
        program.variable(cost=1)
    found = solve_program(program, Run(solver=solver))
    assert (found.status, found.stop) == ("infeasible", "converged")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("integer", [False, True])
def test_unbounded_is_not_infeasible(solver, integer):
    program = LinearProgram(sense="max")
    program.row([(program.variable(cost=1, integer=integer), 1)], lower=1)
    found = solve_program(program, Run(solver=solver))
    assert found.status == "no_solution"
    assert "unbounded" in found.message


@pytest.mark.parametrize("solver", SOLVERS)
def test_wide_gap_is_closed_by_a_true_bound(solver):
    found = solve_program(hard_profit(), Run(gap=0.2, solver=solver))
    assert (found.status, found.stop) == ("optimal", "converged")
    assert found.objective < found.bound == pytest.approx(1000)


@pytest.mark.parametrize("solver", SOLVERS)
def test_time_limit_keeps_a_solution_and_a_true_bound(solver):
    tries = (solve_program(hard_profit(), Run(seconds, solver=solver)) for seconds in LONGER_AND_LONGER)
    found = next(found for found in tries if found.found)
    assert (found.status, found.stop) == ("feasible", "time_limit")
    assert found.objective < found.bound == pytest.approx(1000)


def interrupted_after(seconds, solver):
    """The solution, and the solver's own processes at the moment of Ctrl-C."""
    run, running = Run(solver=solver), []

    def press():
        running.extend(part for worker in psutil.Process().children() for part in worker.children(recursive=True))
        signal.raise_signal(signal.SIGINT)

    with run.catching_ctrl_c():
        threading.Timer(seconds, press).start()
        found = solve_program(hard_profit(), run)
    assert found.stop == "interrupted"
    return found, running


@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_ends_the_solver_and_leaves_nothing_behind(solver, either_start, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for seconds in LONGER_AND_LONGER:
        found, running = interrupted_after(seconds, solver)
        assert have_ended(running)
        # GLPK writes no solution when it is interrupted.
        if found.found or (solver == "glpk" and running):
            break
    else:
        pytest.fail("the best solution was lost")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("sense", "bound"), [("max", -7.0), ("min", 7.0)])
def test_bound_that_crosses_its_objective_is_dropped(sense, bound, monkeypatch):
    program, _ = two_amounts(integer=True)
    program.sense = sense
    zeros = np.zeros(2)
    monkeypatch.setattr(highs, "solve_with_highs", lambda *_: Solution("feasible", "time_limit", 0.0, bound, zeros))
    found = solve_program(program, Run())
    assert (found.status, found.objective, found.bound) == ("feasible", 0.0, None)


def test_command_does_not_block_on_a_solver_that_captures_its_output(either_start):
    command = [sys.executable, "-m", "ipsc", "solve", "kondili", "--solver", "appsi_highs", "--gap", "0.5", "--json"]
    assert json.loads(subprocess.run(command, capture_output=True, timeout=120, check=True).stdout)["verified"]
