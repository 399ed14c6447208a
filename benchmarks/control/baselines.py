"""Each problem on the same mesh, written the way that each library's manual teaches."""

import math
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.control.cases import CASES, POINTS, Case
from benchmarks.harness import Answer

TOLERANCE = 1e-8
_IPOPT = {"print_level": 0, "sb": "yes", "tol": TOLERANCE}


def with_opti(name: str, elements: int) -> Answer:
    import casadi as ca

    case, opti = CASES[name], ca.Opti()
    count, roots = len(case.initial), ca.collocation_points(POINTS, "radau")
    slopes, _, weights = ca.collocation_coeff(roots)
    x, u = ca.SX.sym("x", count), ca.SX.sym("u")
    integrand = case.integrand(x, u) if case.integrand else 0
    plant = ca.Function("plant", [x, u], [ca.vertcat(*case.rates(ca, x, u)), integrand])
    duration: Any = 1.0
    if case.durations:
        duration = opti.variable()
        opti.subject_to(opti.bounded(case.durations[0], duration, case.durations[1]))
        opti.set_initial(duration, 1.0)
    step, state, cost = duration / elements, ca.DM(case.initial), 0
    for element in range(elements):
        points, held = opti.variable(count, POINTS), opti.variable()
        shares = [(element + root) / elements for root in roots]
        opti.set_initial(points, ca.DM([[case.guess(at, share) for share in shares] for at in range(count)]))
        opti.set_initial(held, case.input_guess)
        opti.subject_to(opti.bounded(case.input_bounds[0], held, case.input_bounds[1]))
        if math.isfinite(case.state_bounds[0]):
            opti.subject_to(opti.bounded(case.state_bounds[0], ca.vec(points), case.state_bounds[1]))
        rates, integrands = plant(points, held)
        opti.subject_to(ca.horzcat(state, points) @ slopes == step * rates)
        if case.path:
            opti.subject_to(case.path(ca.vertsplit(points), duration * ca.DM(shares).T) <= 0)
        state, cost = points[:, -1], cost + step * integrands @ weights
    if case.final:
        opti.subject_to(state == ca.DM(case.final))
    opti.minimize(case.sign * (cost + case.final_value(state, duration)))
    opti.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, _IPOPT)
    return Answer(case.sign * float(opti.solve().value(opti.f)))


def with_pyomo(name: str, elements: int) -> Answer:
    import casadi as ca

    case, builder = CASES[name], ca.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        _pyomo_model(case, elements).write(path := str(Path(folder, "model.nl")))
        builder.import_nl(path)
    solver = ca.nlpsol("pyomo", "ipopt", builder, {"expand": True, "print_time": False, "ipopt": _IPOPT})
    found = solver(x0=builder.x_init, lbx=builder.x_lb, ubx=builder.x_ub, lbg=builder.g_lb, ubg=builder.g_ub)
    return Answer(case.sign * float(found["f"]), "optimal" if solver.stats()["success"] else "failed")


def _pyomo_model(case: Case, elements: int) -> Any:
    import pyomo.environ as pyo
    from pyomo.dae import ContinuousSet, DerivativeVar

    m, states = pyo.ConcreteModel(), range(len(case.initial))
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(states, m.t, bounds=case.state_bounds, initialize=lambda _, at, t: case.guess(at, t))
    m.u = pyo.Var(m.t, bounds=case.input_bounds, initialize=case.input_guess)
    m.duration = pyo.Var(bounds=case.durations, initialize=1.0)
    m.duration.fixed = case.durations is None
    m.dx = DerivativeVar(m.x)

    def x(t: float) -> list[Any]:
        return [m.x[at, t] for at in states]

    def follow(_: Any, at: int, t: float) -> Any:
        return m.dx[at, t] == m.duration * case.rates(pyo, x(t), m.u[t])[at] if t else pyo.Constraint.Skip

    m.follow = pyo.Constraint(states, m.t, rule=follow)
    if integrand := case.integrand:
        m.cost = pyo.Var(m.t, initialize=0.0)
        m.dcost = DerivativeVar(m.cost)
        m.cost[0].fix(0.0)
        m.add_up = pyo.Constraint(
            m.t, rule=lambda _, t: m.dcost[t] == m.duration * integrand(x(t), m.u[t]) if t else pyo.Constraint.Skip
        )
    if path := case.path:
        m.path = pyo.Constraint(m.t, rule=lambda _, t: path(x(t), m.duration * t) <= 0 if t else pyo.Constraint.Skip)
    for at in states:
        m.x[at, 0].fix(case.initial[at])
        if case.final:
            m.x[at, 1].fix(case.final[at])
    m.objective = pyo.Objective(expr=case.sign * (case.final_value(x(1), m.duration) + (m.cost[1] if integrand else 0)))
    discretiser = pyo.TransformationFactory("dae.collocation")
    discretiser.apply_to(m, nfe=elements, ncp=POINTS)
    discretiser.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
    return m


def with_gekko(name: str, elements: int) -> Answer:
    from gekko import GEKKO  # type: ignore[import-untyped]

    case, m = CASES[name], GEKKO(remote=False)
    m.time = [at / elements for at in range(elements + 1)]
    low, high = (bound if math.isfinite(bound) else None for bound in case.state_bounds)
    x = [m.Var([case.guess(at, share) for share in m.time], low, high) for at in range(len(case.initial))]
    u = m.MV(case.input_guess, *case.input_bounds, fixed_initial=False)
    u.STATUS, u.DCOST = 1, 0
    duration: Any = 1.0
    if case.durations:
        duration = m.FV(1.0, *case.durations)
        duration.STATUS = 1
    m.Equations([state.dt() == duration * rate for state, rate in zip(x, case.rates(m, x, u), strict=True)])
    objective = case.final_value(x, duration)
    if case.integrand:
        objective += m.integral(duration * case.integrand(x, u))
    if case.path:
        m.Equation(case.path(x, duration * m.integral(m.Param(1.0))) <= 0)
    total, at_end = m.Intermediate(objective), m.Param([0.0] * elements + [1.0])
    # Its solver fails on end conditions that are equations, so each is the inequality that binds at the optimum.
    for state, last in zip(x, case.final or (), strict=False):
        m.Equation((state - last) * at_end >= 0 if last else state * at_end <= 0)
    m.Minimize(case.sign * total * at_end)
    # GEKKO counts an element's start among its nodes.
    m.options.IMODE, m.options.NODES, m.options.MV_TYPE = 6, POINTS + 1, 0
    m.options.OTOL = m.options.RTOL = TOLERANCE
    # Its solver is a process of its own, which would outlive the trial's limit.
    m.options.MAX_ITER, m.options.MAX_TIME = 1000, 15
    try:
        m.solve(disp=False)
    finally:
        m.cleanup()
    # Another discretisation, so its value is shown but not held to the others'.
    return Answer(total.value[-1], comparable=False)
