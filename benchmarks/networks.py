"""Batch networks beside their plain formulation, and the time of a rescheduling step."""

from functools import partial
from typing import Any

import ipsc
from benchmarks.harness import OURS, Answer, AtMost, Suite, Trial

GAP = 1e-3
IMPORTS = ["highspy", "ipsc.scheduling.network.solve", "ipsc.scheduling.network.check"]
DAY, ORDERS = "`kondili`, 24 h", "`kondili`, 24 h, least cost of two orders"
PLAIN, PLAIN_SMALL_POOL = "plain formulation", "plain formulation, small cut pool"

FIXED_COSTS = {
    "Heating": {"Heater": 10},
    "Reaction1": {"Reactor1": 15, "Reactor2": 9},
    "Reaction2": {"Reactor1": 15, "Reactor2": 9},
    "Reaction3": {"Reactor1": 8, "Reactor2": 5},
    "Separation": {"Still": 20},
}
WITH_ORDERS = {
    "time.horizon": 24,
    "network.goals": ["cost"],
    "orders": [{"material": "P1", "amount": 200}, {"material": "P2", "amount": 300}],
    **{f"tasks.{task}.units.{unit}.fixed_cost": cost for task, on in FIXED_COSTS.items() for unit, cost in on.items()},
}


def ours(settings: dict[str, Any], seconds: float) -> "ipsc.Result":
    return ipsc.solve(ipsc.load("kondili", settings=settings), gap=GAP, time_limit=seconds)


def plain(settings: dict[str, Any], seconds: float, small_pool: bool = False) -> Answer:
    from ipsc.core.outcome import relative_gap
    from ipsc.core.run import Run
    from ipsc.scheduling.network.model import HIGHS_OPTIONS, offline_model
    from ipsc.solvers.linear.goals import solve_program_goals

    run = Run(seconds, GAP)
    problem: Any = ipsc.load("kondili", settings=settings)
    model, goals = offline_model(problem, run, tight=False)
    found = solve_program_goals(model.program, goals, run, options=HIGHS_OPTIONS if small_pool else None)
    return Answer(found.objective, found.status, relative_gap(found.objective, found.bound))


def pair(case: str, settings: dict[str, Any], seconds: float, size: tuple[str, float] | None = None) -> list[Trial]:
    return [
        Trial(case, way, partial(run, settings, seconds), limit=seconds + 10, imports=IMPORTS, size=size)
        for way, run in ((OURS, ours), (PLAIN, plain))
    ]


SUITE = Suite(
    title="Batch networks and online rescheduling",
    about=(
        "Kondili's plant is solved to a gap of 0.1%. The plain formulation is the same state-task network without the "
        "counts of batches and the bounds from the orders. A rescheduling step includes building its model."
    ),
    options=(
        "ipsc limits HiGHS's pool of cuts to 100, and in a rescheduling step it also turns off the feasibility jump "
        "heuristic. The plain formulation has HiGHS's default options, except in the row that names the small pool."
    ),
    trials=[
        Trial("`kondili`", OURS, "ipsc solve kondili --json"),
        *pair("`kondili`, 12 h", {"time.horizon": 12}, 10, ("horizon (h)", 12)),
        *pair("`kondili`, 16 h", {"time.horizon": 16}, 10, ("horizon (h)", 16)),
        *pair(DAY, {"time.horizon": 24}, 60, ("horizon (h)", 24)),
        Trial(DAY, PLAIN_SMALL_POOL, partial(plain, {"time.horizon": 24}, 30, True), limit=40, imports=IMPORTS),
        *pair(ORDERS, WITH_ORDERS, 20),
        Trial("`bioprocess-online`", OURS, "ipsc solve bioprocess-online --json", repeats=3),
        Trial("`bioprocess-random`", OURS, "ipsc solve bioprocess-random --json"),
    ],
    goals=[
        AtMost(DAY, "gap", GAP),
        AtMost(DAY, "solve", 60),
        AtMost("`bioprocess-online`", "median_step_seconds", 0.05),
    ],
)
