"""Starts, back ends, refinement and early plans, on models that each have one difficulty."""

import math
import time

import numpy as np
import pytest

import ipsc
from ipsc.core.run import Run
from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions import backends, replay, store
from ipsc.integration.transitions.cache import PROCESS_CACHE
from ipsc.integration.transitions.frontier import Refinement
from ipsc.integration.transitions.jobs import Job
from ipsc.integration.transitions.solver import TransitionSolver
from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec
from ipsc.solvers.nonlinear import bundled, condensed
from ipsc.solvers.process.serving import dying_after
from ipsc.solvers.process.workers import CAN_FORK
from tests.integration.plants import ramp_case
from tests.integration.transitions.reactors import double_integrator, proved, tube, unit_case, washout
from tests.support import CtrlCAfter, corrupted

needs_fork = pytest.mark.skipif(not CAN_FORK, reason="only a fork inherits the broken solver")


@pytest.fixture(autouse=True)
def nothing_known():
    PROCESS_CACHE.clear()


@pytest.fixture
def asked(monkeypatch):
    """Every job that the store has learned from, with its reply."""
    learned, learn = [], store.TransitionStore._learn
    monkeypatch.setattr(
        store.TransitionStore, "_learn", lambda self, leg, *both: learned.append(both) or learn(self, leg, *both)
    )
    return learned


def least_time(problem, pair, backend, level=0):
    grades = Grades.of(problem.unit_cases[0].reactor)
    spec, longest = TransitionSpec.between(grades, *pair), problem.unit.max_transition
    reply = TransitionSolver(UnitSpec.of(grades), Run())(
        Job(spec, math.inf, 0, longest, Refinement(level), backends=(backend,))
    )
    assert reply.backend == backend
    return reply.points[0].duration


@pytest.mark.parametrize(
    ("problem", "pair", "level"),
    [
        (tube(8), (0, 1), 0),
        (tube(8), (2, 0), 1),
        (tube(8).replace({"dynamics.inputs.Q.max_rate": 0.05, "unit.constraints": ["C4 <= 72"]}), (1, 0), 0),
        (
            tube(3).replace({"products.G30.band": {"C_out": 1}, "unit.min_run": 100, "collocation.elements": 6}),
            (0, 1),
            0,
        ),
        (
            washout().replace({"collocation.scheme": "legendre", "dynamics.algebraics.y": {"residual": "y - x"}}),
            (1, 0),
            1,
        ),
    ],
)
def test_reduced_space_finds_the_optimum_of_the_full_space(problem, pair, level):
    assert least_time(problem, pair, "condensed", level) == pytest.approx(
        least_time(problem, pair, "ipopt", level), rel=1e-5
    )


def test_rows_that_were_screened_out_are_added_when_they_break(monkeypatch):
    problem = tube(8).replace({"unit.constraints": ["C6 <= 60"]})
    limited, free = least_time(problem, (1, 0), "ipopt"), least_time(tube(8), (1, 0), "ipopt")
    monkeypatch.setattr(condensed, "FEW_ROWS", 0)
    assert least_time(problem, (1, 0), "condensed") == pytest.approx(limited, rel=1e-5)
    assert limited > 1.001 * free


def test_first_plan_of_a_tube_needs_no_nlp(asked):
    first = ipsc.solve(tube(15), progress=CtrlCAfter())
    assert (first.status, first.stop, first.verified, asked) == ("feasible", "interrupted", True, [])
    best = proved(tube(15), gap=1e-4)
    assert best.metrics["transition_time"] < 0.7 * first.metrics["transition_time"]
    assert {reply.backend for _, reply in asked} == {"condensed"}


def test_first_plan_with_exact_ends_solves_only_its_own_pairs(asked):
    result = ipsc.solve(ramp_case(1, products=8, periods=1), progress=CtrlCAfter())
    assert (result.status, result.verified) == ("feasible", True)
    assert 0 < len(asked) <= 16


def test_units_of_the_states_do_not_matter():
    """The radical is twelve orders of magnitude smaller than x, and a million times faster."""
    radical = {"dynamics.states.r": {"rate": "1e6*(1e-12*x - r)", "min": 0}, "unit.cold_start.r": 0}
    result = proved(washout().replace(radical | {"dynamics.states.x.rate": "u - 1e12*r"}))
    assert result.metrics["transition_time"] == pytest.approx(math.log(50), rel=2e-3)


def test_fast_mode_gets_more_steps_and_the_same_inputs():
    """After each step of u, one Radau step leaves a few percent of the jump in the fast jacket j."""
    dynamics = {
        "states": {"x": {"rate": "j - x"}, "j": {"rate": "300*(u - j)", "min": -1, "max": 5}, "s": {"rate": "-9*s"}},
        "inputs": {"u": {"min": 0, "max": 4}},
    }
    unit = {"output": "1", "cold_start": {"x": 0, "j": 0, "s": 0}, "max_transition": 9}
    result = proved(unit_case(dynamics, unit, {"A": {"x": 3}}, 20))
    assert any("finer mesh" in note for note in result.notes)
    assert result.rows["trajectories"][-1]["element"] == 20
    assert len(result.rows["trajectories"]) > 1 + 20 * 3


def test_course_that_is_too_unstable_for_one_simulation_is_replayed_in_pieces():
    """While s washes out, an error in x grows by a factor of e^23."""
    unstable = {"dynamics.states.x.rate": "6*(x - u)", "unit.cold_start.x": 1, "unit.max_transition": 5}
    result = proved(washout().replace(unstable))
    assert result.metrics["transition_time"] == pytest.approx(math.log(50), rel=2e-3)
    assert "re-simulated" in corrupted(result, "trajectories", {"element": 9}, by={"u": 0.1})


def test_optimum_keeps_off_the_edge_of_a_root():
    """The fastest way down would close the valve, whose flow is undefined below a pressure of 1."""
    dynamics = {
        "states": {"p": {"rate": "u - sqrt(p - 1) - 0.5"}, "c": {"rate": "0.2*(p - c)"}},
        "inputs": {"u": {"min": 0, "max": 4}},
    }
    products = {"A": {"target": {"c": 6}, "demand": 0}, "B": {"c": 2}}
    dynamics["states"]["p"]["guess"] = 3
    result = proved(unit_case(dynamics, {"output": "1", "max_transition": 40}, products, 60, initial={"product": "A"}))
    assert min(row["p"] for row in result.rows["trajectories"]) == pytest.approx(1.01, abs=1e-3)


def test_failure_that_is_not_the_fault_of_the_mesh_refines_nothing(monkeypatch):
    verdict = replay.Verdict("other", "the integrator gave up")
    monkeypatch.setattr(replay.ReactorReplay, "judge", lambda *_: verdict)
    result = ipsc.solve(washout())
    assert (result.status, result.stop) == ("no_solution", "solver_error")
    assert any("cold start to A (the integrator gave up)" in note for note in result.notes)
    assert not any("finer mesh" in note for note in result.notes)


def break_fatrop(monkeypatch, how):
    attempt = bundled.Bundled.attempt
    monkeypatch.setattr(
        bundled.Bundled, "attempt", lambda self, *given: how() if self._hang_seconds else attempt(self, *given)
    )


def test_spawned_workers_use_fatrop(asked, without_fork):
    proved(ramp_case(2, load=0.9))
    assert {reply.backend for _, reply in asked} == {"fatrop"}


@needs_fork
def test_fatrop_that_hangs_is_killed_and_ipopt_does_the_rest(asked, monkeypatch):
    def hang():
        with dying_after(0.05):
            while time.process_time() < 60:
                pass

    best = proved(ramp_case(2, load=0.9)).objective
    assert {reply.backend for _, reply in asked} == {"fatrop"}
    PROCESS_CACHE.clear()
    asked.clear()
    break_fatrop(monkeypatch, hang)
    assert proved(ramp_case(2, load=0.9)).objective == pytest.approx(best, rel=2e-6)
    assert {reply.backend for _, reply in asked} == {"ipopt"}


@needs_fork
def test_back_end_that_keeps_failing_is_no_longer_tried_first(asked, monkeypatch):
    def fail():
        raise RuntimeError("no convergence")

    break_fatrop(monkeypatch, fail)
    proved(ramp_case(2, products=4, load=0.9))
    wasted = [reply for _, reply in asked if "fatrop" in reply.failed_backends]
    assert backends.MOST_FAILURES <= len(wasted) < len(asked) / 2
    assert asked[-1][1].failed_backends == ()


@pytest.mark.parametrize(
    "change",
    [
        {"unit.transition_cost_rate": "1"},
        {"unit.constraints": ["v <= 0.5"]},
        {"unit.end_tolerance": 0.01},
        {"unit.min_run": 0.4},
        {"products.B.band.quality": 5},
        {"dynamics.inputs.u.max": 0.5},
    ],
)
def test_known_transitions_are_not_reused_for_another_problem(change):
    proved(double_integrator())
    after_another = proved(double_integrator().replace(change)).objective
    PROCESS_CACHE.clear()
    assert after_another == pytest.approx(proved(double_integrator().replace(change)).objective, rel=1e-5)


def test_simulated_step_settles_when_the_closed_form_says():
    grades = Grades.of(washout().unit_cases[0].reactor)
    step = TransitionSolver(UnitSpec.of(grades), Run()).simulated.settled(TransitionSpec.between(grades, 1, 0))
    assert math.log(1000) < step.duration < 1.5 * math.log(1000)
    assert step.trajectory.edge_states[:, 0] == pytest.approx(2 - 2 * np.exp(-step.trajectory.edge_times), abs=1e-5)
