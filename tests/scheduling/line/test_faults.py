"""Bad input, lines that have no schedule, stops, failing solvers and damaged tables."""

import pytest

import ipsc
from ipsc.scheduling.line import LineProblem, by_sequences
from ipsc.scheduling.line.steps import search
from ipsc.solvers.linear.cpsat import SatSolution
from tests.scheduling.line.lines import random_case, small_line
from tests.support import CtrlCAfter, corrupted, held_to

both_modes = pytest.mark.parametrize("mode", ["batch", "continuous"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"maintenance[1].latest": 80},
            "maintenance[1].latest: the window of packing, 35 to 80, goes past time.horizon",
        ),
        ({"maintenance[0].latest": 3}, "maintenance[0].latest: 3 is before earliest = 35"),
        ({"maintenance[0].planned": 3}, "maintenance[0].planned: 3 is outside the window"),
        ({"maintenance[0].unit": "makeing"}, "did you mean 'making'?"),
        ({"maintenance[0].name": "M2"}, "maintenance[1].name: 'M2' is taken"),
        ({"line.crews": 0}, "maintenance[0].crews: needs 1, but line.crews = 0"),
        ({"line.goals": ["makspan"]}, "line.goals[0]: unknown goal; did you mean 'makespan'?"),
        ({"line.goals": [{"makespan": -1}]}, "line.goals[0].makespan: must be above 0"),
        ({"line.tanks": []}, "line.tanks: has 0 sizes, but 2 units need 1"),
        ({"line.units": ["making", "making"]}, "'making' is listed 2 times"),
        ({"jobs.J1.durations": [5]}, "jobs.J1.durations: has 1 times for 2 units"),
        ({"jobs.J1.due": None, "jobs.J1.soft": True}, "jobs.J1.soft: needs a date"),
        ({"cleaning.making.J1.J22": 3}, "cleaning.making.J1: unknown job 'J22'; did you mean 'J2'?"),
        ({"cleaning.boxing": {}}, "cleaning.boxing: unknown unit"),
        ({"time.step": 0.001}, "time.step: gives 72,000 steps"),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(ipsc.InputError) as refusal:
        ipsc.load("line-batch", settings=settings)
    assert words in str(refusal.value)


def test_too_large_a_pyomo_model_is_refused():
    with pytest.raises(ipsc.InputError, match="terms, above"):
        ipsc.pyomo_model(ipsc.load("line-batch", settings={"time.step": 0.01}))


JOB = {"size": 4, "durations": [4, 4]}
STOP = {"unit": "b", "duration": 9, "earliest": 2, "latest": 3}


@both_modes
@pytest.mark.parametrize(
    ("parts", "named", "innocent"),
    [
        (
            {"jobs": {"A": JOB | {"due": 6}, "B": JOB | {"due": 7}, "C": JOB | {"due": 20}}},
            ["A is due", "B is due"],
            "C is",
        ),
        (
            {"jobs": {"A": JOB | {"due": 8}}, "maintenance": [STOP]},
            ["A is due at 8", "M1 of b (9 h) starts from 2 to 3"],
            "horizon",
        ),
        (
            {"jobs": {"A": JOB}, "maintenance": [STOP, STOP | {"unit": "a"}], "crews": 1},
            ["M1", "M2", "crews = 1"],
            "horizon",
        ),
        ({"jobs": {}, "maintenance": [STOP, STOP]}, ["M1", "M2"], "horizon"),
        ({"jobs": {"A": {"size": 4, "durations": [4, 3]}}, "tanks": [0.5]}, ["the tank after a holds 0.5"], "horizon"),
        ({"jobs": {"A": JOB, "B": JOB}, "horizon": 8}, ["time.horizon = 8"], "tank"),
    ],
)
def test_an_infeasible_line_says_what_clashes(mode, parts, named, innocent):
    result = ipsc.solve(small_line(mode=mode, **parts))
    assert (result.status, result.proof, result.objective) == ("infeasible", "global", None)
    assert [words for words in named if words not in result.notes[0]] == []
    assert innocent not in result.notes[0]


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize("case", ["line-batch", "line-four-jobs"])
def test_no_time_is_no_solution(case, solver):
    result = ipsc.solve(case, time_limit=1e-9, solver=solver)
    assert (result.status, result.stop) == ("no_solution", "time_limit")


@both_modes
def test_an_interrupt_keeps_the_first_schedule(mode):
    case = random_case(1, mode, jobs=12, units=3, longest=5, first_goal="makespan")
    case |= {"time": {"horizon": 200}, "jobs": {name: job | {"due": 200} for name, job in case["jobs"].items()}}

    result = ipsc.solve(LineProblem.from_dict(case), progress=CtrlCAfter())
    assert (result.status, result.stop, result.verified) == ("feasible", "interrupted", True)


def test_a_search_that_runs_out_of_room_claims_no_proof(monkeypatch):
    monkeypatch.setattr(search, "MOST_WIDTH", 5)
    result = ipsc.solve(ipsc.load("line-four-jobs", settings={"line.goals": ["throughput"]}))
    assert (result.status, result.verified) == ("feasible", True)
    assert result.bound > result.objective
    assert "limit on memory" in result.notes[0]


@pytest.mark.parametrize(("failures", "ending"), [(1, ("optimal", "converged")), (2, ("no_solution", "solver_error"))])
def test_a_solver_that_fails_is_tried_once_more(monkeypatch, failures, ending):
    answers, real = [SatSolution("solver_error", message="It broke.")] * failures, by_sequences.solve_sat
    monkeypatch.setattr(by_sequences, "solve_sat", lambda *a, **k: answers.pop() if answers else real(*a, **k))
    result = ipsc.solve("line-batch")
    assert (result.status, result.stop) == ending


def test_a_solver_that_stops_just_short_of_the_limit_has_not_converged(monkeypatch):
    monkeypatch.setattr(by_sequences, "solve_sat", lambda *_, **__: SatSolution("time_limit"))
    assert ipsc.solve("line-batch", time_limit=60).stop == "time_limit"


@pytest.fixture(scope="module")
def sound():
    return ipsc.solve(ipsc.load("line-continuous", settings={"line.window_gain": True}))


@pytest.mark.parametrize(
    ("table", "at", "changes", "words"),
    [
        ("runs", 0, {"end": 1}, "the number of steps"),
        ("runs", 0, {"start": 1, "end": 1}, "before it is made"),
        ("runs", 0, {"start": 0.5}, "off the grid"),
        ("runs", 0, {"amount": 1}, "the amount of"),
        ("runs", 1, {"start": -1, "end": -1}, "and clean"),
        ("runs", -1, {"start": 9, "end": 9}, "outside the horizon"),
        ("maintenance", 0, {"start": -8, "end": -8}, "outside its window"),
        ("maintenance", 0, {"start": -8, "end": -8}, "works during maintenance"),
        ("maintenance", 0, {"end": -1}, "the end of maintenance"),
        ("jobs", 0, {"finish": 1}, "the finish of"),
        ("cleaning", 0, {"end": -1}, "the cleaning table"),
        ("stock", 3, {"level": 1}, "the level after making"),
        ("window_gain", 0, {"gain": 1}, "the gain over"),
        ("fixed_runs", 0, {"start": 1, "end": 1}, "before it is made"),
    ],
)
def test_the_check_catches_a_damaged_table(sound, table, at, changes, words):
    assert words in corrupted(sound, table, at, by=changes)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"line.tanks": [0.5]}, "above its limit of 0.5"),
        ({"line.mode": "batch"}, "is interrupted"),
        ({"line.min_pause": 30}, "a pause of"),
        ({"line.crews": 1}, "the number of crews"),
        ({"jobs.J1.due": 5}, "misses its due date"),
        ({"jobs.J1.due": 5, "jobs.J1.soft": True}, "the metric lateness"),
        ({"line.goals": ["switches"]}, "the objective"),
    ],
)
def test_the_check_holds_a_schedule_to_the_rules_of_its_case(sound, settings, words):
    assert words in held_to(sound, settings)


def test_the_check_catches_two_jobs_in_one_tank():
    result = ipsc.solve(small_line({"A": JOB, "B": JOB}, mode="continuous"))
    for run in result.rows["runs"][2:]:
        run["start"], run["end"] = run["start"] + 3, run["end"] + 3
    assert "and another job" in " ".join(result.check())


@pytest.mark.parametrize("jobs", [{}, {"$a^{": JOB | {"due": 3, "soft": True}, "cleaning": JOB}])
def test_the_report_draws_any_names_and_no_jobs(tmp_path, jobs):
    ipsc.solve(small_line(jobs, maintenance=[STOP], window_gain=True)).report(tmp_path / "line.html")
    page = (tmp_path / "line.html").read_text()
    assert "Schedule" in page
    assert ("What the windows gained" in page) == ("Due dates" in page) == bool(jobs)
