import random

import pytest

import ipsc
from ipsc.core.run import Run
from ipsc.sitewide.plan import DailyPlanner, PlanPlant, SitePlanProblem, daily, model
from ipsc.solvers.linear.milp import solve_program


def first_program(case):
    return model.daily_model(case, PlanPlant(case).observe()).flows.program


def slack_site(seed):
    """Small tanks and thin orders, with yields, forecasts, backlog, a planned stop and sometimes a recycle."""
    draw = random.Random(seed)
    feeds = {"a": {"c": 0.1} if seed % 5 == 4 else {}, "b": {"a": 0.5}, "c": {"a": 0.3, "b": draw.choice([0.5, 1.5])}}
    areas = {
        name: {
            "min_rate": draw.choice([0.1, 0.3]),
            "max_rate": 1,
            "margin": 1,
            "consumes": consumes,
            "backlog": draw.choice([0, 0, 9]),
            "startup_days": draw.choice([0, 2]),
            "tank": draw.choice([None, {"max": 6, "min": 1, "initial": 2}, {"max": 12, "band": [2, 4]}]),
        }
        for name, consumes in feeds.items()
    }
    orders, forecasts = (
        [{"day": day, "daily": {name: draw.choice([0, 0, 0, 1, 5]) for name in areas}} for day in range(1, 7)]
        for _ in range(2)
    )
    return SitePlanProblem(
        areas=areas,
        orders=orders,
        forecasts=forecasts,
        disturbances=[{"area": "b", "start": 60, "duration": 6, "planned": True}] * (seed % 2),
        daily={"horizon": 6, "until": 1, "weights": {"shutdown": draw.choice([5, 1000]), "backlog": 2}},
    )


@pytest.mark.parametrize("seed", range(10))
def test_no_best_plan_is_cut_off(seed, monkeypatch):
    tight = solve_program(first_program(slack_site(seed)), Run())
    monkeypatch.setattr(model, "stop_before_tanks_overflow", lambda *_: None)
    plain = solve_program(first_program(slack_site(seed)), Run())
    assert tight.objective == pytest.approx(plain.objective, rel=1e-5)


def test_the_relaxation_pays_for_the_stops_that_thin_orders_force():
    thin = {"A1": 0.75, "A2": 0.75, "A4": 0.25, "A5": 0.375, "A6": 0.375}
    case = ipsc.load("site-month").replace({"orders": [{"day": 1, "daily": thin}]})
    # The optimum is 1,527.013. Without the rows the relaxation is negative.
    assert 1520 < solve_program(first_program(case).relaxed(), Run()).objective <= 1527.013


def test_the_daily_plan_leaves_time_for_the_hours(monkeypatch):
    limits = []
    monkeypatch.setattr(daily, "solve_program", lambda p, run, **_: limits.append(run) or solve_program(p, Run()))
    monkeypatch.setattr(Run, "elapsed", 0.0)
    case = slack_site(0)
    DailyPlanner(case).step(PlanPlant(case).observe(), Run(time_limit=1))
    assert limits[0].time_limit == 0.5
