"""Solves a case with integer inputs: relaxes them, rounds, improves, and refines the mesh where they switch."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ipsc.collocation.integers.improvement import Candidate, Improvement
from ipsc.collocation.integers.milp import Grid
from ipsc.collocation.integers.schedules import switches_freely
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.optimiser import Optimiser
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.refinement import MOST_MESHES, Refinement, Round, fits, mesh_for_replay, replayed
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Answer
from ipsc.core.outcome import bounds_cross, grade
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model

# The grid is not refined for the objective once it has this many intervals. Free switching needs no search.
MOST_INTERVALS = 80
MOST_FREE_INTERVALS = 400
FRACTIONAL = 1e-3


class IntegerSearch:
    """Collects the `rounds`: the best schedule on each mesh. It is `cut_short` if a stop or a failure has ended it."""

    NONE_FOUND = "The case is solvable with fractional inputs, but no schedule of whole numbers was found."

    def __init__(self, problem: ControlProblem, model: Model, optimiser: Optimiser, run: Run) -> None:
        self._problem, self._model, self._optimiser, self._run = problem, model, optimiser, run
        self._tolerance = problem.objective_tolerance
        self._is_integer = np.array([bool(part.integer) for part in problem.dynamics.inputs.values()])
        self.rounds: list[Round] = []
        self.cut_short = False
        self._reports = 0
        # The relaxation's last round, where its mesh was refined.
        self._relaxation: Round | None = None

    def search(self, first: Answer) -> None:
        """A mesh that the case gives is the grid for good, though its elements may be cut for the replay."""
        relaxed: Answer | None = self._accurate(first)
        edges = first.solution.mesh.edges
        for _ in range(MOST_MESHES):
            if relaxed is None:
                self.cut_short = True
                return
            edges = relaxed.solution.mesh.edges if self._tolerance else edges
            found = self._round_on(relaxed, edges)
            if self._run.stop:
                self.cut_short = True
                return
            mesh = self._next_mesh(relaxed.solution, found)
            if mesh is None or not fits(self._problem, mesh.elements):
                return
            relaxed = self._optimiser.refined(mesh, relaxed.solution)

    def _accurate(self, first: Answer) -> Answer:
        """The relaxation on the coarsest mesh that its own refinement has shown to be good enough."""
        if self._tolerance is None:
            return first
        refinement = Refinement(_without_integers(self._problem), self._model, self._optimiser, self._run)
        refinement.refine(first)
        self._relaxation = refinement.rounds[-1] if refinement.rounds else None
        return refinement.coarsest_settled() or first

    def _round_on(self, relaxed: Answer, edges: tuple[float, ...]) -> Round | None:
        """Adds the best schedule on the relaxation's mesh to the rounds."""
        problem, run, sign = self._problem, self._run, self._problem.control.sign
        grid = Grid.of(edges, relaxed.solution)
        improvement = Improvement(problem, self._model, self._optimiser, relaxed.solution, grid, run)
        previous = self.rounds[-1] if self.rounds else None
        best: Candidate | None = None
        candidates = improvement.rounded(previous.trajectory if previous else None)
        # For a schedule that switches freely, a finer grid gains more than a search on this one.
        if not (switches_freely(problem) and self._may_refine(relaxed.solution.mesh)):
            candidates = chain(candidates, improvement.improved())
        for best in candidates:
            self._reports += 1
            run.report(self._reports, sign * best.cost, sign * min(best.cost, relaxed.objective))
            if best.cost - relaxed.objective <= (self._tolerance or run.gap) * abs(best.cost):
                break
        # The replay of what was found must be done even after a stop.
        if best is None or (found := replayed(problem, self._model, best.solution, run.grace(5.0))) is None:
            return None
        self._set_bound(found, relaxed)
        if self._relaxation is not None:
            found = replace(found, objective_error=self._relaxation.objective_error, settled=self._relaxation.settled)
        self.rounds.append(found)
        return found

    def _set_bound(self, found: Round, relaxed: Answer) -> None:
        """The relaxation is a local optimum. If the schedule beats it, the relaxation is solved again from there."""
        outcome, control = found.outcome, self._problem.control
        outcome.bound = control.sign * relaxed.objective
        if bounds_cross(outcome.objective, outcome.bound, control.sense):
            again = self._optimiser.tried(found.trajectory)
            outcome.bound = None if again is None else control.sign * again.objective
        if bounds_cross(outcome.objective, outcome.bound, control.sense):
            outcome.bound = None
        outcome.status = grade(outcome.objective, outcome.bound, control.sense, self._run.gap)
        # The rule for all kinds lets an objective below 1 pass on an absolute gap.
        if outcome.bound is not None and abs(found.objective - outcome.bound) > self._run.gap * self._size(found):
            outcome.status = "feasible"
        outcome.proof = "none" if outcome.bound is None else "local"

    def _size(self, found: Round) -> float:
        return max(abs(found.objective), 0.1 * min(1.0, self._optimiser.formulation.objective_scale))

    def _may_refine(self, mesh: Mesh) -> bool:
        most = MOST_FREE_INTERVALS if switches_freely(self._problem) else MOST_INTERVALS
        return self._tolerance is not None and mesh.elements < most

    def _next_mesh(self, relaxed: Trajectory, found: Round | None) -> Mesh | None:
        mesh = relaxed.mesh
        may_refine = self._may_refine(mesh)
        if found is None:
            return mesh.halved() if may_refine else None
        if not found.passed:
            settings = self._problem.collocation
            return mesh_for_replay(found, settings.tolerance) if settings.refine else None
        enough = (self._tolerance or 0.0) * abs(found.objective)
        near_bound = found.outcome.bound is not None and abs(found.objective - found.outcome.bound) <= enough
        # A schedule that may switch freely comes as near to its bound as the grid allows.
        stayed = len(self.rounds) > 2 and abs(found.objective - self.rounds[-3].objective) <= enough
        settled = stayed and not switches_freely(self._problem)
        if not may_refine or near_bound or settled:
            return None
        return mesh.halved(self._worth_halving(relaxed, found.trajectory) or None)

    def _worth_halving(self, relaxed: Trajectory, rounded: Trajectory) -> list[int]:
        """The elements beside a switch, and those in which the schedule is not the relaxed input."""
        fractions, schedule = (part.inputs(self._model)[:, self._is_integer] for part in (relaxed, rounded))
        switches = (np.diff(schedule, axis=0) != 0).any(axis=1)
        beside_switch = np.append(switches, False) | np.append(False, switches)
        differs = (np.abs(fractions - schedule) > FRACTIONAL).any(axis=1)
        return np.flatnonzero(beside_switch | differs).tolist()


def _without_integers(problem: ControlProblem) -> ControlProblem:
    keys = "integer", "min_up", "min_down", "switch_cost"
    return problem.replace({f"dynamics.inputs.{name}.{key}": None for name in problem.integer_inputs for key in keys})
