"""The sequence model as a Pyomo model for users, and the plan that their changed model gives."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.masters.sequence.supply import add_supply_shares
from ipsc.integration.plant.plan import legs_in
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions, open_transitions
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.comparisons import add_transition_loss
from ipsc.integration.search.decomposition import find_best_plan, first_relaxation
from ipsc.integration.tables import fill_outcome, profit_of
from ipsc.integration.transitions.known import KnownTransitions
from ipsc.solvers.linear.labelled import pyomo_values
from ipsc.solvers.pyomo.linear import solve_model
from ipsc.solvers.pyomo.user_model import disown_bound, objective_changed, why_no_plan

# A plant with equations is first solved to this gap, or for at most this long, to find its transitions.
FIRST_GAP, FIRST_SECONDS = 1e-4, 120.0
ONLY_THESE_TRANSITIONS = "The model holds only the transitions that were found for the case, so it gives no bound."


@dataclass(frozen=True)
class _Source:
    """What a Pyomo model was made from. Copies of the model share it."""

    sequences: SequenceModel

    def __deepcopy__(self, _: Any) -> "_Source":
        return self


def build_model(problem: IpscProblem) -> Any:
    """For a unit with equations, each transition is a choice among a few that were solved and replayed."""
    if problem.planning.cyclic:
        raise InputError.at("planning.cyclic", "a wheel is not linear, so it has no Pyomo model to hand out")
    plant, run = Plant.of(problem), Run(FIRST_SECONDS, FIRST_GAP)
    with open_transitions(plant, run) as transitions:
        tables = transitions_found(plant, transitions, run) if plant.has_equations else transitions
    sequences = SequenceModel(plant, tables.legs(), every_row=True)
    add_supply_shares(sequences)
    model = sequences.as_pyomo("profit")
    model.ipsc_source = _Source(sequences)
    return model


def solve_user_model(problem: IpscProblem, model: Any, run: Run) -> Outcome:
    """Solve a model from `build_model`, and read the plan from its variables."""
    sequences: SequenceModel = model.ipsc_source.sequences
    plant, solution = sequences.plant, solve_model(model, run)
    outcome = solution.outcome()
    if solution.found:
        values = np.zeros(len(sequences.program.cost))
        for family, by_index in pyomo_values(model, sequences.columns).items():
            values[[sequences.columns[family][index] for index in by_index]] = list(by_index.values())
        points = [leg.piece.points[0] for _, leg in legs_in(sequences.plan(values))]
        fill_outcome(outcome, plant, sequences.schedule(values, points))
        outcome.objective = profit_of(outcome.metrics)
        if objective_changed(model):
            disown_bound(outcome, problem, solution.objective)
        add_transition_loss(outcome, plant, None, run)
    elif solution.status == "infeasible":
        outcome.notes.append(why_no_plan(model, run))
    if plant.has_equations and outcome.proof != "none":
        outcome.status = "feasible" if solution.found else "no_solution"
        outcome.proof, outcome.bound = "none", None
        outcome.notes.append(ONLY_THESE_TRANSITIONS)
    outcome.notes += plant.market.notes
    return outcome


def transitions_found(plant: Plant, transitions: PlantTransitions, run: Run) -> PlantTransitions:
    """For each pair: those of the best plan, the fastest, and the best at the plan's price of time."""
    free = first_relaxation(plant, run)
    schedule = find_best_plan(plant, transitions, free, run).solution
    prices = dict(enumerate(free.time_prices)) | (schedule.usual_time_prices if schedule else {})
    moves = schedule.moves() if schedule else []
    tables = []
    for number, store in enumerate(transitions.stores):
        points = [(pair, point) for unit, pair, point in moves if unit == number]
        for pair in store.frontiers:
            best = dict.fromkeys(store.best_point(pair, price) for price in (math.inf, prices[number]))
            points += [(pair, point) for point in best if point and store.confirm(pair, point)]
        tables.append(KnownTransitions.of_points(points))
    return PlantTransitions(tables)
