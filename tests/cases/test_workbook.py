"""One workbook as a whole case."""

import json
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

import ipsc
from ipsc.cases.catalogue import bundled_cases
from ipsc.cases.loader import build_problem
from ipsc.cases.reader import read_case, scenario_names
from ipsc.cases.workbook_layout import case_sheets
from ipsc.report.excel import write_workbook
from tests.test_every_kind import FROZEN, holds


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_survives_the_round_trip(name, cli):
    assert cli("new", name, "case.xlsx")[0] == 0
    assert len(list(Path().iterdir())) == (2 if name == "utility-log" else 1), "only a log stays in a file of its own"
    assert cli("new", name, "case.json")[0] == 0
    bundled, workbook = read_case(bundled_cases()[name]), read_case(Path("case.xlsx"))
    assert scenario_names(workbook) == scenario_names(bundled)
    for scenario in (None, *scenario_names(bundled)):
        case = build_problem(workbook, Path(), scenario)
        assert case == build_problem(bundled, Path(), scenario) == ipsc.load("case.json", scenario)
        assert case.reading_notes == ()


@pytest.fixture
def edited(cli):
    """Loads the workbook of `line-batch` after a change to it."""
    cli("new", "line-batch", "line.xlsx")

    def load(change, scenario=None):
        book = openpyxl.load_workbook("line.xlsx")
        change(book)
        book.save("edited.xlsx")
        return ipsc.load("edited.xlsx", scenario)

    return load


def setting(book, key):
    return next(row for row in book["settings"].iter_rows() if row[0].value == key)


def set_value(book, key, value, unit=None):
    row = setting(book, key)
    row[1].value, row[2].value = value, unit or row[2].value


def test_the_workbook_explains_itself_and_is_solved(edited, cli):
    book = openpyxl.load_workbook("line.xlsx")
    assert (book.sheetnames[0], book.sheetnames[-2:]) == ("settings", ["scenarios", "help"])
    assert "How much to make" in book["jobs"]["B1"].comment.text
    assert "How far ahead" in setting(book, "time.horizon")[3].value
    assert "maintenance[].crews" in [row[0].value for row in book["help"].iter_rows()]
    assert "line.xlsx: a valid case of kind line, with its scenarios" in cli("check", "line.xlsx")[1]
    assert "replay check passed" in cli("solve", "line.xlsx", "--scenario", "window")[1]


def test_edits_are_read(edited):
    def change(book):
        set_value(book, "time.horizon", 4, "d")
        set_value(book, "line.crews", "2")
        book["jobs"].title = "Orders"
        book["Orders"].title = "Jobs"
        due = next(cell.column for cell in book["Jobs"][1] if cell.value.startswith("due"))
        book["Jobs"].cell(2, due, datetime(2026, 12, 23, 6))
        book["settings"].append(["jobs.time_zero", datetime(2026, 12, 21, 6)])
        book["scenarios"].append(["mine", "time.step", "30 min"])
        book.create_sheet("Pivot").append(["anything"])

    case = edited(change, "mine")
    assert (case.time.horizon, case.time.step, case.line.crews) == (96, 0.5, 2)
    assert next(iter(case.jobs.values())).due == 48
    assert case.reading_notes == ("edited.xlsx, sheet Pivot: left out, because no table of this kind has that name.",)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda b: set_value(b, "time.horizon", -1), r"time.horizon \(edited.xlsx, sheet settings, row \d+\): must be"),
        (lambda b: set_value(b, "time.horizon", "soon"), r"row \d+\): needs a plain number"),
        (lambda b: set_value(b, "time.horizon", None), r"row \d+\): is empty; fill it in"),
        (lambda b: set_value(b, "kind", "lnie"), "did you mean 'line'"),
        (lambda b: b["settings"].append(["time.horizon", 5]), r"is given in .*row \d+ too"),
        (lambda b: b["settings"].append(["time.horizn", 5]), r"row \d+\): unknown key; did you mean 'horizon'"),
        (lambda b: b["settings"].append([None, 5]), "has a value but no key"),
        (lambda b: b["settings"].append(["jobs.A.size", 5]), "belongs to the sheet jobs"),
        (lambda b: b["settings"].append(["scenarios", 5]), "belongs to the sheet scenarios"),
        (lambda b: b["scenarios"].append([None, "time.step", 5]), "has no scenario"),
        (lambda b: b["jobs"].cell(2, 2, -3), r"sheet jobs, row 2, column size\): must be above 0"),
        (lambda b: setattr(b["maintenance"], "title", "maintenence"), "did you mean 'maintenance'"),
        (lambda b: b.remove(b["settings"]), "has no sheet 'settings'"),
    ],
)
def test_a_fault_names_its_cell(edited, change, words):
    with pytest.raises(ipsc.InputError, match=words):
        edited(change)


def test_awkward_names_and_text_survive(tmp_path):
    names = ["=1+1", "1.5", "007", "a (b)", "Смола"]
    jobs = {name: {"size": 1, "durations": [1, 2], "family": name} for name in names}
    document = {"format": 1, "kind": "line", "title": "=SUM(A1)", "time": {"horizon": 48}, "jobs": jobs}
    document["line"] = {"units": ["mixer, old", "m/2"], "tanks": [float("inf")]}
    document["cleaning"] = {unit: {a: {b: 1 for b in names if b != a} for a in names} for unit in ("mixer, old", "m/2")}
    document["scenarios"] = {"same": {}, "more": {"jobs": {"1.5": {"size": 2}}}}
    write_workbook(tmp_path / "odd.xlsx", case_sheets(document), round_numbers=False)
    for scenario in (None, "same", "more"):
        assert ipsc.load(tmp_path / "odd.xlsx", scenario) == build_problem(document, None, scenario)


def test_a_state_named_total_is_no_total(tmp_path):
    document = read_case(bundled_cases()["batch-reactor"])
    document["dynamics"]["states"]["total"] = {"rate": "2*t"}
    document["control"]["initial"]["total"] = 0
    write_workbook(tmp_path / "case.xlsx", case_sheets(document), round_numbers=False)
    case = ipsc.load(tmp_path / "case.xlsx")
    assert (case, case.reading_notes) == (build_problem(document, None), ())


@pytest.mark.parametrize("name", ["line-batch", "two-lines"])
def test_a_frozen_workbook_opens_whole(name):
    saved = json.loads((FROZEN / f"workbook-{name}.expected").read_text(encoding="utf-8"))
    for scenario, case in saved.items():
        assert holds(ipsc.load(FROZEN / f"workbook-{name}.xlsx", scenario or None).to_dict(), case)
