"""The unit at each product's steady state, and the other states that a transition can start from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ipsc.core.errors import Fault, InputError
from ipsc.core.expressions import parse
from ipsc.core.intervals import INTERVALS
from ipsc.dynamics.description import TIME
from ipsc.dynamics.steady import SteadyStates
from ipsc.dynamics.symbolic import Model, column, sizes_of
from ipsc.integration.plant.start_faults import broken_constraints, start_faults
from ipsc.integration.reactor import COLD, PRESENT, Reactor, steady_values_in
from ipsc.integration.transitions.ends import end_tolerance
from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class Grades:
    """Nodes are the products, then the cold unit, then the present state if the unit is running."""

    reactor: Reactor
    model: Model
    names: list[str]
    # All variables at each node. Only the states of a node that is not steady mean anything.
    points: Floats
    steady: list[bool]
    # For each variable: the range over which it matters, and the size that `end_tolerance` is a share of.
    spans: Floats
    sizes: Floats
    end_tolerance: float
    # For each product.
    rates: Floats
    running_costs: Floats
    # No transition can cost less for each unit of its time.
    least_running_cost: float
    notes: list[str]

    @classmethod
    def of(cls, reactor: Reactor) -> "Grades":
        """Solve for the steady states. Raises InputError for a grade or a start that the unit cannot be in."""
        model = Model(reactor.dynamics)
        _refuse_clock(reactor, model)
        steady, notes = _steady_states(reactor, model)
        spans = model.spans(np.array([*steady, model.vector(reactor.cold_start or {}, steady[0])]))
        sizes = sizes_of(model.upper - model.lower, steady, spans)
        middle = steady.mean(axis=0)
        names = [*reactor.targets, COLD]
        points = [*steady, model.vector(reactor.cold_start or {}, middle)]
        is_steady = [True] * len(steady) + [False]
        faults = (
            start_faults(reactor, model, points[-1], spans, f"{reactor.place}.cold_start") if reactor.starts_up else []
        )
        if reactor.initial_product is not None:
            points.append(steady[names.index(reactor.initial_product)])
            names.append(reactor.initial_product)
            is_steady.append(True)
        elif reactor.initial_state is not None:
            points.append(model.vector(reactor.initial_state, middle))
            names.append(PRESENT)
            is_steady.append(False)
            faults += start_faults(reactor, model, points[-1], spans, f"{reactor.initial_place}.state")
        economics = column([model.expression(reactor.output), model.expression(reactor.running_cost)])
        rates, running_costs = model.value(economics, steady).T
        for name, rate in zip(reactor.targets, rates, strict=True):
            if not rate > 0:
                cause = f"gives {reactor.place}.output = {rate:g}, so nothing is made"
                faults.append(Fault(f"products.{name}.target", f"{cause}; change one of them"))
        if faults:
            raise InputError(faults)
        return cls(
            reactor=reactor,
            model=model,
            names=names,
            points=np.array(points),
            steady=is_steady,
            spans=spans,
            sizes=sizes,
            end_tolerance=end_tolerance(reactor, model, steady, spans, sizes),
            rates=rates,
            running_costs=running_costs,
            least_running_cost=_least_cost_rate(reactor),
            notes=notes,
        )

    @property
    def count(self) -> int:
        """The number of products."""
        return len(self.rates)


def _refuse_clock(reactor: Reactor, model: Model) -> None:
    formulas = {f"dynamics.{place}": text for place, text in model.dynamics.formulas.items()}
    formulas |= reactor.formulas | reactor.constraints_by_place
    if faults := [
        Fault(place, f"uses the clock time {TIME}, but a grade is a steady state; declare {TIME} or remove it")
        for place, text in formulas.items()
        if TIME in parse(text).names and model.symbols[TIME] is model.time
    ]:
        raise InputError(faults)


def _steady_states(reactor: Reactor, model: Model) -> tuple[Floats, list[str]]:
    finder = SteadyStates(model)
    points: list[Floats] = []
    faults: list[Fault] = []
    notes = []
    for name, target in reactor.targets.items():
        place = f"products.{name}.target"
        try:
            found = finder.find(target, place)
        except InputError as error:
            faults += error.faults
            continue
        allowed = [point for point in found if not broken_constraints(reactor, model, point, place)]
        if not allowed:
            faults += broken_constraints(reactor, model, found[0], place)
            continue
        points.append(allowed[0])
        faults += model.undefined_at(allowed[0], more=_needed_at_grade(reactor, name))
        if len(allowed) > 1:
            notes.append(
                f"The target of {name} has {len(allowed)} steady states; the one nearest to the guesses is used."
            )
    if faults:
        raise InputError(faults)
    return np.array(points), notes


def _needed_at_grade(reactor: Reactor, product: str) -> Mapping[str, str]:
    needed = {f"{reactor.place}.output": reactor.output, f"{reactor.place}.running_cost": reactor.running_cost}
    return needed | {f"products.{product}.band.{name}": name for name in reactor.bands[product]}


def _least_cost_rate(reactor: Reactor) -> float:
    """A floor under running cost + transition cost, by interval arithmetic over the variables' bounds."""
    dynamics = reactor.dynamics
    ranges = dynamics.ranges()
    for name, quantity in steady_values_in(reactor.transition_cost_rate, dynamics).items():
        ranges[name] = ranges[quantity]
    costs = (reactor.running_cost, reactor.transition_cost_rate)
    return sum(parse(cost).evaluate(ranges, INTERVALS).low for cost in costs)
