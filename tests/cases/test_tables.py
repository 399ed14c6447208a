import math
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from ipsc import InputError
from ipsc.sheets import tables
from ipsc.sheets.cells import AmbiguousCellError, CellError, Numbers, read_text
from ipsc.sheets.dates import Dates
from ipsc.sheets.files import DatedFile
from ipsc.sheets.tables import read_table

CLEAN = "job,size,due\nJ1,10.5,71\n007,1400.25,8\n"
ROWS = [("J1", 10.5), ("007", 1400.25)]


def rows_of(path, **options):
    table = read_table(DatedFile(file=str(path), **options), ["job", "size", "due"])
    jobs, sizes = (table.cells(table.layout.position(name)) for name in ("job", "size"))
    numbers = Numbers(options.get("decimal"), table.layout.grid.separator)
    numbers.learn(sizes)
    return [(read_text(job), numbers.read(size)) for job, size in zip(jobs, sizes, strict=True)]


def written(tmp_path, content):
    path = tmp_path / "jobs.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(tmp_path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "plant.xlsx")
    return tmp_path / "plant.xlsx"


EXPORTS = {
    "marked utf-8": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": "job;size;due\nJ1;10,5;71\n007;1.400,25;8\n",
    "spaces in thousands": "job;size;due\nJ1;10,5;71\n007;1\xa0400,25;8\n".encode("cp1252"),
    "commas in thousands": 'job, size, due\nJ1, 10.5, 71\n"007", "1,400.25", 8\n',
    "bars": CLEAN.replace(",", "|"),
    "title": "Jobs, week 12\n\nsep=,\n" + CLEAN,
    "details of the export": "Job:,all,,,\nExported:,today,,,\n" + CLEAN.replace("\n", ",,\n"),
    "headings in words": CLEAN.replace("job,size,due", " JOB ,Size (m³),Due").encode("cp1252"),
    "row of units": CLEAN.replace("due\n", "due\n,kg,h\n"),
    "blank rows and totals": CLEAN.replace("71\n", "71\n,,\n  \njob,size,due\n") + "Total,1410.75,79\n\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "other order": "due,note,size,job\n71,x,10.5,J1\n8,,1400.25,007",
}


@pytest.mark.parametrize("content", EXPORTS.values(), ids=EXPORTS)
def test_exports_give_the_clean_rows(tmp_path, content):
    assert rows_of(written(tmp_path, content)) == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        ("\n \n", "no table"),
        (CLEAN.replace("10.5", "10,5"), "row 2: has more cells"),
        (CLEAN.replace("71", '"71'), "row 2: has a quote that is never closed"),
        (CLEAN.replace("size", "sise"), "did you mean 'sise'"),
        (CLEAN.replace("due", "Size ").replace("size", "SIZE"), "columns 2 and 3"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "save it as plain .xlsx"),
        (b"PK\x03\x04 cut short", "damaged"),
        pytest.param("x" * 1_000_001, "has a line of over", id="long line"),
    ],
)
def test_faults_name_their_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        rows_of(written(tmp_path, content))


def test_a_code_page_is_not_guessed_for_names(tmp_path):
    path = written(tmp_path, CLEAN.replace("J1", "Смола").encode("cp1251"))
    with pytest.raises(AmbiguousCellError, match="encoding ="):
        rows_of(path)
    assert rows_of(path, encoding="cp1251")[0] == ("Смола", 10.5)
    with pytest.raises(InputError, match="unknown encoding"):
        rows_of(path, encoding="base64")


def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MOST_CELLS", 5)
    with pytest.raises(InputError, match="more than 5 cells"):
        rows_of(written(tmp_path, CLEAN))


def test_the_sheet_that_fits_is_found(tmp_path):
    jobs = [[], [None, "job", "size", "due"], [None, "J1", 10.5, 71], [None, "007", "1,400.25", 8]]
    assert rows_of(workbook(tmp_path, notes=[["Read me"]], data=jobs)) == ROWS
    path = workbook(tmp_path, winter=jobs, summer=jobs[:3])
    with pytest.raises(InputError, match=r"several sheets .*winter, summer"):
        rows_of(path)
    assert rows_of(path, sheet="Summer") == ROWS[:1]
    with pytest.raises(InputError, match="did you mean 'winter'"):
        rows_of(path, sheet="wintr")


def test_a_workbook_keeps_shown_zeros_and_hides_no_formula(tmp_path):
    book = Workbook()
    for row in (["job", "size"], [7, 1.234], [12, 2]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert rows_of(tmp_path / "a.xlsx") == [("007", 1.234), ("12", 2)]
    book.active["B3"] = "=B2*2"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(CellError, match="FORMULA"):
        rows_of(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("separator", "others", "cell", "value"),
    [
        (",", [], "1.234", 1.234),
        (";", [], "1,234", 1.234),
        (",", [], "1,234", None),
        (";", [], "1.234", None),
        (",", ["0.5"], "1,234", 1234),
        (";", ["0,5"], "1.234", 1234),
        (";", ["0.5"], "1.234", 1.234),
        (";", ["0,5", "0.5"], "1,234", None),
        (",", [], "\u2212\uff14\uff12", -42),
        (";", [], "1,5E+03", 1500),
    ],
)
def test_numbers_with_two_readings_follow_the_others(separator, others, cell, value):
    numbers = Numbers(None, separator)
    numbers.learn([*others, cell])
    if value is None:
        with pytest.raises(AmbiguousCellError, match="decimal ="):
            numbers.read(cell)
    else:
        assert numbers.read(cell) == value


@given(st.floats(-1e9, 1e9), st.sampled_from([".,", ",.", ". ", ", "]))
def test_any_spelling_of_a_number_reads_back(number, marks):
    text = f"{number:,.3f}".translate(str.maketrans(".,", marks))
    assert Numbers(marks[0]).read(text) == float(f"{number:.3f}")


SPELLINGS = ["%Y-%m-%d %H:%M:%S", "%Y/%m/%dT%H:%M:%S", "%d.%m.%Y %H.%M.%S", "%d/%m/%y %H:%M:%S", "%d-%b-%y %H:%M:%S"]
SPELLINGS += ["%A, %B %d, %Y %I:%M:%S %p", "%Y%m%d %H:%M:%S,000"]


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(st.datetimes(datetime(1980, 1, 1), datetime(2060, 1, 1)))
def test_any_spelling_of_a_date_reads_back(spelling, moment):
    clock, offset = Dates(day_first=True).read(moment.strftime(spelling))
    assert clock == moment.replace(microsecond=0, tzinfo=UTC).timestamp()
    assert math.isnan(offset)


def test_dates_with_two_readings_follow_the_others():
    dates = Dates()
    with pytest.raises(AmbiguousCellError, match="1 February or 2 January"):
        dates.read("01/02/2024 06:00")
    dates.learn(["01/13/2024"])
    assert dates.read("01/02/2024 06:00")[0] == dates.read("2024-01-02 06:00")[0] == dates.read(45293.25)[0]
    assert dates.read("2024-01-02T06:00-05:30")[1] == -5.5 * 3600
    with pytest.raises(CellError, match="needs a date"):
        dates.read("2024-02-30 06:00")


def test_names_that_are_also_units_stay_data(tmp_path):
    table = read_table(DatedFile(file=str(written(tmp_path, "from,to\nA,C\nC,F\nB,D\n"))), ["from", "to"])
    assert [record.cells for record in table.records] == [["A", "C"], ["C", "F"], ["B", "D"]]
