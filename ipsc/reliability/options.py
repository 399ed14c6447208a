"""The options for building a unit, and the uptime and upkeep that each gives at every age."""

from typing import NamedTuple

import numpy as np

from ipsc.reliability.plant import ByPeriod, Planning, Unit
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.program import Floats


class Option(NamedTuple):
    """A size and a grade, which counts from 1."""

    size: float
    grade: int


LEFT_OUT = Option(0.0, 0)

Design = dict[str, Option]
# For each unit, the options that are still open.
OpenOptions = dict[str, list[Option]]
# For each unit and period, whether it is maintained.
MaintenanceDates = dict[str, list[bool]]


def options_of(unit: Unit) -> list[Option]:
    """From the least capable to the most: the last one can do all that any other can."""
    grades = sorted(enumerate(unit.offered_grades, start=1), key=lambda pair: (pair[1].reduction, -pair[1].cost))
    built = [Option(size, number) for size in sorted(unit.sizes) for number, _ in grades]
    return [LEFT_OUT, *built] if unit.optional else built


def all_options(problem: ReliabilityProblem) -> OpenOptions:
    """Every option of every unit."""
    return {name: options_of(unit) for name, unit in problem.units.items()}


def largest_design(problem: ReliabilityProblem) -> Design:
    """The design that can do all that any other can."""
    return {name: options_of(unit)[-1] for name, unit in problem.units.items()}


def only(design: Design) -> OpenOptions:
    """The open options that leave nothing but this design."""
    return {name: [option] for name, option in design.items()}


def investment(unit: Unit, option: Option) -> float:
    """What it costs to build the unit with this option."""
    if option == LEFT_OUT:
        return 0.0
    return unit.fixed_cost + unit.size_cost * option.size + unit.offered_grades[option.grade - 1].cost


def by_period(figure: ByPeriod, planning: Planning) -> Floats:
    """The figure as an array with an entry for each period."""
    return np.broadcast_to(np.asarray(figure, dtype=float), planning.periods)


class Wear:
    """A unit of one grade. Arrays run over the age less 1, then over whether it is maintained in the period."""

    def __init__(self, unit: Unit, grade: int, planning: Planning) -> None:
        self.rate = np.array(unit.failure_rate[: planning.periods]) - unit.offered_grades[grade - 1].reduction
        rate, length = self.rate[:, None], planning.period_length
        in_service = length - np.array([0.0, unit.maintenance.duration])
        exposed = {
            "fails_always": np.full(2, length),
            "fails_except_in_maintenance": in_service,
            "fails_only_running": in_service / (1 + unit.repair.duration * rate),
        }[planning.uptime]
        self.failures: Floats = rate * exposed
        self.uptime: Floats = np.maximum(in_service - unit.repair.duration * self.failures, 0.0)
        self._repair_cost = by_period(unit.repair.cost, planning)
        self._maintenance_cost = by_period(unit.maintenance.cost, planning)

    def upkeep(self) -> Floats:
        """The cost of repairs and maintenance, with the period less 1 as a first axis."""
        return self._repair_cost[:, None, None] * self.failures + self._maintenance_cost[:, None, None] * [0.0, 1.0]
