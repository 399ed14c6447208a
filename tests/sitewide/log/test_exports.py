"""Logs as plants export them give the clean file's result, or a message that names the cause."""

from datetime import datetime

import pytest

import ipsc
from ipsc.sheets import log_blocks, series
from tests.cases.test_tables import workbook
from tests.sitewide.log.logs import CLEAN, HEADER, LINES, READINGS, hourly, solved, stamped
from tests.support import column

AUTUMN = [f"2024-10-27 {hour:02}:00" for hour in (0, 1, 2, 2, 3, 4, 5, 6, 7, 8)]
SPRING = [f"2024-03-31 {hour:02}:00" for hour in (0, 1, 3, 4, 5, 6, 7, 8, 9, 10)]
ZONE = {"log__time_zone": "Europe/Stockholm"}
EXPORTS = {
    "decimal commas": (CLEAN.replace(",", ";").replace(";34;", ";34,99;").replace(";27;", ";27,000;"), {}),
    "utf-16": (CLEAN.replace(",", "\t").encode("utf-16"), {}),
    "code page": (f"Anläggning Öst\n\n{CLEAN}".replace("cooling_water", "Cooling Water (°C)").encode("cp1252"), {}),
    "quoted": ("".join('"' + line.replace(",", '", "') + '"\r\n' for line in CLEAN.splitlines()), {}),
    "blanks and totals": (CLEAN.replace(LINES[4], f",,,,,\n\n{HEADER}\n{LINES[4]}") + "Total,1,2,3,4,5\n", {}),
    "on and off": (CLEAN.replace("27,0,", "27,OFF,").replace(",1,2", ",On,2"), {}),
    "tags": (CLEAN.replace("steam", "PI-101.PV"), {"log__columns": {"steam": "PI-101.PV"}}),
    "dots": (hourly("%d.%m.%Y %H:%M:%S"), {}),
    "american": (hourly("%m/%d/%Y %I:%M %p"), {}),
    "day first, as told": (hourly("%d/%m/%y %H:%M", datetime(2024, 3, 4)), {"log__day_first": True}),
    "day first, as a later row shows": (hourly("%d/%m/%Y %H:%M", datetime(2024, 3, 12, 20)), {}),
    "date and time apart": (hourly("%d-%b-%y,%H:%M").replace("time", "date,time"), {"log__time": ["date", "time"]}),
    "spreadsheet days": (stamped(f"{45369.25 + hour / 24:.6f}" for hour in range(10)), {}),
    "unix": (stamped(range(1710741600, 1710777600, 3600)), {}),
    "plain hours": (stamped(range(10)), {}),
    "newest first": ("\n".join([HEADER, *LINES[::-1]]), {}),
    "shuffled": ("\n".join([HEADER, *LINES[6:], *LINES[:6]]), {}),
    "overlapping": ("\n".join([HEADER, *LINES[:6], *LINES[4:]]), {}),
    "extra samples": ("\n".join([HEADER, *sorted(LINES + [line.replace(":00", ":20") for line in LINES[2:7]])]), {}),
    "autumn": (stamped(AUTUMN), ZONE),
    "spring": (stamped(SPRING), ZONE),
    "offsets": (stamped(f"{stamp}+0{2 - (at > 2)}:00" for at, stamp in enumerate(AUTUMN)), {}),
}
REFUSALS = {
    "autumn": (stamped(AUTUMN), {}, "row 5, column time: .*daylight saving ends.*time_zone"),
    "no such hour": (hourly("%Y-%m-%d %H:%M", datetime(2024, 3, 31)), ZONE, "row 4.*never came"),
    "either date": (hourly("%d/%m/%Y %H:%M", datetime(2024, 3, 4)), {}, "row 2.*4 March or 3 April.*day_first"),
    "no date": (CLEAN.replace("2024-03-18 09:00", "noon"), {}, "row 5, column time: needs a date.*'noon'"),
    "two values": (CLEAN.replace("09:00", "08:00"), {}, "row 5.*repeats the time of .*row 4"),
    "bare decimal comma": (CLEAN.replace(",32,", ",32,5,"), {}, "row 5: has more cells"),
    "either number": (CLEAN.replace(",32,", ',"32,000",'), {}, "row 5, column steam: .*decimal ="),
    "units in cells": (stamped(range(10), [f"{line} bar" for line in READINGS]), {}, "no numbers.*'1 bar'"),
    "no column": (CLEAN.replace("steam", "stream"), {}, "no column 'steam'; did you mean 'stream'"),
    "open quote": (CLEAN.replace(",32,", ',"32,'), {}, "quote"),
    "no rows": (HEADER, {}, "0 rows"),
}


@pytest.fixture(params=["by cell", "in blocks"], autouse=True)
def either_reading(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(log_blocks, "SMALL_FILE_BYTES", 0)
        monkeypatch.setattr(log_blocks, "BLOCK_CHARACTERS", 150)


@pytest.fixture(scope="module")
def clean():
    return ipsc.solve("utility-log").rows


@pytest.mark.parametrize(("content", "settings"), EXPORTS.values(), ids=EXPORTS)
def test_an_export_gives_the_clean_result(tmp_path, clean, content, settings):
    rows = solved(tmp_path, content, **settings).rows
    assert (rows["utilities"], rows["areas"]) == (
        [pytest.approx(row) for row in clean["utilities"]],
        [pytest.approx(row) for row in clean["areas"]],
    )


@pytest.mark.parametrize(("content", "settings", "words"), REFUSALS.values(), ids=REFUSALS)
def test_a_refusal_names_the_cause(tmp_path, content, settings, words):
    with pytest.raises(ipsc.InputError, match=words):
        solved(tmp_path, content, **settings)


def test_a_workbook_gives_the_clean_result(tmp_path, clean):
    rows = [[datetime.fromisoformat(line[:16]), *map(int, line.split(",")[1:])] for line in LINES]
    path = workbook(tmp_path, about=[["Export"]], data=[["Utilities"], HEADER.split(","), *rows])
    assert ipsc.solve(ipsc.load("utility-log", settings={"log.file": str(path)})).rows == clean


@pytest.mark.parametrize("word", ["Bad", "", "I/O Timeout", "NaN", "inf", "#N/A", "-9999", "3.4e38", "Error 21"])
def test_a_cell_without_a_reading_never_counts_as_working(tmp_path, word):
    result = solved(tmp_path, CLEAN.replace(",42,", f",{word},"), log__bad_values=[-9999])
    assert column(result, "utilities", "availability") == pytest.approx([6 / 9, 0.8, 0.9, 0.8, 0.8])
    assert column(result, "areas", "missing_time") == [1, 1, 1, 0]
    assert result.metrics["missing_time"] == 1
    assert "reading is missing" in result.notes[0]


def test_an_area_is_down_if_one_utility_has_failed_and_another_is_unknown(tmp_path, clean):
    result = solved(tmp_path, CLEAN.replace("40,27,0,21,1", "Bad,Bad,0,Bad,Bad"))
    assert result.rows["areas"] == clean["areas"]


def test_a_gap_is_missing_time_unless_the_log_only_records_changes(tmp_path):
    content = CLEAN.replace(LINES[1] + "\n", "")
    result = solved(tmp_path, content, areas__A5={})
    assert column(result, "areas", "missing_time") == [1] * 5
    assert (result.metrics["missing_time"], result.rows["utilities"][2]["availability"]) == (1, pytest.approx(8 / 9))
    assert solved(tmp_path, content, log__max_gap=2).metrics["missing_time"] == 0


def test_the_hour_lost_in_spring_is_named(tmp_path, clean):
    result = solved(tmp_path, stamped(SPRING))
    assert column(result, "utilities", "availability") == [row["availability"] for row in clean["utilities"]]
    assert "daylight saving" in result.notes[0]


def test_both_passings_of_the_autumn_hour_count(tmp_path):
    minutes = [*range(60, 180, 10), *range(120, 240, 10)]
    content = stamped([f"2024-10-27 {at // 60:02}:{at % 60:02}" for at in minutes], READINGS[:1] * 24)
    metrics = solved(tmp_path, content, **ZONE).metrics
    assert (metrics["span"], metrics["missing_time"]) == (4, 0)
    with pytest.raises(ipsc.InputError, match="daylight saving"):
        solved(tmp_path, content)


def test_a_log_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MOST_VALUES", 50)
    with pytest.raises(ipsc.InputError, match="split it"):
        solved(tmp_path)
