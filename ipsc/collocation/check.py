"""Replays a control result from its tables, on an adaptive integrator. It knows nothing of collocation."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.problem import ControlProblem, Free, limits_of
from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome
from ipsc.dynamics.constraints import Relation
from ipsc.dynamics.replay import EXACT, SAMPLES_PER_ELEMENT, Course, audit_input_rates, audit_simulation, audit_steps
from ipsc.dynamics.simulation import Simulation, Simulator
from ipsc.dynamics.symbolic import CASADI, Model, inside
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

LABEL = "the trajectory"
# An unstable plant magnifies any error, so it passes if its elements' own errors add up to this share of the tolerance.
UNSTABLE_SHARE = 1e-3
# A variable that stays below this share of its typical size holds only noise.
NOISE = 1e-5


@dataclass(frozen=True)
class Errors:
    """As shares of the variables' spans."""

    # How far the re-simulated states stray from the listed ones.
    drift: float
    # By element: its own part in a drift that is too large, and how far it goes past a bound or a path constraint.
    local: Floats
    breach: Floats
    # Whether the verdict rests on elements simulated one by one.
    piecewise: bool


def check(problem: ControlProblem, outcome: Outcome, audit: Audit) -> None:
    """Audit a result against its case."""
    Replay(problem, Model(problem.dynamics, list(problem.control.free_parameters)), outcome, audit).errors()


class Replay:
    """Simulates the listed inputs, and holds the tables and the metrics against what that gives."""

    def __init__(self, problem: ControlProblem, model: Model, outcome: Outcome, audit: Audit) -> None:
        self._problem, self._control, self._outcome, self._audit = problem, problem.control, outcome, audit
        self._model = model
        self._course = Course.of(outcome.tables["trajectory"], model)
        chosen = {row["name"]: row["value"] for row in outcome.tables["parameters"]}
        self._parameters = [float(chosen[name]) for name in model.free]
        self._spans = np.maximum(model.spans(self._course.all_values), NOISE * model.spans(model.typical))
        self._tolerance = problem.collocation.tolerance
        self._integrand = model.expression(self._control.integral or "0")
        self._simulator = Simulator(model, self._spans, [self._integrand], SAMPLES_PER_ELEMENT)

    def errors(self) -> Errors | None:
        """Audit every rule. None if the trajectory cannot be simulated."""
        self._check_choices()
        self._check_ends()
        self._check_summary()
        self._check_integer_inputs()
        course, model, audit = self._course, self._model, self._audit
        if not audit_steps(course, model, self._spans, audit, LABEL):
            return None
        whole = self._simulated(course.values[0])
        drift = np.full(len(course.edges) - 1, np.inf) if isinstance(whole, str) else self._drift(whole)
        pieces = self._simulated(course.values[:-1]) if drift.max() > self._tolerance else whole
        if isinstance(pieces, str):
            audit.require(False, f"{LABEL}: {pieces}")
            return None
        local = self._drift(pieces)
        elements_are_exact = local.sum() < UNSTABLE_SHARE * self._tolerance
        piecewise = bool(drift.max() > self._tolerance and elements_are_exact)
        audit.require(piecewise or not isinstance(whole, str), f"{LABEL}: {whole if isinstance(whole, str) else ''}")
        simulation = pieces if piecewise or isinstance(whole, str) else whole
        audit_simulation(course, simulation, model, self._spans, self._tolerance, audit, LABEL)
        self._check_inner_rows(simulation)
        self._check_objective(simulation)
        past = np.maximum(model.lower - simulation.variables, simulation.variables - model.upper) / self._spans
        breach = np.max([past.max(axis=(1, 2)), *self._path_breaches(simulation)], axis=0).clip(0.0)
        if piecewise:
            return Errors(float(local.sum()), np.zeros_like(local), breach, piecewise)
        return Errors(float(drift.max()), np.zeros_like(local) if pieces is whole else local, breach, piecewise)

    def _simulated(self, start: Floats) -> Simulation | str:
        """Or else why it failed."""
        course = self._course
        try:
            return self._simulator.run(start, course.edges, course.values[1:, self._model.inputs], self._parameters)
        except IntegrationError as error:
            return str(error)

    def _drift(self, simulation: Simulation) -> Floats:
        misses = np.abs(simulation.variables[:, -1] - self._course.values[1:]) / self._spans
        return misses[:, self._model.states].max(axis=1)

    def _check_choices(self) -> None:
        audit, control, edges, metrics = self._audit, self._control, self._course.edges, self._outcome.metrics
        duration = edges[-1] - edges[0]
        self._within(edges[0], control.start, duration, "the start time")
        self._within(duration, control.duration, duration, "the duration")
        self._within(metrics["duration"], float(duration), duration, "the duration among the metrics")
        audit.equal(metrics["elements"], len(edges) - 1, "the number of elements")
        for value, (name, free) in zip(self._parameters, control.free_parameters.items(), strict=True):
            self._within(value, free, max(abs(value), abs(free.typical)), f"the parameter {name}")

    def _check_ends(self) -> None:
        problem, model, values, spans = self._problem, self._model, self._course.values, self._spans
        for at, name in enumerate(problem.dynamics.states):
            due = self._control.initial[name]
            due = float(self._at_end(model.expression(due))[0]) if isinstance(due, str) else due
            self._within(values[0, at], due, spans[at], f"{name} at the start")
        for name, due in problem.final_values.items():
            at = model.names.index(name)
            self._within(values[-1, at], due, spans[at], f"{name} at the end")
        for relation in self._control.end:
            excess, size = self._at_end(self._with_size(self._excess(relation)))
            holds = (abs(excess) if relation.equal else excess) <= 10 * EXACT * size
            self._audit.require(holds, f"{relation.text} is broken by {abs(excess):.3g} at the end")
        before, after = (problem.inputs_outside(values) for values in (self._control.initial, self._control.final))
        audit_input_rates(self._course, model, spans, self._audit, LABEL, np.array(before), np.array(after))

    def _check_summary(self) -> None:
        rows = {row["name"]: row for row in self._outcome.tables["variables"]}
        for name, column, span in zip(self._model.names, self._course.all_values.T, self._spans, strict=True):
            due = {"first": column[0], "last": column[-1], "lowest": column.min(), "highest": column.max()}
            for key, value in due.items():
                self._within(rows[name][key], float(value), span, f"the {key} {name} among the variables")

    def _check_integer_inputs(self) -> None:
        """Whole numbers, the least times of each level that is entered and left again, and the cost of switching."""
        if not self._problem.integer_inputs:
            return
        audit, edges, switches, cost = self._audit, self._course.edges, 0, 0.0
        for name, part in self._problem.integer_inputs.items():
            values = self._course.values[1:, self._model.names.index(name)]
            audit.require((values == np.round(values)).all(), f"{name} is no whole number at some times")
            before = self._control.initial.get(name)
            values = np.append(before if isinstance(before, float) else values[0], values)
            for level in part.levels[1:]:
                is_up = values >= level
                changes = np.flatnonzero(is_up[1:] != is_up[:-1])
                switches, cost = switches + len(changes), cost + len(changes) * (part.switch_cost or 0.0)
                for first, last in pairwise(changes):
                    key = "min_up" if is_up[first + 1] else "min_down"
                    least, held = getattr(part, key) or 0.0, edges[last] - edges[first]
                    message = f"{name} switches at time {edges[first]:.6g} and back after {held:.6g}, within its {key}"
                    audit.require(held >= least - EXACT * (edges[-1] - edges[0]), message)
        audit.equal(self._outcome.metrics["switches"], switches, "the number of switches")
        audit.equal(self._outcome.metrics["switching_cost"], cost, "the cost of switching")

    def _check_inner_rows(self, simulation: Simulation) -> None:
        """The rows inside an element are less accurate than its end, so they need only lie along its course."""
        course, model = self._course, self._model
        times = np.array([row["time"] for row in self._outcome.tables["trajectory"]])
        self._audit.require((np.diff(times) >= 0).all(), f"{LABEL}: its times do not rise")
        low, high = simulation.variables.min(axis=1)[course.elements], simulation.variables.max(axis=1)[course.elements]
        allowed = high - low + 10 * self._tolerance * self._spans
        near = (course.all_values >= low - allowed) & (course.all_values <= high + allowed)
        for name, column in zip(model.names, near.T, strict=True):
            self._audit.require(column.all(), f"{LABEL}: {name} at time {times[column.argmin()]:.6g} is off its course")

    def _check_objective(self, simulation: Simulation) -> None:
        metrics, model = self._outcome.metrics, self._model
        final_value, size = self._at_end(self._with_size(model.expression(self._control.final_value or "0")))
        self._within(metrics["final_value"], float(final_value), size, "the final value")
        allowed = self._tolerance * np.abs(simulation.integrals).sum()
        if self._control.integral:
            sizes = self._along(self._with_size(self._integrand), simulation)[..., 1]
            allowed += EXACT * np.nan_to_num(sizes.mean(axis=1)) @ np.diff(self._course.edges)
        self._within(metrics["integral"], float(simulation.integrals.sum()), allowed / (10 * EXACT), "the integral")
        switching = metrics["switching_cost"] if self._problem.integer_inputs else 0.0
        total = float(metrics["final_value"] + metrics["integral"] + self._control.sign * switching)
        self._within(self._outcome.objective or 0.0, total, 1e-3 * abs(total), "the objective")

    def _path_breaches(self, simulation: Simulation) -> list[Floats]:
        found = []
        for relation in self._control.path:
            excess, sizes = np.moveaxis(self._along(self._with_size(self._excess(relation)), simulation), -1, 0)
            shares = np.nan_to_num(excess / np.maximum(np.nanmean(sizes), 1e-300), nan=np.inf)
            worst = np.argmax(shares)
            breach = f"{relation.text} is broken by {excess.flat[worst]:.3g} at time {simulation.times.flat[worst]:.6g}"
            self._audit.require(shares.flat[worst] <= self._tolerance, breach)
            found.append(shares.max(axis=1))
        return found

    def _excess(self, relation: Relation) -> Any:
        return relation.excess(self._model.symbols, CASADI)

    def _with_size(self, expression: Any) -> Any:
        """The expression, and how far it would move if everything in it moved by its span."""
        model, edges = self._model, self._course.edges
        slopes = ca.fabs(ca.jacobian(expression, ca.vertcat(model.variables, model.parameters, model.time)))
        spans = np.concatenate([self._spans, np.abs(self._parameters), [edges[-1] - edges[0]]])
        return ca.vertcat(expression, ca.if_else(slopes < np.inf, slopes, 0) @ spans + EXACT * ca.fabs(expression))

    def _at_end(self, expression: Any) -> Floats:
        return self._model.along(expression, self._course.edges[-1], self._course.values[-1], self._parameters)

    def _along(self, expression: Any, simulation: Simulation) -> Floats:
        first, last = simulation.times[:, :1], simulation.times[:, -1:]
        times = first + (last - first) * inside(np.linspace(0.0, 1.0, simulation.times.shape[1]))
        return self._model.along(expression, times, simulation.variables, self._parameters)

    def _within(self, found: float, due: float | Free, span: float, what: str) -> None:
        (low, high), slack = limits_of(due), 10 * EXACT * span
        wanted = f"{low:.10g}" if low == high else f"between {low:g} and {high:g}"
        self._audit.require(low - slack <= found <= high + slack, f"{what} is {found:.10g}, but should be {wanted}")
