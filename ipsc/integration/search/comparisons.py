"""What transitions cost a plan, and what solving them together with the schedule gains."""

import math
from dataclasses import replace

from ipsc.core.outcome import Outcome
from ipsc.core.run import DEFAULT_GAP, Progress, Run
from ipsc.integration.masters.relaxation import NO_STRONG_BRANCHING
from ipsc.integration.masters.sequence.free_model import FreeModel, FreeRelaxation
from ipsc.integration.masters.wheel.cycle import Wheel
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions
from ipsc.integration.search.decomposition import find_best_plan
from ipsc.integration.transitions.known import KnownTransitions
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program

# The plant with free transitions gets at most this long, and this long even if the time limit has passed.
FREE_SECONDS, FREE_GRACE_SECONDS = 3.0, 0.3
# The loss is found to within this share of itself.
LOSS_ACCURACY = 0.01
# Transitions whose durations differ by less than this share are equally fast.
EQUALLY_FAST = 1e-6


def add_transition_loss(outcome: Outcome, plant: Plant, ceiling: float | None, run: Run) -> None:
    """Compare an outcome's profit with that of the same plant with free and instant transitions.

    That plant earns at most `ceiling`, which stands in for its optimum if there is no time to find it.
    """
    profit = outcome.objective or 0.0
    free_profit, bound = _solve_free_plant(plant, profit, run)
    if free_profit is None:
        free_profit = min((known for known in (bound, ceiling) if known is not None), default=None)
        if free_profit is not None:
            outcome.notes.append("The plant with free transitions was only bounded, so transition_loss may be lower.")
    loss = None if free_profit is None else free_profit - profit
    outcome.metrics |= {"profit_with_free_transitions": free_profit, "transition_loss": loss}
    if loss is not None and loss > 0 and outcome.bound is not None and (outcome.gap or 0.0) > DEFAULT_GAP:
        outcome.metrics["gap_over_transition_loss"] = (outcome.bound - profit) / loss


def _solve_free_plant(plant: Plant, profit: float, run: Run) -> tuple[float | None, float | None]:
    """Its optimum if that is found, and else perhaps a bound."""
    if plant.problem.planning.cyclic:
        cycle = Wheel.of(plant).best_cycle([(0.0, 0.0)])
        return (cycle.profit if cycle else None), None
    if run.interrupt.is_set():
        return None, None
    terms = replace(run.grace(FREE_GRACE_SECONDS), interrupt=run.interrupt, solver=None)
    program = FreeModel(plant).program
    # The objective is then the loss itself, so that the gap is a share of that.
    program.offset -= profit
    options = LEAN_SEARCH | NO_STRONG_BRANCHING | {"mip_abs_gap": 1e-7 * max(1.0, abs(profit))}
    found = solve_program(program, terms.within(FREE_SECONDS, gap=LOSS_ACCURACY), options=options)
    if found.objective is not None and found.stop == "converged":
        return found.objective + profit, None
    return None, None if found.bound is None else found.bound + profit


def add_integration_gain(
    outcome: Outcome, plant: Plant, transitions: PlantTransitions, free: FreeRelaxation, run: Run
) -> None:
    """Compare an outcome's profit with the usual practice: fix each transition at its fastest, and then schedule."""
    for store in transitions.stores:
        store.find_least_times(store.frontiers, run)
    fastest = PlantTransitions([least_time_table(store) for store in transitions.stores])
    quiet = replace(run, progress=Progress())
    search = find_best_plan(plant, fastest, free, quiet)
    profit = search.objective
    gain = None if profit is None or outcome.objective is None else outcome.objective - profit
    outcome.metrics |= {"least_time_profit": profit, "integration_gain": gain}
    if profit is None:
        outcome.notes.append("No plan was found on least-time transitions, so integration_gain is unknown.")
    elif "feasible" in (search.status, outcome.status):
        outcome.notes.append("integration_gain compares two plans of which at least one is not proved optimal.")


def least_time_table(store: KnownTransitions) -> KnownTransitions:
    """The fastest transition found for each pair. Of several that are equally fast, the cheapest."""
    fastest = []
    for pair, frontier in store.frontiers.items():
        if best := store.best_point(pair, math.inf):
            equal = [point for point in frontier.points if point.duration <= best.duration * (1 + EQUALLY_FAST)]
            fastest.append((pair, min(equal, key=lambda point: point.cost, default=best)))
    return KnownTransitions.of_points(fastest)
