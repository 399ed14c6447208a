"""The master and the subproblems of a general MINLP, as the shared loop takes them."""

import math
from collections import Counter

import numpy as np

from ipsc.core.outcome import bounds_cross
from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.minlp.lifting import Lifting
from ipsc.solvers.minlp.master import PENALTY, Master
from ipsc.solvers.minlp.subproblems import Solver, Subsolution
from ipsc.solvers.outer_approximation import Evaluation, Proposal, Search

# A heuristic search that has no solution yet goes on for this many times its patience.
PATIENCE_WHILE_EMPTY = 20
# Where a subproblem fails, as at a kink, tangents at the master's own points take over for this many rounds.
RETRIES = 25
MOST_REPEATS = 40
REPEATS_PER_SOLVE = 8


class MinlpParts:
    """Candidates and solutions are vectors of all variables. Objectives and bounds are in the author's sense."""

    def __init__(self, form: Form, lifting: Lifting, subproblem: Solver, patience: int) -> None:
        self._form, self._lifting, self._subproblem, self._patience = form, lifting, subproblem, patience
        self._master = Master(form, lifting)
        self._start: Floats | None = None
        self._seen: Counter[bytes] = Counter()
        self._settled: set[bytes] = set()
        self._best, self._bound, self._fruitless = math.inf, -math.inf, 0
        # The least that a choice of integers could cost which was cut off unsolved.
        self._unsolved = math.inf
        self._infeasible, self._message = False, ""

    def propose(self, best: float | None, run: Run) -> Proposal[Floats]:
        """Solve the master. Its bound is passed on only if the problem is convex."""
        if self._start is None and self._lifting.owners.size:
            self._relax()
        if self._out_of_patience():
            # A heuristic is meant to end so, but a convex search that goes round in circles has failed.
            return Proposal(None, None, "solver_error" if self._lifting.convex else "converged")
        found = self._master.solve(run)
        if found.status != "infeasible":
            self._message = found.message
        if found.status == "infeasible":
            self._bound = math.inf
            # Before its first cut, even the master of a non-convex problem holds only the true linear constraints.
            is_relaxation = self._lifting.convex or not self._seen
            self._infeasible = is_relaxation and best is None and self._unsolved == math.inf
        elif found.bound is not None:
            self._bound = max(self._bound, found.bound)
        bound = min(self._bound, self._best, self._unsolved)
        proved = self._form.sign * bound if self._lifting.convex and math.isfinite(bound) else None
        stuck = self._lifting.convex and self._unsolved < self._best <= self._bound
        if stuck or found.values is None or self._solved_if_linear():
            return Proposal(proved, None, "solver_error" if stuck else found.stop)
        return Proposal(proved, found.values[: len(self._form.guess)])

    def evaluate(self, candidate: Floats, run: Run) -> Evaluation[Floats]:
        """Solve the NLP at the candidate's integers, and add its tangents and cuts to the master."""
        integers = candidate[self._form.integer] + 0.0
        self._seen[integers.tobytes()] += 1
        if self._start is None:
            return self._kept(candidate)
        starts = [candidate] if self._lifting.convex else [self._start, candidate]
        # A failure is slow and tends to recur, so most repeats go without the subproblem.
        repeats = self._seen[integers.tobytes()] - 1
        solved = self._subproblem(starts, integers) if repeats % REPEATS_PER_SOLVE == 0 else None
        solved = solved or Subsolution("failed", candidate, self._no_multipliers())
        evaluation = self._kept(solved.values)
        settled = solved.ending == ("infeasible" if evaluation.objective is None else "solved")
        if settled:
            self._settled.add(integers.tobytes())
        if not run.stop:
            self._add_tangents(solved)
            self._cut_off(candidate, settled=integers.tobytes() in self._settled)
        return evaluation

    def concluded(self, search: Search[Floats]) -> Search[Floats]:
        """The finished search with what only the masters know: a proof of infeasibility, or why one failed."""
        if self._infeasible:
            search.status, search.bound = "infeasible", None
        if self._message:
            search.notes.append(self._message)
        return search

    def _relax(self) -> None:
        form = self._form
        solved = self._subproblem([form.guess], None) or Subsolution("failed", form.guess, self._no_multipliers())
        self._start = solved.values if solved.ending == "solved" else form.guess
        self._master.reach_past(self._start)
        self._add_tangents(solved)

    def _cut_off(self, candidate: Floats, *, settled: bool) -> None:
        form = self._form
        integers = candidate[form.integer] + 0.0
        if self._lifting.convex:
            repeats = self._seen[integers.tobytes()] - 1
            if repeats:
                self._master.tighten()
                # The candidate's own tangents may be too steep to use, so some are drawn on the way to it.
                on_the_way = candidate if self._start is None else candidate + (self._start - candidate) / 2**repeats
                self._master.add_tangents(on_the_way, self._no_multipliers())
            elif not settled:
                self._master.add_tangents(candidate, self._no_multipliers())
            # Tangents alone should rule the choice out, so a cut that needs more binaries waits for a repeat.
            on_bounds = ((candidate == form.limits.lower) | (candidate == form.limits.upper))[form.integer].all()
            wait = 0 if on_bounds else 1
            if repeats < (wait if settled else RETRIES):
                return
        if self._master.exclude(integers) and not settled:
            self._unsolved = min(self._unsolved, self._bound)

    def _add_tangents(self, solved: Subsolution) -> None:
        # The multipliers of a least violation know nothing of the cost's size.
        size = 1.0 if solved.ending == "solved" else np.fmax(1.0, abs(self._form.rows_at(solved.values)[0]))
        self._master.add_tangents(solved.values, solved.multipliers, PENALTY * min(size, 1e9))

    def _kept(self, values: Floats) -> Evaluation[Floats]:
        cost = self._form.checked_cost(values)
        improved = cost is not None and cost < self._best - 1e-9 * max(1.0, abs(cost))
        self._fruitless = 0 if improved else self._fruitless + 1
        if cost is None:
            return Evaluation()
        # No master has cut off a solution that is new, so a bound above it shows that a master was solved wrongly.
        refutes_bound = improved and bounds_cross(cost, self._bound, "min")
        self._bound = -math.inf if refutes_bound else self._bound
        self._best = min(self._best, cost)
        return Evaluation(self._form.sign * cost, values, voids_bound=refutes_bound)

    def _out_of_patience(self) -> bool:
        if self._lifting.convex:
            return max(self._seen.values(), default=0) > MOST_REPEATS
        return self._fruitless >= self._patience * (1 if self._best < math.inf else PATIENCE_WHILE_EMPTY)

    def _solved_if_linear(self) -> bool:
        return self._start is None and bool(self._seen)

    def _no_multipliers(self) -> Floats:
        return np.zeros(len(self._lifting.offsets))
