"""The NLP of one transition: least cost + price x duration from one state exactly to another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.settings import Collocation
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Answer, Boundary, Task, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.frontier import NOISE, Point
from ipsc.solvers.linear.program import Floats

# Guesses of the duration, as shares of its range. A thorough search takes two, and any search the next if all fail.
START_SHARES = (0.05, 0.9, 0.3)
# Local optima lie mostly at different durations, so a thorough search tries this many windows of them one by one.
WINDOWS = 5
# The squared, scaled distance within which the target counts as reached.
REACHED = 1e-7


@dataclass(frozen=True)
class Job:
    origin: int
    product: int
    price: float
    shortest: float
    longest: float
    halvings: int = 0
    guesses: tuple[Trajectory, ...] = ()
    least_duration: float = 0.0
    # Whether to try several starts and every window of durations, rather than stop at the first that converges.
    thorough: bool = False
    use_fatrop: bool = False


@dataclass(frozen=True)
class Reply:
    ending: Literal["solved", "unreachable", "failed"]
    points: list[Point]
    # Whether the NLP was seen to have more than one local optimum.
    multimodal: bool = False


class TransitionSolver:
    def __init__(self, grades: Grades, running_cost: str, settings: Collocation, run: Run) -> None:
        self.grades, self.run = grades, run
        self.backend = settings.plain_backend
        self._mesh = Mesh.of(settings)
        self._task = _task(grades.model, running_cost, grades.spans)
        self._running_cost = grades.model.function(grades.model.expression(running_cost))
        self._transcriptions: dict[int, Transcription] = {}

    def transcription(self, halvings: int) -> Transcription:
        if halvings not in self._transcriptions:
            mesh, grades = self._mesh, self.grades
            for _ in range(halvings):
                mesh = mesh.halved()
            centres = grades.points[: grades.count].mean(axis=0)
            self._transcriptions[halvings] = Transcription(grades.model, mesh, self._task, centres, grades.spans)
        return self._transcriptions[halvings]

    def __call__(self, job: Job) -> Reply:
        backend = "fatrop" if job.use_fatrop else self.backend
        found = self._from_starts(job, backend)
        if not found and job.use_fatrop:
            found = self._from_starts(job, backend := self.backend)
        reply = Reply("solved", found, len(found) > 1) if found else self._after_approach(job)
        return self._with_windows(job, reply, backend) if job.thorough and reply.points else reply

    def cost_of(self, trajectory: Trajectory) -> float:
        mesh, values = trajectory.mesh, trajectory.point_values
        rates = self._running_cost(0.0, values.reshape(-1, values.shape[2]).T, []).full().reshape(values.shape[:2])
        return float(trajectory.duration * mesh.lengths @ rates @ mesh.coefficients()[2])

    def boundary(self, job: Job, guess: Trajectory) -> Boundary:
        grades, model = self.grades, self.grades.model
        first, last = grades.points[job.origin], grades.points[job.product]
        weights = (0.0, 1.0) if job.price == math.inf else (1.0, job.price)
        size = weights[0] * float(np.abs(grades.running_costs).mean()) + abs(weights[1])
        return Boundary(
            duration=(max(job.shortest, 1e-9 * job.longest), job.longest),
            initial=(first[model.states],) * 2,
            final=(last[model.states],) * 2,
            inputs_before=first[model.inputs] if grades.steady[job.origin] else None,
            inputs_after=last[model.inputs],
            data=[*weights, 0.0, *last[model.states]],
            objective_scale=size * guess.duration or 1.0,
        )

    def straight_guesses(self, job: Job) -> Iterator[Trajectory]:
        # The two solves that every transition gets start apart, so that each checks the other's optimum.
        shares = np.roll(START_SHARES, 1 if job.price == math.inf else 0)
        for duration in dict.fromkeys(job.shortest + shares * (job.longest - job.shortest)):
            yield self._straight(job, duration)

    def _from_starts(self, job: Job, backend: str) -> list[Point]:
        found: list[Point] = []
        for at, guess in enumerate((*job.guesses, *self.straight_guesses(job))):
            if found and (not job.thorough or at >= len(job.guesses) + 2):
                break
            if (point := self._solve(job, guess, backend)) is None:
                continue
            value = point.value(job.price)
            if not any(math.isclose(value, kept.value(job.price), rel_tol=10 * NOISE, abs_tol=1e-9) for kept in found):
                found.append(point)
        return found

    def _with_windows(self, job: Job, reply: Reply, backend: str) -> Reply:
        best = min(reply.points, key=lambda point: point.value(job.price))
        first, last = max(job.shortest, min(job.least_duration, best.duration)), job.longest
        # Beyond this, time alone would cost more than the best transition so far.
        if (least_rate := job.price + self.grades.least_running_cost) > 0:
            last = min(last, best.value(job.price) / least_rate)
        if job.price == math.inf or last < 1.5 * first:
            return reply
        points, multimodal = list(reply.points), reply.multimodal
        for shortest, longest in pairwise(np.linspace(first, last, WINDOWS + 1).tolist()):
            window = replace(job, shortest=shortest, longest=longest)
            if shortest <= best.duration <= longest:
                continue
            if point := self._solve(window, self._straight(job, (shortest + longest) / 2), backend):
                points.append(point)
                # With one optimum only, each window's answer lies at the edge that faces it.
                facing = shortest if best.duration < shortest else longest
                multimodal |= abs(point.duration - facing) > 0.02 * (longest - shortest)
        return Reply("solved", points, multimodal)

    def _straight(self, job: Job, duration: float) -> Trajectory:
        first, last = self.grades.points[[job.origin, job.product]]
        return Trajectory.straight(self.grades.model, self.transcription(job.halvings).mesh, first, last, duration)

    def _solve(self, job: Job, guess: Trajectory, backend: str) -> Point | None:
        guess = replace(guess, duration=min(max(guess.duration, job.shortest), job.longest))
        found = self.transcription(job.halvings).solve(self.boundary(job, guess), guess, self.run, backend).trajectory
        return None if found is None else Point(found.duration, self.cost_of(found), found)

    def _after_approach(self, job: Job) -> Reply:
        """Solvers call feasible transitions infeasible. So first get as near to the target as the dynamics allow."""
        origin, mesh = self.grades.points[job.origin], self.transcription(job.halvings).mesh
        resting = Trajectory.straight(self.grades.model, mesh, origin, origin, (job.shortest + job.longest) / 2)
        distances = []
        for guess in (resting, *self.straight_guesses(job)):
            nearest = self._approach(job, guess)
            if nearest.trajectory is not None:
                distances.append(nearest.objective)
                if nearest.objective < 1e3 * REACHED and (point := self._solve(job, nearest.trajectory, self.backend)):
                    return Reply("solved", [point])
        return Reply("unreachable" if distances and min(distances) > REACHED else "failed", [])

    def _approach(self, job: Job, guess: Trajectory) -> Answer:
        target = self.grades.points[job.product, self.grades.model.states]
        soft = replace(
            self.boundary(job, guess), final=(-math.inf, math.inf), data=[0.0, 0.0, 1.0, *target], objective_scale=1e-2
        )
        return self.transcription(job.halvings).solve(soft, guess, self.run, self.backend)


def _task(model: Model, running_cost: str, spans: Floats) -> Task:
    data = ca.SX.sym("data", 3 + model.n_states)
    cost_weight, price, distance_weight, target = data[0], data[1], data[2], data[3:]
    distance = ca.sumsqr((model.variables[model.states] - target) / spans[model.states])
    return Task(cost_weight * model.expression(running_cost) + price, distance_weight * distance, data=data)
