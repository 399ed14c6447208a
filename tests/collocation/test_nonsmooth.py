"""Kinks, steps in time, data and flat starts."""

import math

import numpy as np
import pytest

import ipsc
from tests.collocation.cases import NO_MESH, case, column, solved

MASS = {"x": "v", "v": "u"}
PUSH = {"u": {"min": -1, "max": 1}}
REST_TO_REST = {"initial": {"x": 0, "v": 0}, "final": {"x": 1, "v": 0}}
LEAST_FUEL = 3 - math.sqrt(5)
TARIFF = {"series": {"price": {"times": [0, 1.3, 2.3, 5], "values": [3, 1, 4, 2]}}}


def switching(states, inputs=None, *, free, **more):
    return case(states, inputs, parameters=dict.fromkeys(free, 0), free_parameters=free, **more)


def chosen(result):
    return [row["value"] for row in result.rows["parameters"]]


def buying(**more):
    parts = {"data": TARIFF, "integral": "price*u", "duration": 7, "initial": {"x": 0}, "final": {"x": 2.5}}
    return case({"x": "u"}, {"u": {"min": 0, "max": 1}}, **parts | more)


@pytest.mark.parametrize("fuel", ["abs(u)", "max(u, -u)", "max(u, 0) - min(u, 0)", "-min(2*u, -2*u)/2", "fuel"])
def test_least_fuel_however_it_is_written(fuel):
    problem = case(MASS, PUSH, terms={"fuel": "abs(u)"}, integral=fuel, duration=3, **REST_TO_REST, mesh=NO_MESH)
    result = solved(problem)
    assert result.objective == pytest.approx(LEAST_FUEL, rel=1e-3)
    assert not any("rounded" in note for note in result.notes)


def test_fuel_that_a_state_adds_up():
    ends = REST_TO_REST | {"initial": {"x": 0, "v": 0, "used": 0}}
    problem = case(MASS | {"used": "abs(u)"}, PUSH, final_value="used", duration=3, **ends)
    result = solved(problem)
    as_integral = problem.replace({"control.final_value": None, "control.integral": "abs(u)"})
    assert (result.objective, result.notes) == (pytest.approx(solved(as_integral).objective), [])


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
@pytest.mark.parametrize(
    ("parts", "best"),
    [
        ({"integral": "abs(x - 1)", "duration": 2, "constraints": ["abs(u) <= 1"]}, 0.5),
        ({"final_value": "3*abs(x - 1)", "integral": "u**2/2"}, 0.5),
        ({"sense": "max", "final_value": "x", "constraints": ["abs(u) + max(abs(w), 0.2) <= 1"]}, 0.9),
        ({"sense": "max", "integral": "(1 + t)*min(u, 1) - u/2", "constraints": ["u <= 4"]}, 1.0),
        ({"integral": "u**2", "final_constraints": ["abs(x - 3) <= 1"]}, 4.0),
    ],
    ids=["state", "final value", "constraint", "weighted", "final constraint"],
)
def test_kinks_that_slacks_replace(parts, best, scheme):
    width = 9 if "w" in str(parts.get("constraints")) else 0
    inputs = {"u": {}, "w": {"min": -width, "max": width}}
    result = solved(case({"x": "u + w/2"}, inputs, initial={"x": 0}, **parts, mesh={"scheme": scheme}))
    assert (result.objective, result.notes) == (pytest.approx(best, abs=1e-6), [])


@pytest.mark.parametrize(("integral", "best"), [("-abs(u - 0.2)", -1.2), ("(t - 0.5)*abs(u - 0.2)", -0.15)])
def test_kink_that_the_objective_pushes_up_gets_no_slack(integral, best):
    problem = case({"x": "u"}, PUSH, integral=integral, initial={"x": 0})
    assert solved(problem).objective == pytest.approx(best, abs=1e-4)


def test_optimum_at_a_corner_of_a_table_is_reached_by_rounding():
    table = {"of": "u", "points": [0, 2, 5, 8], "values": [0.1, 0.5, 0.8, 0.7], "interpolation": "linear"}
    parts = {"data": {"lookups": {"gain": table}}, "sense": "max", "final_value": "x", "initial": {"x": 0}}
    result = solved(case({"x": "gain - x"}, {"u": {"min": 0, "max": 8}}, **parts))
    assert result.objective == pytest.approx(0.8 * (1 - math.exp(-1)), rel=1e-4)
    assert "rounded" in result.notes[-1]


def test_free_switching_time():
    ends = {"initial": {"x": 0}, "final": {"x": 1}}
    states, free = {"x": "u + if_else(t < s, 1, -1)"}, {"s": {"min": 0, "max": 4}}
    result = solved(switching(states, {"u": {}}, free=free, integral="u**2", duration=4, **ends))
    assert (result.objective, chosen(result)) == (pytest.approx(0, abs=1e-9), pytest.approx([2.5]))


def test_free_switching_time_with_a_free_duration():
    states, free = {"x": "v", "v": "sign(s - t)"}, {"s": {"min": 0}}
    result = solved(switching(states, free=free, final_value="t", duration={"min": 0.1, "max": 10}, **REST_TO_REST))
    assert [result.objective, *chosen(result)] == pytest.approx([2, 1])


def test_two_switching_times_with_the_same_guess():
    free = {"a": {"min": 0, "max": 3}, "b": {"min": 0, "max": 3}}
    terms = {"push": "if_else(t < a, 1, 0)", "brake": "if_else(t > b, 1, 0)"}
    parts = {"terms": terms, "integral": "push + brake", "duration": 3}
    result = solved(switching({"x": "v", "v": "push - brake"}, free=free, **parts, **REST_TO_REST))
    assert chosen(result) == pytest.approx([LEAST_FUEL / 2, 3 - LEAST_FUEL / 2])


def test_switching_times_pass_each_other():
    states, free = (
        {"x": "if_else(t < a, 1, 0)", "y": "if_else(t < b, 1, 0)"},
        {"a": {"guess": 0.8}, "b": {"guess": 0.1}},
    )
    result = solved(switching(states, free=free, final_value="(x - 0.3)**2 + (y - 0.6)**2", initial={"x": 0, "y": 0}))
    assert chosen(result) == pytest.approx([0.3, 0.6])


def test_window_finds_the_cheap_hour_from_a_start_where_nothing_changes():
    parts = {"data": TARIFF, "integral": "if_else(s < t < s + 1, price, 0)", "duration": 7, "initial": {"x": 0}}
    result = solved(switching({"x": "1"}, free={"s": {"min": 0, "max": 6, "guess": 0.2}}, **parts))
    assert [result.objective, *chosen(result)] == pytest.approx([1, 1.3], abs=1e-3)


def test_limit_that_is_lifted_at_a_free_time():
    parts = {"integral": "x - if_else(t > s, 0.7, 0)", "constraints": ["x <= if_else(t < s, 0.2, 2)"], "duration": 4}
    free = {"s": {"min": 0, "max": 4}}
    result = solved(switching({"x": "u"}, PUSH, free=free, sense="max", initial={"x": 0}, **parts, mesh=NO_MESH))
    assert [result.objective, *chosen(result)] == pytest.approx([6 - 0.7 * 3.8, 0.2], rel=2e-3)


def test_jump_at_a_state_is_not_called_optimal_but_a_smooth_join_is():
    parts = {"integral": "u**2", "duration": 2, "initial": {"x": 0}, "final": {"x": 3}}
    solved(case({"x": "u + if_else(x < 1, 0, (x - 1)**2)"}, {"u": {}}, **parts))
    result = ipsc.solve(case({"x": "u + if_else(x < 1, 0.2, 1)"}, {"u": {}}, **parts))
    assert (result.status, result.verified, result.bound) == ("feasible", True, None)
    assert "x < 1 in dynamics.states.x.rate" in result.notes[-1]


@pytest.mark.parametrize("more", [{}, {"mesh": NO_MESH}, {"transcription": "pyomo"}], ids=str)
def test_mesh_follows_a_tariff(more):
    result = solved(buying(**more))
    assert result.objective == pytest.approx(1 * 1 + 1.5 * 2)
    assert {1.3, 2.3, 5} <= set(np.round(column(result, "time"), 9))


def test_free_duration_passes_the_steps_of_a_tariff():
    result = solved(buying(integral="price*u + 0.1", duration={"min": 2.6, "max": 9, "guess": 4.5}, final={"x": 3}))
    assert result.objective == pytest.approx(1 + 2 * 2 + 0.1 * 7)


def test_limit_from_a_series_holds_on_both_sides_of_its_step():
    result = solved(buying(constraints=["x >= price/4 - 0.75"], integral="x", final={}, initial={"x": 0}))
    assert result.objective == pytest.approx(0.25 * 4.7 + 0.25 * 0.2 / 2 + 0.05 * 0.2, abs=0.03)


@pytest.mark.parametrize("interpolation", ["smooth", "linear"])
def test_both_routes_read_a_table_alike_and_its_end_is_remarked_on(interpolation):
    table = {"of": "x", "points": [0, 0.4, 1], "values": [0, 0.3, 0.5], "interpolation": interpolation}
    data = {"lookups": {"loss": table}, "series": {"aim": {"every": 1, "values": [1, 2], "interpolation": "linear"}}}
    problem = case({"x": "u - loss"}, {"u": {}}, data=data, integral="(x - aim)**2 + 0.1*u**2", initial={"x": 0.5})
    ours, pyomo = solved(problem), solved(problem.replace({"control.transcription": "pyomo"}))
    assert ours.objective == pytest.approx(pyomo.objective, rel=1e-6)
    assert "outside the table loss" in ours.notes[-1]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"start": -1}, "price: begins at 0, after control.start"),
        ({"data": {"series": {"price": {"every": 1, "values": [1], "period": 2}}}, "duration": {}}, "with a max"),
        ({"duration": {"max": 9}, "transcription": "pyomo"}, "move against the mesh"),
    ],
)
def test_series_that_cannot_be_followed(more, words):
    with pytest.raises(ipsc.InputError, match=words):
        ipsc.solve(buying(**more))


def test_temperature_without_a_guess_or_bounds():
    result = solved(ipsc.load("batch-reactor", settings={"collocation.elements": 20, "dynamics.inputs.T": {}}))
    assert result.objective == pytest.approx(0.6105, abs=1e-4)
    assert "flat at the guess" in result.notes[0]


def test_start_on_a_saddle_and_a_flat_start_that_is_the_optimum():
    problem = case({"x": "u**2"}, PUSH, sense="max", final_value="x", initial={"x": 0})
    assert solved(problem).objective == pytest.approx(1)
    least = solved(problem.replace({"control.sense": "min"}))
    assert (least.objective, least.notes) == (pytest.approx(0, abs=1e-9), [])
