"""Rules that cut off no schedule, but shorten the proof."""

import math
from collections import defaultdict

from ipsc.scheduling.network.draft import Draft, Slot
from ipsc.solvers.linear.program import Sum

MOST_DEADLINES = 8
# Needs grow with each pass round a recycle. Every pass gives valid bounds, so stopping early is safe.
FURTHER_PASSES = 20
SLACK = 1e-6


def count_batches(draft: Draft) -> None:
    """Branching on how many batches have started by a time point settles many shifted copies of a schedule at once.

    On Kondili's plant over 24 h, these running counts gave a much quicker and steadier proof than totals alone.
    """
    so_far: dict[tuple[str, str], Sum] = defaultdict(list)
    for slot in (slot for slot in draft.all_slots if slot.new):
        task, unit = slot.recipe.task, slot.recipe.unit
        key, most = (task, unit, slot.start), (slot.start - draft.now) // slot.recipe.steps + 1
        count = draft.amount("batch_count", key, most, integer=True)
        draft.rule("count_batches", key, [(slot.runs, 1), *so_far[task, unit], (count, -1)], 0, 0)
        so_far[task, unit] = [(count, 1)]


def enough_batches_for_the_orders(draft: Draft) -> None:
    """Of the batches that can give a material in time, enough must run to cover what the orders need of it."""
    deadlines = {
        number: draft.layout.grid.down(order.due) if order.late_cost is None else draft.end
        for number, order in enumerate(draft.state.orders)
        if (number,) in draft.rows["order_is_met"]
    }
    for deadline in sorted(set(deadlines.values()))[-MOST_DEADLINES:]:
        ordered: dict[str, float] = defaultdict(float)
        for number in (number for number, due in deadlines.items() if due <= deadline):
            ordered[draft.state.orders[number].material] += draft.state.orders[number].left
        for material, need in needs_by(draft, ordered, deadline).items():
            yields = [(slot.runs, _most_given(slot, material, deadline)) for slot in draft.all_slots]
            if need > SLACK and (largest := max((amount for _, amount in yields), default=0)):
                terms = [(runs, 1.0) for runs, amount in yields if amount]
                least = math.ceil(min(need / largest, len(terms) + 1) - SLACK)
                draft.rule("enough_batches", (material, deadline), terms, least=least)


def needs_by(draft: Draft, ordered: dict[str, float], deadline: int) -> dict[str, float]:
    """The least that batches must make of each material, traced back from the orders through sole producers."""
    layout, supply = draft.layout, dict(draft.state.stock)
    for point in range(draft.now + 1, deadline + 1):
        for material, amount in layout.arrivals.get(point, ()):
            supply[material] += amount
    producers = defaultdict(list)
    for name, task in draft.problem.tasks.items():
        for material in (material for material, share in task.produces.items() if share):
            producers[material].append(name)
    sole = {material: tasks[0] for material, tasks in producers.items() if len(tasks) == 1 and material in supply}
    throughput: dict[str, float] = {}
    for _ in range(len(draft.problem.tasks) + FURTHER_PASSES):
        needs = {material: ordered.get(material, 0.0) - amount for material, amount in supply.items()}
        for name, amount in throughput.items():
            for material, share in draft.problem.tasks[name].consumes.items():
                if material in needs:
                    needs[material] += share * amount
        before = dict(throughput)
        for material, name in sole.items():
            amount = _attainable(draft, name, needs[material] / draft.problem.tasks[name].produces[material])
            throughput[name] = max(throughput.get(name, 0.0), amount)
        if throughput == before:
            break
    return needs


def _attainable(draft: Draft, task: str, amount: float) -> float:
    """`amount`, raised to what the fewest batches that can make it must make."""
    if amount <= SLACK:
        return 0.0
    units = draft.problem.tasks[task].units.values()
    batches = math.ceil(min(amount / max(on.max_batch for on in units), 1e15) - SLACK)
    return min(max(amount, batches * min(on.min_batch for on in units)), 1e30)


def _most_given(slot: Slot, material: str, deadline: int) -> float:
    share = sum(share for point, output, share in slot.outputs if output == material and point <= deadline)
    return share * slot.recipe.terms.max_batch
