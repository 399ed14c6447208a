"""A case as the solvers see it: units, each with its calendar, that share one market."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ipsc.core.errors import InputError
from ipsc.integration.case.units import UnitCase
from ipsc.integration.plant.calendar import Calendar
from ipsc.integration.plant.market import Market
from ipsc.integration.problem import IpscProblem
from ipsc.integration.reactor import COLD, PRESENT
from ipsc.solvers.linear.program import Floats

if TYPE_CHECKING:
    from ipsc.integration.plant.grades import Grades


@dataclass(frozen=True)
class UnitModel:
    """One unit's grades, rates and costs.

    A transition leads from a node to a grade. The nodes are numbered: first the grades, then the cold unit, and then,
    if the unit is running when the plan starts, its present state.
    """

    case: UnitCase
    calendar: Calendar
    # By grade: its product's position in the market, and its rate and running cost.
    products: tuple[int, ...]
    rates: Floats
    running_costs: Floats
    # What a unit of time under maintenance costs.
    maintenance_rate: float
    # The steady states, if the unit has equations.
    steady_states: "Grades | None"

    @property
    def name(self) -> str:
        """The unit's name in the case."""
        return self.case.name

    @property
    def grades(self) -> range:
        """The nodes at which it makes a product."""
        return range(len(self.products))

    @property
    def cold(self) -> int:
        """The node of the empty unit."""
        return len(self.products)

    @property
    def first_node(self) -> int:
        """The node at which the plan starts."""
        return self.cold + 1 if self.case.initial.running else self.cold

    @cached_property
    def node_names(self) -> list[str]:
        """What the tables call each node. A unit that starts at a grade has that name twice."""
        return [*self.case.products, COLD, self.case.starts_from][: self.first_node + 1]

    @cached_property
    def node_labels(self) -> list[str]:
        """A different name for each node, for the indices of a model."""
        return [*self.case.products, COLD, PRESENT]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The origin and the grade of every transition that a plan may use."""
        origins = list(self.grades)
        if any(slot.maintenance_by is not None for slot in self.calendar.slots[:-1]):
            origins.append(self.cold)
        if self.first_node not in origins and not self.case.shared.cyclic:
            origins.append(self.first_node)
        names = self.node_names
        return [
            (node, grade) for node in origins for grade in self.grades if self.case.allows(names[node], names[grade])
        ]

    @property
    def min_run(self) -> float:
        """The shortest run."""
        return self.case.keys.min_run


@dataclass(frozen=True)
class Plant:
    """All that plans are made from, except the transitions."""

    problem: IpscProblem
    units: tuple[UnitModel, ...]
    market: Market

    @classmethod
    def of(cls, problem: IpscProblem, steady_states: "list[Grades | None] | None" = None) -> "Plant":
        """Solves for the steady states of each unit with equations, unless they are given."""
        if steady_states is None:
            steady_states = _steady_states(problem)
        market = Market.of(problem)
        units = [
            _unit_model(problem, case, grades) for case, grades in zip(problem.unit_cases, steady_states, strict=True)
        ]
        rates = [dict(zip(unit.case.products, unit.rates.tolist(), strict=True)) for unit in units]
        if faults := list(problem.draw_faults(rates)):
            raise InputError(faults)
        return cls(problem, tuple(units), market)

    @property
    def has_equations(self) -> bool:
        """Whether any unit's transitions come from NLPs, so that proofs are only local."""
        return any(unit.steady_states is not None for unit in self.units)

    @property
    def crews(self) -> int | None:
        """The number of crews, if there are fewer than units that need them."""
        crews = self.problem.maintenance.crews
        maintained = sum(unit.case.maintenance.share > 0 for unit in self.units)
        return crews if crews is not None and crews < maintained else None

    def is_drawn(self, unit: UnitModel, grade: int) -> bool:
        """Whether a grade's tank has a steady draw, so that the times of its runs matter."""
        return self.market.products[unit.products[grade]].draw > 0

    def serves_a_draw(self, unit: UnitModel) -> bool:
        """Whether any of a unit's grades is drawn."""
        return any(self.is_drawn(unit, grade) for grade in unit.grades)


def _steady_states(problem: IpscProblem) -> "list[Grades | None]":
    found: list[Grades | None] = []
    faults = []
    for case in problem.unit_cases:
        if case.reactor is None:
            found.append(None)
            continue
        # Only now, so that a plant without equations never loads CasADi.
        from ipsc.integration.plant import grades

        try:
            found.append(grades.Grades.of(case.reactor))
        except InputError as error:
            on_unit = f" (on unit {case.name})" if len(problem.units) > 1 else ""
            faults += [fault._replace(message=fault.message + on_unit) for fault in error.faults]
    if faults:
        raise InputError(faults)
    return found


def _unit_model(problem: IpscProblem, case: UnitCase, grades: "Grades | None") -> UnitModel:
    if grades is None:
        rates = np.array([(case.keys.rates or {})[name] for name in case.products])
        running_costs = np.full(len(rates), case.constant("running_cost"))
    else:
        rates, running_costs = grades.rates, grades.running_costs
    positions = {name: at for at, name in enumerate(problem.products)}
    return UnitModel(
        case=case,
        calendar=Calendar.of(problem, case),
        products=tuple(positions[name] for name in case.products),
        rates=rates,
        running_costs=running_costs,
        maintenance_rate=case.maintenance_rate(dict(zip(case.products, rates.tolist(), strict=True))),
        steady_states=grades,
    )
