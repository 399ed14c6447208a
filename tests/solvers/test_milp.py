import itertools
import math
import random
import subprocess
import sys
import threading

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

from ipsc import InputError, MissingSolverError
from ipsc.core.run import Run
from ipsc.solvers.linear import highs, milp, scip
from ipsc.solvers.linear.clash import clash_note, clashing_rules
from ipsc.solvers.linear.milp import require_solver, solve_program
from ipsc.solvers.linear.program import LinearProgram, Solution
from ipsc.solvers.process import background
from ipsc.solvers.pyomo.linear import solve_model
from tests.solvers.programs import knapsack, market_split
from tests.support import CtrlCAfter

SOLVERS = ["highs", "scip"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(4))
def test_optimum_matches_enumeration(solver, seed):
    program = knapsack(seed)
    points = map(np.array, itertools.product([0.0, 1.0], repeat=8))
    best = max(program.objective_at(point) for point in points if program.violation_at(point) == 0)
    solution = solve_program(program, Run(solver=solver))
    assert (solution.status, solution.stop) == ("optimal", "converged")
    assert solution.objective == pytest.approx(best)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("options", [{}, {"presolve": "off"}])
def test_small_flow_through_a_big_m_pays_its_fixed_cost(solver, options):
    program = LinearProgram()
    built, flow, bought = (
        program.variable(0, 1, 100, integer=True),
        program.variable(cost=1),
        program.variable(cost=900),
    )
    program.row([(flow, 1), (built, -1e7)], upper=0)
    program.row([(flow, 1), (bought, 1)], lower=0.5)
    solution = solve_program(program, Run(solver=solver), options=options)
    assert (solution.status, solution.values[built]) == ("optimal", 1)
    assert solution.objective == pytest.approx(100.5)


def at_each_solution(monkeypatch, act):
    """Calls `act` from inside either solver, and then waits for that solver however slow the machine is."""
    watch, as_scip = highs._watch, scip.as_scip

    def watched_highs(solver, run, incumbent):
        solver.cbMipImprovingSolution.subscribe(lambda _: act())
        return watch(solver, run, incumbent)

    def watched_scip(program, run):
        model, variables = as_scip(program, run)
        if any(program.integer):
            model.attachEventHandlerCallback(lambda *_: act(), [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
        return model, variables

    monkeypatch.setattr(highs, "_watch", watched_highs)
    monkeypatch.setattr(scip, "as_scip", watched_scip)
    monkeypatch.setattr(background, "PATIENCE_SECONDS", 60)
    monkeypatch.setattr(milp, "ROUNDING_SECONDS", 60)


@pytest.mark.parametrize("solver", SOLVERS)
def test_time_limit_keeps_the_best_solution_and_proves_nothing(solver, monkeypatch):
    monkeypatch.setattr(Run, "elapsed", 0.0)
    at_each_solution(monkeypatch, lambda: monkeypatch.setattr(Run, "elapsed", 61.0))
    solution = solve_program(market_split(), Run(time_limit=60, solver=solver))
    assert (solution.status, solution.stop) == ("feasible", "time_limit")


@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_keeps_the_best_solution(solver, monkeypatch):
    run = Run(time_limit=60, solver=solver)
    at_each_solution(monkeypatch, CtrlCAfter().press)
    with run.catching_ctrl_c():
        solution = solve_program(market_split(), run)
    assert (solution.status, solution.stop, run.stop) == ("feasible", "interrupted", "interrupted")


def test_interrupted_linear_program_is_not_left_running(monkeypatch):
    draw, program, run = random.Random(0), LinearProgram(sense="max"), Run()
    amounts = [program.variable(0, 10, draw.random()) for _ in range(5000)]
    for _ in amounts:
        program.row([(amount, draw.random()) for amount in draw.sample(amounts, 30)], upper=10)
    monkeypatch.setattr(background, "PATIENCE_SECONDS", math.inf)
    threading.Timer(0.3, run.interrupt.set).start()
    assert solve_program(program, run).stop == "interrupted"


def test_script_waits_at_its_exit_for_a_solver_left_behind():
    script = (
        "import time; from ipsc.core.run import Run; from ipsc.solvers.process import background\n"
        "background.PATIENCE_SECONDS = -1\n"
        "background.finishes(lambda: time.sleep(0.3) or print('ended'), Run(0))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "ended\n"
    )


def test_no_time_is_not_infeasibility():
    solution = solve_program(knapsack(0), Run(time_limit=0))
    assert (solution.status, solution.stop, solution.bound) == ("no_solution", "time_limit", None)


def test_a_solver_that_fails_once_is_tried_again(monkeypatch):
    answers = [lambda *_: Solution("no_solution", "solver_error"), highs.solve_with_highs]
    monkeypatch.setattr(highs, "solve_with_highs", lambda *arguments: answers.pop(0)(*arguments))
    assert solve_program(knapsack(0), Run()).status == "optimal"


def test_unknown_solver_gets_a_suggestion():
    with pytest.raises(MissingSolverError, match="did you mean 'highs'"):
        require_solver("higs")


def two_products():
    model = pyo.ConcreteModel()
    model.made = pyo.Var("AB", domain=pyo.NonNegativeIntegers)
    model.time = pyo.Constraint(expr=2 * model.made["A"] + 3 * model.made["B"] + 1 <= 13)
    model.room = pyo.Constraint(expr=model.made["A"] <= 5)
    model.profit = pyo.Objective(expr=3 * model.made["A"] + 4 * model.made["B"] + 10, sense=pyo.maximize)
    return model


def test_pyomo_model_gets_its_solution():
    model = two_products()
    assert solve_model(model, Run()).objective == 27
    assert (model.made["A"].value, model.made["B"].value) == (3, 2)


def test_nonlinear_constraint_is_named():
    model = two_products()
    model.curve = pyo.Constraint(expr=model.made["A"] ** 2 <= 4)
    with pytest.raises(InputError, match="curve: is not linear"):
        solve_model(model, Run())


@pytest.mark.parametrize("solver", SOLVERS)
def test_clash_names_only_the_rules_that_matter(solver):
    model = two_products()
    model.order = pyo.Constraint(expr=model.made["B"] >= 5)
    run = Run(solver=solver)
    assert solve_model(model, run).status == "infeasible"
    rules = clashing_rules(model, lambda constraint: constraint.name, run)
    assert clash_note(rules) == "These cannot all be met, so relax one: time; order."
