"""Takes a guess to a local optimum, with the remedies that a hard NLP needs. It remembers which ones have helped."""

from dataclasses import replace

import numpy as np

from ipsc.collocation.guesses import Guesses
from ipsc.collocation.jobs import Job, JobRunner
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.redundant_bounds import Side, redundant_bounds
from ipsc.collocation.transcription import FAST_IPOPT, Answer
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.process.workers import CAN_FORK

# Fatrop's set-up grows with the square of the mesh and its stages are dense, so it pays only in repeated small solves.
FEWEST_FATROP_STARTS = 3
MOST_FATROP_ELEMENTS = 100
LARGEST_FATROP_STAGE = 120
# A solution this many times off the sizes that it was scaled by is solved again.
BADLY_SCALED = 100.0
SAME_OPTIMUM = 1e-6
# Kinks that keep a solve from converging are rounded over these shares of their size, one after the other.
ROUNDINGS = 0.05, 0.01, 0.002, 0.0004, 0.0001


class LocalSolver:
    """`rounding` is the share over which kinks had to be rounded, and `failure` tells why the last solve failed."""

    def __init__(self, problem: ControlProblem, model: Model, guesses: Guesses, jobs: JobRunner) -> None:
        self._problem, self._jobs, self._formulation = problem, jobs, jobs.formulation
        settings = problem.collocation
        self._backend = settings.plain_backend
        small = (settings.points + 1) * len(model.names) <= LARGEST_FATROP_STAGE
        repeated = problem.control.starts >= FEWEST_FATROP_STARTS
        # Fatrop saves less than it costs to spawn a worker.
        self._fatrop = CAN_FORK and small and repeated and not self._formulation.task(0.0).slacks
        self._try_fast = settings.backend == "auto"
        self._rescaled = False
        self.rounding = 0.0
        self._redundant: frozenset[Side] = frozenset()
        if guesses.simulated:
            self._redundant = redundant_bounds(problem, guesses.simulated.point_values, self._formulation.spans)
        self._needs_all_bounds = False
        self.failure = Answer("failed")

    def optimum(self, job: Job) -> Answer | None:
        """Solves again without the redundant bounds that the solution touches, unless the model needs them."""
        answer = self._converged(replace(job, redundant=self._redundant))
        if answer is None and self._redundant and (answer := self._converged(job)):
            self._redundant, self._needs_all_bounds = frozenset(), True
        if answer is None or answer.trajectory is None or self._needs_all_bounds:
            return answer
        touched = redundant_bounds(self._problem, answer.trajectory.point_values, self._formulation.spans)
        if touched <= self._redundant:
            return answer
        freed = self._converged(replace(job, redundant=self._redundant | touched))
        if freed is None or beats(answer, freed):
            self._needs_all_bounds = True
            return answer
        self._redundant |= touched
        return freed

    def as_trial(self, job: Job) -> Job:
        """The job with the fastest back end, and with the settings that have worked so far."""
        backend = FAST_IPOPT if self._try_fast else self._backend
        return replace(job, backend=backend, rescaled=self._rescaled, rounding=self.rounding, redundant=self._redundant)

    def well_scaled(self, answer: Answer) -> Answer:
        """Solves again in the sizes of the solution, if the sizes that the case suggested were far off."""
        if self._rescaled or (solution := answer.trajectory) is None:
            return answer
        before, after = self._formulation, self._jobs.scaled_by(solution)
        ratios = np.append(after.spans / before.spans, after.objective_scale / before.objective_scale)
        if ((ratios > 1 / BADLY_SCALED) & (ratios < BADLY_SCALED)).all():
            return answer
        self._rescaled = True
        again = self.optimum(Job(solution.mesh, solution))
        self._rescaled = again is not None
        return again or answer

    def _converged(self, job: Job) -> Answer | None:
        """Tries the fastest solver first. If that fails it rounds any kinks, and then tries the plain solver."""
        plain = replace(job, rescaled=self._rescaled, rounding=self.rounding, backend=self._backend)
        first = plain
        if self._try_fast:
            use_fatrop = self._fatrop and job.mesh.elements <= MOST_FATROP_ELEMENTS
            first = replace(plain, backend="fatrop" if use_fatrop else FAST_IPOPT)
        if (answer := self._jobs.solve(first)).trajectory:
            return answer
        # What made it fail tends to recur, and its failures are slow.
        self._try_fast = False
        if self._formulation.has_other_kinks and (rounded := self._rounded(plain)).trajectory:
            return rounded
        answer = answer if first is plain else self._jobs.solve(plain)
        if answer.trajectory is None and self.failure.ending != "infeasible":
            self.failure = answer
        return answer if answer.trajectory else None

    def _rounded(self, job: Job) -> Answer:
        """Sharpens the kinks step by step, each solve starting from the one before."""
        for rounding in ROUNDINGS:
            answer = self._jobs.solve(replace(job, rounding=rounding))
            if answer.trajectory is None:
                return answer
            job = replace(job, mesh=answer.trajectory.mesh, guess=answer.trajectory, gains=False)
        self.rounding = ROUNDINGS[-1]
        return answer


def beats(answer: Answer, other: Answer) -> bool:
    """Whether the first answer is clearly the better one."""
    return answer.objective < other.objective - SAME_OPTIMUM * abs(other.objective)
