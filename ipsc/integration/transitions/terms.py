"""A unit's costs, constraints and bounds as expressions in its model."""

import copy
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.trajectory import Trajectory
from ipsc.core.expressions import parse
from ipsc.dynamics.constraints import relations
from ipsc.dynamics.symbolic import CASADI, Model, column
from ipsc.integration.reactor import steady_values_in
from ipsc.integration.transitions.frontier import Point
from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.in_place import InPlace

BOUND_SAMPLES = 40


class UnitTerms:
    """`cost_rate` is what a transition pays per time. It may hold `steady_values`, which belong to the new grade."""

    def __init__(self, unit: UnitSpec, model: Model) -> None:
        self._unit, self._model = unit, model
        meanings = steady_values_in(unit.transition_cost_rate, unit.dynamics)
        self.steady_values = ca.SX.sym("steady", len(meanings))
        self._steady_quantities = model.quantities(meanings.values())
        symbols = model.symbols | {name: self.steady_values[at] for at, name in enumerate(meanings)}
        self._guarded = column([model.expression(floor.argument) for floor in unit.floors])
        self._rates_along: dict[int, InPlace] = {}
        self.running_cost = model.expression(unit.running_cost)
        self.cost_rate = self.running_cost + parse(unit.transition_cost_rate).evaluate(symbols, CASADI)

    @cached_property
    def _rates(self) -> Any:
        return ca.Function(
            "rates",
            [self._model.variables, self.steady_values],
            list(map(ca.densify, (self.cost_rate, self.running_cost))),
        )

    def value(self, expression: Any, variables: Floats) -> Floats:
        """A column's values at one point, or at each row of points."""
        return self._model.value(expression, variables, np.zeros(len(self._model.free)))

    def steady_values_at(self, spec: TransitionSpec) -> Floats:
        """The numbers for `steady_values`."""
        return self.value(self._steady_quantities, spec.ends[1])

    def floors_at(self, spec: TransitionSpec) -> Floats:
        """The least value that each guarded argument may have in this transition."""
        floors = self._unit.floors
        at_ends = self.value(self._guarded, np.array(spec.ends)).min(axis=0)
        return np.fmax(at_ends * [floor.share for floor in floors], [floor.least for floor in floors])

    def scaled_constraints(self, parameters: Floats, floors: Any = None) -> list[Any]:
        """Each path constraint and each floor as an expression that must stay at or below 0, scaled by its slopes.

        `floors` is a column of their values. By default they are the least.
        """
        model, unit = self._model, self._unit
        floors = ca.DM([floor.least for floor in unit.floors]) if floors is None else floors
        excesses = [part.excess(model.symbols, CASADI) for text in unit.constraints for part in relations(text)]
        excesses += [floors[at] - self._guarded[at] for at in range(len(unit.floors))]
        scaled = []
        for excess in excesses:
            slopes = model.value(ca.gradient(excess, model.variables), np.array(unit.centres), parameters)
            size = float(np.nansum(np.abs(slopes) * unit.sizes))
            scaled.append(excess / size if 0 < size < np.inf else excess)
        return scaled

    def priced(self, spec: TransitionSpec, trajectory: Trajectory, settling: Trajectory | None) -> Point:
        """The transition with its cost, by the quadrature of its mesh."""
        steady_values = self.steady_values_at(spec)
        cost = self._integrals(trajectory, steady_values)[0]
        if settling is not None:
            at_grade = float(self._rates(spec.last, steady_values)[1])
            cost += max(0.0, self._integrals(settling, steady_values)[1] - at_grade * settling.duration)
        return Point(trajectory.duration, cost, trajectory, settling)

    def _integrals(self, trajectory: Trajectory, steady_values: Floats) -> list[float]:
        """Those of `cost_rate` and of `running_cost`."""
        mesh, values = trajectory.mesh, trajectory.point_values
        count = mesh.elements * mesh.nodes
        if count not in self._rates_along:
            self._rates_along[count] = InPlace(self._rates.map(count))
        rates = self._rates_along[count](values.ravel(), np.tile(steady_values, count))
        weights = trajectory.duration * np.outer(mesh.lengths, mesh.coefficients()[2]).ravel()
        return [float(weights @ rate) for rate in rates]


def without_natural_bounds(model: Model, unit: UnitSpec) -> Model:
    """A copy with no bounds on states that the equations keep by themselves, as a concentration keeps above 0.

    A polynomial undershoots such a bound where the state starts on it, which would make a good transition infeasible.
    A bound counts as natural if, at sampled points on it, the state's rate never points outwards, and the equations
    are defined just beyond it. The replay still holds the transition to every bound.
    """
    centres, sizes = np.array(unit.centres), np.array(unit.sizes)
    low, high = np.maximum(model.lower, centres - sizes), np.minimum(model.upper, centres + sizes)
    low[model.inputs] = np.maximum(model.lower, centres - 100 * sizes)[model.inputs]
    high[model.inputs] = np.minimum(model.upper, centres + 100 * sizes)[model.inputs]
    samples = low + np.random.default_rng(0).random((BOUND_SAMPLES, len(centres))) * (high - low)
    parameters = np.zeros(len(model.free))
    equations = model.equations.map(BOUND_SAMPLES)

    def rates_with(state: int, value: float) -> Floats:
        points = samples.copy()
        points[:, state] = value
        return equations(0.0, points.T, parameters).full().T

    relaxed = copy.copy(model)
    relaxed.lower, relaxed.upper = model.lower.copy(), model.upper.copy()
    for bounds, outwards in ((relaxed.lower, -1), (relaxed.upper, 1)):
        for state in np.flatnonzero(np.isfinite(bounds[model.states])).tolist():
            on_bound = rates_with(state, bounds[state])
            beyond = rates_with(state, bounds[state] + 0.01 * outwards * sizes[state])
            defined = np.isfinite(on_bound).all(axis=1)
            if (
                defined.any()
                and (outwards * on_bound[defined, state] <= 0).all()
                and np.isfinite(beyond[defined]).all()
            ):
                bounds[state] = outwards * np.inf
    return relaxed
