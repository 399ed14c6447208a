import json
from pathlib import Path

import pytest
from rich.console import Console

from ipsc.bench import runs
from ipsc.bench.references import PublishedTime, Reference, read_entries
from ipsc.bench.selection import PUBLISHED_TIMES, REFERENCES, select
from ipsc.bench.tables import run_summary
from ipsc.cases.catalogue import bundled_cases
from ipsc.cases.reader import read_case, scenario_names


def expect(*references):
    Path("expected.json").write_text(json.dumps([{"case": "plant", **reference} for reference in references]))


def test_a_folder_is_run_saved_and_compared(cli, toy):
    expect({"set": ["size=4"], "expect": {"objective": 4, "metrics.made": 4}})
    code, output, _ = cli("bench", ".", "--out", "before.json")
    assert code == 0
    assert [line.split()[-1] for line in output.splitlines() if line.startswith("plant")] == ["right", "verified"]
    saved = json.loads(Path("before.json").read_text())
    line = saved["lines"][1]
    assert (line["case"], line["value"], line["gap"]) == ("plant doubled", 2, 0)
    assert line["wall"] > line["seconds"] > 0
    assert line["memory"] > 5

    saved["lines"] = [{**line, "wall": line["wall"] / 4}]
    Path("after.json").write_text(json.dumps(saved))
    code, output, _ = cli("bench", "--compare", "before.json", "after.json")
    assert code == 0
    assert "geometric mean: 4.00" in output
    assert "Only before: plant size=4" in output

    toy.path.write_text(toy.path.read_text().replace("factor = 2", "factor = 3"))
    code, output, _ = cli("bench", ".", "--compare", "before.json")
    assert code == 1
    assert "plant doubled: objective was 2.0, and is now 3.0" in output


def test_a_narrow_terminal_gives_each_case_its_own_line(capsys):
    line = runs.BenchLine(
        case="a-long-name " * 4, of="table:levels:level", value=[7], reference=[7], status="done", wall=1
    )
    Console(width=80).print(run_summary(runs.BenchRun(lines=[line])))
    name, figures = capsys.readouterr().out.splitlines()[2:4]
    assert (name, figures.split()) == (f"{line.case} (level)", ["7", "7", "-", "-", "1.00", "-", "right"])


def test_each_way_to_be_wrong_fails(cli, toy):
    expect(
        {"scenario": "doubled", "expect": {"objective": 2.001}},
        {"set": ["act=cheat"]},
        {"set": ["act=die"]},
        {"set": ["act=infeasible"]},
        {"set": ["act=run out"], "expect": {"objective": 1}},
        {"set": ["act=infeasible"], "expect": {"status": "infeasible"}},
    )
    code, output, _ = cli("bench", toy.path, "--json")
    assert code == 1
    assert [line["failures"] for line in json.loads(output)["lines"]] == [
        ["objective is 2.0, but should be 2.001"],
        ["it fails its replay check: the profit is 2, but should be 1"],
        ["the process ended with code -9"],
        ["it ended as infeasible (converged)"],
        ["it ended as feasible (time_limit)"],
        [],
    ]


def test_a_broken_case_fails_and_other_files_are_passed_over(cli):
    Path("broken.toml").write_text("format = ")
    Path("pyproject.toml").write_text("[project]")
    code, output, _ = cli("bench", ".", "--json")
    (line,) = json.loads(output)["lines"]
    assert code == 1
    assert "is not valid TOML" in line["failures"][0]


def test_ctrl_c_keeps_the_lines_so_far(cli, toy, monkeypatch):
    def run_task(task, *_):
        if task.reference.scenario:
            raise KeyboardInterrupt
        return runs.BenchLine(case="plant", status="optimal", wall=1)

    monkeypatch.setattr(runs, "run_task", run_task)
    assert cli("bench", toy.path, "--out=run.json")[0] == 130
    assert len(runs.open_run(Path("run.json")).lines) == 1


@pytest.mark.parametrize(
    ("expected", "words", "message"),
    [
        ("{", ["."], "cannot be read as JSON"),
        ("{}", ["."], "needs a list"),
        ('[{"case": "plnt"}]', ["."], "did you mean 'plant'?"),
        ('[{"case": "plant", "expcet": {}}]', ["."], "did you mean 'expect'?"),
        ('[{"case": "plant", "set": ["size"]}]', ["."], "[0].set[0]: write it as key.path=value"),
        ("[]", ["log"], "holds no case"),
        ("[]", ["nothing"], "is no file and no bundled case"),
        ("[]", [".", "--compare=plant.toml"], "is not a saved bench run"),
        ("[]", [".", "--out=log"], "is a folder"),
        ("[]", [".", "--out=expected.json"], "is not a saved bench run"),
    ],
)
def test_bad_input_is_refused_before_any_solve(cli, toy, expected, words, message):
    Path("expected.json").write_text(expected)
    code, _, errors = cli("bench", *words)
    assert (code, toy.processes()) == (2, [])
    assert message in errors


@pytest.mark.parametrize(
    ("place", "due", "is_right"),
    [
        ("objective", 1000.001, True),
        ("objective", 1000.003, False),
        ("metrics.small", 1e-6, True),
        ("metrics.absent", 0, False),
        ("table:flows:rate", [1, None, 3], True),
        ("table:flows:rate", [1, 2], False),
        ("table:flows:rate:time=10", [2, 3], True),
        ("table:flows:rate:time=10:area=B", [3], True),
        ("table:flows:rate:area=A", [1, 3], False),
        ("table:flows", [], False),
    ],
)
def test_references_match_within_their_tolerance(place, due, is_right):
    flows = [
        {"area": area, "time": time, "rate": rate} for area, time, rate in (("A", 0, 1), ("A", 10.0, 2), ("B", 10, 3))
    ]
    result = {"objective": 1000.0, "metrics": {"small": 0.0}, "tables": {"flows": flows}}
    assert (not list(Reference(case="x", expect={place: due}).mismatches(result))) == is_right


def test_the_default_run_has_every_bundled_scenario_reference_and_published_time():
    tasks = select([])
    ran = {(task.reference.case, task.reference.scenario) for task in tasks}
    cases = bundled_cases().items()
    assert ran == {(name, scenario) for name, path in cases for scenario in [None, *scenario_names(read_case(path))]}
    references = [entry for path in REFERENCES.glob("*.json") for entry in read_entries(path, Reference)]
    assert {reference.label for reference in references} <= {task.reference.label for task in tasks}
    assert sum(task.published is not None for task in tasks) == len(read_entries(PUBLISHED_TIMES, PublishedTime))
    assert {read_case(task.path)["kind"] for task in select(["line"])} == {"line"}
