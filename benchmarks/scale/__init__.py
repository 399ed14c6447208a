"""Large plants of kind `ipsc` on which the order of grades matters."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import ipsc
from benchmarks.harness import OURS, Answer, AtLeast, AtMost, Goal, Grows, Suite, Trial
from tests.integration.seeded import line_case, problem_of, reactor_case
from tests.integration.textbook_model import solve_textbook_model

CASES = Path(__file__).parent / "cases"
SEEDS = (1, 2)
# A file's name, or a function that gives the case as plain data.
Case = str | partial[dict[str, Any]]


def load(case: Case) -> Any:
    """A case from its file, or a seeded one."""
    return ipsc.load(CASES / f"{case}.json") if isinstance(case, str) else problem_of(case())


def ours(case: Case, seconds: float, gap: float | None = None, store: str | None = None) -> Answer:
    """With the first plan's time, the NLPs, and the gap as a share of what transitions cost the plan.

    A trial that asks for no gap is meant to be stopped, so it counts as done.
    """
    problem = load(case)
    jobs = counted_jobs() if problem.dynamics else None
    result = ipsc.solve(problem, time_limit=seconds, gap=gap or 1e-6, store=store)
    assert result.verified
    metrics = {
        "first_plan_seconds": next(row["seconds"] for row in result.rows["iterations"] if row["objective"] is not None),
        "gap_over_transition_loss": result.metrics.get("gap_over_transition_loss"),
        "NLPs": None if jobs is None else len(jobs),
    }
    return Answer(result.objective, result.status if gap else "done", result.gap, result.seconds, metrics)


def counted_jobs() -> list[Any]:
    """A list that gets each NLP from now on. One that is tried from several starts counts once."""
    from ipsc.integration.transitions.dispatch import Dispatcher

    jobs: list[Any] = []
    solve = Dispatcher.solve
    Dispatcher.solve = lambda own, asked, *rest: jobs.extend(asked) or solve(own, asked, *rest)  # type: ignore
    return jobs


def from_store(case: Case, seconds: float, gap: float) -> Answer:
    """The second of two solves, which has only the first one's file to go on."""
    from ipsc.integration.transitions.cache import PROCESS_CACHE

    with tempfile.TemporaryDirectory() as store:
        ours(case, seconds, gap, store)
        PROCESS_CACHE.clear()
        return ours(case, seconds, gap, store)


def textbook(case: Case, seconds: float) -> Answer:
    """The model of Liu, Pinto and Papageorgiou."""
    profit, bound, _ = solve_textbook_model(load(case), seconds)
    return Answer(profit, "time_limit", None if profit is None else abs(bound - profit) / abs(profit))


def cp_sat(case: Case, seconds: float) -> Answer:
    """Imported here, since OR-Tools and HiGHS should not share a process."""
    from benchmarks.scale.cp_sat import solve_with_cp_sat

    return solve_with_cp_sat(load(case), seconds)


def with_seeds(name: str, seeded: Any, *size: int) -> dict[str, Case]:
    """By their labels, a named case and seeded ones of its size."""
    return {f"`{name}`": name} | {f"like `{name}`, seed {seed}": partial(seeded, *size, seed) for seed in SEEDS}


TRIALS: list[Trial] = []
GOALS: list[Goal] = []


def add_first_seconds(cases: dict[str, Case], seconds: float, wall: float, best_known: float, baseline: float) -> None:
    """Ours for a few seconds, and both baselines for longer. The best known value is that of the first case."""
    labels = [f"{name}, stopped after {seconds} s" for name in cases]
    for label, case in zip(labels, cases.values(), strict=True):
        TRIALS.append(Trial(label, OURS, partial(ours, case, seconds)))
        TRIALS.append(Trial(label, "textbook model on HiGHS", partial(textbook, case, baseline)))
        TRIALS.append(Trial(label, "plain CP-SAT", partial(cp_sat, case, baseline)))
    GOALS.extend([AtLeast(labels[0], "value", best_known), *(AtMost(label, "wall", wall) for label in labels)])


def add_to_gap(cases: dict[str, Case], gap: float, wall: float, first_plan: float | None = None) -> None:
    """Each may take twice as long as its goal, but no more than five minutes."""
    seconds = min(2 * wall, 300)
    for name, case in cases.items():
        label = f"{name}, to {100 * gap:g}%"
        TRIALS.append(Trial(label, OURS, partial(ours, case, seconds, gap), limit=seconds + 20))
        GOALS.extend([AtMost(label, "wall", wall), AtMost(label, "gap_over_transition_loss", 0.5)])
        if first_plan is not None:
            GOALS.append(AtMost(label, "first_plan_seconds", first_plan))


def add_growth() -> None:
    """The largest plant beside one with a quarter of its weeks, and one with a fifth of its lines and grades."""
    labels = {}
    for grades, weeks, lines in ((100, 52, 10), (100, 13, 10), (20, 52, 2)):
        labels[weeks, lines] = label = f"{grades} grades, {lines} lines, {weeks} weeks, stopped after 20 s"
        TRIALS.append(Trial(label, OURS, partial(ours, partial(line_case, grades, weeks, lines), 20)))
    largest = labels[52, 10]
    GOALS.extend([AtMost(largest, "wall", 30), AtMost(largest, "memory", 2000)])
    for figure in ("first_plan_seconds", "memory"):
        GOALS.extend([Grows(largest, figure, 4, labels[13, 10]), Grows(largest, figure, 5, labels[52, 2])])


LINE, LINES = with_seeds("line-20x12", line_case, 20, 12, 1), with_seeds("lines-30x26", line_case, 30, 26, 4)
add_first_seconds(LINE, 3, wall=5, best_known=661_768, baseline=10)
add_to_gap(LINE, 0.03, wall=60)
add_first_seconds(LINES, 15, wall=20, best_known=5_793_319, baseline=20)
add_to_gap(LINES, 0.03, wall=300)
add_to_gap(with_seeds("slow-10x8", reactor_case, 10, 8), 1e-4, wall=15)
add_to_gap(with_seeds("slow-20x12", reactor_case, 20, 12), 5e-3, wall=60, first_plan=3)
add_growth()
STORED = "`slow-10x8`, to 0.01%, solved again from the store"

SUITE = Suite(
    title="Large plants with slow transitions",
    about="Transitions take about a tenth of the time on these plants, and demand is due in every week. The `line` "
    "cases have a matrix of transitions, and the `slow` cases a reactor with two states. The named cases are in "
    "`benchmarks/scale/cases/`. The baselines have 10 s on one line and 20 s on four, and they take no equations. "
    "Where a case is solved again from the store, the whole process holds both solves, and the other figures are those "
    "of the second.",
    options="ipsc works on the bound on one core and on the plan on the other. The textbook model runs on one core "
    "with the defaults of HiGHS, and CP-SAT on two workers.",
    trials=[*TRIALS, Trial(STORED, OURS, partial(from_store, "slow-10x8", 30, 1e-4), limit=80)],
    goals=[*GOALS, AtMost(STORED, "NLPs", 0)],
)
