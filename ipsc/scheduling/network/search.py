"""The search on the MILP of a network: a first plan at once, better ones from windows, and then the proof."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.schedule import Batch
from ipsc.solvers.linear.goals import ProgramGoal, aimed_at, solve_program_goals
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution
from ipsc.solvers.linear.windows import Windows

# With no more candidate batches than this, HiGHS alone finds a good plan at once.
SMALL_MODEL = 200
# The families whose index ends with a time point. Maintenance is left free in every window.
TIMED = ("starts", "size", "holding", "in_tank", "services")
# These are whole numbers whenever the starts are, so the windows need not branch on them.
IMPLIED = ("batch_count", "is_open")
WINDOW_OPTIONS = LEAN_SEARCH | {"mip_allow_cut_separation_at_nodes": False}
NARROWEST_WINDOW = 4
WINDOW_GAP = 1e-4
# Many long cases are easy, so the whole MILP gets this long before any window.
BRIEF_SECONDS = 0.5
BRIEF_SHARE, RELAXATION_SHARE, FIRST_PLAN_SHARE, WINDOWS_SHARE = 0.1, 0.4, 0.6, 0.85
# Without a time limit, the windows get at most this long before the search for a proof.
LONGEST_WINDOWS_SECONDS = 60.0

Starts = Collection[Index]


def is_small(model: Formulation) -> bool:
    """Whether the model goes to the solver as it is."""
    return len(model.columns["starts"]) <= SMALL_MODEL


class Search:
    """Holds the best plan so far and the bound on the first goal. A plan is given by the keys of its `starts`."""

    def __init__(self, model: Formulation, goals: Sequence[ProgramGoal], run: Run, options: Mapping[str, Any]) -> None:
        self.model, self.goals, self.run, self.options = model, goals, run, options
        self.program = aimed_at(model.program, goals[0])
        self.values: Floats | None = None
        self.bound: float | None = None
        self.reports = 0
        timed = {column: key[-1] for family in TIMED for key, column in model.columns[family].items()}
        self.windows = Windows(self._window_program(), timed, {**options, **WINDOW_OPTIONS})

    @property
    def objective(self) -> float | None:
        """The first goal's value in the best plan."""
        return None if self.values is None else self.program.objective_at(self.values)

    @property
    def is_proved(self) -> bool:
        """Whether the gap of the first goal is closed."""
        return grade(self.objective, self.bound, self.program.sense, self.run.gap) == "optimal"

    def try_starts(self, starts: Starts) -> None:
        """Offer the best plan with exactly these batches, whose sizes are still free."""
        decisions = np.full(len(self.program.cost), np.nan)
        for key, column in self.model.columns["starts"].items():
            decisions[column] = float(key in starts)
        self._offer(self.windows.complete(decisions, self.run.within(gap=WINDOW_GAP)).values)

    def try_batches(self, batches: Sequence[Batch] | None) -> None:
        """The same for the starts of these batches, if there are any."""
        if batches:
            self.try_starts({(batch.task, batch.unit, batch.start) for batch in batches})

    def tighten_bound(self, bound: float | None) -> None:
        """Keep a bound on the first goal if it is tighter than the present one."""
        if bound is not None:
            tighter = max if self.program.sense == "min" else min
            self.bound = bound if self.bound is None else tighter(self.bound, bound)

    def solve(self) -> Solution:
        """Improve the plans that were tried, and then solve the whole MILP from the best one."""
        run = self.run
        # The relaxation of a makespan is slow to solve, and says little.
        if not self.is_proved and self.goals[0].name != "makespan":
            self._relax_and_round(run.within(RELAXATION_SHARE * run.remaining))
        if not self.is_proved:
            brief = self._solve_whole(run.within(min(BRIEF_SECONDS, BRIEF_SHARE * run.remaining)))
            if brief.status in ("optimal", "infeasible"):
                return brief
        if not self.is_proved:
            seconds = LONGEST_WINDOWS_SECONDS if run.remaining == math.inf else WINDOWS_SHARE * run.remaining
            self._search_windows(run.within(seconds, gap=WINDOW_GAP))
        if self.is_proved and len(self.goals) == 1:
            solution = Solution("optimal", "converged", self.objective, self.bound, self.values)
        else:
            solution = self._solve_whole(run)
        if self.windows.failures and solution.status != "optimal":
            failed = f"The solver failed in {self.windows.failures} windows of the search, so the plan may be poorer."
            return replace(solution, message=f"{solution.message} {failed}".strip())
        return solution

    def _window_program(self) -> LinearProgram:
        program = replace(self.program, integer=list(self.program.integer), cost=list(self.program.cost))
        for column in self._columns(IMPLIED):
            program.integer[column] = False
        if self.goals[0].name == "makespan":
            # Only the last window could shorten the makespan. This cost makes the others move their batches forward.
            for batch in self.model.all_candidates:
                program.cost[batch.runs] += 0.1 * self.model.step * batch.end / self.model.end
        return program

    def _relax_and_round(self, run: Run) -> None:
        relaxed = solve_program(self.program.relaxed(), run)
        if relaxed.status == "optimal" and relaxed.values is not None:
            self.tighten_bound(relaxed.objective)
            self.try_starts(rounded_starts(self.model, relaxed.values))

    def _search_windows(self, run: Run) -> None:
        longest = max((batch.recipe.steps for batch in self.model.all_candidates), default=1)
        width, widest = max(NARROWEST_WINDOW, 2 * longest), (self.model.end - self.model.now) // 2
        width = max(1, min(width, widest))
        if self.values is None:
            self._offer(self.windows.relax_and_fix(width, run.within(FIRST_PLAN_SHARE * run.remaining)))
        if self.values is not None and not self.is_proved:
            for values in self.windows.fix_and_optimise(self.values, width, widest, run):
                self._offer(values)
                if self.is_proved:
                    return

    def _solve_whole(self, run: Run) -> Solution:
        start = None
        if self.values is not None:
            start = self.values.copy()
            if self.goals[0].name != "makespan":
                # No window had a reason to make these whole.
                start[self._columns(["is_open"])] = 1.0
        solution = solve_program_goals(self.model.program, self.goals, run, start=start, options=self.options)
        if solution.status == "optimal" or (solution.status == "infeasible" and self.values is None):
            return solution
        if solution.status == "infeasible":
            solution = Solution("no_solution", "solver_error", message="The solver failed to find a known plan.")
        self.tighten_bound(solution.bound)
        self._offer(solution.values, even_if_equal=True)
        status = grade(self.objective, self.bound, self.program.sense, self.run.gap)
        if status == "optimal" and len(self.goals) > 1:
            status = "feasible"
        stop = "converged" if status == "optimal" else solution.stop
        return Solution(status, stop, self.objective, self.bound, self.values, message=solution.message)

    def _offer(self, values: Floats | None, *, even_if_equal: bool = False) -> None:
        if values is None:
            return
        if self.objective is not None:
            loss = self.program.objective_at(values) - self.objective
            if self.program.sense == "max":
                loss = -loss
            tolerance = 1e-8 * max(1.0, abs(self.objective))
            if loss > (tolerance if even_if_equal else -tolerance):
                return
        self.values = values
        self.reports += 1
        self.run.report(self.reports, self.objective, self.bound)

    def _columns(self, families: Iterable[str]) -> list[int]:
        return [column for family in families for column in self.model.columns[family].values()]


def rounded_starts(model: Formulation, relaxed: Floats) -> Starts:
    """Whole batches that follow a relaxed solution: a free unit starts the task that is furthest behind it."""
    starts = set()
    for unit, candidates in model.candidates.items():
        new = sorted((batch for batch in candidates if batch.new), key=lambda batch: batch.start)
        behind: dict[str, float] = defaultdict(float)
        status = replace(model.state.units[unit], last_used={})
        free_from = max((batch.end for batch in candidates if not batch.new), default=0)
        for start, group in groupby(new, key=lambda batch: batch.start):
            choices = []
            for batch in group:
                task = batch.recipe.task
                behind[task] += relaxed[batch.size] / batch.recipe.terms.max_batch
                is_clean = start >= status.clean_for(task, model.plant.cleaning[unit])
                if start >= free_from and is_clean and behind[task] > 1e-6 and model.program.upper[batch.runs]:
                    choices.append(batch)
            if choices:
                batch = max(choices, key=lambda batch: behind[batch.recipe.task])
                starts.add((batch.recipe.task, unit, start))
                behind[batch.recipe.task] -= 1
                free_from = status.last_used[batch.recipe.task] = batch.end
    return starts
