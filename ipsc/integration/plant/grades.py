"""The unit at each product's steady state, and the other states that a transition can start from."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ipsc.core.errors import Fault, InputError
from ipsc.core.expressions import parse
from ipsc.core.intervals import INTERVALS, Interval
from ipsc.dynamics.description import TIME
from ipsc.dynamics.steady import SteadyStates
from ipsc.dynamics.symbolic import Model
from ipsc.integration.problem import COLD, PRESENT, IpscProblem
from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class Grades:
    """Nodes are the products, then the cold unit, then the present state if the unit is running."""

    model: Model
    names: list[str]
    # All variables at each node. Only the states of a node that is not steady mean anything.
    points: Floats
    steady: list[bool]
    spans: Floats
    # For each product.
    rates: Floats
    running_costs: Floats
    # No transition can cost less for each unit of its time.
    least_running_cost: float
    notes: list[str]

    @classmethod
    def of(cls, problem: IpscProblem) -> "Grades":
        model, unit, initial = Model(problem.dynamics), problem.unit, problem.initial
        formulas = {"unit.output": unit.output, "unit.running_cost": unit.running_cost}
        _refuse_clock(model, formulas)
        steady, notes = _steady_states(problem, model, formulas)
        names, middle = [*problem.products, COLD], steady.mean(axis=0)
        points, is_steady = [*steady, model.vector(unit.cold_start, middle)], [True] * len(steady) + [False]
        spans = model.spans(np.array([*steady, model.vector(unit.cold_start, steady[0])]))
        if initial.running:
            names.append(initial.product or PRESENT)
            is_steady.append(initial.product is not None)
            points.append(model.vector(initial.state, middle) if initial.state else steady[names.index(names[-1])])
        for point in points[len(steady) :]:
            if faults := model.undefined_at(point, more={"unit.running_cost": unit.running_cost}):
                raise InputError(faults)
        economics = model.function(ca.vertcat(*map(model.expression, formulas.values())))
        rates, costs = np.array([economics(0.0, point, []).full().ravel() for point in steady]).T
        if faults := [
            Fault(f"products.{name}.target", f"gives unit.output = {rate:g}, so nothing is made; change one of them")
            for name, rate in zip(problem.products, rates, strict=True)
            if not rate > 0
        ]:
            raise InputError(faults)
        return cls(model, names, np.array(points), is_steady, spans, rates, costs, _least_running_cost(problem), notes)

    @property
    def count(self) -> int:
        """Of the products."""
        return len(self.rates)


def _refuse_clock(model: Model, formulas: dict[str, str]) -> None:
    everything = {f"dynamics.{place}": text for place, text in model.dynamics.formulas.items()} | formulas
    if faults := [
        Fault(place, f"uses the clock time {TIME}, but a grade is a steady state; declare {TIME} or remove it")
        for place, text in everything.items()
        if TIME in parse(text).names and model.symbols[TIME] is model.time
    ]:
        raise InputError(faults)


def _steady_states(problem: IpscProblem, model: Model, formulas: dict[str, str]) -> tuple[Floats, list[str]]:
    finder, points, faults, notes = SteadyStates(model), [], [], []
    for name, product in problem.products.items():
        try:
            found = finder.find(product.target, f"products.{name}.target")
        except InputError as error:
            faults += error.faults
            continue
        faults += model.undefined_at(found[0], more=formulas)
        points.append(found[0])
        if len(found) > 1:
            notes.append(
                f"The target of {name} has {len(found)} steady states; the one nearest to the guesses is used."
            )
    if faults:
        raise InputError(faults)
    return np.array(points), notes


def _least_running_cost(problem: IpscProblem) -> float:
    dynamics = problem.dynamics
    ranges = {name: Interval(value, value) for name, value in dynamics.parameters.items()}
    ranges |= {name: Interval(variable.min, variable.max) for name, variable in dynamics.variables.items()}
    for name in dynamics.terms_in_order():
        ranges[name] = parse(dynamics.terms[name]).evaluate(ranges, INTERVALS)
    return parse(problem.unit.running_cost).evaluate(ranges, INTERVALS).low
