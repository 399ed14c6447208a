import itertools
import math
import os
import runpy
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from ipsc import InputError, IpscError, MissingSolverError
from ipsc.core.run import Run
from ipsc.solvers import Minlp
from ipsc.solvers.minlp.search import solve_minlp
from ipsc.solvers.nonlinear.nlp import Nlp, NlpSolution
from tests.solvers.backends import every_backend
from tests.support import CtrlCAfter

EXAMPLE = Path(__file__).parents[3] / "examples" / "batch_plant_design.py"
every_method = pytest.mark.parametrize("method", ["outer-approximation", "bonmin"])


def random_convex(seed):
    """Two general integers, a binary and two continuous variables, and the optimum by enumeration on SciPy."""
    from scipy.optimize import minimize

    rng = np.random.default_rng(seed)
    root, slope, centre = rng.normal(size=(5, 5)), rng.normal(size=5) * 3, rng.uniform(-0.5, 1.5, 5)
    radius, plane = rng.uniform(1.0, 2.0), rng.normal(size=5)
    problem = Minlp()
    x = problem.declare(ca.SX.sym("x", 5), [-1, 0, 0, -3, -3], [2, 2, 1, 3, 3], integer=[1, 1, 1, 0, 0])
    cost = ca.bilin(root @ root.T, x, x) / 4 + ca.dot(slope, x) + ca.exp(0.5 * x[3] - 0.3 * x[0])
    rows = ca.vertcat(ca.sumsqr(x - centre) - radius**2, ca.dot(plane, x - centre) - 0.5)
    problem.require(rows <= 0)
    problem.minimize(cost)
    both, best = ca.Function("both", [x], [ca.vertcat(cost, -rows)]), math.inf
    for whole in itertools.product(range(-1, 3), range(3), range(2)):
        if np.linalg.norm(whole - centre[:3]) < radius:

            def at(rest, whole=whole):
                return both([*whole, *rest]).full().ravel()

            kept = {"type": "ineq", "fun": lambda rest: at(rest)[1:]}
            found = minimize(lambda rest: at(rest)[0], centre[3:], bounds=[(-3, 3)] * 2, constraints=kept, tol=1e-11)
            best = min(best, found.fun if at(found.x)[1:].min() > -1e-7 else math.inf)
    return problem, best


def integer_least_squares(size, seed=0):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(size, size)), rng.uniform(-2, 2, size)
    problem = Minlp()
    x = problem.variable("x", -2, 2, size=size, integer=True)
    problem.minimize(ca.bilin(matrix.T @ matrix, x - target, x - target))
    return problem, lambda points: (((np.array(points) - target) @ matrix.T) ** 2).sum(axis=-1)


@pytest.mark.parametrize("seed", range(5))
def test_random_convex_problems_match_enumeration(seed):
    problem, best = random_convex(seed)
    result = problem.solve()
    assert (result.status, result.proof) == ("optimal", "global")
    assert result.objective == pytest.approx(best, abs=1e-5)
    assert all(row["bound"] is None or row["bound"] <= best + 1e-5 for row in result.iterations)


@every_backend
def test_batch_plant_reaches_its_published_cost(backend):
    example = runpy.run_path(str(EXAMPLE))
    result = example["plant"].solve(backend=backend)
    assert (result.status, result.objective) == ("optimal", pytest.approx(167427.657, rel=1e-6))
    assert result.value(example["chosen"] @ example["COUNTS"]).tolist() == [2, 2, 1]


@pytest.mark.parametrize("way", [{"method": "bonmin"}, {"solver": "scip"}], ids=str)
def test_other_solvers_agree_on_the_batch_plant(way):
    result = runpy.run_path(str(EXAMPLE))["plant"].solve(**way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(167427.657, rel=2e-6))


@pytest.mark.parametrize("seed", range(3))
def test_convex_miqp_matches_enumeration(seed):
    problem, cost = integer_least_squares(5, seed)
    result = problem.solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost(list(itertools.product(range(-2, 3), repeat=5))).min(), abs=1e-6)


@every_method
@pytest.mark.parametrize("convex", [None, True])
def test_concave_objective_is_never_called_proved(method, convex):
    problem = Minlp(convex=convex)
    n = problem.variable("n", 0, 4, integer=True, guess=0)
    problem.minimize(-((n - 1) ** 2))
    result = problem.solve(method)
    assert (result.status, result.proof, result.bound) == ("feasible", "none", None)
    assert "proves nothing" in result.notes[-1]
    assert method == "bonmin" or result.objective == -9


def test_equations_are_relaxed_on_a_nonconvex_flowsheet():
    """Two nonlinear equations, which no tangent can stand in for on both sides."""
    problem = Minlp()
    x, y = problem.variable("x", 0, 10, size=2), problem.variable("y", 0, 1, size=3, integer=True)
    problem.require(x[0] ** 2 + y[0] == 1.25, x[1] ** 1.5 + 1.5 * y[1] == 3)
    problem.require(x[0] + y[0] <= 1.6, 1.333 * x[1] + y[1] <= 3, y[2] <= y[0] + y[1])
    problem.minimize(2 * x[0] + 3 * x[1] + 1.5 * y[0] + 2 * y[1] - 0.5 * y[2])
    result = problem.solve()
    assert (result.status, result.proof) == ("feasible", "none")
    assert result.objective == pytest.approx(7.66718, abs=1e-5)
    assert result.value(y).tolist() == [0, 1, 1]


def test_callers_word_proves_what_the_rules_cannot():
    results = []
    for convex in (None, True):
        problem = Minlp(convex=convex)
        x, n = problem.variable("x", 0.5, 9), problem.variable("n", 1, 6, integer=True)
        problem.minimize((n - 3.4) ** 2 / x + x * ca.log(x))
        results.append(problem.solve())
    assert [result.proof for result in results] == ["none", "global"]
    assert results[1].status == "optimal"
    assert results[1].objective == pytest.approx(results[0].objective)


@every_method
def test_max_mirrors_min(method):
    results = []
    for sign in (1, -1):
        problem = Minlp()
        x, n = problem.variable("x", 0, 4), problem.variable("n", 0, 5, integer=True)
        problem.require(x**2 + n <= 6)
        (problem.maximize if sign > 0 else problem.minimize)(sign * (ca.log(1 + x) + 2 * ca.sqrt(n + 1) - 0.4 * n))
        results.append(problem.solve(method))
    assert [result.status for result in results] == ["optimal"] * 2
    assert (results[0].objective, results[0].bound) == (-results[1].objective, -results[1].bound)
    assert results[0].bound >= results[0].objective


@every_method
def test_no_integers(method):
    problem = Minlp()
    x = problem.variable("x", size=2)
    problem.require(ca.sumsqr(x) <= 2)
    problem.maximize(ca.sum1(x))
    result = problem.solve(method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2))


def test_no_nonlinearity_in_mx_symbols():
    problem = Minlp()
    n = problem.declare(ca.MX.sym("n", 2), 0, 10, integer=True)
    problem.require(6 * n[0] + 4 * n[1] <= 24, n[0] + 2 * n[1] <= 6)
    problem.maximize(5 * n[0] + 4 * n[1] + 1)
    result = problem.solve()
    assert (result.status, result.objective, result.value(n).tolist()) == ("optimal", 21, [4, 0])


def test_unbounded_integers():
    problem = Minlp()
    n, x = problem.variable("n", size=2, integer=True), problem.variable("x")
    problem.minimize((n[0] - 70.4) ** 2 + (n[1] + n[0] - x) ** 2 + (x - 0.3) ** 2)
    result = problem.solve()
    assert (result.status, result.value(n).tolist()) == ("optimal", [70, -70])


def test_a_step_is_not_taken_for_linear():
    problem = Minlp()
    n = problem.variable("n", 0, 4, integer=True)
    problem.minimize(n - 10 * (n >= 3))
    result = problem.solve()
    assert (result.objective, result.proof) == (-7, "none")


@every_method
def test_infeasible_is_said_only_of_a_convex_problem(method):
    statuses = []
    for relation in (ca.le, ca.eq):
        problem = Minlp()
        x, n = problem.variable("x", -1, 1), problem.variable("n", 0, 3, integer=True)
        problem.require(relation((n - 1.5) ** 2 + x**2, 0.1))
        problem.minimize(x)
        result = problem.solve(method)
        statuses.append(result.status)
    assert statuses == ["infeasible", "no_solution"]
    with pytest.raises(IpscError, match="no values"):
        result.value(x)


def test_unbounded_objective_is_no_solution():
    problem = Minlp()
    problem.maximize(problem.variable("n", 0, integer=True))
    result = problem.solve()
    assert result.status == "no_solution"
    assert "unbounded" in result.notes[0]


@every_method
def test_no_time(method):
    result = integer_least_squares(4)[0].solve(method, time_limit=1e-9)
    assert (result.status, result.stop) == ("no_solution", "time_limit")


def test_interrupt_keeps_the_best_so_far(either_start):
    run = Run(progress=CtrlCAfter())
    problem, cost = integer_least_squares(8)
    with run.catching_ctrl_c():
        result = solve_minlp(problem.form(), run)
    assert (result.status, result.stop) == ("feasible", "interrupted")
    assert result.bound < result.objective == pytest.approx(cost(result.values))


def test_bonmin_ended_halfway_leaves_its_incumbent(monkeypatch):
    from ipsc.solvers.minlp import bonmin

    offer = bonmin._Incumbent._offer

    def offer_and_die(self, values):
        offer(self, values)
        os._exit(1)

    monkeypatch.setattr(bonmin._Incumbent, "_offer", offer_and_die)
    problem, cost = integer_least_squares(4)
    result = problem.solve("bonmin")
    assert (result.status, result.stop, result.bound) == ("feasible", "solver_error", None)
    assert result.objective == pytest.approx(cost(result.values))


@pytest.mark.parametrize("failing", [{0}, {1}, range(1000)], ids=["relaxation", "subproblem", "always"])
def test_failing_nlp_solver_is_made_up_for(failing, monkeypatch):
    solve, calls = Nlp.solve, itertools.count()
    monkeypatch.setattr(Nlp, "solve", lambda *given: NlpSolution("failed") if next(calls) in failing else solve(*given))
    problem = Minlp()
    x, n = problem.variable("x", 0, 4), problem.variable("n", 0, 2, integer=True)
    problem.minimize((x - 1.3 * n) ** 2 + (x - 2) ** 2)
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.18, abs=1e-6))


def test_choice_that_was_never_solved_stays_in_the_bound(monkeypatch):
    monkeypatch.setattr(Nlp, "solve", lambda *given: NlpSolution("failed"))
    monkeypatch.setattr("ipsc.solvers.minlp.parts.RETRIES", 0)
    problem = Minlp()
    x, n = problem.variable("x", 0, 4), problem.variable("n", 0, 2, integer=True)
    problem.minimize((x - 1.3 * n) ** 2 + (x - 2) ** 2)
    result = problem.solve()
    assert (result.status, result.stop) == ("feasible", "solver_error")
    assert result.bound < 0.18 < result.objective


def test_kinks():
    problem = Minlp()
    x, n = problem.variable("x", -5, 5), problem.variable("n", 0, 4, integer=True)
    problem.minimize(ca.fabs(x - 0.3 * n) + ca.fabs(n - 1.4) + 0.1 * x**2)
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.409))


def test_endless_gentle_fall_is_not_optimal():
    problem = Minlp()
    problem.minimize(problem.variable("n", 0, 1, integer=True) - ca.log(problem.variable("x", 1)))
    result = problem.solve()
    assert (result.status, result.bound) == ("feasible", None)


def test_bad_input_names_the_cure():
    problem = Minlp()
    x = problem.variable("x", 0, 1)
    for mistake, cure in [
        (lambda: problem.variable("y", 2, 1), "no room"),
        (lambda: problem.variable("y", [0, 0, 0], size=2), "2 numbers"),
        (lambda: problem.declare(2 * x), "plain CasADi symbols"),
        (lambda: problem.require(x < 1), "<=, >= or =="),
        (lambda: problem.require(True), "between symbols"),
        (lambda: problem.solve("bonmim"), "did you mean 'bonmin'"),
        (lambda: (problem.minimize(x + ca.SX.sym("stray")), problem.solve()), "declare every symbol"),
        (lambda: Minlp().solve(), "there are none"),
    ]:
        with pytest.raises(InputError, match=cure):
            mistake()
    problem.minimize(x)
    with pytest.raises(MissingSolverError, match="did you mean 'ipopt'"):
        problem.solve(backend="ipop")
