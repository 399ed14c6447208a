"""What the command writes and prints: formats by ending, the Excel export, narrow and limited consoles, pictures."""

import io
import os
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from rich.console import Console

import ipsc
from ipsc.report.digest import Cells
from ipsc.report.terminal import FittedTable


@pytest.fixture(scope="module")
def result():
    return ipsc.solve(ipsc.load("line-four-jobs"))


def test_the_workbook_has_a_summary_and_the_work_in_the_order_of_time(result, tmp_path):
    result.export(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames[:2] == ["summary", "work list"]
    assert dict(book["summary"].values)["objective"] == result.objective
    headings, *work = book["work list"].values
    assert headings == ("start (h)", "end (h)", "duration (h)", "unit", "activity", "what", "amount", "pinned")
    assert [row[0] for row in work] == sorted(row[0] for row in work)
    for table, activity in (("runs", "production"), ("maintenance", "maintenance"), ("cleaning", "cleaning")):
        due = sorted((row["start"], row["end"], row["unit"]) for row in result.rows[table])
        assert sorted((row[0], row[1], row[3]) for row in work if row[4] == activity) == due
    for sheet in book:
        assert (sheet.freeze_panes, sheet["A1"].font.bold) == ("B2", True)
        assert sheet.column_dimensions["A"].width > len(sheet["A1"].value)
    assert book["work list"]["A2"].number_format.startswith("#,##0")


def test_an_ending_gets_its_format(cli):
    for path in ("plan.xlsx", "plan.json", "plan.xlsx", "plan.json", "plan.v2"):
        assert cli("solve", "buffers-two-units", "--out", path)[0] == 0
    assert "levels" in openpyxl.load_workbook("plan.xlsx").sheetnames
    assert ipsc.Result.load("plan.json").verified
    assert Path("plan.v2/result.json").is_file()


@pytest.mark.parametrize(
    "command",
    [
        "solve buffers-two-units --out x.csv",
        "solve buffers-two-units --report x.pdf",
        "solve buffers-two-units --report x.xlsx",
        "sweep buffers-two-units --out x.xlsx",
        "bench buffers-two-units --out x.csv",
        "new buffers x.xls",
    ],
)
def test_an_ending_that_cannot_be_honoured_is_refused(cli, command):
    code, _, errors = cli(*command.split())
    assert (code, "a format that is not written here" in errors, os.listdir()) == (2, True, [])


def test_python_refuses_such_endings_too(result, tmp_path):
    for write, name in ((result.save, "x.xlsx"), (result.report, "x.pdf"), (result.export, "x.csv")):
        with pytest.raises(ipsc.InputError, match="not written here"):
            write(tmp_path / name)


@pytest.mark.parametrize("name", ["case.xlsx", "case.json"])
def test_a_result_never_replaces_a_case(cli, name):
    cli("new", "buffers", name)
    before = Path(name).read_bytes()
    assert "is the input itself" in cli("solve", name, "--out", name)[2]
    assert "is not an earlier result" in cli("solve", "buffers-two-units", "--out", name)[2]
    assert Path(name).read_bytes() == before


def test_a_console_without_the_letters_costs_nothing(tmp_path):
    command = [sys.executable, "-m", "ipsc", "solve", "buffers-two-units", "--set=title=Полимер", f"--out={tmp_path}"]
    ended = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (ended.returncode, ended.stdout[:7]) == (0, b"???????")
    assert ipsc.Result.load(tmp_path / "result.json").case["title"] == "Полимер"


@pytest.mark.parametrize("width", [40, 60, 80, 200])
def test_a_table_breaks_no_word(width):
    headings = ["utility", *(f"root cause availability {number}" for number in range(7))]
    rows = [["middle-pressure steam", *["1,234,567.89"] * 7], ["air", *["not_known_at_all"] * 7]]
    text = io.StringIO()
    Console(file=text, width=width).print(FittedTable(Cells("t", headings, [False] + [True] * 7, rows, 0)))
    printed = {word for word in text.getvalue().split() if word.strip("─")}
    assert printed == {word for line in (headings, *rows) for cell in line for word in cell.split()}
    assert text.getvalue().count("1,234,567.89") == 7
    assert max(map(len, text.getvalue().splitlines())) <= width


def test_plot_gives_a_picture_of_the_report(result):
    figure = result.plot()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()][:1] == result.problem.line.units[:1]
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ipsc.InputError, match="choose from 0 '") as refusal:
        result.plot("no such title")
    title = str(refusal.value).split("0 '")[1].split("'")[0]
    assert len(result.plot(title.upper()).axes) == len(figure.axes)
