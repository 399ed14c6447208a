import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from ipsc import api
from ipsc.cases.catalogue import bundled_cases
from ipsc.kinds import KINDS

QUICK = "buffers-two-units"


def test_json_is_all_that_standard_output_carries(cli):
    code, output, _ = cli("solve", QUICK, "--json", "--out", "plan", "--report", "plan.html")
    result = json.loads(output)
    assert (code, result["format"], result["status"], result["verified"]) == (0, 1, "optimal", True)
    assert result == json.loads(Path("plan/result.json").read_text())


def test_cases_lists_every_bundled_case(cli):
    assert [name for name in bundled_cases() if name not in cli("cases")[1]] == []


@pytest.mark.parametrize("kind", KINDS)
def test_new_writes_a_valid_case_and_never_overwrites(cli, kind):
    assert cli("new", kind, "mine.toml")[0] == 0
    assert cli("check", "mine.toml")[0] == 0
    Path("mine.toml").write_text("my work")
    assert cli("new", kind, "mine.toml")[0] == 2
    assert Path("mine.toml").read_text() == "my work"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "cstr9"], "did you mean"),
        (["solve", "cstr8", "--scenario", "fixed"], "unknown scenario 'fixed'"),
        (["solve", "cstr8", "--set", "planning.period=7"], "did you mean 'periods'?"),
        (["solve", "cstr8", "--set", "planning"], "key.path=value"),
        (["solve", "cstr8", "--set", "planning.periods.x=1"], "inside the plain value 6"),
        (["solve", QUICK, "--time-limit", "-1"], "time_limit: must be"),
        (["solve", QUICK, "--gap", "nan"], "gap: must be"),
        (["solve", QUICK, "--solver", "higs"], "did you mean 'highs'?"),
        (["check", "cstr8", "--set", "products.H.target.Cb=3.9"], "cstr8: products.H.target"),
        (["report", "nothing.json"], "cannot be read"),
        (["new", "lines"], "did you mean 'line'?"),
    ],
)
def test_bad_input_exits_with_2_and_a_cure(cli, arguments, words):
    code, output, errors = cli(*arguments)
    assert (code, output) == (2, "")
    assert words in errors


@pytest.mark.parametrize(
    "option", [["--out", "file"], ["--out", "file/inside"], ["--report", "."], ["--report", "case.toml"]]
)
def test_bad_output_path_is_found_before_the_solve(cli, monkeypatch, option):
    Path("file").write_text("kept")
    cli("new", QUICK, "case.toml")
    monkeypatch.setattr(api, "solve", lambda *_, **__: pytest.fail("solved first"))
    assert cli("solve", "case.toml", *option)[0] == 2


def test_no_solution_exits_with_1(cli):
    code, output, _ = cli("solve", "cstr8", "--time-limit", "0", "--json")
    assert (code, json.loads(output)["status"], json.loads(output)["objective"]) == (1, "no_solution", None)


def test_changed_result_fails_its_check_and_its_report_says_so(cli):
    result = json.loads(cli("solve", QUICK, "--json")[1])
    Path("changed.json").write_text(json.dumps(result | {"objective": 1.0}))
    assert cli("check", "changed.json")[0] == cli("report", "changed.json")[0] == 1
    assert "FAILED its replay check" in Path("changed.html").read_text()


@pytest.mark.parametrize(
    ("change", "words"), [({"format": 2}, "upgrade ipsc"), ({"tables": 3}, "tables: is missing or damaged")]
)
def test_result_that_cannot_be_opened_is_refused(cli, change, words):
    Path("saved.json").write_text(json.dumps(json.loads(cli("solve", QUICK, "--json")[1]) | change))
    code, _, errors = cli("report", "saved.json")
    assert code == 2
    assert words in errors


def test_name_never_becomes_a_formula(cli):
    tank = 'buffers={"=1+1" = {from = "u1", to = "u2", max = 100}}'
    assert cli("solve", QUICK, "--set", tank, "--out", "plan")[0] == 0
    with open("plan/levels.csv", encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["buffer"] == "'=1+1"
    cell = openpyxl.load_workbook("plan/tables.xlsx")["levels"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_ctrl_c_exits_with_130_and_prints_the_plan_so_far(either_start):
    command = [sys.executable, "-m", "ipsc", "solve", "hicks4", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "iteration" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["status"], result["stop"], result["verified"]) == (
        130,
        "feasible",
        "interrupted",
        True,
    )
