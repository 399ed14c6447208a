"""The transitions' curves as columns of the relaxation, so that it goes on from its last basis after further NLPs."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ipsc.integration.masters.blocks.arcs import USED, Arc
from ipsc.integration.masters.blocks.routes import ArcRequest
from ipsc.integration.masters.sequence.model import SequenceModel, arc_on_outer_curve
from ipsc.integration.plant.transitions import PricedLeg
from ipsc.integration.transitions.curves import Curve, value_at
from ipsc.integration.transitions.frontier import Leg, Piece
from ipsc.solvers.linear.labelled import LabelledProgram
from ipsc.solvers.linear.program import Floats, Solution
from ipsc.solvers.linear.sifting import Variants


def arc_without_curve(model: LabelledProgram, request: ArcRequest) -> Arc:
    """An arc whose curve can still change gets only its count. `CurveColumns` gives it its time and its cost."""
    if request.leg.piece.is_single_point:
        return arc_on_outer_curve(model, request)
    return Arc(model.variable(request.family, request.index, upper=1.0), [])


class _OpenArc(NamedTuple):
    unit: int
    leg: Leg
    column: int
    # The row that its time enters. The dual of that row is minus the price of the time.
    time_row: int


class CurveColumns:
    """Each corner of an arc's outer curve is a variant of the arc's count.

    The curves are copied, since NLPs change them while the relaxation is solved in another thread.
    """

    def __init__(self, model: SequenceModel) -> None:
        self._arcs = [
            _OpenArc(unit, leg, arc.count, times.work_row if arc.time_row is None else arc.time_row)
            for unit, times in model.slots()
            for leg, arc in times.routes.arcs()
            if not leg.piece.is_single_point
        ]
        self._counts = np.array([arc.column for arc in self._arcs], dtype=int)
        self._arcs_of: dict[Piece, list[_OpenArc]] = defaultdict(list)
        for arc in self._arcs:
            self._arcs_of[arc.leg.piece].append(arc)
        self._outer: dict[Piece, Curve] = {}
        self._inner: dict[Piece, Curve] = {}

    def changed(self) -> Variants | None:
        """Copy the curves, and give the columns of those that have changed since the last call."""
        columns = [
            (arc.column, -cost, arc.time_row, -duration)
            for piece, arcs in self._arcs_of.items()
            if piece.outer != self._outer.get(piece)
            for arc in arcs
            for duration, cost in piece.outer
        ]
        self._outer = {piece: piece.outer for piece in self._arcs_of}
        self._inner = {piece: piece.inner for piece in self._arcs_of}
        return Variants(*map(np.array, zip(*columns, strict=True))) if columns else None

    def overrating(self, solution: Solution) -> float:
        """The most by which a solution overrates its transitions: the sum of count x (inner value - outer value)."""
        assert solution.values is not None and solution.duals is not None
        counts, duals = solution.values[self._counts], solution.duals
        return sum(counts[at] * self._gap(self._arcs[at], duals) for at in np.flatnonzero(counts > USED))

    def in_use(self, solution: Solution) -> list[PricedLeg]:
        """The transitions that a solution uses, each at the price of its time."""
        assert solution.values is not None and solution.duals is not None
        used = np.flatnonzero(solution.values[self._counts] > USED)
        return [_priced(self._arcs[at], solution.duals) for at in used]

    def next_in_line(self, solution: Solution, losses: Floats) -> list[PricedLeg]:
        """The unused transitions that are most likely to take the place of those in use, once these are dearer.

        `losses` are the reduced costs. These arcs lose less than NLPs may add to the value of a usual one in use.
        """
        assert solution.values is not None and solution.duals is not None
        is_used, losses = solution.values[self._counts] > USED, losses[self._counts]
        usual_gap = self.overrating(solution) / max(1.0, float(solution.values[self._counts].sum()))
        near = np.flatnonzero(~is_used & (losses < usual_gap))
        nearest_first = [self._arcs[at] for at in near[np.argsort(losses[near], kind="stable")]]
        first_of_piece = {arc.leg.piece: arc for arc in reversed(nearest_first)}
        blunt = [arc for arc in nearest_first if first_of_piece[arc.leg.piece] is arc]
        blunt = [arc for arc in blunt if self._gap(arc, solution.duals) > usual_gap]
        return [_priced(arc, solution.duals) for arc in blunt[: np.count_nonzero(is_used)]]

    def _gap(self, arc: _OpenArc, duals: Floats) -> float:
        """A piece whose NLPs have all failed counts as having none. It gets its last try once a plan needs it."""
        piece, price = arc.leg.piece, float(-duals[arc.time_row])
        inner, outer = self._inner[piece], self._outer[piece]
        return value_at(inner or outer, price) - value_at(outer, price)


def _priced(arc: _OpenArc, duals: Floats) -> PricedLeg:
    return PricedLeg(arc.unit, arc.leg, float(-duals[arc.time_row]))
