"""A case's start date, time zone, currency and unit of amount, from its input to every output."""

import csv
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ipsc
from ipsc.core.clock import Clock
from ipsc.report.axes import time_ticks

# In Stockholm the clocks go back from 03:00 to 02:00 on 25 October 2026, and forward at 02:00 on 29 March.
CASE = """
format = 1
kind = "line"
start_date = 2026-10-24T22:00:00
time_zone = "Europe/Stockholm"
amount_unit = "t"
time = { horizon = 24 }
line = { units = ["mixer"] }
jobs.A = { size = 10, durations = [5], due = 2026-10-25T06:00:00 }
jobs.B = { size = 5, durations = [4], release = 1 }
"""
STOCKHOLM = ZoneInfo("Europe/Stockholm")


@pytest.fixture
def case(cli):
    Path("line.toml").write_text(CASE)
    return "line.toml"


def test_a_date_counts_the_hours_that_pass(case):
    assert ipsc.load(case).jobs["A"].due == 9
    assert ipsc.load(case, settings={"time_zone": None}).jobs["A"].due == 8
    spring = {"start_date": "2026-03-28 22:00", "jobs.A.due": datetime(2026, 3, 29, 6)}
    assert ipsc.load(case, settings=spring).jobs["A"].due == 7


def test_a_sheet_counts_from_the_start_date(case):
    jobs = pd.DataFrame({"name": ["A"], "size": [1], "durations": [2], "due": [datetime(2026, 10, 25, 6)]})
    assert ipsc.load(case, settings={"jobs": jobs}).jobs["A"].due == 9


def test_every_output_shows_dates_and_units(case, cli):
    code, summary, _ = cli("solve", case, "--out", "out", "--report", "page.html")
    assert code == 0
    for text in (summary, Path("page.html").read_text()):
        assert "Sun 2026-10-25 02:00 CET" in text  # five hours after 22:00, when 02:00 comes for the second time
        assert "Sun 2026-10-25 06:00" in text
        assert "size (t)" in text
    with open("out/runs.csv", encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (first["end"], first["end_date"]) == ("5.0", "2026-10-25 02:00:00+01:00")
    work = list(openpyxl.load_workbook("out/tables.xlsx")["work list"].values)
    assert work[0][:3] == ("start", "end", "duration (h)")
    assert work[1][:2] == (datetime(2026, 10, 24, 22), "2026-10-25 02:00:00+01:00")
    result = ipsc.Result.load("out/result.json")
    assert result.tables["jobs"].finish_date.max() == datetime(2026, 10, 25, 6, tzinfo=STOCKHOLM)
    axis = result.plot().axes[-1]
    assert axis.get_xlabel() == "date (Europe/Stockholm)"
    assert dict(zip(axis.get_xticks(), axis.get_xticklabels(), strict=True))[9].get_text().startswith("06:00")
    for exported in ("out", "out/tables.xlsx"):
        assert cli("score", case, exported)[0] == 0


def test_money_has_its_currency():
    result = ipsc.solve(ipsc.load("kondili", settings={"currency": "SEK"}))
    assert "2,744.38 SEK" in str(result)


def test_dates_that_go_in_by_time_zero_come_out(cli):
    Path("jobs.csv").write_text("name,size,durations,due\nA,10,1,2026-12-22 14:00\n")
    jobs = 'jobs = { file = "jobs.csv", time_zero = 2026-12-21T06:00:00 }'
    Path("a.toml").write_text(f'format = 1\nkind = "line"\n{jobs}\ntime.horizon = 96\nline.units = ["U"]')
    assert "Tue 2026-12-22 14:00" in cli("solve", "a.toml")[1]
    shifted = ipsc.load("a.toml", settings={"start_date": "2026-12-20"})
    assert "jobs.time_zero is not the case's start date" in shifted.reading_notes[0]


def test_a_workbook_keeps_the_start_date(cli):
    cli("new", "two-lines", "plant.xlsx")
    book = openpyxl.load_workbook("plant.xlsx")
    values = {"start_date": datetime(2026, 10, 5), "time_zone": "Europe/Stockholm", "initial.time": "2026-10-05 02:00"}
    for key, value, *_ in book["settings"].iter_rows():
        value.value = values.pop(key.value, value.value)
    for row in values.items():
        book["settings"].append(row)
    book.save("plant.xlsx")
    problem = ipsc.load("plant.xlsx")
    assert (problem.clock.zero, problem.initial.time) == (datetime(2026, 10, 5, tzinfo=STOCKHOLM), 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time_zone": "Stockholm"}, "time_zone: unknown time zone"),
        ({"start_date": "Monday"}, "start_date: needs a date such as"),
        ({"start_date": 46000}, "start_date: needs a date such as"),
        ({"time_unit": "month"}, "start_date: needs a time_unit of fixed length"),
        ({"start_date": None}, "jobs.A.due: is a date, but times count from 0; give the case a start_date"),
        ({"start_date": "2027-01-01"}, "jobs.A.due: is before start_date"),
        ({"jobs": pd.DataFrame({"name": ["A"], "size (kg)": [1], "durations": [2]})}, "amount_unit is in t"),
    ],
)
def test_faults_name_their_cure(case, settings, message):
    with pytest.raises(ipsc.InputError, match=message):
        ipsc.load(case, settings=settings)


@pytest.mark.parametrize("name", ["buffers-two-units", "maintenance-plan", "utility-log"])
def test_kinds_without_a_calendar_refuse_a_start_date(name):
    with pytest.raises(ipsc.InputError, match="start_date: does not apply"):
        ipsc.load(name, settings={"start_date": "2026-01-05"})


@given(st.integers(0, 9000), st.sampled_from(["Europe/Stockholm", "Australia/Lord_Howe", "America/Santiago", None]))
def test_a_time_comes_back_from_its_date(hours, zone):
    clock = Clock.of(datetime(2026, 1, 5, 6), zone, "h")
    assert clock.time(clock.date(hours)) == hours


def test_daily_ticks_stay_at_midnight_when_the_clocks_change():
    clock = Clock.of(datetime(2026, 10, 23), "Europe/Stockholm", "h")
    assert list(time_ticks(clock, 0, 100, 5)) == [0, 24, 48, 73, 97]
    assert clock.date(73) - clock.date(48) == timedelta(days=1)
    assert clock.shown(1e15) == "never"
