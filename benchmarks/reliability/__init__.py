"""Design, reliability and maintenance planning, beside the two printed models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipsc
from benchmarks.harness import OURS, Answer, Faster, Suite, Trial

REVISION, GOEL = "McGann's revision", "Goel's linearisation"
IMPORTS = ["highspy", "ipsc.api", "ipsc.reliability.solve", "ipsc.reliability.check"]
Load = Callable[[], Any]


def bundled(name: str, settings: dict[str, Any] | None = None) -> Any:
    return ipsc.load(name, settings=settings)


def seeded(units: int) -> Any:
    from benchmarks.reliability.plants import seeded_plant

    return seeded_plant(units)


def ours(load: Load, seconds: float) -> "ipsc.Result":
    return ipsc.solve(load(), time_limit=seconds)


def printed(load: Load, linearisation: str, seconds: float) -> Answer:
    """Only the solver is timed, not the building of the Pyomo model."""
    from benchmarks.reliability.printed import printed_model
    from ipsc.core.outcome import relative_gap
    from ipsc.core.run import Run
    from ipsc.solvers.linear.milp import solve_program
    from ipsc.solvers.pyomo.linear import compile_model

    program = compile_model(printed_model(load(), linearisation)).program
    run = Run(seconds)
    found = solve_program(program, run)
    status = "time_limit" if found.stop == "time_limit" else found.status
    return Answer(found.objective, status, relative_gap(found.objective, found.bound), run.elapsed)


def trials(case: str, load: Load, seconds: dict[str, float], size: tuple[str, float] | None = None) -> list[Trial]:
    ways: dict[str, Callable[[float], Any]] = {
        OURS: partial(ours, load),
        REVISION: partial(printed, load, "revision"),
        GOEL: partial(printed, load, "goel"),
    }
    return [
        Trial(case, way, partial(ways[way], limit), limit=limit + 10, imports=IMPORTS, size=size)
        for way, limit in seconds.items()
    ]


def _uptime(name: str) -> Load:
    return partial(bundled, "plant-design", {"planning.uptime": name})


DESIGN, RELIABILITY = "`plant-design`", "`reliability-design`"
SHORT = "`reliability-design`, 6 periods"

SUITE = Suite(
    title="Reliability",
    about=(
        "The baselines are the models as printed by McGann, on HiGHS with its default settings and one thread: his "
        "revision, and the linearisation of Goel et al. that it replaced. Their solve time leaves out building the "
        "model; ours includes reading, building and the replay. Goel's form does not close its gap on the full case, "
        "so all three also solve a short one, where they must agree. The seeded plants offer 12 options for each unit."
    ),
    options=(
        "ipsc turns off HiGHS's restarts and four of its heuristics, and gives it the best known profit as a cutoff. "
        "Column generation uses the interior point method. The baselines have HiGHS's default options. All use one "
        "thread."
    ),
    trials=[
        *trials("`maintenance-plan`", partial(bundled, "maintenance-plan"), {OURS: 10, REVISION: 10}),
        *trials(DESIGN, _uptime("fails_always"), {OURS: 10, REVISION: 25}),
        *trials(
            f"{DESIGN}, no failures in maintenance", _uptime("fails_except_in_maintenance"), {OURS: 10, REVISION: 25}
        ),
        *trials(f"{DESIGN}, failures only running", _uptime("fails_only_running"), {OURS: 10, REVISION: 25}),
        *trials(RELIABILITY, partial(bundled, "reliability-design"), {OURS: 10, REVISION: 25, GOEL: 20}),
        *trials(
            SHORT, partial(bundled, "reliability-design", {"planning.periods": 6}), {OURS: 10, REVISION: 10, GOEL: 20}
        ),
        *(
            trial
            for units in (3, 6, 9)
            for trial in trials(f"{units} units", partial(seeded, units), {OURS: 10, REVISION: 10}, ("units", units))
        ),
    ],
    goals=[Faster(RELIABILITY, "solve", 3, than=REVISION), Faster(DESIGN, "solve", 5, than=REVISION)],
)
