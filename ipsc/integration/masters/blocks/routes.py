"""The order of products on one unit, as a path through a network.

Each slot has a node for every grade that it may make, and one for every state in which it may leave the unit. The
unit enters a slot from the state that the slot before left, goes from grade to grade, and leaves in some state.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ipsc.integration.masters.blocks.arcs import Arc
from ipsc.integration.plant.calendar import Slot
from ipsc.integration.plant.plan import Route, SlotPlan
from ipsc.integration.plant.plant import UnitModel
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.program import Floats, Sum


@dataclass(slots=True)
class ArcRequest:
    """A transition that needs its variables. `least` is 1 if it is certain to be made."""

    family: str
    index: Index
    leg: Leg
    least: int


class Exit(NamedTuple):
    """A way to leave a slot in the state `state`: from its last grade, or, if it is empty, from its first state."""

    origin: int
    after_run: bool
    state: int
    column: int


@dataclass
class SlotRoutes:
    """The variables of one slot. `entries` lead to its first grade, and `changes` from one grade to the next."""

    slot: Slot
    index: Index
    # For each node, whether the unit is there before the slot and after it.
    before: dict[int, int]
    after: dict[int, int] = field(default_factory=dict)
    entries: dict[Leg, Arc] = field(default_factory=dict)
    changes: dict[Leg, Arc] = field(default_factory=dict)
    exits: list[Exit] = field(default_factory=list)
    # For each grade, whether it is made.
    made: dict[int, int] = field(default_factory=dict)
    # Whether anything is made, and whether the unit stops at the end, if it can.
    used: int = -1
    stop: int | None = None
    # The terms that say whether the unit is filled, and whether it is drained.
    fills: Sum = field(default_factory=list)
    drains: Sum = field(default_factory=list)

    def arcs(self) -> Iterator[tuple[Leg, Arc]]:
        """The entries, and then the changes."""
        yield from self.entries.items()
        yield from self.changes.items()

    def chosen(self, values: Floats) -> list[tuple[Leg, Arc]]:
        """The transitions of a solution, in order."""
        path = [(leg, arc) for leg, arc in self.entries.items() if values[arc.count] > 0.5]
        following = {leg.origin: (leg, arc) for leg, arc in self.changes.items() if values[arc.count] > 0.5}
        while path and path[-1][0].product in following:
            path.append(following.pop(path[-1][0].product))
        return path

    def plan(self, values: Floats) -> SlotPlan:
        """What a solution does in this slot."""
        stops = self.slot.may_stop and self.stop is not None and values[self.stop] > 0.5
        return SlotPlan(tuple(leg for leg, _ in self.chosen(values)), bool(stops))


class RouteBlock:
    """Builds the network of one unit, slot by slot.

    `make_arc` gives each transition its variables, or None to leave it out. `ordered` rules out subtours.
    """

    def __init__(
        self,
        model: LabelledProgram,
        unit: UnitModel,
        legs: Iterable[Leg],
        make_arc: Callable[[ArcRequest], Arc | None],
        ordered: bool,
    ) -> None:
        self.model, self.unit, self._make_arc, self._ordered = model, unit, make_arc, ordered
        self.slots: list[SlotRoutes] = []
        self._leaving: dict[int, list[Leg]] = defaultdict(list)
        for leg in legs:
            self._leaving[leg.origin].append(leg)

    def add_slot(self, slot: Slot, kept: SlotPlan | None = None) -> SlotRoutes:
        """With `kept`, the slot follows that plan, and only the way into its first grade may change."""
        index = (self.unit.name, slot.period, slot.part)
        before = self.slots[-1].after if self.slots else self._first_state()
        routes = SlotRoutes(slot, index, before)
        if kept is None:
            self._add_all_arcs(routes)
            if self._ordered:
                self._positions_rise_along_the_path(routes)
        else:
            self._add_kept_arcs(routes, kept.route)
        self._add_exits(routes, kept)
        self._unit_follows_one_path(routes)
        if slot.follows_stop:
            self._slot_needs_a_stop_before_it(routes, self.slots[-1])
        self.slots.append(routes)
        return routes

    def add_period_rules(self) -> None:
        """For each period: the sum of `used` is at least 1 unless the unit may stand, and that of `stop` is limited."""
        calendar = self.unit.calendar
        by_period: dict[int, list[SlotRoutes]] = defaultdict(list)
        for routes in self.slots:
            by_period[routes.slot.period].append(routes)
        for period, slots in by_period.items():
            index = (self.unit.name, period)
            if period in calendar.busy_periods:
                self.model.row("makes_something", index, [(routes.used, 1.0) for routes in slots], lower=1.0)
            stops = [(r.stop, 1.0) for r in slots if r.stop is not None and r.slot.maintenance_by is not None]
            if len(stops) > calendar.most_stops[period]:
                self.model.row("most_stops", index, stops, upper=calendar.most_stops[period])

    def _first_state(self) -> dict[int, int]:
        node = self.unit.first_node
        index = (self.unit.name, 0, 0, self.unit.node_labels[node])
        return {node: self.model.variable("state", index, lower=1.0, upper=1.0)}

    def _origins(self, routes: SlotRoutes) -> list[int]:
        return [node for node in routes.before if node == self.unit.cold or not routes.slot.follows_stop]

    def _add_all_arcs(self, routes: SlotRoutes) -> None:
        for node in self._origins(routes):
            for leg in self._leaving[node]:
                self._add_arc("entry", routes, leg, least=0)
        grades = sorted({leg.product for legs in self._leaving.values() for leg in legs})
        for grade in grades:
            routes.made[grade] = self.model.variable("made", self._index(routes, grade), upper=1.0, integer=True)
            for leg in self._leaving[grade]:
                if leg.product != grade:
                    self._add_arc("change", routes, leg, least=0)

    def _add_kept_arcs(self, routes: SlotRoutes, route: Route) -> None:
        if not route:
            return
        origins = self._origins(routes)
        if origins == [route[0].origin]:
            self._add_arc("entry", routes, route[0], least=1)
        else:
            for leg in (leg for node in origins for leg in self._leaving[node] if leg.product == route[0].product):
                self._add_arc("entry", routes, leg, least=0)
        for leg in route[1:]:
            self._add_arc("change", routes, leg, least=1)
        for leg in route:
            routes.made[leg.product] = self.model.variable("made", self._index(routes, leg.product), lower=1, upper=1)

    def _add_arc(self, family: str, routes: SlotRoutes, leg: Leg, least: int) -> None:
        labels, pieces = self.unit.node_labels, leg.piece.frontier.pieces
        option = pieces.index(leg.piece) + 1 if leg.piece in pieces else 0
        index = (*routes.index, labels[leg.origin], labels[leg.product], option)
        if arc := self._make_arc(ArcRequest(family, index, leg, least)):
            arcs = routes.entries if family == "entry" else routes.changes
            arcs[leg] = arc

    def _index(self, routes: SlotRoutes, node: int) -> Index:
        return (*routes.index, self.unit.node_labels[node])

    def _add_exits(self, routes: SlotRoutes, kept: SlotPlan | None) -> None:
        """The unit keeps its state, or it is drained and is then cold. A stop is a drain, as a binary."""
        slot, cold = routes.slot, self.unit.cold
        may_drain = slot.must_drain or (slot.may_stop and (kept is None or kept.stops))
        may_keep = not slot.must_drain and not (kept is not None and kept.stops)
        last_grades = list(routes.made) if kept is None else [leg.product for leg in kept.route[-1:]]
        ends = [(grade, True) for grade in last_grades]
        if slot.may_be_empty and (kept is None or not kept.route):
            ends += [(node, False) for node in routes.before]
        for node, after_run in ends:
            family = "last" if after_run else "stands"
            if may_keep or node == cold:
                column = self.model.variable(family, self._index(routes, node))
                routes.exits.append(Exit(node, after_run, node, column))
            if may_drain and node != cold:
                column = self.model.variable(f"{family}_and_drains", self._index(routes, node))
                routes.exits.append(Exit(node, after_run, cold, column))
                routes.drains.append((column, 1.0))
        if may_drain:
            self._add_stop(routes, kept)

    def _add_stop(self, routes: SlotRoutes, kept: SlotPlan | None) -> None:
        """stop = drains. A unit that starts cold with some uptime behind it may also be maintained as it stands."""
        is_choice = routes.slot.may_stop and kept is None
        least = 1.0 if kept is not None and kept.stops else 0.0
        routes.stop = self.model.variable("stop", routes.index, lower=least, upper=1.0, integer=is_choice)
        terms = [(routes.stop, -1.0), *routes.drains]
        starts_worn = not self.slots and self.unit.first_node == self.unit.cold and self.unit.case.initial.uptime > 0
        if starts_worn and routes.slot.may_stop and routes.slot.may_be_empty:
            stands = [(each.column, 1.0) for each in routes.exits if each.origin == self.unit.cold]
            self.model.row("stop_drains", routes.index, terms, upper=0.0)
            self.model.row("stop_while_cold", routes.index, terms + stands, lower=0.0)
        else:
            self.model.equation("stop_drains", routes.index, terms)

    def _unit_follows_one_path(self, routes: SlotRoutes) -> None:
        """At every node, what arrives equals what leaves. These are equations 11 to 16 of the paper.

        before[n] = entries from n + exits of an empty slot from n
        made[j]   = entries and changes into j = changes and exits out of j
        after[n]  = exits into n
        used      = all entries
        """
        model = self.model
        setting_out: dict[int, Sum] = {node: [(column, -1.0)] for node, column in routes.before.items()}
        arriving: dict[int, Sum] = {grade: [(column, -1.0)] for grade, column in routes.made.items()}
        leaving: dict[int, Sum] = {grade: [(column, -1.0)] for grade, column in routes.made.items()}
        ending: dict[int, Sum] = defaultdict(list)
        for leg, arc in routes.entries.items():
            setting_out[leg.origin].append((arc.count, 1.0))
            arriving[leg.product].append((arc.count, 1.0))
            if leg.origin == self.unit.cold:
                routes.fills.append((arc.count, 1.0))
        for leg, arc in routes.changes.items():
            leaving[leg.origin].append((arc.count, 1.0))
            arriving[leg.product].append((arc.count, 1.0))
        for each in routes.exits:
            (leaving if each.after_run else setting_out)[each.origin].append((each.column, 1.0))
            ending[each.state].append((each.column, 1.0))
        for node, terms in ending.items():
            routes.after[node] = model.variable("state", self._index(routes, node), upper=1.0)
            terms.append((routes.after[node], -1.0))
        families = {"sets_out": setting_out, "arrives": arriving, "leaves": leaving, "ends_in": ending}
        for family, rows in families.items():
            for node, terms in rows.items():
                model.equation(family, self._index(routes, node), terms)
        routes.used = model.variable("used", routes.index, upper=1.0)
        entries = [(arc.count, 1.0) for arc in routes.entries.values()]
        model.equation("is_entered", routes.index, [(routes.used, -1.0), *entries])

    def _positions_rise_along_the_path(self, routes: SlotRoutes) -> None:
        """position[j] >= position[i] + 1 - n (1 - change[i, j]), which leaves no room for a subtour.

        These are equations 17 to 19 of the paper. Positions need not be integer, and n grades give the tightest big-M.
        """
        count = len(routes.made)
        if not routes.changes:
            return
        positions = {
            grade: self.model.variable("position", self._index(routes, grade), lower=1.0, upper=count)
            for grade in routes.made
        }
        changes: dict[tuple[int, int], Sum] = defaultdict(list)
        for leg, arc in routes.changes.items():
            changes[leg.origin, leg.product].append((arc.count, -count))
        for (origin, grade), terms in changes.items():
            index = (*self._index(routes, origin), self.unit.node_labels[grade])
            terms += [(positions[grade], 1.0), (positions[origin], -1.0)]
            self.model.row("no_subtour", index, terms, lower=1 - count)

    def _slot_needs_a_stop_before_it(self, routes: SlotRoutes, earlier: SlotRoutes) -> None:
        """used <= the stop of the slot before. So is a further stop, which keeps the empty slots of a period last."""
        stopped = [] if earlier.stop is None else [(earlier.stop, -1.0)]
        self.model.row("follows_stop", routes.index, [(routes.used, 1.0), *stopped], upper=0.0)
        if routes.stop is not None and routes.slot.may_stop:
            self.model.row("stops_in_turn", routes.index, [(routes.stop, 1.0), *stopped], upper=0.0)
