"""Where materials and utilities go: orders, storage, balances, limits and prices.

The symbols are m for a material, o for an order and t for a time point. Stock is that after the moves of t.
"""

import math
from collections import defaultdict

from ipsc.scheduling.network.formulation import Formulation
from ipsc.solvers.linear.program import Sum


def orders_are_shipped(model: Formulation) -> None:
    """sum over t of shipped[o,t] + short[o] = the open amount of o, and short[o] = 0 for an order that must be met.

    What is still short at the horizon is late for one more step, so that an order due just then counts.
    """
    for number, order in enumerate(model.state.orders):
        first = max(model.plant.grid.down(order.due), model.now)
        if not order.left or first > model.end:
            continue
        hard = order.late_cost is None
        must_be_on_time = hard and not model.policy.elastic
        last = first if must_be_on_time else model.end
        lateness = model.breaches if hard else model.costs
        rate = 1.0 if order.late_cost is None else order.late_cost * model.step
        short = model.variable("short", (number,), upper=order.left)
        lateness.append((short, rate * (model.end + 1 - first)))
        parts = [(short, 1.0)]
        for point in model.span(first, last + 1):
            shipped = model.variable("shipped", (number, point), upper=order.left)
            parts.append((shipped, 1.0))
            lateness.append((shipped, rate * (point - first)))
            model.earnings.append((shipped, order.price))
            model.gained[order.material, point].append((shipped, -1))
        model.row("order_balance", (number,), parts, order.left, order.left)
        if must_be_on_time or model.policy.meet_all_orders:
            by = order.due if hard else model.problem.time.horizon
            words = f"orders[{number}] gets {order.amount:g} of {order.material} by {by:g}"
            model.row("order_is_met", (number,), [(short, 1)], upper=0, words=words)


def material_balance(model: Formulation, name: str) -> None:
    """stock[m,t] = stock[m,t-1] + deliveries + outputs - inputs - shipments - disposals - the growth of holds."""
    material = model.problem.materials[name]
    before: Sum = []
    may_spill = model.policy.elastic and model.plant.storage[name] < math.inf
    for point in model.points:
        key = name, point
        stock = model.variable("stock", key)
        terms = [(stock, 1.0), *before, *((column, -share) for column, share in model.gained[key])]
        if material.disposal_cost is not None:
            terms.append((disposed := model.variable("disposed", key), 1))
            model.costs.append((disposed, material.disposal_cost))
        elif may_spill:
            terms.append((spilt := model.variable("spilt", key), 1))
            # The later the better: things may yet change.
            model.breaches.append((spilt, 1 + 0.01 * (model.end - point) / (model.end - model.now)))
        arriving = sum(amount for what, amount in model.plant.arrivals.get(point, ()) if what == name)
        given = arriving if before else model.state.stock[name]
        model.row("material_balance", key, terms, given, given)
        if point < model.end:
            model.costs.append((stock, material.holding_cost * model.step))
        before = [(stock, -1.0)]
    model.earnings.append((stock, material.final_value))


def nothing_waits_too_long(model: Formulation, name: str) -> None:
    """stock[m,t] + held[m,t] <= what was made or arrived after t - max_wait, up to t.

    The oldest material is used first, so what is left is the newest. The initial stock arrives at time 0.
    """
    wait, problem = model.plant.max_wait[name], model.problem
    made: dict[int, Sum] = defaultdict(list)
    for batch in model.all_candidates:
        for point, material, share in batch.outputs:
            if material == name:
                made[point].append((batch.size, -share))
    arrived = [sum(amount for what, amount in model.plant.arrivals.get(t, ()) if what == name) for t in model.points]
    arrived[0] = model.state.stock[name]
    holders = [unit for unit, data in problem.units.items() if name in data.holds]
    words = f"materials.{name}.max_wait = {problem.materials[name].max_wait:g}"
    for point in range(wait, model.end + 1):
        left = [(model.columns["stock"][name, point], 1.0)]
        left += [(model.columns["held"][unit, name, point], 1.0) for unit in holders]
        recent = range(point - wait + 1, point + 1)
        terms = [*left, *(term for earlier in recent for term in made[earlier])]
        model.row("max_wait", (name, point), terms, upper=sum(arrived[t] for t in recent), words=words)


def one_material_in_a_tank(model: Formulation) -> None:
    """sum over m of in_tank[tank,m,t] <= 1."""
    for name, tank in model.problem.tanks.items():
        for point in model.points:
            uses = [(model.binary("in_tank", (name, material, point)), 1) for material in dict.fromkeys(tank.materials)]
            model.row("one_in_a_tank", (name, point), uses, upper=1, words=f"tank {name} holds one material at a time")


def stock_fits_its_storage(model: Formulation, material: str) -> None:
    """stock[m,t] <= own capacity + sum over the shared tanks of capacity * in_tank[tank,m,t]."""
    if (room := model.plant.storage[material]) == math.inf:
        return
    tanks = {name: tank.capacity for name, tank in model.problem.tanks.items() if material in tank.materials}
    words = f"materials.{material}.capacity = {room:g}" + "".join(f" with tank {name}" for name in tanks)
    for point in model.points:
        shared = [(model.columns["in_tank"][name, material, point], -size) for name, size in tanks.items()]
        stock = model.columns["stock"][material, point]
        model.row("storage", (material, point), [(stock, 1), *shared], upper=room, words=words)


def utility_limit_and_price(model: Formulation, utility: str) -> None:
    """sum over the batches at work in step t of (fixed * starts + per_amount * size) <= limit[t].

    Delayed batches may together pass the limit. They go on, and nothing that uses the utility joins them.
    """
    tariff = model.plant.tariffs[utility]
    use: dict[int, Sum] = defaultdict(list)
    under_way: dict[int, float] = defaultdict(float)
    for batch in model.all_candidates:
        if (need := batch.recipe.what.utilities.get(utility)) is None:
            continue
        job = None if batch.new else model.state.units[batch.recipe.unit].job
        for point in batch.working:
            if point >= model.end:
                break
            use[point] += [(batch.runs, need.fixed), (batch.size, need.per_amount)]
            under_way[point] += need.fixed + need.per_amount * job.size if job else 0.0
    for point, terms in use.items():
        price = tariff.price(point) * model.step
        model.costs += [(column, rate * price) for column, rate in terms]
        if (limit := max(tariff.limit(point), under_way[point])) < math.inf:
            model.row("utility_limit", (utility, point), terms, upper=limit, words=f"the limit on {utility}")
