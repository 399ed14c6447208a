import pytest

from benchmarks.harness import OURS, Answer, AtLeast, AtMost, Faster, Grows, Suite, Trial
from benchmarks.runner.child import answer_of
from benchmarks.runner.curves import draw_curves
from benchmarks.runner.page import section, with_section
from benchmarks.runner.summary import with_summary
from benchmarks.runner.trials import ROOT, Record, run_trial
from benchmarks.runner.verdicts import faults, judge
from tests.bench.sample_suite import SUITE

TIMED_OUT = "more than 15 times faster than x, which timed out"


def record(way, wall, status="optimal", value=1.0, gap=None):
    return Record(Trial("a", way, ""), Answer(value, status, gap, wall, metrics={"steps": 3}), wall, wall, 50)


def test_trials_run_in_processes_and_are_written_up(tmp_path):
    records = [run_trial("tests.bench.sample_suite", *entry) for entry in enumerate(SUITE.trials)]
    statuses = ["optimal", "time_limit", "failed: ZeroDivisionError: division by zero", "done"]
    assert [record.answer.status for record in records] == statuses
    assert (records[0].figure("value"), records[0].figure("steps")) == (4, 3)
    assert "`python -m benchmarks sample` on " in section("sample", SUITE, records, None)
    draw_curves(records, tmp_path / "curves.png")
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("goal", "baselines", "measured", "met"),
    [
        (AtMost("a", "wall", 2), [], "2 s", True),
        (AtMost("a", "memory", 49), [], "50 MB", False),
        (AtLeast("a", "steps", 4), [], "3", False),
        (AtMost("a", "absent", 4), [], "not reported", False),
        (Faster("a", "wall", 10), [record("x", 30), record("y", 10)], "5 times faster than y", False),
        (Faster("a", "wall", 10, than="x"), [record("x", 30), record("y", 10)], "15 times faster than x", True),
        (Faster("a", "wall", 10), [record("x", 30, "time_limit")], TIMED_OUT, True),
        (Faster("a", "wall", 20), [record("x", 30, "feasible")], TIMED_OUT, False),
        (Faster("a", "wall", 10), [record("x", 30), record("y", 1, "infeasible")], "15 times faster than x", True),
        (Faster("a", "wall", 10), [record("y", 1, "failed")], "at most 2 times slower than y, which failed", False),
        (Faster("a", "wall", 1), [record("y", 0.5)], "4 times slower than y", False),
        (Faster("a", "memory", 1), [record("y", 1)], "1 times smaller than y", True),
    ],
)
def test_goals_are_judged(goal, baselines, measured, met):
    assert judge(goal, [record(OURS, 2), *baselines])[1:] == (measured, met)


def test_growth_is_judged_against_the_smaller_case():
    records = [record(OURS, 9), Record(Trial("small", OURS, ""), Answer(), 2, 2, 50)]
    assert judge(Grows("a", "wall", 4, "small"), records)[1:] == ("4.5 times", False)
    assert judge(Grows("a", "memory", 4, "small"), records)[1:] == ("1 times", True)


@pytest.mark.parametrize("status", ["time_limit", "failed its replay check"])
def test_an_unfinished_trial_meets_no_goal_of_time(status):
    records = [record(OURS, 1, status), record("x", 99)]
    assert not any(judge(goal, records).met for goal in (AtMost("a", "wall", 9), Faster("a", "wall", 2)))


def test_only_finished_ways_must_agree_and_their_gaps_count():
    ours = record(OURS, 1, value=100.0)
    assert list(faults([ours, record("x", 1, value=101.0)], 1e-5)) == ["a: ipsc finds 100, but x finds 101"]
    assert not list(faults([ours, record("x", 1, value=101.0, gap=0.02), record("y", 1, "feasible", 5.0)], 1e-5))
    assert list(faults([record(OURS, 1, "failed")], 1e-5))


@pytest.mark.parametrize(("verified", "stop"), [(False, "converged"), (True, "time_limit")])
def test_a_loop_that_is_unchecked_or_cut_short_is_not_done(verified, stop):
    result = {"status": "done", "verified": verified, "stop": stop, "metrics": {}}
    assert answer_of(result | dict.fromkeys(["objective", "gap", "seconds"])).status != "done"


def test_writing_replaces_only_the_suites_own_section():
    page = with_section(with_section("# Page\n", "a", "old"), "b", "kept")
    assert with_section(page, "a", r"new \1") == page.replace("old", r"new \1")


def test_a_goal_needs_its_trials():
    with pytest.raises(ValueError, match="'a' by 'x'"):
        Suite("", "", [Trial("a", OURS, "")], [Faster("a", "wall", 2, than="x")])


def test_a_value_that_need_not_agree_is_shown_in_brackets():
    rounded = Record(Trial("a", "x", ""), Answer(7.0, comparable=False), 1, 1, 50)
    records = [record(OURS, 1), rounded]
    assert not list(faults(records, 1e-5))
    assert "| (7) " in section("s", Suite("S", "", []), records, None)


def test_the_summary_follows_the_sections():
    records = [record(OURS, 2), record("x", 1)]
    goals = [AtMost("a", "wall", 3), Faster("a", "wall", 1)]
    text = section("s", Suite("Two, words", "", [entry.trial for entry in records], goals), records, None)
    page = with_summary(with_section("<!-- summary -->stale<!-- end of summary -->", "s", text))
    assert "| [Two, words](#two-words) | 2 s | 2 times slower | 1 of 2 |" in page
    assert "- a: whole process no slower than the best baseline. Measured: 2 times slower than x." in page
    assert "stale" not in page


def test_the_published_summary_is_current():
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    assert "<!-- summary -->" in page
    assert with_summary(page) == page, "run python -m benchmarks --summary"
