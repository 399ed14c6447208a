"""Buffer levels: the search on outlines, beside all failures step by step in one model."""

import random
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import ipsc
from benchmarks.harness import OURS, Answer, AtMost, Suite, Trial

if TYPE_CHECKING:
    from ipsc.core.problem import Problem

AS_PRINTED = "as printed, HiGHS"
BASELINE_SECONDS = 20


def seeded_line(failures: int, *, alike: bool = False, purges: bool = False, seed: int = 1) -> "Problem":
    """Five units in series, each with as many failures, of durations 1, 2, 3 and so on."""
    from ipsc.buffers import BuffersProblem

    draw = random.Random(seed)
    units: dict[str, dict[str, float]] = {
        f"u{at}": {
            "min_rate": 10 if alike else draw.randint(4, 11),
            "max_rate": 18 if alike else draw.randint(16, 22),
            "rate": 15,
            "shutdown_cost": 2000 if alike else draw.choice([500, 1000, 1500, 2000]),
            "revenue": int(at == 4),
        }
        for at in range(5)
    }
    buffers = {
        f"b{at}": {"from": f"u{at}", "to": f"u{at + 1}", "max": 100 if alike else draw.choice([60, 100, 150, 200])}
        | ({"purge_cost": 10} if purges else {})
        for at in range(4)
    }
    listed: list[dict[str, Any]] = [
        {"unit": unit, "duration": 1 + at, "recovery": draw.choice([8, 10, 15, 20]), "probability": draw.random()}
        for unit in units
        for at in range(failures // 5)
    ]
    total = sum(failure["probability"] for failure in listed)
    listed = [failure | {"probability": failure["probability"] / total} for failure in listed]
    return BuffersProblem.from_dict({"units": units, "buffers": buffers, "failures": listed})


def searched(case: Callable[[], "Problem"]) -> "ipsc.Result":
    return ipsc.solve(case(), time_limit=60)


def as_printed(case: Callable[[], "Problem"]) -> "ipsc.Result":
    problem = case()
    return ipsc.solve(problem, model=ipsc.pyomo_model(problem), time_limit=BASELINE_SECONDS)


def least_stock() -> Answer:
    result = ipsc.solve(ipsc.load("pulp-mill", settings={"analysis.least_stock": True}), time_limit=60)
    return Answer(result.metrics["stock"], result.status if result.verified else "unverified")


def least_stock_as_printed() -> Answer:
    """The second tier alone, with the least loss given and the binaries left free."""
    import pyomo.environ as pyo

    from ipsc.core.outcome import relative_gap
    from ipsc.core.run import Run
    from ipsc.solvers.pyomo.linear import solve_model

    least_loss, model = ipsc.solve("pulp-mill").objective, ipsc.pyomo_model("pulp-mill")
    model.no_worse = pyo.Constraint(expr=model.expected_loss <= least_loss)
    model.objective.set_value(sum(model.level.values()))
    found = solve_model(model, Run(BASELINE_SECONDS))
    status = "time_limit" if found.stop == "time_limit" else found.status
    return Answer(found.objective, status, relative_gap(found.objective, found.bound))


def both_ways(name: str, case: Callable[[], "Problem"], size: tuple[str, int] | None = None) -> list[Trial]:
    return [
        Trial(name, OURS, partial(searched, case), limit=70, size=size),
        Trial(name, AS_PRINTED, partial(as_printed, case), limit=30, size=size, imports=["pyomo.environ"]),
    ]


LARGE = {
    "100 failures, like units": partial(seeded_line, 100, alike=True),
    "100 failures, with purges": partial(seeded_line, 100, purges=True),
}

SUITE = Suite(
    title="Buffers",
    about=(
        "The pulp mill, and seeded lines of five unlike units with four tanks. The baseline is the model of Davies "
        f"(2008), every failure step by step in one MILP, on HiGHS for at most {BASELINE_SECONDS} s."
    ),
    options=(
        "ipsc turns off HiGHS's restarts, four of its heuristics, its cuts at nodes and its strong branching. The "
        "baseline has HiGHS's default options. Both use one thread."
    ),
    trials=[
        *both_ways("`pulp-mill`", partial(ipsc.load, "pulp-mill")),
        Trial("`pulp-mill`, least stock", OURS, least_stock, limit=70),
        Trial("`pulp-mill`, least stock", AS_PRINTED, least_stock_as_printed, limit=30, imports=["pyomo.environ"]),
        *(
            trial
            for n in (10, 30, 100)
            for trial in both_ways(f"{n} failures", partial(seeded_line, n), ("failures", n))
        ),
        *(trial for name, case in LARGE.items() for trial in both_ways(name, case)),
    ],
    goals=[
        AtMost("`pulp-mill`", "wall", 3),
        AtMost("`pulp-mill`, least stock", "wall", 60),
        *(AtMost(name, "wall", 60) for name in ("100 failures", *LARGE)),
    ],
)
