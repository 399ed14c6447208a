"""What transitions cost a plan, and what solving them together with the schedule gains."""

import math
from dataclasses import replace

from ipsc.core.outcome import Outcome
from ipsc.core.run import Progress, Run
from ipsc.integration.masters.sequence.free_model import FreeModel
from ipsc.integration.masters.wheel.cycle import Wheel
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions
from ipsc.integration.search.decomposition import Decomposition
from ipsc.integration.transitions.known import KnownTransitions
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.outer_approximation import outer_approximation

# The plant with free transitions gets this share of the time that the plan took, but no less than these seconds.
FREE_SHARE, FREE_SECONDS = 0.1, 1.0
# The loss is found to within this share of itself.
LOSS_ACCURACY = 0.01
# Transitions whose durations differ by less than this share are equally fast.
EQUALLY_FAST = 1e-6


def add_transition_loss(outcome: Outcome, plant: Plant, run: Run) -> None:
    """Compare an outcome's profit with that of the same plant with free and instant transitions."""
    profit = outcome.objective or 0.0
    free_profit, is_proved = _free_profit(plant, profit, run)
    loss = None if free_profit is None else free_profit - profit
    outcome.metrics |= {"profit_with_free_transitions": free_profit, "transition_loss": loss}
    if loss is not None and loss > 0 and outcome.bound is not None and outcome.status != "optimal":
        outcome.metrics["gap_over_transition_loss"] = (outcome.bound - profit) / loss
    if free_profit is not None and not is_proved:
        outcome.notes.append(
            "The plant with free transitions was not solved to the end, so transition_loss may be higher."
        )


def _free_profit(plant: Plant, profit: float, run: Run) -> tuple[float | None, bool]:
    if plant.problem.planning.cyclic:
        cycle = Wheel.of(plant).best_cycle([(0.0, 0.0)])
        return (cycle.profit if cycle else None), True
    if run.interrupt.is_set():
        return None, False
    seconds = max(FREE_SECONDS, FREE_SHARE * run.elapsed)
    terms = replace(run.grace(FREE_SECONDS), interrupt=run.interrupt, solver=None).within(seconds)
    program = FreeModel(plant).program
    # The objective is then the loss itself, so that the gap is a share of that.
    program.offset -= profit
    options = LEAN_SEARCH | {"mip_abs_gap": max(run.gap, 1e-9) * max(1.0, abs(profit))}
    found = solve_program(program, terms.within(gap=LOSS_ACCURACY), options=options)
    return (None if found.objective is None else found.objective + profit), found.stop == "converged"


def add_integration_gain(outcome: Outcome, plant: Plant, transitions: PlantTransitions, run: Run) -> None:
    """Compare an outcome's profit with the usual practice: fix each transition at its fastest, and then schedule."""
    fastest = PlantTransitions([least_time_table(store) for store in transitions.stores])
    quiet = replace(run, progress=Progress())
    search = outer_approximation(Decomposition(plant, fastest, quiet), "max", quiet)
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
