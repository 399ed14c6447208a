"""The formulation of both kinds: Kondili's state-task network, started from any state of the plant.

Gupta lifts a running batch through one variable for each step of its progress. Here it is one candidate batch with
its outputs at known times, which gives the same plans from a model no larger than the offline one.
"""

from collections import defaultdict
from typing import Any

from ipsc.core.errors import InputError
from ipsc.core.run import Run
from ipsc.scheduling.network import material_constraints, tightening, unit_constraints
from ipsc.scheduling.network.formulation import Formulation, Policy
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.state import State, opening_state
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.solvers.linear.goals import ProgramGoal, aimed_at
from ipsc.solvers.linear.program import Sum

# These trees have many cheap nodes, and a large pool of cuts slows every one of them.
HIGHS_OPTIONS = {"mip_pool_soft_limit": 100}


def formulate(plant: SteppedPlant, state: State, policy: Policy, run: Run) -> Formulation:
    """All constraints of a plan that starts from `state`."""
    model = Formulation(plant, state, policy, run)
    unit_constraints.running_batches(model)
    unit_constraints.new_batches(model)
    unit_constraints.maintenance_in_its_window(model)
    for name, unit in plant.problem.units.items():
        if unit.holds:
            unit_constraints.holds_block_the_unit(model, name)
        for material in dict.fromkeys(unit.holds):
            unit_constraints.hold_only_what_was_made(model, name, material)
        if plant.cleaning[name]:
            unit_constraints.cleaning_between_tasks(model, name)
        unit_constraints.wear_until_serviced(model, name)
    unit_constraints.one_thing_at_a_time(model)
    material_constraints.orders_are_shipped(model)
    material_constraints.one_material_in_a_tank(model)
    for material in plant.stored:
        material_constraints.material_balance(model, material)
        material_constraints.stock_fits_its_storage(model, material)
    for material in plant.max_wait:
        material_constraints.nothing_waits_too_long(model, material)
    for utility in plant.tariffs:
        material_constraints.utility_limit_and_price(model, utility)
    return model


def offline_model(problem: NetworkProblem, run: Run, *, tight: bool = True) -> tuple[Formulation, list[ProgramGoal]]:
    """The model of an empty plant, and its goals. Without `tight` it is the plain formulation."""
    if faults := list(problem.size_faults()):
        raise InputError(faults)
    plant = SteppedPlant(problem)
    model = formulate(plant, opening_state(plant), Policy(meet_all_orders=problem.objective_name == "makespan"), run)
    if tight:
        tightening.count_batches(model)
        tightening.enough_batches_for_the_orders(model)
    return model, [GOALS[name](model) for name in problem.network.goals]


def build_model(problem: NetworkProblem) -> Any:
    """The case as a Pyomo model. Its `goal` has an expression for each goal, and the objective is the first."""
    import pyomo.environ as pyo

    model, goals = offline_model(problem, Run())
    model.program = aimed_at(model.program, goals[0])
    built = model.as_pyomo("objective")
    variables = {at: built.component(family)[key] for family, keys in model.columns.items() for key, at in keys.items()}
    sums = {goal.name: pyo.quicksum(factor * variables[at] for at, factor in goal.terms if factor) for goal in goals}
    built.goal = pyo.Expression(list(sums), initialize=sums)
    built.objective.set_value(built.goal[goals[0].name])
    return built


def profit(model: Formulation) -> ProgramGoal:
    """Revenue and final value, less all costs."""
    return ProgramGoal("profit", [*model.earnings, *((column, -cost) for column, cost in model.costs)], "max")


def cost(model: Formulation) -> ProgramGoal:
    """All costs."""
    return ProgramGoal("cost", model.costs)


def makespan(model: Formulation) -> ProgramGoal:
    """The number of steps in which the plant is open: is_open[t] <= is_open[t-1], and work on u in step t <=
    is_open[t].

    Unlike Davies's equation 4.14, this bounds the makespan by the workload of each unit.
    """
    steps = range(model.now, model.end)
    is_open = {point: model.binary("is_open", (point,)) for point in steps}
    for point in steps[1:]:
        model.row("closes_for_good", (point,), [(is_open[point], 1), (is_open[point - 1], -1)], upper=0)
    for unit, candidates in model.candidates.items():
        working: dict[int, Sum] = defaultdict(list)
        for batch in candidates:
            for point in range(batch.start, batch.end):
                working[point].append((batch.runs, 1))
        for point, terms in working.items():
            model.row("work_while_open", (unit, point), [*terms, (is_open[point], -1)], upper=0)
    return ProgramGoal("makespan", [(column, model.step) for column in is_open.values()])


def cleaning(model: Formulation) -> ProgramGoal:
    """The cleaning time between successive batches, summed over the units."""
    units = [unit for unit in model.problem.units if model.plant.cleaning[unit]]
    return ProgramGoal("cleaning", [term for unit in units for term in unit_constraints.changeovers(model, unit)])


GOALS = {"profit": profit, "cost": cost, "makespan": makespan, "cleaning": cleaning}
