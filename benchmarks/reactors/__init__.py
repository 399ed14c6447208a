"""Kind `ipsc` on real reactor models."""

from functools import partial
from pathlib import Path

import ipsc
from benchmarks.harness import OURS, Answer, AtLeast, AtMost, Faster, Suite, Trial
from benchmarks.reactors import tubes

FOLDER = Path(__file__).parent / "cases"
OPTI = "plain CasADi Opti"
# Each case with its number of states.
SMALL = {"beal7": 2, "fermenter": 3, "mma4": 4, "styrene": 6, "williams-otto": 6, "hips7": 7, "polyethylene7": 7}
LARGE = {"pfr20": 20, "hot-tube": 24, "column32": 32}
CELLS = (10, 20, 50, 100)
LOOPS = ("cstr5", "hicks4", "beal7", "mma4", "williams-otto", "column32")


def case_named(name: str) -> str:
    path = FOLDER / f"{name}.toml"
    return str(path) if path.exists() else name


def solved(name: str, gap: float) -> Answer:
    result = ipsc.solve(case_named(name), gap=gap, time_limit=100)
    first = next(row for row in result.rows["iterations"] if row["objective"] is not None)
    status = result.status if result.verified else "failed"
    return Answer(result.objective, status, result.gap, result.seconds, {"first_plan_seconds": first["seconds"]})


def undisturbed(name: str) -> Answer:
    """The value is the revenue with feedback, as a share of the planned revenue."""
    from ipsc.integration.loop import ClosedLoopProblem

    result = ipsc.solve(ClosedLoopProblem.from_dict(ipsc.load(name).to_dict() | {"kind": "closed-loop"}), gap=1e-4)
    share = result.metrics["revenue"] / result.metrics["planned_revenue"]
    return Answer(share, result.status if result.verified else "failed", seconds=result.seconds)


PROVED = {f"`{name}`, {states} states": (name, 1e-6) for name, states in SMALL.items()}
TO_GAP = {f"`{name}`, {states} states, to 0.01%": (name, 1e-4) for name, states in LARGE.items()}
TUBES = {f"three transitions of a tube of {cells} states": cells for cells in CELLS}
CLOSED = {f"`{name}` in a closed loop, share of the planned revenue": name for name in LOOPS}

SUITE = Suite(
    title="Real reactors",
    about="Models from the literature, in their own units and with no tuning. "
    "`mma4` and `fermenter` have quality bands. The time of the "
    "first checked plan counts from the start of the solve. For the curve, three least-time transitions of "
    "`tubular_reactor` are solved on one core, set-up included. The baseline is the same Radau collocation with the "
    "same end box, built once in Opti with scaled states, and started from the same simulated steps. The closed loops "
    "have no disturbance.",
    options="Opti runs Ipopt with its defaults. From 14 states, ipsc runs Ipopt in the reduced space, with a first "
    "barrier parameter of 0.01 and a limit on the violation of a step; below, it runs Fatrop.",
    trials=[
        *(Trial(case, OURS, partial(solved, *terms), limit=110) for case, terms in (PROVED | TO_GAP).items()),
        *(
            Trial(case, way, partial(solve, cells), limit=150, size=("states", cells), imports=tubes.IMPORTS)
            for case, cells in TUBES.items()
            for way, solve in ((OURS, tubes.by_ipsc), (OPTI, tubes.by_opti))
        ),
        *(Trial(case, OURS, partial(undisturbed, name), limit=120) for case, name in CLOSED.items()),
    ],
    goals=[
        *(AtMost(case, "first_plan_seconds", 3) for case in PROVED | TO_GAP),
        *(AtMost(case, "wall", 10) for case in PROVED),
        *(AtMost(case, "wall", 45) for case in TO_GAP),
        *(AtMost(case, "memory", 1000) for case in TO_GAP),
        *(Faster(case, "solve", 3) for case in TUBES),
        *(AtLeast(case, "value", 0.99) for case in CLOSED),
    ],
    tolerance=1e-3,
)
