"""One NLP of a control case: what describes it, how it is built, and in which process it is solved."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ipsc.collocation.formulation import Formulation
from ipsc.collocation.guesses import RUNAWAY
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.redundant_bounds import Side, widened
from ipsc.collocation.switching import Order, SwitchingTimes
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Answer, Boundary, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.process.workers import Workers

# An NLP within both of these sizes is built and solved in this process.
LARGEST_QUICK_STAGE = 60
MOST_QUICK_UNKNOWNS = 3000


@dataclass(frozen=True)
class Job:
    """One NLP, as it is sent to a worker."""

    mesh: Mesh
    guess: Trajectory
    backend: str = ""
    approach: bool = False
    # Whether to scale by the guess, which is then a solution, and not by the case.
    rescaled: bool = False
    # The share of their size over which kinks are rounded, where they have no slack.
    rounding: float = 0.0
    # The bounds of states that are left out.
    redundant: frozenset[Side] = frozenset()
    # Values at which inputs are held, with a row for each element and NaN where an input is free.
    fixed_inputs: Floats | None = None
    # Whether the free parameters are held at the guess's values.
    fixed_parameters: bool = False
    gains: bool = False


class JobRunner:
    """Large NLPs and Fatrop's go to a worker, which is how a stop reaches them and the building of derivatives."""

    def __init__(
        self, problem: ControlProblem, model: Model, formulation: Formulation, switching: SwitchingTimes, run: Run
    ) -> None:
        self._problem, self._model, self._run = problem, model, run
        self.formulation, self._switching = formulation, switching
        self.workers: Workers[Job, Answer] = Workers(self._work)

    def __getstate__(self) -> dict[str, Any]:
        """A spawned worker gets what `_work` needs, and builds its own NLPs."""
        return {name: vars(self)[name] for name in ("_problem", "_model", "_run", "formulation", "_switching")}

    @cached_property
    def _transcription(self) -> Callable[..., Transcription]:
        return lru_cache(maxsize=2)(self._transcribe)

    def solve(self, job: Job) -> Answer:
        """One attempt, with no remedy if it fails."""
        if self._run.stop:
            return Answer("stopped")
        if self._is_quick(job):
            return self._work(job)
        answer = dict(self.workers.map([job], self._run)).get(0)
        return answer or Answer("stopped" if self._run.stop else "failed", message="its process ended")

    def nlp_of(self, job: Job) -> tuple[Transcription, Boundary]:
        """The job's transcription and its boundary conditions."""
        model = self._model
        formulation = self.scaled_by(job.guess) if job.rescaled else self.formulation
        bounds = widened(model, job.redundant, formulation.spans)
        for name, part in self._problem.integer_inputs.items():
            bounds[:, model.names.index(name)] = part.levels[0], part.levels[-1]
        if (fixed := job.fixed_inputs) is not None:
            bounds = np.repeat(bounds[:, None], len(fixed), axis=1)
            bounds[..., model.inputs] = np.where(np.isnan(fixed), bounds[..., model.inputs], fixed)
        boundary = replace(formulation.boundary(approach=job.approach), bounds=(bounds[0], bounds[1]))
        if job.fixed_parameters:
            boundary = replace(boundary, parameters=(job.guess.parameters, job.guess.parameters))
        return self._transcription(formulation, job.mesh, self._order(job), job.approach, job.rounding), boundary

    def scaled_by(self, solution: Trajectory) -> Formulation:
        """The formulation in the sizes of a solution."""
        spans, count = self.formulation.spans.copy(), len(self._model.names)
        spans[:count] = np.maximum(
            self._model.spans(solution.point_values.reshape(-1, count)), spans[:count] / RUNAWAY**2
        )
        return Formulation(self._problem, self._model, solution, spans)

    def _is_quick(self, job: Job) -> bool:
        """A fork takes longer than a small NLP. But Ipopt's linear solver may serve only one thread of a process."""
        per_element = (job.mesh.nodes + 1) * len(self._model.names)
        small = per_element <= LARGEST_QUICK_STAGE and per_element * job.mesh.elements <= MOST_QUICK_UNKNOWNS
        return small and job.backend != "fatrop" and threading.current_thread() is threading.main_thread()

    def _work(self, job: Job) -> Answer:
        transcription, boundary = self.nlp_of(job)
        answer = transcription.solve(boundary, job.guess, self._run, job.backend, gains=job.gains)
        if answer.trajectory is None:
            return answer
        return replace(answer, trajectory=self._switching.placed(answer.trajectory, self._order(job)))

    def _order(self, job: Job) -> Order:
        return self._switching.order(job.mesh, job.guess)

    def _transcribe(
        self, formulation: Formulation, mesh: Mesh, order: Order, approach: bool, rounding: float
    ) -> Transcription:
        return formulation.transcription(mesh, self._switching, order, rounding, approach=approach)
