"""Re-simulates each step of a closed loop: the inputs, the plant's response, its product, and the limits it passed."""

import numpy as np

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row
from ipsc.dynamics.symbolic import Model
from ipsc.integration.check_dynamics import ReactorReplay
from ipsc.integration.definitions import EconomicSimulators
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

AGREES = 1e-5
SAMPLES = 6
FLOWING = ("transition", "run")


def audit_response(
    problem: ClosedLoopProblem,
    unit: str,
    nominal: ReactorReplay,
    steps: dict[str, Row],
    reported: list[Row],
    audit: Audit,
    table: str,
) -> None:
    """`steps` are one reactor's, by their labels. `reported` holds its rows of the table `excursions`."""
    _audit_inputs(nominal, steps, audit)
    try:
        points = _audit_steps(problem, unit, nominal, steps, audit)
    except IntegrationError as error:
        audit.require(False, f"{table}: {error}")
        return
    stated = {row["limit"]: row["excess"] for row in reported}
    for limit, excess in _limits_passed(nominal, points).items():
        unreported = f"in {table}, the plant passes {limit} by {excess:.6g}, which the table excursions does not say"
        audit.require(stated.get(limit, 0.0) >= 0.99 * excess, unreported)


def _audit_inputs(nominal: ReactorReplay, steps: dict[str, Row], audit: Audit) -> None:
    """Bounds, and rate limits: a rate is a step of the input over the time between the middles of two steps."""
    model = nominal.model
    for (name, part), span in zip(model.dynamics.inputs.items(), nominal.spans[model.inputs], strict=True):
        slack = AGREES * span
        for before, (label, step) in zip([None, *steps.values()], steps.items(), strict=False):
            if step["activity"] not in FLOWING:
                continue
            within = part.min - slack <= step[name] <= part.max + slack
            audit.require(within, f"{label} has {name} = {step[name]:.6g}, outside its bounds")
            if part.max_rate is not None and before is not None and before["activity"] in FLOWING:
                allowed = part.max_rate * (step["end"] - before["start"]) / 2 + slack
                too_fast = f"in {label}, {name} moves faster than {part.max_rate:g}"
                audit.require(abs(step[name] - before[name]) <= allowed, too_fast)


def _audit_steps(
    problem: ClosedLoopProblem, unit: str, nominal: ReactorReplay, steps: dict[str, Row], audit: Audit
) -> Floats:
    """Returns all points that the plant went through."""
    reactor, spans = nominal.reactor, nominal.spans
    model = Model(reactor.dynamics, list(reactor.dynamics.parameters))
    simulators = EconomicSimulators(reactor, model, spans, SAMPLES)
    point = cold = model.vector(reactor.cold_start or {}, np.mean(list(nominal.steady.values()), axis=0))
    passed = [np.zeros((0, len(cold)))]
    if reactor.initial_product is not None:
        point = nominal.steady[reactor.initial_product]
    for label, step in steps.items():
        if step["activity"] not in FLOWING:
            point = cold if step["activity"] == "fill" else point
            continue
        product, listed = step["product"], np.array([step[name] for name in model.names])
        events = [event for event in problem.events_until("parameter", step["start"]) if event.unit in (None, unit)]
        true_values = problem.loop.plant | {str(event.parameter): event.value or 0.0 for event in events}
        parameters = [true_values.get(name, value) for name, value in reactor.dynamics.parameters.items()]
        simulator = simulators.towards(nominal.steady[product])
        start = simulator.regular(point, nominal.steady[product], parameters)
        found = simulator.run(start, [step["start"], step["end"]], listed[model.inputs], parameters)
        points, (output, cost, transition_cost) = found.variables[0], found.integrals[0]
        audit.require((np.abs(points[-1] - listed) <= AGREES * spans).all(), f"{label} ends in another state")
        if step["activity"] == "run":
            audit.equal(step["amount"] + step["off_spec"], max(0.0, output), f"the output of {label}", AGREES)
            outside = nominal.outside_band(
                product, problem.loop.band_for(reactor.dynamics) or nominal.bands[product], points
            )
            audit.require(not (outside and step["amount"]), f"{label} counts product outside the quality band")
        else:
            cost += transition_cost
        audit.equal(step["running_cost"], cost, f"the running cost of {label}", AGREES)
        passed.append(points)
        point = listed
    return np.vstack(passed)


def _limits_passed(nominal: ReactorReplay, points: Floats) -> dict[str, float]:
    """Each bound and path constraint that is passed by clearly more than the case's tolerance, with its excess."""
    if not len(points):
        return {}
    model, tolerance = nominal.model, 1.01 * nominal.reactor.collocation.tolerance
    passed = nominal.broken_constraints(points, tolerance)
    for at, name in enumerate(model.names[: model.inputs.start]):
        below, above = model.lower[at] - points[:, at].min(), points[:, at].max() - model.upper[at]
        for limit, excess in ((f"{name} >= {model.lower[at]:g}", below), (f"{name} <= {model.upper[at]:g}", above)):
            if excess > tolerance * nominal.spans[at]:
                passed[limit] = float(excess)
    return passed
