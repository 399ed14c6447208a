import itertools
import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

import ipsc
from ipsc.collocation import interpolate, refinement
from ipsc.collocation import solve as solving
from ipsc.collocation.optimiser import Optimiser
from ipsc.collocation.transcription import Answer, Transcription
from ipsc.core.run import Run
from ipsc.dynamics import cooled_cstr
from tests.collocation.cases import case, column, solved, with_everything
from tests.solvers.backends import needs_cyipopt

REFERENCES = json.loads((Path(ipsc.__file__).parent / "cases" / "references" / "control.json").read_text())
MASS = {"x": "v", "v": "u"}
AT_REST = {"x": 0, "v": 0}


def overshooting(**mesh):
    """On three elements of one point each, x peaks between two of their ends."""
    states = {"x": {"rate": "v", "max": 0.1}, "v": "u"}
    ends = {"initial": {"x": 0, "v": 1}, "final": {"x": 0, "v": -1}}
    return case(states, {"u": {}}, integral="u**2/2", **ends, mesh={"elements": 3, "points": 2} | mesh)


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda reference: reference["case"])
def test_bundled_cases_reach_their_references_on_their_own_mesh(reference):
    result = ipsc.solve(problem := ipsc.load(reference["case"]))
    assert (result.status, result.verified) == ("feasible" if problem.integer_inputs else "optimal", True)
    assert result.objective == pytest.approx(
        reference["expect"]["objective"], rel=reference["tolerance"], abs=reference["tolerance"]
    )
    assert result.metrics["elements"] == problem.collocation.elements


def test_buffer_level_matches_a_balance_worked_by_hand():
    """Full feed for as long as can be, then none while the batch reaction dC/dt = -k C**3 reaches the new grade."""
    shut = (1 / 0.3032**2 - 1 / 0.393**2) / (2 * 2.0)
    by_hand = 100 + 400 * shut - (1000 - 400) * (1.25 - shut)
    result = solved(ipsc.load("cstr-buffer"))
    assert result.objective == pytest.approx(by_hand, rel=1e-4)
    assert min(column(result, "level")) == pytest.approx(100, abs=1e-3)
    assert interpolate(result, [0.1, 0.2])["Q"].tolist() == pytest.approx([1000, 0], abs=0.1)


@pytest.mark.parametrize("backend", ["auto", "ipopt", pytest.param("cyipopt", marks=needs_cyipopt)])
def test_least_time_of_a_mass_on_each_back_end(backend):
    ends = {"initial": AT_REST, "final": {"x": 1, "v": 0}}
    problem = case(MASS, {"u": {"min": -1, "max": 1}}, integral=1, duration={}, **ends, mesh={"backend": backend})
    assert solved(problem).objective == pytest.approx(2, rel=1e-6)


def test_missing_back_end_is_one_line(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    code, _, errors = cli("solve", "batch-reactor", "--set", "collocation.backend=cyipopt")
    assert code == 2
    assert "ipsc[cyipopt]" in errors
    assert len(errors.strip().splitlines()) == 1


def test_start_time_reaches_rates_constraints_and_objective():
    parts = {"final_value": "x + t", "constraints": ["u >= 6 - t"], "initial": {"x": 0}}
    result = solved(case({"x": "t + u"}, {"u": {}}, start=3, duration=2, **parts))
    # Each of the ten inputs must clear the limit at its element's start.
    assert result.objective == pytest.approx(8 + (4 + 0.2) + 5)
    assert (column(result, "time")[0], column(result, "time")[-1]) == (3, 5)


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
def test_first_input_does_not_depend_on_its_guess(scheme):
    for guess in (-3, 4):
        inputs = {"u": {"min": -5, "max": 5, "guess": guess}}
        problem = case({"x": "u"}, inputs, integral="u**2", initial={"x": 0}, final={"x": 1}, mesh={"scheme": scheme})
        assert column(solved(problem), "u")[0] == pytest.approx(1, abs=1e-6)


def test_bound_broken_only_between_element_ends_is_reported():
    result = ipsc.solve(overshooting(refine=False))
    assert max(column(result, "x")) <= 0.1 + 1e-9
    assert (result.status, result.verified) == ("feasible", False)
    assert "past its max of 0.1" in result.violations[0]


def test_refinement_mends_the_broken_bound_where_it_is_broken():
    result = solved(overshooting())
    lengths = np.diff(list({row["element"]: row["time"] for row in result.rows["trajectory"]}.values()))
    assert lengths.max() > 1.5 * lengths.min()
    assert [row["passed"] for row in result.rows["meshes"]][-2:] == [False, True]


def test_objective_is_refined_to_a_tolerance():
    """Bryson and Denham's problem, whose optimum is 4 / (9 x the limit)."""
    result = solved(overshooting(elements=10, points=3).replace({"control.objective_tolerance": 1e-3}))
    assert result.objective == pytest.approx(4 / 0.9, rel=1e-3)


def test_states_are_refined_to_a_tolerance():
    problem = case({"x": "-20*x**2"}, final_value="x", initial={"x": 1}, mesh={"elements": 2, "tolerance": 1e-8})
    result = solved(problem)
    assert result.objective == pytest.approx(1 / 21, abs=1e-8)
    times = np.linspace(0, 1, 41)
    assert interpolate(result, times)["x"].tolist() == pytest.approx(1 / (1 + 20 * times), abs=2e-4)
    with pytest.raises(ipsc.InputError, match="between 0 and 1"):
        interpolate(result, [1.1])


def test_same_reactor_in_seconds_and_joules_gives_the_same_decisions():
    def grade_change(hour, kilojoule):
        parameters = {"k": 26 / hour, "rho_cp": 2.4 * kilojoule, "cooling": 41.9 * kilojoule, "dH": 20 * kilojoule}
        model = cooled_cstr(**parameters).to_dict()
        flows = {name: {key: part[key] / hour for key in ("min", "max")} for name, part in model["inputs"].items()}
        problem = case(
            model["states"],
            flows,
            parameters=model["parameters"],
            integral=f"5000/{hour} + {hour}*(0.004*Fl**2 + 0.01*Fc**2)",
            duration={"max": hour},
            initial={"Cb": 1.6, "T": 291},
            final={"Cb": 2.8, "T": 296},
        )
        result = solved(problem)
        return [result.objective, result.metrics["duration"] / hour, *(hour * np.array(column(result, "Fc")) + 600)]

    assert grade_change(3600, 1000) == pytest.approx(grade_change(1, 1), rel=1e-5)


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_unbounded_variables_of_any_size(size):
    parts = {"integral": f"u**2 + (x/{size})**2", "initial": {"x": 0}, "final_constraints": [f"x >= {size}"]}
    assert solved(case({"x": f"{size}*u"}, {"u": {}}, **parts)).objective == pytest.approx(1 / math.tanh(1), rel=1e-3)


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
def test_dae_gives_what_its_ode_gives(scheme):
    common = {"integral": "(x - 2)**2 + 0.1*u**2", "initial": {"x": 1}, "mesh": {"scheme": scheme}}
    algebraics = {"q": {"residual": "q**2 - u**2*x", "min": 0, "max": 1.5}}
    dae = solved(case({"x": "q - x"}, {"u": {"min": 0.1, "max": 3}}, algebraics=algebraics, **common))
    ode = solved(
        case({"x": "u*sqrt(x) - x"}, {"u": {"min": 0.1, "max": 3}}, constraints=["u*sqrt(x) <= 1.5"], **common)
    )
    assert dae.objective == pytest.approx(ode.objective, rel=1e-6)
    assert all(row["q"] == pytest.approx(row["u"] * row["x"] ** 0.5) for row in dae.rows["trajectory"])


def test_rate_limit_holds_from_and_to_the_inputs_at_the_ends():
    ends = {"initial": {"x": 0, "u": 0}, "final": {"u": 0}}
    result = solved(case({"x": "u"}, {"u": {"max_rate": 2}}, sense="max", final_value="x", **ends))
    assert result.objective == pytest.approx(0.5)
    assert column(result, "u")[0] == pytest.approx(0.1)


def test_free_parameter_is_estimated():
    parts = {"integral": "(x - exp(-1.7*t))**2", "initial": {"x": 1}, "free_parameters": {"k": {"min": 0}}}
    result = solved(case({"x": "-k*x"}, parameters={"k": 0.3}, **parts))
    assert result.rows["parameters"] == [{"name": "k", "value": pytest.approx(1.7, rel=1e-4)}]


def test_free_initial_state():
    result = solved(case({"x": "-x"}, final_value="(x - 1)**2", initial={"x": {"min": 0, "max": 2}}))
    assert column(result, "x")[0] == pytest.approx(2)


def test_path_constraint_holds_at_the_very_start():
    problem = case({"x": "-5*x"}, sense="max", final_value="x", initial={"x": {}}, constraints=["x**3 <= 8"])
    assert column(solved(problem), "x")[0] == pytest.approx(2)
    result = ipsc.solve(problem.replace({"control.initial.x": 2.01}))
    assert (result.status, result.proof) == ("infeasible", "global")


def test_step_in_time_on_an_edge_needs_no_refinement():
    result = solved(case({"x": "if_else(t < 0.5, 1, -3)"}, final_value="x", initial={"x": 0}))
    assert (result.objective, result.metrics["elements"]) == (pytest.approx(-1), 10)


def test_more_starts_find_the_better_optimum():
    problem = case(
        {"x": "u"}, {"u": {"min": -2, "max": 2, "guess": 1}}, final_value="(x**2 - 1)**2 + 0.3*x", initial={"x": 0}
    )
    assert solved(problem).objective > 0 > solved(problem.replace({"control.starts": 6})).objective


def test_unstable_plant_is_replayed_by_element_and_says_so():
    parts = {"integral": "x**2 + u**2", "duration": 50, "initial": {"x": 1}, "mesh": {"elements": 40, "points": 5}}
    assert "unstable" in solved(case({"x": "x + u"}, {"u": {}}, **parts)).notes[-1]


def test_stiff_plant():
    parts = {"integral": "(y - 1)**2 + 0.01*u**2", "initial": {"x": 0, "y": 0}}
    stiff = solved(case({"x": "1e7*(u - x)", "y": "x - y"}, {"u": {"min": 0, "max": 3}}, **parts))
    reduced = solved(case({"x": "0", "y": "u - y"}, {"u": {"min": 0, "max": 3}}, **parts))
    assert stiff.objective == pytest.approx(reduced.objective, rel=1e-4)


def test_unreachable_end_is_no_solution_and_says_how_near():
    result = ipsc.solve(case({"x": "u"}, {"u": {"min": 0, "max": 1}}, integral="u", initial={"x": 0}, final={"x": 2}))
    assert (result.status, result.objective) == ("no_solution", None)
    assert "x = 1" in result.notes[0]


def test_unbounded_objective_is_no_solution():
    result = ipsc.solve(case({"x": "u"}, {"u": {}}, final_value="x", initial={"x": 0}, mesh={"elements": 2}))
    assert (result.status, result.stop) == ("no_solution", "solver_error")


@pytest.mark.parametrize("failures", [2, 6])
def test_failed_solves_are_followed_by_other_starts(failures, monkeypatch):
    solve, calls = Transcription.solve, itertools.count()
    monkeypatch.setattr(
        Transcription, "solve", lambda *given, **_: Answer("infeasible") if next(calls) < failures else solve(*given)
    )
    assert solved(
        case({"x": "u"}, {"u": {}}, integral="u**2", initial={"x": 0}, final={"x": 2})
    ).objective == pytest.approx(4)


def test_no_time():
    result = ipsc.solve("batch-reactor", time_limit=1e-9)
    assert (result.status, result.stop) == ("no_solution", "time_limit")


@pytest.mark.parametrize(("elements", "status"), [(3, "no_solution"), (40, "feasible")])
def test_interrupt_keeps_only_a_checked_solution(elements, status, monkeypatch):
    run, refined = Run(), Optimiser.refined
    monkeypatch.setattr(Optimiser, "refined", lambda *given, **_: run.interrupt.set() or refined(*given))
    outcome = solving.solve(overshooting(elements=elements).replace({"control.objective_tolerance": 1e-6}), run)
    assert (outcome.status, outcome.stop) == (status, "interrupted")


def test_saved_result_is_checked_and_reported_again(tmp_path):
    solved(with_everything(refine=True, tolerance=1e-7)).save(tmp_path / "result.json")
    again = ipsc.Result.load(tmp_path / "result.json")
    again.report(tmp_path / "report.html")
    assert again.check() == []
    assert all(title in (tmp_path / "report.html").read_text() for title in ("Path constraints", "Mesh refinement"))


def test_reactor_that_ignites_when_left_alone_gets_its_global_optimum():
    """Luus's CSTR, whose local optima are 0.1331 and 0.2444."""
    problem = case(
        {"x": "made - (2 + u)*(x + 0.25)", "y": "0.5 - y - made"},
        {"u": {}},
        terms={"made": "(y + 0.5)*exp(25*x/(x + 2))"},
        integral="x**2 + y**2 + 0.1*u**2",
        duration=0.78,
        initial={"x": 0.09, "y": 0.09},
        mesh={"elements": 50},
    )
    assert solved(problem).objective == pytest.approx(0.1331, abs=3e-4)


def test_goddard_rocket_with_its_singular_arc():
    problem = case(
        {"h": "v", "v": "(thrust - 310*v**2*exp(500 - 500*h))/m - 1/h**2", "m": {"rate": "-2*thrust", "min": 0.6}},
        {"thrust": {"min": 0, "max": 3.5}},
        sense="max",
        final_value="h",
        duration={"min": 0.01, "max": 1},
        initial={"h": 1, "v": 0, "m": 1},
        mesh={"elements": 30},
    )
    assert solved(problem).objective == pytest.approx(1.01283, abs=1e-5)


def test_start_that_is_no_number_is_named():
    with pytest.raises(ipsc.InputError, match=r"control\.initial\.x: 1/0 is no finite number"):
        ipsc.solve(case({"x": "-x"}, final_value="x", initial={"x": "1/0"}))


@pytest.mark.parametrize("stopped", [False, True])
def test_long_re_simulation_hears_a_stop(stopped, monkeypatch):
    run, best = Run(), Optimiser.best
    monkeypatch.setattr(refinement, "LONG_REPLAY", 0)
    if stopped:
        monkeypatch.setattr(Optimiser, "best", lambda *given: (best(*given), run.interrupt.set())[0])
    outcome = solving.solve(case({"x": "-x"}, final_value="x", initial={"x": 1}), run)
    assert (outcome.status, outcome.stop) == (("no_solution", "interrupted") if stopped else ("optimal", "converged"))


def test_shut_valve_is_summarised_as_nought():
    rows = {row["name"]: row for row in ipsc.solve("cstr-buffer").rows["variables"]}
    assert rows["Q"]["last"] == 0
