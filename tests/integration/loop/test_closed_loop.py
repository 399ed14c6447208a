import pytest

import ipsc
from ipsc.integration.loop import ClosedLoopProblem, tracking
from tests.integration.plants import ramp_case
from tests.support import corrupted


def loop_case(*events, **options):
    lag = {"dynamics.parameters": {"k": 4.0}, "dynamics.states.x.rate": "3*k*u - 4*x", "unit.running_cost": "3 + u"}
    lag |= {"collocation": {"elements": 5}, "unit.max_transition": 2.0}
    case = ramp_case(2, products=2, load=0.9, **options).replace(lag).to_dict()
    return ClosedLoopProblem.from_dict(
        case | {"kind": "closed-loop", "events": list(events), "loop": {"estimate": ["k"]}}
    )


def run(problem):
    result = ipsc.solve(problem)
    assert (result.status, result.violations) == ("done", [])
    return result


FOULING = {"at": 5, "type": "parameter", "parameter": "k", "value": 3.4}


@pytest.fixture(scope="module")
def fouled():
    return run(loop_case(FOULING))


@pytest.mark.parametrize("options", [{}, {"maintenance": False, "flexible": False, "dated": True}])
def test_undisturbed_plant_earns_the_planned_profit(options):
    metrics = run(loop_case(**options)).metrics
    assert metrics["realised_profit"] == pytest.approx(metrics["planned_profit"], rel=1e-3)
    assert metrics["profit_without_feedback"] == pytest.approx(metrics["planned_profit"], rel=1e-3)
    assert (metrics["replans"], metrics["fallbacks"]) == (0, 0)


def test_feedback_finds_the_fouling_and_keeps_the_product_in_band(fouled):
    metrics = fouled.metrics
    assert fouled.rows["estimates"] == [{"parameter": "k", "estimate": pytest.approx(3.4, rel=1e-4)}]
    assert metrics["profit_without_feedback"] < 0.5 * metrics["planned_profit"]
    assert metrics["realised_profit"] > 0.95 * metrics["planned_profit"]
    assert fouled.rows["plans"][1]["reason"] == "the plant differs from the model"


def test_offsets_hold_the_grade_when_no_parameter_is_estimated():
    metrics = run(loop_case(FOULING).replace({"loop.estimate": []})).metrics
    assert metrics["realised_profit"] > 0.9 * metrics["planned_profit"]


@pytest.mark.parametrize(
    ("event", "options"),
    [
        ({"at": 6, "type": "breakdown", "duration": 3}, {}),
        ({"at": 6, "type": "breakdown", "duration": 22}, {"flexible": False}),
        ({"at": 6, "type": "breakdown", "duration": 60}, {"maintenance": False}),
        ({"at": 6, "type": "order", "product": "A", "amount": 60}, {"dated": True}),
        ({"at": 6, "type": "price", "product": "B", "value": 0}, {}),
    ],
)
def test_news_brings_a_new_plan_that_does_no_worse(event, options):
    result = run(loop_case(event, **options))
    assert result.metrics["replans"] == (event.get("duration", 0) < 48)
    assert result.objective >= result.metrics["profit_without_feedback"] - 2e-3 * abs(result.objective)


def test_failed_nmpc_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr(tracking.Tracker, "_solve", lambda *_, **__: None)
    result = run(loop_case(FOULING))
    assert result.metrics["fallbacks"] > 0
    assert result.metrics["median_step_seconds"] is None
    assert "planned inputs were used" in result.notes[-1]


@pytest.mark.parametrize("column", ["amount", "running_cost", "x", "u", "end"])
def test_check_catches_a_changed_step(fouled, column):
    producing = next(step for step in fouled.rows["steps"] if step["amount"])
    assert corrupted(fouled, "steps", producing, by={column: 0.05})


def test_check_catches_off_spec_product_that_is_counted(fouled):
    table = "steps_without_feedback"
    step = max(fouled.rows[table], key=lambda step: step["off_spec"])
    assert "outside the quality band" in corrupted(fouled, table, step, amount=step["off_spec"], off_spec=0.0)


def test_incomplete_event_is_named():
    with pytest.raises(ipsc.InputError, match=r"events\[0\].duration: is missing"):
        loop_case({"at": 1, "type": "breakdown"})
