"""The best times for a plan, where each of its transitions may be anywhere on a given curve."""

from collections.abc import Sequence
from functools import partial

from ipsc.core.run import Run
from ipsc.integration.masters.blocks.arcs import Arc, add_arc
from ipsc.integration.masters.blocks.routes import ArcRequest
from ipsc.integration.masters.sequence.model import SequenceModel, all_slots
from ipsc.integration.plant.plan import Plan, Timing
from ipsc.integration.plant.plant import Plant
from ipsc.integration.transitions.curves import Curve
from ipsc.solvers.linear.labelled import LabelledProgram


def time_sequences(plant: Plant, plan: Plan, curves: Sequence[Curve], run: Run) -> Timing | None:
    """`curves` are in the order of the plan's transitions. None if the plan cannot be run."""
    remaining = iter(curves)

    def arc_on_its_curve(model: LabelledProgram, request: ArcRequest) -> Arc:
        return add_arc(model, request.family, request.index, next(remaining), least=1)

    model = SequenceModel(plant, [[] for _ in plan], kept=all_slots(plan), make_arc=arc_on_its_curve)
    found = model.solve_with_duals(run)
    if found.values is None or found.objective is None:
        return None
    arcs = [arc for _, times in model.slots() for _, arc in times.routes.arcs()]
    durations = [sum(float(found.values[column]) * share for column, share in arc.time) for arc in arcs]
    time_prices = [priced.price for priced in model.priced_legs(found)]
    return Timing(found.objective, durations, time_prices, partial(model.schedule, found.values))
