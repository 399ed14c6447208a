import pyomo.environ as pyo
import pytest

from ipsc.core.run import Run
from ipsc.solvers.linear import goals
from ipsc.solvers.linear.goals import Goal, solve_goals
from ipsc.solvers.linear.program import Solution


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 4))
    model.room = pyo.Constraint(expr=sum(model.x.values()) <= 6)
    return model


def three_goals(model):
    x = model.x
    return [Goal("total", x[0] + x[1] + x[2] + 10, "max"), Goal("first", x[0]), Goal("second", x[1], "max")]


@pytest.mark.parametrize("solver", [None, "scip"])
def test_each_goal_keeps_those_before_it(model, solver):
    solution = solve_goals(model, three_goals(model), Run(solver=solver))
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 16, pytest.approx(16))
    assert [x.value for x in model.x.values()] == [0, 4, 2]
    assert model.nconstraints() == 1


@pytest.mark.parametrize(
    ("failure", "stop"),
    [(Solution("no_solution", "time_limit"), "time_limit"), (Solution("infeasible"), "solver_error")],
)
def test_an_unproved_later_goal_keeps_the_plan_and_the_first_bound(model, monkeypatch, failure, stop):
    answers = iter([goals.solve_program, lambda *_, **__: failure])
    monkeypatch.setattr(goals, "solve_program", lambda *given, **named: next(answers)(*given, **named))
    solution = solve_goals(model, three_goals(model), Run())
    assert (solution.status, solution.stop, solution.objective, solution.bound) == ("feasible", stop, 16, 16)
    assert solution.message == "Of the goals, total is proved, first is not proved, second was not tried."
    assert sum(x.value for x in model.x.values()) == 6


def test_no_plan_is_passed_on_as_it_is(model):
    assert solve_goals(model, three_goals(model), Run(time_limit=0)).status == "no_solution"
    model.too_much = pyo.Constraint(expr=model.x[0] + model.x[1] >= 7)
    assert solve_goals(model, three_goals(model), Run()).status == "infeasible"
