from dataclasses import replace

import pytest

import ipsc
from ipsc.integration.transitions.cache import PROCESS_CACHE
from ipsc.integration.transitions.jobs import Reply
from ipsc.integration.transitions.solver import TransitionSolver
from tests.integration.plants import ramp_case
from tests.support import CtrlCAfter, corrupted, held_to


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"products.H.target.Cb": 3.9}, ["products.H.target", "Fl = 16 L/h", "below dynamics.inputs.Fl.min = 100"]),
        ({"planning.periods": 10}, ["planning.periods", "10 periods of at least 35 h", "336 h"]),
        ({"planning.periods": 9, "planning.flexible": False}, ["9 periods", "periods of 37.333 h"]),
        ({"dynamics.states.Cb.rate": "k*(Ca0 - Cb) - Fl*Cb/V + 1e-3*log(Cb - 1)"}, ["dynamics.states.Cb.rate", "NaN"]),
        ({"products.A.target": {"Cb": 1.6}}, ["products.A.target", "fixes 1 of the 2"]),
        ({"products.A.demand": [1, 2]}, ["products.A.demand", "2 amounts for 6 periods"]),
        ({"unit.output": "Fl*Cb - 1000"}, ["products.H.target", "nothing is made"]),
        ({"unit.running_cost": "t"}, ["unit.running_cost", "clock time"]),
        ({"unit.cold_start": {"Cb": 0}}, ["unit.cold_start", "no value for T"]),
        ({"unit.min_run": 61}, ["maintenance.max_uptime", "61.1 h"]),
    ],
)
def test_bad_input_names_place_and_cause(settings, words):
    with pytest.raises(ipsc.InputError) as refusal:
        ipsc.solve(ipsc.load("cstr8", settings=settings))
    assert [word for word in words if word not in str(refusal.value)] == []


def test_all_faults_come_in_one_message():
    settings = {
        "planing": {},
        "products.A.price": -1,
        "products.B.cost": "x",
        "unit.output": "Fl*Cbb",
        "products.C.target.Tt": 1,
    }
    with pytest.raises(ipsc.InputError) as refusal:
        ipsc.load("cstr8", settings=settings)
    assert {fault.place for fault in refusal.value.faults} == {*settings, "products.C.target"} - {
        "products.C.target.Tt"
    }
    assert "did you mean 'planning'?" in str(refusal.value)


def test_ctrl_c_keeps_the_best_checked_plan(either_start):
    PROCESS_CACHE.clear()
    result = ipsc.solve(ramp_case(2, load=0.9), gap=1e-9, progress=CtrlCAfter())
    assert (result.status, result.stop, result.verified) == ("feasible", "interrupted", True)


def test_ctrl_c_among_the_nlps_gives_no_solution_and_spoils_no_later_solve(either_start):
    PROCESS_CACHE.clear()
    result = ipsc.solve(ramp_case(2), progress=CtrlCAfter(1))
    assert (result.status, result.stop) == ("no_solution", "interrupted")
    assert "Not yet solved" in result.notes[0]
    assert ipsc.solve(ramp_case(2)).status == "optimal"


def failing(monkeypatch, fails):
    solve = TransitionSolver.__call__
    failed = Reply("failed", [])
    monkeypatch.setattr(TransitionSolver, "__call__", lambda self, job: failed if fails(job) else solve(self, job))
    monkeypatch.setattr(PROCESS_CACHE, "_units", {})


def test_nlp_that_fails_once_does_not_change_the_optimum(monkeypatch):
    best = ipsc.solve(ramp_case(2, load=0.9)).objective
    failing(monkeypatch, lambda job: job.price == float("inf") and not job.thorough)
    result = ipsc.solve(ramp_case(2, load=0.9))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))


def test_nlp_that_always_fails_is_no_proof(monkeypatch):
    failing(monkeypatch, lambda job: job.spec.starts_steady)
    result = ipsc.solve(ramp_case(2, load=0.9))
    assert (result.status, result.stop, result.verified) == ("feasible", "solver_error", True)
    assert "NLPs failed" in result.notes[0]


@pytest.fixture(scope="module")
def plan():
    return ipsc.solve(ramp_case(2, load=0.9, dated=True))


@pytest.mark.parametrize(
    ("table", "at", "column"),
    [
        *(("runs", 0, column) for column in ("start", "end", "duration", "amount")),
        *(("periods", 0, column) for column in ("start", "end", "uptime", "maintenance", "idle")),
        *(("transitions", 0, column) for column in ("start", "duration", "cost")),
        *(("trajectories", 1, column) for column in ("time", "x", "u")),
        *(("products", 0, column) for column in ("made", "sold", "backlog")),
        ("stock", 0, "stock"),
        ("steady_states", 0, "value"),
    ],
)
def test_check_catches_a_changed_number(plan, table, at, column):
    assert plan.check() == []
    assert corrupted(plan, table, at, by={column: 0.1})


@pytest.mark.parametrize("table", ["runs", "periods", "transitions", "trajectories"])
def test_check_catches_a_missing_row(plan, table):
    assert replace(plan, rows=plan.rows | {table: plan.rows[table][1:]}).check()


@pytest.mark.parametrize(
    "tighter", [{"unit.min_run": 12}, {"unit.max_transition": 0.1}, {"dynamics.inputs.u.max": 0.01}]
)
def test_check_holds_the_plan_to_the_rules_of_its_case(plan, tighter):
    assert held_to(plan, tighter)
