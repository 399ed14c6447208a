"""Shrinks a quadratic program. An interior-point solver has no presolve, and is slow to see that nothing fits."""

from dataclasses import replace

import numpy as np

from ipsc.solvers.linear.program import Floats
from ipsc.solvers.quadratic.program import SAME, Mask, ScaledProgram

MOST_PASSES = 8


def presolved(program: ScaledProgram) -> ScaledProgram | None:
    """The same solutions, with fixed variables out of the rows and idle rows gone. None if shown infeasible."""
    for _ in range(MOST_PASSES):
        program = _without_fixed_terms(program)
        least, most = _activity_range(program)
        if (least > program.row_upper + 10 * SAME).any() or (most < program.row_lower - 10 * SAME).any():
            return None
        terms = np.bincount(program.row, minlength=len(least))
        lower, upper = _implied_bounds(program, terms == 1, least, most)
        if (lower > upper + 10 * SAME).any():
            return None
        upper = np.where(upper - lower < SAME, lower, upper)
        newly_fixed = ((lower == upper) & (program.lower != program.upper)).any()
        binding = (least < program.row_lower - SAME) | (most > program.row_upper + SAME)
        program = replace(program, lower=lower, upper=upper).keeping_rows(binding & (terms > 1))
        if not newly_fixed:
            return program
    return _without_fixed_terms(program)


def _without_fixed_terms(program: ScaledProgram) -> ScaledProgram:
    fixed = program.lower == program.upper
    moved, kept = program.activity_at(np.where(fixed, program.lower, 0.0)), ~fixed[program.column]
    return replace(
        program,
        row_lower=program.row_lower - moved,
        row_upper=program.row_upper - moved,
        row=program.row[kept],
        column=program.column[kept],
        coefficient=program.coefficient[kept],
    )


def _activity_range(program: ScaledProgram) -> tuple[Floats, Floats]:
    ends = program.coefficient * program.lower[program.column], program.coefficient * program.upper[program.column]
    return program.row_sums(np.minimum(*ends)), program.row_sums(np.maximum(*ends))


def _implied_bounds(program: ScaledProgram, single: Mask, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """A row of one term is a bound, and a binary is fixed if a row has no room for it to change."""
    lower, upper = program.lower.copy(), program.upper.copy()
    alone = single[program.row]
    row, column, coefficient = program.row[alone], program.column[alone], program.coefficient[alone]
    ends = program.row_lower[row] / coefficient, program.row_upper[row] / coefficient
    np.maximum.at(lower, column, np.minimum(*ends))
    np.minimum.at(upper, column, np.maximum(*ends))
    binary = program.integer[program.column]
    row, column, coefficient = program.row[binary], program.column[binary], program.coefficient[binary]
    cannot_rise = np.abs(coefficient) > (program.row_upper - least)[row] + 10 * SAME
    cannot_fall = np.abs(coefficient) > (most - program.row_lower)[row] + 10 * SAME
    upper[column[np.where(coefficient > 0, cannot_rise, cannot_fall)]] = 0.0
    lower[column[np.where(coefficient > 0, cannot_fall, cannot_rise)]] = 1.0
    integer = program.integer
    lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-6), np.floor(upper[integer] + 1e-6)
    return lower, upper
