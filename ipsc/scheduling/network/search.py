"""The search on the MILP of a network: a first plan at once, better ones from windows, and then the proof."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.scheduling.network.first_plans import (
    Starts,
    decisions_for,
    rounded_starts,
    starts_for_the_orders,
    window_widths,
    windows_of,
)
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.schedule import Batch
from ipsc.solvers.linear.goals import ProgramGoal, aimed_at, solve_program_goals
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution

# With no more candidate batches than this, HiGHS alone finds a good plan at once.
SMALL_MODEL = 200

WINDOW_GAP = 1e-4
# Many long cases are easy, so the whole MILP gets this long before any window.
BRIEF_SECONDS = 0.5
# The most that each step may take of the time that is left.
BRIEF_SHARE, RELAXATION_SHARE, FIRST_PLAN_SHARE, WINDOWS_SHARE = 0.1, 0.4, 0.6, 0.85
# Without a time limit, the windows get at most this long before the search for a proof.
LONGEST_WINDOWS_SECONDS = 60.0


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
        self.windows = windows_of(model, self._window_program(), options)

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
        decisions = decisions_for(self.model, starts)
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
        if self.values is None and self.model.rows["order_is_met"]:
            self._meet_the_orders(run.within(min(FIRST_PLAN_SHARE * run.remaining, LONGEST_WINDOWS_SECONDS)))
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
        program = replace(self.program, cost=list(self.program.cost))
        if self.goals[0].name == "makespan":
            # Only the last window could shorten the makespan. This cost makes the others move their batches forward.
            for batch in self.model.all_candidates:
                program.cost[batch.runs] += 0.1 * self.model.step * batch.end / self.model.end
        return program

    def _relax_and_round(self, run: Run) -> None:
        # The relaxation of a very long case takes seconds. Until then, let all tasks take turns.
        self.try_starts(rounded_starts(self.model, np.array(self.program.upper)))
        relaxed = solve_program(self.program.relaxed(), run)
        if relaxed.status == "optimal" and relaxed.values is not None:
            self.tighten_bound(relaxed.objective)
            self.try_starts(rounded_starts(self.model, relaxed.values))

    def _meet_the_orders(self, run: Run) -> None:
        starts = starts_for_the_orders(self.model, self.options, run.within(gap=WINDOW_GAP))
        if starts is not None:
            self.try_starts(starts)

    def _search_windows(self, run: Run) -> None:
        width, widest = window_widths(self.model)
        if self.values is None:
            self._offer(self.windows.relax_and_fix(width, run.within(FIRST_PLAN_SHARE * run.remaining)))
        if self.values is not None and not self.is_proved:
            for values in self.windows.fix_and_optimise(self.values, width, widest, run):
                self._offer(values)
                if self.is_proved:
                    return

    def _solve_whole(self, run: Run) -> Solution:
        solution = solve_program_goals(self.model.program, self.goals, run, start=self.values, options=self.options)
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
        values = self._completed(values)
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

    def _completed(self, values: Floats) -> Floats:
        """A window's solution with the values that the windows leave open, so that it solves the whole MILP."""
        model, values = self.model, values.copy()
        counts: dict[Index, float] = defaultdict(float)
        for key, column in model.columns["batch_count"].items():
            counts[key[:2]] += values[model.columns["starts"][key]]
            values[column] = counts[key[:2]]
        last_end = max((batch.end for batch in model.all_candidates if values[batch.runs] > 0.5), default=0)
        for (point,), column in model.columns["is_open"].items():
            values[column] = float(point < last_end)
        return values
