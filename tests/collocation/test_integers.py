import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize

import ipsc
from ipsc.collocation import solve as solving
from ipsc.core.run import Run
from tests.collocation.cases import NO_MESH, case, column
from tests.support import CtrlCAfter, corrupted, held_to

ON_OFF = {"integer": True, "min": 0, "max": 1}


def allowed_schedules(count, before, min_up, min_down, levels=(0, 1)):
    """Each with its number of switches. A run that the horizon cuts off, at either end, may be short."""
    for schedule in itertools.product(levels, repeat=count):
        whole, kept = np.array([before, *schedule]), True
        for level in levels[1:]:
            runs = [(up, len(list(run))) for up, run in itertools.groupby(whole >= level)]
            kept &= all(length >= (min_up if up else min_down) for up, length in runs[1:-1])
        if kept:
            yield np.array(schedule), np.abs(np.diff(whole)).sum()


def schedule_of(result, name):
    return column(result, name)[1::3]


def checked(problem):
    result = ipsc.solve(problem)
    assert (result.proof, result.verified) == ("local", True), result.violations + result.notes
    return result


def demand_response_by_enumeration(prices):
    """Every schedule, with its temperatures from SciPy's integrator and its feeds from SLSQP."""
    conversion, best = PchipInterpolator([290, 310, 330, 345, 360], [0.05, 0.25, 0.65, 0.86, 0.95]), np.inf
    for on, switches in allowed_schedules(len(prices), 1, 3, 2):
        temperature, yields = 360.0, []
        for running in on:

            def rates(_, state, running=running):
                return [1.5 * (360 - state[0]) if running else -0.25 * (state[0] - 290), conversion(state[0])]

            temperature, made = solve_ivp(rates, (0, 1), [temperature, 0], rtol=1e-8, atol=1e-8).y[:, -1]
            yields.append(made)

        def room(feed, yields=yields):
            levels = 25 + np.cumsum(yields * feed - 6)
            return np.concatenate([levels - 5, 60 - levels, levels[-1:] - 25])

        def cost(feed, on=on):
            return prices @ (1.5 * on + 0.2 * feed + 0.015 * feed**2) / 1000

        bounds = np.column_stack([4 * on, 12 * on + 1e-9])
        found = minimize(cost, 8.0 * on, bounds=bounds, constraints={"type": "ineq", "fun": room}, tol=1e-10)
        if room(found.x).min() > -1e-6:
            best = min(best, 1000 * found.fun + 40 * switches)
    return best


@pytest.mark.parametrize("prices", [[55, 92, 148, 171, 132, 88, 70, 61], [40, 200, 210, 30, 40, 35, 190, 220]], ids=str)
def test_demand_response_matches_enumeration_on_a_short_horizon(prices):
    shorter = {"dynamics.series.price.values": prices, "control.duration": 8, "collocation.elements": 8}
    result = checked(ipsc.load("demand-response", settings=shorter))
    assert result.objective == pytest.approx(demand_response_by_enumeration(np.array(prices)), rel=5e-4)
    assert result.bound < result.objective
    assert result.metrics["switches"] > 0


@pytest.mark.parametrize(("sense", "seed"), [("min", 0), ("min", 1), ("max", 2)])
def test_two_pumps_match_enumeration(sense, seed):
    """The level is linear in each hour, so its squared distance from 2 has a closed form."""
    draws, sign = np.random.default_rng(seed).uniform(0, 2, 6), 1 if sense == "min" else -1
    pumps = {"integer": True, "min": 0, "max": 2, "min_up": 2, "min_down": 2, "switch_cost": 0.1}
    parts = {"data": {"series": {"draw": {"every": 1, "values": draws}}}, "initial": {"x": 2, "pumps": 0}}
    objective = {"sense": sense, "integral": f"{sign}*(x - 2)**2"}
    result = checked(
        case({"x": "pumps - draw"}, {"pumps": pumps}, **parts, **objective, duration=6, mesh={"elements": 6})
    )
    costs = []
    for schedule, switches in allowed_schedules(6, 0, 2, 2, (0, 1, 2)):
        errors = np.append(0, np.cumsum(schedule - draws))
        costs.append((errors[:-1] ** 2 + errors[:-1] * errors[1:] + errors[1:] ** 2).sum() / 3 + 0.1 * switches)
    assert sign * result.bound <= sign * result.objective == pytest.approx(min(costs))


def test_free_switching_comes_near_its_relaxation():
    """The fishing problem of Sager and others, whose relaxed optimum is 1.34408."""
    states = {"x": "x - x*y - 0.4*x*w", "y": "x*y - y - 0.2*y*w"}
    parts = {"integral": "(x - 1)**2 + (y - 1)**2", "duration": 12, "initial": {"x": 0.5, "y": 0.7}}
    result = checked(case(states, {"w": ON_OFF}, **parts, mesh=NO_MESH))
    assert 1.344 <= result.bound <= result.objective <= 1.34408 * 1.002
    assert set(schedule_of(result, "w")) == {0, 1}


def test_constraint_between_integer_inputs_and_a_whole_relaxation():
    parts = {"sense": "max", "final_value": "x", "initial": {"x": 0}, "constraints": ["a + b <= 1"]}
    result = checked(case({"x": "a*t + b*(1 - t)"}, {"a": ON_OFF, "b": ON_OFF}, **parts))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.75))
    assert schedule_of(result, "a") == [0] * 5 + [1] * 5


def test_relaxation_keeps_to_the_whole_numbers_inside_the_bounds():
    inputs = {"n": {"integer": True, "min": 0.5, "max": 3.7}}
    result = checked(case({"x": "n"}, inputs, sense="max", final_value="x", initial={"x": 0}))
    assert (result.status, result.bound) == ("optimal", pytest.approx(3))


def test_case_that_only_fractions_solve_is_not_called_infeasible(capfd):
    result = ipsc.solve(case({"x": "on"}, {"on": ON_OFF}, integral="x", initial={"x": 0}, final={"x": 0.55}))
    assert result.status == "no_solution"
    assert "no schedule of whole numbers" in result.notes[0]
    assert capfd.readouterr() == ("", "")


def test_interrupt_keeps_the_first_checked_schedule():
    run = Run(progress=CtrlCAfter())
    with run.catching_ctrl_c():
        outcome = solving.solve(ipsc.load("demand-response"), run)
    assert (outcome.status, outcome.stop, outcome.tables["meshes"][0]["passed"]) == ("feasible", "interrupted", True)


def test_check_of_a_frozen_schedule(tmp_path):
    result = ipsc.Result.load(Path(__file__).parents[1] / "frozen" / "format-1" / "control-on-off.json")
    assert result.check() == []
    assert "no whole number" in corrupted(result, "trajectory", slice(0, 4), by={"on": -0.5})
    for key, value, words in [("min_up", 20, "min_up"), ("min_down", 20, "min_down"), ("switch_cost", 1, "switching")]:
        assert words in held_to(result, {f"dynamics.inputs.on.{key}": value})
    result.report(tmp_path / "page.html")
    assert "Time series" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("on", "more", "words"),
    [
        ({"integer": True}, {}, "needs a min and a max"),
        ({"integer": True, "min": 0.2, "max": 0.8}, {}, "no whole number from 0.2 to 0.8"),
        ({"min_up": 1}, {}, "min_up: is for integer inputs only"),
        (ON_OFF | {"max_rate": 1}, {}, "use min_up and min_down"),
        (ON_OFF | {"min_up": 1}, {"duration": {"max": 5}}, "need a fixed duration"),
        (ON_OFF, {"initial": {"x": 0, "on": 0.5}}, "control.initial.on: 0.5 is no whole number"),
        (ON_OFF, {"transcription": "pyomo"}, "is not solved by transcription"),
        (ON_OFF, {"integral": "if_else(t < 1, x, 0)", "duration": {"max": 5}}, "steps in time that stay"),
    ],
)
def test_what_integer_inputs_cannot_do_is_refused(on, more, words):
    with pytest.raises(ipsc.InputError, match=words):
        ipsc.solve(case({"x": "on"}, {"on": on}, **{"integral": "x", "initial": {"x": 0}} | more))
