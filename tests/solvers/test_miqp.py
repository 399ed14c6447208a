import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipsc.core.run import Run
from ipsc.solvers.quadratic import miqp, qp
from ipsc.solvers.quadratic.miqp import solve_quadratic
from ipsc.solvers.quadratic.program import QuadraticProgram


def pumps(seed, count=5):
    """Pumps that each run between two rates or stop, to meet a demand. Gives the program and its data."""
    draw, program = random.Random(seed), QuadraticProgram()
    data = [(draw.uniform(1, 2), draw.uniform(2, 4), draw.uniform(0.5, 3), draw.uniform(0, 5)) for _ in range(count)]
    demand, flows = draw.uniform(2, 9), []
    for low, high, weight, fixed_cost in data:
        on, flow = program.variable(0, 1, fixed_cost, integer=True), program.variable(0, high)
        program.row([(flow, 1), (on, -low)], 0)
        program.row([(flow, 1), (on, -high)], upper=0)
        program.square(flow, weight)
        program.switches[flow] = on
        flows.append((flow, 1))
    program.equation(flows, demand)
    return program, data, demand


def by_enumeration(data, demand):
    """For each set of pumps, the flows of equal marginal cost, found by bisection."""
    best = np.inf
    for size in range(1, len(data) + 1):
        for chosen in itertools.combinations(data, size):
            low, high, weight, fixed_cost = np.array(chosen).T
            if low.sum() <= demand <= high.sum():
                below, above = 0.0, 100.0
                for _ in range(50):
                    flows = np.clip((price := (below + above) / 2) / weight, low, high)
                    below, above = (price, above) if flows.sum() < demand else (below, price)
                best = min(best, fixed_cost.sum() + weight @ flows**2)
    return best


@given(st.integers(0, 10_000))
def test_agrees_with_enumeration(seed):
    program, data, demand = pumps(seed)
    found = solve_quadratic(program, Run())
    assert found.status == "optimal"
    assert found.objective == pytest.approx(by_enumeration(data, demand), rel=1e-6)
    assert found.objective == pytest.approx(program.objective_at(found.values))
    assert program.violation_at(found.values) < 1e-7
    assert set(found.values[program.integer]) <= {0, 1}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("way", ["outer approximation", "no QP solver", "scip"])
def test_every_way_reaches_the_optimum(seed, way, monkeypatch):
    monkeypatch.setattr(miqp, "MOST_BRANCHES", 0)
    if way == "no QP solver":
        monkeypatch.setattr(qp, "_solve", lambda *_: None)
    program, data, demand = pumps(seed)
    found = solve_quadratic(program, Run(solver="scip" if way == "scip" else None))
    assert found.objective == pytest.approx(by_enumeration(data, demand), rel=2e-6)
    assert found.status == "optimal"


def test_a_wrong_point_that_is_reported_as_solved_is_not_passed_on(monkeypatch):
    solve = qp._solve

    def off_by_one(program, *rest):
        if point := solve(program, *rest):
            point.values[1] += 1
        return point

    monkeypatch.setattr(qp, "_solve", off_by_one)
    program, data, demand = pumps(1)
    found = solve_quadratic(program, Run())
    assert program.violation_at(found.values) < 1e-6
    assert found.objective == pytest.approx(by_enumeration(data, demand), rel=2e-6)


@pytest.mark.parametrize("size", [1e-4, 1, 1e5])
def test_a_limit_that_only_just_binds_is_met_exactly_in_any_unit(size):
    program = QuadraticProgram()
    first, second = program.quantity(size, 0, size), program.quantity(size, 0, size)
    program.square(first, 1, size)
    program.square(second, 1, size / 2)
    program.row([(first, 1), (second, 1)], upper=1.5 * size)
    assert solve_quadratic(program, Run()).values / size == pytest.approx([1, 0.5], abs=1e-10)


@pytest.mark.parametrize("solver", [None, "scip"])
@pytest.mark.parametrize("demand", [0.5, 100])
def test_a_demand_that_no_pumps_meet_is_infeasible(demand, solver):
    program, *_ = pumps(0)
    program.row_lower[-1] = program.row_upper[-1] = demand
    assert solve_quadratic(program, Run(solver=solver)).status == "infeasible"


def test_no_time_is_not_infeasibility():
    found = solve_quadratic(pumps(0)[0], Run(time_limit=0))
    assert (found.status, found.stop) == ("no_solution", "time_limit")


def test_an_interrupted_search_keeps_its_solution_and_an_open_gap(monkeypatch):
    run = Run()
    monkeypatch.setattr(miqp._Search, "_branch", lambda *_: run.interrupt.set())
    program, data, demand = pumps(0)
    found = solve_quadratic(program, run)
    assert (found.status, found.stop) == ("feasible", "interrupted")
    assert found.bound < by_enumeration(data, demand) <= found.objective + 1e-9
