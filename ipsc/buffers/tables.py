"""Levels and plans as the tables of a result, in the case's own units."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ipsc.buffers.plan import LevelChoice, Plan
from ipsc.buffers.plant import Plant, outages_of
from ipsc.buffers.problem import BuffersProblem
from ipsc.core.numbers import tidy
from ipsc.core.outcome import Outcome, Row
from ipsc.solvers.linear.program import Floats


def named_levels(problem: BuffersProblem, plant: Plant, levels: Floats) -> dict[str, float]:
    """The levels by buffer, in the case's units."""
    return {
        name: min(max(tidy(amount, 100 * flow), buffer.min), buffer.max)
        for (name, buffer), amount, flow in zip(problem.buffers.items(), plant.amounts(levels), plant.flow, strict=True)
    }


def described(problem: BuffersProblem, levels: Floats, plans: Sequence[Plan]) -> Outcome:
    """A solution with one plan for each of the case's failures."""
    nominal = named_levels(problem, plans[0].plant, levels)
    failures = [_failure_row(problem, at, plan) for at, plan in enumerate(plans)]

    def expected(column: str) -> float:
        return tidy(math.fsum(row["probability"] * row[column] for row in failures))

    metrics = {column: expected(column) for column in (*_cost_columns(problem), "induced_stops")}
    metrics["stock"] = tidy(sum(problem.buffers[name].stock_weight * level for name, level in nominal.items()))
    tables = {
        "levels": [{"buffer": name, "level": level} for name, level in nominal.items()],
        "failures": failures,
        "rates": [row for at, plan in enumerate(plans) for row in _rate_rows(problem, at, plan)],
        "stocks": [row for at, plan in enumerate(plans) for row in _stock_rows(problem, at, plan, levels)],
    }
    return Outcome(status="feasible", objective=expected("loss"), metrics=metrics, tables=tables)


def region_tables(problem: BuffersProblem, chains: Sequence[Sequence[LevelChoice]]) -> dict[str, list[Row]]:
    """The points that show each region to be optimal, with their plans."""
    tables: dict[str, list[Row]] = {"region_points": [], "region_rates": [], "region_stocks": []}
    points = [(region, choice) for region, chain in enumerate(chains) for choice in chain]
    for point, (region, choice) in enumerate(points):
        plans = [choice.plans[outage] for outage in outages_of(problem)]
        own = described(problem, choice.levels, plans).tables
        tables["region_points"].append({"point": point, "region": region, "level": own["levels"][0]["level"]})
        for name in ("rates", "stocks"):
            tables[f"region_{name}"] += [{"point": point, **row} for row in own[name]]
    return tables


def _cost_columns(problem: BuffersProblem) -> list[str]:
    return ["lost_revenue", "stop_cost" if problem.shutdowns.soft_penalty is None else "shortfall_cost", "purge_cost"]


def _failure_row(problem: BuffersProblem, at: int, plan: Plan) -> Row:
    return {
        "failure": at,
        **dict(problem.weighed_failures[at]),
        "loss": tidy(plan.loss),
        **{column: tidy(plan.costs[column]) for column in _cost_columns(problem)},
        "induced_stops": int(plan.stops.sum()),
        "stopped": ", ".join(name for name, stops in zip(problem.units, plan.stops, strict=True) if stops),
    }


def _times(problem: BuffersProblem, plan: Plan) -> list[float]:
    step = problem.time.step
    return [0.0, *(tidy(steps * step, step / 1000) for steps in np.cumsum(plan.lengths).tolist())]


def _rate_rows(problem: BuffersProblem, at: int, plan: Plan) -> Iterator[Row]:
    times = _times(problem, plan)
    for (name, unit), shares in zip(problem.units.items(), plan.rates.tolist(), strict=True):
        rates = [tidy(share * unit.rate, unit.rate / 10) for share in shares]
        starts = [stretch for stretch, rate in enumerate(rates) if not stretch or rate != rates[stretch - 1]]
        for start, end in zip(starts, [*starts[1:], len(rates)], strict=True):
            yield {"failure": at, "unit": name, "start": times[start], "end": times[end], "rate": rates[start]}


def _stock_rows(problem: BuffersProblem, at: int, plan: Plan, levels: Floats) -> Iterator[Row]:
    times, plant = _times(problem, plan), plan.plant
    for tank, name in enumerate(problem.buffers):
        flow, inflow = float(plant.flow[tank]), float(plant.flow[tank]) / problem.time.step
        amounts = plant.min_level[tank] + (levels[tank] + plan.swings[tank]) * flow
        for start, end, purge, amount in zip(times, times[1:], plan.purges[tank], amounts, strict=False):
            place = {"failure": at, "buffer": name, "start": start, "end": end}
            yield place | {"purge": tidy(purge * inflow, inflow / 10), "level": tidy(amount, 100 * flow)}
