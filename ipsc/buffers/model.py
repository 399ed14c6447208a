"""All failures step by step in one Pyomo model, as in Davies (2008), section 3.2, for any network.

It is what users extend and export. `search.py` reaches the same optimum much sooner.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ipsc.buffers.plan import Plan
from ipsc.buffers.plant import Plant, outages_of
from ipsc.buffers.problem import BuffersProblem, Failure
from ipsc.solvers.linear.program import Floats


def build_model(problem: BuffersProblem) -> Any:
    """The case as a Pyomo model, with one block for each failure."""
    model = pyo.ConcreteModel("buffers")
    model.level = pyo.Var(list(problem.buffers), bounds=lambda _, name: _level_limits(problem, name))
    model.failure = pyo.Block(range(len(problem.weighed_failures)))
    for block, failure in zip(model.failure.values(), problem.weighed_failures, strict=True):
        _recovery(problem, model, block, failure)
    model.expected_loss = pyo.Expression(
        expr=sum(failure.probability * model.failure[at].loss for at, failure in enumerate(problem.weighed_failures))
    )
    model.objective = pyo.Objective(expr=model.expected_loss)
    return model


def solution_of(problem: BuffersProblem, model: Any) -> tuple[Floats, list[Plan]]:
    """The levels, and each failure's plan with its rates as they are, since a user's rules may shape them."""
    plant, plans = Plant.of(problem), []
    nominal = np.array([[unit.rate] for unit in problem.units.values()])
    for block, outage in zip(model.failure.values(), outages_of(problem), strict=True):
        pattern = _values(block.component("running"), list(problem.units), outage.steps, 1.0) > 0.5
        pattern[outage.unit, : outage.down] = False
        rates = _values(block.rate, list(problem.units), outage.steps, 0.0) * pattern / nominal
        purges = _values(block.purge, list(problem.buffers), outage.steps, 0.0) * problem.time.step
        plans.append(Plan(plant, outage, pattern, np.ones(outage.steps, int), rates, purges / plant.flow[:, None]))
    return plant.scaled(np.array([pyo.value(level) for level in model.level.values()])), plans


def _values(variable: Any, names: list[str], steps: int, absent: float) -> Floats:
    values = {} if variable is None else variable.extract_values()
    return np.array([[values.get((name, step), absent) or 0.0 for step in range(steps)] for name in names]).clip(0)


def _level_limits(problem: BuffersProblem, name: str) -> tuple[float, float]:
    buffer = problem.buffers[name]
    return (buffer.min, buffer.max) if buffer.level is None else (buffer.level, buffer.level)


def _recovery(problem: BuffersProblem, model: Any, block: Any, failure: Failure) -> None:
    units, buffers, step = problem.units, problem.buffers, problem.time.step
    steps = range(problem.time.steps(failure.duration + failure.recovery))
    down = steps[: problem.time.steps(failure.duration)]
    purged = {name: buffer.purge_cost for name, buffer in buffers.items() if buffer.purge_cost is not None}
    block.rate = pyo.Var(list(units), steps, bounds=lambda _, name, t: (0, units[name].max_rate))
    block.purge = pyo.Var(list(purged), steps, within=pyo.NonNegativeReals)
    block.stock = pyo.Var(list(buffers), steps, bounds=lambda _, name, t: (buffers[name].min, buffers[name].max))
    for t in down:
        block.rate[failure.unit, t].setub(0)
    block.balance = pyo.ConstraintList(rule=lambda _: _tanks_balance(problem, model, block, steps))
    block.back_to_nominal = pyo.Constraint(
        list(buffers), rule=lambda _, name: block.stock[name, steps[-1]] == model.level[name]
    )
    if problem.shutdowns.soft_penalty is None:
        slowing = _pay_for_stops(problem, block, failure.unit, steps)
    else:
        slowing = problem.shutdowns.soft_penalty * _shortfall(problem, block, failure.unit, steps, down)
    lost = sum(u.revenue * step * (u.rate - block.rate[name, t]) for name, u in units.items() for t in steps)
    wasted = sum(cost * step * block.purge[name, t] for name, cost in purged.items() for t in steps)
    block.loss = pyo.Expression(expr=lost + slowing + wasted)


def _tanks_balance(problem: BuffersProblem, model: Any, block: Any, steps: range) -> Iterator[Any]:
    """stock[k,t] = stock[k,t-1] + step * (inflow - purge - outflow), and purge <= inflow."""
    for name, buffer in problem.buffers.items():
        # A recycle that is out of balance by a rounding error could not run at all.
        balance = problem.nominal_flow(buffer.fills) / problem.nominal_flow(buffer.draws)
        for t in steps:
            inflow = sum(fill * block.rate[unit, t] for unit, fill in buffer.fills.items())
            outflow = sum(balance * draw * block.rate[unit, t] for unit, draw in buffer.draws.items())
            if buffer.purge_cost is not None:
                inflow = inflow - block.purge[name, t]
                yield inflow >= 0
            before = block.stock[name, t - 1] if t else model.level[name]
            yield block.stock[name, t] == before + problem.time.step * (inflow - outflow)


def _pay_for_stops(problem: BuffersProblem, block: Any, failed: str, steps: range) -> Any:
    """min_rate * running <= rate <= max_rate * running, and stop[t] >= running[t-1] - running[t]. Returns the cost.

    The failed unit is off from the start, so its own stop is free.
    """
    units = {name: unit for name, unit in problem.units.items() if unit.min_rate > 0}
    block.running = pyo.Var(list(units), steps, within=pyo.Binary)
    block.stop = pyo.Var(list(units), steps, within=pyo.UnitInterval)
    block.within_rates, block.count_stops = pyo.ConstraintList(), pyo.ConstraintList()
    for (name, t), running in block.running.items():
        block.within_rates.add(block.rate[name, t] >= units[name].min_rate * running)
        block.within_rates.add(block.rate[name, t] <= units[name].max_rate * running)
        before = block.running[name, t - 1] if t else int(name != failed)
        block.count_stops.add(block.stop[name, t] >= before - running)
    return sum(units[name].shutdown_cost * stop for (name, _), stop in block.stop.items())


def _shortfall(problem: BuffersProblem, block: Any, failed: str, steps: range, down: range) -> Any:
    """rate + shortfall >= min_rate for each unit that is not down. Returns the total amount short."""
    free = [(name, t) for name in problem.units for t in steps if name != failed or t not in down]
    block.shortfall = pyo.Var(free, within=pyo.NonNegativeReals)
    block.soft_minimum = pyo.Constraint(
        free, rule=lambda _, name, t: block.rate[name, t] + block.shortfall[name, t] >= problem.units[name].min_rate
    )
    return problem.time.step * sum(block.shortfall.values())
