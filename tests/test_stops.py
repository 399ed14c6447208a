"""A stop reaches the steps that cannot look at the clock, and workers that are spawned do what forked ones do."""

import os
import signal
import time

import pytest

import ipsc
from ipsc.collocation import model
from ipsc.core.run import Run
from ipsc.solvers import Minlp
from ipsc.solvers.minlp import bonmin
from ipsc.solvers.process import serving, workers
from ipsc.solvers.quadratic import qp
from ipsc.solvers.quadratic.miqp import solve_quadratic
from ipsc.solvers.quadratic.program import QuadraticProgram
from tests.solvers.test_miqp import pumps
from tests.support import CtrlCAfter

needs_fork = pytest.mark.skipif(not workers.CAN_FORK, reason="only a fork inherits the step that hangs")


def press_ctrl_c_and_hang(*_):
    assert serving.is_worker()
    os.kill(os.getppid(), signal.SIGINT)
    time.sleep(600)


def test_closing_step_hears_a_later_ctrl_c():
    run = Run()
    brief, long = run.grace(0.01), run.grace(600)
    run.interrupt.set()
    assert brief.stop is long.stop is None
    time.sleep(0.02)
    assert (brief.stop, long.stop) == ("interrupted", None)


@needs_fork
def test_stop_ends_the_discretisation_of_pyomo(monkeypatch):
    monkeypatch.setattr(model._Builder, "_discretise", press_ctrl_c_and_hang)
    result = ipsc.solve(ipsc.load("batch-reactor", settings={"control.transcription": "pyomo"}))
    assert (result.status, result.stop) == ("no_solution", "interrupted")


@needs_fork
def test_stop_ends_a_large_quadratic_program(monkeypatch):
    monkeypatch.setattr(qp, "LARGE", 0)
    monkeypatch.setattr(qp, "_solve_here", press_ctrl_c_and_hang)
    with (run := Run()).catching_ctrl_c():
        assert solve_quadratic(pumps(0)[0], run).stop == "interrupted"


def test_large_quadratic_program_is_solved_in_a_worker(either_start, monkeypatch):
    program = QuadraticProgram()
    program.square(amount := program.variable(0, 9), 2.0)
    program.row([(amount, 1)], lower=3)
    monkeypatch.setattr(qp, "LARGE", 0)
    assert solve_quadratic(program, Run()).objective == pytest.approx(18)


def squares(count):
    problem = Minlp()
    amounts = [problem.variable(f"n{at}", -9, 9, integer=True) for at in range(count)]
    problem.minimize(sum((amount - 0.49) ** 2 for amount in amounts) + 0.001 * (sum(amounts) - 0.4 * count) ** 2)
    return problem


def test_bonmin_keeps_its_incumbent_on_ctrl_c_and_works_afterwards(either_start, monkeypatch):
    def pressing(work, hear):
        return workers.Workers(work, hear=lambda values: (hear(values), ctrl_c.press()))

    ctrl_c = CtrlCAfter()
    with monkeypatch.context() as patch:
        patch.setattr(bonmin, "Workers", pressing)
        stopped = squares(40).solve("bonmin")
    assert (stopped.status, stopped.stop) == ("feasible", "interrupted")
    assert squares(3).solve("bonmin").status == "optimal"


@pytest.mark.parametrize("settings", [{"collocation.elements": 400}, {"control.transcription": "pyomo"}])
def test_control_without_fork(settings, without_fork):
    result = ipsc.solve(ipsc.load("batch-reactor", settings=settings))
    assert result.verified
    assert result.objective == pytest.approx(0.6108, abs=1e-3)


def test_sweep_without_fork(without_fork):
    found = ipsc.sweep("cstr5", {"planning.periods": [3]}, gap=1e-3, workers=1)
    assert [(row["status"], row["verified"]) for row in found.rows] == [("optimal", True)]
