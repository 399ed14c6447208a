import os
import signal
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipsc
from ipsc.sheets import series
from ipsc.sitewide.log import UtilityLogProblem
from tests.sitewide.log.logs import CLEAN, one_signal, solved
from tests.support import column, corrupted, violations


def test_the_papers_example():
    result = ipsc.solve("utility-log")
    assert result.verified
    assert column(result, "utilities", "availability") == [0.7, 0.8, 0.9, 0.8, 0.8]
    assert column(result, "utilities", "root_cause_availability") == [0.9, 0.8, 0.9, 0.8, 0.8]
    assert column(result, "areas", "direct") == [0.4, 0.7, 0.2, 0.7]
    assert column(result, "areas", "total") == [0.4, 0.2, 0.2, 0.7]
    # The areas earn 80, 350, 270 and 200 an hour.
    assert column(result, "areas", "total_loss") == [6 * 80, 8 * 350, 8 * 270, 3 * 200]
    assert column(result, "utilities", "direct_loss") == [350, 2 * 620, 900, 2 * 350, 2 * 550]
    assert column(result, "ranking", "direct")[:2] == ["cooling_water", "instrument_air"]
    assert column(result, "utilities", "rank") == [5, 3, 4, 2, 1]


def closed(links):
    return np.sign(np.linalg.matrix_power(np.eye(len(links)) + links, len(links)))


@given(st.integers(0, 2**31))
def test_random_sites_follow_the_papers_matrix_formulas(tmp_path_factory, seed):
    chance = np.random.default_rng(seed)
    works, uses = (chance.random((4, 30)) < 0.8).astype(int), chance.random((5, 4)) < 0.4
    needs, feeds = np.tril(chance.random((4, 4)) < 0.5, -1), np.tril(chance.random((5, 5)) < 0.4, -1)
    sales = chance.integers(1, 9, 5)
    areas = {
        f"A{i}": {"sales": int(sales[i]), "margin": 2, "consumes": {f"A{j}": 1 for j in np.flatnonzero(feeds[i])}}
        for i in range(5)
    }
    utilities = {
        f"u{i}": {
            "areas": [f"A{j}" for j in np.flatnonzero(uses[:, i])],
            "needs": [f"u{j}" for j in np.flatnonzero(needs[i])],
            "fails_when": f"u{i} < 1",
        }
        for i in range(4)
    }
    log = "time,u0,u1,u2,u3\n" + "".join(f"{at},{','.join(map(str, row))}\n" for at, row in enumerate(works.T))
    result = solved(tmp_path_factory.getbasetemp(), log, areas=areas, utilities=utilities)
    caused = np.sign(works + np.sign((np.eye(4) - closed(needs)) @ (works - 1))).mean(axis=1)
    direct = 1 + np.sign(uses @ (works - 1))
    total = (1 + np.sign(closed(feeds) @ (direct - 1))).mean(axis=1)
    assert column(result, "utilities", "root_cause_availability") == pytest.approx(caused)
    assert column(result, "areas", "direct") == pytest.approx(direct.mean(axis=1))
    assert column(result, "areas", "total_loss") == pytest.approx((1 - total) * sales * 2 * 30)
    lost = (1 - caused) * (np.sign(closed(feeds) @ uses).T @ sales) * 2 * 30
    assert column(result, "utilities", "total_loss") == pytest.approx(lost)


def test_utilities_that_need_each_other_do_not_excuse_each_other(tmp_path):
    result = solved(tmp_path, utilities__feed_water__needs=["steam"], utilities__steam__needs=["feed_water"])
    assert column(result, "utilities", "root_cause_availability") == column(result, "utilities", "availability")


@pytest.mark.parametrize(
    "settings",
    [
        {"planned_stops": [{"start": 2, "duration": 2}]},
        {"planned_stops": [{"start": datetime(2024, 3, 18, 8), "end": "2024-03-18 10:00"}]},
        {"planned_stops": [{"start": 2, "end": 3.5}, {"start": 2.5, "end": 4}, {"start": 50, "end": 51}]},
        {"log__stopped_when": "steam < 35 and instrument_air > 0"},
    ],
)
def test_planned_stops_are_left_out(tmp_path, settings):
    result = solved(tmp_path, **settings)
    assert (result.metrics["planned_time"], result.rows["utilities"][0]["availability"]) == (2, 7 / 8)
    assert ipsc.Result.from_dict(result.to_dict()).check() == []


def test_planned_stops_come_from_a_sheet(tmp_path):
    (tmp_path / "stops.csv").write_text("Start;End\n18.03.2024 08:30;18.03.2024 10:00\n")
    result = solved(tmp_path, planned_stops=str(tmp_path / "stops.csv"))
    assert result.rows["utilities"][0]["availability"] == pytest.approx(7 / 8.5)


CHAIN = {
    "A1": {"sales": 1, "margin": 1},
    "A2": {"sales": 1, "margin": 1, "consumes": {"A1": 2}},
    "A3": {"sales": 1, "margin": 1, "consumes": {"A2": 1}},
}


@pytest.mark.parametrize(
    ("tanks", "minutes_lost"),
    [
        # A1 stands for 5 and then for 3 minutes, 2 apart. A2 makes 2 a minute, for which it takes 4.
        ({"A1": {"max": 0}}, [8, 8, 8]),
        ({"A1": {"max": 10}}, [8, 3, 3]),
        ({"A1": {"max": 10, "initial": 2}}, [8, 5, 5]),
        ({"A1": {"max": 10, "refill_rate": 2}}, [8, 4.5, 4.5]),
        ({"A1": {"max": 10}, "A2": {"max": 2}}, [8, 3, 0.5]),
        ({"A1": {"max": 99}}, [8, 0, 0]),
    ],
)
def test_a_tank_delays_the_stop_downstream(tmp_path, tanks, minutes_lost):
    areas = {name: area | ({"tank": tanks[name]} if name in tanks else {}) for name, area in CHAIN.items()}
    result = one_signal(tmp_path, [0] * 5 + [40] * 2 + [0] * 3 + [40], areas=areas)
    assert column(result, "areas", "buffered_loss") == pytest.approx(minutes_lost)
    assert column(result, "utilities", "buffered_loss") == pytest.approx([sum(minutes_lost)])


def test_missing_time_fills_no_tank(tmp_path):
    areas = CHAIN | {"A1": CHAIN["A1"] | {"tank": {"max": 8}}}
    result = one_signal(tmp_path, [0, 0, "Bad", 0, 0, 40], areas=areas)
    assert column(result, "areas", "buffered_loss") == pytest.approx([4, 2, 2])


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0, 0, 40, 40, "Bad", None]), min_size=8, max_size=20), st.floats(0, 30), st.floats(0, 9)
)
def test_the_replay_agrees_on_any_tanks_and_stops(tmp_path_factory, values, size, rate):
    areas = {name: area | {"tank": {"max": size, "refill_rate": rate}} for name, area in CHAIN.items()}
    stops = [{"start": rate, "duration": 1.3}]
    result = one_signal(tmp_path_factory.getbasetemp(), [40, *values, 0], areas=areas, planned_stops=stops)
    assert (
        result.metrics["direct_loss"] <= result.metrics["buffered_loss"] + 1e-9 <= result.metrics["total_loss"] + 2e-9
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"utilities__steam__fails_when": "steam"}, "needs a comparison"),
        ({"utilities__steam__fails_when": "1 < 2"}, "names no column"),
        ({"utilities__steam__needs": ["feedwater"]}, "did you mean 'feed_water'"),
        ({"time_unit": "shift"}, "one of s, min"),
        ({"planned_stops": [{"start": 3, "end": 2}]}, "not after its start"),
        ({"planned_stops": [{"start": 0, "end": 99}]}, "cover the whole log"),
        ({"log__time_zone": "Mars/Base"}, "unknown time zone"),
        ({"areas__A1__consumes": {"A2": 1}, "areas__A1__tank": {"max": 1}}, "takes more than it makes"),
    ],
)
def test_bad_input_is_named(tmp_path, settings, words):
    with pytest.raises(ipsc.InputError, match=words):
        solved(tmp_path, **settings)


def test_the_check_catches_any_corrupted_figure(tmp_path):
    result = solved(tmp_path, areas__A1__tank={"max": 4})
    saved = result.to_dict()
    for table in ("utilities", "areas", "times"):
        for name in (name for name, value in saved["tables"][table][1].items() if not isinstance(value, str)):
            assert corrupted(result, table, 1, by={name: 0.01}), (table, name)
    for name in saved["metrics"].keys() - {"log_start"}:
        damaged = saved | {"metrics": saved["metrics"] | {name: saved["metrics"][name] + 1}}
        assert violations(damaged), name


def test_the_check_counts_the_log_again_while_it_is_there(tmp_path):
    result = solved(tmp_path)
    (tmp_path / "log.csv").write_text(CLEAN.replace(",42,", ",2,"))
    assert "the time that steam failed" in result.check()[0]
    (tmp_path / "log.csv").unlink()
    assert result.check() == []


def test_a_time_limit_or_an_interrupt_gives_no_partial_answer(tmp_path, monkeypatch):
    result = ipsc.solve("utility-log", time_limit=0)
    assert (result.status, result.stop) == ("no_solution", "time_limit")
    (tmp_path / "log.csv").write_text(CLEAN)
    opened = series.open_log
    monkeypatch.setattr(series, "open_log", lambda *table: os.kill(os.getpid(), signal.SIGINT) or opened(*table))
    problem = UtilityLogProblem.from_dict(ipsc.load("utility-log").to_dict() | {"log": {"file": "log.csv"}}, tmp_path)
    result = ipsc.solve(problem)
    assert (result.status, result.stop) == ("no_solution", "interrupted")
