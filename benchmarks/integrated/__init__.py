"""Kind `ipsc` and its closed loop."""

from functools import partial
from typing import Any

import ipsc
from benchmarks.harness import OURS, Answer, AtMost, Faster, Suite, Trial
from benchmarks.integrated.plants import first_grades, plant

IMPORTS = ["ipsc.api", "ipsc.integration.solve", "ipsc.solvers.linear.highs"]
MINLP_SECONDS, SEQUENCE_SECONDS = 240, 30


def small(grades: int, settings: dict[str, Any], seconds: float) -> Answer:
    """The single MINLP never has a bound, so it counts as finished once its own search has ended."""
    result = ipsc.solve(first_grades(grades, 2).replace(settings), time_limit=seconds)
    ended = result.stop == "converged" and result.verified
    return Answer(result.objective, "done" if ended else result.stop, result.gap, result.seconds)


def printed_master(periods: int) -> Answer:
    """The paper's sequencing variables with no further cuts, on the same transitions."""
    from ipsc.integration.masters.sequence import root

    root.add_supply_shares = lambda _: []  # type: ignore[assignment]
    root.subtour_cuts = lambda *_: iter(())  # type: ignore[assignment]
    result = ipsc.solve(
        ipsc.load("cstr8", settings={"master": "sequence", "planning.periods": periods}), time_limit=SEQUENCE_SECONDS
    )
    return Answer(result.objective, result.status, result.gap, result.seconds)


def seeded(grades: int, periods: int, gap: float, seconds: float, *, flexible: bool = True, **options: Any) -> Any:
    problem = plant(grades, periods, **options).replace({"planning.flexible": flexible})
    return ipsc.solve(problem, gap=gap, time_limit=seconds)


def repeated() -> Answer:
    case = ipsc.load("cstr8")
    ipsc.solve(case)
    result = ipsc.solve(case.replace({"products.A.price": 23, "products.B.demand": 80_000}))
    return Answer(result.objective, result.status, result.gap, result.seconds)


TABLE_2 = {
    f"`cstr8` {scenario or 'flexible'}, {periods} periods": f"ipsc solve cstr8 --json --set planning.periods={periods}"
    + f" --scenario {scenario}" * bool(scenario)
    for scenario in ("", "fixed-periods", "no-maintenance")
    for periods in (6, 7, 8)
}
SMALL_WAYS: dict[str, dict[str, Any]] = {
    OURS: {},
    "single MINLP, Bonmin": {"method": "monolithic", "minlp_solver": "bonmin"},
    "single MINLP, outer approximation": {"method": "monolithic"},
}
SMALL, LOOP = "3 grades, 2 periods", "`cstr8-loop`"
MEDIUM, LARGE = "20 grades, 12 periods, to 0.01%", "50 grades, 26 periods, to 0.1%"
DATED = "8 grades, due in each of 12 periods, to 0.01%"

SUITE = Suite(
    title="Planning, scheduling and control",
    about="The small plant is the first grades of `cstr8` with its demands and horizon cut down. Larger plants are "
    "seeded, on the same reactor, with 2% more demand than fits. The single MINLP is the paper's formulation, started "
    "from solved transitions; it proves nothing, and counts as finished when its search ends. For scale, the paper "
    "took 277 s on its own data and a 1.8 GHz machine.",
    options=(
        "ipsc solves transitions with Fatrop, or else Ipopt, on both cores, and runs HiGHS without its restarts and "
        "four of its heuristics. The paper's sequencing master has the same options. The single MINLP runs on one "
        "core."
    ),
    trials=[
        *(Trial(case, OURS, command, repeats=3) for case, command in TABLE_2.items()),
        Trial(next(iter(TABLE_2)), "the paper's sequencing master", partial(printed_master, 6)),
        Trial("`cstr8` again, with another price and demand", OURS, repeated),
        *(Trial(f"`{name}`", OURS, f"ipsc solve {name} --json") for name in ("cstr5", "hicks4")),
        *(
            Trial(SMALL, way, partial(small, 3, settings, MINLP_SECONDS), limit=MINLP_SECONDS + 20, imports=IMPORTS)
            for way, settings in SMALL_WAYS.items()
        ),
        *(
            Trial(
                f"{n} grades, {s} periods, to 0.01%",
                OURS,
                partial(seeded, n, s, 1e-4, 120),
                limit=130,
                size=("grades", n),
            )
            for n, s in ((5, 4), (10, 6), (20, 12))
        ),
        Trial(f"{MEDIUM}, fixed periods", OURS, partial(seeded, 20, 12, 1e-4, 120, flexible=False), limit=130),
        Trial(LARGE, OURS, partial(seeded, 50, 26, 1e-3, 300), limit=320, size=("grades", 50)),
        Trial(DATED, OURS, partial(seeded, 8, 12, 1e-4, 120, due_each_period=True), limit=130),
        Trial(LOOP, OURS, "ipsc solve cstr8-loop --json", limit=120),
    ],
    goals=[
        *(AtMost(case, "wall", 3) for case in TABLE_2),
        AtMost(next(iter(TABLE_2)), "memory", 500),
        Faster(SMALL, "solve", 300),
        *(AtMost(case, "wall", 60) for case in (MEDIUM, f"{MEDIUM}, fixed periods", DATED)),
        AtMost(LARGE, "wall", 300),
        AtMost(LARGE, "memory", 2000),
        AtMost(LOOP, "median_step_seconds", 0.02),
        AtMost(LOOP, "longest_replan_seconds", 3),
    ],
)
