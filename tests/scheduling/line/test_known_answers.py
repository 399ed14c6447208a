import subprocess
import sys

import pytest

import ipsc
from tests.scheduling.line.lines import goal_values, small_line


@pytest.mark.parametrize(
    ("case", "scenario", "values"),
    [
        ("line-batch", None, [54]),
        ("line-batch", "window", [52]),
        ("line-batch", "throughput", [3252]),
        ("line-continuous", None, [46]),
        ("line-continuous", "wide-window", [44]),
        ("line-inventory", None, [33, 19]),
        ("line-inventory", "least-stock", [16, 45]),
        ("line-four-jobs", None, [44]),
        ("line-four-jobs", "wide-window", [43]),
    ],
)
def test_bundled_cases(case, scenario, values):
    assert goal_values(ipsc.load(case, scenario, {"line.window_gain": False})) == values


def first_jobs(count, latest, **settings):
    """The other jobs stay in the cleaning tables."""
    settings |= {f"jobs.J{number}": None for number in range(count + 1, 5)} | {"line.window_gain": False}
    return ipsc.load("line-four-jobs", settings=settings | {f"maintenance[{at}].latest": latest for at in (0, 1)})


@pytest.mark.parametrize(("latest", "makespans"), [(11, [0, 6, 26, 33]), (17, [0, 6, 16, 30])])
def test_table_4_14_with_no_jobs_and_with_each_further_one(latest, makespans):
    assert [goal_values(first_jobs(count, latest))[0] for count in range(4)] == makespans


@pytest.mark.parametrize(("mode", "makespans"), [("batch", [34, 30, 23]), ("continuous", [33, 30, 23])])
def test_table_4_12(mode, makespans):
    assert [goal_values(first_jobs(3, latest, **{"line.mode": mode}))[0] for latest in (11, 17, 23)] == makespans


def test_a_batch_passed_straight_through_overtakes_one_that_waits_in_the_tank():
    jobs = {"slow": {"size": 4, "durations": [2, 4]}, "rush": {"size": 4, "durations": [2, 2], "due": 5}}
    stop = {"unit": "a", "duration": 20, "earliest": 4, "latest": 4}
    runs = ipsc.solve(small_line(jobs, maintenance=[stop], cleaning={"a": {"rush": {"slow": 1}}})).tables["runs"]
    assert list(runs.job) == ["slow", "rush", "rush", "slow"]
    assert runs.end.max() == 9


def test_an_entry_for_a_job_goes_before_that_of_its_family_and_an_unused_family_is_noted():
    jobs = {name: {"size": 1, "durations": [2], "family": name[0]} for name in ("x1", "x2", "y1")}
    table = {"x": {"x": 1, "y": 5, "z": 9}, "y": {"x": 7}, "x2": {"y": 3}, "z": {"x": 1}}
    result = ipsc.solve(small_line(jobs, units=["a"], tanks=[], cleaning={"a": table}))
    assert [row["job"] for row in result.rows["jobs"]] == ["x1", "x2", "y1"]
    assert result.objective == 10
    assert result.notes == ["No job goes by these names in the cleaning tables, so their times do not apply: z."]


@pytest.mark.parametrize("mode", ["batch", "continuous"])
def test_one_crew_takes_the_events_in_turn(mode):
    stops = [{"unit": unit, "duration": 4, "earliest": 0, "latest": 4} for unit in "ab"]
    jobs = {"J": {"size": 1, "durations": [5, 5]}}
    makespans = [goal_values(small_line(jobs, maintenance=stops, mode=mode, crews=crews)) for crews in (2, 1)]
    assert makespans == ([[10], [13]] if mode == "batch" else [[10], [10]])


def test_the_weight_of_lateness_decides_whether_a_soft_date_is_met():
    def solved(goals):
        jobs = {"A": {"size": 2, "durations": [2]}, "B": {"size": 2, "durations": [2], "due": 2, "soft": True}}
        metrics = ipsc.solve(
            small_line(jobs, units=["a"], tanks=[], cleaning={"a": {"B": {"A": 2}}}, goals=goals)
        ).metrics
        return metrics["makespan"], metrics["lateness"]

    assert solved(["makespan"]) == solved([{"makespan": 1, "lateness": 0.5}]) == (4, 3)
    assert solved(["lateness", "makespan"]) == solved([{"makespan": 1, "lateness": 1}]) == (6, 0)


@pytest.mark.parametrize("mode", ["batch", "continuous"])
def test_times_are_clock_times_and_are_rounded_the_safe_way(mode):
    stop = {"unit": "a", "duration": 0.2, "earliest": 0.05, "latest": 0.05}
    jobs = {"J": {"size": 0.3, "durations": [0.3, 0.25]}}
    result = ipsc.solve(small_line(jobs, horizon=1, step=0.1, maintenance=[stop], mode=mode, tanks=[0.1]))
    assert (result.objective, result.verified) == (0.7, True)
    assert result.metrics["throughput"] == pytest.approx(0.1 * (0.5 + 0.4 + 0.3))
    assert "jobs.J.durations[1] from 0.25 up to 0.3" in result.notes[0]
    assert "to stop its unit from 0 to 0.3" in result.notes[0]


def test_windows_are_compared_with_both_their_ends_or_with_the_planned_dates():
    case = ipsc.load("line-batch", "window", {"line.window_gain": True})
    gains = [(row["dates"], row["objective"], row["gain"]) for row in ipsc.solve(case).rows["window_gain"]]
    assert gains == [("earliest", 52, 0), ("latest", 54, 2)]
    planned = ipsc.solve(case.replace({f"maintenance[{at}].planned": 35 for at in (0, 1)}))
    assert planned.notes == ["With maintenance fixed at its planned dates, makespan is 54: the windows gain 2."]


def test_fixed_dates_may_leave_no_schedule():
    stop = {"unit": "a", "duration": 4, "earliest": 0, "latest": 3}
    result = ipsc.solve(
        small_line({"J": {"size": 1, "durations": [3, 3], "due": 4}}, maintenance=[stop], window_gain=True)
    )
    assert [row["status"] for row in result.rows["window_gain"]] == ["infeasible", "optimal"]
    assert result.verified


def test_a_rule_added_to_the_pyomo_model_holds():
    case = small_line({"A": {"size": 2, "durations": [2, 3]}, "B": {"size": 2, "durations": [3, 2]}}, horizon=12)
    model = ipsc.pyomo_model(case)
    model.work["a", "A", 0].fix(0)
    model.work["a", "B", 0].fix(0)
    assert ipsc.solve(case, model=model).objective == ipsc.solve(case).objective + 1
    model.done["b", "A", 1].fix(3)
    assert "the changes to its model" in ipsc.solve(case, model=model).notes[0]


@pytest.mark.parametrize("solvers", [(None, "highs"), ("highs", None)])
def test_cp_sat_and_highs_solve_for_one_script_in_either_order(solvers):
    script = f"""if True:
        import sys, ipsc
        from ipsc.scheduling.line import LineProblem
        case = LineProblem(time=dict(horizon=6), line=dict(units=["a"]), jobs=dict(J=dict(size=1, durations=[3])))
        assert [ipsc.solve(case, solver=solver).objective for solver in {solvers}] == [3, 3]
        assert not {{"ortools", "casadi"}} & sys.modules.keys()"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_batch_schedule_has_no_waiting_that_no_goal_asks_for():
    result = ipsc.solve(ipsc.load("line-batch"))
    assert (result.objective, result.metrics["inventory"]) == (54, 48)
    first = result.rows["jobs"][0]
    assert (first["start"], first["finish"]) == (0, 11)


def test_closing_up_gives_up_no_goal():
    # Made before the packer is back, the job would leave at 9, but wait in the tank.
    stops = [
        {"unit": "a", "duration": 6, "earliest": 2, "latest": 2},
        {"unit": "b", "duration": 7, "earliest": 0, "latest": 0},
    ]
    result = ipsc.solve(small_line({"J": {"size": 4, "durations": [2, 2]}}, maintenance=stops, goals=["inventory"]))
    assert (result.objective, result.metrics["makespan"]) == (0, 11)
