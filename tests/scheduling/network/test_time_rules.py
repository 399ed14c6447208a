"""Release dates, breaks, longest waits, the goal `cleaning`, and no surplus under a makespan."""

import random

import pytest

import ipsc
from ipsc.scheduling.network import NetworkProblem, solve
from ipsc.scheduling.online import Move, OnlineProblem, Plant, Start
from tests.scheduling.calendars import random_breaks
from tests.scheduling.network.brute_force import best_values, random_fixed_plant
from tests.scheduling.network.plants import TWO_STAGES, random_plant, solved, two_stages
from tests.support import column, held_to

NIGHT = {"start": 1, "duration": 2}
ORDER = {"orders": [{"material": "packs", "amount": 7}], "network.goals": ["makespan"]}


@pytest.mark.parametrize("seed", range(30))
def test_the_interval_model_and_the_milp_agree_with_brute_force(monkeypatch, seed):
    monkeypatch.setattr(solve, "why_infeasible", lambda *_: [])
    case = random_fixed_plant(seed)
    expected = best_values(case)
    for solver in (None, "highs"):
        result = ipsc.solve(NetworkProblem.from_dict(case), solver=solver)
        if expected is None:
            assert result.status == "infeasible"
        else:
            assert (result.status, result.violations) == ("optimal", [])
            assert [result.metrics[goal] for goal in case["network"]["goals"]] == expected


@pytest.mark.parametrize("seed", range(15))
def test_time_rules_replay_beside_every_other_feature_and_never_gain(seed):
    case, pick = random_plant(seed), random.Random(seed)
    case["orders"] = [order | {"late_cost": 1} for order in case["orders"]]
    case.pop("deliveries", None)
    free = solved(NetworkProblem.from_dict(case))
    case["breaks"] = random_breaks(pick, "UVW")
    case["materials"]["I"]["max_wait"], case["tasks"]["b"]["release"] = pick.choice([0, 1, 2]), pick.choice([0, 1.5])
    ruled = solved(NetworkProblem.from_dict(case | {"network": {"goals": ["profit", "cleaning"]}}))
    # A pause can move a batch's use of a utility into cheaper hours.
    assert case["breaks"] or ruled.objective <= free.objective + 1e-6


def test_a_batch_pauses_over_a_break_and_uses_no_utility_in_it():
    steam = {"utilities.steam": {"price": 1}, "tasks.mixing.utilities.steam.fixed": 3}
    result = solved(two_stages(ORDER | steam | {"breaks": [NIGHT]}))
    assert [(row["start"], row["end"]) for row in result.rows["batches"]] == [(0, 4), (4, 5)]
    assert column(result, "utilities", "use")[:4] == [3, 0, 0, 3]
    assert solved(two_stages(ORDER | {"breaks": [NIGHT | {"pause": False}]})).objective == 6


def test_a_longest_wait_counts_what_is_held_in_the_unit():
    settings = {"breaks": [{"start": 0, "duration": 7, "units": ["packer"]}], "units.mixer.holds": ["mix"]}
    settings |= {"tasks.packing.units.packer.max_batch": 100}
    waits = [solved(two_stages(settings | {"materials.mix.max_wait": wait})).objective for wait in (0, 1, 2, 4)]
    assert waits == [10, 10, 20, 30]


@pytest.mark.parametrize("goals", [["makespan"], ["cost", "makespan"]])
@pytest.mark.parametrize("solver", [None, "highs"])
def test_a_makespan_goal_makes_no_more_than_was_ordered(goals, solver):
    orders = [{"material": "P1", "amount": 30}, {"material": "P2", "amount": 45}]
    result = solved(ipsc.load("kondili", settings={"orders": orders, "network.goals": goals}), solver=solver)
    # 45 of P2 need 50 of Reaction3, whose 40 of AB need 66.7 of Reaction2. The 30 of P1 need 75 of that.
    assert sum(column(result, "batches", "size", task="Separation")) == pytest.approx(50)
    assert sum(column(result, "batches", "size", task="Reaction2")) == pytest.approx(75)
    assert result.status == "optimal"


def test_an_empty_batch_that_shortens_the_cleaning_is_shown_and_noted():
    problem = NetworkProblem(
        time={"horizon": 9},
        network={"goals": ["cleaning", "makespan"]},
        materials={name: {} for name in "abc"},
        units={"U": {}},
        tasks={name: {"produces": {name: 1}, "duration": 1, "units": {"U": {"max_batch": 5}}} for name in "abc"},
        cleaning={"U": {"a": {"b": 2}, "b": {"a": 2}}},
        orders=[{"material": name, "amount": 1} for name in "ab"],
    )
    result = solved(problem)
    assert (result.objective, result.metrics["makespan"]) == (0, 4)
    assert "Empty batches shorten the cleaning (c on U)" in result.notes[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tasks.mixing.release": 1}, "starts before its release date"),
        ({"materials.mix.max_wait": 0}, "given its max_wait"),
        ({"breaks[0].pause": False}, "allows no pause"),
        ({"breaks[0].start": 0}, "starts or ends in a break"),
        ({"breaks[0].duration": 1}, "the number of steps"),
        ({"cleaning.mixer.mixing.mixing": 1}, "cleaning is 0, but should be 1"),
    ],
)
def test_the_check_holds_a_schedule_to_the_time_rules(settings, words):
    case = {
        "breaks": [NIGHT],
        "tasks.packing.release": 6,
        "tasks.packing.units.packer.max_batch": 20,
        "time.horizon": 7,
    }
    assert words in held_to(solved(two_stages(case)), settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"breaks": [NIGHT | {"units": ["mixr"]}]}, "unknown unit 'mixr'; did you mean 'mixer'"),
        ({"materials.feed.max_wait": 2}, "materials.feed.max_wait: cannot be met"),
        ({"network.goals": ["cleaning"]}, "the least cleaning without hard orders"),
    ],
)
def test_bad_time_rules_are_named(settings, words):
    with pytest.raises(ipsc.InputError, match=words):
        two_stages(settings)


def test_a_longest_wait_that_cannot_be_met_is_named():
    result = ipsc.solve(two_stages({"materials.mix": {"initial": 5, "max_wait": 1}, "tasks.packing.release": 3}))
    assert result.notes == ["This cannot be met, so relax it: materials.mix.max_wait = 1."]


def test_online_keeps_release_dates_and_refuses_the_other_time_rules():
    orders = [{"material": "packs", "amount": 5, "due": 3, "late_cost": 1}]
    problem = OnlineProblem.from_dict(TWO_STAGES | {"online": {"until": 7}, "orders": orders})
    released = problem.replace({"tasks.mixing.release": 2})
    assert column(solved(released), "orders", "completed") == [5]
    with pytest.raises(ipsc.InputError, match="mixing is not released until 2"):
        Plant(released).step(Move(starts=[Start("mixing", "mixer", 5)]))
    for key, value in (("materials.mix.max_wait", 1), ("breaks", [NIGHT])):
        with pytest.raises(ipsc.InputError, match=key):
            problem.replace({key: value})
