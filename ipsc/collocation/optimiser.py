"""The NLP solves of a control case: from several starts, on one mesh at a time."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np

from ipsc.collocation.formulation import Formulation
from ipsc.collocation.guesses import RUNAWAY, Guesses
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.redundant_bounds import Side, redundant_bounds, widened
from ipsc.collocation.switching import Order, SwitchingTimes
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import FAST_IPOPT, Answer, Boundary, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.process.workers import CAN_FORK, Workers

SPARE_STARTS = 4
APPROACHES = 2
MOST_CROSSINGS = 250
# Fatrop's set-up grows with the square of the mesh and its stages are dense, so it pays only in repeated small solves.
FEWEST_FATROP_STARTS = 3
MOST_FATROP_ELEMENTS = 100
LARGEST_FATROP_STAGE = 120
# An NLP within both of these sizes is built and solved in this process.
LARGEST_QUICK_STAGE = 60
MOST_QUICK_UNKNOWNS = 3000
# The squared, scaled distance within which an approach has met the end conditions.
REACHED = 1e-4
# A solution this many times off the sizes that it was scaled by is solved again.
BADLY_SCALED = 100.0
SAME_OPTIMUM = 1e-6
# Kinks that keep a solve from converging are rounded over these shares of their size, one after the other.
ROUNDINGS = 0.05, 0.01, 0.002, 0.0004, 0.0001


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
    gains: bool = False


class Optimiser:
    """Large solves and Fatrop's run in a worker, which is how a stop reaches them and the building of derivatives."""

    def __init__(self, problem: ControlProblem, model: Model, guesses: Guesses, run: Run) -> None:
        self._problem, self._model, self._guesses, self._run = problem, model, guesses, run
        self.formulation = Formulation(problem, model, next(iter(guesses)), guesses.spans())
        self.switching = SwitchingTimes(problem, model)
        self.workers: Workers[Job, Answer] = Workers(self._work)
        settings = problem.collocation
        self._backend = settings.plain_backend
        small = (settings.points + 1) * len(model.names) <= LARGEST_FATROP_STAGE
        repeated = problem.control.starts >= FEWEST_FATROP_STARTS
        # Fatrop saves less than it costs to spawn a worker.
        self._fatrop = CAN_FORK and small and repeated and not self.formulation.task(0.0).slacks
        self._try_fast = settings.backend == "auto"
        self._rescaled = False
        self.rounding = 0.0
        self._redundant: frozenset[Side] = frozenset()
        if guesses.resting:
            self._redundant = redundant_bounds(problem, guesses.resting.point_values, self.formulation.spans)
        self._needs_all_bounds = False
        # Why the last solve failed, and how near to the end conditions any has come.
        self.failure = Answer("failed")
        self.nearest: Answer | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A spawned worker gets what `_work` needs, and builds its own NLPs."""
        return {name: vars(self)[name] for name in ("_problem", "_model", "_run", "formulation", "switching")}

    def best(self, mesh: Mesh | None = None) -> Answer | None:
        """The best local optimum from different starts, on this mesh or else on the case's own."""
        wanted, found = self._problem.control.starts, []
        for guess in islice(self._guesses, wanted + SPARE_STARTS):
            if answer := self._over_orders(self._job_from(guess, mesh)):
                found.append(answer)
            if len(found) == wanted or self._run.stop:
                break
        if wanted == 1 and found and (other := self._held_instead(mesh, guess, found[0])):
            found.append(other)
        if found and (other := self._longest_instead(mesh, found[0].solution)):
            found.append(other)
        found = found or self._after_approach(mesh, islice(self._guesses, APPROACHES))
        return self._well_scaled(min(found, key=lambda answer: answer.objective)) if found else None

    def refined(self, mesh: Mesh, coarse: Trajectory, *, gains: bool = False) -> Answer | None:
        """The optimum on another mesh, from a solution, or else from the case's own starts."""
        return self._optimum(Job(mesh, coarse, gains=gains)) or self.best(mesh)

    def tried(self, guess: Trajectory, fixed_inputs: Floats | None = None) -> Answer | None:
        """One quick solve on the guess's own mesh, for a trial that may well fail."""
        answer = self._ask(self._as_trial(Job(guess.mesh, guess, fixed_inputs=fixed_inputs)))
        return answer if answer.trajectory else None

    def nlp_around(self, solution: Trajectory) -> tuple[Transcription, Boundary]:
        """The NLP on a solution's mesh, built in this process."""
        return self._nlp_of(self._as_trial(Job(solution.mesh, solution)))

    def _as_trial(self, job: Job) -> Job:
        """The job with the fastest back end, and with the settings that have worked so far."""
        backend = FAST_IPOPT if self._try_fast else self._backend
        return replace(job, backend=backend, rescaled=self._rescaled, rounding=self.rounding, redundant=self._redundant)

    def _job_from(self, guess: Trajectory, mesh: Mesh | None) -> Job:
        guess = self.switching.spread(guess)
        return Job(self.switching.fitted(mesh, guess) if mesh else self.switching.first_mesh(guess), guess)

    def _over_orders(self, job: Job) -> Answer | None:
        """One NLP keeps the switching times in order. Where two meet, another NLP may do better with them swapped."""
        best = self._optimum(job)
        for _ in range(MOST_CROSSINGS):
            if best is None or best.trajectory is None:
                break
            jobs = (Job(self.switching.first_mesh(guess), guess) for guess in self.switching.crossed(best.trajectory))
            better = next((found for found in map(self._optimum, jobs) if found and _beats(found, best)), None)
            if better is None:
                break
            best = better
        if not (self.switching.move and best and best.trajectory):
            return best
        # The phases have changed their lengths, so their elements are shared out again.
        return self._optimum(Job(self.switching.first_mesh(best.trajectory), best.trajectory)) or best

    def _held_instead(self, mesh: Mesh | None, guess: Trajectory, found: Answer) -> Answer | None:
        """Left to itself a plant may drift to a poor optimum, as a reactor does that ignites. Then try holding it."""
        held = self._guesses.held
        if guess is not self._guesses.resting or not self.formulation.cost_along(held) < found.objective:
            return None
        answer = self._ask(self._as_trial(self._job_from(held, mesh)))
        return answer if _beats(answer, found) else None

    def _longest_instead(self, mesh: Mesh | None, solution: Trajectory) -> Answer | None:
        """With a free duration, each dear step of a tariff hides the cheap ones behind it, so try the longest."""
        shortest, longest = self._problem.control.durations
        if not (self.switching.move and shortest < longest < math.inf):
            return None
        return self._over_orders(self._job_from(replace(solution, duration=longest), mesh))

    def _optimum(self, job: Job) -> Answer | None:
        """Solves again without the redundant bounds that the solution touches, unless the model needs them."""
        answer = self._converged(replace(job, redundant=self._redundant))
        if answer is None and self._redundant and (answer := self._converged(job)):
            self._redundant, self._needs_all_bounds = frozenset(), True
        if answer is None or answer.trajectory is None or self._needs_all_bounds:
            return answer
        touched = redundant_bounds(self._problem, answer.trajectory.point_values, self.formulation.spans)
        if touched <= self._redundant:
            return answer
        freed = self._converged(replace(job, redundant=self._redundant | touched))
        if freed is None or _beats(answer, freed):
            self._needs_all_bounds = True
            return answer
        self._redundant |= touched
        return freed

    def _converged(self, job: Job) -> Answer | None:
        """Tries the fastest solver first. If that fails it rounds any kinks, and then tries the plain solver."""
        plain = replace(job, rescaled=self._rescaled, rounding=self.rounding, backend=self._backend)
        first = plain
        if self._try_fast:
            use_fatrop = self._fatrop and job.mesh.elements <= MOST_FATROP_ELEMENTS
            first = replace(plain, backend="fatrop" if use_fatrop else FAST_IPOPT)
        if (answer := self._ask(first)).trajectory:
            return answer
        # What made it fail tends to recur, and its failures are slow.
        self._try_fast = False
        if self.formulation.has_other_kinks and (rounded := self._rounded(plain)).trajectory:
            return rounded
        answer = answer if first is plain else self._ask(plain)
        if answer.trajectory is None and self.failure.ending != "infeasible":
            self.failure = answer
        return answer if answer.trajectory else None

    def _rounded(self, job: Job) -> Answer:
        """Sharpens the kinks step by step, each solve starting from the one before."""
        for rounding in ROUNDINGS:
            answer = self._ask(replace(job, rounding=rounding))
            if answer.trajectory is None:
                return answer
            job = replace(job, mesh=answer.trajectory.mesh, guess=answer.trajectory, gains=False)
        self.rounding = ROUNDINGS[-1]
        return answer

    def _after_approach(self, mesh: Mesh | None, guesses: Iterable[Trajectory]) -> list[Answer]:
        """Ipopt calls feasible problems infeasible from a poor start. So first get as near to the end as can be."""
        control = self._problem.control
        if not (control.final or control.final_constraints):
            return []
        for guess in guesses:
            near = self._ask(replace(self._job_from(guess, mesh), backend=self._backend, approach=True))
            if near.trajectory is None:
                continue
            if near.objective < REACHED and (answer := self._over_orders(Job(near.trajectory.mesh, near.trajectory))):
                return [answer]
            if self.nearest is None or near.objective < self.nearest.objective:
                self.nearest = near
        return []

    def _well_scaled(self, answer: Answer) -> Answer:
        if self._rescaled or (solution := answer.trajectory) is None:
            return answer
        before, after = self.formulation, self._scaled_by(solution)
        ratios = np.append(after.spans / before.spans, after.objective_scale / before.objective_scale)
        if ((ratios > 1 / BADLY_SCALED) & (ratios < BADLY_SCALED)).all():
            return answer
        self._rescaled = True
        again = self._optimum(Job(solution.mesh, solution))
        self._rescaled = again is not None
        return again or answer

    def _scaled_by(self, solution: Trajectory) -> Formulation:
        spans, count = self.formulation.spans.copy(), len(self._model.names)
        spans[:count] = np.maximum(
            self._model.spans(solution.point_values.reshape(-1, count)), spans[:count] / RUNAWAY**2
        )
        return Formulation(self._problem, self._model, solution, spans)

    def _ask(self, job: Job) -> Answer:
        if self._run.stop:
            return Answer("stopped")
        if self._is_quick(job):
            return self._work(job)
        answer = dict(self.workers.map([job], self._run)).get(0)
        return answer or Answer("stopped" if self._run.stop else "failed", message="its process ended")

    def _is_quick(self, job: Job) -> bool:
        """A fork takes longer than a small NLP. But Ipopt's linear solver may serve only one thread of a process."""
        per_element = (job.mesh.nodes + 1) * len(self._model.names)
        small = per_element <= LARGEST_QUICK_STAGE and per_element * job.mesh.elements <= MOST_QUICK_UNKNOWNS
        return small and job.backend != "fatrop" and threading.current_thread() is threading.main_thread()

    def _work(self, job: Job) -> Answer:
        transcription, boundary = self._nlp_of(job)
        answer = transcription.solve(boundary, job.guess, self._run, job.backend, gains=job.gains)
        if answer.trajectory is None:
            return answer
        return replace(answer, trajectory=self.switching.placed(answer.trajectory, self._order(job)))

    def _nlp_of(self, job: Job) -> tuple[Transcription, Boundary]:
        model = self._model
        formulation = self._scaled_by(job.guess) if job.rescaled else self.formulation
        bounds = widened(model, job.redundant, formulation.spans)
        if (fixed := job.fixed_inputs) is not None:
            bounds = np.repeat(bounds[:, None], len(fixed), axis=1)
            bounds[..., model.inputs] = np.where(np.isnan(fixed), bounds[..., model.inputs], fixed)
        boundary = replace(formulation.boundary(approach=job.approach), bounds=(bounds[0], bounds[1]))
        return self._transcription(formulation, job.mesh, self._order(job), job.approach, job.rounding), boundary

    def _order(self, job: Job) -> Order:
        return self.switching.order(job.mesh, job.guess)

    @cached_property
    def _transcription(self) -> Callable[..., Transcription]:
        return lru_cache(maxsize=2)(self._transcribe)

    def _transcribe(
        self, formulation: Formulation, mesh: Mesh, order: Order, approach: bool, rounding: float
    ) -> Transcription:
        return formulation.transcription(mesh, self.switching, order, rounding, approach=approach)


def _beats(answer: Answer, other: Answer) -> bool:
    return answer.objective < other.objective - SAME_OPTIMUM * abs(other.objective)
