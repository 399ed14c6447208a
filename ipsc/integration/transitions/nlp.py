"""The NLP of one transition, by orthogonal collocation.

With x the variables, T the duration, p the price of time and c(x) = running cost + transition cost rate:

    minimise    integral of c(x) over [0, T]  +  p T  +  E
    subject to  the model's equations, bounds, rate limits and path constraints,
                states(0) = those of the origin,
                |states(end) - those of the grade| <= end widths.

With no band, the end is at T and E = 0. With a band, a settling part of length S <= min_run follows. In it

    |quality(x) - the grade's quality| <= the band's width,
    integral of output(x)        >=  S x the grade's rate,
    integral of running cost(x)  <=  S x the grade's running cost + E,    E >= 0.
"""

import math
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.stage import Condition, Task
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Answer, Boundary, Embedded, Transcription
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import Model, column
from ipsc.integration.transitions.frontier import Point
from ipsc.integration.transitions.jobs import Job
from ipsc.integration.transitions.spec import Band, UnitSpec
from ipsc.integration.transitions.terms import UnitTerms, without_natural_bounds
from ipsc.solvers.linear.program import Floats

# The NLP sees a band at its collocation points only, so it keeps this share of the width clear for what lies between.
# The second margin is for a transition whose replay has left the band.
BAND_MARGIN, WIDE_BAND_MARGIN = 0.01, 0.04
# A band's rows are scaled to this width, so that they weigh about as much as the scaled states do.
USUAL_BAND = 0.002
# The elements of a settling part start short, since the fastest move enters its band at speed and has to brake.
GRADING = 1.6
# So that rounding cannot put an end outside its box.
END_MARGIN = 1e-3
# The least duration and the least settling time, as shares of their limits.
SHORTEST, SHORTEST_SETTLING = 1e-9, 1e-4
# The free parameters of an NLP with a band: T, S and E, each divided by its scale. No case can declare these names.
PARTS = ("part duration", "part settling", "part excess")


class TransitionNlp:
    """Built once for a unit, a mesh and the names of a band, and solved for any pair of grades."""

    def __init__(self, unit: UnitSpec, mesh: Mesh, band: Band | None) -> None:
        self.mesh, self._unit, self._band = mesh, unit, band
        model = Model(unit.dynamics, PARTS if band else ())
        self._terms = UnitTerms(unit, model)
        self._bounds = model.lower, model.upper
        self._scales = unit.scales
        if not unit.has_exact_ends:
            model = without_natural_bounds(model, unit)
        self._model = model
        parts = len(model.free)
        centres, scales = np.append(unit.centres, np.zeros(parts)), np.append(self._scales, np.ones(parts))
        self._settling_mesh = replace(mesh, edges=tuple((np.linspace(0, 1, mesh.elements + 1) ** GRADING).tolist()))
        whole = _joined(mesh, self._settling_mesh) if band else mesh
        self.transcription = Transcription(model, whole, self._task(), centres, scales)

    def solve(self, job: Job, guess: Point, run: Run, backend: str) -> Point | None:
        """The local optimum that is reached from `guess`, or None."""
        start = self._start(job, guess)
        found = self.transcription.solve(self._boundary(job, guess), start, run, backend).trajectory
        return None if found is None else self.point_of(job, guess, found)

    def approach(self, job: Job, guess: Point, run: Run, backend: str) -> tuple[Answer, Point | None]:
        """Minimise the squared, scaled distance from the grade at the end, in place of the end conditions."""
        boundary = self._boundary(job, guess)
        data = np.append([0.0, 0.0, 1.0], np.asarray(boundary.data)[3:])
        relaxed = replace(boundary, final=(-math.inf, math.inf), data=data, objective_scale=1e-2)
        answer = self.transcription.solve(relaxed, self._start(job, guess), run, backend)
        return answer, None if answer.trajectory is None else self.point_of(job, guess, answer.trajectory)

    def embedded(self, job: Job, guess: Point) -> Embedded:
        """A copy in fresh symbols, to be part of the single MINLP."""
        return self.transcription.embedded(self._boundary(job, guess), self._start(job, guess))

    def point_of(self, job: Job, guess: Point, found: Trajectory) -> Point:
        """The transition that the NLP's unknowns stand for."""
        found = replace(found, point_values=np.clip(found.point_values, *self._bounds))
        if self._band is None:
            return self._terms.priced(job.spec, found, None)
        duration, settling = (found.parameters[:2] * self._time_scales(job, guess)).tolist()
        half = self.mesh.elements
        first = Trajectory(self.mesh, 0.0, duration, found.edge_states[: half + 1], found.point_values[:half])
        second = Trajectory(
            self._settling_mesh, duration, settling, found.edge_states[half:], found.point_values[half:]
        )
        return self._terms.priced(job.spec, first, second)

    def _task(self) -> Task:
        model, terms = self._model, self._terms
        weights = ca.SX.sym("weights", 3)
        cost_weight, price, distance_weight = ca.vertsplit(weights)
        grade = ca.SX.sym("grade", len(model.names))
        floors = ca.SX.sym("floors", len(self._unit.floors))
        distance = ca.sumsqr(((model.variables - grade) / self._scales)[model.states])
        task = Task(
            integrand=cost_weight * terms.cost_rate + price,
            final_value=distance_weight * distance,
            path=[Condition(excess) for excess in terms.scaled_constraints(np.zeros(len(model.free)), floors)],
            data=ca.vertcat(weights, grade, terms.steady_values, floors),
        )
        return task if self._band is None else self._with_settling(task, self._band, grade, cost_weight)

    def _with_settling(self, task: Task, band: Band, grade: Any, cost_weight: Any) -> Task:
        """The mesh's time runs from 0 to 1. Its first half is the transition, and its second the settling part."""
        model, terms = self._model, self._terms
        duration, settling, excess = ca.vertsplit(model.parameters)
        scales, steady = ca.SX.sym("scales", 3), ca.SX.sym("steady", 2)
        duration_scale, settling_scale, excess_scale = ca.vertsplit(scales)
        rate, running_cost = ca.vertsplit(steady)
        centres, widths = ca.SX.sym("centres", len(band.names)), ca.SX.sym("widths", len(band.names))
        settles = model.time >= 0.5 - 1e-14
        # Before the settling part the qualities are read at the grade, since they may be undefined on the way.
        counted = settles * model.variables + (1 - settles) * grade
        errors = (ca.substitute(model.quantities(band.names), model.variables, counted) - centres) / widths
        in_band = [Condition(USUAL_BAND * error, -USUAL_BAND, USUAL_BAND) for error in ca.vertsplit(errors)]
        integrals, end = [], []
        output = model.expression(band.output)
        if ca.depends_on(output, model.variables):
            surplus = ca.SX.sym("surplus")
            integrals.append((surplus, (ca.substitute(output, model.variables, counted) / rate - 1) / settling_scale))
            end.append(Condition(surplus, 0.0, math.inf))
        if ca.depends_on(terms.running_cost, model.variables):
            spent = ca.SX.sym("spent")
            integrals.append((spent, settles * (terms.running_cost - running_cost) / excess_scale))
            end.append(Condition(spent - excess))
        return Task(
            integrand=(1 - settles) * task.integrand,
            final_value=task.final_value + cost_weight * excess * excess_scale,
            path=[*task.path, *in_band],
            end=end,
            data=ca.vertcat(task.data, scales, steady, centres, widths),
            pace=2 * (settles * settling * settling_scale + (1 - settles) * duration * duration_scale),
            integrals=integrals,
        )

    def _boundary(self, job: Job, guess: Point) -> Boundary:
        model, unit, spec = self._model, self._unit, job.spec
        first, last = spec.ends
        widths = np.array(unit.end_widths) * job.refinement.end_share * (1 - END_MARGIN)
        cost_weight, price = (0.0, 1.0) if job.price == math.inf else (1.0, job.price)
        durations = np.array([max(job.shortest, SHORTEST * job.longest), job.longest])
        time_scale = float(np.clip(guess.duration, *durations))
        boundary = Boundary(
            duration=(durations[0], durations[1]),
            initial=(first[model.states],) * 2,
            final=(last[model.states] - widths, last[model.states] + widths),
            inputs_before=first[model.inputs] if spec.starts_steady else None,
            inputs_after=last[model.inputs],
            data=[cost_weight, price, 0.0, *last, *self._terms.steady_values_at(spec), *self._terms.floors_at(spec)],
            objective_scale=(cost_weight * unit.usual_cost_rate + abs(price)) * time_scale or 1.0,
        )
        if spec.band is None:
            return boundary
        return self._boundary_with_settling(boundary, job, self._time_scales(job, guess))

    def _boundary_with_settling(self, boundary: Boundary, job: Job, time_scales: Floats) -> Boundary:
        model, band, last = self._model, job.spec.band, job.spec.ends[1]
        assert band is not None
        steady = column([model.expression(band.output), self._terms.running_cost, model.quantities(band.names)])
        excess_scale = self._unit.usual_cost_rate * time_scales[1] or 1.0
        widths = np.array(band.widths) * (1 - (WIDE_BAND_MARGIN if job.refinement.tightenings else BAND_MARGIN))
        least = np.array([boundary.duration[0], SHORTEST_SETTLING * band.longest]) / time_scales
        most = np.array([boundary.duration[1], band.longest]) / time_scales
        return replace(
            boundary,
            duration=(1.0, 1.0),
            parameters=(np.append(least, 0.0), np.append(most, 100.0)),
            data=np.hstack([boundary.data, time_scales, excess_scale, self._terms.value(steady, last), widths]),
        )

    def _time_scales(self, job: Job, guess: Point) -> Floats:
        """Those of T and S. T may be near 0, so its scale is at least a tenth of the whole."""
        assert job.spec.band is not None and guess.settling is not None
        settling = min(guess.settling.duration, job.spec.band.longest)
        return np.array([max(min(max(guess.duration, job.shortest), job.longest), 0.1 * settling), settling])

    def _start(self, job: Job, guess: Point) -> Trajectory:
        assert guess.trajectory is not None
        duration = min(max(guess.duration, job.shortest), job.longest)
        first = replace(guess.trajectory.on(self.mesh), duration=duration)
        if guess.settling is None or self._band is None:
            return first
        second = guess.settling.on(self._settling_mesh)
        edge_states = np.vstack([first.edge_states[:-1], second.edge_states])
        point_values = np.vstack([first.point_values, second.point_values])
        parameters = np.array([duration / self._time_scales(job, guess)[0], 1.0, 0.0])
        return Trajectory(self.transcription.mesh, 0.0, 1.0, edge_states, point_values, parameters)


def _joined(first: Mesh, second: Mesh) -> Mesh:
    """One mesh with the first in its first half, and the second in the other."""
    edges = np.append(first.edges, 1 + np.array(second.edges[1:])) / 2
    return replace(first, edges=tuple(edges.tolist()))
