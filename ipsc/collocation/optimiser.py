"""The NLP solves of a control case: from several starts, on one mesh at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from ipsc.collocation.formulation import Formulation
from ipsc.collocation.guesses import RUNAWAY, Guesses
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Answer, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.process.workers import CAN_FORK, Workers

SPARE_STARTS = 4
APPROACHES = 2
# Fatrop's set-up grows with the square of the mesh and its stages are dense, so it pays only in repeated small solves.
FEWEST_FATROP_STARTS = 3
MOST_FATROP_ELEMENTS = 100
LARGEST_FATROP_STAGE = 120
# The squared, scaled distance within which an approach has met the end conditions.
REACHED = 1e-4
# A solution this many times off the sizes that it was scaled by is solved again.
BADLY_SCALED = 100.0
SAME_OPTIMUM = 1e-6


@dataclass(frozen=True)
class Job:
    mesh: Mesh
    guess: Trajectory
    backend: str
    approach: bool = False
    # Whether to scale by the guess, which is then a solution, and not by the case.
    rescaled: bool = False


class Optimiser:
    """Every solve runs in a worker, which is how a stop reaches Fatrop and the building of derivatives."""

    def __init__(self, problem: ControlProblem, model: Model, guesses: Guesses, run: Run) -> None:
        self._problem, self._model, self._guesses, self._run = problem, model, guesses, run
        self._formulation = Formulation(problem, model, next(iter(guesses)), guesses.spans())
        self._transcription = lru_cache(maxsize=2)(self._transcribe)
        self.workers: Workers[Job, Answer] = Workers(self._work)
        settings = problem.collocation
        self._backend = settings.plain_backend
        small = (settings.points + 1) * len(model.names) <= LARGEST_FATROP_STAGE
        self._fatrop = CAN_FORK and small and problem.control.starts >= FEWEST_FATROP_STARTS
        self._hasty = settings.backend == "auto"
        self._rescaled = False
        # Why the last solve failed, and how near to the end conditions any has come.
        self.failure = Answer("failed")
        self.nearest: Answer | None = None

    def optima(self, mesh: Mesh) -> list[Trajectory]:
        """Local optima from different starts, the best first."""
        wanted, found = self._problem.control.starts, []
        for guess in islice(self._guesses, wanted + SPARE_STARTS):
            if answer := self._optimum(mesh, guess):
                found.append(answer)
            if len(found) == wanted or self._run.stop:
                break
        if wanted == 1 and found and (other := self._second_opinion(mesh, guess, found[0])):
            found.append(other)
        found = found or self._after_approach(mesh, islice(self._guesses, APPROACHES))
        found.sort(key=lambda answer: answer.objective)
        return [self._well_scaled(answer.trajectory) for answer in found if answer.trajectory]

    def refined(self, mesh: Mesh, coarse: Trajectory) -> Trajectory | None:
        found = self._optimum(mesh, coarse)
        return found.trajectory if found else next(iter(self.optima(mesh)), None)

    def _second_opinion(self, mesh: Mesh, guess: Trajectory, found: Answer) -> Answer | None:
        """Left to itself a plant may drift to a poor optimum, as a reactor does that ignites. Then try holding it."""
        held = self._guesses.held
        if guess is not self._guesses.resting or not self._formulation.cost_along(held) < found.objective:
            return None
        answer = self._ask(Job(mesh, held, "hasty" if self._hasty else self._backend, rescaled=self._rescaled))
        return answer if answer.objective < found.objective - SAME_OPTIMUM * abs(found.objective) else None

    def _optimum(self, mesh: Mesh, guess: Trajectory) -> Answer | None:
        if self._hasty:
            first = "fatrop" if self._fatrop and mesh.elements <= MOST_FATROP_ELEMENTS else "hasty"
            if (answer := self._ask(Job(mesh, guess, first, rescaled=self._rescaled))).trajectory:
                return answer
            # What made it fail tends to recur, and its failures are slow.
            self._hasty = False
        answer = self._ask(Job(mesh, guess, self._backend, rescaled=self._rescaled))
        if answer.trajectory is None and self.failure.ending != "infeasible":
            self.failure = answer
        return answer if answer.trajectory else None

    def _after_approach(self, mesh: Mesh, guesses: Iterable[Trajectory]) -> list[Answer]:
        """Ipopt calls feasible problems infeasible from a poor start. So first get as near to the end as can be."""
        control = self._problem.control
        for guess in guesses if control.final or control.final_constraints else ():
            near = self._ask(Job(mesh, guess, self._backend, approach=True))
            if near.trajectory is None:
                continue
            if near.objective < REACHED and (answer := self._optimum(mesh, near.trajectory)):
                return [answer]
            if self.nearest is None or near.objective < self.nearest.objective:
                self.nearest = near
        return []

    def _well_scaled(self, solution: Trajectory) -> Trajectory:
        before, after = self._formulation, self._scaled_by(solution)
        ratios = np.append(after.spans / before.spans, after.objective_scale / before.objective_scale)
        if self._rescaled or ((ratios > 1 / BADLY_SCALED) & (ratios < BADLY_SCALED)).all():
            return solution
        self._rescaled = True
        again = self._optimum(solution.mesh, solution)
        self._rescaled = again is not None
        return again.trajectory if again and again.trajectory else solution

    def _scaled_by(self, solution: Trajectory) -> Formulation:
        spans, count = self._formulation.spans.copy(), len(self._model.names)
        spans[:count] = np.maximum(
            self._model.spans(solution.point_values.reshape(-1, count)), spans[:count] / RUNAWAY**2
        )
        return Formulation(self._problem, self._model, solution, spans)

    def _ask(self, job: Job) -> Answer:
        answer = dict(self.workers.map([job], self._run)).get(0)
        return answer or Answer("stopped" if self._run.stop else "failed", message="its process ended")

    def _work(self, job: Job) -> Answer:
        formulation = self._scaled_by(job.guess) if job.rescaled else self._formulation
        transcription = self._transcription(formulation, job.mesh, job.approach)
        return transcription.solve(formulation.boundary(approach=job.approach), job.guess, self._run, job.backend)

    @staticmethod
    def _transcribe(formulation: Formulation, mesh: Mesh, approach: bool) -> Transcription:
        return formulation.transcription(mesh, approach=approach)
