"""Optimal control with no mesh given, and with inputs that are on or off."""

from functools import partial
from pathlib import Path
from typing import Any

import ipsc
from benchmarks.control.on_off import SECONDS, with_bonmin
from benchmarks.harness import OURS, Answer, AtMost, Faster, Suite, Trial

PUBLISHED = Path(__file__).parent / "control" / "published"
CASES = {path.stem: str(path) for path in sorted(PUBLISHED.glob("*.toml"))}
CASES |= {name: name for name in ("batch-reactor", "jacobson-lele", "particle-steering")}
FISHING = "`lotka-volterra`, on or off"
UNIFORM = 200
IMPORTS = ["ipsc.api", "ipsc.collocation.solve", "importlib.metadata"]


def solved(case: str, settings: dict[str, Any], *, comparable: bool = True) -> Answer:
    result = ipsc.solve(ipsc.load(case, settings=settings), time_limit=SECONDS)
    status = result.status if result.verified else "unverified"
    # The search for a schedule is a heuristic, so it is finished once it ends by itself.
    if "switches" in result.metrics and result.verified and result.stop == "converged":
        status = "done"
    return Answer(result.objective, status, comparable=comparable)


SUITE = Suite(
    title="Optimal control with defaults",
    about=(
        "Eight published problems with no mesh given, so that ipsc refines until the objective has settled to 0.1%. "
        f"The baseline is ipsc on {UNIFORM} equal elements, which it refines only where the re-simulation fails. Its "
        "value is in brackets, since it belongs to another mesh. `denbigh`, `park-ramirez` and `batch-reactor` are "
        "maximised, and the others are minimised. The last two cases have an input that is on or off. For "
        f"`demand-response`, the baseline is Bonmin's branch and bound on the same mesh, for at most {SECONDS} s."
    ),
    options="Bonmin runs with its default options.",
    trials=[
        *(
            Trial(f"`{name}`", way, run, limit=SECONDS + 10, imports=IMPORTS)
            for name, case in CASES.items()
            for way, run in (
                (OURS, partial(solved, case, {"collocation.elements": None})),
                (
                    f"{UNIFORM} equal elements",
                    partial(solved, case, {"collocation.elements": UNIFORM}, comparable=False),
                ),
            )
        ),
        Trial(
            FISHING,
            OURS,
            partial(solved, CASES["lotka-volterra"], {"dynamics.inputs.w.integer": True}),
            imports=IMPORTS,
        ),
        Trial("`demand-response`", OURS, partial(solved, "demand-response", {}), imports=IMPORTS),
        Trial("`demand-response`", "Bonmin", with_bonmin, limit=SECONDS + 10, imports=IMPORTS),
    ],
    goals=[
        *(AtMost(case, "wall", 5) for case in (*(f"`{name}`" for name in CASES), FISHING)),
        Faster("`demand-response`", "solve", 1),
    ],
)
