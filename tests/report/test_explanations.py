"""What a result says needs attention, and what it says more of a limit is worth."""

import pytest

import ipsc
from tests.report.test_own_plans import problem_of


def gains(result):
    return dict(zip(result.worth.limit, result.worth.gain, strict=True))


def test_unused_time_is_given_with_its_cause():
    result = ipsc.solve(problem_of("ipsc", {"maintenance": {"max_uptime": 25, "duration": 5}}))
    assert result.attention[0].startswith("Still owed at the end: A ")
    assert "is unused for 10 h of 40 h. It reaches maintenance.max_uptime = 25 h" in result.attention[1]
    lines = str(result).splitlines()
    assert lines[2].startswith("profit")
    assert lines[-1].startswith("solved in")


def test_demand_beyond_the_capacity_is_given_in_hours():
    result = ipsc.solve(problem_of("ipsc", {"products.A.demand": 200_000}))
    assert "The demand needs 20,020 h of running time, but there are only 40 h. A alone needs 20,000 h" in str(result)
    assert ipsc.Result.from_dict(result.to_dict()).attention == result.attention


def test_an_hour_and_a_tank_are_worth_what_a_new_solve_gains():
    problem = problem_of("ipsc", {"products.B.max_stock": 90})
    result = ipsc.solve(problem)
    assert "These tanks reach their max_stock: B." in result.attention
    # An hour makes 10 of A at 3. Room for 9 more of B earns 72, and takes 1.8 h from A.
    assert gains(result) == pytest.approx({"time on the unit": 30, "room for B": 18})
    for change, gain in (({"planning.horizon": 41}, 30), ({"products.B.max_stock": 99}, 18)):
        assert ipsc.solve(problem.replace(change)).objective - result.objective == pytest.approx(gain)


def test_a_line_names_its_late_jobs_and_the_unit_to_speed_up():
    result = ipsc.solve(problem_of("line", {"jobs.B.due": 3, "jobs.B.soft": True}))
    assert result.attention[0] == "Late: B by 2 h."
    assert gains(result) == {"speed of mix": 1, "speed of pack": 1, "room in the tank after mix": 0}


def test_a_network_names_its_short_orders_and_the_unit_to_enlarge():
    order = {"material": "good", "amount": 25, "due": 6, "late_cost": 1, "price": 3}
    result = ipsc.solve(problem_of("network", {"orders": [order]}))
    assert result.attention[0] == "Late or short: 25 of good due at 6 h is 5 short."
    # Two batches of 11 in the place of 10 sell 2 more at 3, and are 2 less short.
    assert gains(result) == pytest.approx(
        {"batch size on R": 8, "batch size on S": 0, "room in the storage of half": 0}
    )


def test_a_log_leads_with_the_costliest_utility():
    result = ipsc.solve("utility-log")
    worst = result.tables["utilities"].sort_values("buffered_loss").utility.iloc[-1]
    assert str(result).splitlines()[2].split() == ["costliest", "utility", worst]
