"""Plain methods for the large cases."""

import random
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from benchmarks.harness import Answer
from benchmarks.scheduling.instances import flow_times, job_routes


def plain_milp(load: Callable[[], Any], seconds: float) -> Answer:
    """The whole MILP of a network or a reliability case, on HiGHS with its default options."""
    from ipsc.core.outcome import relative_gap
    from ipsc.core.run import Run
    from ipsc.reliability.model import Formulation
    from ipsc.reliability.options import all_options
    from ipsc.scheduling.network.model import offline_model
    from ipsc.solvers.linear.goals import aimed_at
    from ipsc.solvers.linear.milp import solve_program

    problem, run = load(), Run(seconds)
    if problem.kind == "reliability":
        program = Formulation(problem, all_options(problem), Run()).program
    else:
        model, goals = offline_model(problem, Run(), tight=False)
        program = aimed_at(model.program, goals[0])
    found = solve_program(program, run)
    status = "time_limit" if found.stop == "time_limit" else found.status
    return Answer(found.objective, status, relative_gap(found.objective, found.bound), run.elapsed)


def job_shop_on_cp_sat(jobs: int, machines: int, seed: int, seconds: float) -> Answer:
    """The textbook model: one interval for each operation, on one thread."""
    from ortools.sat.python import cp_model

    model, routes = cp_model.CpModel(), job_routes(jobs, machines, seed)
    horizon = sum(length for route in routes for _, length in route)
    makespan, on_machine = model.new_int_var(0, horizon, ""), [[] for _ in range(machines)]
    for route in routes:
        free = 0
        for machine, length in route:
            start = model.new_int_var(0, horizon, "")
            on_machine[machine].append(model.new_fixed_size_interval_var(start, length, ""))
            model.add(start >= free)
            free = start + length
        model.add(makespan >= free)
    for intervals in on_machine:
        model.add_no_overlap(intervals)
    model.minimize(makespan)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = 1, seconds
    status = "optimal" if solver.solve(model) == cp_model.OPTIMAL else "time_limit"
    return Answer(solver.objective_value, status, 1 - solver.best_objective_bound / solver.objective_value)


def line_by_insertion(jobs: int, units: int, seed: int, seconds: float) -> Answer:
    """Insert the jobs by falling length. Then insert four random jobs again and again, and keep what is no worse."""
    times, pick, deadline = flow_times(jobs, units, seed), random.Random(0), time.monotonic() + seconds
    lags = [[1 + max(0, up - down) for up, down in pairwise(job)] for job in times]

    def makespan(sequence: list[int]) -> int:
        # A unit starts a job when it is free, its tank is empty, and the job is far enough on the unit before.
        ends = [0] * (units + 1)
        for job in sequence:
            start = 0
            for unit in range(units):
                start = max(start + lags[job][unit - 1] if unit else 0, ends[unit], ends[unit + 1] - 2)
                ends[unit] = start + times[job][unit]
        return ends[units - 1]

    def inserted(sequence: list[int], more: list[int]) -> list[int]:
        for job in more:
            sequence = min(([*sequence[:at], job, *sequence[at:]] for at in range(len(sequence) + 1)), key=makespan)
        return sequence

    best = inserted([], sorted(range(jobs), key=lambda job: -sum(times[job])))
    while time.monotonic() < deadline:
        removed = pick.sample(best, 4)
        best = min(inserted([job for job in best if job not in removed], removed), best, key=makespan)
    return Answer(makespan(best), "time_limit")
