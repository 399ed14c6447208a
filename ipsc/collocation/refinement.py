"""Refines the mesh until the solution passes its replay, and until its objective has settled."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ipsc.collocation.check import Errors, Replay
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.optimiser import Optimiser
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.settings import MOST_ELEMENTS, MOST_UNKNOWNS
from ipsc.collocation.tables import outcome_of
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Answer
from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.process.workers import Workers

# How many meshes are replayed at most: for the replay alone, and where the objective has to settle too.
MOST_MESHES = 13
MOST_MESHES_TO_SETTLE = 30
# Beyond this many elements, refinement goes on only for a tolerance that the case sets and that is within reach.
MOST_DEFAULT_ELEMENTS = 2000
# Refinement cuts the elements whose own error is above this share of the largest.
WORST_SHARE = 0.05
# The error that is left after a halving is taken to be this many times the change. That holds from order 0.6 up.
SAFETY = 2.0
# One step cuts an element into at most this many pieces, and aims to divide the error by at most this.
MOST_PIECES = 4
MOST_PROGRESS = 8.0
# Cuts that move the objective by less than this share of the change that they aimed at have missed the error.
LEAST_EFFECT = 0.05
# Refinement for the objective gives up after this many estimates in a row that are no smaller than the least before.
MOST_STALLS = 4
# The finest part of a mesh is moved by these factors, if the first mesh was off by this many tolerances.
STRETCHES = 1.5, 1 / 1.5, 1.15, 1 / 1.15
POOR = 5.0
# As shares of the objective's scale: an objective that falls below the first is 0, and the second is solver noise.
NOUGHT = 1e-6
NOISE = 1e-9
# From this many values in a trajectory, its re-simulation is long enough to need stopping.
LONG_REPLAY = 5_000


@dataclass(frozen=True)
class Round:
    """The solution on one mesh, with the re-simulation's verdict."""

    trajectory: Trajectory
    outcome: Outcome
    errors: Errors | None
    passed: bool
    # The estimated error of the objective, and whether that is within the tolerance.
    objective_error: float | None = None
    settled: bool = True

    @classmethod
    def of(cls, problem: ControlProblem, model: Model, trajectory: Trajectory) -> "Round":
        """Tabulates a solution and replays it."""
        outcome, audit = outcome_of(problem, model, trajectory), Audit()
        return cls(trajectory, outcome, Replay(problem, model, outcome, audit).errors(), audit.passed)

    @property
    def objective(self) -> float:
        """In the case's own sense."""
        return self.outcome.objective or 0.0


class Refinement:
    """Collects the `rounds`. It is `cut_short` if a stop or a failed solve has ended it early."""

    def __init__(self, problem: ControlProblem, model: Model, optimiser: Optimiser, run: Run) -> None:
        self._problem, self._model, self._optimiser, self._run = problem, model, optimiser, run
        self._tolerance = problem.objective_tolerance
        self._most = MOST_MESHES if self._tolerance is None else MOST_MESHES_TO_SETTLE
        self.rounds: list[Round] = []
        self.cut_short = False
        # After a halving: the solution before it, and each of its elements' part in the error of the objective.
        self._before_halving: tuple[Answer, Floats] | None = None

    def refine(self, first: Answer) -> None:
        """The objective settles first, since the inputs that the replay has to follow change with it."""
        going_on, has_slid = self._add(first, None), False
        while going_on and len(self.rounds) < self._most:
            last = self.rounds[-1]
            if not last.settled:
                going_on = self._refine_for_objective(last)
            elif self._tolerance and not has_slid:
                going_on, has_slid = self._slide(last), True
            elif not last.passed and self._problem.collocation.refine:
                going_on = self._refine_for_replay(last)
            else:
                break

    def coarsest_settled(self) -> Answer | None:
        """The last solution, or the one before its halving if that showed it to be good enough already."""
        if not self.rounds:
            return None
        last = self.rounds[-1]
        return self._before_halving[0] if self._before_halving and last.settled else self._answer_of(last)

    def _refine_for_objective(self, last: Round) -> bool:
        """Cuts the elements that the error lies in, and then halves all of them to estimate the error that is left."""
        coarse = None if self._has_stalled() else self._cut_at_error(last)
        if coarse is None or not self._fits(2 * coarse.solution.mesh.elements):
            return False
        if (fine := self._solved(coarse.solution.mesh.halved(), coarse.solution, gains=True)) is None:
            return False
        change = abs(fine.objective - coarse.objective)
        # A solve that had to start afresh has no gains, so its error counts as evenly spread.
        gains = np.ones(fine.solution.mesh.elements) if fine.gains is None else fine.gains
        errors = np.abs(gains[0::2] + gains[1::2]) + 1e-300
        comparable = len(gains) == 2 * coarse.solution.mesh.elements
        self._before_halving = (coarse, change * errors / errors.sum()) if comparable else None
        return self._add(fine, SAFETY * change)

    def _cut_at_error(self, last: Round) -> Answer | None:
        """The solution with the elements cut that the error lies in, or the last one if these are not known.

        The multipliers only estimate where the error lies. Cutting in the wrong place again and again
        gives tiny elements on which the NLP is very slow. So cuts that have no effect are dropped, and all are halved.
        """
        if self._before_halving is None:
            return self._answer_of(last)
        before, errors = self._before_halving
        wanted = (self._tolerance or 0.0) * abs(last.objective) / (2 * SAFETY)
        mesh = before.solution.mesh.cut(pieces_for(errors, max(wanted, errors.sum() / MOST_PROGRESS)))
        found = self._solved(mesh, last.trajectory) if self._fits(2 * mesh.elements) else None
        missed = found is not None and abs(found.objective - before.objective) < LEAST_EFFECT * errors.sum()
        return self._answer_of(last) if missed else found

    def _has_stalled(self) -> bool:
        """Whether the latest meshes have all failed to lower the estimated error."""
        errors = [part.objective_error for part in self.rounds if part.objective_error is not None]
        return len(errors) > MOST_STALLS and min(errors[-MOST_STALLS:]) >= min(errors[:-MOST_STALLS])

    def _slide(self, last: Round) -> bool:
        """Moves the finest part of the mesh along in time, with the solution on it, for as long as that pays.

        A sharp change of an input cannot leave the short elements that were cut for it, because the long ones beside
        them cannot follow it. So it stays where the first mesh happened to put it, which is a false local optimum.
        """
        worth = (self._tolerance or 0.0) * abs(last.objective)
        first_was_poor = abs(self.rounds[0].objective - last.objective) > POOR * worth
        if not (first_was_poor and self._problem.chooses_mesh) or self._optimiser.switching.exist:
            return True
        start = best = self._before_halving[0] if self._before_halving else self._answer_of(last)
        for stretch in STRETCHES:
            while guess := _stretched(best.solution, stretch):
                found = self._optimiser.tried(guess)
                if found is None or found.objective > best.objective - worth / 10:
                    break
                best = found
        if best is start:
            return True
        self._before_halving = None
        return self._add(best, None)

    def _refine_for_replay(self, last: Round) -> bool:
        mesh = mesh_for_replay(last, self._problem.collocation.tolerance)
        if not fits(self._problem, mesh.elements) or (found := self._solved(mesh, last.trajectory)) is None:
            return False
        self._before_halving = None
        change = abs(found.objective - self._answer_of(last).objective)
        return self._add(found, None if last.objective_error is None else max(last.objective_error, change))

    def _solved(self, mesh: Mesh, guess: Trajectory, *, gains: bool = False) -> Answer | None:
        found = None if self._run.stop else self._optimiser.refined(mesh, guess, gains=gains)
        self.cut_short = found is None
        return found

    def _add(self, answer: Answer, error: float | None) -> bool:
        found = replayed(self._problem, self._model, answer.solution, self._run)
        if found is None:
            self.cut_short = True
            return False
        self.rounds.append(replace(found, objective_error=error, settled=self._is_settled(found.objective, error)))
        if len(self.rounds) > 1:
            self._run.progress.advance("meshes", len(self.rounds), self._most)
        return True

    def _is_settled(self, objective: float, error: float | None) -> bool:
        if self._tolerance is None or error is None:
            return self._tolerance is None
        scale = self._optimiser.formulation.objective_scale
        falls_to_nought = abs(objective) <= error <= NOUGHT * scale
        return error <= self._tolerance * abs(objective) + NOISE * scale or falls_to_nought

    def _fits(self, elements: int) -> bool:
        first = self.rounds[0].trajectory.mesh.elements
        modest = elements <= max(MOST_DEFAULT_ELEMENTS, 8 * first)
        return (modest or self._tolerance_is_in_reach()) and fits(self._problem, elements)

    def _tolerance_is_in_reach(self) -> bool:
        """Whether the largest mesh would meet the case's own tolerance, if the error falls with the square of size."""
        last = self.rounds[-1]
        wanted = (self._problem.control.objective_tolerance or 0.0) * abs(last.objective)
        if not wanted:
            return False
        growth = math.sqrt((last.objective_error or 0.0) / wanted)
        return fits(self._problem, math.ceil(min(growth * last.trajectory.mesh.elements, MOST_ELEMENTS + 1)))

    def _answer_of(self, found: Round) -> Answer:
        return Answer("solved", self._problem.control.sign * found.objective, found.trajectory)


def _stretched(solution: Trajectory, factor: float) -> Trajectory | None:
    """The same values, with the shortest element `factor` times as far from the nearer end. None if it is at an end."""
    mesh = solution.mesh
    shortest = np.flatnonzero(mesh.lengths < 1.5 * mesh.lengths.min())
    if shortest[0] == 0 or shortest[-1] == mesh.elements - 1:
        return None
    pivot = mesh.edges[shortest[len(shortest) // 2]]
    moved = factor * pivot if pivot < 0.5 else 1 - factor * (1 - pivot)
    edges = np.interp(mesh.edges, [0.0, pivot, 1.0], [0.0, moved, 1.0])
    return replace(solution, mesh=replace(mesh, edges=tuple(edges.tolist())))


def pieces_for(errors: Floats, wanted: float) -> np.ndarray:
    """The fewest pieces for each element that bring the sum of the errors down to `wanted`.

    An element's error e falls to e / k**2 with k pieces. The least sum of k then has k in proportion to e**(1/3).
    """
    roots = np.cbrt(errors)
    pieces = np.clip(np.round(roots * np.sqrt(roots.sum() / wanted)), 1, MOST_PIECES).astype(int)
    pieces[errors.argmax()] = max(2, pieces[errors.argmax()])
    return pieces


def mesh_for_replay(failed: Round, tolerance: float) -> Mesh:
    """The mesh with the elements halved that are to blame for a failed replay, or all if none stands out."""
    errors, mesh = failed.errors, failed.trajectory.mesh
    if errors is None:
        return mesh.halved()
    inexact = errors.local > min(WORST_SHARE * errors.local.max(), tolerance / len(errors.local))
    # Halving only the elements that fail would move a breach to their neighbours.
    breaching = errors.breach > tolerance / 4 if errors.breach.max() > tolerance else np.zeros_like(inexact)
    return mesh.halved(np.flatnonzero(breaching | inexact).tolist() or None)


def fits(problem: ControlProblem, elements: int) -> bool:
    """Whether a mesh of so many elements is within the limits on size."""
    unknowns = elements * (problem.collocation.points + 1) * len(problem.dynamics.variables)
    return elements <= MOST_ELEMENTS and unknowns <= MOST_UNKNOWNS


def replayed(problem: ControlProblem, model: Model, trajectory: Trajectory, run: Run) -> Round | None:
    """None if a long replay was stopped."""
    if trajectory.point_values.size < LONG_REPLAY:
        return Round.of(problem, model, trajectory)
    with Workers[None, Round](lambda _: Round.of(problem, model, trajectory)) as workers:
        return dict(workers.map([None], run)).get(0)
