import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipsc
from benchmarks.reliability.printed import printed_model
from ipsc.core.run import Run
from ipsc.solvers.pyomo.linear import solve_model
from tests.reliability.plants import UPTIMES, brute_force, one_unit, random_plant
from tests.support import column

BATHTUB = [0.008, 0.002, 0.002, 0.003, 0.004, 0.006, 0.008, 0.01, 0.012]


def proved(problem, **terms):
    result = ipsc.solve(problem, **terms)
    assert (result.status, result.stop, result.proof, result.verified) == ("optimal", "converged", "global", True)
    return result


@pytest.mark.parametrize(
    ("case", "uptime", "profit"),
    [
        ("maintenance-plan", UPTIMES[0], 309958.24),
        ("maintenance-plan", UPTIMES[1], 310049.004),
        ("maintenance-plan", UPTIMES[2], 312987.8403),
        ("plant-design", UPTIMES[0], 491840),
        ("plant-design", UPTIMES[2], 501896.3968),
        ("reliability-design", UPTIMES[0], 504907.6),
    ],
)
def test_known_optima(case, uptime, profit):
    assert proved(ipsc.load(case, None, {"planning.uptime": uptime})).objective == pytest.approx(profit, rel=1e-6)


def test_a_unit_left_out_costs_nothing():
    result = proved(ipsc.load("reliability-design", "optional-units"))
    assert result.objective == pytest.approx(539738)
    assert column(result, "design", "built") == [True, False, True]
    assert "U2" not in column(result, "uptime", "unit") + column(result, "production", "unit")


def test_a_bathtub_curve_cannot_skip_its_early_failures():
    problem = ipsc.load("maintenance-plan", None, {f"units.U{number}.failure_rate": BATHTUB for number in (1, 2, 3)})
    assert proved(problem).objective == pytest.approx(309144.28)


@pytest.mark.parametrize(
    ("uptime", "hours", "failures"),
    [
        (UPTIMES[0], [85, 90], 2),
        (UPTIMES[1], [85.5, 90], 1.95),
        (UPTIMES[2], [95 / 1.1, 100 / 1.1], 1.95 / 1.1),
    ],
)
def test_uptime_and_repairs_by_hand(uptime, hours, failures):
    result = proved(one_unit({"planning.uptime": uptime}))
    assert column(result, "uptime", "uptime") == pytest.approx(hours)
    assert column(result, "design", "maintained_in") == [[1]]
    assert result.objective == pytest.approx(5 * sum(hours) - 7 * failures - 20)


def test_the_greatest_age_forces_maintenance_except_in_the_last_period():
    result = proved(one_unit({"planning.periods": 6, "units.R.maintenance.cost": 1e4}))
    assert column(result, "maintenance", "period") == [2, 4]


def test_maintenance_moves_to_the_cheap_period():
    costs = {"planning.periods": 3, "units.R.maintenance.cost": [900, 500, 900]}
    assert column(proved(one_unit(costs)), "maintenance", "period") == [2]


def test_stock_waits_for_a_better_price_as_far_as_storage_allows():
    result = proved(one_unit({"materials.P.price": [1, 3], "materials.P.capacity": 100}))
    assert column(result, "materials", "sold") == pytest.approx([325, 550])


def test_nothing_is_stored_for_no_reason():
    assert not any(column(proved(one_unit({"planning.periods": 8})), "materials", "stock"))


def test_a_utility_limits_the_average_rate():
    steam = {"utilities.steam": {"limit": [1.5, math.inf], "price": 0.1}}
    result = proved(one_unit({**steam, "tasks.Make.utilities.steam": {"fixed": 1, "per_amount": 0.2}}))
    assert column(result, "uptime", "busy") == pytest.approx([50, 90])
    assert result.metrics["utility_cost"] == pytest.approx(0.1 * 3 * 140)


@pytest.mark.parametrize(("least", "batches"), [(0, 45), (0.5, 20), ({"R": 0.8}, 12.5)])
def test_least_fill_limits_batches_that_are_paid_to_run(least, batches):
    paid = {"utilities.power.price": -1, "tasks.Make.utilities.power.fixed": 1, "tasks.Make.min_fill": least}
    result = proved(one_unit({**paid, "materials.P.max_sales": 100, "materials.P.capacity": 0, "planning.periods": 1}))
    assert column(result, "production", "batches") == pytest.approx([batches])


def test_a_plant_that_cannot_pay_is_not_built():
    result = proved(one_unit({"units.R.optional": True, "units.R.fixed_cost": 1e4}))
    assert result.objective == 0
    assert list(result.tables["maintenance"].columns) == ["unit", "period", "age", "duration", "cost"]


def test_a_small_design_that_just_misses_the_demand_is_passed_over():
    sizes = {"units.R.sizes": [10, 20], "units.R.size_cost": 500, "materials.P.min_sales": [450.01, 0]}
    assert column(proved(one_unit(sizes)), "design", "size") == [20]


def test_twin_units_may_get_different_sizes():
    unit = one_unit({"units.R.sizes": [10, 30], "units.R.size_cost": 10}).units["R"].to_dict()
    result = proved(
        one_unit({"units": {"R": unit, "S": unit}, "tasks.Make.units": ["R", "S"], "materials.P.max_sales": 1700})
    )
    assert sorted(column(result, "design", "size")) == [10, 30]


def test_a_price_without_max_sales_is_pointed_out():
    result = proved(one_unit({"materials.P.max_sales": None}))
    assert result.metrics["revenue"] == 0
    assert result.notes == ["materials.P has a price but no max_sales, so it is not sold."]


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_agrees_with_brute_force(seed):
    problem = random_plant(seed, periods=2)
    assert ipsc.solve(problem).objective == pytest.approx(brute_force(problem), rel=2e-6)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_the_search_agrees_with_the_whole_model(seed):
    problem = random_plant(seed, periods=5, units=3)
    searched, whole = ipsc.solve(problem), ipsc.solve(problem, model=ipsc.pyomo_model(problem))
    assert (searched.status, searched.violations) == (whole.status, [])
    assert searched.objective == pytest.approx(whole.objective, rel=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_scip(seed):
    problem = random_plant(seed, periods=4, units=3)
    assert proved(problem, solver="scip").objective == pytest.approx(proved(problem).objective, rel=2e-6)


@pytest.mark.parametrize(
    ("case", "uptime", "linearisation"),
    [
        ("reliability-design", UPTIMES[0], "revision"),
        ("reliability-design", UPTIMES[0], "goel"),
        ("plant-design", UPTIMES[1], "revision"),
        ("plant-design", UPTIMES[2], "revision"),
    ],
)
def test_agrees_with_the_printed_models(case, uptime, linearisation):
    problem = ipsc.load(case, None, {"planning.periods": 3, "planning.uptime": uptime})
    printed = solve_model(printed_model(problem, linearisation), Run())
    assert proved(problem).objective == pytest.approx(printed.objective, rel=2e-6)
