"""The model of Liu, Pinto and Papageorgiou (Ind. Eng. Chem. Res. 47, 2008) for units with a matrix and fixed periods.

It is a second opinion on plants that are too large for the event model, and the baseline of the benchmarks.
"""

import itertools
import math

import highspy


def solve_textbook_model(problem, seconds=math.inf, gap=1e-7):
    """The profit, the bound, and whether the gap was closed. With maintenance, each period starts from cold."""
    h = highspy.Highs()
    h.silent()
    periods = range(problem.planning.periods)
    made = {(name, period): h.expr() for name in problem.products for period in periods}
    profit = h.expr()
    for unit in problem.unit_cases:
        profit -= add_unit(h, unit, problem.planning.horizon / len(periods), periods, made)
    for name in problem.products:
        profit += add_sales(h, problem, name, periods, made)
    for option, value in {"threads": 1, "mip_rel_gap": gap, "time_limit": float(seconds)}.items():
        h.setOptionValue(option, value)
    h.maximize(profit)
    info = h.getInfo()
    found = info.objective_function_value if info.primal_solution_status == 2 else None
    return found, info.mip_dual_bound, h.getModelStatus() == highspy.HighsModelStatus.kOptimal


def add_unit(h, unit, length, periods, made):
    """Returns the cost of its transitions and its maintenance."""
    keys, rules, names = unit.keys, unit.maintenance, unit.products
    pairs = [(a, b) for a, b in itertools.permutations(names, 2) if b in keys.transition_times.get(a, {})]
    cost, last_before = h.expr(), None
    for period in periods:
        chosen, first, last = ({name: h.addBinary() for name in names} for _ in range(3))
        follows = {pair: h.addBinary() for pair in pairs}
        position, run = ({name: h.addVariable(0, most) for name in names} for most in (len(names), length))
        h.addConstr(h.qsum(first.values()) == 1)
        h.addConstr(h.qsum(last.values()) == 1)
        for name in names:
            h.addConstr(h.qsum(follows[a, b] for a, b in pairs if b == name) + first[name] == chosen[name])
            h.addConstr(h.qsum(follows[a, b] for a, b in pairs if a == name) + last[name] == chosen[name])
            h.addConstr(run[name] >= keys.min_run * chosen[name])
            h.addConstr(run[name] <= length * chosen[name])
            made[name, period] += keys.rates[name] * run[name]
        for a, b in pairs:
            h.addConstr(position[b] >= position[a] + 1 - len(names) * (1 - follows[a, b]))
        changing = h.qsum(keys.transition_times[a][b] * follows[a, b] for a, b in pairs) + 0 * first[names[0]]
        if last_before is None or rules.enabled:
            changing += h.qsum(keys.start_up_times.get(name, 0.0) * first[name] for name in names)
        else:
            across = {pair: h.addVariable(0, 1) for pair in [*pairs, *zip(names, names, strict=True)]}
            for name in names:
                h.addConstr(h.qsum(across[a, b] for a, b in across if b == name) == first[name])
                h.addConstr(h.qsum(across[a, b] for a, b in across if a == name) == last_before[name])
            changing += h.qsum(keys.transition_times[a][b] * across[a, b] for a, b in pairs)
        uptime, last_before = changing + h.qsum(run.values()), last
        h.addConstr((1 + rules.share) * uptime <= length)
        cost += float(keys.transition_cost_rate) * changing + rules.share * rules.hourly_cost * uptime
        if rules.enabled:
            h.addConstr(rules.min_uptime <= uptime <= rules.max_uptime)
    return cost


def add_sales(h, problem, name, periods, made):
    """Returns what a product earns. Each customer has its own price and backlog."""
    product, length = problem.products[name], problem.planning.horizon / len(periods)
    dated = isinstance(product.demand, list)
    due = {None: product.demand if dated else [0.0] * (len(periods) - 1) + [product.demand or 0.0]}
    terms = {None: (product.price, product.backlog_cost)}
    for order in problem.orders:
        if order.product == name and order.due <= problem.planning.horizon:
            due.setdefault(order.customer, [0.0] * len(periods))[round(order.due / length) - 1] += order.amount
            terms[order.customer] = order.price or product.price, order.backlog_cost or product.backlog_cost
    earned, stock, owed = h.expr(), h.expr(), {customer: h.expr() for customer in due}
    for period in periods:
        level = stock + made[name, period]
        if product.max_stock is not None:
            h.addConstr(level <= product.max_stock)
        for customer, (price, backlog_cost) in terms.items():
            sold, still_owed = h.addVariable(), h.addVariable()
            h.addConstr(still_owed == owed[customer] + due[customer][period] - sold)
            earned += price * sold - backlog_cost * still_owed
            level, owed[customer] = level - sold, still_owed
        stock = h.addVariable()
        h.addConstr(stock == level)
        is_charged = dated or product.demand is None or period == periods[-1]
        earned -= product.cost * made[name, period] + is_charged * product.holding_cost * stock
    return earned
