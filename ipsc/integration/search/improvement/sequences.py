"""A plan as plain lists of grades, which a search can change quickly. Its stops stay where they are."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ipsc.integration.plant.plan import Plan, SlotPlan
from ipsc.integration.plant.plant import UnitModel
from ipsc.integration.transitions.curves import best_corner, value_at
from ipsc.integration.transitions.known import KnownTransitions

# The grades of one slot in order, and whether the unit stops after it by choice.
Grades = tuple[int, ...]
Outline = list[list[tuple[Grades, bool]]]
# Some ways to make a transition, from the fastest to the cheapest: a duration, its cost, the next duration, and so on.
Options = tuple[float, ...]


def outline_of(plan: Plan) -> Outline:
    """A plan without its legs, so that it can be sent to another process."""
    return [[(tuple(leg.product for leg in slot.route), slot.stops) for slot in slots] for slots in plan]


def plan_from(
    outline: Outline, units: tuple[UnitModel, ...], stores: list[KnownTransitions], prices: list[float]
) -> Plan | None:
    """Each transition gets the leg that is best at its unit's price of time. None if one is ruled out."""
    plan = []
    for slots, unit, store, price in zip(outline, units, stores, prices, strict=True):
        node, routes = unit.first_node, []
        for (grades, stops), slot in zip(slots, unit.calendar.slots, strict=True):
            route = tuple(leg for pair in pairwise((node, *grades)) if (leg := store.best_leg(pair, price)))
            if len(route) < len(grades):
                return None
            routes.append(SlotPlan(route, stops))
            node = unit.cold if stops or slot.must_drain else (node, *grades)[-1]
        plan.append(tuple(routes))
    return tuple(plan)


@dataclass(frozen=True)
class Matrices:
    """The transitions that were found or are expected, by origin and grade. A forbidden one is infinite."""

    # The duration and the cost of the best transition at each of a few falling prices of time, in one row.
    options: list[list[Options]]
    # Cost + usual price x duration, by which orders are compared. A last column of zeros stands for no next grade.
    values: list[list[float]]

    @classmethod
    def of(cls, unit: UnitModel, store: KnownTransitions, prices: Sequence[float]) -> "Matrices":
        """`prices` are those of the unit's time in a plan. Filling counts as a part of each start-up."""
        usual = statistics.median_low(prices)
        curves = {pair: curve for pair in store.frontiers if (curve := store.expected_curve(pair))}
        has_choices = any(len(curve) > 1 for curve in curves.values())
        levels = sorted({math.inf, max(prices), usual, min(prices)}, reverse=True) if has_choices else [usual]
        nodes = range(unit.cold + 2)
        options = [[(math.inf, math.inf) * len(levels) for _ in unit.grades] for _ in nodes]
        values = [[*(math.inf for _ in unit.grades), 0.0] for _ in nodes]
        for (origin, grade), curve in curves.items():
            filling = unit.case.keys.fill_time if origin == unit.cold else 0.0
            corners = [best_corner(curve, price) for price in levels]
            options[origin][grade] = tuple(part for duration, cost in corners for part in (duration + filling, cost))
            # A little is charged for time even where it is free, so that a faster order is always preferred.
            values[origin][grade] = value_at(curve, max(usual, 1e-9))
        return cls(options, values)


class Line:
    """The slots of one unit."""

    def __init__(self, unit: UnitModel, slots: list[tuple[Grades, bool]], matrices: Matrices) -> None:
        self.unit, self.matrices = unit, matrices
        calendar = unit.calendar
        self.grades = [grades for grades, _ in slots]
        self.stops = [stops for _, stops in slots]
        self.ends_cold = [stops or slot.must_drain for stops, slot in zip(self.stops, calendar.slots, strict=True)]
        # Around stops, which slots are used decides when the unit fills and drains, so that stays as it is.
        is_free = not unit.case.maintenance.enabled
        self.may_be_empty = [is_free and slot.period not in calendar.busy_periods for slot in calendar.slots]
        self.usable_slots = [at for at, grades in enumerate(self.grades) if grades or self.may_be_empty[at]]
        held = {at for at, slot in enumerate(calendar.slots) if slot.previous and slot.previous.is_held}
        # The slots that a move may change.
        self.open_slots = [at for at in self.usable_slots if at not in held]
        # An order must gain more than this, or else rounding could turn two equal orders into each other for ever.
        self._noise = 1e-9 * max(abs(value) for row in matrices.values for value in row if math.isfinite(value))
        self._best_orders: dict[tuple[int, Grades, int], Grades] = {}

    def origin(self, slot: int) -> int:
        """The node at which the unit enters a slot."""
        for earlier in range(slot - 1, -1, -1):
            if self.ends_cold[earlier]:
                return self.unit.cold
            if self.grades[earlier]:
                return self.grades[earlier][-1]
        return self.unit.first_node

    def successor(self, slot: int) -> int | None:
        """The next slot with a run, unless the unit stops before it."""
        for later in range(slot + 1, len(self.grades)):
            if self.ends_cold[later - 1]:
                return None
            if self.grades[later]:
                return later
        return None

    def next_grade(self, slot: int) -> int:
        """The first grade after a slot, or -1, which is the column of zeros."""
        later = self.successor(slot)
        return -1 if later is None else self.grades[later][0]

    def transitions(self, slot: int) -> Options:
        """The time and the cost of all of a slot's transitions together, at each price of time."""
        grades, options = self.grades[slot], self.matrices.options
        if not grades:
            return (0.0,) * len(options[0][0])
        legs = [options[origin][grade] for origin, grade in pairwise((self.origin(slot), *grades))]
        return tuple(map(sum, zip(*legs)))  # noqa: B905

    def insert(self, slot: int, run: Grades) -> None:
        """Put a series of grades into a slot where its detour is least. Those that are there already are left out."""
        grades, values = self.grades[slot], self.matrices.values
        run = tuple(grade for grade in run if grade not in grades)
        if run:
            gaps = pairwise((self.origin(slot), *grades, self.next_grade(slot)))
            detours = [values[a][run[0]] + values[run[-1]][b] - min(values[a][b], 1e300) for a, b in gaps]
            at = detours.index(min(detours))
            self.grades[slot] = (*grades[:at], *run, *grades[at:])

    def remove(self, slot: int, run: Grades) -> None:
        """Take these grades out of a slot."""
        self.grades[slot] = tuple(grade for grade in self.grades[slot] if grade not in run)

    def tidy(self, slot: int) -> None:
        """Give a slot's grades a good order between its neighbours."""
        if len(self.grades[slot]) > 1:
            self.grades[slot] = self.best_order(self.origin(slot), self.grades[slot], self.next_grade(slot))

    def best_order(self, origin: int, grades: Grades, following: int) -> Grades:
        """An order that no move of one grade and no reversal improves. It is remembered."""
        key = origin, tuple(sorted(grades)), following
        if key not in self._best_orders:
            self._best_orders[key] = self._improved((origin, *grades, following))[1:-1]
        return self._best_orders[key]

    def _improved(self, path: Grades) -> Grades:
        while (better := self._with_one_moved(path) or self._with_part_reversed(path)) is not None:
            path = better
        return path

    def _with_one_moved(self, path: Grades) -> Grades | None:
        values = self.matrices.values
        for at in range(1, len(path) - 1):
            before, grade, after = path[at - 1 : at + 2]
            saving = values[before][grade] + values[grade][after] - values[before][after]
            rest = path[:at] + path[at + 1 :]
            for gap, (a, b) in enumerate(pairwise(rest), start=1):
                if gap != at and values[a][grade] + values[grade][b] - values[a][b] < saving - self._noise:
                    return (*rest[:gap], grade, *rest[gap:])
        return None

    def _with_part_reversed(self, path: Grades) -> Grades | None:
        values = self.matrices.values
        for first in range(1, len(path) - 2):
            forward = backward = 0.0
            for last in range(first + 1, len(path) - 1):
                forward += values[path[last - 1]][path[last]]
                backward += values[path[last]][path[last - 1]]
                now = values[path[first - 1]][path[first]] + forward + values[path[last]][path[last + 1]]
                turned = values[path[first - 1]][path[last]] + backward + values[path[first]][path[last + 1]]
                if turned < now - self._noise:
                    return (*path[:first], *path[last : first - 1 : -1], *path[last + 1 :])
        return None
