"""The relaxation of the sequence model, tightened by cuts."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters.base import TRANSITION_SHARE, SearchState
from ipsc.integration.masters.blocks.arcs import Arc
from ipsc.integration.masters.sequence.curve_columns import CurveColumns, arc_without_curve
from ipsc.integration.masters.sequence.cuts import VisitCuts, subtour_cuts
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.masters.sequence.supply import add_supply_shares
from ipsc.integration.plant.plan import Plan
from ipsc.integration.plant.transitions import PricedLeg
from ipsc.integration.transitions.curves import value_at
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.linear.branching import BranchTree
from ipsc.solvers.linear.program import Floats, Incumbent, Solution, Sum
from ipsc.solvers.linear.sifting import NO_GROUP, Positions, SiftedProgram

# The relaxation starts with so many of the cheapest arcs into each grade, and out of it.
NEAREST_ARCS = 3
# These rows are many, and few of them bind.
LAZY_ROWS = ("share_needs_run", "longest_run")
# Cutting ends once so many rounds together have closed less than this share of the gap.
STALLED_ROUNDS, STALLED_SHARE = 3, 0.05
# Transitions get further NLPs only if the relaxation may overrate them by this share of the gap.
WORTH_SHARPENING = 0.05


class RootRelaxation:
    """It stays in HiGHS through all rounds of cuts and of NLPs. HiGHS holds only the arcs and rows that matter."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._legs = state, state.transitions.legs()
        self.model = model = SequenceModel(state.plant, self._legs, make_arc=arc_without_curve, ordered=False)
        self._visit_cuts = VisitCuts(model, add_supply_shares(model))
        lazy_rows = [row for family in LAZY_ROWS for row in model.rows[family].values()]
        self._program = SiftedProgram(model.program, self._groups(), lazy_rows)
        self._curves = CurveColumns(model)
        self.take_curves()
        self._program.hold(list(self._first_arcs()))
        # The last solution, and the best bound after each round.
        self._solution = Solution("no_solution")
        self._bounds: list[float] = []
        # Whether further cuts would gain little.
        self.has_stalled = False
        # False once HiGHS has failed on it.
        self.can_branch = True

    @property
    def has_present_legs(self) -> bool:
        """False once a transition has been split, refined or ruled out."""
        return self._legs == self._state.transitions.legs()

    def take_curves(self) -> None:
        """Call this after NLPs, and never while the relaxation is being solved."""
        if variants := self._curves.changed():
            self._program.vary(variants)

    def tighten(self, run: Run, watch: Incumbent, *, pauses: bool = False) -> Solution:
        """Add cuts until they stall, or with `pauses` until NLPs would gain more. `watch` gets each better bound."""
        while True:
            found = self._program.solve(run)
            if found.values is None or found.bound is None:
                self.has_stalled, self.can_branch = True, False
                return replace(found, bound=self._bounds[-1] if self._bounds else None)
            watch.bound = min([found.bound, *self._bounds[-1:]])
            self._solution = found
            self._bounds.append(watch.bound)
            if grade(self._state.best_profit, watch.bound, "max", run.gap) == "optimal":
                return replace(found, bound=watch.bound)
            has_changed = self._program.sift()
            cuts = [] if self._gains_little(run) else self._violated_cuts(found.values)
            self._program.add_cuts(cuts)
            self.has_stalled = not cuts and (not has_changed or self._is_nearly_priced(found, run))
            if self.has_stalled or (pauses and self.needs_sharper_curves(run)):
                return replace(found, bound=watch.bound)

    def needs_sharper_curves(self, run: Run) -> bool:
        """Whether NLPs may close a real part of the gap, and more of it than the last round of cuts did."""
        if not self._bounds or not self.can_branch:
            return False
        last_gain = self._bounds[-2] - self._bounds[-1] if len(self._bounds) > 1 else self._open_gap(run)
        worth_it = max(WORTH_SHARPENING * self._open_gap(run), 0.0 if self.has_stalled else last_gain)
        return self.overrates(self._solution, worth_it, run)

    def overrates(self, found: Solution, amount: float, run: Run) -> bool:
        """Whether a solution may overrate its transitions by more than both this and their share of the gap."""
        return self._curves.overrating(found) > max(amount, TRANSITION_SHARE * run.gap * abs(found.bound or 0.0))

    def legs_to_sharpen(self, found: Solution) -> tuple[list[PricedLeg], list[PricedLeg]]:
        """Those that the last solution uses, and those that the next one is likely to use."""
        return self._curves.in_use(found), self._curves.next_in_line(found, -self._program.reduced_costs())

    def start_tree(self, bound: float) -> BranchTree:
        """It branches on the stops and on what each slot makes first, since the best routes are then mostly whole."""
        model = self.model
        arcs = [arc.count for _, times in model.slots() for _, arc in times.routes.arcs()]
        first = {*model.columns["stop"].values(), *model.columns["made"].values()}
        others = set(np.flatnonzero(model.program.integer).tolist()) - first - set(arcs)
        return BranchTree(self._program, [sorted(first), arcs, sorted(others)], self._violated_cuts, bound)

    def model_with_cuts(self) -> SequenceModel:
        """The whole MILP on the present curves, with the cuts that bind."""
        labels = {column: (family, index) for family, of in self.model.columns.items() for index, column in of.items()}
        model = SequenceModel(self._state.plant, self._legs)
        add_supply_shares(model)
        for at, cut in enumerate(self._program.binding_cuts() if self._bounds else []):
            labelled = [(labels[column], coefficient) for column, coefficient in cut]
            terms = [(model.columns[family][index], coefficient) for (family, index), coefficient in labelled]
            model.row("path_cut", (at,), terms, upper=0.0)
        return model

    def _groups(self) -> Positions:
        """At most one arc leads into each grade of a slot."""
        groups = np.full(len(self.model.program.cost), NO_GROUP)
        for _, times in self.model.slots():
            for leg, arc in times.routes.arcs():
                groups[arc.count] = times.routes.made[leg.product]
        return groups

    def _first_arcs(self) -> Iterator[int]:
        yield from self._arcs_of(self._state.best_plan)
        prices = self._state.latest_time_prices
        for unit, times in self.model.slots():
            yield from _nearest(times.routes.entries, prices[unit])
            yield from _nearest(times.routes.changes, prices[unit])

    def _arcs_of(self, plan: Plan | None) -> Iterator[int]:
        for clock, slots in zip(self.model.clocks, plan or (), strict=False):
            for times, slot in zip(clock.slots, slots, strict=True):
                pairs = [leg.pair for leg in slot.route]
                yield from (arc.count for leg, arc in times.routes.entries.items() if leg.pair in pairs[:1])
                yield from (arc.count for leg, arc in times.routes.changes.items() if leg.pair in pairs[1:])

    def _violated_cuts(self, values: Floats) -> list[Sum]:
        cuts = [terms for _, times in self.model.slots() for terms in subtour_cuts(times.routes, values)]
        return [*cuts, *self._visit_cuts.violated(values)]

    def _open_gap(self, run: Run) -> float:
        """In money. With no plan yet, what the cuts have gained so far stands in for it."""
        bound, best = self._bounds[-1], self._state.best_profit
        return max(self._bounds[0] - bound if best is None else bound - best, run.gap * abs(bound))

    def _gains_little(self, run: Run) -> bool:
        if len(self._bounds) <= STALLED_ROUNDS:
            return False
        return self._bounds[-1 - STALLED_ROUNDS] - self._bounds[-1] <= STALLED_SHARE * self._open_gap(run)

    def _is_nearly_priced(self, found: Solution, run: Run) -> bool:
        assert found.bound is not None and found.objective is not None
        return self._gains_little(run) and found.bound - found.objective <= STALLED_SHARE * self._open_gap(run)


def _nearest(arcs: dict[Leg, Arc], price: float) -> Iterator[int]:
    leaving, arriving = defaultdict(list), defaultdict(list)
    for leg in sorted(arcs, key=lambda leg: value_at(leg.piece.outer, price)):
        leaving[leg.origin].append(arcs[leg].count)
        arriving[leg.product].append(arcs[leg].count)
    for counts in (*leaving.values(), *arriving.values()):
        yield from counts[:NEAREST_ARCS]
