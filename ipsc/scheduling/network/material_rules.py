"""Where materials and utilities go: orders, storage, balances, limits and prices."""

import math
from collections import defaultdict

from ipsc.scheduling.network.draft import Draft
from ipsc.solvers.linear.program import Sum


def orders_are_shipped(draft: Draft) -> None:
    """What is still short at the horizon is late for one more step, so that an order due just then counts."""
    for number, order in enumerate(draft.state.orders):
        first = max(draft.layout.grid.down(order.due), draft.now)
        if not order.left or first > draft.end:
            continue
        hard = order.late_cost is None
        lateness, rate = (draft.breaches, 1.0) if hard else (draft.costs, (order.late_cost or 0) * draft.step)
        short = draft.amount("short", (number,), order.left)
        lateness.append((short, rate * (draft.end + 1 - first)))
        parts = [(short, 1.0)]
        for point in draft.span(first, (first if hard and not draft.policy.elastic else draft.end) + 1):
            shipped = draft.amount("shipped", (number, point), order.left)
            parts.append((shipped, 1.0))
            lateness.append((shipped, rate * (point - first)))
            draft.earnings.append((shipped, order.price))
            draft.gained[order.material, point].append((shipped, -1))
        draft.rule("order_balance", (number,), parts, order.left, order.left)
        if (hard and not draft.policy.elastic) or draft.policy.meet_all_orders:
            by = order.due if hard else draft.problem.time.horizon
            words = f"orders[{number}] gets {order.amount:g} of {order.material} by {by:g}"
            draft.rule("order_is_met", (number,), [(short, 1)], most=0, words=words)


def material_balance(draft: Draft, name: str) -> None:
    material = draft.problem.materials[name]
    before: Sum = []
    may_spill = draft.policy.elastic and draft.layout.storage[name] < math.inf
    for point in draft.points:
        key = name, point
        stock = draft.amount("stock", key)
        terms = [(stock, 1.0), *before, *((column, -share) for column, share in draft.gained[key])]
        if material.disposal_cost is not None:
            terms.append((disposed := draft.amount("disposed", key), 1))
            draft.costs.append((disposed, material.disposal_cost))
        elif may_spill:
            terms.append((spilt := draft.amount("spilt", key), 1))
            # The later the better: things may yet change.
            draft.breaches.append((spilt, 1 + 0.01 * (draft.end - point) / (draft.end - draft.now)))
        arriving = sum(amount for what, amount in draft.layout.arrivals.get(point, ()) if what == name)
        given = arriving if before else draft.state.stock[name]
        draft.rule("material_balance", key, terms, given, given)
        draft.costs.append((stock, material.holding_cost * draft.step * (point < draft.end)))
        before = [(stock, -1.0)]
    draft.earnings.append((stock, material.final_value))


def one_material_in_a_tank(draft: Draft) -> None:
    for name, tank in draft.problem.tanks.items():
        for point in draft.points:
            uses = [(draft.choice("in_tank", (name, material, point)), 1) for material in dict.fromkeys(tank.materials)]
            draft.rule("one_in_a_tank", (name, point), uses, most=1, words=f"tank {name} holds one material at a time")


def stock_fits_its_storage(draft: Draft, material: str) -> None:
    if (room := draft.layout.storage[material]) == math.inf:
        return
    tanks = {name: tank.capacity for name, tank in draft.problem.tanks.items() if material in tank.materials}
    words = f"materials.{material}.capacity = {room:g}" + "".join(f" with tank {name}" for name in tanks)
    for point in draft.points:
        shared = [(draft.columns["in_tank"][name, material, point], -size) for name, size in tanks.items()]
        stock = draft.columns["stock"][material, point]
        draft.rule("storage", (material, point), [(stock, 1), *shared], most=room, words=words)


def utility_limit_and_price(draft: Draft, utility: str) -> None:
    """Delayed batches may together pass the limit. They go on, and nothing that uses the utility joins them."""
    tariff = draft.layout.tariffs[utility]
    use: dict[int, Sum] = defaultdict(list)
    under_way: dict[int, float] = defaultdict(float)
    for slot in draft.all_slots:
        if (need := slot.recipe.what.utilities.get(utility)) is None:
            continue
        job = None if slot.new else draft.state.units[slot.recipe.unit].job
        for point in range(slot.start, min(slot.end, draft.end)):
            use[point] += [(slot.runs, need.fixed), (slot.size, need.per_amount)]
            under_way[point] += need.fixed + need.per_amount * job.size if job else 0.0
    for point, terms in use.items():
        price = tariff.price(point) * draft.step
        draft.costs += [(column, rate * price) for column, rate in terms]
        if (limit := max(tariff.limit(point), under_way[point])) < math.inf:
            draft.rule("utility_limit", (utility, point), terms, most=limit, words=f"the limit on {utility}")
