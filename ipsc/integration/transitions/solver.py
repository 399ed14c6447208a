"""Carries out one job: which starts to try, on which back ends, and what to say if none gives a transition."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.integration.transitions.frontier import NOISE, STEPS, Point
from ipsc.integration.transitions.jobs import Job, Reply
from ipsc.integration.transitions.nlp import TransitionNlp
from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec
from ipsc.integration.transitions.starts import SimulatedMoves, straight_start

# Guesses of the duration for straight starts, as shares of its range.
START_SHARES = (0.05, 0.9, 0.3)
# A thorough search tries so many new starts, and any search goes on to the next while all fail.
THOROUGH_STARTS = 2
# Local optima lie mostly at different durations, so a thorough search tries this many windows of them one by one.
# Models whose ends are not exact are larger, and get fewer.
WINDOWS, FEW_WINDOWS = 5, 2
# Local optima within this share of each other differ only in the elements at which their inputs switch.
OTHER_MODE = 0.03
# The squared, scaled distance within which the target counts as reached.
REACHED = 1e-7


class TransitionSolver:
    """Solves the transitions of one unit. Call it with a job."""

    def __init__(self, unit: UnitSpec, run: Run | None = None) -> None:
        self._unit, self._run = unit, run or Run()
        self._model, self._mesh = Model(unit.dynamics), Mesh.of(unit.collocation)
        self._nlps: dict[tuple[int, tuple[str, ...] | None], TransitionNlp] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A spawned worker builds its own NLPs."""
        return TransitionSolver, (self._unit, self._run)

    @cached_property
    def simulated(self) -> SimulatedMoves:
        """The unit's moves under plain policies."""
        return SimulatedMoves(self._unit, self._mesh)

    def nlp(self, spec: TransitionSpec, mesh_level: int = 0) -> TransitionNlp:
        """The NLP for this transition, refined so many times. It is built on first use."""
        key = mesh_level, spec.band.names if spec.band else None
        if key not in self._nlps:
            self._nlps[key] = TransitionNlp(self._unit, self._refined_mesh(mesh_level), spec.band)
        return self._nlps[key]

    def prepare(self, job: Job) -> None:
        """Build the NLP and the solver that this job tries first."""
        self.nlp(job.spec, job.refinement.mesh_level).transcription.solver(job.backends[0])

    def _refined_mesh(self, mesh_level: int) -> Mesh:
        """More steps in each element leave the inputs as they are, and let a fast mode die out after an input step.

        An exact end needs freedom in the inputs too, so there the first refinement halves the elements.
        """
        if mesh_level and self._unit.has_exact_ends:
            return replace(self._mesh.halved(), steps=STEPS[mesh_level - 1])
        return replace(self._mesh, steps=STEPS[mesh_level])

    def __call__(self, job: Job) -> Reply:
        for position, backend in enumerate(job.backends):
            if found := self._from_starts(job, backend):
                reply = Reply(
                    "solved",
                    found,
                    _differ_much(found, job.price),
                    failed_backends=job.backends[:position],
                    backend=backend,
                )
                break
        else:
            reply = self._after_approach(job)
        return self._with_windows(job, reply, backend) if job.thorough and reply.points else reply

    def _new_starts(self, job: Job) -> Iterator[Point]:
        """Straight lines suit the small models whose ends are exact. All others do better from a simulation."""
        simulated = self._simulated_starts(job)
        if self._unit.has_exact_ends:
            return chain(self._straight_starts(job), simulated)
        return chain(simulated, self._straight_starts(job))

    def _simulated_starts(self, job: Job) -> Iterator[Point]:
        yield from self.simulated.starts(job.spec)

    def _straight_starts(self, job: Job) -> Iterator[Point]:
        # The two solves that every transition gets start apart, so that each checks the other's optimum.
        shares = np.roll(START_SHARES, 1 if job.price == math.inf else 0)
        for duration in dict.fromkeys(job.shortest + shares * (job.longest - job.shortest)):
            yield self._straight(job, duration)

    def _straight(self, job: Job, duration: float, *, resting: bool = False) -> Point:
        mesh = self.nlp(job.spec, job.refinement.mesh_level).mesh
        return straight_start(self._model, mesh, job.spec, duration, resting=resting)

    def _from_starts(self, job: Job, backend: str) -> list[Point]:
        """The distinct local optima that were found."""
        found: list[Point] = []
        # Only the last back end goes through all starts, since a failure is more often the back end's than the start's.
        most_new = None if backend == job.backends[-1] else len(START_SHARES)
        wanted = len(job.guesses) + THOROUGH_STARTS if job.thorough else 1
        new_starts = (self._improved(job, start, backend) for start in islice(self._new_starts(job), most_new))
        for tried, guess in enumerate(chain(job.guesses, new_starts), start=1):
            point = self._solve(job, guess, backend)
            if point is not None and not any(_is_same_optimum(point, kept, job.price) for kept in found):
                found.append(point)
            if (found and tried >= wanted) or self._run.stop:
                break
        return found

    def _with_windows(self, job: Job, reply: Reply, backend: str) -> Reply:
        best = min(reply.points, key=lambda point: point.value(job.price))
        first, last = max(job.shortest, min(job.least_duration, best.duration)), job.longest
        # Beyond this, time alone would cost more than the best transition so far.
        if (least_rate := job.price + self._unit.least_cost_rate) > 0:
            last = min(last, best.value(job.price) / least_rate)
        if job.price == math.inf or last < 1.5 * first:
            return reply
        points, multimodal = list(reply.points), reply.multimodal
        windows = WINDOWS if self._unit.has_exact_ends else FEW_WINDOWS
        for shortest, longest in pairwise(np.linspace(first, last, windows + 1).tolist()):
            if shortest <= best.duration <= longest:
                continue
            window = replace(job, shortest=shortest, longest=longest)
            if point := self._solve(window, self._start_lasting(job, (shortest + longest) / 2), backend):
                points.append(point)
                # With one optimum only, each window's answer lies at the edge that faces it.
                facing = shortest if best.duration < shortest else longest
                is_inside = abs(point.duration - facing) > 0.02 * (longest - shortest)
                multimodal |= is_inside and _differ_much([point, best], job.price)
        return replace(reply, points=points, multimodal=multimodal)

    def _start_lasting(self, job: Job, duration: float) -> Point:
        simulated = None if self._unit.has_exact_ends else self.simulated.lasting(job.spec, duration)
        return simulated or self._straight(job, duration)

    def _solve(self, job: Job, guess: Point, backend: str) -> Point | None:
        return self.nlp(job.spec, job.refinement.mesh_level).solve(job, guess, self._run, backend)

    def _improved(self, job: Job, start: Point, backend: str) -> Point:
        """For a refined mesh, the optimum on the case's own mesh is a start that saves more than it costs."""
        if self._unit.has_exact_ends or not job.refinement.mesh_level:
            return start
        return self.nlp(job.spec).solve(job, start, self._run, backend) or start

    def _after_approach(self, job: Job) -> Reply:
        """Solvers call feasible transitions infeasible. So first get as near to the target as the dynamics allow."""
        backend, nlp = self._unit.collocation.plain_backend, self.nlp(job.spec, job.refinement.mesh_level)
        resting = self._straight(job, (job.shortest + job.longest) / 2, resting=True)
        # The NLP's distance is a sum of squares, and every point of the end box is within this much.
        in_box = REACHED + float(
            np.sum(np.square(self._unit.end_widths / np.array(self._unit.sizes)[self._model.states]))
        )
        approaches, message = [], ""
        for guess in (resting, *islice(self._new_starts(job), len(START_SHARES))):
            answer, nearest = nlp.approach(job, guess, self._run, backend)
            if nearest is None:
                message = answer.message
                continue
            approaches.append((answer.objective, nearest))
            if answer.objective < in_box + 1e3 * REACHED and (point := self._solve(job, nearest, backend)):
                return Reply("solved", [point])
        if not approaches:
            return Reply("failed", [], reason=f"the NLP solver ended with {message or 'no answer'}")
        distance, nearest = min(approaches, key=lambda approach: approach[0])
        return Reply("unreachable" if distance > in_box else "failed", [], reason=self._shortfall(job, nearest))

    def _shortfall(self, job: Job, nearest: Point) -> str:
        """The state that stays farthest from the grade, in words."""
        model, course = self._model, nearest.settling or nearest.trajectory
        assert course is not None
        reached, wanted = course.edge_states[-1], job.spec.ends[1][model.states]
        worst = int(np.argmax(np.abs(reached - wanted) / np.array(self._unit.sizes)[model.states]))
        return f"the nearest move ends with {model.names[worst]} = {reached[worst]:.6g}, not {wanted[worst]:.6g}"


def _differ_much(optima: list[Point], price: float) -> bool:
    values = [point.value(price) for point in optima]
    return max(values) - min(values) > OTHER_MODE * abs(min(values))


def _is_same_optimum(one: Point, other: Point, price: float) -> bool:
    return math.isclose(one.value(price), other.value(price), rel_tol=10 * NOISE, abs_tol=1e-9)
