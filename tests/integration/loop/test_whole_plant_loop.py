"""The closed loop with several units, units without equations, orders, tanks and floating stops."""

import pytest

import ipsc
from ipsc.integration.loop import ClosedLoopProblem
from tests.integration.loop.test_closed_loop import FOULING, loop_case, run
from tests.integration.seeded import mixed_case, random_events
from tests.support import column, corrupted, held_to


def as_loop(case, *events):
    return ClosedLoopProblem.from_dict(case | {"kind": "closed-loop", "events": list(events)})


def twins(*events, **product):
    """Two units of which one alone can make what is ordered. The first is cheaper to run."""
    case = {
        "unit": {"rates": {"A": 1}, "may_stand": True},
        "units": {"One": {}, "Two": {"running_cost": 1}},
        "products": {"A": {"price": 5} | product},
        "orders": [{"product": "A", "due": 10, "amount": 10, "customer": "Ash"}],
        "planning": {"horizon": 10},
    }
    return as_loop(case, *events)


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 6, 8, 14, 17, 110])
def test_undisturbed_plant_earns_its_plan_and_a_disturbed_one_passes_its_check(seed):
    case = mixed_case(seed)
    metrics = run(as_loop(case)).metrics
    assert metrics["realised_profit"] == pytest.approx(metrics["planned_profit"], abs=1e-3)
    assert metrics["profit_without_feedback"] == pytest.approx(metrics["planned_profit"], abs=1e-3)
    assert run(as_loop(case, *random_events(case, seed))).metrics["replans"] > 0


@pytest.fixture(scope="module", params=["breakdown", "delay"])
def taken_over(request):
    return run(twins({"at": 4, "type": request.param, "unit": "One", "duration": 3}))


def test_other_unit_takes_over_the_order(taken_over, tmp_path):
    assert (taken_over.objective, taken_over.metrics["profit_without_feedback"]) == pytest.approx((50 - 3, 35))
    assert sum(column(taken_over, "steps", "amount", unit="Two")) == pytest.approx(3)
    taken_over.report(tmp_path / "page.html")


def test_check_holds_a_unit_without_equations_to_its_table_and_its_events(taken_over):
    assert "the output of" in corrupted(taken_over, "steps", {"unit": "Two", "activity": "run"}, by={"amount": 1})
    assert "more than there is" in corrupted(taken_over, "deliveries", -1, by={"amount": 1})
    assert "runs through a" in held_to(taken_over, {"events[0].duration": 5})


def test_tank_that_runs_dry_is_reported():
    breakdown = {"at": 60, "type": "breakdown", "duration": 40}
    result = run(ipsc.load("drawn-tanks", settings={"kind": "closed-loop", "events": [breakdown]}))
    assert sum(column(result, "products", "unmet_draw")) > 0
    assert any("stock of A >= 20" in note for note in result.notes)
    assert "of draw short" in result.rows["plans"][1]["reason"]
    assert result.objective > result.metrics["profit_without_feedback"]


def test_only_the_fouled_reactor_is_estimated_anew_beside_a_unit_without_equations():
    units = {"R1": {}, "R2": {}, "T": {"rates": {"A": 2}, "running_cost": 1}}
    problem = loop_case(flexible=False, dated=True, maintenance=False)
    result = run(problem.replace({"units": units, "events": [FOULING | {"unit": "R2", "at": 0}]}))
    assert column(result, "estimates", "estimate") == pytest.approx([4.0, 3.4], rel=1e-3)
    assert result.metrics["realised_profit"] > 0.9 * result.metrics["planned_profit"]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"type": "delay", "duration": 1}, "say which unit"),
        ({"type": "delay", "duration": 1, "unit": "Won"}, "unknown unit"),
    ],
)
def test_event_must_name_its_unit(event, words):
    with pytest.raises(ipsc.InputError, match=words):
        twins(event | {"at": 1})
