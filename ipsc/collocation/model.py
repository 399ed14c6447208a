"""A control case transcribed by `pyomo.dae`: a second route, which shares no collocation formula with the first."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ipsc.collocation.formulation import SHORTEST_SHARE, Formulation, path_at_start
from ipsc.collocation.guesses import Guesses
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem, limits_of
from ipsc.collocation.pyomo_algebra import PYOMO, tabulated
from ipsc.collocation.stage import edges_with_algebraics
from ipsc.collocation.switching import SwitchingTimes
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.errors import InputError
from ipsc.core.expressions import parse
from ipsc.core.run import Run
from ipsc.dynamics.constraints import Relation
from ipsc.dynamics.description import TIME
from ipsc.dynamics.symbolic import CASADI, Model, inside

MOST_UNKNOWNS = 20_000
# Pyomo rounds the points of a ContinuousSet to six decimals, so a long one keeps their places exact.
LENGTH = 1e4


def build_model(problem: ControlProblem, run: Run | None = None) -> Any:
    """`state[name, point]`, `input[name, element]`, `algebraic[name, element, point]`, `parameter` and `duration`."""
    if (unknowns := problem.collocation.unknowns(problem.dynamics)) > MOST_UNKNOWNS:
        raise InputError.at("collocation", f"gives {unknowns:,} unknowns, above Pyomo's limit of {MOST_UNKNOWNS:,}")
    _refuse_what_pyomo_cannot_solve(problem)
    try:
        return _Builder(problem).built(run or Run())
    except (TypeError, ArithmeticError, ValueError) as error:
        cure = "write != with not and ==, and keep constants inside each function's domain"
        raise InputError.at("dynamics", f"cannot be written in Pyomo ({error}); {cure}") from error


def read_trajectory(problem: ControlProblem, m: Any) -> Trajectory:
    """The solution that a solved model holds."""
    dynamics, mesh = problem.dynamics, _mesh_of(problem)
    values = [
        [
            [m.state[name, point].value for name in dynamics.states]
            + [m.algebraic[name, element, point].value for name in dynamics.algebraics]
            + [m.input[name, element].value for name in dynamics.inputs]
            for point in points[1 : mesh.points + 1]
        ]
        for element, points in enumerate(_by_element(m), start=1)
    ]
    edges = [[m.state[name, edge].value for name in dynamics.states] for edge in m.points.get_finite_elements()]
    parameters = np.array([m.parameter[name].value for name in problem.control.free_parameters], dtype=float)
    return Trajectory(mesh, problem.control.start, m.duration.value, np.array(edges), np.array(values), parameters)


def _refuse_what_pyomo_cannot_solve(problem: ControlProblem) -> None:
    cure = 'solve the case itself, with transcription = "casadi"'
    for name in problem.integer_inputs:
        raise InputError.at(f"dynamics.inputs.{name}.integer", f"is not solved through Pyomo; {cure}")
    if SwitchingTimes(problem, Model(problem.dynamics, list(problem.control.free_parameters))).move:
        raise InputError.at(
            "control", f"has steps in time that move against the mesh, which Pyomo's cannot follow; {cure}"
        )


def _mesh_of(problem: ControlProblem) -> Mesh:
    """The case's mesh, with an edge at each step of a series."""
    if not problem.dynamics.series:
        return Mesh.of(problem.collocation)
    model = Model(problem.dynamics, list(problem.control.free_parameters))
    return SwitchingTimes(problem, model).first_mesh(Guesses(problem, model).straight)


def _by_element(m: Any) -> list[list[float]]:
    """Each element's points, both of its edges included."""
    points = list(m.points)
    edges = [m.points.ord(edge) - 1 for edge in m.points.get_finite_elements()]
    return [points[first : last + 1] for first, last in pairwise(edges)]


class _Builder:
    def __init__(self, problem: ControlProblem) -> None:
        self._problem, self._control, self._dynamics = problem, problem.control, problem.dynamics
        self._mesh = _mesh_of(problem)
        # The first route lends its start, its scales and its choice of places, and none of its equations.
        self._model = model = Model(problem.dynamics, list(problem.control.free_parameters))
        guesses = Guesses(problem, model)
        self._guess = next(iter(guesses))
        self._scales = Formulation(problem, model, self._guess, guesses.spans())
        self._series = {name: series.piecewise() for name, series in problem.dynamics.series.items()}
        self._path = self._control.path
        self._m = pyo.ConcreteModel(problem.title or "control")

    def built(self, run: Run) -> Any:
        self._discretise()
        self._declare_the_rest()
        m, control = self._m, self._control
        for name, rules in (
            ("follow_the_model", self._follow_the_model()),
            ("keep_to_the_path", self._keep_to_the_path()),
            ("meet_the_ends", self._meet_the_ends()),
            ("limit_input_rates", self._limit_input_rates()),
        ):
            m.add_component(name, family := pyo.ConstraintList())
            for rule in rules:
                run.halt_if_stopped()
                if rule is not True:
                    family.add(pyo.Constraint.Infeasible if rule is False else rule)
        final_value = _value(control.final_value or "0", self._symbols(self._mesh.elements, LENGTH))
        sense = pyo.minimize if control.sense == "min" else pyo.maximize
        m.objective = pyo.Objective(expr=final_value / self._scales.objective_scale + m.integral[LENGTH], sense=sense)
        return m

    def _discretise(self) -> None:
        m, mesh, states = self._m, self._mesh, self._dynamics.states
        m.points = ContinuousSet(initialize=[LENGTH * edge for edge in mesh.edges])
        m.state = pyo.Var(list(states), m.points, bounds=lambda _, name, __: (states[name].min, states[name].max))
        m.integral = pyo.Var(m.points, initialize=0.0)
        m.slope, m.integrand = DerivativeVar(m.state), DerivativeVar(m.integral)
        scheme = f"LAGRANGE-{mesh.scheme.upper()}"
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=mesh.elements, ncp=mesh.points, scheme=scheme)
        m.integral[0.0].fix(0.0)
        self._elements = dict(enumerate(_by_element(m), start=1))

    def _declare_the_rest(self) -> None:
        m, dynamics, guess, free = self._m, self._dynamics, self._guess, self._control.free_parameters
        extra = edges_with_algebraics(self._model, self._mesh, [self._symbolic(part) for part in self._path])
        first = 0 if 0.0 in extra else 1
        self._solved_at = {element: points[first:] for element, points in self._elements.items()}
        places = [(element, point) for element, points in self._solved_at.items() for point in points]
        m.input = pyo.Var(list(dynamics.inputs), list(self._elements))
        m.algebraic = pyo.Var(list(dynamics.algebraics), places)
        chosen = dict(zip(free, guess.parameters.tolist(), strict=True))
        m.parameter = pyo.Var(list(free), bounds=lambda _, name: limits_of(free[name]), initialize=chosen)
        shortest, longest = self._control.durations
        m.duration = pyo.Var(bounds=(shortest or SHORTEST_SHARE * guess.duration, longest), initialize=guess.duration)
        m.duration.fixed = shortest == longest
        rows = guess.at(guess.start + guess.duration * np.array(list(m.points)) / LENGTH).tolist()
        starts = {
            point: dict(zip(dynamics.variables, row, strict=True)) for point, row in zip(m.points, rows, strict=True)
        }
        for family in (m.state, m.algebraic, m.input):
            for (name, *place), variable in family.items():
                part, point = dynamics.variables[name], self._elements[place[0]][1] if family is m.input else place[-1]
                variable.bounds = part.min, part.max
                variable.value = min(max(starts[point][name], part.min), part.max)

    def _follow_the_model(self) -> Iterator[Any]:
        """residual = 0 and slope = duration * rate at each collocation point; the integral is one more state."""
        m, dynamics = self._m, self._dynamics
        for element, points in self._elements.items():
            for point in self._solved_at[element]:
                symbols = self._symbols(element, point, within=True)
                yield from (_value(part.residual, symbols) == 0 for part in dynamics.algebraics.values())
                if point in points[1 : self._mesh.points + 1]:
                    for (name, state), span in zip(dynamics.states.items(), self._scales.spans.tolist(), strict=False):
                        yield (LENGTH * m.slope[name, point] - m.duration * _value(state.rate, symbols)) / span == 0
                    integrand = _value(self._control.integral or "0", symbols) / self._scales.objective_scale
                    yield LENGTH * m.integrand[point] == m.duration * integrand

    def _keep_to_the_path(self) -> Iterator[Any]:
        """left <= right at each point, and at each element's start too if it jumps with the inputs."""
        yield from (_holds(part, self._symbols(1, 0.0)) for part in path_at_start(self._problem, self._model)[0])
        for relation in self._path:
            excess = self._symbolic(relation)
            uses_series = bool(self._series) and ca.depends_on(excess, self._model.time)
            jumps = self._model.steps_with_inputs(excess) or uses_series
            for element, points in self._elements.items():
                for point in points if jumps else points[1:]:
                    yield _holds(relation, self._symbols(element, point, within=jumps))

    def _meet_the_ends(self) -> Iterator[Any]:
        """The initial and final values become bounds, or equations if they are expressions."""
        first, last = self._symbols(1, 0.0), self._symbols(self._mesh.elements, LENGTH)
        initial = {name: self._control.initial[name] for name in self._dynamics.states}
        for symbols, values in ((first, initial), (last, self._problem.final_values)):
            for name, due in values.items():
                low, high = limits_of(due)
                if isinstance(due, str):
                    yield symbols[name] == _value(due, symbols)
                elif low == high:
                    symbols[name].fix(low)
                else:
                    variable = self._dynamics.variables[name]
                    symbols[name].bounds = max(low, variable.min), min(high, variable.max)
        yield from (_holds(part, last) for part in self._control.end)

    def _limit_input_rates(self) -> Iterator[Any]:
        """|new - old| <= max_rate * the time between the middles of two elements."""
        m, problem = self._m, self._problem
        middles = [(points[0] + points[-1]) / 2 / LENGTH for points in self._elements.values()]
        ends = problem.inputs_outside(self._control.initial), problem.inputs_outside(self._control.final)
        for (name, part), before, after in zip(self._dynamics.inputs.items(), *ends, strict=True):
            if part.max_rate is None:
                continue
            course = [(middle, m.input[name, element]) for element, middle in enumerate(middles, start=1)]
            if not math.isnan(before):
                course.insert(0, (0.0, before))
            if not math.isnan(after):
                course.append((1.0, after))
            for (early, old), (late, new) in pairwise(course):
                yield from (sign * (new - old) <= part.max_rate * (late - early) * m.duration for sign in (1, -1))

    def _symbols(self, element: int, point: float, *, within: bool = False) -> dict[str, Any]:
        m, dynamics, (first, *_, last) = self._m, self._dynamics, self._elements[element]
        place = first + (last - first) * inside((point - first) / (last - first)) if within else point
        symbols = {TIME: self._control.start + place / LENGTH * m.duration} | dynamics.parameters | dict(m.parameter)
        symbols |= {name: m.state[name, point] for name in dynamics.states}
        symbols |= {name: m.input[name, element] for name in dynamics.inputs}
        # Where the algebraics are not solved for, nothing that is used depends on them.
        nearest = point if point in self._solved_at[element] else last
        symbols |= {name: m.algebraic[name, element, nearest] for name in dynamics.algebraics}
        clock = self._control.start + place / LENGTH * (m.duration.value if m.duration.fixed else m.duration)
        symbols |= {name: tabulated(table, clock) for name, table in self._series.items()}
        return dynamics.with_terms(symbols, PYOMO, lambda table, argument: tabulated(table.piecewise(), argument))

    def _symbolic(self, relation: Relation) -> Any:
        return relation.excess(self._model.symbols, CASADI)


def _value(text: str, symbols: dict[str, Any]) -> Any:
    return parse(text).evaluate(symbols, PYOMO)


def _holds(relation: Relation, symbols: dict[str, Any]) -> Any:
    excess = relation.excess(symbols, PYOMO)
    return excess == 0 if relation.equal else excess <= 0
