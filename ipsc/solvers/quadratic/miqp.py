"""Solves a convex mixed-integer quadratic program to a proved gap, on open solvers.

Most programs end with their relaxation, and most others after a few branches. What is left has the knapsacks and
the symmetry that only a MILP solver's cuts get through, and goes to outer approximation.
"""

import heapq
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ipsc.core.outcome import Stop, grade
from ipsc.core.run import Run
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, Solution
from ipsc.solvers.quadratic.program import QuadraticProgram, ScaledProgram
from ipsc.solvers.quadratic.qp import Point, polished, solve_relaxed
from ipsc.solvers.quadratic.tangents import Tangents

MOST_BRANCHES = 30
WHOLE = 1e-7
CLOSING_SECONDS = 0.4


def solve_quadratic(program: QuadraticProgram, run: Run, *, guess: Mapping[int, float] | None = None) -> Solution:
    """`guess` has likely values for some binaries. SCIP takes the program whole; other solvers serve as the MILP's."""
    if stop := run.stop:
        return Solution("no_solution", stop)
    search = _Search(ScaledProgram.of(program), run)
    if run.solver in ("scip", "scip_direct"):
        search.hand_to_scip()
    else:
        search.explore(program.switches, guess or {})
    return search.solution()


@dataclass
class _Search:
    program: ScaledProgram
    run: Run
    bound: float = -math.inf
    objective: float = math.inf
    values: Floats | None = None
    # The interior point behind `values`, if there is one, for polishing.
    point: Point | None = None
    failure: str = ""

    @property
    def cutoff(self) -> float:
        """No solution from here up is worth finding."""
        if self.values is None:
            return math.inf
        return self.objective - 0.9 * max(self.run.gap, 1e-9) * max(1.0, abs(self.objective))

    @property
    def finished(self) -> bool:
        return self.bound >= self.cutoff or self.run.stop is not None

    def explore(self, switches: Mapping[int, int], guess: Mapping[int, float]) -> None:
        root = solve_relaxed(self.program, self.run)
        if isinstance(root, Point):
            self.bound = root.objective
            self._round(root)
            if guess and not self.finished:
                guessed = self.program.fixing(np.array(list(guess)), np.array(list(guess.values())))
                self._dive(solve_relaxed(guessed, self.run))
            if not self.finished:
                self._dive(root)
            if not self.finished:
                self._branch(root)
        elif root == "infeasible":
            self.bound = math.inf
        if not self.finished:
            self._approximate(root if isinstance(root, Point) else None, switches)

    def hand_to_scip(self) -> None:
        from ipsc.solvers.quadratic.scip import solve_with_scip

        found = solve_with_scip(self.program, self.run)
        self._take_bound(found)
        if found.stop == "solver_error":
            self.failure = found.message
        if found.values is not None:
            self._settle(found.values, self.run.grace(CLOSING_SECONDS))

    def solution(self) -> Solution:
        stop: Stop = "converged"
        if self.failure:
            stop = "solver_error"
        elif self.bound < self.cutoff and self.run.stop:
            stop = self.run.stop
        if self.values is None and self.bound == math.inf:
            return Solution("infeasible")
        if self.values is None:
            return Solution("no_solution", stop, message=self.failure)
        values = self.values
        if self.point is not None:
            values = polished(self.point, self.run.grace(CLOSING_SECONDS))
        values = np.clip(values, self.program.lower, self.program.upper)
        values = np.where(self.program.integer, np.round(values), values) + 0.0
        objective = self.program.objective_at(values)
        # Polishing moves the objective within the QP solver's tolerance, and the bound with it.
        bound = None if self.bound == -math.inf else objective - max(0.0, self.objective - self.bound)
        status = grade(objective, bound, "min", self.run.gap)
        return Solution(status, stop, objective, bound, values * self.program.size, message=self.failure)

    def _keep(self, values: Floats, point: Point | None) -> None:
        if (objective := self.program.objective_at(values)) < self.objective:
            self.objective, self.values, self.point = objective, values, point

    def _settle(self, values: Floats, run: Run) -> Point | None:
        """Fix the binaries as in `values`, and solve for the rest."""
        fixed = self.program.with_integers_at(values)
        point = solve_relaxed(fixed, run)
        if isinstance(point, Point):
            self._keep(point.values, point)
            return point
        if fixed.allows(values):
            self._keep(values, None)
        return None

    def _fractions(self, point: Point) -> Floats:
        return np.where(self.program.integer, np.abs(point.values - np.round(point.values)), 0.0)

    def _round(self, point: Point) -> None:
        if self._fractions(point).max(initial=0.0) <= WHOLE:
            self._keep(point.values, point.with_integers_fixed())
        else:
            self._settle(point.values, self.run)

    def _dive(self, point: Point | str) -> None:
        """Fix the surer half of the open binaries and solve again, until none is left."""
        while isinstance(point, Point) and point.objective < self.cutoff and not self.run.stop:
            fractions = self._fractions(point)
            if fractions.max(initial=0.0) <= 1e-3:
                self._round(point)
                return
            open_ones = np.flatnonzero(fractions > 1e-3)
            surest = open_ones[np.argsort(fractions[open_ones], kind="stable")]
            program, rounded = point.program, np.round(point.values)
            half, first = surest[: (len(surest) + 1) // 2], surest[:1]
            for which, values in ((half, rounded), (first, rounded), (first, 1 - rounded)):
                if isinstance(point := solve_relaxed(program.fixing(which, values[which]), self.run), Point):
                    break

    def _worth_searching(self, point: Point) -> ScaledProgram:
        """The point's program, with each binary fixed whose change alone would cost more than can be gained."""
        settled = self.program.integer & (np.abs(point.bound_duals) > self.objective - point.objective + 1e-6)
        settled &= self._fractions(point) < 1e-6
        return point.program.fixing(settled, np.round(point.values[settled]))

    def _branch(self, root: Point) -> None:
        """Best first. A branch that the QP solver fails on ends the search, with the bound reached so far."""
        order = itertools.count()
        open_nodes = [(root.objective, next(order), root)]
        for _ in range(MOST_BRANCHES):
            point = heapq.heappop(open_nodes)[2]
            variable, program = int(np.argmax(self._fractions(point))), self._worth_searching(point)
            for side in (0.0, 1.0):
                child = solve_relaxed(program.fixing(variable, side), self.run)
                if not isinstance(child, Point):
                    if child == "failed" and not self._is_infeasible(program.fixing(variable, side)):
                        return
                    continue
                if self._fractions(child).max() <= 1e-3 and child.objective < self.cutoff:
                    self._round(child)
                heapq.heappush(open_nodes, (child.objective, next(order), child))
            self.bound = max(self.bound, min(self.objective, open_nodes[0][0]) if open_nodes else self.objective)
            if self.finished:
                return

    def _is_infeasible(self, program: ScaledProgram) -> bool:
        return solve_program(program.linear_part().relaxed(), self.run).status == "infeasible"

    def _approximate(self, root: Point | None, switches: Mapping[int, int]) -> None:
        """Outer approximation: a MILP over the squares' tangents picks the binaries, and a QP adds tangents."""
        unit = 1.0 if self.values is None else max(1.0, abs(self.objective) / 1000)
        tangents = Tangents(self.program if root is None else self._worth_searching(root), switches, unit)
        for values in (None if root is None else root.values, self.values):
            if values is not None:
                tangents.add_at(values)
        while not self.finished:
            budget = self.run.within(gap=self.run.gap / 2)
            found = solve_program(
                tangents.program, budget, start=tangents.start_at(self.values), options=Tangents.OPTIONS
            )
            self._take_bound(found, unit)
            if found.values is None:
                return
            values = found.values[: len(self.program.cost)]
            point = self._settle(values, self.run.grace(CLOSING_SECONDS))
            added = tangents.add_at(values) + (0 if point is None else tangents.add_at(point.values))
            if not added:
                return

    def _take_bound(self, found: Solution, unit: float = 1.0) -> None:
        if found.status == "infeasible" and self.values is None:
            self.bound = math.inf
        elif found.bound is not None:
            self.bound = max(self.bound, min(unit * found.bound, self.objective))
        if found.stop == "solver_error":
            self.failure = found.message
