"""Relax and fix, and fix and optimise, on a lot-sizing problem."""

import random

import numpy as np
import pytest

from ipsc.core.run import Run
from ipsc.solvers.linear import windows
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import LinearProgram, Solution
from ipsc.solvers.linear.windows import Windows
from tests.support import failing_once


def lot_sizing(seed, periods=16):
    """One product with setups and a capacity. Gives the program and the period of each setup."""
    pick, program, setups, before = random.Random(seed), LinearProgram(offset=7.0), {}, []
    for period in range(periods):
        setup = program.variable(upper=1, cost=pick.randint(20, 60), integer=True)
        made, stock = program.variable(), program.variable(cost=1)
        program.row([(made, 1), (setup, -25)], upper=0)
        program.equation([(made, 1), (stock, -1), *before], pick.randint(1, 12))
        setups[setup], before = period, [(stock, 1)]
    return program, setups


def always_set_up(program, setups, value=1.0):
    decisions = np.full(len(program.cost), np.nan)
    decisions[list(setups)] = value
    return Windows(program, setups).complete(decisions, Run())


@pytest.mark.parametrize("seed", range(3))
def test_relax_and_fix_gives_a_solution_near_the_optimum(seed):
    program, setups = lot_sizing(seed)
    values = Windows(program, setups).relax_and_fix(4, Run())
    assert program.violation_at(values) < 1e-6
    assert set(values[list(setups)]) <= {0, 1}
    assert program.objective_at(values) <= 1.1 * solve_program(program, Run()).objective


@pytest.mark.parametrize("seed", range(3))
def test_fix_and_optimise_only_improves_and_ends_at_the_optimum_with_a_whole_window(seed):
    program, setups = lot_sizing(seed)
    first = always_set_up(program, setups)
    found = list(Windows(program, setups).fix_and_optimise(first.values, 2, 30, Run()))
    costs = [first.objective, *map(program.objective_at, found)]
    assert costs == sorted(set(costs), reverse=True)
    assert max(map(program.violation_at, found)) < 1e-6
    assert costs[-1] == pytest.approx(solve_program(program, Run()).objective)


@pytest.mark.parametrize("value", [0.0, 2.0])
def test_decisions_that_break_a_constraint_or_a_limit_have_no_completion(value):
    assert always_set_up(*lot_sizing(0), value).status == "infeasible"


def test_relax_and_fix_goes_back_on_a_decision_that_leaves_no_solution():
    program = LinearProgram(sense="max")
    x = [program.variable(upper=1, cost=1, integer=True) for _ in range(6)]
    # With x[0] = 1, the last one would have to be a half.
    program.equation([(x[0], 1), (x[5], 2)], 2)
    program.cost[x[0]] = 5
    values = Windows(program, {column: column for column in x}).relax_and_fix(2, Run())
    assert values.tolist() == [0, 1, 1, 1, 1, 1]


def test_a_failed_window_is_counted_and_the_sweep_goes_on(monkeypatch):
    program, setups = lot_sizing(0)
    first, search = always_set_up(program, setups), Windows(program, setups)
    failing_once(monkeypatch, windows, "solve_program", 0)
    assert list(search.sweep(first.values, 4, Run()))
    assert search.failures == 1


def test_a_stopped_run_gives_nothing():
    program, setups = lot_sizing(0)
    search, run = Windows(program, setups), Run(0.0)
    assert search.relax_and_fix(4, run) is None
    assert search.complete(np.full(len(program.cost), np.nan), run) == Solution("no_solution", "time_limit")
