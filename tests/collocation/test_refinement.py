import numpy as np
import pytest
from scipy.linalg import expm

import ipsc
from ipsc.collocation import Collocation, ControlProblem, refinement
from tests.collocation.cases import NO_MESH, case, column, solved


def lengths_of(result):
    return np.diff(column(result, "time")[::3])


def hypersensitive(**more):
    """Rao and Mease's problem, whose optimum by quadrature of the value function is 6.7241138."""
    ends = {"initial": {"x": 1}, "final": {"x": 1.5}}
    return case({"x": "u - x**3"}, {"u": {}}, integral="x**2 + u**2", duration=1e4, **ends, **more)


def denbigh(lowest=0.0, **mesh):
    rates = {"A": "-(k1 + k2)*A", "X": "k1*A - (k3 + 1e-3)*X", "Y": "k3*X"}
    return case(
        {name: {"rate": rate, "min": lowest, "max": 1} for name, rate in rates.items()},
        {"T": {"min": 273, "max": 415}},
        terms={"k1": "1e3*exp(-3000/T)", "k2": "1e7*exp(-6000/T)", "k3": "10*exp(-3000/T)"},
        sense="max",
        final_value="Y",
        duration=1000,
        initial={"A": 1, "X": 0, "Y": 0},
        mesh=mesh,
    )


def test_mesh_is_refined_at_two_short_layers_and_not_between_them():
    result = solved(hypersensitive(mesh=NO_MESH))
    assert abs(result.objective - 6.7241138) <= result.metrics["objective_error"] <= 1e-3 * result.objective
    lengths = lengths_of(result)
    assert (len(lengths) < 250, max(lengths[[0, -1]]) < 0.2, lengths.max()) == (True, True, pytest.approx(250))


def test_tolerance_is_a_share_of_the_last_objective_and_not_of_the_worst():
    result = solved(hypersensitive(objective_tolerance=0.01))
    assert result.rows["meshes"][0]["objective"] > 1000
    assert result.objective == pytest.approx(6.7241138, rel=0.01)


def test_sharp_change_of_an_input_leaves_the_edge_where_the_first_mesh_put_it():
    result = solved(denbigh(**NO_MESH))
    amounts = np.array([1.0, 0.0, 0.0])
    for length, temperature in zip(lengths_of(result), column(result, "T")[1::3], strict=True):
        k1, k2, k3 = np.array([1e3, 1e7, 10]) * np.exp(-np.array([3000, 6000, 3000]) / temperature)
        amounts = expm(length * np.array([[-k1 - k2, 0, 0], [k1, -k3 - 1e-3, 0], [0, k3, 0]])) @ amounts
    assert result.objective == pytest.approx(amounts[2], rel=1e-4)
    assert amounts[2] > 0.667


def test_redundant_bound_on_a_fast_decay_costs_nothing():
    result = solved(denbigh(elements=20))
    assert (result.objective, result.metrics["elements"]) == (pytest.approx(0.65336, abs=1e-5), 20)
    assert min(column(result, "A")) >= 0


def test_bound_that_the_model_could_cross_is_kept():
    states = {"x": {"rate": "u - 5*x", "min": 0}}
    result = solved(case(states, {"u": {"min": -1, "max": 1}}, final_value="x", initial={"x": 1}))
    assert result.objective == pytest.approx(0, abs=1e-6)


def test_fed_batch_culture_of_park_and_ramirez():
    rates = {
        "secreted": "4.75*growth/(growth + 0.12)*(total - secreted) - feed/volume*secreted",
        "total": "glucose*exp(-5*glucose)/(glucose + 0.1)*cells - feed/volume*total",
        "cells": "(growth - feed/volume)*cells",
        "glucose": "-7.3*growth*cells + feed/volume*(20 - glucose)",
        "volume": "feed",
    }
    problem = case(
        {name: {"rate": rate, "min": 0} for name, rate in rates.items()},
        {"feed": {"min": 0, "max": 2}},
        terms={"growth": "21.87*glucose/((glucose + 0.4)*(glucose + 62.5))"},
        sense="max",
        final_value="secreted*volume",
        duration=15,
        initial={"secreted": 0, "total": 0, "cells": 1, "glucose": 5, "volume": 1},
        mesh=NO_MESH,
    )
    assert solved(problem).objective == pytest.approx(32.695, rel=1e-3)


@pytest.mark.parametrize("money", [1e-9, 1e9])
def test_size_of_the_objective_changes_no_mesh(money):
    def bryson_denham(weight):
        ends = {"initial": {"x": 0, "v": 1}, "final": {"x": 0, "v": -1}}
        states = {"x": {"rate": "v", "max": 1 / 9}, "v": "u"}
        return solved(case(states, {"u": {}}, integral=f"{weight}*u**2/2", **ends, mesh=NO_MESH))

    result = bryson_denham(money)
    assert result.objective / money == pytest.approx(4, rel=1e-3)
    assert result.metrics["elements"] == bryson_denham(1).metrics["elements"]


def test_objective_that_falls_to_nought_settles():
    problem = case({"x": "u"}, {"u": {}}, integral="(x - sin(t))**2", duration=6, initial={"x": 0}, mesh=NO_MESH)
    assert solved(problem).objective < 1e-6


def test_objective_that_has_not_settled_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_MESHES_TO_SETTLE", 2)
    result = ipsc.solve(ipsc.load("jacobson-lele").replace({"collocation.elements": None}))
    assert (result.status, result.verified, result.bound) == ("feasible", True, None)
    assert result.metrics["objective_error"] > 1e-3 * result.objective


def heat_up(tolerance):
    """The valve opens at its rate limit, and then the temperature and the duty follow their limits."""
    return case(
        {"T": {"rate": "duty/400 - 0.01*(T - 290)", "min": 280, "max": 360}},
        {"valve": {"min": 0, "max": 1, "max_rate": 0.25}},
        algebraics={"duty": {"residual": "duty - 30*valve*(380 - T)", "min": 0, "max": 1500}},
        final_value="2*t",
        integral="1e-6*duty**2",
        duration={"min": 1, "max": 60},
        initial={"T": 300, "valve": 0},
        final={"T": 340},
        constraints=["T <= 305 + 3*t"],
        objective_tolerance=tolerance,
        mesh={"elements": 20, "scheme": "legendre"},
    )


def test_ramp_at_a_rate_limit_draws_no_needless_cuts():
    result = solved(heat_up(1e-4))
    assert result.objective == pytest.approx(51.317, rel=1e-4)
    assert result.metrics["elements"] < 250


def test_cuts_in_the_wrong_place_give_way_to_halving(monkeypatch):
    monkeypatch.setattr(refinement, "pieces_for", lambda errors, _: np.append(2, np.ones(len(errors) - 1, dtype=int)))
    result = solved(heat_up(1e-4))
    assert result.objective == pytest.approx(51.317, rel=1e-4)
    assert len(result.rows["meshes"]) <= 6


def test_tolerance_out_of_reach_ends_on_a_modest_mesh_with_a_note(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_DEFAULT_ELEMENTS", 200)
    result = ipsc.solve(heat_up(1e-12))
    assert (result.status, result.verified, result.metrics["elements"] <= 200) == ("feasible", True, True)
    assert any("had not settled" in note for note in result.notes)


def test_refinement_ends_when_the_error_stops_falling(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_STALLS", 2)
    monkeypatch.setattr(refinement, "SAFETY", np.inf)
    monkeypatch.setattr(refinement.Refinement, "_is_settled", lambda *_: False)
    result = ipsc.solve(heat_up(1e-4))
    assert (result.status, result.verified, len(result.rows["meshes"])) == ("feasible", True, 4)


def test_only_a_case_that_sets_no_mesh_has_it_chosen():
    open_mesh = hypersensitive(mesh=NO_MESH)
    copies = [open_mesh.replace({"collocation.points": 2}), ControlProblem.from_dict(open_mesh.to_dict())]
    assert [(copy.chooses_mesh, copy.collocation.elements) for copy in copies] == [(True, 20)] * 2
    for key, value in [("elements", 20), ("lengths", [1, 2]), ("refine", False)]:
        assert not open_mesh.replace({f"collocation.{key}": value}).chooses_mesh
    parts = {"dynamics": open_mesh.dynamics, "control": open_mesh.control}
    assert not ControlProblem(**parts, collocation=Collocation(elements=20)).chooses_mesh
