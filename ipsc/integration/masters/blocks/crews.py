"""No more units are under maintenance at once than there are crews."""

from collections.abc import Sequence
from itertools import combinations

from ipsc.integration.masters.blocks.arcs import negated
from ipsc.integration.masters.blocks.clock import ClockBlock, SlotTimes, free_again
from ipsc.solvers.linear.labelled import LabelledProgram


def add_crews(model: LabelledProgram, clocks: Sequence[ClockBlock], crews: int) -> None:
    """Each stop gets a crew, and two stops of one crew do not overlap.

    For stops a and b of different units, and each crew c:

        sum_c crew[a, c] = stop[a]
        earlier[a, b] + earlier[b, a] >= crew[a, c] + crew[b, c] - 1
        end[a] + maintenance[a] <= end[b] + M (1 - earlier[a, b])

    Intervals that overlap at most n at a time can always be shared among n crews, so this loses no plan.
    """
    stops = []
    for clock in clocks:
        longest = clock.unit.case.maintenance.duration
        for times in clock.slots:
            if times.maintenance is not None and longest > 0:
                stops.append((times, longest, _crew_of(model, times, crews)))
    for (one, one_longest, one_crew), (other, other_longest, other_crew) in combinations(stops, 2):
        same_unit = one.routes.index[0] == other.routes.index[0]
        if same_unit or not (_may_reach(one, one_longest, other) and _may_reach(other, other_longest, one)):
            continue
        orders = [_earlier(model, one, one_longest, other), _earlier(model, other, other_longest, one)]
        for crew, shared in enumerate(zip(one_crew, other_crew, strict=True), start=1):
            terms = [(column, 1.0) for column in orders] + [(column, -1.0) for column in shared]
            model.row("crew_is_free", (*one.routes.index, *other.routes.index, crew), terms, lower=-1.0)


def _crew_of(model: LabelledProgram, times: SlotTimes, crews: int) -> list[int]:
    assert times.routes.stop is not None
    index = times.routes.index
    columns = [model.variable("crew", (*index, crew), upper=1.0, integer=crews > 1) for crew in range(1, crews + 1)]
    model.equation("stop_has_a_crew", index, [(times.routes.stop, -1.0), *((column, 1.0) for column in columns)])
    return columns


def _may_reach(first: SlotTimes, longest: float, second: SlotTimes) -> bool:
    """Whether the first maintenance can still be under way when the second can start."""
    return first.routes.slot.end + longest > second.routes.slot.start


def _earlier(model: LabelledProgram, first: SlotTimes, longest: float, second: SlotTimes) -> int:
    index = (*first.routes.index, *second.routes.index)
    earlier = model.variable("stop_is_earlier", index, upper=1.0, integer=True)
    big_m = first.routes.slot.end + longest - second.routes.slot.start
    terms = [(second.end, 1.0), *negated(free_again(first)), (earlier, -big_m)]
    model.row("stops_keep_apart", index, terms, lower=-big_m)
    return earlier
