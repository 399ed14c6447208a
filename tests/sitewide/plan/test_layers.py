import dataclasses
import itertools

import pytest

import ipsc
from ipsc.core.run import Run
from ipsc.sitewide import steering
from ipsc.sitewide.plan import DailyPlanner, Disturbance, HourlyController, Order, PlanPlant, SitePlanProblem, daily
from ipsc.sitewide.plan.hourly_model import hourly_model, hourly_supply
from ipsc.solvers.quadratic.miqp import solve_quadratic
from tests.support import CtrlCAfter, column, failing_once


def kiln(*disturbances, days=2, **changes):
    """One area that makes 12 to 24 a day, for orders of 18."""
    area = {"min_rate": 0.5, "max_rate": 1, "margin": 1, "startup_days": 1, "tank": {"max": 40, "band": [10, 30]}}
    return SitePlanProblem(
        areas={"kiln": area | changes.pop("area", {})},
        utilities={"power": {"areas": ["kiln"], "on_off": True}},
        disturbances=list(disturbances),
        daily={"horizon": 4, "until": days} | changes.pop("daily", {}),
        **{"orders": [{"days": [1, 2], "daily": {"kiln": 18}}], "hourly": {"horizon": 4}} | changes,
    )


def solved(case, **terms):
    result = ipsc.solve(case, **terms)
    assert result.verified, result.violations
    return result


def first_plan(case, **terms):
    return DailyPlanner(case).step(PlanPlant(case).observe(), Run(**terms)).move


def test_the_published_first_plan():
    assert first_plan(ipsc.load("site-month")).objective == pytest.approx(-4451.379586)


def test_the_published_power_failure_is_made_up_for():
    result = solved(ipsc.load("site-month", settings={"daily.until": 6, "daily.horizon": 10, "hourly.horizon": 6}))
    assert column(result, "stops", "end") == [72, 72, 120, 44, 44, 44]
    assert max(column(result, "days", "backlog", day=3)) > 1
    assert result.metrics["delivered_fraction"] == pytest.approx(1, abs=1e-4)
    assert result.metrics["unproved_steps"] == result.metrics["fallbacks"] == 0


def test_a_whole_day_is_delivered_though_the_horizon_crosses_midnight():
    result = solved(kiln(days=1, hourly={"horizon": 24}))
    assert result.metrics["delivered_fraction"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("start", "startup_days", "restart"), [(5, 0, 7), (5, 1, 48), (24, 1, 48), (23, 2, 72)])
def test_startup_days_count_from_midnight(start, startup_days, restart):
    event = {"utility": "power", "start": start, "duration": 2}
    result = solved(kiln(event, days=restart // 24 + 1, area={"startup_days": startup_days}, hourly={"horizon": 2}))
    assert result.rows["stops"] == [{"area": "kiln", "start": start, "end": restart}]


@pytest.mark.parametrize("startup_days", [0, 2, 3])
def test_the_daily_plan_agrees_with_enumeration(startup_days):
    # At its one rate and without a band, the days on which the area runs decide all else.
    area = {"min_rate": 1, "startup_days": startup_days, "tank": {"max": 30, "initial": 10}}
    orders, weights = [9, 30, 2, 14, 25, 20], {"shutdown": 50, "sales": 0}
    rows = [{"day": day, "area": "kiln", "amount": amount} for day, amount in enumerate(orders, start=1)]
    costs = []
    for pattern in itertools.product("01", repeat=6):
        stock, cost, text = 10, 0.0, "1" + "".join(pattern)
        fits = not any(f"1{'0' * short}1" in text for short in range(1, startup_days))
        for runs, order in zip(pattern, orders, strict=True):
            stock += 24 * int(runs) - order
            cost, fits = cost + 100 * max(0, -stock), fits and stock <= 30
        costs += [cost + 50 * text.count("10") + 2.4 * (text.count("10") + text.count("01"))] if fits else []
    case = kiln(area=area, orders=rows, daily={"horizon": 6, "weights": weights})
    assert first_plan(case).objective == pytest.approx(min(costs))
    assert first_plan(case, solver="scip").objective == pytest.approx(min(costs))


def test_a_planned_stop_is_made_and_not_charged_again():
    result = solved(kiln(orders=[], area={"tank": {"max": 40, "initial": 40}}, days=1))
    assert result.rows["stops"] == [{"area": "kiln", "start": 0, "end": 24}]
    assert result.metrics["first_plan_objective"] > 1000 > 1 > max(column(result, "steps", "cost"))


def test_the_daily_layer_stocks_up_for_a_planned_outage_and_the_startup_after_it():
    plan = first_plan(
        kiln({"utility": "power", "start": 60, "duration": 1, "planned": True}, area={"tank": {"max": 30}})
    )
    assert plan.running["kiln"] == [True, True, True, False]
    assert plan.production["kiln"][2] <= 12
    assert plan.hourly_rates["kiln"][60:] == [0] * 36
    assert plan.backlog["kiln"] == [0] * 4


def test_the_hourly_layer_knows_that_a_stop_blocks_the_restart():
    case = kiln(hourly={"horizon": 6})
    state = dataclasses.replace(PlanPlant(case).observe(), disturbances=[Disturbance(area="kiln", start=2, duration=1)])
    plan = first_plan(case)
    flows = hourly_model(case, plan, state, hourly_supply(case, plan, state))
    assert solve_quadratic(flows.program, Run()).values[flows.running["kiln"]].tolist() == [1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("shutdown", [1000, 1])
def test_an_hour_with_stops_is_the_same_on_scip(shutdown):
    changes = {"daily.horizon": 3, "hourly.horizon": 4, "hourly.weights.shutdown": shutdown}
    case = ipsc.load("site-month", settings=changes)
    event = Disturbance(utility="cooling_water", start=22, duration=3, available=0.07)
    state, plan = dataclasses.replace(PlanPlant(case).observe(), time=22, disturbances=[event]), first_plan(case)
    move = HourlyController(case, plan).step(state).move
    whole = hourly_model(case, plan, state, hourly_supply(case, plan, state))
    assert move.stopped
    assert move.cost == pytest.approx(solve_quadratic(whole.program, Run(solver="scip")).objective, rel=1e-5)


def test_orders_add_up_repeat_and_are_revised():
    orders = [
        {"days": [1, 2], "daily": {"kiln": 14}},
        {"day": 1, "area": "kiln", "amount": 3},
        {"day": 2, "daily": {"kiln": 20}, "known_from": 2, "replaces": True},
    ]
    result = solved(kiln(orders=orders, days=3, hourly={"horizon": 1}))
    assert column(result, "first_plan", "sales") == [17, 14, 14, 14]
    assert column(result, "days", "ordered") == [17, 20, 20]
    once = first_plan(kiln(orders=orders, daily={"repeat_last_day": False}))
    assert once.sales["kiln"] == [17, 14, 0, 0]


def test_a_forecast_is_sold_after_the_orders_and_never_owed():
    forecasts = [{"day": 1, "daily": {"kiln": 50}}]
    result = solved(kiln(forecasts=forecasts, area={"tank": None, "backlog": 2}, days=1))
    (day,) = result.rows["days"]
    assert (day["sold"], day["delivered"], day["backlog"]) == pytest.approx((24, 20, 0))


def test_what_cannot_be_made_is_owed():
    result = solved(kiln(orders=[{"day": 1, "daily": {"kiln": 30}}], area={"tank": None}))
    assert column(result, "days", "backlog") == pytest.approx([6, 12])
    assert result.metrics["delivered_fraction"] == pytest.approx(0.8)


def test_a_script_drives_both_layers_with_measurements_and_new_orders():
    case = kiln()
    plant, planner, controller = PlanPlant(case), DailyPlanner(case), HourlyController(case)
    with pytest.raises(ipsc.InputError, match="follow"):
        controller.step(plant.observe())
    controller.follow(planner.step(plant.observe()).move)
    for _ in range(24):
        move = controller.step(plant.observe()).move
        plant.step(dataclasses.replace(move, sales={"kiln": 0.5}))
    plant.measure({"kiln": 25})
    plant.revise([Order(day=2, area="kiln", amount=4)])
    plan = planner.step(plant.observe()).move
    assert (plan.first_day, plan.first_levels, plan.sales["kiln"][0]) == (2, {"kiln": 25}, 6 + 18 + 4)
    with pytest.raises(ipsc.InputError, match="midnight"):
        planner.step(dataclasses.replace(plant.observe(), time=25))


def test_no_time_gives_no_solution():
    result = ipsc.solve(kiln(), time_limit=0)
    assert (result.status, result.stop) == ("no_solution", "time_limit")


@pytest.mark.parametrize(("hours", "fraction"), [(3, None), (26, pytest.approx(1, abs=1e-4))])
def test_ctrl_c_keeps_the_hours_so_far(hours, fraction, tmp_path):
    result = solved(kiln(), progress=CtrlCAfter(hours))
    assert (result.status, result.stop, result.metrics["steps"]) == ("feasible", "interrupted", hours)
    assert result.metrics["delivered_fraction"] == fraction


@pytest.mark.parametrize(("module", "name", "call"), [(daily, "solve_program", 0), (steering, "solve_quadratic", 5)])
def test_a_run_survives_a_solver_that_fails_once(module, name, call, monkeypatch):
    failing_once(monkeypatch, module, name, call)
    result = solved(kiln(days=1))
    assert result.metrics["stops"] == 0
    assert result.metrics["delivered_fraction"] == pytest.approx(1, abs=1e-3)
    assert (result.metrics["first_plan_objective"] is None) == (module is daily)
