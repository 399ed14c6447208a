"""The kinds `site` and `site-plan`."""

import random
from collections.abc import Callable
from functools import partial

import ipsc
from benchmarks.harness import OURS, Answer, AtMost, Faster, Suite, Trial
from ipsc.core.problem import Problem

IMPORTS = ["ipsc.sitewide.site.solve", "ipsc.sitewide.plan.solve", "ipsc.solvers.linear.highs"]
SCIP, TWO_PHASE = "the same MIQP on SCIP", "two-phase QP"
SCIP_SECONDS = 20


def generated_site(areas: int, steam_left: float, until: int) -> Problem:
    """A seeded tree of areas in the manner of Paper II's second example: three in five have a tank."""
    from ipsc.sitewide.site import SiteProblem

    draw, tanks = random.Random(0), 3 * areas // 5
    feeds = {at: draw.randrange(at) if at < tanks else tanks - 1 - at % tanks for at in range(3, areas)}
    rates: dict[int, float] = {}
    for at in reversed(range(areas)):
        rates[at] = round(draw.uniform(0.5, 2) + sum(rates[taker] for taker in feeds if feeds[taker] == at), 1)
    described = {
        f"A{at + 1}": {
            "min_rate": rates[at] / 10,
            "max_rate": rates[at],
            "margin": 0.1 + 0.4 * at / (areas - 1),
            "consumes": {f"A{feeds[at] + 1}": 1} if at in feeds else {},
            "tank": {"max": 20, "reference": 10} if at < tanks else None,
        }
        for at in range(areas)
    }
    weights = {"rate": 10, "switch": 0, "down": {f"A{at + 1}": 10 * rate**2 for at, rate in rates.items()}}
    return SiteProblem.from_dict(
        {
            "areas": described,
            "utilities": {"steam": {"areas": list(described)[1::2]}},
            "disturbances": [
                {"utility": "steam", "start": 2, "duration": 10, "available": steam_left},
                {"area": "A11", "start": 35, "duration": 5, "available": 0.1, "planned": True},
            ],
            "control": {"horizon": 30, "until": until, "weights": weights},
        }
    )


def steered(case: Callable[[], Problem], way: str) -> Answer:
    problem = case()
    if way == TWO_PHASE:
        problem = problem.replace({"control.method": "two-phase"})
    result = ipsc.solve(problem, solver="scip", time_limit=SCIP_SECONDS) if way == SCIP else ipsc.solve(problem)
    if result.verified is False:
        return Answer(status="failed its replay check")
    if result.stop == "time_limit":
        return Answer(status="time_limit")
    # SCIP's tolerances leave gaps a little above 1e-6 in steps that it has finished.
    exact = all(row["gap"] is not None and row["gap"] < 1e-4 for row in result.rows["steps"])
    if not exact and way != TWO_PHASE:
        return Answer(status="time_limit")
    seconds = [row["seconds"] for row in result.rows["steps"]]
    metrics = {"median_step_seconds": result.metrics["median_step_seconds"], "longest_step_seconds": max(seconds)}
    # A rounded step is another decision, so its profit need not agree.
    return Answer(result.objective, result.status, metrics=metrics, comparable=exact)


def trials(name: str, case: Callable[[], Problem], *ways: str, size: tuple[str, float] | None = None) -> list[Trial]:
    return [Trial(name, way, partial(steered, case, way), limit=40, imports=IMPORTS, size=size) for way in ways]


STEAM_LOSS, BLACKOUT, MONTH, HOURS = "`site-steam-loss`", "`site-blackout`", "`site-month`", "`site-week`, first day"

SUITE = Suite(
    title="Sites",
    about=(
        "Whole closed loops; the value is the profit. The generated sites have tanks in three of five areas and a"
        " horizon of 30. They run 40 steps, through a loss of 70% of their steam and a planned cut; the deep loss"
        " leaves 5%. The baselines are SCIP on the same tightened MIQP, and the two-phase QP of the source."
        " The source's own times for the month add up to 78 s on CPLEX, on another machine."
    ),
    options=(
        "ipsc runs its own branch and bound on PIQP, and the two-phase QP calls PIQP with the same settings. SCIP runs "
        "without its NLP heuristics, which makes it faster here, and with a feasibility tolerance of 1e-7. Where the "
        "two-phase QP does not prove each of its steps optimal, its profit is in brackets."
    ),
    trials=[
        *trials(STEAM_LOSS, partial(ipsc.load, "site-steam-loss"), OURS, TWO_PHASE, SCIP),
        *trials(BLACKOUT, partial(ipsc.load, "site-blackout"), OURS, TWO_PHASE, SCIP),
        *trials("15 areas", partial(generated_site, 15, 0.3, 40), OURS, size=("areas", 15)),
        *trials("30 areas", partial(generated_site, 30, 0.3, 40), OURS, TWO_PHASE, SCIP, size=("areas", 30)),
        *trials("60 areas", partial(generated_site, 60, 0.3, 40), OURS, size=("areas", 60)),
        *trials("30 areas, deep loss", partial(generated_site, 30, 0.05, 40), OURS, TWO_PHASE),
        *trials(HOURS, partial(ipsc.load, "site-week", settings={"daily.until": 1}), OURS, SCIP),
        Trial(MONTH, OURS, "ipsc solve site-month --json"),
    ],
    goals=[
        AtMost(STEAM_LOSS, "median_step_seconds", 0.02),
        Faster(STEAM_LOSS, "solve", 10, than=SCIP),
        AtMost("30 areas", "longest_step_seconds", 1),
        AtMost("30 areas, deep loss", "longest_step_seconds", 1),
        AtMost(MONTH, "wall", 30),
    ],
    tolerance=1e-4,
)
