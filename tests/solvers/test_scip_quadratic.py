import pytest

from ipsc.core.run import Run
from ipsc.solvers.linear.program import UNBOUNDED
from ipsc.solvers.quadratic.miqp import solve_quadratic
from ipsc.solvers.quadratic.program import QuadraticProgram

pytest.importorskip("pyscipopt")


def test_an_unbounded_program_has_not_converged():
    program = QuadraticProgram()
    program.row([(program.variable(cost=-1.0), 1.0), (program.variable(upper=1, integer=True), 1.0)], lower=1)
    found = solve_quadratic(program, Run(solver="scip"))
    assert (found.status, found.stop, found.message) == ("no_solution", "solver_error", UNBOUNDED)
