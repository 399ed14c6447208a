"""HiGHS, the default solver of linear and mixed-integer programs."""

import math
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from ipsc.core.outcome import Stop, grade
from ipsc.core.run import Run
from ipsc.solvers.linear.program import UNBOUNDED, Floats, Incumbent, LinearProgram, Solution
from ipsc.solvers.process.background import finishes

_Status = highspy.HighsModelStatus
_FEASIBLE_POINT = 2


def solve_with_highs(
    program: LinearProgram, run: Run, start: Floats | None, options: Mapping[str, Any], watch: Incumbent | None = None
) -> Solution:
    """Solve on one thread. `options` are HiGHS's own, and go before ours."""
    highs = highspy.Highs()
    # HiGHS's gap is a little tighter than ours, so that rounding the integers cannot reopen it.
    settings = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.9 * run.gap, "mip_abs_gap": 0.9 * run.gap}
    for name, value in {**settings, "time_limit": run.remaining, **options}.items():
        highs.setOptionValue(name, value)
    if load_program(highs, program) == highspy.HighsStatus.kError:
        return Solution("no_solution", "solver_error", message="HiGHS refused the model; rescale its largest numbers.")
    if start is not None:
        known = np.flatnonzero(~np.isnan(start))
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    incumbent = watch or Incumbent()
    if any(program.integer):
        _watch(highs, run, incumbent)
    # Without integers there is no callback to stop it, as one at each pivot would be slow. It does watch this option.
    if not finishes(highs.run, run, lambda: highs.setOptionValue("time_limit", 0.0)):
        return _graded(program, run, run.stop or "time_limit", incumbent.values, incumbent.bound)
    if highs.getModelStatus() == _Status.kUnboundedOrInfeasible and options.get("presolve") != "off":
        return solve_with_highs(program, run, start, {**options, "presolve": "off"})
    return read_solution(highs, program, run)


def load_program(highs: Any, program: LinearProgram) -> Any:
    """Pass a program to HiGHS, and return its status."""
    sense = highspy.ObjSense.kMaximize if program.sense == "max" else highspy.ObjSense.kMinimize
    sizes = len(program.cost), len(program.row_lower), len(program.column)
    reals = program.cost, program.lower, program.upper, program.row_lower, program.row_upper
    return highs.passModel(
        *sizes,
        int(highspy.MatrixFormat.kRowwise),
        int(sense),
        program.offset,
        *(np.asarray(part, dtype=float) for part in reals),
        np.asarray(program.row_start, dtype=np.int32),
        np.asarray(program.column, dtype=np.int32),
        np.asarray(program.coefficient, dtype=float),
        np.asarray(program.integer, dtype=np.int32),
    )


def _watch(highs: Any, run: Run, incumbent: Incumbent) -> None:
    def keep(event: Any) -> None:
        incumbent.values = np.array(event.data_out.mip_solution)

    def poll(event: Any) -> None:
        if math.isfinite(bound := event.data_out.mip_dual_bound):
            incumbent.bound = bound
        if run.stop:
            event.interrupt()

    def take_offer(event: Any) -> None:
        start, incumbent.offered = incumbent.offered, None
        if start is not None:
            event.data_in.setSolution(start)

    highs.cbMipUserSolution.subscribe(take_offer)
    highs.cbMipImprovingSolution.subscribe(keep)
    highs.cbMipInterrupt.subscribe(poll)


def read_solution(highs: Any, program: LinearProgram, run: Run) -> Solution:
    """What HiGHS holds after a solve."""
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if status == _Status.kInfeasible:
        return Solution("infeasible")
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        return Solution("no_solution", "solver_error", message=UNBOUNDED)
    values = np.array(solution.col_value) if info.primal_solution_status == _FEASIBLE_POINT else None
    bound = info.mip_dual_bound if any(program.integer) else None
    if status == _Status.kOptimal and not any(program.integer):
        objective = info.objective_function_value
        return Solution(
            "optimal", "converged", objective, objective, np.array(solution.col_value), np.array(solution.row_dual)
        )
    if status in (_Status.kOptimal, _Status.kObjectiveTarget):
        return _graded(program, run, "converged", np.array(solution.col_value), bound)
    # A limit on nodes or solutions is a budget like the one on time.
    if status in (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kIterationLimit):
        return _graded(program, run, run.stop or "time_limit", values, bound)
    return _graded(
        program, run, "solver_error", values, None, f"HiGHS ended with: {highs.modelStatusToString(status)}."
    )


def _graded(
    program: LinearProgram, run: Run, stop: Stop, values: Floats | None, bound: float | None, message: str = ""
) -> Solution:
    objective = None if values is None else program.objective_at(values)
    bound = bound if bound is not None and math.isfinite(bound) else None
    return Solution(grade(objective, bound, program.sense, run.gap), stop, objective, bound, values, message=message)
