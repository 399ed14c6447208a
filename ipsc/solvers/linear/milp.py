"""Solves a linear program on the run's solver, and makes its integers exact."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from ipsc.core.errors import MissingSolverError
from ipsc.core.outcome import Sense, bounds_cross, grade
from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats, Incumbent, LinearProgram, Solution

FEASIBILITY = 1e-6
ROUNDING_SECONDS = 0.4
MOST_LEAKS = 20
# If the largest cost is outside this range, all costs are scaled so that it is about the size that follows.
COST_RANGE = 1e-2, 1e9
SCALED_COST = 1e3
_COST_OPTIONS = ("objective_target", "objective_bound", "mip_abs_gap")
# For tight programs, where HiGHS would spend most of its time on restarts and on heuristics that solve smaller MILPs.
LEAN_SEARCH: dict[str, Any] = {
    "mip_allow_restart": False,
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
}


def solve_program(
    program: LinearProgram,
    run: Run,
    *,
    start: Floats | None = None,
    options: Mapping[str, Any] | None = None,
    watch: Incumbent | None = None,
) -> Solution:
    """`start` is a known solution, with NaN where it is silent. `options` are for HiGHS; other solvers skip both.

    HiGHS keeps `watch` up to date while it solves, unless the costs must be scaled. `start` must then be whole, since
    HiGHS completes a partial one by a smaller MILP, whose bounds would be taken for those of this one.
    """
    unit = cost_unit(program)
    if unit == 1:
        return _solve_exactly(program, run, start, options or {}, MOST_LEAKS, watch)
    options = {name: value / unit if name in _COST_OPTIONS else value for name, value in (options or {}).items()}
    found = _solve_exactly(in_cost_unit(program, unit), run, start, options, MOST_LEAKS)
    return in_money(found, unit)


def in_cost_unit(program: LinearProgram, unit: float) -> LinearProgram:
    """A view whose costs are divided by `unit`."""
    scaled = copy.copy(program)
    scaled.cost, scaled.offset = [cost / unit for cost in program.cost], program.offset / unit
    return scaled


def in_money(found: Solution, unit: float) -> Solution:
    """The solution of such a view, in the program's own costs."""
    amounts = {name: getattr(found, name) for name in ("objective", "bound", "duals")}
    return replace(found, **{name: value * unit for name, value in amounts.items() if value is not None})


def cost_unit(program: LinearProgram, most: float = COST_RANGE[1]) -> float:
    """The power of two that the costs are divided by, since a solver's tolerances are absolute.

    Large costs are left as they are up to `most`.
    """
    largest = max(map(abs, program.cost), default=0.0)
    if largest == 0 or not math.isfinite(largest) or COST_RANGE[0] <= largest <= most:
        return 1.0
    return 2.0 ** round(math.log2(largest / SCALED_COST))


def require_solver(name: str | None) -> None:
    """Raise MissingSolverError now, rather than in the middle of a solve."""
    if name == "scip":
        if find_spec("pyscipopt") is None:
            raise MissingSolverError("solver 'scip' is not installed; pip install 'ipsc[scip]'")
    elif name not in (None, "highs"):
        from ipsc.solvers.linear.through_pyomo import find_solver

        find_solver(str(name))


def _solve_once(
    program: LinearProgram, run: Run, start: Floats | None, options: Mapping[str, Any], watch: Incumbent | None = None
) -> Solution:
    if not program.cost:
        if program.violation_at(np.zeros(0)) > FEASIBILITY:
            return Solution("infeasible")
        return Solution("optimal", "converged", program.offset, program.offset, np.zeros(0))
    if stop := run.stop:
        return Solution("no_solution", stop)
    if run.solver == "scip":
        require_solver(run.solver)
        from ipsc.solvers.linear.scip import solve_with_scip

        return solve_with_scip(program, run)
    if run.solver not in (None, "highs"):
        from ipsc.solvers.linear.through_pyomo import solve_through_pyomo

        return solve_through_pyomo(program, run, str(run.solver))
    from ipsc.solvers.linear.highs import solve_with_highs

    solution = solve_with_highs(program, run, start, options, watch)
    if solution.stop == "solver_error" and not solution.found and not run.stop:
        # Most numerical failures come from presolve and postsolve.
        return solve_with_highs(program, run, start, {**options, "presolve": "off"})
    return solution


def _solve_exactly(
    program: LinearProgram,
    run: Run,
    start: Floats | None,
    options: Mapping[str, Any],
    leaks_left: int,
    watch: Incumbent | None = None,
) -> Solution:
    """A binary at 1e-7 counts as 0, yet lets a flow through a large big-M. So round, and solve the rest again."""
    loose = _with_sound_bound(_solve_once(program, run, start, options, watch), program.sense)
    if loose.values is None or not any(program.integer):
        return loose
    rounded = np.where(program.integer, np.round(loose.values), loose.values) + 0.0
    if program.violation_at(rounded) <= 1e-9 + program.violation_at(loose.values):
        return _regraded(loose, program, rounded, run)
    rest = _solve_once(program.with_integers_at(rounded), run.grace(ROUNDING_SECONDS), None, {})
    usable = rounded if program.violation_at(rounded) <= FEASIBILITY else None
    exact = _regraded(loose, program, usable if rest.values is None else rest.values, run)
    if exact.status == "optimal" or loose.stop != "converged" or not leaks_left:
        return exact
    leak = int(np.argmax(np.abs(rounded - loose.values)))
    sides = [_solve_exactly(side, run, None, options, leaks_left - 1) for side in _split(program, leak, loose.values)]
    return _best_of(exact, sides, program.sense, run)


def _regraded(solution: Solution, program: LinearProgram, values: Floats | None, run: Run) -> Solution:
    objective = None if values is None else program.objective_at(values)
    status = grade(objective, solution.bound, program.sense, run.gap)
    return _with_sound_bound(replace(solution, status=status, objective=objective, values=values), program.sense)


def _with_sound_bound(solution: Solution, sense: Sense) -> Solution:
    """A bound that the solution beats is wrong, whichever solver gave it."""
    return replace(solution, bound=None) if bounds_cross(solution.objective, solution.bound, sense) else solution


def _split(program: LinearProgram, variable: int, values: Floats) -> list[LinearProgram]:
    """Fix the leaking integer at its rounded value, or keep it away from there: a fixed one cannot leak."""
    at, sides = float(np.round(values[variable])), []
    for low, high in ((program.lower[variable], at - 1), (at, at), (at + 1, program.upper[variable])):
        if low <= high:
            side = copy.copy(program)
            side.lower, side.upper = list(program.lower), list(program.upper)
            side.lower[variable], side.upper[variable] = low, high
            sides.append(side)
    return sides


def _best_of(whole: Solution, sides: list[Solution], sense: Sense, run: Run) -> Solution:
    open_sides = [side for side in sides if side.status != "infeasible"]
    if not open_sides and not whole.found:
        return Solution("infeasible")
    pick = max if sense == "max" else min
    best = pick((s for s in (whole, *open_sides) if s.found), key=lambda s: s.objective or 0.0, default=whole)
    bounds = [side.bound for side in open_sides if side.bound is not None]
    bound = pick(bounds) if bounds and len(bounds) == len(open_sides) else whole.bound
    stop = next((side.stop for side in open_sides if side.stop != "converged"), whole.stop)
    return replace(best, status=grade(best.objective, bound, sense, run.gap), stop=stop, bound=bound)
