"""Replays every failure step by step from the tables, and recomputes the loss."""

from collections import defaultdict
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipsc.buffers.check_regions import ReplayedPoint, check_regions
from ipsc.buffers.problem import Buffer, BuffersProblem, Failure
from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row, rows_by

Series = NDArray[np.float64]
# As a share of a nominal rate, or of what flows through a tank in one step.
TOLERANCE = 1e-5


def check(problem: BuffersProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay every failure from the reported levels, and check the analyses against the answer."""
    levels = replay(problem, outcome, audit)
    for name, buffer in problem.buffers.items():
        if buffer.level is not None:
            _near(audit, levels[name], buffer.level, _slack(problem, buffer), f"the held level of {name}")
    stock = sum(buffer.stock_weight * levels[name] for name, buffer in problem.buffers.items())
    audit.equal(outcome.metrics["stock"], stock, "the stock")
    _check_regions(problem, outcome, levels, audit)
    _check_other_levels(problem, outcome, audit)


def replay(problem: BuffersProblem, outcome: Outcome, audit: Audit) -> dict[str, float]:
    """Check that the plans work from the levels and lose what is claimed. Gives those levels."""
    tables, failures = outcome.tables, problem.weighed_failures
    levels = {row["buffer"]: row["level"] for row in tables["levels"]}
    audit.require([row["buffer"] for row in tables["levels"]] == list(problem.buffers), "levels: not one for each tank")
    audit.require(len(tables["failures"]) == len(failures), "failures: not one row for each failure")
    rates, stocks = _by_failure(tables["rates"], "unit"), _by_failure(tables["stocks"], "buffer")
    expected: dict[str, float] = defaultdict(float)
    for at, failure in enumerate(failures):
        figures = _Replay(problem, failure, f"failure {at}", audit).run(levels, rates.pop(at, {}), stocks.pop(at, {}))
        row = tables["failures"][at]
        audit.require(all(row[key] == value for key, value in failure), f"failure {at} is not that of the case")
        for column, value in figures.items():
            audit.equal(row[column], value, f"{column} of failure {at}", _money_tolerance(problem, value))
            expected[column] += failure.probability * value
    audit.require(not rates and not stocks, "rates or stocks have rows of an unknown failure")
    for column, value in expected.items():
        claimed: Any = outcome.objective if column == "loss" else outcome.metrics[column]
        audit.equal(claimed, value, f"the expected {column}", _money_tolerance(problem, value))
    return levels


class _Replay:
    def __init__(self, problem: BuffersProblem, failure: Failure, label: str, audit: Audit) -> None:
        self.problem, self.failure, self.label, self.audit = problem, failure, label, audit
        self.step = problem.time.step
        # Filled by `run`: the steps in which each unit stands still, and the lowest and highest level of each tank.
        self.standing: dict[str, list[bool]] = {}
        self.swings: dict[str, tuple[float, float]] = {}
        self.down = round(failure.duration / self.step)
        self.steps = self.down + round(failure.recovery / self.step)

    def run(self, levels: dict[str, float], rates: dict[str, list[Row]], stocks: dict[str, list[Row]]) -> Row:
        problem, penalty = self.problem, self.problem.shutdowns.soft_penalty
        known = rates.keys() <= problem.units.keys() and stocks.keys() <= problem.buffers.keys()
        self.audit.require(known, f"{self.label} names an unknown unit or buffer")
        speeds = {name: self._series(rates.get(name, []), "rate", name) for name in problem.units}
        lost = stops = stop_cost = shortfall = purge_cost = 0.0
        for name, unit in problem.units.items():
            free = self._unit_within_rates(name, speeds[name])
            lost += unit.revenue * float((unit.rate - speeds[name]).sum()) * self.step
            shortfall += float((unit.min_rate - free).clip(0).sum()) * self.step
            count = self._stops(name, speeds[name]) if penalty is None else 0
            stops, stop_cost = stops + count, stop_cost + count * unit.shutdown_cost
        for name, buffer in problem.buffers.items():
            purged = self._tank_within_limits(name, levels[name], speeds, stocks.get(name, []))
            purge_cost += (buffer.purge_cost or 0.0) * purged
        costs = {"stop_cost": stop_cost} if penalty is None else {"shortfall_cost": penalty * shortfall}
        costs |= {"lost_revenue": lost, "purge_cost": purge_cost}
        return {**costs, "loss": sum(costs.values()), "induced_stops": stops}

    def _series(self, rows: list[Row], column: str, name: str) -> Series:
        series, reached, in_order = np.zeros(self.steps), 0, True
        for row in rows:
            start, end = row["start"] / self.step, row["end"] / self.step
            in_order &= abs(start - reached) < 1e-6 and abs(end - round(end)) < 1e-6 and round(end) > reached
            series[reached : round(end)], reached = row[column], round(end)
        whole = in_order and reached == self.steps and np.isfinite(series).all()
        self.audit.require(whole, f"{self.label}: the rows of {name} do not cover each step once")
        return series

    def _unit_within_rates(self, name: str, rates: Series) -> Series:
        """Gives the rates of the steps in which the unit is free to run."""
        unit, free = self.problem.units[name], rates
        slack = TOLERANCE * unit.rate
        if name == self.failure.unit:
            self.audit.require(not rates[: self.down].any(), f"{self.label}: {name} runs while it is down")
            free = rates[self.down :]
        least = unit.min_rate if self.problem.shutdowns.soft_penalty is None else 0.0
        allowed = (free == 0) | ((least - slack <= free) & (free <= unit.max_rate + slack))
        self.audit.require(allowed.all(), f"{self.label}: {name} runs outside its rates, at {free[~allowed][:1]}")
        return free

    def _stops(self, name: str, rates: Series) -> int:
        if self.problem.units[name].min_rate == 0:
            return 0
        standing = rates == 0
        self.standing[name] = standing.tolist()
        at_once = standing[0] and name != self.failure.unit
        return int(at_once) + int((standing[1:] & ~standing[:-1]).sum())

    def _tank_within_limits(self, name: str, nominal: float, rates: dict[str, Series], rows: list[Row]) -> float:
        """Gives the amount purged."""
        problem, buffer, what = self.problem, self.problem.buffers[name], f"{self.label}: {name}"
        inflow = sum(fill * rates[unit] for unit, fill in buffer.fills.items())
        # The draw takes up what rounding in the case leaves of the nominal balance.
        balance = problem.nominal_flow(buffer.fills) / problem.nominal_flow(buffer.draws)
        outflow = sum(balance * draw * rates[unit] for unit, draw in buffer.draws.items())
        purge, slack = self._series(rows, "purge", name), _slack(problem, buffer)
        most = 0.0 if buffer.purge_cost is None else inflow + slack / self.step
        self.audit.require(((purge >= 0) & (purge <= most)).all(), f"{what} purges what it may not")
        levels = nominal + np.cumsum(np.concatenate([[0.0], inflow - purge - outflow])) * self.step
        self.swings[name] = float(levels.min()), float(levels.max())
        self.audit.require(levels.min() >= buffer.min - slack, f"{what} falls to {levels.min():.10g}, below its min")
        self.audit.require(levels.max() <= buffer.max + slack, f"{what} rises to {levels.max():.10g}, above its max")
        _near(self.audit, levels[-1], nominal, slack, f"{what}'s last level")
        for row in rows:
            _near(self.audit, row["level"], levels[round(row["end"] / self.step)], slack, f"{what}'s level")
        return float(purge.sum()) * self.step


def _check_regions(problem: BuffersProblem, outcome: Outcome, levels: dict[str, float], audit: Audit) -> None:

    regions = outcome.tables.get("regions", [])
    for row in regions:
        buffer = problem.buffers[row["buffer"]]
        audit.require(buffer.min <= row["low"] <= row["high"] <= buffer.max, "a region is not within its tank")
    for row, following in pairwise(regions):
        audit.require(row["high"] < following["low"], "the regions overlap")
    if regions:
        name = regions[0]["buffer"]
        slack = _slack(problem, problem.buffers[name])
        inside = any(row["low"] - slack <= levels[name] <= row["high"] + slack for row in regions)
        audit.require(inside, f"the level of {name} is in no optimal region")
    # A result that was saved before the plans of the regions were kept has neither them nor `region_loss`.
    if "region_loss" in outcome.metrics:
        tables, most_loss = outcome.tables, outcome.metrics["region_loss"]
        audit.at_least(
            most_loss, outcome.objective or 0.0, "the metric region_loss", _money_tolerance(problem, most_loss)
        )
        plans = rows_by(tables["region_rates"], "point"), rows_by(tables["region_stocks"], "point")
        check_regions(
            problem, regions, tables["region_points"], partial(_replay_point, problem, *plans, most_loss, audit), audit
        )


def _replay_point(
    problem: BuffersProblem,
    all_rates: dict[int, list[Row]],
    all_stocks: dict[int, list[Row]],
    most_loss: float,
    audit: Audit,
    point: Row,
) -> ReplayedPoint:
    """Check that the plans of a point in a region work from its level, and lose no more than `most_loss`."""
    ((name, buffer),), level = problem.buffers.items(), point["level"]
    rates = _by_failure(all_rates.get(point["point"], []), "unit")
    stocks = _by_failure(all_stocks.get(point["point"], []), "buffer")
    loss, lowest, highest = 0.0, buffer.min, buffer.max
    stops: list[object] = []
    for at, failure in enumerate(problem.weighed_failures):
        if failure.probability:
            one = _Replay(problem, failure, f"failure {at} from the level {level:g}", audit)
            loss += failure.probability * one.run({name: level}, rates.get(at, {}), stocks.get(at, {}))["loss"]
            stops.append(one.standing)
            lowest = max(lowest, level + buffer.min - one.swings[name][0])
            highest = min(highest, level + buffer.max - one.swings[name][1])
    audit.at_most(loss, most_loss, f"the loss from the level {level:g}", 10 * _money_tolerance(problem, most_loss))
    return ReplayedPoint(level, stops, lowest, highest)


def _check_other_levels(problem: BuffersProblem, outcome: Outcome, audit: Audit) -> None:
    """These analyses were replayed when they were found, and their plans are not kept. Their figures must agree."""
    is_free = all(buffer.level is None for buffer in problem.buffers.values())
    for table in ("extremes", "losses", "curves", "map"):
        for row in outcome.tables.get(table, []):
            for name, buffer in problem.buffers.items():
                level = row["level"] if row.get("buffer") == name else row.get(f"level_{name}", buffer.min)
                audit.between(level, buffer.min, buffer.max, f"{table}: a level of {name}")
            if "loss" in row and outcome.bound is not None and is_free:
                audit.at_least(row["loss"], outcome.bound, f"{table}: a loss", _money_tolerance(problem, outcome.bound))


def _by_failure(rows: list[Row], column: str) -> dict[int, dict[str, list[Row]]]:
    grouped: dict[int, dict[str, list[Row]]] = {}
    for row in rows:
        grouped.setdefault(row["failure"], {}).setdefault(row[column], []).append(row)
    return grouped


def _slack(problem: BuffersProblem, buffer: Buffer) -> float:
    return TOLERANCE * problem.nominal_flow(buffer.fills) * problem.time.step + 1e-14 * buffer.max


def _money_tolerance(problem: BuffersProblem, amount: float) -> float:
    """A loss near zero is a difference of large revenues, so it carries their rounding."""
    revenue = sum(unit.revenue * unit.rate for unit in problem.units.values()) * problem.time.step
    return 1e-6 * max(1.0, revenue / max(1.0, abs(amount)))


def _near(audit: Audit, found: float, due: float, slack: float, what: str) -> None:
    holds = abs(found - due) <= slack
    audit.require(holds, "" if holds else f"{what} is {found:.10g}, but should be {due:.10g}")
