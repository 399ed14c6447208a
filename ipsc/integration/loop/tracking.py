"""The nonlinear model-predictive controller that follows a planned transition and holds a grade."""

import math
import time
from dataclasses import replace

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.stage import Task
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Boundary, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.loop.timeline import Span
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


class Tracker:
    def __init__(
        self, problem: ClosedLoopProblem, model: Model, centres: Floats, spans: Floats, parameters: Floats
    ) -> None:
        self._model, samples = model, problem.loop.horizon
        self._mesh = Mesh(tuple(np.linspace(0.0, 1.0, samples + 1).tolist()))
        self._backend = problem.collocation.plain_backend
        task = _task(model, self._mesh, spans, problem.loop.input_weight)
        sizes = np.where(parameters == 0, 1.0, np.abs(parameters))
        self._nlp = Transcription(model, self._mesh, task, np.append(centres, parameters), np.append(spans, sizes))
        self._nlp.solver(self._backend)
        self.seconds: list[float] = []

    def inputs(
        self,
        now: float,
        measured: Floats,
        before: Floats | None,
        span: Span,
        grade: Floats,
        step: float,
        parameters: Floats,
        run: Run,
    ) -> Floats | None:
        """The inputs for the next `step` of time, or None if the NLP failed. `before` are those applied last."""
        started, model, samples = time.perf_counter(), self._model, self._mesh.elements
        wanted = reference(span, grade, now + step * np.arange(2 * samples + 1) / 2, model)
        middles, ends = wanted[1::2, model.inputs], wanted[2::2, model.states]
        data = np.column_stack([step * np.arange(samples), np.full(samples, step), ends, middles])
        boundary = Boundary(
            duration=(samples * step,) * 2,
            initial=(measured[model.states],) * 2,
            parameters=(parameters, parameters),
            inputs_before=before,
            data=data,
            objective_scale=USUAL_ERROR * samples * step,
        )
        guess = Trajectory.straight(model, self._mesh, wanted[0], wanted[-1], samples * step)
        found = self._nlp.solve(boundary, replace(guess, parameters=parameters), run, self._backend).trajectory
        self.seconds.append(time.perf_counter() - started)
        return None if found is None else found.point_values[0, 0, model.inputs]


def _task(model: Model, mesh: Mesh, spans: Floats, input_weight: float) -> Task:
    """States count at the end of each sample only. There the plan is exact, so an undisturbed plant follows it."""
    data = ca.SX.sym("reference", 2 + model.n_states + model.n_inputs)
    start, length, states, inputs = ca.vertsplit(data, [0, 1, 2, 2 + model.n_states, data.numel()])
    share = (model.time - start) / length
    at_end = math.prod((share - root) / (1 - root) for root in mesh.roots[:-1].tolist()) / mesh.coefficients()[2][-1]
    errors = (model.variables[model.states] - states) / spans[model.states]
    effort = (model.variables[model.inputs] - inputs) / spans[model.inputs]
    return Task(at_end * ca.sumsqr(errors) + input_weight * ca.sumsqr(effort), data=data)
