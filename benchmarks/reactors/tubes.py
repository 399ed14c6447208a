"""Least-time transitions of a tube of any size, by ipsc and by plain CasADi Opti. The value is their total time."""

import math
import os
import time
from typing import Any

from benchmarks.harness import Answer

IMPORTS = ["casadi", "ipsc.integration.transitions.dispatch", "ipsc.solvers.nonlinear.condensed"]
OUTLETS = (50.0, 35.0, 20.0)
PAIRS = ((0, 1), (1, 2), (2, 0))
LONGEST, ELEMENTS, POINTS = 900.0, 20, 3


def grades_of(cells: int) -> Any:
    from ipsc.dynamics import tubular_reactor
    from ipsc.integration import IpscProblem
    from ipsc.integration.plant.grades import Grades

    products = {f"G{outlet:g}": {"target": {"C_out": outlet}, "demand": 1, "price": 1} for outlet in OUTLETS}
    case = {
        "dynamics": tubular_reactor(cells).to_dict(),
        "unit": {"output": "Q*(C0 - C_out)", "max_transition": LONGEST, "end_tolerance": 1e-3},
        "products": products,
        "planning": {"horizon": 10_000},
        "initial": {"product": "G50"},
    }
    return Grades.of(IpscProblem.from_dict(case).unit_cases[0].reactor)


def by_ipsc(cells: int) -> Answer:
    from ipsc.core.run import Run
    from ipsc.integration.transitions.dispatch import Dispatcher
    from ipsc.integration.transitions.jobs import Job
    from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec

    os.environ["IPSC_WORKERS"] = "1"
    grades, run = grades_of(cells), Run()
    started = time.perf_counter()
    with Dispatcher(UnitSpec.of(grades), run) as dispatcher:
        jobs = [Job(TransitionSpec.between(grades, *pair), math.inf, 0.0, LONGEST) for pair in PAIRS]
        total = sum(reply.points[0].duration for reply in dispatcher.solve(jobs, run).values())
    return Answer(total, seconds=time.perf_counter() - started)


def by_opti(cells: int) -> Answer:
    """The steps are simulated by ipsc's code, on this clock, as they are on ipsc's."""
    from ipsc.core.run import Run
    from ipsc.integration.transitions.solver import TransitionSolver
    from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec

    grades = grades_of(cells)
    started = time.perf_counter()
    simulated = TransitionSolver(UnitSpec.of(grades), Run()).simulated
    problem, total = _OptiProblem(grades), 0.0
    for pair in PAIRS:
        spec = TransitionSpec.between(grades, *pair)
        total += problem.least_time(*spec.ends, next(simulated.starts(spec)).trajectory)
    return Answer(total, seconds=time.perf_counter() - started)


class _OptiProblem:
    """Direct collocation as CasADi's own examples write it, with the two ends as parameters."""

    def __init__(self, grades: Any) -> None:
        import casadi as ca

        model = grades.model
        count, sizes = model.n_states, grades.sizes[model.states]
        rates = ca.Function("rates", [model.variables], [model.rates / sizes])
        slopes = ca.collocation_coeff(ca.collocation_points(POINTS, "radau"))[0]
        self._sizes, self._opti = sizes, ca.Opti()
        opti = self._opti
        self._first, self._last, self._scale = opti.parameter(count), opti.parameter(count), opti.parameter()
        self._duration, self._inputs = opti.variable(), opti.variable(ELEMENTS)
        self._states = [opti.variable(count, POINTS) for _ in range(ELEMENTS)]
        start, length = self._first, self._duration * self._scale / ELEMENTS
        for element, states in enumerate(self._states):
            points = ca.vertcat(ca.repmat(sizes, 1, POINTS) * states, ca.repmat(self._inputs[element], 1, POINTS))
            opti.subject_to(ca.horzcat(start, states) @ slopes == length * rates(points))
            start = states[:, -1]
        opti.subject_to(opti.bounded(-grades.end_tolerance, start - self._last, grades.end_tolerance))
        opti.subject_to(opti.bounded(model.lower[-1], self._inputs, model.upper[-1]))
        opti.subject_to(opti.bounded(0, self._duration, LONGEST / self._scale))
        opti.minimize(self._duration)
        options = {"expand": True, "detect_simple_bounds": True, "print_time": False}
        opti.solver("ipopt", options, {"print_level": 0, "sb": "yes"})

    def least_time(self, first: Any, last: Any, guess: Any) -> float:
        opti, count = self._opti, len(self._sizes)
        opti.set_value(self._first, first[:count] / self._sizes)
        opti.set_value(self._last, last[:count] / self._sizes)
        opti.set_value(self._scale, guess.duration)
        opti.set_initial(self._duration, 1.0)
        opti.set_initial(self._inputs, guess.point_values[:, 0, -1])
        for states, values in zip(self._states, guess.point_values, strict=True):
            opti.set_initial(states, (values[:, :count] / self._sizes).T)
        return float(opti.solve().value(self._duration)) * guess.duration
