"""The formulation of both kinds: Kondili's state-task network, started from any state of the plant.

Gupta lifts a running batch through one variable for each step of its progress. Here it is one candidate batch with
its outputs at known times, which gives the same plans from a model no larger than the offline one.
"""

from collections import defaultdict
from typing import Any

from ipsc.core.run import Run
from ipsc.scheduling.network import material_rules, tightening, unit_rules
from ipsc.scheduling.network.draft import Draft, Policy
from ipsc.scheduling.network.layout import Layout
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.state import State, opening_state
from ipsc.solvers.linear.goals import ProgramGoal, aimed_at
from ipsc.solvers.linear.program import Sum

# These trees have many cheap nodes, and a large pool of cuts slows every one of them.
HIGHS_OPTIONS = {"mip_pool_soft_limit": 100}


def formulate(layout: Layout, state: State, policy: Policy, run: Run) -> Draft:
    draft = Draft(layout, state, policy, run)
    unit_rules.running_batches(draft)
    unit_rules.new_batches(draft)
    unit_rules.maintenance_in_its_window(draft)
    for name, unit in layout.problem.units.items():
        if unit.holds:
            unit_rules.holds_block_the_unit(draft, name)
        for material in dict.fromkeys(unit.holds):
            unit_rules.hold_only_what_was_made(draft, name, material)
        if layout.cleaning[name]:
            unit_rules.cleaning_between_tasks(draft, name)
        unit_rules.wear_until_serviced(draft, name)
    unit_rules.one_thing_at_a_time(draft)
    material_rules.orders_are_shipped(draft)
    material_rules.one_material_in_a_tank(draft)
    for material in layout.stored:
        material_rules.material_balance(draft, material)
        material_rules.stock_fits_its_storage(draft, material)
    for utility in layout.tariffs:
        material_rules.utility_limit_and_price(draft, utility)
    return draft


def offline_model(problem: NetworkProblem, run: Run, *, tight: bool = True) -> tuple[Draft, list[ProgramGoal]]:
    """The model of an empty plant, and its goals. Without `tight` it is the plain formulation."""
    layout = Layout(problem)
    draft = formulate(layout, opening_state(layout), Policy(meet_all_orders=problem.objective_name == "makespan"), run)
    if tight:
        tightening.count_batches(draft)
        tightening.enough_batches_for_the_orders(draft)
    return draft, [GOALS[name](draft) for name in problem.network.goals]


def build_model(problem: NetworkProblem) -> Any:
    """`model.goal` has an expression for each of the case's goals, and the objective is the first of them."""
    import pyomo.environ as pyo

    draft, goals = offline_model(problem, Run())
    draft.program = aimed_at(draft.program, goals[0])
    model = draft.as_pyomo("objective")
    variables = {at: model.component(family)[key] for family, keys in draft.columns.items() for key, at in keys.items()}
    sums = {goal.name: pyo.quicksum(factor * variables[at] for at, factor in goal.terms if factor) for goal in goals}
    model.goal = pyo.Expression(list(sums), initialize=sums)
    model.objective.set_value(model.goal[goals[0].name])
    return model


def profit(draft: Draft) -> ProgramGoal:
    return ProgramGoal("profit", [*draft.earnings, *((column, -cost) for column, cost in draft.costs)], "max")


def cost(draft: Draft) -> ProgramGoal:
    return ProgramGoal("cost", draft.costs)


def makespan(draft: Draft) -> ProgramGoal:
    """The plant is open for an unbroken run of steps. Unlike Davies's 4.14, that bounds it by each workload."""
    steps = range(draft.now, draft.end)
    is_open = {point: draft.choice("is_open", (point,)) for point in steps}
    for point in steps[1:]:
        draft.rule("closes_for_good", (point,), [(is_open[point], 1), (is_open[point - 1], -1)], most=0)
    for unit, slots in draft.slots.items():
        working: dict[int, Sum] = defaultdict(list)
        for slot in slots:
            for point in range(slot.start, slot.end):
                working[point].append((slot.runs, 1))
        for point, terms in working.items():
            draft.rule("work_while_open", (unit, point), [*terms, (is_open[point], -1)], most=0)
    return ProgramGoal("makespan", [(column, draft.step) for column in is_open.values()])


GOALS = {"profit": profit, "cost": cost, "makespan": makespan}
