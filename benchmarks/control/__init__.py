"""Optimal control against the same mesh in CasADi's Opti, in Pyomo.DAE and in GEKKO."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import ipsc
from benchmarks.control.baselines import with_gekko, with_opti, with_pyomo
from benchmarks.control.cases import CASES
from benchmarks.harness import OURS, Answer, Faster, Suite, Trial


def ours(name: str, elements: int) -> Answer:
    result = ipsc.solve(ipsc.load(name, settings={"collocation.elements": elements}))
    return Answer(result.objective, result.status if result.verified else "unverified")


def again(solve: Callable[[str, int], Answer]) -> Answer:
    """The median of five solves in a process that has made one already, as in a sweep or a notebook."""
    answer, seconds = solve("batch-reactor", 25), []
    for _ in range(5):
        started = time.perf_counter()
        solve("batch-reactor", 25)
        seconds.append(time.perf_counter() - started)
    return replace(answer, seconds=sorted(seconds)[2])


AGAIN = "`batch-reactor`, 25 elements, solved again"
WAYS = [
    (OURS, ours, ["ipsc.api", "ipsc.collocation.solve", "importlib.metadata"]),
    ("Opti", with_opti, ["casadi"]),
    ("Pyomo.DAE", with_pyomo, ["casadi", "pyomo.environ", "pyomo.dae"]),
    *([("GEKKO", with_gekko, ["gekko"])] if find_spec("gekko") else []),
]
MESHES = [(name, 100) for name in CASES] + [("batch-reactor", elements) for elements in (25, 400, 1000)]

SUITE = Suite(
    title="Optimal control",
    about=(
        "Three published problems, with three Radau points in each element and a tolerance of 1e-8. The solve includes "
        "all set-up, and ours also the reading of the case and its re-simulation. Every way has the same bounds and "
        "start. Opti is expanded to scalar symbols, with simple bounds detected. Pyomo.DAE writes an `.nl` file, "
        "which CasADi's Ipopt solves. GEKKO runs locally, where the `bench` extra is installed. It has Lobatto points, "
        "so its value differs, by up to 2e-4 on 100 elements, and is not compared. The case that is solved again "
        "shows the time of a later solve in the same process, when the checks of a case file are compiled already."
    ),
    options=(
        "ipsc first tries Ipopt with an adaptive barrier parameter, no forced iterative refinement, no scaling in "
        "MUMPS and the AMD ordering. This about halves Ipopt's time. Opti and Pyomo.DAE run the same Ipopt with its "
        "default options, and GEKKO runs its own solver."
    ),
    trials=[
        Trial(
            f"`{name}`, {elements} elements",
            way,
            partial(solve, name, elements),
            limit=20,
            imports=imports,
            size=("elements", elements) if name == "batch-reactor" else None,
            repeats={25: 9, 100: 3}.get(elements, 1),
        )
        for name, elements in MESHES
        for way, solve, imports in WAYS
    ]
    + [Trial(AGAIN, way, partial(again, solve), imports=imports, repeats=3) for way, solve, imports in WAYS],
    goals=[Faster(case, "solve", 1) for case in (*(f"`{name}`, {count} elements" for name, count in MESHES), AGAIN)],
)
