import json
import tomllib
from datetime import datetime

import pytest

import ipsc
from ipsc.cases.catalogue import bundled_cases
from ipsc.cases.reader import read_case
from ipsc.kinds import KINDS
from ipsc.report.export import write_csv
from ipsc.sheets.shapes import Shape
from tests.cases.test_tables import workbook

LINE = """
format = 1
kind = "line"
jobs = "jobs.csv"
cleaning.making = { file = "making.csv" }
time = { horizon = 72, step = 1 }
line = { mode = "batch", units = ["making", "packing"], tanks = [25] }

[scenarios.big]
jobs.007.size = 11
cleaning.making.J2.007 = 6

[scenarios.other]
jobs = "other.csv"
cleaning = { making = "other-making.csv" }
"""
JOBS = "Job;Size;durations.making;durations.packing;Due (min)\n007;10,5;5;4;4260\nJ2;12;3;2;\n"


@pytest.fixture
def folder(tmp_path):
    files = {"line.toml": LINE, "jobs.csv": JOBS, "making.csv": ",007,J2\n007,-,3\nJ2,2,\n"}
    files |= {"other.csv": 'name,size,durations\nK,1,"2, 3"\n', "other-making.csv": "from,to,time\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def faults_of(*arguments, **options):
    with pytest.raises(ipsc.InputError) as refusal:
        ipsc.load(*arguments, **options)
    return dict(refusal.value.faults)


def tables_in(value, shape, path=""):
    """Every part of a case that a sheet can stand for, with its rows."""
    if shape.fits_a_sheet and value and isinstance(value, dict if shape.entry else list):
        named = value if isinstance(value, list) else [named_row(*pair) for pair in value.items()]
        if not shape.entry.entry.entry and all(isinstance(row, dict) for row in named):
            yield path, [dict(flattened(row)) for row in named]
    for key, item in value.items() if isinstance(value, dict) else ():
        yield from tables_in(item, shape.below(key), f"{path}.{key}".lstrip("."))


def named_row(name, item):
    return {"name": name, **(item if isinstance(item, dict) else {"value": item})}


def flattened(row, prefix=""):
    for key, value in row.items():
        if isinstance(value, dict) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


@pytest.mark.parametrize("name", bundled_cases())
def test_every_table_of_a_bundled_case_reads_back_from_a_sheet(name, tmp_path):
    case, settings = read_case(bundled_cases()[name]), {}
    for at, (path, rows) in enumerate(tables_in(case, Shape.of(KINDS[case["kind"]].problem))):
        if not any(path.startswith(f"{outer}.") for outer in settings):
            settings[path] = str(tmp_path / f"{at}.csv")
            write_csv(tmp_path / f"{at}.csv", list(dict.fromkeys(key for row in rows for key in row)), rows)
    assert settings
    assert ipsc.load(name, settings=settings).to_dict() == ipsc.load(name).to_dict()


def test_names_stay_text_and_times_take_the_cases_unit(folder):
    case = ipsc.load(folder / "line.toml")
    assert [(name, job.size, job.durations, job.due) for name, job in case.jobs.items()] == [
        ("007", 10.5, [5, 4], 71),
        ("J2", 12, [3, 2], None),
    ]
    assert case.cleaning == {"making": {"007": {"J2": 3}, "J2": {"007": 2}}}
    assert ipsc.load(folder / "line.toml", settings={"time_unit": "min", "time.horizon": 5000}).jobs["007"].due == 4260


def test_scenarios_and_settings_lie_on_top(folder):
    case = ipsc.load(folder / "line.toml", "big", {"jobs.J2.durations[1]": 7, "jobs.007.due": None})
    assert (case.jobs["007"].size, case.jobs["007"].due, case.jobs["J2"].durations) == (11, None, [3, 7])
    assert case.cleaning["making"] == {"007": {"J2": 3}, "J2": {"007": 6}}


def test_a_sheet_replaces_another_that_is_then_never_read(folder):
    (folder / "jobs.csv").unlink()
    assert list(ipsc.load(folder / "line.toml", "other").jobs) == ["K"]
    assert list(ipsc.load(folder / "line.toml", settings={"jobs.file": "other.csv", "cleaning": {}}).jobs) == ["K"]


def test_a_sheet_in_a_scenario_replaces_inline_rows(folder):
    text = bundled_cases()["line-batch"].read_text() + '\n[scenarios.own]\njobs = { file = "other.csv" }\n'
    (folder / "batch.toml").write_text(text)
    assert list(ipsc.load(folder / "batch.toml", "own", {"cleaning": None}).jobs) == ["K"]


def test_a_setting_may_name_a_file_in_the_working_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert list(ipsc.load("line-batch", settings={"jobs": "other.csv", "cleaning": None}).jobs) == ["K"]


def test_a_saved_result_holds_the_rows(folder, cli):
    assert cli("solve", folder / "line.toml", "--out", "out")[0] == 0
    (folder / "jobs.csv").unlink()
    assert json.loads((folder / "out/result.json").read_text())["case"]["jobs"]["007"]["size"] == 10.5
    assert cli("check", "out/result.json")[0] == 0


def test_faults_name_their_cell_beside_the_cases_others(folder):
    (folder / "jobs.csv").write_text("job,size,durations,due,soft\n007,-1,5 4,soon,\nJ2,,5 4,,maybe\nJ3,1,5 4,,yes\n")
    faults = faults_of(folder / "line.toml", settings={"time.step": -1, "jobs.J3.size": 0})
    assert faults == {
        "jobs.007.due (jobs.csv, row 2, column due)": "needs a plain number (got 'soon')",
        "jobs.J2.soft (jobs.csv, row 3, column soft)": "needs yes or no (got 'maybe')",
        "time.step": "must be above 0 (got -1.0)",
        "jobs.007.size (jobs.csv, row 2, column size)": "must be above 0 (got -1.0)",
        "jobs.J2.size (jobs.csv, row 3, column size)": "is empty; fill it in",
        "jobs.J3.size": "must be above 0 (got 0.0)",
        "jobs.J3.soft (jobs.csv, row 4, column soft)": "needs a date to be late for; add due",
    }


def test_a_setting_mends_a_bad_cell(folder):
    (folder / "jobs.csv").write_text(JOBS.replace("10,5", "#REF!"))
    assert ipsc.load(folder / "line.toml", "big").jobs["007"].size == 11


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        (JOBS.replace("Size", "Sise"), "jobs (jobs.csv, column Sise)", "did you mean 'size'"),
        (JOBS.replace("Size", "Mass"), "jobs (jobs.csv)", "has no column 'size'"),
        (JOBS.replace("J2", "007"), "jobs (jobs.csv, row 3)", "repeats '007' of jobs.csv, row 2"),
        (JOBS.replace("J2", ""), "jobs (jobs.csv, row 3, column Job)", "give the row a name"),
        (JOBS.replace("10,5", "1.500"), "jobs (jobs.csv, row 2, column Size)", "may be 1.5 or 1500"),
        (JOBS.replace("4260", "2024-03-18"), "jobs.007.due (jobs.csv, row 2, column Due (min))", "time_zero"),
        ("size,durations\n1,2 3\n", "jobs (jobs.csv)", "no column that names each job"),
    ],
)
def test_a_sheet_that_cannot_be_read_gives_one_fault(folder, text, place, words):
    (folder / "jobs.csv").write_text(text)
    faults = faults_of(folder / "line.toml", "big")
    assert list(faults) == [place]
    assert words in faults[place]


def test_a_column_that_is_no_key_is_left_out_with_a_note(folder):
    (folder / "jobs.csv").write_text("Customer,Order,Tonnes,durations\nX,007,1,2 3\nY,J2,2,2 3\n")
    sheet = {"file": "jobs.csv", "columns": {"name": "Order", "size": "Tonnes"}}
    case = ipsc.load(folder / "line.toml", settings={"jobs": sheet})
    assert case.jobs["J2"].size == 2
    assert "column Customer: left out" in case.reading_notes[0]
    assert not ipsc.load(folder / "line.toml", settings={"jobs": sheet, "jobs.ignore": ["customer"]}).reading_notes


def test_one_workbook_serves_keys_by_its_sheets_names(folder):
    due = datetime(2024, 3, 19, 6)
    workbook(
        folder,
        Jobs=[["job", "size", "durations 2", "durations 1", "due"], [7, 1.5, 4, 5, due], ["J2", 2, 3, "90 min", None]],
        making=[["from/to", 7, "J2"], [7, None, 3], ["J2", 2]],
        cleaning=[["to", "from", "unit", "time (min)"], [7, "J2", "packing", 120]],
    )
    jobs = {"file": "plant.xlsx", "time_zero": datetime(2024, 3, 18, 6)}
    case = ipsc.load(folder / "line.toml", settings={"jobs": jobs, "cleaning.making": "plant.xlsx"})
    assert [(job.durations, job.due) for job in case.jobs.values()] == [([5, 4], 24), ([1.5, 3], None)]
    assert case.cleaning == {"making": {"7": {"J2": 3}, "J2": {"7": 2}}}
    case = ipsc.load(folder / "line.toml", settings={"jobs": jobs, "cleaning": "plant.xlsx"})
    assert case.cleaning == {"packing": {"J2": {"7": 2}}}


def test_a_duration_is_measured_from_start_to_end(tmp_path):
    path = tmp_path / "stops.csv"
    path.write_text("unit;start;end\nu1;30.03.2024 23:00;30.03.2024 23:06\nu2;31.03.2024 01:55;31.03.2024 03:05\n")
    history = {"stoppages": {"file": str(path), "time_zone": "Europe/Berlin"}, "recovery": 15}
    settings = {"failures": None, "history": history}
    case = ipsc.load("buffers-failure-modes", settings=settings)
    assert [stoppage.duration for stoppage in case.history.stoppages] == [6, 10]
    path.write_text("unit,start,end\nu1,45381.5,45381.75\n")
    assert "may be dates" in str(faults_of("buffers-failure-modes", settings=settings))


@pytest.mark.parametrize(
    "text", ["days[1],days[0],daily.A1\n7,1,2", "days,daily\n1-7,A1 = 2", 'days,daily.A1,daily.A2\n"[1, 7]",2,']
)
def test_lists_and_mappings_have_several_spellings(tmp_path, text):
    (tmp_path / "orders.csv").write_text(text)
    (order,) = ipsc.load("site-month", settings={"orders": str(tmp_path / "orders.csv")}).orders
    assert (order.days, order.daily) == ([1, 7], {"A1": 2})


def test_thousands_are_no_list_and_remarks_are_no_data(tmp_path):
    (tmp_path / "p.csv").write_text('product,target.Cb,target.T,demand,price,Remarks\nA,1.6,291,"171,000",22,new\n')
    case = ipsc.load("cstr8", settings={"products": str(tmp_path / "p.csv")})
    assert (case.products["A"].demand, case.reading_notes) == (171_000, ())


def test_options_are_checked_like_any_key(folder):
    faults = faults_of(folder / "line.toml", settings={"jobs": tomllib.loads('file = "jobs.csv"\nsheat = "a"')})
    assert faults == {"jobs.sheat": "unknown key; did you mean 'sheet'?"}
