"""The nonlinear model-predictive controller that follows a planned transition and holds a grade."""

import copy
import time
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.stage import Condition, Task
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Boundary, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.loop.timeline import Span
from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.spec import UnitSpec
from ipsc.integration.transitions.terms import UnitTerms, without_natural_bounds
from ipsc.solvers.linear.program import Floats

# The squared, scaled error that counts as large.
USUAL_ERROR = 1e-4


def reference(span: Span, grade: Floats, times: Floats, model: Model) -> Floats:
    """All variables, with a row for each time: the planned course while it lasts, and then the grade."""
    values = np.tile(grade, (len(times), 1))
    if span.times is not None and span.course is not None:
        within = times < span.end
        values[within] = np.transpose([np.interp(times[within], span.times, column) for column in span.course.T])
        following = np.minimum(np.searchsorted(span.times, times[within], side="right"), len(span.times) - 1)
        values[within, model.inputs] = span.course[following, model.inputs]
    return values


@dataclass(frozen=True)
class Situation:
    """What one solve of the controller is about."""

    time: float
    # All variables now. The inputs are those that were applied last.
    measured: Floats
    # For how long those were held, or None if the next ones are free to step.
    held_for: float | None
    span: Span
    grade: Floats
    # The length of each predicted step.
    sample: float
    parameters: Floats


class Tracker:
    """Minimises the squared, scaled errors of the states and the inputs over `loop.horizon` samples."""

    def __init__(self, problem: ClosedLoopProblem, grades: Grades, model: Model, parameters: Floats) -> None:
        """`model` is the controller's, whose free parameters are now `parameters`."""
        self._unit, self._loop = UnitSpec.of(grades), problem.loop
        self._model = Model(self._unit.guarded(model.dynamics), model.free)
        if not self._unit.has_exact_ends:
            relaxed = without_natural_bounds(grades.model, self._unit)
            self._model.lower, self._model.upper = relaxed.lower, relaxed.upper
        self._centres = np.append(self._unit.centres, parameters)
        self._scales = np.append(self._unit.scales, np.where(parameters == 0, 1.0, np.abs(parameters)))
        self._constraints = UnitTerms(self._unit, self._model).scaled_constraints(parameters)
        self._nlps: dict[tuple[int, bool], Transcription] = {}
        self._nlp(steps=1, limited=True)
        self.seconds: list[float] = []

    def inputs(self, situation: Situation, run: Run) -> Floats | None:
        """The inputs for the next step, or None if the NLP failed."""
        return self._solve(situation, run, limited=True)

    def inputs_past_limits(self, situation: Situation, run: Run) -> Floats | None:
        """The same with no bounds on the states and no path constraints, for a plant that cannot keep them."""
        return self._solve(situation, run, limited=False)

    def _solve(self, situation: Situation, run: Run, *, limited: bool) -> Floats | None:
        nlp = self._nlp(self._steps_in(situation.span), limited)
        started, model, mesh, sample = time.perf_counter(), self._model, nlp.mesh, situation.sample
        samples, duration = mesh.elements, mesh.elements * sample

        def wanted(shares: Floats) -> Floats:
            return reference(situation.span, situation.grade, situation.time + duration * shares, model)

        edges = np.array(mesh.edges)
        states = wanted(edges)[:, model.states]
        inputs = wanted((edges[1:] + edges[:-1]) / 2)[:, model.inputs]
        boundary = Boundary(
            duration=(duration, duration),
            initial=(situation.measured[model.states],) * 2,
            parameters=(situation.parameters, situation.parameters),
            inputs_before=None if situation.held_for is None else situation.measured[model.inputs],
            held_before=situation.held_for or 0.0,
            data=np.column_stack([duration * edges[:-1], np.full(samples, sample), states[1:], inputs]),
            objective_scale=USUAL_ERROR * duration,
        )
        points = wanted(mesh.point_shares.ravel() - 1e-9).reshape(samples, mesh.nodes, -1)
        guess = Trajectory(mesh, 0.0, duration, states, points, situation.parameters)
        found = nlp.solve(boundary, guess, run, self._unit.collocation.plain_backend).trajectory
        self.seconds.append(time.perf_counter() - started)
        return None if found is None else found.point_values[0, 0, model.inputs]

    def _steps_in(self, span: Span) -> int:
        """A course that needed several steps in each element is predicted with as many."""
        if span.times is None or span.edges is None:
            return 1
        return max(1, (len(span.times) - 1) // (len(span.edges) * self._unit.collocation.points))

    def _nlp(self, steps: int, limited: bool) -> Transcription:
        if (steps, limited) not in self._nlps:
            model = copy.copy(self._model)
            mesh = Mesh(tuple(np.linspace(0.0, 1.0, self._loop.horizon + 1).tolist()), steps=steps)
            task = _task(model, mesh, self._scales, self._loop.input_weight)
            if limited:
                task = replace(task, path=[Condition(excess) for excess in self._constraints])
            else:
                is_input = np.arange(len(model.names)) >= model.inputs.start
                model.lower, model.upper = (
                    np.where(is_input, model.lower, -np.inf),
                    np.where(is_input, model.upper, np.inf),
                )
            self._nlps[steps, limited] = Transcription(model, mesh, task, self._centres, self._scales)
            self._nlps[steps, limited].solver(self._unit.collocation.plain_backend)
        return self._nlps[steps, limited]


def _task(model: Model, mesh: Mesh, scales: Floats, input_weight: float) -> Task:
    """States count at the end of each sample only. There the plan is exact, so an undisturbed plant follows it."""
    data = ca.SX.sym("reference", 2 + model.n_states + model.n_inputs)
    start, length, states, inputs = ca.vertsplit(data, [0, 1, 2, 2 + model.n_states, data.numel()])
    is_last_point = (model.time - start) / length > (mesh.roots[-2] + 1) / 2
    errors = (model.variables[model.states] - states) / scales[model.states]
    effort = (model.variables[model.inputs] - inputs) / scales[model.inputs]
    at_end = is_last_point * ca.sumsqr(errors) / mesh.coefficients()[2][-1]
    return Task(at_end + input_weight * ca.sumsqr(effort), data=data)
