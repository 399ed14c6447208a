"""The search for the best local optimum of a control case on one mesh, from several starts."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from ipsc.collocation.formulation import Formulation
from ipsc.collocation.guesses import Guesses
from ipsc.collocation.jobs import Job, JobRunner
from ipsc.collocation.local_solver import LocalSolver, beats
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.switching import SwitchingTimes
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Answer, Boundary, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats

SPARE_STARTS = 4
APPROACHES = 2
MOST_CROSSINGS = 250
# The squared, scaled distance within which an approach has met the end conditions.
REACHED = 1e-4


class Optimiser:
    """Use it inside `with optimiser.workers`. `nearest` is the closest that a failed search came to the end."""

    def __init__(self, problem: ControlProblem, model: Model, guesses: Guesses, run: Run) -> None:
        self._problem, self._model, self._guesses, self._run = problem, model, guesses, run
        self.formulation = Formulation(problem, model, next(iter(guesses)), guesses.spans())
        self.switching = SwitchingTimes(problem, model)
        self._jobs = JobRunner(problem, model, self.formulation, self.switching, run)
        self.workers = self._jobs.workers
        self.local = LocalSolver(problem, model, guesses, self._jobs)
        self.nearest: Answer | None = None

    def best(self, mesh: Mesh | None = None) -> Answer | None:
        """The best local optimum from different starts, on this mesh or else on the case's own."""
        wanted, found = self._problem.control.starts, []
        for guess in islice(self._guesses, wanted + SPARE_STARTS):
            if answer := self._over_orders(self._job_from(guess, mesh)):
                found.append(answer)
            if len(found) == wanted or self._run.stop:
                break
        if wanted == 1 and found and (other := self._straight_instead(mesh, guess, found[0])):
            found.append(other)
        if found:
            jobs = [self._job_from(other, mesh) for other in self.switching.other_guesses(found[0].solution)]
            found += filter(None, map(self._over_orders, jobs))
        found = found or self._after_approach(mesh, islice(self._guesses, APPROACHES))
        return self.local.well_scaled(min(found, key=lambda answer: answer.objective)) if found else None

    def refined(self, mesh: Mesh, coarse: Trajectory, *, gains: bool = False) -> Answer | None:
        """The optimum on another mesh, from a solution, or else from the case's own starts."""
        return self.local.optimum(Job(mesh, coarse, gains=gains)) or self.best(mesh)

    def tried(self, guess: Trajectory, fixed_inputs: Floats | None = None) -> Answer | None:
        """One quick solve on the guess's own mesh, for a trial that may well fail."""
        answer = self._trial(Job(guess.mesh, guess, fixed_inputs=fixed_inputs))
        return answer if answer.trajectory else None

    def nlp_around(self, solution: Trajectory) -> tuple[Transcription, Boundary]:
        """The NLP on a solution's mesh, built in this process."""
        return self._jobs.nlp_of(self.local.as_trial(Job(solution.mesh, solution)))

    def _trial(self, job: Job) -> Answer:
        return self._jobs.solve(self.local.as_trial(job))

    def _job_from(self, guess: Trajectory, mesh: Mesh | None) -> Job:
        guess = self.switching.spread(guess)
        return Job(self.switching.fitted(mesh, guess) if mesh else self.switching.first_mesh(guess), guess)

    def _over_orders(self, job: Job) -> Answer | None:
        """One NLP keeps the switching times in order. Where two meet, another NLP may do better with them swapped."""
        if self.switching.are_free and self._model.n_inputs:
            # Until the inputs suit the guessed times, the slopes say little about where those should go.
            suited = self._trial(replace(job, fixed_parameters=True)).trajectory
            job = Job(suited.mesh, suited) if suited else job
        best = self.local.optimum(job)
        for _ in range(MOST_CROSSINGS):
            if best is None or best.trajectory is None:
                break
            jobs = (Job(self.switching.first_mesh(guess), guess) for guess in self.switching.crossed(best.trajectory))
            better = next((found for found in map(self.local.optimum, jobs) if found and beats(found, best)), None)
            if better is None:
                break
            best = better
        if not (self.switching.move and best and best.trajectory):
            return best
        # The phases have changed their lengths, so their elements are shared out again.
        return self.local.optimum(Job(self.switching.first_mesh(best.trajectory), best.trajectory)) or best

    def _straight_instead(self, mesh: Mesh | None, guess: Trajectory, found: Answer) -> Answer | None:
        """Left to itself a plant may drift to a poor optimum, as a reactor does that ignites. Then try holding it."""
        straight = self._guesses.straight
        if guess is not self._guesses.simulated or not self.formulation.cost_along(straight) < found.objective:
            return None
        answer = self._trial(self._job_from(straight, mesh))
        return answer if beats(answer, found) else None

    def _after_approach(self, mesh: Mesh | None, guesses: Iterable[Trajectory]) -> list[Answer]:
        """Ipopt calls feasible problems infeasible from a poor start. So first get as near to the end as can be."""
        control, backend = self._problem.control, self._problem.collocation.plain_backend
        if not (control.final or control.final_constraints):
            return []
        for guess in guesses:
            near = self._jobs.solve(replace(self._job_from(guess, mesh), backend=backend, approach=True))
            if near.trajectory is None:
                continue
            if near.objective < REACHED and (answer := self._over_orders(Job(near.trajectory.mesh, near.trajectory))):
                return [answer]
            if self.nearest is None or near.objective < self.nearest.objective:
                self.nearest = near
        return []
