"""Constraints that cut off no schedule, but shorten the proof."""

import math
from collections import defaultdict

from ipsc.scheduling.network.formulation import Candidate, Formulation
from ipsc.solvers.linear.program import Sum

MOST_DEADLINES = 8
# Needs grow with each pass round a recycle. Every pass gives valid bounds, so stopping early is safe.
FURTHER_PASSES = 20
SLACK = 1e-6


def count_batches(model: Formulation) -> None:
    """batch_count[i,u,t] = batch_count[i,u,t-1] + starts[i,u,t], as an integer variable.

    Branching on how many batches have started by a time point settles many shifted copies of a schedule at once. On
    Kondili's plant over 24 h, these running counts gave a much quicker and steadier proof than totals alone.
    """
    so_far: dict[tuple[str, str], Sum] = defaultdict(list)
    for batch in (batch for batch in model.all_candidates if batch.new):
        task, unit = batch.recipe.task, batch.recipe.unit
        key, most = (task, unit, batch.start), (batch.start - model.now) // batch.recipe.steps + 1
        count = model.variable("batch_count", key, upper=most, integer=True)
        model.row("count_batches", key, [(batch.runs, 1), *so_far[task, unit], (count, -1)], 0, 0)
        so_far[task, unit] = [(count, 1)]


def enough_batches_for_the_orders(model: Formulation) -> None:
    """The batches that give a material by a deadline >= what the orders need of it / the most one gives, rounded up."""
    deadlines = {
        number: model.plant.grid.down(order.due) if order.late_cost is None else model.end
        for number, order in enumerate(model.state.orders)
        if (number,) in model.rows["order_is_met"]
    }
    for deadline in sorted(set(deadlines.values()))[-MOST_DEADLINES:]:
        ordered: dict[str, float] = defaultdict(float)
        for number in (number for number, due in deadlines.items() if due <= deadline):
            ordered[model.state.orders[number].material] += model.state.orders[number].left
        for material, need in needs_by(model, ordered, deadline).items():
            yields = [(batch.runs, _most_given(batch, material, deadline)) for batch in model.all_candidates]
            if need > SLACK and (largest := max((amount for _, amount in yields), default=0)):
                terms = [(runs, 1.0) for runs, amount in yields if amount]
                least = math.ceil(min(need / largest, len(terms) + 1) - SLACK)
                model.row("enough_batches", (material, deadline), terms, lower=least)


def needs_by(model: Formulation, ordered: dict[str, float], deadline: int) -> dict[str, float]:
    """The least that batches must make of each material, traced back from the orders through sole producers."""
    plant, supply = model.plant, dict(model.state.stock)
    for point in range(model.now + 1, deadline + 1):
        for material, amount in plant.arrivals.get(point, ()):
            supply[material] += amount
    producers = defaultdict(list)
    for name, task in model.problem.tasks.items():
        for material in (material for material, share in task.produces.items() if share):
            producers[material].append(name)
    sole = {material: tasks[0] for material, tasks in producers.items() if len(tasks) == 1 and material in supply}
    throughput: dict[str, float] = {}
    for _ in range(len(model.problem.tasks) + FURTHER_PASSES):
        needs = {material: ordered.get(material, 0.0) - amount for material, amount in supply.items()}
        for name, amount in throughput.items():
            for material, share in model.problem.tasks[name].consumes.items():
                if material in needs:
                    needs[material] += share * amount
        before = dict(throughput)
        for material, name in sole.items():
            amount = _attainable(model, name, needs[material] / model.problem.tasks[name].produces[material])
            throughput[name] = max(throughput.get(name, 0.0), amount)
        if throughput == before:
            break
    return needs


def _attainable(model: Formulation, task: str, amount: float) -> float:
    """`amount`, raised to what the fewest batches that can make it must make."""
    if amount <= SLACK:
        return 0.0
    units = model.problem.tasks[task].units.values()
    batches = math.ceil(min(amount / max(on.max_batch for on in units), 1e15) - SLACK)
    return min(max(amount, batches * min(on.min_batch for on in units)), 1e30)


def _most_given(batch: Candidate, material: str, deadline: int) -> float:
    share = sum(share for point, output, share in batch.outputs if output == material and point <= deadline)
    return share * batch.recipe.terms.max_batch
