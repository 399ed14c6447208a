"""Sheets as planners keep them give the right values, with a note on each guess, or are refused by name."""

from datetime import datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

import ipsc

JOB = "name,size,durations.making,durations.packing"
PRODUCT = "name,target.Cb,target.T"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_sheet(content):
    if not isinstance(content, str):
        return content
    with open("sheet.csv", "w", encoding="utf-8") as file:
        file.write(content)
    return "sheet.csv"


def line(jobs, units=("making", "packing"), **settings):
    plain = {"line": {"units": list(units), "tanks": [2500] * (len(units) - 1)}, "cleaning": None, "maintenance": None}
    return ipsc.load("line-batch", settings={"jobs": as_sheet(jobs), **plain, **settings})


def plant(products, periods=2):
    return ipsc.load("cstr8", settings={"products": as_sheet(products), "planning.periods": periods})


def saved(rows, merged=(), hidden_row=None, hidden_column=None):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    if hidden_row:
        book.active.row_dimensions[hidden_row].hidden = True
    if hidden_column:
        book.active.column_dimensions[hidden_column].hidden = True
    book.save("jobs.xlsx")
    return {"file": "jobs.xlsx"}


def notes(case):
    return " | ".join(case.reading_notes)


@given(order=st.permutations(["R2", "R1", "dryer"]), spelling=st.sampled_from(["durations.{}", "Duration {} (h)"]))
def test_columns_named_for_units_go_to_those_units(order, spelling):
    times = {"R2": 1, "R1": 2, "dryer": 3}
    frame = pd.DataFrame([{"name": "A", "size": 1, **{spelling.format(unit.upper()): times[unit] for unit in order}}])
    assert line(frame, units=times).jobs["A"].durations == [1, 2, 3]


@pytest.mark.parametrize(
    ("headings", "demand", "has_note"),
    [
        ("demand.W1,demand.W2", [100, 900], False),
        ("demand.W2,demand.W1", [900, 100], True),
        ("demand.W10,demand.W9", [900, 100], True),
        ("Demand week 1,Demand week 2", [100, 900], False),
        ("demand2,demand1", [900, 100], True),
        ("demand.W52,demand.W1", [100, 900], True),
        ("demand.2027-W01,demand.2026-W53", [900, 100], True),
        ("demand.25.03.2024,demand.01.04.2024", [100, 900], True),
        ("demand.Jan,demand.Feb", [100, 900], True),
        ("demand.W1,demand.W3", [100, 900], True),
    ],
)
def test_numbered_columns_go_by_their_numbers(headings, demand, has_note):
    case = plant(f"{PRODUCT},price,{headings}\nA,1.6,291,14,100,900\n")
    assert (case.products["A"].demand, "in this order" in notes(case)) == (demand, has_note)


def test_a_blank_week_has_no_demand_and_a_total_is_no_week():
    rows = "A,1.6,291,14,,900,900\nB,1.5,295,4,500,,500\nC,1.4,299,7,-,,0\n"
    case = plant(f"Product,target Cb,Target T,Price,demand.W1,demand.W2,demand.Total\n{rows}")
    assert [product.demand for product in case.products.values()] == [[0, 900], [500, 0], [0, 0]]
    assert "read as 0" in notes(case)
    assert "demand.Total: left out" in notes(case)


@pytest.mark.parametrize("label", ["Subtotal", "Sub-total red", "Total", "red Total", "Total red", "Summe:"])
def test_a_total_is_no_job(label):
    case = line(f"{JOB}\nA,10,1,2\nB,5,1,2\n{label},15,2,4\nC,5,1,1\nGrand Total,20,3,5\n")
    assert list(case.jobs) == ["A", "B", "C"]
    assert "as totals: rows 4, 6" in notes(case)


def test_a_job_that_is_only_named_like_a_total_is_kept_with_a_note():
    case = line(f"{JOB}\nA,10,1,2\nTotal Care,7,3,3\nSummer,10,1,2\n")
    assert list(case.jobs) == ["A", "Total Care", "Summer"]
    assert len(case.reading_notes) == 1
    assert "row 3: 'Total Care' was read as data" in notes(case)


def test_a_merged_cell_fills_its_range_but_a_merged_title_is_no_header():
    rows = [["Week 12"], [*JOB.split(","), "due"], ["A", 10, 2, None, 30], ["B", 5, 1, 3]]
    case = line(saved(rows, merged=["A1:E1", "C3:D3", "E3:E4"]))
    assert [(job.durations, job.due) for job in case.jobs.values()] == [([2, 2], 30), ([1, 3], 30)]
    assert "E3:E4" in notes(case)


def test_a_merged_heading_is_told_apart_by_the_row_below():
    rows = [["name", "size", "durations"], [None, None, "packing", "making"], ["A", 10, 1, 9]]
    assert line(saved(rows, merged=["A1:A2", "B1:B2", "C1:D1"])).jobs["A"].durations == [9, 1]


def test_hidden_rows_and_columns_are_read_with_a_note():
    case = line(saved([JOB.split(","), ["A", 10, 1, 2], ["B", 5, 1, 2]], hidden_row=3, hidden_column="B"))
    assert list(case.jobs) == ["A", "B"]
    assert "hidden or filtered out: row 3" in notes(case)
    assert "column size: this column is hidden" in notes(case)


@pytest.mark.parametrize("heading", ["Due date", "due_by", "Deadline", "Order due", "Due time (h)"])
def test_a_key_in_everyday_words_is_read_with_a_note(heading):
    case = line(f"Job name,{JOB[5:]},{heading}\nA,10,1,9,30\n")
    assert case.jobs["A"].due == 30
    assert "read as the key 'due'" in notes(case)


def test_notes_reach_the_result_the_check_and_a_sweep(cli):
    case = line(f"{JOB},Customer\nA,10,1,9,X\n").replace({"title": "Another"})
    assert "column Customer: left out" in ipsc.solve(case).notes[-1]
    assert "column Customer: left out" in ipsc.sweep(case, workers=1).result(0).notes[-1]
    settings = "--set=jobs=sheet.csv", "--set=cleaning={}", "--scenario=window"
    as_sheet("name,size,durations,Customer\nA,10,1 2,X\n")
    assert "column Customer: left out" in cli("check", "line-batch", *settings)[1]


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("price,demand", '$14.50,"9,000"'),
        ("price (EUR/t),demand (tonnes)", "14.5 €,9000"),
        ("price,demand", '"14,50 EUR/t",9 000 t'),
        ("price (CAD per kg),demand", "$ 14.50,9000 kg"),
    ],
)
def test_money_and_amounts_may_state_units_that_agree(columns, cells):
    product = plant(f"{PRODUCT},{columns}\nA,2,291,{cells}\n").products["A"]
    assert (product.price, product.demand) == (14.5, 9000)


@pytest.mark.parametrize(
    ("columns", "cells", "words"),
    [
        ("price (EUR/t),demand (kg)", "1400,9000", r"is in kg, but .*price \(EUR/t\) is in EUR/t"),
        ("price (EUR/t),demand (m3)", "1400,9000", "is in m3"),
        ("price (EUR/t),demand (1000 t)", "1400,9", "is in 1000 t"),
        ("price (kEUR),cost (EUR),demand", "1.4,300,9", "is in EUR, but"),
        ("price,cost,demand", "$14,3 €,9", "is in €, but"),
        ("price,demand", "14 kg/h,9", "needs a plain number"),
    ],
)
def test_units_that_clash_are_named(columns, cells, words):
    with pytest.raises(ipsc.InputError, match=words):
        plant(f"{PRODUCT},{columns}\nA,1.6,291,{cells}\n")


def test_hours_and_minutes():
    case = line(f"{JOB} (min)\nA,10,1:30,45:30\n")
    assert case.jobs["A"].durations == pytest.approx([1.5, 45.5 / 60])
    assert "hours and minutes" in notes(case)


def test_several_rows_of_units_and_a_unit_of_no_fixed_length():
    case = line(f"{JOB},due\n,pallets,min,min,months\n,net,working,working,\nA,10,90,30,2\n")
    assert (case.jobs["A"].durations, case.jobs["A"].due) == ([1.5, 0.5], 2)
    assert "'months' has no fixed length" in notes(case)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,size,durations.packng,durations.making\nA,1,1,2\n", "did you mean 'packing'"),
        ("name,size,durations.packing\nA,1,1\n", "has no column 'durations.making'"),
        (f"{JOB}\nA,1,,2\n", r"column durations.making\): is empty"),
        (f"{JOB},Due date,Due time\nA,1,1,2,3,4\n", "may be 'due', and so may column Due date"),
    ],
)
def test_what_cannot_be_told_is_refused(text, words):
    with pytest.raises(ipsc.InputError, match=words):
        line(text)


def test_a_dataframe_serves_as_a_sheet():
    zero = datetime(2026, 12, 21, 6)
    columns = {"size": [10, 5], "durations": [[1, 2], [3, 4]], "due": [zero + timedelta(hours=32), pd.NaT]}
    frame = pd.DataFrame(columns, index=["007", "B"])
    cleaning = pd.DataFrame([[None, timedelta(minutes=90)], [timedelta(days=1), None]], ["007", "B"], ["007", "B"])
    case = line({"file": frame, "time_zero": zero}, **{"cleaning.making": cleaning, "jobs.B.size": 6})
    assert [(name, job.size, job.durations, job.due) for name, job in case.jobs.items()] == [
        ("007", 10, [1, 2], 32),
        ("B", 6, [3, 4], None),
    ]
    assert case.cleaning == {"making": {"007": {"B": 1.5}, "B": {"007": 24}}}
    assert case.replace({"jobs": frame.drop(columns="due") * 1}).jobs["B"].size == 5
    with pytest.raises(ipsc.InputError, match=r"jobs.B.size \(DataFrame, row B, column size\): must be above 0"):
        case.replace({"jobs": frame.drop(columns="due").assign(size=[1, -1])})
    with pytest.raises(ipsc.InputError, match="is a DataFrame; pass it"):
        type(case).from_dict({**case.to_dict(), "jobs": frame})


def test_the_row_numbers_of_a_filtered_dataframe_are_no_names():
    frame = pd.DataFrame({"Order": [4711, 4712, 4713], "size": [1, 2, 3], "durations": ["1; 2"] * 3})
    assert list(line(frame[frame["size"] > 1]).jobs) == ["4712", "4713"]


def test_an_empty_cell_in_a_list_of_prices_is_a_fault_and_one_of_costs_is_the_default():
    with pytest.raises(ipsc.InputError, match=r"column price.W1\): is empty"):
        plant(f"{PRODUCT},demand,price.W1,price.W2\nA,1.6,291,9,,14\n")
    assert plant(f"{PRODUCT},demand,price,cost.W1,cost.W2\nA,1.6,291,9,14,,3\n").products["A"].cost == [0, 3]


def test_a_date_that_has_lost_its_format():
    frame = pd.DataFrame([{"name": "A", "size": 1, "durations": "1; 2", "due \uff08h\uff09": 46378.5}])
    assert line({"file": frame, "time_zero": datetime(2026, 12, 21, 6)}).jobs["A"].due == 30
    assert "may be a spreadsheet's date, but was read as a plain time" in notes(line(frame))


def test_an_order_list_in_everyday_words():
    def orders(rows):
        sheet = as_sheet(f"Order no;Customer name;Product;Qty;UoM;Delivery date\n{rows}")
        return ipsc.load("polymer-plant", settings={"orders": {"file": sheet, "time_zero": datetime(2026, 12, 21)}})

    (order,) = orders("4711;C1;A;5,5;t;28.12.2026\nSum;;;5,5;;\n").orders
    assert (order.customer, order.product, order.amount, order.due) == ("C1", "A", 5.5, 168)
    with pytest.raises(ipsc.InputError, match=r"row 3, column UoM\): is in kg, but .*row 2, column UoM is in t"):
        orders("4711;C1;A;5,5;t;28.12.2026\n4712;C1;B;3000;kg;28.12.2026\n")


def test_a_series_serves_as_values_by_name():
    rates = pd.Series(2.0, list("ABCDEFGHIJ"))
    assert ipsc.load("polymer-plant", settings={"unit.rates": rates}).unit.rates == rates.to_dict()
