import math

import casadi as ca
import numpy as np
import pytest

from ipsc.core.run import Run
from ipsc.solvers.nonlinear.blocks import Block, BlockNlp
from ipsc.solvers.nonlinear.nlp import Limits, Nlp
from ipsc.solvers.nonlinear.roots import find_root, find_root_within
from tests.solvers.backends import every_backend

x = ca.SX.sym("x", 4)
y, NONE = x[0], ca.SX(0, 1)


def limits(lower, upper, low=(), high=()):
    return Limits(*(np.array(side, dtype=float) for side in (lower, upper, low, high)))


@every_backend
def test_hock_schittkowski_71(backend, capfd):
    rows = ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x))
    nlp = Nlp(x, x[0] * x[3] * ca.sum1(x[:3]) + x[2], rows, backend=backend, options={"max_iter": 12})
    found = nlp.solve([1, 5, 5, 1], limits([1] * 4, [5] * 4, [25, 40], [math.inf, 40]), Run())
    assert found.objective == pytest.approx(17.0140173)
    assert found.multipliers.tolist() == pytest.approx([-0.5522937, 0.1614686], abs=1e-6)
    assert capfd.readouterr() == ("", "")


@every_backend
def test_one_solver_serves_many_parameters(backend):
    nlp = Nlp(y, (y - x[1]) ** 2, NONE, x[1], backend=backend)
    answers = [nlp.solve([0], limits([-5], [2]), Run(), [target]) for target in (1, 3)]
    assert [answer.values[0] for answer in answers] == pytest.approx([1, 2])


@every_backend
def test_endings(backend, capfd):
    assert Nlp(y, y, y**2, backend=backend).solve([1], limits([-5], [5], [-2], [-1]), Run()).ending == "infeasible"
    undefined = Nlp(y, y - ca.log(y), NONE, backend=backend)
    assert undefined.solve([-1], limits([-9], [9]), Run()).ending == "failed"
    assert undefined.solve([8], limits([-9], [9]), Run()).objective == pytest.approx(1)
    assert undefined.solve([8], limits([-9], [9]), Run(time_limit=0)).ending == "stopped"
    assert capfd.readouterr() == ("", "")


@every_backend
def test_stop_reaches_a_solve_under_way(backend):
    class StopsOnThirdLook:
        looks = iter([None, None])
        stop = property(lambda self: next(self.looks, "interrupted"))

    valley = Nlp(x[:2], 100 * (x[1] - y**2) ** 2 + (1 - y) ** 2, NONE, backend=backend)
    assert valley.solve([-1.2, 1], limits([-9] * 2, [9] * 2), StopsOnThirdLook()).ending == "stopped"


@pytest.mark.parametrize("fatrop", [False, True])
def test_derivatives_by_block_equal_those_of_the_whole(fatrop):
    weight, given = ca.SX.sym("weight"), ca.MX.sym("given", 3)
    places = np.array([[0, 1], [1, 2], [2, 3]])
    chain = Block(
        x[:2], weight, weight * ca.sin(y * x[1]), y * ca.exp(x[1]), places, np.array([[3], [0], [1]]), given.T
    )
    closing = Block(x[:2], weight, ca.SX(0), y**2 * x[1], np.array([[0, 3]]), np.array([[2]]), given[0])
    nlp = BlockNlp([chain, closing], given)
    point, weights, multipliers = [0.3, -0.7, 1.1, 0.5], [2, 3, 4], [1.5, -2, 0.7, 3]
    cost = ca.dot(weights, ca.sin(x[:3] * x[1:]))
    rows = ca.vertcat(x[1] * ca.exp(x[2]), x[2] * ca.exp(x[3]), y**2 * x[3], y * ca.exp(x[1]))
    hessian, slope = ca.hessian(0.6 * cost + ca.dot(multipliers, rows), x)
    due = {
        "nlp_grad_f": [cost] * (not fatrop) + [ca.gradient(cost, x)],
        "nlp_jac_g": [rows, ca.jacobian(rows, x)],
        "nlp_hess_l": [slope, hessian] if fatrop else [ca.triu(hessian)],
    }
    for name, expressions in due.items():
        function = nlp.derivatives(fatrop=fatrop)[name]
        found = function.call([point, weights, 0.6, multipliers][: function.n_in()])
        for ours, theirs in zip(found, ca.Function("due", [x], expressions).call([point]), strict=True):
            assert ours.full() == pytest.approx(theirs.full())


def test_roots():
    def logarithm(point):
        return np.log(point) + 5, np.array([1 / point])

    assert find_root(logarithm, np.ones(1)) == pytest.approx([math.exp(-5)])
    assert find_root_within(logarithm, np.ones(1), np.zeros(1), 2 * np.ones(1)) == pytest.approx([math.exp(-5)])
    assert find_root(lambda point: (point**2 + 1, np.array([2 * point])), np.ones(1)) is None
