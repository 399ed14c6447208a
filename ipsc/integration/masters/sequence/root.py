"""The relaxation of the sequence model, tightened by cuts."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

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
# Cutting ends once so many rounds together have closed less than this share of the gap, and of all that it has closed.
STALLED_ROUNDS, STALLED_SHARE = 3, 0.05
# Where many solutions are equally good, the first rounds gain nothing and later ones do.
LEAST_ROUNDS = 10
# Transitions get further NLPs only if the relaxation may overrate them by this share of the gap.
WORTH_SHARPENING = 0.05
# Reduced costs are trusted to this share of the bound.
ROUNDING = 1e-7


class ReducedModel(NamedTuple):
    """A model without the arcs that no better plan can use. No plan with one of them earns more than `ceiling`."""

    model: SequenceModel
    ceiling: float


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
        # The last solution, and after each round the best bound and the objective.
        self._solution = Solution("no_solution")
        self._bounds: list[float] = []
        self._objectives: list[float] = []
        # Also of that solution: the cuts that bind, and for each variable the most that a plan which uses it can earn.
        self._binding_cuts: list[Sum] = []
        self._most_with: Floats | None = None
        # Whether further cuts would gain little.
        self.has_stalled = False
        # Whether its last solve gave an optimum.
        self.was_solved = False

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
            self.was_solved = found.values is not None
            if found.values is None or found.bound is None or found.objective is None:
                self.has_stalled = True
                return replace(found, bound=self._bounds[-1] if self._bounds else None)
            watch.bound = min([found.bound, *self._bounds[-1:]])
            self._solution, self._binding_cuts = found, self._program.binding_cuts()
            self._most_with = found.bound + ROUNDING * abs(found.bound) + np.minimum(self._program.reduced_costs(), 0.0)
            self._bounds.append(watch.bound)
            self._objectives.append(found.objective)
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
        if not self.was_solved:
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

    def reduced_model(self, cutoff: float, kept: Plan | None) -> ReducedModel:
        """The MILP on the present curves, with the cuts that bind. It has the arcs of `kept` and of all plans above
        `cutoff`, since a plan that uses an arc earns at most the relaxation's bound + the arc's reduced cost.
        """
        labels = {column: (family, index) for family, of in self.model.columns.items() for index, column in of.items()}
        dropped, ceiling = set(), -math.inf
        if self._most_with is not None:
            arcs = {arc.count for _, times in self.model.slots() for _, arc in times.routes.arcs()}
            useless = [arc for arc in arcs.difference(self._arcs_of(kept)) if self._most_with[arc] < cutoff]
            dropped, ceiling = {labels[arc] for arc in useless}, float(self._most_with[useless].max(initial=-math.inf))
        model = SequenceModel(self._state.plant, self._legs, dropped=dropped)
        add_supply_shares(model)
        for at, cut in enumerate(self._binding_cuts):
            labelled = [(labels[column], coefficient) for column, coefficient in cut if labels[column] not in dropped]
            terms = [(model.columns[family][index], coefficient) for (family, index), coefficient in labelled]
            model.row("path_cut", (at,), terms, upper=0.0)
        return ReducedModel(model, ceiling)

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
        """Judged by the objectives, since the bound lags behind them while columns are still coming in."""
        objectives = self._objectives
        if len(objectives) < LEAST_ROUNDS:
            return False
        recent = objectives[-1 - STALLED_ROUNDS :]
        all_gains = max(max(objectives) - objectives[-1], run.gap * abs(objectives[-1]))
        return max(recent) - min(recent) <= STALLED_SHARE * min(self._open_gap(run), all_gains)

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
