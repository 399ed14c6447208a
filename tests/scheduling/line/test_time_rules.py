"""Release dates, breaks, longest waits and the goal `cleaning`."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import ipsc
from ipsc.core.run import Run
from ipsc.scheduling.line import LineProblem, batch, continuous
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.insertion import InsertionSearch
from ipsc.scheduling.line.lags import lags_of
from ipsc.scheduling.line.simple_bound import simple_bound
from ipsc.scheduling.line.stepped import stepped
from ipsc.scheduling.line.timing import Timetable
from ipsc.scheduling.line.tours import moves, search
from tests.scheduling.line.brute_force import best_values
from tests.scheduling.line.lines import goal_values, random_case, small_line, with_time_rules
from tests.support import column, held_to

both_modes = pytest.mark.parametrize("mode", ["batch", "continuous"])
JOB = {"size": 4, "durations": [4, 4]}
NIGHT = {"start": 2, "duration": 3}


def alike(values):
    return values and pytest.approx(values, abs=1e-6)


def ruled(seed, mode, *shape):
    return with_time_rules(random_case(seed, mode, *shape), seed)


@both_modes
@pytest.mark.parametrize("seed", range(15))
def test_random_lines_agree_with_brute_force(mode, seed):
    case = ruled(seed, mode, *[(2, 2, 3), (3, 2, 1), (2, 3, 2), (2, 2, 2), (3, 1, 2)][seed % 5])
    expected = alike(best_values(case))
    assert goal_values(LineProblem.from_dict(case)) == expected
    if seed % 3 == 0:
        assert goal_values(LineProblem.from_dict(case), solver="highs") == expected


@both_modes
@pytest.mark.parametrize("seed", range(10))
def test_the_methods_for_long_lines_agree_on_short_ones(monkeypatch, mode, seed):
    problem = LineProblem.from_dict(ruled(seed + 50, mode, 4 if mode == "batch" else 3, 2, 3))
    expected = goal_values(problem)
    monkeypatch.setattr(batch, "FEWEST_TOURED_JOBS", 2)
    monkeypatch.setattr(batch, "MOST_JOBS_TRIED_BRIEFLY", 0)
    monkeypatch.setattr(batch, "LONG_PATIENCE", 2)
    monkeypatch.setattr(continuous, "JOBS_FOR_AN_UNBROKEN_START", 2)
    assert goal_values(problem) == alike(expected)
    if expected and mode == "batch":
        assert simple_bound(stepped(problem)[0]) <= problem.goals[0].sign * expected[0] + 1e-9


@both_modes
@pytest.mark.parametrize("seed", range(5))
def test_a_timetable_without_breaks_has_the_plain_lags(mode, seed):
    line, _ = stepped(LineProblem.from_dict(ruled(seed, mode, 4, 3, 6) | {"breaks": [], "time": {"horizon": 60}}))
    table, lags = Timetable(line), lags_of(line)
    assert (table.first_next[:-1, :, 5] == 5 + lags.least).all()
    assert (table.last_next[:-1, :, 5] == (5 + lags.most).clip(max=60)).all()
    assert (table.straight[:-1, :, 5] == lags.straight).all()


def test_a_batch_pauses_over_a_break_or_waits_for_its_end():
    paused = ipsc.solve(small_line({"J": JOB}, breaks=[NIGHT]))
    assert [(run["start"], run["end"]) for run in paused.rows["runs"]] == [(0, 2), (5, 7), (1, 2), (5, 8)]
    assert (paused.metrics["switches"], paused.verified) == (4, True)
    assert goal_values(small_line({"J": JOB}, breaks=[NIGHT | {"pause": False}])) == [10]


def test_a_paused_batch_keeps_its_unit_from_maintenance():
    stop = {"unit": "a", "duration": 2, "earliest": 2, "latest": 3}
    assert goal_values(small_line({"J": JOB}, breaks=[NIGHT], maintenance=[stop])) == [10]


def test_a_batch_overtakes_only_where_no_break_leaves_it_in_the_tank():
    jobs = {"slow": {"size": 4, "durations": [2, 4]}, "rush": {"size": 4, "durations": [2, 2], "release": 2, "due": 6}}
    stop = {"unit": "a", "duration": 20, "earliest": 5, "latest": 5}
    late_start = {"start": 0, "duration": 3, "units": ["b"]}
    assert goal_values(small_line(jobs, maintenance=[stop], breaks=[late_start])) == [9]
    in_between = {"start": 4, "duration": 1, "units": ["b"]}
    assert goal_values(small_line(jobs, maintenance=[stop], breaks=[late_start, in_between])) == [30]


@both_modes
def test_a_release_date_and_a_longest_wait_delay_the_start(mode):
    assert goal_values(small_line({"J": JOB | {"release": 2.5}}, mode=mode)) == [8]
    away = {"start": 0, "duration": 9, "units": ["b"]}
    result = ipsc.solve(small_line({"J": JOB | {"max_wait": 1}}, mode=mode, breaks=[away]))
    assert (result.objective, column(result, "runs", "end", unit="a")[-1] >= 8) == (13, True)


@both_modes
def test_least_cleaning_groups_the_families(mode):
    jobs = {
        name: {"size": 1, "durations": [1], "family": name[0], "release": at}
        for at, name in enumerate(["x1", "y1", "x2"])
    }
    parts = {"units": ["a"], "tanks": [], "cleaning": {"a": {"x": {"y": 1}, "y": {"x": 3}}}, "mode": mode}
    assert goal_values(small_line(jobs, goals=["cleaning", "makespan"], **parts)) == [1, 5]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"jobs.J.release": 1}, "J starts before its release date"),
        ({"jobs.J.max_wait": 0}, "the wait of J after a"),
        ({"breaks[0].pause": False}, "is interrupted, and not just by a break"),
        ({"breaks[0].duration": 4}, "runs during a break"),
        ({"maintenance[0].earliest": 2, "maintenance[0].latest": 2}, "outside its window"),
    ],
)
def test_the_check_holds_a_schedule_to_the_time_rules(settings, words):
    breaks = [NIGHT, {"start": 0, "duration": 12, "units": ["b"]}]
    stop = {"unit": "a", "duration": 9, "earliest": 7, "latest": 7}
    result = ipsc.solve(small_line({"J": JOB | {"due": 16}}, breaks=breaks, maintenance=[stop]))
    assert words in held_to(result, settings)


@pytest.mark.parametrize(
    ("job", "parts", "words"),
    [
        ({"release": 30}, {}, "jobs.J.release: 30 is not before time.horizon"),
        ({"release": 5, "due": 5}, {}, "jobs.J.release: 5 is not before due"),
        ({"max_wait": [1, 2]}, {}, "jobs.J.max_wait: has 2 times for 1 tanks"),
        ({}, {"breaks": [NIGHT | {"units": ["c"]}]}, r"breaks\[0\].units: unknown unit 'c'"),
        ({}, {"breaks": [NIGHT | {"units": []}]}, r"breaks\[0\].units: names no unit"),
        ({}, {"breaks": [NIGHT | {"every": 3}]}, r"breaks\[0\].every: 3 leaves no time"),
        ({}, {"breaks": [{"start": 0, "duration": 0.1, "every": 0.5}]}, "puts a break in every step"),
        ({}, {"breaks": [NIGHT | {"pause": False}], "mode": "continuous"}, "cannot be false on a continuous line"),
    ],
)
def test_bad_time_rules_are_named(job, parts, words):
    with pytest.raises(ipsc.InputError, match=words):
        small_line({"J": JOB | job}, **parts)


@both_modes
def test_time_rules_that_clash_are_named(mode):
    line = small_line({"J": JOB | {"release": 1, "due": 8}}, breaks=[NIGHT | {"units": ["b"]}], mode=mode)
    assert "J is due at 8 h; J is released at 1 h; the breaks of b" in ipsc.solve(line).notes[0]


def test_breaks_off_the_grid_take_whole_steps_and_are_drawn(tmp_path):
    result = ipsc.solve(small_line({"J": JOB}, breaks=[{"start": 2.5, "duration": 1}]))
    assert (result.objective, "breaks[0] to every step that it touches" in result.notes[0]) == (7, True)
    result.report(tmp_path / "line.html")
    assert "break" in (tmp_path / "line.html").read_text()


def flow_shop(jobs, seed, **parts):
    times = np.random.default_rng(seed).integers(1, 20, (jobs, 4)).tolist()
    jobs = {f"J{at}": {"size": 1, "durations": durations} for at, durations in enumerate(times)}
    return small_line(jobs, **{"horizon": 300, "units": list("abcd"), "tanks": [1, 1, 1]} | parts)


@pytest.mark.parametrize("breaks", [[], [{"start": 20, "duration": 7, "every": 30, "units": ["b", "c"]}]])
def test_the_insertion_search_finds_the_best_sequence_and_values_it_truly(breaks):
    incumbent = Incumbent(stepped(flow_shop(6, 1, breaks=breaks))[0], Run())
    insertion = InsertionSearch(incumbent.line, incumbent.timetable, list(range(6)), Run())
    assert insertion.improve(Run(), patience=10)
    assert insertion.best_cost == insertion.evaluator.costs(np.array(list(permutations(range(6)))).T).min()
    assert batch.try_starts(incumbent, insertion.best, insertion.evaluator.starts(insertion.best), Run())
    assert incumbent.costs == (insertion.best_cost,)


def test_the_searches_work_on_a_horizon_beyond_16_bits():
    line, _ = stepped(flow_shop(4, 2))
    found = []
    for horizon in (300, 4 * moves.MOST_STEPS_IN_16_BITS):
        incumbent = Incumbent(replace(line, horizon=horizon), Run())
        batch.offer_first_sequences(incumbent, Run())
        assert batch.solve_by_tours(incumbent, Run())
        found.append((incumbent.status, incumbent.costs))
    assert found[0] == found[1] == ("optimal", found[0][1])


def test_a_search_that_is_left_out_is_announced(monkeypatch):
    monkeypatch.setattr(search, "MOST_UNITS", 2)
    monkeypatch.setattr(batch, "solve_by_sequences", lambda *_: None)
    result = ipsc.solve(flow_shop(8, 3))
    assert (result.status, result.verified) == ("feasible", True)
    assert "it takes at most 62 jobs and 2 units" in result.notes[0]
