"""The replay of a unit's steady states and transitions against its equations. It knows nothing of the NLPs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row
from ipsc.dynamics.constraints import relations
from ipsc.dynamics.linearisation import Linearisation
from ipsc.dynamics.replay import (
    EXACT,
    SAMPLES_PER_ELEMENT,
    Course,
    audit_input_rates,
    audit_simulation,
    audit_steps,
    resimulated,
    restarts_where_unstable,
)
from ipsc.dynamics.simulation import Simulation, Simulator
from ipsc.dynamics.symbolic import CASADI, Model, column, sizes_of
from ipsc.integration.definitions import DEFAULT_BAND, EconomicSimulators, quality_bands
from ipsc.integration.reactor import COLD, LOOSEST_DEFAULT_END, PRESENT, Reactor
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

# A run is followed for this many time constants of the grade's slowest mode, at these shares of that time.
TIME_CONSTANTS = 4.0
RUN_ON_SHARES = np.array([0.0, 0.002, 0.03, 0.25, 1.0])
# A grade whose slowest mode takes longer than this many of the longest transitions counts as not stable.
SLOWEST_STABLE = 100.0
# The share by which a quality may pass its band, for the integrator's own error.
BAND_SLACK = 1e-3

# What is at fault where a transition fails: the mesh, the margin inside its band, the distance that is left at its
# end, or something else.
Cause = Literal["mesh", "band", "end", "other"]


@dataclass(frozen=True)
class Verdict:
    """`cause` is None for a transition that passes."""

    cause: Cause | None
    violation: str = ""


class ReactorReplay:
    """Holds a unit's tables to its equations."""

    def __init__(self, reactor: Reactor, steady: Mapping[str, Floats], end_tolerance: float) -> None:
        """`steady` holds all variables of each product, in the model's order."""
        self.reactor, self.steady, self._end_tolerance = reactor, steady, end_tolerance
        self.model = model = Model(reactor.dynamics)
        grades = np.array(list(steady.values()))
        self._origins = {COLD: model.vector(reactor.cold_start or {}, grades[0]), **steady}
        self.spans = model.spans(np.array(list(self._origins.values())))
        self._sizes = sizes_of(model.upper - model.lower, grades, self.spans)
        if reactor.initial_state is not None:
            self._origins[PRESENT] = model.vector(reactor.initial_state, grades[0])
        economics = [model.expression(reactor.output), model.expression(reactor.running_cost)]
        rates, running_costs = model.value(column(economics), grades).T.tolist()
        self.rates = dict(zip(steady, rates, strict=True))
        self.running_costs = dict(zip(steady, running_costs, strict=True))
        self.bands = quality_bands(reactor, model, grades, self.spans)
        self._linearisation = Linearisation(model, self.spans)
        self._simulators = EconomicSimulators(reactor, model, self.spans, SAMPLES_PER_ELEMENT)

    @classmethod
    def of(cls, reactor: Reactor, steady_states: Sequence[Row], end_tolerance: float) -> "ReactorReplay":
        """From a result's table of steady states, and the end tolerance that it states."""
        listed = {(row["product"], row["variable"]): row["value"] for row in steady_states}
        names = reactor.dynamics.variables
        steady = {product: np.array([listed[product, name] for name in names]) for product in reactor.targets}
        return cls(reactor, steady, end_tolerance)

    def audit_steady_states(self, audit: Audit) -> None:
        """Each grade is at rest, meets its target, and keeps the bounds and the path constraints."""
        model, reactor = self.model, self.reactor
        loosest = LOOSEST_DEFAULT_END if reactor.end_tolerance is None else reactor.end_tolerance
        audit.at_most(self._end_tolerance, loosest, "the end tolerance", 0.0)
        equations = ca.vertcat(model.rates, model.residuals)
        linearised = model.function(equations, ca.jacobian(equations, model.variables))
        for product, point in self.steady.items():
            residuals, slopes = (part.full() for part in linearised(0.0, point, []))
            allowed = EXACT * np.nan_to_num(np.abs(slopes)) @ self.spans
            audit.require((np.abs(residuals.ravel()) <= allowed).all(), f"{product} is not at a steady state")
            for name, value, low, high in zip(model.names, point, model.lower, model.upper, strict=True):
                audit.between(value, low, high, f"{name} of {product}")
            target = reactor.targets[product]
            for (name, due), value in zip(target.items(), model.value(model.quantities(target), point), strict=True):
                audit.equal(value, due, f"{name} of {product}")
            for text, excess in self.broken_constraints(point[None], EXACT).items():
                audit.require(False, f"at the steady state of {product}, {text} is broken by {excess:.4g}")

    def audit_transition(
        self, move: Row, rows: Sequence[Row], settling_rows: Sequence[Row], audit: Audit, label: str
    ) -> Cause | None:
        """Replay one row of `transitions` with its two courses. Returns the cause of the first rule that breaks."""
        broken = len(audit.violations)
        if not rows:
            first, last = self._origins[move["from"]], self.steady[move["to"]]
            audit.require(self._apart(first, last) <= EXACT and not settling_rows, f"{label} has no trajectory")
            audit.require(move["duration"] == move["cost"] == 0, f"{label} takes time or money, but has no trajectory")
            return "other" if len(audit.violations) > broken else None
        moving = Course.of(rows, self.model)
        settling = Course.of(settling_rows, self.model) if settling_rows else None
        whole = moving if settling is None else moving.followed_by(settling)
        self._audit_tables(move, moving, settling, whole, audit, label)
        if len(audit.violations) > broken:
            return "other"
        try:
            points = self._audit_response(move, whole, len(moving.edges) - 1, audit, label)
            if len(audit.violations) > broken:
                return "mesh"
            if settling is not None:
                self._audit_band(move["to"], points[len(moving.edges) - 1 :], audit, f"{label}: while it settles")
            if len(audit.violations) > broken:
                return "band"
            self._audit_run_on(move["to"], points[-1, -1], audit, label)
        except IntegrationError as error:
            audit.require(False, f"{label}: {error}")
            return "mesh" if self._can_start(move["to"], whole) else "other"
        if len(audit.violations) > broken:
            return "end" if self._end_tolerance else "mesh"
        return None

    def judge(self, move: Row, rows: Sequence[Row], settling_rows: Sequence[Row]) -> Verdict:
        """The replay of one transition by itself."""
        audit = Audit()
        cause = self.audit_transition(move, rows, settling_rows, audit, "it")
        return Verdict(cause, audit.violations[0].removeprefix("it: ") if audit.violations else "")

    def outside_band(self, product: str, band: Mapping[str, float], points: Floats) -> list[str]:
        """Each quality that leaves its band at any of the points, in words."""
        centres, *found = self.model.value(self.model.quantities(band), np.vstack([self.steady[product], points]))
        breaches = []
        for (name, width), centre, values in zip(band.items(), centres, np.transpose(found), strict=True):
            errors = np.nan_to_num(np.abs(values - centre), nan=np.inf)
            if errors.max() > (1 + BAND_SLACK) * width:
                breaches.append(f"{name} reaches {values[errors.argmax()]:.6g}, outside {centre:.6g} +/- {width:.3g}")
        return breaches

    def broken_constraints(self, points: Floats, tolerance: float) -> dict[str, float]:
        """Each path constraint that a move of `tolerance` of the ranges could not mend, with its largest excess."""
        model, breaches = self.model, {}
        for text in self.reactor.constraints:
            for relation in relations(text):
                excess = relation.excess(model.symbols, CASADI)
                values = model.value(ca.vertcat(excess, ca.gradient(excess, model.variables)), points)
                allowed = tolerance * np.nan_to_num(np.abs(values[:, 1:]), posinf=0.0) @ self.spans
                if (broken := values[:, 0] > allowed).any():
                    breaches[text] = float(values[broken, 0].max())
        return breaches

    def _simulator(self, product: str) -> Simulator:
        """Its integrals are those of the output, the running cost and the transition cost."""
        return self._simulators.towards(self.steady[product])

    def _apart(self, one: Floats, other: Floats, allowed: Floats | float = 0.0) -> float:
        """The largest distance between their states beyond what is allowed, as a share of the range."""
        return float(np.max(((np.abs(one - other) - allowed) / self.spans)[self.model.states]))

    def _audit_tables(
        self, move: Row, moving: Course, settling: Course | None, whole: Course, audit: Audit, label: str
    ) -> None:
        """What the rows show with no simulation: times, ends, and the steps and rates of the inputs."""
        model, product = self.model, move["to"]
        first, last = self._origins[move["from"]], self.steady[product]
        audit.equal(moving.edges[0], move["start"], f"{label}: the first time of its trajectory", 1e-9)
        audit.equal(moving.edges[-1] - moving.edges[0], move["duration"], f"{label}: the length of its trajectory")
        audit.require(self._apart(whole.values[0], first) <= EXACT, f"{label} does not start from {move['from']}")
        beyond = self._apart(whole.values[-1], last, self._end_tolerance * self._sizes)
        audit.require(beyond <= 10 * EXACT, f"{label} does not end at {product}")
        if settling is not None:
            audit.require(self.reactor.bands[product], f"{label} settles inside a band, but {product} has none")
            audit.equal(settling.edges[0], moving.edges[-1], f"{label}: the first time of its settling part", 1e-9)
            audit.require(self._apart(settling.values[0], moving.values[-1]) <= EXACT, f"{label} jumps as it settles")
            length = settling.edges[-1] - settling.edges[0]
            audit.at_most(length, self.reactor.min_run, f"{label}: the length of its settling part")
        before = first[model.inputs] if move["from"] in self.steady else None
        audit_input_rates(whole, model, self.spans, audit, label, before, last[model.inputs])
        audit_steps(whole, model, self.spans, audit, label)

    def _audit_response(self, move: Row, course: Course, moving: int, audit: Audit, label: str) -> Floats:
        """Simulate the inputs in one piece, or in several where the plant is unstable. Returns the real course.

        The first `moving` elements are the transition, and any others its settling part.
        """
        simulator, trial = self._simulator(move["to"]), Audit()
        try:
            simulation = resimulated(course, simulator)
            self._audit_simulated(move, course, simulation, moving, trial, label)
        except IntegrationError:
            if not restarts_where_unstable(course, self._linearisation):
                raise
        if not trial.passed and (restarts := restarts_where_unstable(course, self._linearisation)):
            simulation, trial = resimulated(course, simulator, restarts), Audit()
            self._audit_simulated(move, course, simulation, moving, trial, label)
        audit.tried += trial.tried
        audit.violations += trial.violations
        return simulation.variables

    def _can_start(self, product: str, course: Course) -> bool:
        """If the integrator fails later on, the course has strayed where the equations do not hold."""
        first_moment = course.edges[0] + np.array([0.0, 1e-3]) * (course.edges[1] - course.edges[0])
        try:
            resimulated(replace(course, edges=first_moment), self._simulator(product))
        except IntegrationError:
            return False
        return True

    def _audit_simulated(
        self, move: Row, course: Course, simulation: Simulation, moving: int, audit: Audit, label: str
    ) -> None:
        model, product, tolerance = self.model, move["to"], self.reactor.collocation.tolerance
        audit_simulation(course, simulation, model, self.spans, tolerance, audit, label)
        for text, excess in self.broken_constraints(
            simulation.variables.reshape(-1, len(model.names)), tolerance
        ).items():
            audit.require(False, f"{label}: {text} is broken by {excess:.4g}")
        if self._end_tolerance:
            allowed = (self._end_tolerance + tolerance) * self._sizes
            beyond = self._apart(simulation.variables[-1, -1], self.steady[product], allowed)
            audit.require(beyond <= EXACT, f"{label}: re-simulated, it does not end at {product}")
        cost = float(simulation.integrals[:moving, 1:].sum())
        usual = max(map(abs, self.running_costs.values())) * move["duration"]
        allowed_cost = tolerance * max(abs(cost), 1e-3 * usual) + 1e-9
        if length := course.edges[-1] - course.edges[moving]:
            made, spent, _ = simulation.integrals[moving:].sum(axis=0)
            due = self.rates[product] * length
            audit.require(made >= (1 - tolerance) * due, f"{label}: settling, it makes {made:.6g}, not {due:.6g}")
            cost += max(0.0, spent - self.running_costs[product] * length)
            allowed_cost += tolerance * abs(spent)
        wrong = f"{label} costs {cost:.8g} when re-simulated, not {move['cost']:.8g}"
        audit.require(abs(cost - move["cost"]) <= allowed_cost, wrong)

    def _audit_band(self, product: str, points: Floats, audit: Audit, when: str, looseness: float = 1.0) -> None:
        band = {name: looseness * width for name, width in self.bands[product].items()}
        breaches = self.outside_band(product, band, points.reshape(-1, len(self.model.names)))
        audit.require(not breaches, f"{when}, {' and '.join(breaches)}")

    def _audit_run_on(self, product: str, end: Floats, audit: Audit, label: str) -> None:
        """Hold a stable grade's inputs from where the transition really ends: the product must stay on grade."""
        grade = self.steady[product]
        decay = -self._linearisation.at(grade).growth
        if decay * self.reactor.max_transition * SLOWEST_STABLE <= 1:
            return
        looseness = 1.0
        if not self.reactor.bands[product]:
            # A case that accepts loose ends or a loose replay accepts a product that is as far off.
            looseness = max(1.0, 3 * (self._end_tolerance + self.reactor.collocation.tolerance) / DEFAULT_BAND)
        edges = RUN_ON_SHARES * TIME_CONSTANTS / decay
        inputs = np.tile(grade[self.model.inputs], (len(edges) - 1, 1))
        points = self._simulator(product).run(end, edges, inputs).variables
        self._audit_band(product, points, audit, f"{label}: in the run that follows", looseness)
