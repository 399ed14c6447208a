"""The cheapest tour through all products at a price of time: a travelling-salesman problem."""

import math
from collections import defaultdict
from typing import NamedTuple

from ipsc.core.run import Halted, Run
from ipsc.integration.masters.blocks.arcs import add_arc
from ipsc.integration.plant.plan import Route
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.linear.labelled import LabelledProgram
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, Sum


class BestTour(NamedTuple):
    """No tour in the range that was asked for has a lower cost + price x time than `least_value`."""

    least_value: float
    route: Route


class TourModel(LabelledProgram):
    """Each product is entered once and left once. Subtours are cut off as they appear, and their cuts are kept."""

    def __init__(self, products: int, legs: list[Leg]) -> None:
        super().__init__()
        usable = [leg for leg in legs if (leg.origin != leg.product) == (products > 1)]
        self._arcs = {leg: add_arc(self, "change", (at,), leg.piece.outer) for at, leg in enumerate(usable)}
        self._cost = [(column, -cost) for column, cost in enumerate(self.program.cost)]
        self._time = self.variable("transition_time", (1,))
        times = [term for arc in self._arcs.values() for term in arc.time]
        self.equation("times_add_up", (1,), [(self._time, -1.0), *times])
        arriving: dict[int, Sum] = defaultdict(list)
        leaving: dict[int, Sum] = defaultdict(list)
        for leg, arc in self._arcs.items():
            arriving[leg.product].append((arc.count, 1.0))
            leaving[leg.origin].append((arc.count, 1.0))
        for product in range(products):
            self.equation("arrives", (product,), arriving[product], 1.0)
            self.equation("leaves", (product,), leaving[product], 1.0)

    def best(self, price: float, shortest: float, longest: float, run: Run) -> BestTour | None:
        """Among tours whose transitions take from `shortest` to `longest`. An infinite price asks for the fastest."""
        self.program.lower[self._time], self.program.upper[self._time] = shortest, longest
        aim = [(self._time, 1.0)] if price == math.inf else [*self._cost, (self._time, price)]
        while True:
            found = solve_program(self.program.aimed_at(aim), run, options=LEAN_SEARCH)
            if found.status == "infeasible":
                return None
            if found.values is None or found.bound is None or found.stop != "converged":
                raise Halted(found.stop, found.message)
            cycles = self._cycles(found.values)
            if len(cycles) == 1:
                return BestTour(found.bound, cycles[0])
            for cycle in cycles:
                self._forbid_subtour({leg.product for leg in cycle})

    def _cycles(self, values: Floats) -> list[Route]:
        """The first one begins with the transition into the first product."""
        chosen = [leg for leg, arc in self._arcs.items() if values[arc.count] > 0.5]
        following = {leg.origin: leg for leg in sorted(chosen, key=lambda leg: leg.product)}
        cycles = []
        while following:
            cycle = [following.pop(next(iter(following)))]
            while cycle[-1].product in following:
                cycle.append(following.pop(cycle[-1].product))
            cycles.append(tuple(cycle))
        return cycles

    def _forbid_subtour(self, members: set[int]) -> None:
        """The changes inside a set of products are fewer than its products."""
        inside = [(arc.count, 1.0) for leg, arc in self._arcs.items() if {leg.origin, leg.product} <= members]
        self.row("no_subtour", tuple(sorted(members)), inside, upper=len(members) - 1)
