import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipsc
from ipsc.scheduling.online import OnlineProblem
from ipsc.scheduling.online.problem import EventSource
from tests.scheduling.network.plants import random_plant, solved
from tests.scheduling.online.runs import event, online
from tests.support import column

UPSETS = [
    {"type": "delay", "rate": 0.5, "duration": [0.1, 2]},
    {"type": "breakdown", "rate": 0.2, "duration": [0, 2]},
    {"type": "yield_loss", "rate": 0.4, "fraction": [0, 1]},
    {"type": "capacity_loss", "rate": 0.1, "amount": [1, 12]},
    {"type": "handling_loss", "rate": 0.3, "material": "I", "fraction": 0.5},
    {"type": "order", "rate": 0.3, "material": "P", "amount": [1, 9], "lead_time": [0, 5], "late_cost": 3},
]


def test_the_papers_run(tmp_path):
    result = solved("bioprocess-online")
    assert (result.status, column(result, "orders", "completed")) == ("done", [19])
    assert column(result, "plans", "size", made=0) == pytest.approx([50 / 3, 50 / 3, 6.25, 8.75])
    assert column(result, "batches", "outcome", task="T2") == ["terminated", "finished"]
    assert column(result, "downtime", "start", activity="service") == [14]
    # Six batches, a service, a termination, five steps of holding, and 5 kg late by 5 h.
    assert result.objective == pytest.approx(6 + 1 + 2 + 5 + 5 * 5 * 15)
    result.report(tmp_path / "run.html")
    assert "Executed against planned" in (tmp_path / "run.html").read_text()


@pytest.mark.parametrize(("scenario", "hour"), [("plain", 27), ("nominal", 13)])
def test_the_papers_other_runs(scenario, hour):
    assert column(solved(ipsc.load("bioprocess-online", scenario)), "orders", "completed") == [hour]


@pytest.mark.parametrize(
    ("events", "completed"),
    [
        pytest.param([], 3, id="undisturbed"),
        pytest.param([event(2, "delay", duration=0.1)], 4, id="a delay hits a batch about to finish"),
        pytest.param([event(0, "delay", duration=3)], 3, id="but not one about to start"),
        pytest.param([event(1, "delay", duration=0.5), event(2, "delay", duration=0.5)], 4, id="delays add up"),
        pytest.param([event(1, "delay", duration=0.6), event(2, "delay", duration=0.6)], 5, id="to two steps"),
        pytest.param([event(0.3, "breakdown", duration=0.5)], 4, id="a short breakdown loses the batch"),
        pytest.param([event(1.5, "breakdown", duration=1.6)], 7, id="back at the rounded sum"),
        pytest.param([event(1, "yield_loss", fraction=0.1)], 5, id="a loss is made up"),
        pytest.param([event(2, "handling_loss", material="mix", amount=1)], 5, id="a handling loss"),
        pytest.param([event(0, "capacity_loss", amount=5)], 5, id="half the capacity"),
        pytest.param([event(0, "capacity_loss", amount=50)], None, id="more than all the capacity"),
    ],
)
def test_events(events, completed):
    result = solved(online(*events))
    assert (column(result, "orders", "completed"), result.metrics["fallbacks"]) == ([completed], 0)
    assert result.metrics["stuck"] == (completed is None)


def test_an_event_on_an_idle_unit_is_reported():
    result = solved(online(event(1, "yield_loss", "packer", fraction=1)))
    assert (result.objective, column(result, "events", "hit")) == (2, [False])
    assert "did nothing: yield_loss on packer at 1" in result.notes[0]


def test_losses_add_up_and_multiply_with_the_planned_yield():
    settings = {"online.robust": True, "tasks.mixing.planned_yield": 0.5, "online.until": 3}
    result = solved(online(*[event(1, "yield_loss", fraction=0.1)] * 2, settings=settings))
    assert column(result, "plans", "size", made=1, task="packing")[0] == pytest.approx(4)
    assert column(result, "batches", "size", task="packing") == [pytest.approx(8)]


def test_a_rush_order_is_unknown_before_it_comes():
    result = solved(online(event(4, "order", material="packs", amount=5, due=5, late_cost=2)))
    assert column(result, "orders", "completed") == [3, 7]
    assert result.objective == pytest.approx(4 + 5 * 2 * 2)


@pytest.mark.parametrize(("termination", "completed"), [(True, 5), (False, 9)])
def test_termination_has_a_cost_and_a_downtime(termination, completed):
    settings = {
        "online.termination": termination,
        "tasks.mixing.termination_cost": 3,
        "units.mixer.termination_downtime": 1,
    }
    result = solved(online(event(1, "delay", duration=6), settings=settings))
    assert column(result, "orders", "completed") == [completed]
    assert column(result, "costs", "amount", item="terminations") == [3] * termination


def test_a_breakdown_loses_what_is_held():
    settings = {"materials.mix.capacity": 0, "units.mixer.holds": ["mix"], "tasks.packing.units.packer.max_batch": 5}
    result = solved(online(event(3, "breakdown", duration=0), settings=settings))
    assert (column(result, "events", "effect"), column(result, "orders", "completed")) == (["mix lost; back at 3"], [6])


def test_a_blocked_unit_is_named_and_disposal_frees_it():
    trap = {"tasks.T3.units.U3.min_batch": 5}
    stuck = solved(ipsc.load("bioprocess-online", "plain", trap))
    assert "U2 is blocked by 1.5 of M2" in stuck.notes[0]
    freed = solved(ipsc.load("bioprocess-online", "plain", trap | {"materials.M2.disposal_cost": 1}))
    assert (freed.metrics["stuck"], column(freed, "orders", "short")) == (False, [0])


def test_a_price_on_changes_keeps_the_last_plan():
    orders = [{"material": "packs", "amount": 5, "due": 7, "late_cost": 0.5}]
    rush = event(1, "order", material="packs", amount=5, due=6, late_cost=0.5)
    free, calm = (solved(online(rush, settings={"orders": orders, "online.change_cost": price})) for price in (0, 50))
    assert free.metrics["plan_changes"] > calm.metrics["plan_changes"] == 0
    assert free.objective < calm.objective


@pytest.mark.parametrize(
    ("upset", "settings", "table", "key", "expected"),
    [
        (event(2, "breakdown", "packer", duration=1), {"materials.mix.capacity": 0}, "disposals", "reason", "overflow"),
        (event(1, "delay", duration=1), {"orders[0].late_cost": None}, "orders", "completed", 4),
        (
            event(1, "delay", duration=1),
            {"maintenance": [{"unit": "mixer", "duration": 1, "earliest": 2, "latest": 2}]},
            "downtime",
            "start",
            3,
        ),
    ],
)
def test_a_rule_that_can_no_longer_hold_is_broken_least_and_declared(upset, settings, table, key, expected):
    result = solved(online(upset, settings=settings))
    assert column(result, table, key) == [expected]
    assert "the plan that breaks them least" in result.notes[0]


def test_a_delayed_batch_may_pass_a_utility_limit():
    steam = {"limit": 5, "changes": [{"at": 2, "limit": 0}]}
    settings = {"utilities.steam": steam, "tasks.mixing.utilities.steam.fixed": 5}
    result = solved(online(event(2, "delay", duration=1), settings=settings))
    assert (column(result, "utilities", "use")[:4], result.metrics["fallbacks"]) == ([5, 5, 5, 0], 0)


def test_random_events_follow_their_seed_and_rate():
    def drawn(seed):
        streams = [{"type": "delay", "rate": 0.5, "duration": [1, 2]}]
        event_source = EventSource(online(settings={"random_events": streams, "online.seed": seed}))
        return [(event.at, event.unit, event.duration) for point in range(1001) for event in event_source.at(point)]

    assert drawn(1) == drawn(1) != drawn(2)
    assert len(drawn(1)) == pytest.approx(500, rel=0.15)
    assert {(unit, int(duration)) for _, unit, duration in drawn(1)} == {("mixer", 1), ("packer", 1)}


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
@settings(max_examples=12)
def test_any_run_replays_as_one_schedule(seed, robust, termination):
    policy = {"until": 8, "seed": seed, "robust": robust, "termination": termination}
    result = solved(OnlineProblem.from_dict(random_plant(seed) | {"online": policy, "random_events": UPSETS}))
    assert not any("gave no plan" in note for note in result.notes)


@pytest.mark.parametrize("place", ["tasks.mixing", "tasks.mixing.units.mixer"])
def test_a_planned_duration_below_the_true_one_matters_only_to_robust_plans(place):
    hasty = {f"{place}.planned_duration": 1}
    assert column(ipsc.solve(online(settings=hasty)), "orders", "completed") == [3]
    with pytest.raises(ipsc.InputError, match=f"{place}.planned_duration: 1 is below the duration of 2"):
        online(settings=hasty | {"online.robust": True})
