"""Searches that solve the sequence model exactly, but only over a few periods at a time."""

from ipsc.core.run import Run
from ipsc.integration.masters.sequence.model import SequenceModel, all_slots
from ipsc.integration.masters.sequence.supply import add_supply_shares
from ipsc.integration.plant.plan import Plan
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.windows import WINDOW_OPTIONS, Windows


def best_within_window(
    plant: Plant, transitions: PlantTransitions, plan: Plan, units: list[int], periods: range, run: Run
) -> tuple[Plan, float] | None:
    """Plan these units anew in these periods, stops included, and keep all other sequences. Gives the profit too."""
    kept = {
        (unit, at): slot
        for (unit, at), slot in all_slots(plan).items()
        if unit not in units or plant.units[unit].calendar.slots[at].period not in periods
    }
    model = SequenceModel(plant, transitions.legs(), kept=kept)
    add_supply_shares(model)
    found = solve_program(model.program, run, start=model.start_from(plan), options=LEAN_SEARCH | WINDOW_OPTIONS)
    return None if found.values is None or found.objective is None else (model.plan(found.values), found.objective)


def plan_period_by_period(
    plant: Plant, transitions: PlantTransitions, width: int, run: Run
) -> tuple[Plan, float] | None:
    """A first plan where the greedy one is not feasible. Later periods are relaxed while earlier ones are decided."""
    model = SequenceModel(plant, transitions.legs())
    periods: dict[int, int] = {}
    for _, times in model.slots():
        routes = times.routes
        binaries = [*routes.made.values(), *(arc.count for _, arc in routes.arcs()), *filter(None, [routes.stop])]
        periods |= dict.fromkeys(binaries, routes.slot.period)
    values = Windows(model.program, periods).relax_and_fix(width, run)
    return None if values is None else (model.plan(values), model.program.objective_at(values))
