"""Plants with several units, orders, tanks, outages and floating stops, against separate models and known answers."""

import json
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import ipsc
from ipsc.integration import IpscProblem, NamedUnit, Order, Planning, Product, Unit
from ipsc.integration.transitions.cache import PROCESS_CACHE
from ipsc.integration.transitions.store import TransitionStore
from tests.integration.event_model import best_profit
from tests.integration.plants import ramp_case
from tests.integration.seeded import FEATURES, MAINTENANCE, mixed_case, problem_of, small_case
from tests.integration.textbook_model import solve_textbook_model
from tests.support import column
from tests.test_every_kind import FROZEN, holds

CASES = {f"{feature}, {mode}": small_case(3, [feature], mode) for feature in FEATURES for mode in MAINTENANCE[::2]}
CASES |= {f"mix {seed}": mixed_case(seed) for seed in (*range(14), 62, 88)}


def solved(problem, proof="global"):
    result = ipsc.solve(problem)
    assert (result.status, result.proof, result.violations) == ("optimal", proof, [])
    return result


def one_unit(products, hours=10, periods=1, **more):
    """It makes one of anything in an hour, and takes an hour for any transition."""
    times = {origin: {name: 1 for name in products if name != origin} for origin in products}
    unit = {"rates": dict.fromkeys(products, 1), "transition_times": times} | more.pop("unit", {})
    planning = {"horizon": hours * periods, "periods": periods, "flexible": False} | more.pop("planning", {})
    return IpscProblem.from_dict({"unit": unit, "products": products, "planning": planning, **more})


@pytest.mark.parametrize("name", CASES)
def test_optimum_and_every_bound_agree_with_the_event_model(name):
    best, result = best_profit(CASES[name]), ipsc.solve(problem_of(CASES[name]))
    if best is None:
        assert (result.status, result.proof) == ("infeasible", "global")
        return
    assert (result.status, result.violations) == ("optimal", [])
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert min(filter(None, column(result, "iterations", "bound"))) >= best - 1e-6 * abs(best)


@pytest.mark.parametrize(
    ("case", "scenario", "profit"),
    [
        ("two-lines", "small-tanks", 375_261.789),
        ("polymer-plant", "four-weeks", 5438.8397),
        ("drawn-tanks", None, 17_834.5238),
    ],
)
def test_bundled_plants_earn_their_reference_values(case, scenario, profit):
    assert solved(ipsc.load(case, scenario)).objective == pytest.approx(profit, rel=2e-6)


def test_textbook_model_derives_a_reference_value_again():
    assert solve_textbook_model(ipsc.load("two-lines"))[0] == pytest.approx(497_714.335, rel=1e-6)


def test_two_reactors_earn_their_reference_value():
    result = solved("two-reactors", "local")
    assert result.objective == pytest.approx(28_721_148.5, rel=5e-5)
    assert "D" not in column(result, "runs", "product", unit="R2")


def test_plant_without_equations_never_loads_casadi(tmp_path):
    script = (
        "import ipsc, sys; [ipsc.solve(c).report(sys.argv[1]) for c in ('wheel', 'two-lines')]; print(*sys.modules)"
    )
    assert (
        "casadi" not in subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.html"], text=True).split()
    )


def test_stock_is_held_back_from_a_cheap_order_for_a_dear_one():
    orders = [
        {"product": "A", "due": 10, "amount": 10, "customer": "Cheap"},
        {"product": "A", "due": 20, "amount": 20, "customer": "Dear", "price": 9},
    ]
    result = solved(one_unit({"A": {"price": 2, "holding_cost": 1}}, periods=2, orders=orders))
    assert result.objective == pytest.approx(20 * 9 - 10)
    assert column(result, "customers", "delivered") == pytest.approx([0, 20])


def test_orders_off_the_period_ends_are_moved_or_left_out_with_a_note():
    orders = [{"product": "A", "due": due, "amount": 1} for due in (3, 19, 20, 21)]
    result = solved(one_unit({"A": {"price": 2}}, periods=2, orders=orders))
    assert column(result, "orders", "period") == [1, 1, 2]
    assert [note[-7:] for note in result.notes] == ["2 of 4.", "1 of 4."]


def test_floating_stop_runs_across_the_end_of_a_period():
    rules = {"floating": True, "min_uptime": 8, "max_uptime": 8, "duration": 4}
    result = solved(one_unit({"A": {"price": 1, "demand": 99}}, periods=2, maintenance=rules))
    assert [(stop["start"], stop["end"]) for stop in result.rows["stops"]] == [pytest.approx((8, 12))]
    assert column(result, "periods", "maintenance") == pytest.approx([2, 2])


def test_number_of_stops_is_chosen():
    rules = {"floating": True, "max_uptime": 4, "duration": 1, "cost_per_stop": 1}
    for demand, stops in ((4, 0), (7, 1), (99, 2)):
        result = solved(one_unit({"A": {"price": 1, "demand": demand}}, hours=14, maintenance=rules))
        assert (len(result.rows["stops"]), result.objective) == (stops, pytest.approx(min(demand, 12) - stops))


def test_flexible_periods_say_that_due_dates_move():
    result = solved(one_unit({"A": {"price": 1, "demand": [15, 5]}}, periods=2, planning={"flexible": True}))
    assert "due dates move" in str(result)


def test_transition_loss_is_against_free_and_instant_transitions():
    products = {"A": {"price": 3, "demand": 5}, "B": {"price": 2, "demand": 5}}
    metrics = solved(one_unit(products, unit={"transition_cost_rate": 0.5})).metrics
    assert (metrics["profit_with_free_transitions"], metrics["transition_loss"]) == pytest.approx((25, 2.5))


def test_integration_gain_is_against_scheduling_on_the_fastest_transitions():
    problem = ramp_case(2, load=0.5, maintenance=False, flexible=False, dated=True)
    result = solved(problem.replace({"compare_least_time": True}), "local")
    # The fastest move has u = 2 throughout, so it takes half the distance and costs 3 + 40 u^2 for each hour.
    levels = {name: product.target["x"] for name, product in problem.products.items()}
    table = {"rates": {name: 5 + x for name, x in levels.items()}, "running_cost": 3, "transition_cost_rate": 160}
    table["transition_times"] = {a: {b: abs(x - y) / 2 for b, y in levels.items()} for a, x in levels.items()}
    table |= {"start_up_times": {name: x / 2 for name, x in levels.items()}, "fill_time": 0.5, "drain_time": 0.25}
    settings = {"unit": table | {"min_run": 1}, "dynamics": None} | {f"products.{name}.target": None for name in levels}
    usual = solved(problem.replace(settings)).objective
    assert result.metrics["least_time_profit"] == pytest.approx(usual, rel=1e-4)
    assert result.metrics["integration_gain"] == pytest.approx(result.objective - usual, rel=1e-3)
    assert result.metrics["integration_gain"] > 10


def test_units_with_and_without_equations_mix_and_both_forbid():
    table = {"rates": {"A": 6, "B": 6}, "transition_times": {"A": {"B": 1}, "B": {"A": 1}}, "running_cost": 1}
    forbidden = {"forbidden": {"A": ["B"], "B": ["A"]}}
    problem = ramp_case(2, load=1.9, flexible=False, dated=True, maintenance=False)
    free = solved(problem.replace({"units": {"R": {}, "T": table}}), "local")
    held = solved(problem.replace({"units": {"R": forbidden, "T": table | forbidden}}), "local")
    assert {"A", "B"} in [{move["from"], move["to"]} for move in free.rows["transitions"]]
    assert {"A", "B"} not in [{move["from"], move["to"]} for move in held.rows["transitions"]]
    assert set(column(free, "trajectories", "unit")) == {"R"}


def test_identical_units_share_their_transitions(monkeypatch):
    asked, ask = [], TransitionStore._ask
    monkeypatch.setattr(TransitionStore, "_ask", lambda self, jobs, *rest: asked.extend(jobs) or ask(self, jobs, *rest))
    PROCESS_CACHE.clear()
    solved(ramp_case(2, products=2, load=1.9, flexible=False).replace({"units": {"One": {}, "Two": {}}}), "local")
    assert sum(job.price == float("inf") for _, job in asked) == 4, "two changes and two start-ups"


def test_own_keys_lie_over_shared_ones_after_saving_too():
    problem = IpscProblem(
        unit=Unit(rates={"A": 1}, min_run=2),
        units={"Fast": NamedUnit(rates={"A": 3}), "Plain": NamedUnit()},
        products={"A": Product(price=1)},
        orders=[Order(product="A", due=10, amount=99)],
        planning=Planning(horizon=10),
    )
    again = IpscProblem.from_dict(problem.to_dict())
    assert [(unit.keys.rates, unit.keys.min_run) for unit in again.unit_cases] == [({"A": 3}, 2), ({"A": 1}, 2)]
    assert solved(again).objective == pytest.approx(40)


def test_matrix_comes_from_a_sheet(tmp_path):
    (tmp_path / "times.csv").write_text("from/to,A,B,C\nA,0,2,5\nB,3,,2\nC,,6,0\n")
    times = ipsc.load("drawn-tanks", settings={"unit.transition_times": str(tmp_path / "times.csv")}).unit_cases[0]
    assert [times.allows(*pair) for pair in ("AC", "CA", "BB")] == [True, False, True]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"unit": {"outages": [{"start": 1, "duration": 8}]}}, ["outage from 1 to 9 h", "draw from the tank of A"]),
        ({"orders": [{"product": "A", "due": 10, "amount": 9, "firm": True, "customer": "Ash"}]}, ["9 of A for Ash"]),
        ({"unit": {"min_run": 8}}, ["products.A.max_stock = 3", "unit.min_run = 8"]),
    ],
)
def test_impossible_plan_names_what_clashes(more, words):
    result = ipsc.solve(one_unit({"A": {"price": 1, "draw": 0.5, "initial_stock": 2, "max_stock": 3}}, **more))
    assert (result.status, result.proof) == ("infeasible", "global")
    assert [word for word in words if word not in result.notes[-1]] == []


def test_pyomo_model_of_a_reactor_holds_the_best_plan_and_takes_a_constraint():
    problem = ramp_case(2, load=0.9, dated=True)
    best, model = solved(problem, "local"), ipsc.pyomo_model(problem)
    same = ipsc.solve(problem, model=model.clone())
    assert (same.status, same.bound, same.verified) == ("feasible", None, True)
    assert same.objective == pytest.approx(best.objective, rel=2e-4)
    first = best.rows["runs"][0]["product"]
    model.not_at_first = pyo.Constraint(expr=model.made["unit", 1, 1, first] == 0)
    changed = ipsc.solve(problem, model=model)
    assert changed.verified
    assert first not in column(changed, "runs", "product", period=1)


@pytest.mark.parametrize("name", ["ipsc-plant", "ipsc-wheel", "ipsc-repeatable", "closed-loop-plant"])
def test_frozen_sample_opens_whole_passes_its_check_and_is_found_again(name):
    frozen, fresh = ipsc.Result.load(FROZEN / f"{name}.json"), ipsc.solve(FROZEN / f"{name}.toml")
    assert holds(frozen.to_dict(), json.loads((FROZEN / f"{name}.json").read_text()))
    assert frozen.check() == []
    assert (fresh.status, fresh.verified) == (frozen.status, True)
    assert fresh.objective == pytest.approx(frozen.objective, rel=2e-6)
