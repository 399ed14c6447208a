import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import ipsc
from ipsc.dynamics import Dynamics, Lookup, Series, State, from_function, join, simulate, steady_state
from ipsc.dynamics.interpolants import interpolated

rows = st.lists(st.tuples(st.integers(1, 50), st.integers(-99, 99)), min_size=2, max_size=12)


def read(table, places, **rounding):
    x = ca.SX.sym("x")
    return ca.Function("table", [x], [interpolated(table.piecewise(**rounding), x)])(ca.DM(places).T).full().ravel()


def samples(drawn):
    steps, values = np.transpose(drawn)
    points = np.cumsum(steps) / 7 - 3
    return points, values, np.union1d(np.linspace(points[0], points[-1], 23), points)


def feeding(series):
    return Dynamics(states={"x": State(rate="feed")}, series={"feed": series})


@given(rows)
def test_tables_agree_with_numpy_and_scipy(drawn):
    points, values, places = samples(drawn)
    lines, outside = np.interp(places, points, values), [points[0] - 99, points[-1] + 99]
    steps = values[np.searchsorted(points, places + 1e-9) - 1]
    assert read(Series(times=points, values=values), (places + 1e-9).tolist()) == pytest.approx(steps)
    joined = Series(times=points, values=values, interpolation="linear")
    assert read(joined, [*places, *outside]) == pytest.approx([*lines, values[0], values[-1]], abs=1e-9)
    table = Lookup(of="x", points=points, values=values)
    assert read(table, places.tolist()) == pytest.approx(PchipInterpolator(points, values)(places), abs=1e-9)
    table = Lookup(of="x", points=points, values=values, interpolation="linear")
    assert read(table, places.tolist()) == pytest.approx(lines, abs=1e-9)
    assert read(table, places.tolist(), rounding=1e-4) == pytest.approx(lines, abs=0.02)


def test_table_goes_on_straight_and_a_series_repeats():
    assert read(Lookup(of="x", points=[0, 1], values=[1, 3]), [-2, 4]) == pytest.approx([-3, 9])
    shifts = Series(times=[6, 22], values=[2, 1], period=24)
    assert read(shifts, [0, 7, 23, 29, 31]) == pytest.approx([1, 2, 1, 1, 2])
    assert shifts.times_between(0, 48) == [6, 22, 30, 46]
    assert read(Series(every=1, values=[0, 2], period=3, interpolation="linear"), [2, 3.5]) == pytest.approx([1, 1])


def test_simulation_does_not_step_over_a_short_pulse():
    found = simulate(feeding({"times": [0, 400.1, 400.2], "values": [0, 50, 0]}), {"x": 0}, [0, 400, 1000])
    assert found["x"].tolist() == pytest.approx([0, 0, 5])


@pytest.mark.parametrize(
    "given",
    [
        pd.Series([3, 1], index=[0, 2]),
        pd.DataFrame({"value": [3, 1], "note": ["a", "b"], "time": [0, 2]}),
        {"rows": pd.DataFrame({"hour": [0, 2], "price": [3, 1]})},
        {"rows": [{"time": 0, "value": 3}, {"time": 2, "value": 1}]},
        {"every": 2, "values": np.array([3, 1])},
    ],
    ids=["Series", "DataFrame", "two columns", "rows", "every"],
)
def test_forms_of_a_series(given):
    assert feeding(given).series["feed"].samples == ([0, 2], [3, 1])


def test_data_from_sheets(tmp_path):
    (tmp_path / "prices.csv").write_text("Start;EUR/MWh\n2025-01-07 00:00;3,5\n2025-01-07 01:30;1\n")
    (tmp_path / "pump.csv").write_text("point,value\n0,0\n2,4\n")
    (tmp_path / "case.toml").write_text("""
        format = 1
        kind = "control"
        [dynamics]
        states.x.rate = "price*power"
        lookups.power = { of = "1", rows = "pump.csv" }
        [dynamics.series.price.rows]
        file = "prices.csv"
        columns = { time = "Start", value = "EUR/MWh" }
        time_zero = 2025-01-07T00:00:00
        [control]
        final_value = "x"
        duration = 2
        initial = { x = 0 }
        """)
    assert ipsc.solve(tmp_path / "case.toml").objective == pytest.approx(2 * (3.5 * 1.5 + 0.5))


def test_data_in_traced_and_joined_models_and_at_a_steady_state():
    tank = from_function(
        lambda v: {"level": v.feed + v.extra - v.outflow},
        states={"level": {"min": 0, "max": 9}},
        inputs={"extra": {}},
        series={"feed": {"every": 1, "values": [1, 5]}},
        lookups={"outflow": {"of": "level", "points": [0, 4, 9], "values": [0, 2, 3]}},
    )
    assert steady_state(tank, {"level": 4})["extra"] == pytest.approx(1)
    alone = simulate(tank, {"level": 1}, [0, 2], {"extra": 0})["level"]
    assert simulate(join({"a": tank}, {"a_extra": 0}), {"a_level": 1}, [0, 2])["a_level"].tolist() == alone.tolist()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"series": {"p": {"values": [1]}}}, "series.p: needs times and values"),
        ({"series": {"p": {"times": [0, 1], "values": [1]}}}, "has 1 numbers, but times has 2"),
        ({"series": {"p": {"times": [], "values": []}}}, "give at least 1"),
        ({"series": {"p": {"times": [0, 2, 2], "values": [1, 2, 3]}}}, r"times\[2\]: 2 does not come after 2"),
        ({"series": {"p": {"times": [0, 24], "values": [1, 1], "period": 24}}}, "period: 24 does not reach"),
        ({"series": {"p": {"every": 1, "values": [1, np.nan]}}}, r"values\[1\]: needs a finite number"),
        ({"series": {"p": pd.Series([1], pd.to_datetime(["2025-01-07"]))}}, "has dates as its times"),
        ({"series": {"x": {"every": 1, "values": [1]}}}, "declared in states too"),
        ({"lookups": {"p": {"of": "y", "points": [0, 1], "values": [0, 1]}}}, "lookups.p.of: unknown name 'y'"),
        ({"lookups": {"p": {"of": "p", "points": [0, 1], "values": [0, 1]}}}, "circular"),
        ({"lookups": {"p": {"of": "x", "points": [0], "values": [0]}}}, "give at least 2"),
        ({"lookups": {"p": {"points": [0, 1], "values": [0, 1]}}}, "lookups.p.of"),
    ],
)
def test_faults_name_their_place(data, words):
    with pytest.raises(ipsc.InputError, match=words):
        Dynamics.from_dict({"states": {"x": {"rate": "1"}}} | data)
