"""A mixed-integer quadratic program on SCIP, which is an extra."""

import math
from typing import Any

import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.linear.scip import as_scip, decide
from ipsc.solvers.quadratic.program import ScaledProgram


def solve_with_scip(program: ScaledProgram, run: Run) -> Solution:
    """Solve the whole program on SCIP, with each square as a convex constraint."""
    return decide(lambda: _with_squares(program, run), program.objective_at, "min", run)


def _with_squares(program: ScaledProgram, run: Run) -> tuple[Any, list[Any]]:
    model, variables = as_scip(program.linear_part(), run)
    # SCIP's NLP heuristics take most of its time here, and the QP solver settles the continuous variables anyway.
    model.setParams({"nlp/disable": True, "numerics/feastol": 1e-7})
    for at in np.flatnonzero(program.weight):
        # Of the distance alone: SCIP would expand the square, and stall on digits that cancel.
        distance = model.addVar(lb=None)
        model.addCons(distance == math.sqrt(program.weight[at]) * (variables[at] - float(program.target[at])))
        model.addCons(distance * distance <= model.addVar(obj=1.0))
    return model, variables
