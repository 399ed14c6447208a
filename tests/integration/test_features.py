import math

import pytest

import ipsc
from ipsc.integration.transitions import store
from ipsc.integration.transitions.cache import PROCESS_CACHE
from tests.integration.plants import ramp_case


def checked(problem):
    result = ipsc.solve(problem)
    assert (result.status, result.violations) == ("optimal", [])
    return result


def test_other_prices_reuse_the_transitions(monkeypatch):
    asked, ask = [], store.TransitionStore._ask
    monkeypatch.setattr(
        store.TransitionStore, "_ask", lambda self, jobs, *rest: asked.extend(jobs) or ask(self, jobs, *rest)
    )
    PROCESS_CACHE.clear()
    problem = ramp_case(3, products=5, load=1.3)
    checked(problem)
    cold = len(asked)
    dearer = problem.replace({"products.A.price": 21})
    warm = checked(dearer)
    assert all(job.price < math.inf for _, job in asked[cold:]), "no least time is solved again"
    assert all(job.guesses for _, job in asked[cold:]), "no transition starts from nothing"
    PROCESS_CACHE.clear()
    assert warm.objective == pytest.approx(checked(dearer).objective, rel=2e-6)


def test_pair_without_a_transition_is_left_out_and_named():
    targets = {"products.A.target.x": 0.5, "products.B.target.x": 2.0, "products.C.target.x": 3.5}
    result = checked(ramp_case(1).replace({**targets, "unit.max_transition": 1.1}))
    assert all(pair in result.notes[0] for pair in ("A to C", "C to A", "cold start to C"))
    assert "A to B" not in result.notes[0]


def test_no_start_up_at_all_is_not_called_infeasible():
    result = ipsc.solve(ramp_case(1).replace({"unit.max_transition": 0.01}))
    assert (result.status, result.bound, result.verified) == ("no_solution", None, None)
    assert "raise unit.max_transition" in result.notes[-1]


def test_rate_limit_slows_the_transitions():
    problem = ramp_case(2, load=1.3).replace({"collocation.elements": 6})
    limited = checked(problem.replace({"dynamics.inputs.u.max_rate": 0.5}))
    assert limited.objective < checked(problem).objective - 1


def test_algebraic_variable_changes_nothing():
    problem = ramp_case(2, load=0.9)
    as_dae = {"dynamics.algebraics.v": {"residual": "v + 0.1*v**3 - u - 0.1*u**3"}, "dynamics.states.x.rate": "v"}
    assert checked(problem.replace(as_dae)).objective == pytest.approx(checked(problem).objective, rel=2e-6)


def test_coarse_mesh_is_refined_only_where_its_replay_fails():
    problem = ramp_case(2, load=1.3).replace(
        {"dynamics.states.x.rate": "u - 0.3*x", "collocation.points": 2, "collocation.elements": 1}
    )
    result = checked(problem.replace({"collocation.tolerance": 1e-4}))
    assert "finer mesh" in result.notes[-1]
    unrefined = ipsc.solve(problem.replace({"collocation.tolerance": 1e-4, "collocation.refine": False}))
    assert (unrefined.status, unrefined.verified) == ("feasible", False)
    assert not checked(problem.replace({"collocation.tolerance": 0.2})).notes


def test_products_of_one_grade_need_no_move():
    problem = ramp_case(2, products=2, periods=1, load=0.5)
    twins = {f"products.{name}.{key}": value for name in "AB" for key, value in (("target.x", 2.0), ("demand", 50))}
    moves = checked(problem.replace(twins)).rows["transitions"]
    assert [move["duration"] > 0 for move in moves] == [True, False]


@pytest.mark.parametrize("where", [{"product": "B"}, {"state": {"x": 2.1}}])
@pytest.mark.parametrize("flexible", [True, False])
def test_plan_from_a_running_unit(where, flexible):
    problem = ramp_case(2, periods=3, flexible=flexible, load=0.9)
    problem = problem.replace(
        {"initial": {"time": 30, "period": 2, "uptime": 6, **where}, "products.A.initial_stock": 20}
    )
    result = checked(problem)
    assert [row["period"] for row in result.rows["periods"]] == [2, 3]
    assert result.rows["periods"][0]["start"] == 30
    assert result.objective == pytest.approx(checked(problem.replace({"master": "sequence"})).objective, rel=2e-6)


def test_model_that_hangs_fatrop_falls_back_to_ipopt():
    draining = {
        "dynamics.states.x": {"rate": "u - sqrt(x)", "min": 0, "max": 5},
        "dynamics.inputs.u": {"min": 0, "max": 3},
    }
    draining |= {"unit.cold_start.x": 1e-6, "collocation": {"elements": 10}, "collocation.tolerance": 0.01}
    assert (
        checked(ramp_case(2, products=2, periods=1, load=2).replace(draining | {"unit.running_cost": "u"})).objective
        is not None
    )
