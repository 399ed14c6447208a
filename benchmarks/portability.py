"""Spawned workers beside forked ones, and how soon the slowest paths end after their time limit."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ipsc
from benchmarks.harness import OURS, Answer, AtMost, Faster, Suite, Trial
from benchmarks.integrated.plants import plant
from benchmarks.sites import generated_site

FORKED = "forked workers"
PYOMO_ROUTE = {"control.transcription": "pyomo", "collocation.elements": 1500}

# Each case with its gap.
SOLVES: dict[str, tuple[Callable[[], Any], float]] = {
    "20 grades, 12 periods, to 0.01%": (partial(plant, 20, 12), 1e-4),
    "`cstr8-loop`": (partial(ipsc.load, "cstr8-loop"), 1e-6),
}
# Each case with its time limit and its solver.
STOPS: dict[str, tuple[Callable[[], Any], float, str | None]] = {
    "`cstr8-loop`": (partial(ipsc.load, "cstr8-loop"), 4, None),
    "`kondili`, 3,000 steps": (partial(ipsc.load, "kondili", None, {"time.horizon": 3000}), 3, None),
    "`kondili`, 48 h, on CBC": (partial(ipsc.load, "kondili", None, {"time.horizon": 48}), 3, "cbc"),
    "`site-month`": (partial(ipsc.load, "site-month"), 3, None),
    "Site of 30 areas, 300 steps ahead": (
        lambda: generated_site(30, 0.3, 600).replace({"control.horizon": 300}),
        3,
        None,
    ),
    "Pyomo.DAE, 1,500 elements": (partial(ipsc.load, "batch-reactor", None, PYOMO_ROUTE), 1, None),
}


def solved(name: str, *, fork: bool) -> Any:
    from ipsc.solvers.process import worker, workers

    workers.CAN_FORK &= fork
    case, gap = SOLVES[name]
    result = ipsc.solve(case(), gap=gap)
    # The CPU time of a worker is counted once it has ended.
    worker.end_spares()
    return result


def stopped(name: str) -> Answer:
    case, limit, solver = STOPS[name]
    problem, started = case(), time.monotonic()
    result = ipsc.solve(problem, time_limit=limit, solver=solver)
    overrun = time.monotonic() - started - limit
    return Answer(result.objective, "time_limit", metrics={"overrun_seconds": overrun})


SUITE = Suite(
    title="Workers and stops",
    about="In the first cases ipsc spawns its workers, as it does on Windows and macOS, and the baseline forks them. "
    "The other cases are stopped by a time limit. Their overrun is the time from that limit to the checked result.",
    trials=[
        *(Trial(name, way, partial(solved, name, fork=way == FORKED)) for name in SOLVES for way in (OURS, FORKED)),
        *(Trial(f"{name}, stopped", OURS, partial(stopped, name)) for name in STOPS),
    ],
    goals=[
        *(Faster(name, "wall", round(1 / 1.3, 2)) for name in SOLVES),
        *(AtMost(f"{name}, stopped", "overrun_seconds", 2) for name in STOPS),
    ],
    tolerance=1e-4,
)
