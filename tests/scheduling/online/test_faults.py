"""Bad input, stops, failed solves, and corrupted histories."""

import functools

import pytest

import ipsc
from ipsc.core.errors import InputError
from ipsc.scheduling.online import scheduler
from ipsc.solvers.linear.program import Solution
from tests.scheduling.network.plants import solved
from tests.scheduling.online.runs import event, online
from tests.support import CtrlCAfter, column, corrupted


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"events": [event(1, "delay")]}, r"events\[0\].duration: is missing"),
        ({"events": [event(1, "delay", duration=1, amount=1)]}, "amount: means nothing"),
        ({"events": [event(1, "delay", "oven", duration=1)]}, r"events\[0\].unit: unknown unit 'oven'"),
        ({"events": [event(1, "handling_loss", material="mix")]}, "either amount or fraction"),
        ({"random_events": [{"type": "delay", "rate": 1, "duration": [2, 1]}]}, r"write \[low, high\]"),
        ({"random_events": [{"type": "order", "rate": 1, "material": "packs", "amount": 1}]}, "lead_time: is missing"),
        ({"random_events": [{"type": "delay", "rate": 1e9, "duration": 1}]}, "lower their rates"),
        ({"orders[0].due": None}, "needs its own date"),
        ({"online.until": 0.5}, "less than one step"),
        ({"online.until": 1e9}, "steps away"),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        online(settings=settings)


def test_no_time_gives_no_solution():
    result = ipsc.solve(online(), time_limit=1e-9)
    assert (result.status, result.stop) == ("no_solution", "time_limit")


def test_an_interrupt_keeps_the_checked_history_so_far():
    result = ipsc.solve(online(), progress=CtrlCAfter(1))
    assert (result.stop, result.verified, result.metrics["until"], result.objective) == ("interrupted", True, 1, 1)
    assert "stopped at 1 of 10" in result.notes[0]


def test_a_failed_solve_waits_and_says_so(monkeypatch):
    working, calls = scheduler.solve_program_goals, iter(range(99))
    failure = Solution("no_solution", "solver_error")
    monkeypatch.setattr(
        scheduler,
        "solve_program_goals",
        lambda *given, **named: failure if next(calls) == 2 else working(*given, **named),
    )
    result = solved(online(settings={"materials.mix.capacity": 0, "units.mixer.holds": ["mix"]}))
    assert (column(result, "holds", "time"), column(result, "orders", "completed")) == ([2], [4])
    assert "first in step 2: the solve gave no plan (solver error)" in result.notes[0]


def test_waiting_still_ships_stores_and_maintains():
    settings = {
        "online.solve_seconds": 1e-9,
        "materials.packs.initial": 12,
        "tanks.shared": {"capacity": 12, "materials": ["packs"]},
        "maintenance": [{"unit": "mixer", "duration": 1, "earliest": 0, "latest": 4}],
    }
    result = solved(online(settings=settings))
    assert (result.metrics["fallbacks"], result.rows["batches"], result.rows["disposals"]) == (10, [], [])
    assert (column(result, "orders", "completed"), column(result, "downtime", "start")) == ([3], [4])


@functools.cache
def sound():
    events = event(1, "delay", duration=1), event(2, "yield_loss", fraction=0.2), event(8, "breakdown", duration=1)
    return solved(online(*events))


@pytest.mark.parametrize(
    ("table", "key", "value", "words"),
    [
        ("batches", "end", 2, "should be finished at time point 3"),
        ("batches", "outcome", "lost", "should be finished"),
        ("batches", "loss", 0, "the loss of"),
        ("batches", "size", 9, "used and left"),
        ("events", "time", 5, "not those of the case"),
        ("downtime", "end", 10, "does not match the breakdowns"),
        ("orders", "completed", 3, "order"),
        ("steps", "fallback", "none", "fallbacks"),
    ],
)
def test_check_catches_a_corrupted_history(table, key, value, words):
    assert words in corrupted(sound(), table, 0, **{key: value})


def test_check_catches_an_overflow_that_no_fallback_declared():
    result = solved(online(event(2, "breakdown", "packer", duration=1), settings={"materials.mix.capacity": 0}))
    result.rows["steps"][2]["fallback"] = None
    assert any("does not allow" in violation for violation in result.check())
