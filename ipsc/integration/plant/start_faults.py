"""States that a unit cannot be in: they break a bound on an algebraic variable, or a path constraint."""

from collections.abc import Iterator

import numpy as np

from ipsc.core.errors import Fault
from ipsc.dynamics.constraints import relations
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import CASADI, Model, column
from ipsc.dynamics.targets import bound_broken
from ipsc.integration.reactor import Reactor
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

INPUT_SAMPLES = 64
ROUNDING = 1e-9


def broken_constraints(reactor: Reactor, model: Model, points: Floats, place: str) -> list[Fault]:
    """A fault at `place` for each path constraint that is broken at every one of the points."""
    faults = []
    for constraint, text in reactor.constraints_by_place.items():
        for relation in relations(text):
            sides = column([side.evaluate(model.symbols, CASADI) for side in (relation.left, relation.right)])
            left, right = model.value(sides, np.atleast_2d(points)).T
            excess = left - right
            if (excess > ROUNDING * np.maximum(np.abs(left), np.abs(right))).all():
                cause = f"breaks {constraint}, {text}, by {excess.min():.4g}"
                faults.append(Fault(place, f"{cause}; change the values or the constraint"))
    return faults


def start_faults(reactor: Reactor, model: Model, start: Floats, spans: Floats, place: str) -> list[Fault]:
    """What is wrong with starting from these states, whatever the inputs are."""
    if faults := model.undefined_at(start, more={f"{reactor.place}.running_cost": reactor.running_cost}):
        return faults
    if not model.n_algebraics and not reactor.constraints:
        return []
    points = np.array(list(_under_many_inputs(model, start, spans)))
    if not len(points):
        # The algebraics may be undefined at the very start only, as the molecular weight of no polymer is.
        return []
    for at in range(model.algebraics.start, model.algebraics.stop):
        name, values = model.names[at], points[:, at]
        slack = reactor.collocation.tolerance * spans[at]
        if values.max() < model.lower[at] - slack or values.min() > model.upper[at] + slack:
            nearest = values.max() if values.max() < model.lower[at] else values.min()
            value = f"{name} = {nearest:.4g} {model.dynamics.variables[name].unit}".rstrip()
            breach = bound_broken(model.dynamics, name, nearest)
            faults.append(Fault(place, f"gives {value} at best, {breach}; change these states or the bound"))
    return faults + broken_constraints(reactor, model, points, place)


def _under_many_inputs(model: Model, start: Floats, spans: Floats) -> Iterator[Floats]:
    """The start with its algebraics solved for, at corners of the inputs' ranges and at points between them."""
    simulator, inputs = Simulator(model, spans), model.inputs
    lower = np.maximum(model.lower, start - 100 * spans)[inputs]
    upper = np.minimum(model.upper, start + 100 * spans)[inputs]
    shares = np.random.default_rng(0).random((INPUT_SAMPLES, model.n_inputs))
    for share in (*shares, *np.round(shares)):
        point = start.copy()
        point[inputs] = lower + share * (upper - lower)
        if simulator.is_singular(point):
            continue
        try:
            yield simulator.consistent(point, 0.0)
        except IntegrationError:
            continue
