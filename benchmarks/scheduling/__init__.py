"""Networks, lines and plants that are too large for a plain MILP."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import ipsc
from benchmarks.harness import OURS, AtMost, Suite, Trial
from benchmarks.scheduling.baselines import job_shop_on_cp_sat, line_by_insertion, plain_milp
from benchmarks.scheduling.instances import flow_line, job_shop, ordered_plant

CP_SAT, MILP, INSERTION = "plain CP-SAT model", "plain MILP", "plain insertion search"
IMPORTS = ["highspy", "ortools.sat.python.cp_model", "ipsc.api"]
WEEK, EARLY = "`kondili`, 168 h, in 20 s", "`kondili`, 168 h, in 2 s"
PLANT = "`reliability`, 30 units, in 30 s"
SHOPS = {
    f"Job shop {jobs} x {machines}, seed {seed}": (jobs, machines, seed)
    for jobs, machines, seed in [(6, 6, 1), (10, 5, 1), (10, 5, 2), (10, 5, 3)]
}
ORDERS = {f"Three orders, seed {seed}": seed for seed in (1, 2)}
LINES = {f"Line of 20 jobs and 5 units, seed {seed}, in 4 s": (20, 5, seed) for seed in (1, 2)}
Load = Callable[[], Any]


def ours(load: Load, seconds: float) -> "ipsc.Result":
    return ipsc.solve(load(), time_limit=seconds)


def kondili_week() -> Any:
    return ipsc.load("kondili", settings={"time.horizon": 168} | {f"materials.{feed}.initial": "inf" for feed in "ABC"})


def thirty_units() -> Any:
    return ipsc.load(Path(__file__).with_name("reliability-30-units.json"))


def trial(case: str, way: str, solve: Callable[..., Any], *arguments: Any, seconds: float) -> Trial:
    return Trial(case, way, partial(solve, *arguments, seconds), limit=seconds + 8, imports=IMPORTS)


def trials() -> list[Trial]:
    found = []
    for case, shop in SHOPS.items():
        found.append(trial(case, OURS, ours, partial(job_shop, *shop), seconds=10))
        found.append(trial(case, CP_SAT, job_shop_on_cp_sat, *shop, seconds=10))
        if shop[0] == 6:
            found.append(trial(case, MILP, plain_milp, partial(job_shop, *shop), seconds=8))
    for case, seed in ORDERS.items():
        found.append(trial(case, OURS, ours, partial(ordered_plant, seed), seconds=20))
        found.append(trial(case, MILP, plain_milp, partial(ordered_plant, seed), seconds=8))
    for case, load, seconds in ((EARLY, kondili_week, 2), (WEEK, kondili_week, 20), (PLANT, thirty_units, 30)):
        found.append(trial(case, OURS, ours, load, seconds=seconds))
        found.append(trial(case, MILP, plain_milp, load, seconds=seconds))
    for case, line in LINES.items():
        found.append(trial(case, OURS, ours, partial(flow_line, *line), seconds=4))
        found.append(trial(case, INSERTION, line_by_insertion, *line, seconds=4))
    return found


SUITE = Suite(
    title="Large schedules",
    about=(
        "The job shops are seeded, have times from 1 to 99, and are written as networks. Their plain CP-SAT model has "
        "one interval for each operation, and no replay check. The plants with three orders have free batch sizes, "
        "small stores and about 200 steps. The plain MILP is the whole model of the case, without the counts of "
        "batches; for the 10 x 5 job shops it would be too large. The plain insertion search is an iterated greedy "
        "search in Python. Where a case names a time, every method gets that long, so compare the values: the "
        "makespan of a line should be low, and the profits high."
    ),
    options=(
        "ipsc turns off CP-SAT's linear relaxation for a makespan. In windows and in column generation it limits "
        "HiGHS's nodes, and turns off its restarts and four of its heuristics. The baselines have the solvers' "
        "default options. All use one thread."
    ),
    trials=trials(),
    goals=[
        *(AtMost(case, "solve", 3) for case in SHOPS),
        *(AtMost(case, "solve", 20) for case in ORDERS),
        AtMost(WEEK, "gap", 0.03),
        AtMost(PLANT, "gap", 0.01),
    ],
)
