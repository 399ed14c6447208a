"""Bad input, infeasible cases, stops, and corrupted tables."""

import functools

import pytest

import ipsc
from ipsc.api import precheck
from ipsc.core.errors import InputError
from ipsc.core.run import Run
from ipsc.scheduling.network.solve import solve
from ipsc.solvers.linear import highs
from ipsc.solvers.linear.program import Solution
from tests.scheduling.network.plants import solved, two_stages
from tests.support import corrupted, held_to

TOO_MUCH = {"orders": [{"material": "packs", "amount": 45, "due": 6}]}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"materials.gold": {}, "orders": [{"material": "gold", "amount": 7}]}, "materials.gold: nothing .* 7 short"),
        ({"materials.feed.initial": 0}, "materials.feed: nothing makes it, yet task mixing consumes it"),
        ({"tasks.mixing.units": {}}, "tasks.mixing.units: names no unit"),
        ({"tasks.mixing.consumes": {"fead": 1}}, "unknown material 'fead'; did you mean 'feed'"),
        ({"tasks.mixing.utilities.steam": {}}, "unknown utility 'steam'"),
        ({"tasks.mixing.duration": None}, "tasks.mixing.duration: is missing"),
        ({"tasks.mixing.released_after.mix": 3}, "released_after.mix: 3 is after"),
        ({"tasks.mixing.spread": ["packs"]}, "unknown output 'packs'"),
        ({"tasks.mixing.units.mixer.min_batch": 11}, "min_batch: 11 is above"),
        ({"materials.feed.final_value": 1}, "final_value: would be infinite"),
        ({"units.mixer.holds": ["feed"]}, "needs no storage"),
        ({"cleaning.mixer.mixing.paking": 1}, "cleaning.mixer.mixing: unknown task"),
        ({"maintenance": [{"unit": "mixer", "duration": 1, "earliest": 1.2, "latest": 1.8}]}, "no time point lies"),
        ({"utilities.steam.changes": [{"at": 2}, {"at": 1}]}, r"changes\[1\].at: 1 is not after"),
        ({"orders": [{"material": "packs", "amount": 1, "due": 9}]}, r"orders\[0\].due: 9 is after horizon"),
        ({"network.goals": ["makespan"]}, "add orders"),
        ({"network.goals": []}, "needs one or more"),
        ({"time.step": 0.001}, "time: the model would have about"),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        two_stages(settings)


def test_demand_beyond_capacity_is_named_with_the_amount_short():
    result = ipsc.solve(two_stages(TOO_MUCH))
    assert (result.status, result.objective) == ("infeasible", None)
    assert "orders[0]: 45 of packs by 6 is beyond the plant's capacity: the best plan is 25 short" in result.notes[0]
    with pytest.raises(InputError, match="25 short"):
        precheck(two_stages(TOO_MUCH))


def test_clashing_rules_are_named():
    maintenance = [{"unit": unit, "duration": 2, "earliest": 0, "latest": 0} for unit in ("packer", "mixer")]
    result = ipsc.solve(
        two_stages({"orders": [{"material": "packs", "amount": 5, "due": 3}], "maintenance": maintenance})
    )
    assert result.notes[-1] == (
        "These cannot all be met, so relax one: maintenance[1] of mixer starts from 0 to 0; "
        "orders[0] gets 5 of packs by 3."
    )


def test_no_time_and_an_interrupt_give_no_solution():
    result = ipsc.solve("kondili", time_limit=1e-9)
    assert (result.status, result.stop) == ("no_solution", "time_limit")
    run = Run()
    run.interrupt.set()
    outcome = solve(two_stages(), run)
    assert (outcome.status, outcome.stop) == ("no_solution", "interrupted")


def test_a_solver_that_fails_once(monkeypatch):
    answers = iter([lambda *_: Solution("no_solution", "solver_error"), highs.solve_with_highs])
    monkeypatch.setattr(highs, "solve_with_highs", lambda *given: next(answers)(*given))
    assert solved(two_stages()).objective == 30


@functools.cache
def sound():
    return solved(
        two_stages(
            {
                "tanks.shared": {"capacity": 2, "materials": ["mix"]},
                "units.mixer.holds": ["mix"],
                "units.mixer.hold_cost": 0.1,
                "tasks.packing.units.packer.max_batch": 4,
                "utilities.steam": {"limit": 10, "price": 0.01},
                "tasks.mixing.utilities.steam.per_amount": 1,
                "maintenance": [{"unit": "packer", "duration": 2, "earliest": 0, "latest": 0}],
                "orders": [{"material": "packs", "amount": 8, "due": 4}],
            }
        )
    )


@pytest.mark.parametrize(
    ("table", "key", "change", "words"),
    [
        ("batches", "size", 1, "the size of mixing"),
        ("batches", "end", 1, "number of steps"),
        ("batches", "start", 0.5, "not a time point"),
        ("stock", "amount", 1, "used and left"),
        ("holds", "amount", 9, "held in mixer"),
        ("tanks", "amount", -1, "the stock of mix"),
        ("shipments", "time", -1, "before their order is due"),
        ("shipments", "amount", -1, "hard order 0"),
        ("orders", "completed", 1, "order"),
        ("downtime", "end", 1, "overlaps maintenance"),
        ("downtime", "start", 1, "within its window"),
        ("utilities", "use", 1, "the use of steam"),
        ("costs", "amount", 1, "the cost of"),
    ],
)
def test_check_catches_a_corrupted_table(table, key, change, words):
    assert words in corrupted(sound(), table, 0, by={key: change})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cleaning.mixer.mixing.mixing": 3}, "before the cleaning"),
        ({"tasks.mixing.units.mixer.wear": 0.9}, "the size of mixing"),
        ({"utilities.steam.limit": 5}, "the use of steam"),
        ({"units.mixer.holds": []}, "may not hold"),
        ({"materials.packs.final_value": 2}, "the objective"),
    ],
)
def test_check_catches_a_schedule_for_another_plant(settings, words):
    assert words in held_to(sound(), settings)
