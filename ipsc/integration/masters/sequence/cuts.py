"""Cuts that keep the relaxation of the sequence model on one connected path."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ipsc.integration.masters.blocks.arcs import USED
from ipsc.integration.masters.blocks.clock import ClockBlock
from ipsc.integration.masters.blocks.routes import SlotRoutes
from ipsc.integration.masters.product_sets import VIOLATED, entries_into, likely_sets
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.masters.sequence.supply import Shares
from ipsc.solvers.linear.program import Floats, Sum

# Flows are rounded to whole numbers of this many parts, for the maximum-flow algorithm.
FLOW_PARTS = 100_000
# A visit cut is long, so it must be violated by this much to be worth its row.
VISIT_VIOLATED = 0.02


def subtour_cuts(routes: SlotRoutes, values: Floats) -> Iterator[Sum]:
    """Violated rows of the form `terms <= 0`. A path through a set S has fewer changes inside S than grades in it:

    the sum of change[i, j] over i and j in S <= the sum of made[j] over S without any one grade
    """
    grades = list(routes.made)
    if not routes.changes:
        return
    position = {grade: at for at, grade in enumerate(grades)}
    made = values[list(routes.made.values())]
    between = np.zeros((len(grades), len(grades)))
    for leg, arc in routes.changes.items():
        between[position[leg.origin], position[leg.product]] += values[arc.count]
    sets = likely_sets(between, made)
    violation = (sets * made).max(axis=1) - entries_into(sets, between, made)
    for row in np.argsort(-violation)[: math.ceil(len(grades) / 2)]:
        if violation[row] > VIOLATED:
            members = {grades[at] for at in np.flatnonzero(sets[row])}
            left_out = max(members, key=lambda grade: made[position[grade]])
            inside = [arc for leg, arc in routes.changes.items() if leg.origin in members and leg.product in members]
            yield [(arc.count, 1.0) for arc in inside] + [(routes.made[grade], -1.0) for grade in members - {left_out}]


class VisitCuts:
    """A unit that serves a demand from within a set W of nodes of its network must enter that set:

        the sum of share[p, t] over the runs p in W <= the flow on all arcs into W

    This holds for every plan, since its shares of one demand add up to at most 1, and its path starts outside W. The
    relaxation would otherwise spread the unit over groups of grades, and never pay for the way from one to another.
    """

    def __init__(self, model: SequenceModel, demands: list[Shares]) -> None:
        self._networks = [_Network(clock) for clock in model.clocks]
        self._demands: list[tuple[_Network, np.ndarray, np.ndarray]] = []
        for shares in demands:
            by_unit = defaultdict(list)
            for source, share in shares:
                by_unit[source.unit].append((source.times.made[source.grade], share))
            for unit, runs in by_unit.items():
                network = self._networks[unit]
                nodes = np.array([network.node_of[made] for made, _ in runs])
                self._demands.append((network, nodes, np.array([share for _, share in runs])))

    def violated(self, values: Floats) -> Iterator[Sum]:
        """Rows of the form `terms <= 0`: for each demand and unit the most violated, which a minimum cut finds."""
        for network in self._networks:
            network.take_flows(values)
        for network, nodes, shares in self._demands:
            served = values[shares]
            if np.count_nonzero(served > USED) < 2:
                continue
            inside = network.starved_nodes(nodes, served)
            if inside is not None:
                yield [(int(share), 1.0) for share in shares[inside[nodes]]] + network.minus_inflow(inside)


class _Network:
    """One unit's network. Each node is known by the variable of the flow through it. The unit starts at node 0."""

    def __init__(self, clock: ClockBlock) -> None:
        arcs: list[tuple[int, int, int]] = []
        self.node_of: dict[int, int] = {}
        for routes in (times.routes for times in clock.slots):
            for column in (*routes.before.values(), *routes.made.values(), *routes.after.values()):
                self.node_of.setdefault(column, len(self.node_of))
            arcs += [
                (routes.before[leg.origin], routes.made[leg.product], a.count) for leg, a in routes.entries.items()
            ]
            arcs += [(routes.made[leg.origin], routes.made[leg.product], a.count) for leg, a in routes.changes.items()]
            for each in routes.exits:
                tail = routes.made[each.origin] if each.after_run else routes.before[each.origin]
                arcs.append((tail, routes.after[each.state], each.column))
        self._through = np.array(list(self.node_of), dtype=int)
        self._tails = np.array([self.node_of[tail] for tail, _, _ in arcs], dtype=int)
        self._heads = np.array([self.node_of[head] for _, head, _ in arcs], dtype=int)
        self._columns = np.array([column for _, _, column in arcs], dtype=int)
        self._in_use = self._flows = np.zeros(0, dtype=int)

    def take_flows(self, values: Floats) -> None:
        flows = np.ceil(values[self._columns] * FLOW_PARTS - 0.01).astype(np.int32)
        self._in_use = np.flatnonzero(flows > 0)
        self._flows = flows[self._in_use]

    def starved_nodes(self, nodes: np.ndarray, served: Floats) -> np.ndarray | None:
        """The smallest set that gets too little flow for what its runs serve, if there is one."""
        # Only now, since most plants are solved before these cuts are needed, and SciPy is slow to load.
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order, maximum_flow

        sink = len(self._through)
        wanted = np.floor(np.maximum(served, 0.0) * FLOW_PARTS).astype(np.int32)
        tails = np.concatenate([self._tails[self._in_use], nodes]).astype(np.int32)
        heads = np.concatenate([self._heads[self._in_use], np.full(len(nodes), sink)]).astype(np.int32)
        capacity = csr_array((np.concatenate([self._flows, wanted]), (tails, heads)), shape=(sink + 1, sink + 1))
        most = maximum_flow(capacity, 0, sink)
        if wanted.sum() - most.flow_value <= VISIT_VIOLATED * FLOW_PARTS:
            return None
        has_room = (capacity - most.flow) > 0
        inside = np.zeros(sink + 1, dtype=bool)
        inside[breadth_first_order(has_room.T, sink, return_predecessors=False)] = True
        return inside[:sink]

    def minus_inflow(self, inside: np.ndarray) -> Sum:
        """The inflow is also the flow through the set's nodes less the arcs between them. The shorter form is used."""
        entering = self._columns[inside[self._heads] & ~inside[self._tails]].tolist()
        within = self._columns[inside[self._heads] & inside[self._tails]].tolist()
        through = self._through[inside].tolist()
        if len(entering) <= len(within) + len(through):
            return [(column, -1.0) for column in entering]
        return [(column, -1.0) for column in through] + [(column, 1.0) for column in within]
