"""A case gives the same plan in any unit of money, or says that it cannot prove it."""

import pytest

import ipsc
from ipsc.core.outcome import Outcome, withdraw_absolute_optimum
from ipsc.core.run import Run
from ipsc.sheets.shapes import Shape
from ipsc.solvers.linear.goals import ProgramGoal, solve_program_goals
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import LinearProgram


def repriced(value, shape, factor):
    if isinstance(value, dict):
        return {key: repriced(part, shape.below(key), factor) for key, part in value.items()}
    if isinstance(value, list):
        return [repriced(part, shape.item, factor) for part in value]
    if not shape.unit.startswith("money"):
        return value
    return f"{factor}*({value})" if isinstance(value, str) else factor * value


@pytest.mark.parametrize("case", ["kondili", "pulp-mill", "buffers-three-units", "maintenance-plan", "wheel"])
def test_same_optimum_in_other_money(case):
    problem = ipsc.load(case)
    best = ipsc.solve(problem).objective
    for factor in (1e-9, 1e-6, 1e7):
        result = ipsc.solve(type(problem).from_dict(repriced(problem.to_dict(), Shape.of(type(problem)), factor)))
        unproved = factor == 1e-9 and result.status == "feasible" and "smaller unit" in " ".join(result.notes)
        assert unproved or (result.status, result.objective / factor) == ("optimal", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize("money", [1e-10, 1, 1e12])
def test_duals_and_later_goals_are_in_the_programs_own_money(money):
    program = LinearProgram()
    cheap, dear = program.variable(upper=2, cost=money), program.variable(cost=3 * money)
    program.row([(cheap, 1), (dear, 1)], lower=5)
    found = solve_program(program, Run())
    assert [found.objective / money, found.bound / money, found.duals[0] / money] == pytest.approx([11, 11, 3])
    goals = [ProgramGoal("cost", list(enumerate(program.cost))), ProgramGoal("cheap", [(cheap, 1)])]
    assert solve_program_goals(program, goals, Run()).values == pytest.approx([2, 3], abs=1e-5)


@pytest.mark.parametrize(
    ("objective", "bound", "status"),
    [(3e-7, 4e-7, "feasible"), (3e-7, 3e-7, "optimal"), (1e-12, 0, "optimal"), (0, -1e-7, "optimal")],
)
def test_tiny_objective_does_not_pass_on_an_absolute_gap(objective, bound, status):
    withdraw_absolute_optimum(outcome := Outcome(status="optimal", objective=objective, bound=bound), 1e-6)
    assert outcome.status == status
