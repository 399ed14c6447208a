"""Solves a linear Pyomo model through the shared solver layer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Constraint, Objective, maximize
from pyomo.repn import generate_standard_repn

from ipsc.core.errors import InputError
from ipsc.core.run import Run
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution


@dataclass
class CompiledModel:
    """A model's active parts as a linear program, with the way back to its components."""

    program: LinearProgram = field(default_factory=LinearProgram)
    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    column_by_id: dict[int, int] = field(default_factory=dict)

    def load(self, values: Floats) -> None:
        """Put a solution of the program into the model's variables."""
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def linear_terms(self, expression: Any, owner: Any) -> tuple[list[tuple[int, float]], float]:
        """The terms and the constant of a linear expression. A fault names its `owner`."""
        parts = generate_standard_repn(expression, quadratic=False)
        if parts.nonlinear_expr is not None:
            raise InputError.at(owner.name, "is not linear; this kind solves linear and mixed-integer models only")
        columns = [self._column(variable) for variable in parts.linear_vars]
        return list(zip(columns, map(float, parts.linear_coefs), strict=True)), float(parts.constant)

    def _column(self, variable: Any) -> int:
        if (column := self.column_by_id.get(id(variable))) is None:
            low, high = variable.bounds
            low = -math.inf if low is None else low
            high = math.inf if high is None else high
            column = self.column_by_id[id(variable)] = self.program.variable(low, high, integer=variable.is_integer())
            self.variables.append(variable)
        return column


def compile_model(model: Any, run: Run | None = None) -> CompiledModel:
    """With `run`, it is left incomplete once that has stopped."""
    compiled = CompiledModel()
    program = compiled.program
    for constraint in model.component_data_objects(Constraint, active=True):
        if run is not None and len(compiled.constraints) % 256 == 0 and run.stop:
            return compiled
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        terms, constant = compiled.linear_terms(body, constraint)
        program.row(terms, -math.inf if low is None else low - constant, math.inf if high is None else high - constant)
        compiled.constraints.append(constraint)
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise InputError.at(objectives[1].name, "is a second active objective; deactivate all but one")
    for objective in objectives:
        terms, program.offset = compiled.linear_terms(objective.expr, objective)
        program.sense = "max" if objective.sense == maximize else "min"
        for column, cost in terms:
            program.cost[column] += cost
    return compiled


def solve_model(model: Any, run: Run, *, options: Mapping[str, Any] | None = None) -> Solution:
    """Solve, and load any solution into the model.

    A variable that no active constraint or objective mentions keeps its value, which may be None.
    """
    compiled = compile_model(model, run)
    if stop := run.stop:
        return Solution("no_solution", stop)
    solution = solve_program(compiled.program, run, options=options)
    if solution.values is not None:
        compiled.load(solution.values)
    return solution
