"""The product wheel, against an enumeration of its tours on a grid of cycle times."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import ipsc
from ipsc.integration import IpscProblem
from tests.integration.plants import EFFORT_COST, IDLE_COST, SPEED, ramp_case
from tests.support import corrupted, held_to


def wheel_case(seed):
    """Fast transitions are dear, so that tours differ in both time and cost."""
    draw, names = random.Random(seed), "ABCDE"
    times = {a: {b: draw.uniform(1, 9) for b in names if b != a and draw.random() < 0.85} for a in names}
    costs = {a: {b: draw.uniform(0, 900) / time for b, time in row.items()} for a, row in times.items()}
    unit = {"rates": {name: draw.uniform(8, 12) for name in names}, "min_run": draw.choice([0, 6, 20])}
    products = {
        name: {
            "draw": draw.uniform(0.3, 2.2),
            "price": draw.uniform(3, 9),
            "cost": 4,
            "holding_cost": draw.uniform(0, 0.1),
        }
        for name in names
    }
    unit |= {"transition_times": times, "transition_costs": costs}
    return {"unit": unit, "products": products, "planning": {"cyclic": True, "horizon": draw.choice([130, 400])}}


def profits(cycles, time, cost, rates, products, min_run, running_cost=0.0):
    """For each cycle time, the best over which product takes the spare time, if any does."""
    keys = {
        key: np.array([product[key] for product in products.values()])
        for key in ("draw", "price", "cost", "holding_cost")
    }
    least = np.maximum(keys["draw"] / rates, min_run / cycles[:, None])
    spare = 1 - time / cycles - least.sum(axis=1)
    best = np.full(len(cycles), -np.inf)
    for taker in np.vstack([np.eye(len(rates)), np.zeros(len(rates))]):
        shares = least + spare[:, None] * taker
        earned = shares @ ((keys["price"] - keys["cost"]) * rates - running_cost)
        held = (shares * (1 - shares)) @ (keys["holding_cost"] * rates) * cycles / 2
        best = np.maximum(best, np.where(spare >= 0, earned - held - cost / cycles, -np.inf))
    return best


def best_by_enumeration(case):
    unit, horizon, (first, *others) = case["unit"], case["planning"]["horizon"], case["products"]
    rates, best = np.array(list(unit["rates"].values())), -np.inf
    for order in itertools.permutations(others):
        pairs = list(itertools.pairwise([first, *order, first]))
        if all(b in unit["transition_times"][a] for a, b in pairs):
            time, cost = (sum(unit[key][a][b] for a, b in pairs) for key in ("transition_times", "transition_costs"))
            cycles = np.linspace(1, horizon, 2000)
            for _ in range(3):
                found = profits(cycles, time, cost, rates, case["products"], unit["min_run"])
                at, step = cycles[found.argmax()], cycles[1] - cycles[0]
                cycles = np.linspace(at - step, min(horizon, at + step), 200)
            best = max(best, found.max())
    return best


@pytest.mark.parametrize("seed", range(10))
def test_wheel_matches_enumeration(seed):
    case = wheel_case(seed)
    result, best = ipsc.solve(IpscProblem.from_dict(case)), best_by_enumeration(case)
    if best == -np.inf:
        assert (result.status, "No tour" in result.notes[0]) == ("infeasible", True)
        return
    assert (result.status, result.proof, result.violations) == ("optimal", "global", [])
    assert result.objective == pytest.approx(best, rel=5e-6, abs=5e-6)
    assert result.bound >= best - 1e-9


def test_cycle_and_durations_of_a_reactor_are_chosen_together():
    case = ramp_case(2).to_dict() | {"maintenance": {"enabled": False}, "planning": {"cyclic": True, "horizon": 500}}
    for product in case["products"].values():
        del product["demand"], product["backlog_cost"]
        product |= {"draw": 1.0, "holding_cost": 0.2}
    result = ipsc.solve(IpscProblem.from_dict(case | {"compare_least_time": True}))
    assert (result.status, result.proof, result.violations) == ("optimal", "local", [])
    levels = np.array([product["target"]["x"] for product in case["products"].values()])
    distances = np.abs(levels - np.roll(levels, 1))

    def loss(x):
        cost = (IDLE_COST * x[1:] + EFFORT_COST * distances**2 / x[1:]).sum()
        return min(0.0, -profits(x[:1], x[1:].sum(), cost, 5 + levels, case["products"], 1.0, IDLE_COST)[0])

    limits = [(5, 200), *((distance / SPEED, 6) for distance in distances)]
    best = differential_evolution(loss, limits, seed=0, tol=1e-8, polish=False)
    assert result.objective == pytest.approx(-best.fun, rel=1e-5)
    assert result.metrics["cycle_time"] == pytest.approx(best.x[0], rel=0.01)
    assert result.metrics["integration_gain"] > 0.1


@pytest.fixture(scope="module")
def wheel():
    return ipsc.solve("wheel")


def test_bundled_wheel_earns_its_reference_value(wheel):
    assert (wheel.objective, wheel.verified) == (pytest.approx(339.633336, rel=1e-6), True)
    assert 478 < wheel.metrics["cycle_time"] < 489


def test_check_holds_a_wheel_to_its_rules(wheel):
    assert "average rate of G1" in held_to(wheel, {"products.G1.draw": 1.2})
    assert "above its limit of 400" in held_to(wheel, {"planning.horizon": 400})
    assert "holding cost" in held_to(wheel, {"products.G1.holding_cost": 0.04})
    assert "mean_stock" in corrupted(wheel, "products", 0, by={"mean_stock": 1})
    assert corrupted(wheel, "transitions", 0, **{"from": "cold start"})
