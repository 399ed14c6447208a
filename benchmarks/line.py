"""Lines: the bundled cases beside the thesis's formulation, and a week of batches."""

import random
import time
from collections.abc import Iterator
from functools import partial
from itertools import permutations, product
from typing import Any

import ipsc
from benchmarks.harness import OURS, Answer, AtMost, Faster, Suite, Trial

PRINTED, GENERAL = "as printed, HiGHS", "general model, HiGHS"
BASELINE_SECONDS = 15
OWN_MODULES = ["ipsc.scheduling.line.solve", "ipsc.scheduling.line.check", "ipsc.scheduling.line.continuous"]
HARDEST = [("line-four-jobs", None), ("line-four-jobs", "wide-window")]
OTHERS = [
    *(("line-batch", scenario) for scenario in (None, "window", "throughput")),
    *(("line-continuous", scenario) for scenario in (None, "wide-window")),
    *(("line-inventory", scenario) for scenario in (None, "least-stock")),
]
WEEKS = {"20 batches in 5 families": 5, "20 batches, each its own family": 20}


def label(case: str, scenario: str | None) -> str:
    return f"`{case}`" + (f", {scenario}" if scenario else "")


def week(families: int) -> Any:
    """Three units for 168 hours, each with a window. The tanks hold any job, so that jobs can overtake."""
    from ipsc.scheduling.line import LineProblem

    pick, units, kinds = random.Random(1), ["mix", "fill", "pack"], [f"F{at}" for at in range(families)]
    jobs = {
        f"J{at}": {
            "size": pick.randint(8, 24),
            "durations": [pick.randint(3, 7) for _ in units],
            "family": kinds[at % families],
        }
        for at in range(20)
    }
    cleaning = {unit: {a: {b: pick.randint(1, 4) for b in kinds if b != a} for a in kinds} for unit in units}
    openings = {unit: pick.randint(40, 80) for unit in units}
    events = [{"unit": unit, "duration": 8, "earliest": at, "latest": at + 12} for unit, at in openings.items()]
    line = {"units": units, "tanks": [30, 30], "window_gain": False}
    parts = {"line": line, "jobs": jobs, "cleaning": cleaning, "maintenance": events}
    return LineProblem.from_dict({"time": {"horizon": 168}, **parts})


def bundled(case: str, scenario: str | None) -> Any:
    return ipsc.solve(ipsc.load(case, scenario))


def within_two_percent(families: int, solver: str | None, seconds: float) -> Any:
    result = ipsc.solve(week(families), gap=0.02, solver=solver, time_limit=seconds)
    return Answer(None, "time_limit", seconds=result.seconds) if result.stop == "time_limit" and solver else result


def as_printed(case: str, scenario: str | None) -> Answer:
    import pyomo.environ as pyo

    from ipsc.core.run import Run
    from ipsc.solvers.pyomo.linear import solve_model

    model = pyo.ConcreteModel()
    model.makespan, model.rows = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
    model.objective = pyo.Objective(expr=model.makespan)
    for row in printed_rows(model, ipsc.load(case, scenario)):
        model.rows.add(row)
    started, found = time.perf_counter(), solve_model(model, Run(BASELINE_SECONDS))
    status = "time_limit" if found.stop == "time_limit" else found.status
    return Answer(found.objective, status, found.outcome().gap, time.perf_counter() - started)


def printed_rows(model: Any, case: Any) -> Iterator[Any]:
    """Equations 4.30 to 4.48 with the least big-M, for two units with one event each. 4.39 is between two jobs."""
    import pyomo.environ as pyo

    units, jobs, steps = case.line.units, case.jobs, range(case.time.steps)
    model.work = work = pyo.Var(units, jobs, steps, domain=pyo.Binary)
    model.holds = holds = pyo.Var(jobs, steps, domain=pyo.Binary)
    model.down = down = pyo.Var(units, steps, domain=pyo.Binary)
    model.begins = begins = pyo.Var(units, steps, domain=pyo.Binary)
    model.stock = stock = pyo.Var(range(3), jobs, range(len(steps) + 1), bounds=(0, None))
    for name, job in jobs.items():
        yield from (stock[state, name, 0] == (job.size if state == 0 else 0) for state in range(3))
        yield stock[2, name, int(job.due)] >= job.size
        for t in steps:
            flows = [job.size / job.durations[at] * work[unit, name, t] for at, unit in enumerate(units)]
            for state, (gain, draw) in enumerate(zip([0, *flows], [*flows, 0], strict=True)):
                yield stock[state, name, t + 1] == stock[state, name, t] + gain - draw
            yield from (flow <= stock[state, name, t] for state, flow in enumerate(flows))
            yield stock[1, name, t] <= case.line.tanks[0] * holds[name, t]
    yield from (sum(holds[:, t]) <= 1 for t in steps)
    for unit, t in product(units, steps):
        yield sum(work[unit, :, t]) <= 1
        for a, b in permutations(jobs, 2):
            after = steps[t : t + int(case.cleaning[unit][a][b]) + 1]
            yield sum(work[unit, b, later] for later in after) <= len(after) * (1 - work[unit, a, t])
        for name in jobs:
            yield down[unit, t] <= 1 - work[unit, name, t]
            yield model.makespan >= (t + 1) * work[unit, name, t]
            if t + 2 in steps:
                yield work[unit, name, t + 2] <= work[unit, name, t + 1] - work[unit, name, t] + 1
    for event in case.maintenance:
        unit, length = event.unit, int(event.duration)
        yield sum(begins[unit, :]) == 1
        yield sum(begins[unit, t] for t in range(int(event.earliest), int(event.latest) + 1)) >= 1
        for t in steps[: 1 - length]:
            yield sum(down[unit, during] for during in steps[t : t + length]) >= length * begins[unit, t]


SUITE = Suite(
    title="Lines",
    about=(
        "Bundled lines are solved as shipped, with their comparison with fixed dates. The baselines are the thesis's "
        f"continuous formulation and our own general model, each on HiGHS for at most {BASELINE_SECONDS} s. "
        "The weeks are seeded batch lines of 3 units and 168 hours, solved to a proved gap of 2%."
    ),
    options=(
        "ipsc solves these lines with its own searches and with CP-SAT. The baselines have HiGHS's default options "
        "and one thread."
    ),
    trials=[
        *(Trial(label(*case), OURS, partial(bundled, *case), imports=OWN_MODULES) for case in HARDEST + OTHERS),
        *(Trial(label(*case), PRINTED, partial(as_printed, *case), imports=["pyomo.environ"]) for case in HARDEST),
        *(Trial(name, OURS, partial(within_two_percent, count, None, 60), limit=70) for name, count in WEEKS.items()),
        Trial(next(iter(WEEKS)), GENERAL, partial(within_two_percent, 5, "highs", BASELINE_SECONDS), limit=30),
    ],
    goals=[
        *(AtMost(label(*case), "solve", 1) for case in HARDEST),
        *(Faster(label(*case), "solve", 10) for case in HARDEST),
        *(AtMost(label(*case), "solve", 5) for case in OTHERS),
        *(AtMost(name, figure, most) for name in WEEKS for figure, most in (("solve", 60), ("gap", 0.02))),
    ],
)
