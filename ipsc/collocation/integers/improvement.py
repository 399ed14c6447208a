"""Finds a good schedule on one mesh: a MILP proposes, and the NLP with the schedule fixed judges."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipsc.collocation.integers.milp import Grid, Proposal, ScheduleMilp
from ipsc.collocation.integers.schedules import sum_up_rounding, switches_freely
from ipsc.collocation.linearisation import Linearisation
from ipsc.collocation.optimiser import Optimiser
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.tables import switching_cost
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats

# The search ends after this many proposals in a row that bring nothing better. A short schedule is quick to judge, so
# it gets more, up to this many intervals in all.
PATIENCE = 8
PATIENCE_IN_INTERVALS = 250
# The intervals of all proposals on one mesh, which bounds the work.
BUDGET_IN_INTERVALS = 1500
SECONDS_PER_PROPOSAL = 1.0
# How many of the latest points give the cost its curvature.
MEMORY = 12
# Two binaries change where a run moves by one interval.
LEAST_DISTANCE = 2


class Candidate(NamedTuple):
    """A schedule with the best continuous inputs for it. `cost` is what is minimised, with the cost of switching."""

    cost: float
    schedule: Floats
    solution: Trajectory
    multipliers: Floats | None


class Improvement:
    """`relaxed` is the optimum without integers, on the mesh that is searched."""

    def __init__(
        self, problem: ControlProblem, model: Model, optimiser: Optimiser, relaxed: Trajectory, grid: Grid, run: Run
    ) -> None:
        self._problem, self._model, self._optimiser, self._run = problem, model, optimiser, run
        self._relaxed, self._grid = relaxed, grid
        self._nlp = optimiser.nlp_around(relaxed)
        self._is_integer = np.array([bool(part.integer) for part in problem.dynamics.inputs.values()])
        self._tried: list[Floats] = []
        self._best: Candidate | None = None
        self._points: deque[Linearisation] = deque(maxlen=MEMORY)
        self._patience = max(PATIENCE, PATIENCE_IN_INTERVALS // len(grid.times))

    def rounded(self, previous: Trajectory | None) -> Iterator[Candidate]:
        """The first candidates, each better than the one before. `previous` is a solution from a coarser mesh."""
        if previous is not None:
            guess = previous.on(self._relaxed.mesh)
            yield from self._judged(Proposal(np.round(self._on_grid(guess)), guess))
        if switches_freely(self._problem):
            schedule = sum_up_rounding(self._problem, self._grid.times, self._on_grid(self._relaxed))
            if (candidate := self._solved(Proposal(schedule, self._relaxed))) is not None:
                yield from self._kept(candidate)
                return
        latest = self._milp(self._relaxed).nearest(self._on_grid(self._relaxed), self._run)
        yield from self._judged(latest)
        latest = self._milp(self._relaxed).cheapest(self._run) or latest
        yield from self._judged(latest)
        # With no solution so far, the model is linearised again where the last proposal led, as in Newton's method.
        for _ in range(self._patience):
            if self._best is None and latest is not None:
                latest = self._milp(latest.expected).cheapest(self._run)
                yield from self._judged(latest)

    def improved(self) -> Iterator[Candidate]:
        """Better candidates, from the NLP linearised at the best one.

        The linear model is trusted within a distance. That is halved whenever a proposal is no better, and is lifted
        again once it has become too short for any move.
        """
        distance, failures, relaxed = math.inf, 0, self._linearised(self._relaxed)
        for _ in range(max(PATIENCE, BUDGET_IN_INTERVALS // len(self._grid.times))):
            if (best := self._best) is None or failures >= self._patience or self._run.stop:
                return
            milp = self._milp(best.solution)
            milp.stay_near(best.schedule, distance)
            if best.multipliers is not None:
                milp.add_curvature(best.multipliers, [relaxed, *self._points])
            proposal = milp.cheapest(self._run.within(SECONDS_PER_PROPOSAL))
            if proposal is None and distance == math.inf:
                return
            yield from self._judged(proposal)
            if self._best is not best:
                failures = 0
                continue
            failures += 1
            moved = 0.0 if proposal is None else float(np.abs(proposal.schedule - best.schedule).sum())
            distance = max(LEAST_DISTANCE, moved // 2) if moved > LEAST_DISTANCE else math.inf

    def _on_grid(self, solution: Trajectory) -> Floats:
        return self._grid.means(solution.inputs(self._model)[:, self._is_integer], solution.mesh.lengths)

    def _linearised(self, solution: Trajectory) -> Linearisation:
        transcription, boundary = self._nlp
        return transcription.linearised(boundary, solution)

    def _milp(self, around: Trajectory) -> ScheduleMilp:
        return ScheduleMilp(self._problem, self._nlp, around, self._grid, self._tried)

    def _judged(self, proposal: Proposal | None) -> Iterator[Candidate]:
        """Gives the proposal's candidate if that is the best so far."""
        if proposal is not None and (candidate := self._solved(proposal)) is not None:
            yield from self._kept(candidate)

    def _kept(self, candidate: Candidate) -> Iterator[Candidate]:
        if self._best is None or candidate.cost < self._best.cost - 1e-9 * abs(candidate.cost):
            self._best = candidate
            yield candidate

    def _solved(self, proposal: Proposal) -> Candidate | None:
        self._tried.append(proposal.schedule)
        fixed = np.full((len(self._grid.intervals), len(self._is_integer)), np.nan)
        fixed[:, self._is_integer] = proposal.schedule[self._grid.intervals]
        if (found := self._optimiser.tried(proposal.expected, fixed)) is None:
            return None
        # Scaling and unscaling leave the last digits of the whole numbers wrong.
        inputs = np.where(self._is_integer, fixed, found.solution.inputs(self._model))
        values = found.solution.point_values.copy()
        values[..., self._model.inputs] = inputs[:, None]
        solution = replace(found.solution, point_values=values)
        self._points.append(self._linearised(solution))
        cost = found.objective + switching_cost(self._problem, inputs)
        return Candidate(cost, proposal.schedule, solution, found.multipliers)
