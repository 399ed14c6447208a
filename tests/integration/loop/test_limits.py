"""Rate limits, state bounds and quality bands in the closed loop, and the replay of its first plan."""

from itertools import pairwise

import pytest

import ipsc
from ipsc.integration.loop import ClosedLoopProblem, tracking
from tests.integration.loop.test_closed_loop import FOULING, loop_case, run
from tests.integration.transitions.reactors import double_integrator, exothermic
from tests.support import corrupted, held_to, matching, violations


def as_loop(problem, **more):
    return ClosedLoopProblem.from_dict(problem.to_dict() | {"kind": "closed-loop"} | more)


def rates_of(steps, name):
    moving = [step for step in steps if name in step]
    return [
        abs(after[name] - before[name]) / ((after["end"] - before["start"]) / 2)
        for before, after in pairwise(moving)
        if before["end"] == after["start"]
    ]


def test_feedback_ignites_a_reactor_whose_coolant_is_at_its_rate_limit():
    result = run(as_loop(exothermic(), loop={"band": {"Ca": 0.005}}))
    metrics = result.metrics
    assert metrics["realised_profit"] == pytest.approx(metrics["planned_profit"], abs=0.01 * metrics["planned_revenue"])
    assert metrics["fallbacks"] == 0
    assert max(rates_of(result.rows["steps"], "Tc")) == pytest.approx(120, rel=1e-4)


@pytest.fixture(scope="module")
def ramped():
    return loop_case(FOULING | {"at": 0}).replace({"dynamics.inputs.u.max_rate": 3.0})


def test_controller_uses_the_whole_rate_limit(ramped):
    result = run(ramped)
    assert result.metrics["median_step_seconds"] is not None
    second_step_on = rates_of(result.rows["steps"], "u")[1:]
    assert max(second_step_on) == pytest.approx(3.0, rel=1e-3)
    assert "u moves faster than 2" in held_to(result, {"dynamics.inputs.u.max_rate": 2.0}).split("in steps[")[1]


def test_fallback_keeps_the_rate_limit(ramped, monkeypatch):
    solve, calls = tracking.Tracker._solve, iter(range(10**6))
    monkeypatch.setattr(tracking.Tracker, "_solve", lambda *a, **k: None if next(calls) % 5 > 2 else solve(*a, **k))
    result = run(ramped)
    assert result.metrics["fallbacks"] > 0
    assert max(rates_of(result.rows["steps"], "u")) <= 3.0 + 1e-6


def test_bound_that_the_plant_passes_is_reported_and_cannot_be_hidden():
    problem = loop_case(FOULING | {"value": 16.0})
    result = run(problem)
    (row,) = matching(result.rows["excursions"], {"history": "steps_without_feedback", "limit": "x <= 5"})
    highest = max(step.get("x", 0) for step in result.rows["steps_without_feedback"])
    assert row["excess"] == pytest.approx(highest - 5, rel=1e-3)
    assert any(note.startswith("Without feedback, the plant passed") and "x <= 5" in note for note in result.notes)
    saved = result.to_dict()
    assert "passes x <= 5" in violations(saved | {"tables": saved["tables"] | {"excursions": []}})


@pytest.fixture(scope="module")
def banded():
    from_cold = {"initial": None, "unit.cold_start": {"x": 0, "v": 0}, "unit.transition_cost_rate": "0.5"}
    return run(as_loop(double_integrator().replace(from_cold)))


def test_product_counts_from_where_it_enters_its_own_band(banded):
    first = next(step for step in banded.rows["steps"] if step["amount"])
    assert first["start"] == pytest.approx(1.4652, rel=0.005)
    assert first["x"] < 0.99
    assert banded.objective == pytest.approx(banded.metrics["planned_profit"], rel=1e-3)


def test_band_of_the_loop_overrides_that_of_the_product(banded):
    narrower = ipsc.solve(banded.problem.replace({"loop.band": {"quality": 1.0}, "loop.replan_threshold": 1}))
    assert narrower.verified
    assert narrower.rows["products"][1]["off_spec"] > 0.5


@pytest.mark.parametrize(
    ("table", "column"), [("planned_runs", "amount"), ("planned_transitions", "cost"), ("planned_trajectories", "x")]
)
def test_first_plan_is_replayed_too(banded, table, column):
    assert "in the first plan" in corrupted(banded, table, -1, by={column: 0.1})


def test_planned_profit_cannot_be_overstated(banded):
    saved = banded.to_dict()
    assert "in the first plan" in violations(saved | {"metrics": saved["metrics"] | {"planned_profit": 100.0}})
