"""The replay of a plan's steady states and transitions against the plant's equations."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row
from ipsc.dynamics.replay import SAMPLES_PER_ELEMENT, Course, audit_input_rates, replay
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import Model
from ipsc.integration.problem import COLD, PRESENT, IpscProblem
from ipsc.solvers.linear.program import Floats

EXACT = 1e-6


class PlantReplay:
    def __init__(self, problem: IpscProblem, steady: dict[str, Floats]) -> None:
        """`steady` holds all variables of each product, in the model's order."""
        self.problem, self.steady = problem, steady
        self.model = model = Model(problem.dynamics)
        some = next(iter(steady.values()))
        self._origins = {COLD: model.vector(problem.unit.cold_start, some), **steady}
        self.spans = model.spans(np.array(list(self._origins.values())))
        if problem.initial.state is not None:
            self._origins[PRESENT] = model.vector(problem.initial.state, some)
        running_cost = model.expression(problem.unit.running_cost)
        economics = model.function(ca.vertcat(model.expression(problem.unit.output), running_cost))
        found = {name: economics(0.0, point, []).full().ravel().tolist() for name, point in steady.items()}
        self.rates = {name: values[0] for name, values in found.items()}
        self.running_costs = {name: values[1] for name, values in found.items()}
        self._simulator = Simulator(model, self.spans, [running_cost], SAMPLES_PER_ELEMENT)

    @classmethod
    def of(cls, problem: IpscProblem, steady_states: Sequence[Row]) -> "PlantReplay":
        listed = {(row["product"], row["variable"]): row["value"] for row in steady_states}
        names = problem.dynamics.variables
        return cls(problem, {product: np.array([listed[product, n] for n in names]) for product in problem.products})

    def maintenance_cost(self, stops: Sequence[float]) -> float:
        """Of stops of these lengths."""
        maintenance, lost = self.problem.maintenance, self.problem.maintenance.lost_production_cost
        if isinstance(lost, str):
            margins = [(p.price - p.cost) * self.rates[name] for name, p in self.problem.products.items()]
            lost = sum(margins) / sum(self.rates.values())
        total = sum(stops) * (maintenance.hourly_cost + lost) + len(stops) * maintenance.cost_per_stop
        return total + maintenance.fixed_cost if maintenance.enabled else 0.0

    def audit_steady_states(self, audit: Audit) -> None:
        model = self.model
        equations = ca.vertcat(model.rates, model.residuals)
        linearised = model.function(equations, ca.jacobian(equations, model.variables))
        for product, point in self.steady.items():
            residuals, slopes = (part.full() for part in linearised(0.0, point, []))
            allowed = EXACT * np.nan_to_num(np.abs(slopes)) @ self.spans
            audit.require((np.abs(residuals.ravel()) <= allowed).all(), f"{product} is not at a steady state")
            for name, value, low, high in zip(model.names, point, model.lower, model.upper, strict=True):
                audit.between(value, low, high, f"{name} of {product}")
                if name in (target := self.problem.products[product].target):
                    audit.equal(value, target[name], f"{name} of {product}")

    def audit_transition(self, move: Row, rows: Sequence[Row], audit: Audit, label: str) -> None:
        model, spans, tolerance = self.model, self.spans, self.problem.collocation.tolerance
        first, last = self._origins[move["from"]], self.steady[move["to"]]

        def apart(one: Floats, other: Floats) -> float:
            return float(np.max((np.abs(one - other) / spans)[model.states]))

        if not rows:
            audit.require(apart(first, last) <= EXACT, f"{label} has no trajectory")
            audit.require(move["duration"] == move["cost"] == 0, f"{label} takes time or money, but has no trajectory")
            return
        course = Course.of(rows, model)
        audit.equal(course.edges[0], move["start"], f"{label}: the first time of its trajectory", 1e-9)
        audit.equal(course.edges[-1] - course.edges[0], move["duration"], f"{label}: the length of its trajectory")
        audit.require(apart(course.values[0], first) <= EXACT, f"{label} does not start from {move['from']}")
        audit.require(apart(course.values[-1], last) <= 10 * EXACT, f"{label} does not end at {move['to']}")
        before = first[model.inputs] if move["from"] in self.steady else None
        audit_input_rates(course, model, spans, audit, label, before, last[model.inputs])
        if simulation := replay(course, self._simulator, spans, tolerance, audit, label):
            cost = float(simulation.integrals.sum())
            usual = max(map(abs, self.running_costs.values())) * move["duration"]
            wrong = f"{label} costs {cost:.8g} when re-simulated, not {move['cost']:.8g}"
            audit.require(abs(cost - move["cost"]) <= tolerance * max(abs(cost), 1e-3 * usual) + 1e-9, wrong)
