"""The first periods of an earlier plan, where the case holds them fixed."""

from itertools import pairwise

from ipsc.integration.masters.blocks.clock import ClockBlock
from ipsc.solvers.linear.labelled import LabelledProgram


def hold_run_times(model: LabelledProgram, clock: ClockBlock) -> None:
    """In a held slot, run_time[j] is that of the earlier run, or 0 if there was none."""
    for times in clock.slots:
        earlier = times.routes.slot.previous
        if earlier is None or not earlier.is_held:
            continue
        for grade, column in times.run_time.items():
            if (duration := earlier.run_times.get(grade, 0.0)) is not None:
                model.equation(
                    "held_run", (*times.routes.index, clock.unit.node_labels[grade]), [(column, 1.0)], duration
                )


def hold_routes(model: LabelledProgram, clock: ClockBlock) -> None:
    """In a held slot, exactly the earlier grades are made, each earlier change is made, and the stop stays."""
    for routes in (times.routes for times in clock.slots):
        earlier = routes.slot.previous
        if earlier is None or not earlier.is_held:
            continue
        grades = list(earlier.run_times)
        made = [(column, 1.0 if grade in grades else -1.0) for grade, column in routes.made.items()]
        model.equation("held_grades", routes.index, made, len(grades))
        if pairs := set(pairwise(grades)):
            changes = [(arc.count, 1.0) for leg, arc in routes.changes.items() if leg.pair in pairs]
            model.equation("held_order", routes.index, changes, len(pairs))
        if routes.slot.may_stop:
            stop = [] if routes.stop is None else [(routes.stop, 1.0)]
            model.equation("held_stop", routes.index, stop, float(earlier.stops))
