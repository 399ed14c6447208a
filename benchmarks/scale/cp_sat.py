"""A plain CP-SAT model of lines without equations: a circuit for each unit and week."""

from itertools import permutations
from typing import Any

from ortools.sat.python import cp_model

from benchmarks.harness import Answer

# Times count in tenths of an hour, amounts in hundredths, and money in ten-thousandths. The data fit these exactly.
TICKS, PARTS, COINS = 10, 100, 10_000


def solve_with_cp_sat(problem: Any, seconds: float) -> Answer:
    """On two workers, as ipsc has two cores."""
    model, periods = cp_model.CpModel(), range(problem.planning.periods)
    made: dict[tuple[str, int], list[Any]] = {(name, period): [] for name in problem.products for period in periods}
    money: list[Any] = []
    for unit in problem.unit_cases:
        last_before = None
        for period in periods:
            last_before = _add_week(
                model, unit, problem.planning.horizon / len(periods), last_before, money, made, period
            )
    for name, product in problem.products.items():
        position, due_so_far = 0, 0
        for period in periods:
            due = round(PARTS * product.demand[period])
            due_so_far += due
            stock, owed = model.new_int_var(0, 10**8, ""), model.new_int_var(0, due_so_far, "")
            model.add(stock - owed == position + sum(made[name, period]) - due)
            position = stock - owed
            money += [_per_part(product.price) * due, -_per_part(product.cost) * sum(made[name, period])]
            money += [-_per_part(product.holding_cost) * stock, -_per_part(product.backlog_cost) * owed]
        money.append(-_per_part(product.price) * owed)
    model.maximize(sum(money))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 2
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Answer(None, "time_limit")
    profit, bound = solver.objective_value / COINS, solver.best_objective_bound / COINS
    return Answer(profit, "time_limit", abs(bound - profit) / abs(profit))


def _per_part(price: float) -> int:
    return round(price * COINS / PARTS)


def _add_week(model: Any, unit: Any, length: float, last_before: Any, money: list[Any], made: Any, period: int) -> Any:
    """Returns, for each product, whether the week ends with it. Node 0 of the circuit joins its end to its start."""
    keys, names, most = unit.keys, unit.products, round(TICKS * length)
    first, last, skipped = ({name: model.new_bool_var("") for name in names} for _ in range(3))
    arcs, changing, runs = [], [], []
    for at, name in enumerate(names, start=1):
        arcs += [(0, at, first[name]), (at, 0, last[name]), (at, at, skipped[name])]
        runs.append(run := model.new_int_var(0, most, ""))
        model.add(run == 0).only_enforce_if(skipped[name])
        model.add(run >= round(TICKS * keys.min_run)).only_enforce_if(~skipped[name])
        made[name, period].append(round(keys.rates[name] * PARTS / TICKS) * run)
    for (a, origin), (b, name) in permutations(enumerate(names, start=1), 2):
        ticks, follows = round(TICKS * keys.transition_times[origin][name]), model.new_bool_var("")
        arcs.append((a, b, follows))
        changing.append(ticks * follows)
        if last_before is not None:
            across = model.new_bool_var("")
            model.add_bool_or([~last_before[origin], ~first[name], across])
            changing.append(ticks * across)
    model.add_circuit(arcs)
    model.add(sum(runs) + sum(changing) <= most)
    money.append(-round(float(keys.transition_cost_rate) * COINS / TICKS) * sum(changing))
    return last
