"""Ends, bands, constraints and costs of transitions, against closed forms."""

import json
import math

import pytest

import ipsc
from ipsc.integration.plant.grades import Grades
from tests.integration.transitions.reactors import double_integrator, proved, ramp, unit_case, washout
from tests.support import corrupted, held_to, violations
from tests.test_every_kind import FROZEN, holds


def grades_of(problem):
    return Grades.of(problem.unit_cases[0].reactor)


@pytest.mark.parametrize("name", ["cstr8", "cstr5", "hicks4", "beal7"])
def test_ends_are_exact_where_the_inputs_reach_every_state(name):
    assert grades_of(ipsc.load(name)).end_tolerance == 0


@pytest.mark.parametrize("name", ["mma4", "williams-otto", "column32"])
def test_ends_get_a_tolerance_where_they_do_not(name):
    assert 0 < grades_of(ipsc.load(name)).end_tolerance <= 1e-3


def test_grade_with_its_input_on_a_bound_is_only_approached():
    result = proved(
        washout().replace({"dynamics.states.s": None, "unit.cold_start": {"x": 0}, "products.A.target.x": 4})
    )
    assert result.metrics["transition_time"] == pytest.approx(math.log(1000), rel=1e-3)


@pytest.mark.parametrize("tolerance", [None, 0.01])
def test_mode_that_no_input_moves_sets_the_time(tolerance):
    result = proved(washout(end_tolerance=tolerance))
    assert result.metrics["end_tolerance"] == (tolerance or 1e-3)
    assert result.metrics["transition_time"] == pytest.approx(math.log(0.05 / (tolerance or 1e-3)), rel=2e-3)
    assert any("Transitions end within 0.1%" in note for note in result.notes) == (tolerance is None)


def test_check_holds_the_end_to_the_case_and_to_the_stated_tolerance():
    result = proved(washout(end_tolerance=0.01))
    saved = result.to_dict()
    assert "the end tolerance" in held_to(result, {"unit.end_tolerance": None})
    assert "does not end at A" in violations(saved | {"metrics": saved["metrics"] | {"end_tolerance": 0.001}})


def test_exact_end_that_cannot_be_reached_says_why_and_what_to_change():
    result = ipsc.solve(washout(end_tolerance=0, max_transition=2))
    notes = " ".join(result.notes)
    assert result.status == "no_solution"
    assert "cold start to A (the nearest move ends with s = 0.0067" in notes
    assert "unit.end_tolerance" in notes


def amplifying(**unit):
    """What is left of s at the end later pushes x off by up to 30 / e times as much."""
    return washout(**unit).replace({"dynamics.states.x.rate": "u - x + 30*s", "dynamics.states.x.max": 6})


def test_end_is_tightened_where_the_product_would_leave_its_band_afterwards():
    banded = {"products.A.band": {"x": 0.05}}
    loose = amplifying(end_tolerance=0.01)
    assert "in the run that follows, x reaches" in held_to(proved(loose), banded)
    result = proved(loose.replace(banded))
    assert any("Held nearer to the grade" in note for note in result.notes)
    assert not any("finer mesh" in note for note in result.notes)
    assert result.rows["trajectories"][-1]["s"] < 0.05 * math.e / 30


def test_default_end_is_chosen_to_keep_the_band():
    result = proved(amplifying().replace({"products.A.band": {"x": 0.005}}))
    assert result.metrics["end_tolerance"] < 0.005 * math.e / 30
    assert not any("Held nearer" in note for note in result.notes)


@pytest.fixture(scope="module")
def banded():
    return proved(double_integrator())


def test_band_matches_its_closed_form(banded):
    assert banded.metrics["transition_time"] == pytest.approx(2 * math.sqrt(1.1) - math.sqrt(0.4), rel=3e-3)
    assert max(row["x"] for row in banded.rows["settling"]) <= 1.1
    plain = proved(double_integrator().replace({"products.B.band": None}))
    assert (plain.metrics["transition_time"], plain.rows["settling"]) == (pytest.approx(2, rel=1e-6), [])


def test_settling_has_to_fit_in_the_shortest_run():
    """Braking to rest for S covers S^2 / 2, which is within the band for S = 0.4. So the move takes 2 - S."""
    assert proved(double_integrator().replace({"unit.min_run": 0.4})).metrics["transition_time"] == pytest.approx(
        1.6, rel=3e-3
    )


def test_settling_makes_at_least_the_rate_of_the_grade(banded):
    """With an output of 1 - v, the time spent moving forward inside the band makes too little, whatever follows."""
    assert "settling, it makes" in held_to(banded, {"unit.output": "1 - v"})
    result = proved(double_integrator().replace({"unit.output": "1 - v"}))
    assert result.metrics["transition_time"] > banded.metrics["transition_time"] + 0.1


def test_settling_is_charged_what_it_costs_above_the_grade(banded):
    assert "when re-simulated" in held_to(banded, {"unit.running_cost": "0.01*u**2"})
    result = proved(double_integrator().replace({"unit.running_cost": "0.01*u**2"}))
    (move,) = result.rows["transitions"]
    assert move["cost"] > 0.01 * (move["duration"] + 0.4)


@pytest.mark.parametrize("column", ["time", "x", "u"])
def test_check_catches_a_changed_settling_row(banded, column):
    assert corrupted(banded, "settling", 3, by={column: 0.1})


@pytest.mark.parametrize(
    ("tighter", "words"),
    [({"products.B.band.quality": 5}, "while it settles, quality reaches"), ({"unit.min_run": 0.5}, "settling part")],
)
def test_check_holds_the_settling_part_to_the_case(banded, tighter, words):
    assert words in held_to(banded, tighter)


def test_report_shades_the_band(banded, tmp_path):
    banded.report(tmp_path / "plan.html")
    assert "The quality bands are shaded" in (tmp_path / "plan.html").read_text()


def test_path_constraint_holds_at_all_times():
    free = proved(double_integrator().replace({"products.B.band": None}))
    limit = {"unit.constraints": ["v**2 <= 0.25"]}
    assert "v**2 <= 0.25 is broken by" in held_to(free, limit)
    assert proved(free.problem.replace(limit)).metrics["transition_time"] == pytest.approx(2.5, rel=2e-3)


def test_transition_cost_is_paid_in_transitions_only_and_may_name_the_new_grade():
    """At full speed from 0 to 2, the integral of 3 (2 - x)^2 is 8."""
    result = proved(ramp(transition_cost_rate="3*(x - x_target)**2").replace({"products.B.price": 10}))
    assert (result.metrics["transition_cost"], result.metrics["running_cost"]) == (pytest.approx(8, rel=1e-5), 0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"products.B.band": {"y": 1}}, "products.B.band: unknown variable or term 'y'"),
        ({"products.B.band": {"x": 0}}, "products.B.band.x"),
        ({"unit.constraints": ["x <= 1"]}, "products.B.target: breaks unit.constraints[0], x <= 1, by 1"),
        ({"unit.constraints": ["x == 1"]}, "unit.constraints[0]: is an equation"),
        ({"unit.running_cost": "x_target"}, "unit.running_cost: unknown name 'x_target'"),
        ({"initial": None}, "unit.cold_start: is missing, but the plan has a start-up"),
        ({"initial": {"state": {"x": -3}}, "unit.constraints": ["x >= -1"]}, "initial.state: breaks"),
        ({"products.B.band": {"x": 0.1}, "method": "monolithic"}, "does not support quality bands"),
        ({"dynamics.inputs.u.integer": True}, "dynamics.inputs.u.integer"),
    ],
)
def test_bad_input_names_place_and_cause(settings, words):
    with pytest.raises(ipsc.InputError) as refusal:
        ipsc.solve(ramp().replace(settings))
    assert words in str(refusal.value)


def test_start_that_puts_an_algebraic_outside_its_bounds_is_bad_input():
    level = {"residual": "level - x - 0.1*u + 2", "min": -1, "max": 1, "unit": "m"}
    with pytest.raises(ipsc.InputError, match=r"cold_start: gives level = -1.6 m at best, below .*level.min = -1"):
        ipsc.solve(washout().replace({"dynamics.algebraics.level": level}))


@pytest.mark.parametrize("as_algebraic", [False, True])
def test_ratio_may_be_undefined_in_the_empty_unit(as_algebraic):
    dynamics = {
        "states": {"chains": {"rate": "u - chains", "min": 0}, "mass": {"rate": "100 - 2*mass", "min": 0}},
        "inputs": {"u": {"min": 0.1, "max": 4}},
    }
    ratio = {"algebraics": {"Mn": {"residual": "Mn*chains - mass", "guess": 30}}}
    dynamics |= ratio if as_algebraic else {"terms": {"Mn": "mass/chains"}}
    unit = {"output": "mass", "cold_start": {"chains": 0, "mass": 0}, "max_transition": 9}
    result = proved(unit_case(dynamics, unit, {"A": {"Mn": 25}}, 20))
    assert result.metrics["transition_time"] == pytest.approx(
        math.log(1 / result.metrics["end_tolerance"]) / 2, rel=2e-3
    )


def test_frozen_sample_opens_whole_passes_its_check_and_is_found_again():
    frozen = ipsc.Result.load(FROZEN / "ipsc-bands.json")
    assert holds(frozen.to_dict(), json.loads((FROZEN / "ipsc-bands.json").read_text()))
    assert frozen.check() == []
    assert proved(FROZEN / "ipsc-bands.toml").objective == pytest.approx(frozen.objective, rel=1e-4)
