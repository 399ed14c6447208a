"""A planner's own plan, scored and pinned. The expected values are worked out by hand or by enumeration."""

from dataclasses import replace
from itertools import permutations
from pathlib import Path

import openpyxl
import pytest

import ipsc
from ipsc.kinds import KINDS

FROZEN = Path(__file__).parent.parent / "frozen" / "format-1"
PLANT = {
    "unit": {"rates": {"A": 10, "B": 5}, "min_run": 2, "transition_times": {"A": {"B": 2}, "B": {"A": 4}}},
    "products": {"A": {"demand": 200, "price": 3}, "B": {"demand": 100, "price": 8, "max_stock": 150}},
    "planning": {"horizon": 40},
}
PLANT["unit"]["start_up_times"] = {"A": 1, "B": 1}
LINE = {
    "time": {"horizon": 30},
    "line": {"units": ["mix", "pack"], "tanks": [100]},
    "jobs": {"A": {"size": 4, "durations": [4, 1]}, "B": {"size": 4, "durations": [1, 4], "due": 12}},
    "cleaning": {"mix": {"B": {"A": 1}}},
}
NETWORK = {
    "time": {"horizon": 6},
    "materials": {"feed": {"initial": 100}, "half": {"capacity": 20}, "good": {"final_value": 2}},
    "units": {"R": {}, "S": {}},
    "tasks": {
        "react": {"consumes": {"feed": 1}, "produces": {"half": 1}, "duration": 2, "units": {"R": {"max_batch": 10}}},
        "dry": {"consumes": {"half": 1}, "produces": {"good": 1}, "duration": 1, "units": {"S": {"max_batch": 30}}},
    },
}
CASES = {"ipsc": PLANT, "line": LINE, "network": NETWORK}


def problem_of(kind, settings=None):
    return KINDS[kind].problem.from_dict(CASES[kind]).replace(settings or {})


def rows(*entries):
    return [dict(zip(("what", "start", "amount"), entry, strict=False)) for entry in entries]


def words(result):
    return " ".join([*result.violations, *result.notes])


@pytest.mark.parametrize(
    ("kind", "plan", "own", "best"),
    [
        # 1 + 20 + 4 h leave 15 h for A. The best plan changes in 2 h, and so has 17 h for it.
        ("ipsc", rows(("B",), ("A",)), 800 + 450, 800 + 510),
        ("ipsc", rows(("A", 5, 100), ("B", 30)), 300 + 400, 1310),
        # B waits until A is mixed, and until it is packed.
        ("line", rows(("A",), ("B",)), 9, 8),
        ("line", rows(("B", 3), ("A", 10)), 15, 8),
        ("network", rows(("react", 0, 6), ("dry", 4)), 12, 40),
        ("network", rows(("react",), ("react", None, 3), ("dry",)), 26, 40),
    ],
)
def test_a_plan_is_valued_beside_the_best(kind, plan, own, best):
    result = ipsc.score(problem_of(kind), plan)
    assert (result.status, result.verified, result.bound) == ("done", True, None)
    first = result.rows["comparison"][0]
    assert [result.objective, first["best_plan"], first["difference"]] == pytest.approx([own, best, own - best])
    assert "Your plan keeps every rule" in str(result)


@pytest.mark.parametrize(
    ("kind", "settings", "plan", "rule"),
    [
        ("ipsc", {}, rows(("A", 1, 100), ("B", 12, 50)), "its transition before a run starts"),
        ("ipsc", {}, rows(("A", None, 5)), "lasts min_run or longer"),
        ("ipsc", {}, rows(("B", None, 160)), "the stock of B stays within its tank"),
        ("ipsc", {}, rows(("A", None, 300), ("B", None, 100)), "fit into period 1"),
        ("ipsc", {}, rows(("A",), ("B",), ("A",)), "a product only once between stops"),
        ("ipsc", {"maintenance": {"max_uptime": 25}}, rows(("A", None, 200), ("B", None, 50)), "max_uptime"),
        ("line", {}, rows(("B", 0), ("A", 1)), "A starts on mix before it is free of B and clean"),
        ("line", {"jobs.B.due": 6}, rows(("A",), ("B",)), "B misses its due date of 6"),
        ("line", {"jobs.B.due": 6, "line.mode": "continuous"}, rows(("A",), ("B",)), "B misses its due date of 6"),
        ("network", {}, rows(("react", 0), ("react", 1)), "R does one thing at a time"),
        ("network", {}, rows(("react", 0, 5), ("dry", 2, 8)), "no more half is taken than there is"),
        ("network", {}, rows(("react", 0, 11)), "max_batch"),
        ("network", {"orders": [{"material": "good", "amount": 9, "due": 6}]}, rows(("react", 0, 5)), "orders[0]"),
    ],
)
def test_a_broken_rule_is_named_and_the_plan_is_still_valued(kind, settings, plan, rule):
    result = ipsc.score(problem_of(kind, settings), plan)
    assert result.verified is False
    assert result.objective is not None
    assert rule in words(result)
    assert result.check() == result.violations


@pytest.mark.parametrize(
    ("kind", "settings", "pins", "objective"),
    [
        ("ipsc", {}, rows(("A", 5, 100)), 1100),
        ("ipsc", {}, rows(("B", 1)), 1250),
        ("line", {}, rows(("A", 0)), 9),
        ("line", {"line.mode": "continuous"}, rows(("A", 2)), 11),
        ("network", {}, rows(("react", 1, 4)), 28),
    ],
)
def test_the_rest_is_optimised_around_pinned_rows(kind, settings, pins, objective):
    result = ipsc.solve(problem_of(kind, settings), pinned=pins)
    assert (result.status, result.verified, result.objective) == ("optimal", True, pytest.approx(objective))
    moved = [row | {"start": 3.0} for row in result.rows["decisions"]]
    assert "(plan[0])" in replace(result, rows=result.rows | {"decisions": moved}).check()[0]


@pytest.mark.parametrize(
    ("kind", "pins"),
    [("ipsc", rows(("A", 1, 100), ("B", 5))), ("line", rows(("A", 0), ("B", 2))), ("network", rows(("dry", 0)))],
)
def test_pins_that_clash_are_named(kind, pins):
    result = ipsc.solve(problem_of(kind), pinned=pins)
    assert result.status == "infeasible"
    assert f"plan[{len(pins) - 1}]" in result.notes[0]


def test_a_long_plan_is_built_in_windows_around_its_pins():
    problem = problem_of("ipsc", {"planning.horizon": 200, "planning.periods": 5})
    result = ipsc.solve(problem, pinned=[{"product": "B", "period": 4, "amount": 15}])
    assert (result.verified, result.objective) == (True, pytest.approx(200 * 3 + 100 * 8))


def test_a_vast_amount_and_an_empty_period_are_named():
    assert "makes 1,000,000,000,000,000" in ipsc.solve(problem_of("ipsc"), pinned=rows(("A", None, 1e15))).notes[0]
    assert "a run in every period" in ipsc.score(problem_of("ipsc", {"planning.periods": 2}), rows(("A",))).notes[0]


def test_the_best_of_all_orders_is_the_optimum():
    jobs = {"C": {"size": 2, "durations": [3, 3]}, "D": {"size": 9, "durations": [2, 5]}}
    problem = problem_of("line", {"jobs": LINE["jobs"] | jobs, "jobs.B.due": None})
    orders = [[{"job": job} for job in order] for order in permutations(problem.jobs)]
    assert min(ipsc.solve(problem, pinned=order).objective for order in orders) == ipsc.solve(problem).objective


@pytest.mark.parametrize("name", ["line-batch", "line-continuous", "network", "ipsc"])
def test_the_exported_work_list_reads_back(name, cli):
    stops = {"planning.periods": 2, "planning.flexible": False}
    stops["maintenance"] = {"floating": True, "max_uptime": 16.7, "duration": 1.3}
    problem = problem_of(name, stops if name == "ipsc" else {}) if name in CASES else ipsc.load(name)
    problem = problem.replace({"start_date": "2026-10-24 22:00", "time_zone": "Europe/Stockholm"})
    best = ipsc.solve(problem)
    best.export("out")
    for plan in ("out/tables.xlsx", "out/work_list.csv", best.work_list):
        again = ipsc.score(problem, plan)
        assert (again.verified, again.objective) == (True, pytest.approx(best.objective, rel=1e-4))


def test_the_frozen_sample_with_dates_and_a_scored_plan_opens():
    frozen = ipsc.Result.load(FROZEN / "line-dated-score.json")
    assert frozen.check() == []
    assert frozen.problem == ipsc.load(FROZEN / "line-dated.toml")
    assert ipsc.score(frozen.problem, FROZEN / "line-dated-plan.csv").rows["comparison"] == frozen.rows["comparison"]


def test_a_unit_with_equations_takes_a_plan():
    frozen = ipsc.Result.load(FROZEN / "ipsc.json")
    again = ipsc.score(frozen.problem, frozen.work_list.drop(columns=["start", "end"]))
    assert (again.verified, again.objective) == (True, pytest.approx(frozen.objective, rel=1e-4))


def test_only_marked_rows_are_pinned_and_the_sheet_is_never_replaced(cli):
    cli("solve", "line-batch", "--out", "plan.xlsx")
    assert "write yes in the column pinned" in cli("solve", "line-batch", "--pin", "plan.xlsx")[2]
    book = openpyxl.load_workbook("plan.xlsx")
    first = book["work list"][2]
    first[0].value, first[-1].value = 1, "yes"
    book.save("plan.xlsx")
    assert "is the input itself" in cli("solve", "line-batch", "--pin", "plan.xlsx", "--out", "plan.xlsx")[2]
    assert cli("solve", "line-batch", "--pin", "plan.xlsx", "--out", "new.json")[0] == 0
    (pinned,) = ipsc.Result.load("new.json").rows["decisions"]
    assert (pinned["place"], pinned["start"]) == ("row 2", 1)


@pytest.mark.parametrize(
    ("case", "sheet", "message"),
    [
        ("line-batch", "job\nJ1\nJ22\n", "plan.csv: row 3: unknown job 'J22'; did you mean 'J2'"),
        ("line-batch", "job,start\nJ1,0\n", "leaves out these jobs: J2"),
        ("line-batch", "job,start\nJ1,soon\n", "row 2, column start"),
        ("line-batch", "job,start,end\nJ1,4,2\n", "ends before it starts"),
        ("line-batch", "job,activity\nJ1,lunch\n", "unknown activity 'lunch'"),
        ("kondili", "task,start\nReaction1,0\n", "names no unit for Reaction1"),
        ("two-lines", "unit,product,period\nL1,G1,99\n", "period 99 is not planned"),
        ("wheel", "product\nA\n", "a wheel cannot be held to a plan"),
        ("site-week", "product\nA\n", "takes no plan of your own; these kinds do: ipsc, line, network"),
    ],
)
def test_a_faulty_plan_is_refused_with_its_place(cli, case, sheet, message):
    Path("plan.csv").write_text(sheet)
    code, _, errors = cli("score", case, "plan.csv")
    assert (code, message in errors) == (2, True), errors
