"""Large plants of kind `ipsc` on which the order of grades matters."""

from functools import partial
from pathlib import Path
from typing import Any

import ipsc
from benchmarks.harness import OURS, Answer, AtLeast, AtMost, Suite, Trial
from tests.integration.seeded import line_case, problem_of
from tests.integration.textbook_model import solve_textbook_model

CASES = Path(__file__).parent / "cases"
BASELINE_SECONDS = 20


def load(case: str | tuple[int, ...]) -> Any:
    """A case from its file, or a seeded one from its grades, weeks, lines and seed."""
    return ipsc.load(CASES / f"{case}.json") if isinstance(case, str) else problem_of(line_case(*case))


def ours(case: str | tuple[int, ...], seconds: float, gap: float | None = None) -> Answer:
    """With the time of the first plan, and the gap as a share of what transitions cost the plan.

    A trial that asks for no gap is meant to be stopped, so it counts as done.
    """
    result = ipsc.solve(load(case), time_limit=seconds, gap=gap or 1e-6)
    assert result.verified
    first = next(row["seconds"] for row in result.rows["iterations"] if row["objective"] is not None)
    metrics = {"first_plan_seconds": first, "gap_over_transition_loss": result.metrics.get("gap_over_transition_loss")}
    return Answer(result.objective, result.status if gap else "done", result.gap, result.seconds, metrics)


def textbook(case: str) -> Answer:
    """The model of Liu, Pinto and Papageorgiou."""
    profit, bound, _ = solve_textbook_model(load(case), BASELINE_SECONDS)
    return Answer(profit, "time_limit", None if profit is None else abs(bound - profit) / abs(profit))


def cp_sat(case: str) -> Answer:
    """Imported here, since OR-Tools and HiGHS should not share a process."""
    from benchmarks.scale.cp_sat import solve_with_cp_sat

    return solve_with_cp_sat(load(case), BASELINE_SECONDS)


def with_baselines(label: str, case: str, seconds: float) -> list[Trial]:
    """Ours for this long, and both baselines."""
    return [
        Trial(label, OURS, partial(ours, case, seconds)),
        Trial(label, "textbook model on HiGHS", partial(textbook, case)),
        Trial(label, "plain CP-SAT", partial(cp_sat, case)),
    ]


LINE_SOON, LINE_GAP = "`line-20x12`, stopped after 4 s", "`line-20x12`, to 3%"
LINES_SOON, LINES_GAP = "`lines-30x26`, stopped after 15 s", "`lines-30x26`, to 3%"
SLOW, SLOWER = "`slow-10x8`, to 0.01%", "`slow-20x12`, to 0.5%"
HUGE = "100 grades, 10 lines, 52 weeks, stopped after 25 s"
SEEDED = {f"20 grades, 12 weeks, seed {seed}, to 3%": (20, 12, 1, seed) for seed in (1, 2)}

SUITE = Suite(
    title="Large plants with slow transitions",
    about="Transitions take about a tenth of the time on these plants, and demand is due in every week. The `line` "
    "cases have a matrix of transitions, and the `slow` cases a reactor with two states. The named cases are in "
    f"`benchmarks/scale/cases/`. Each baseline has {BASELINE_SECONDS} s, and `lines-30x26` at most 120 s.",
    options="ipsc works on the bound on one core and on the plan on the other. The textbook model runs on one core "
    "with the defaults of HiGHS, and CP-SAT on two workers.",
    trials=[
        *with_baselines(LINE_SOON, "line-20x12", 4),
        Trial(LINE_GAP, OURS, partial(ours, "line-20x12", 60, 0.03), limit=70),
        *(Trial(label, OURS, partial(ours, case, 60, 0.03), limit=70) for label, case in SEEDED.items()),
        *with_baselines(LINES_SOON, "lines-30x26", 15),
        Trial(LINES_GAP, OURS, partial(ours, "lines-30x26", 120, 0.03), limit=140),
        Trial(SLOW, OURS, partial(ours, "slow-10x8", 40, 1e-4)),
        Trial(SLOWER, OURS, partial(ours, "slow-20x12", 60, 5e-3), limit=70),
        Trial(HUGE, OURS, partial(ours, (100, 52, 10), 25)),
    ],
    goals=[
        AtLeast(LINE_SOON, "value", 661_768),
        AtMost(LINE_SOON, "wall", 5),
        *(AtMost(label, "wall", 60) for label in (LINE_GAP, *SEEDED, SLOWER)),
        AtLeast(LINES_SOON, "value", 5_793_319),
        AtMost(LINES_SOON, "wall", 20),
        AtMost(LINES_GAP, "wall", 300),
        AtMost(SLOW, "wall", 15),
        AtMost(SLOWER, "first_plan_seconds", 3),
        *(AtMost(label, "gap", 0.03) for label in (LINE_GAP, LINES_GAP)),
        *(AtMost(label, "gap_over_transition_loss", 0.5) for label in (LINE_GAP, LINES_GAP, SLOW, SLOWER)),
        AtMost(HUGE, "wall", 30),
        AtMost(HUGE, "memory", 2000),
    ],
)
