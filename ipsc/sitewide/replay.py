"""Replays the tables that `site` and `site-plan` share. It uses nothing of their models or their plant."""

import math
from collections.abc import Mapping

from ipsc.core.audit import TOLERANCE, Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.sitewide.production import ProductionProblem

# One step's rows, by area.
Step = Mapping[str, Row]


def replay_run(problem: ProductionProblem, outcome: Outcome, steps_due: int, audit: Audit) -> list[Step]:
    """Checks the site's rules and the shared totals, and hands back the steps for a kind's own rules."""
    steps = grouped(problem, outcome.tables["production"], "time", 0, audit)
    whole = len(steps) == steps_due
    audit.require(whole if outcome.status == "done" else 0 < len(steps) <= steps_due, f"the run has {len(steps)} steps")
    audit.equal(outcome.metrics["steps"], len(steps), "the metric steps")
    levels = {name: tank.first_level for name, tank in problem.tanks.items()}
    cuts = cuts_by_time(problem, len(steps))
    shown = iter(outcome.tables["utilities"])
    audit.equal(len(outcome.tables["utilities"]), len(steps) * len(problem.utilities), "the count of utilities rows")
    for time, step in enumerate(steps):
        left = {name: utility_left(problem, name, cuts[time]) for name in problem.utilities}
        _replay_rates(problem, step, cuts[time], f"at time {time}", audit)
        replay_balances(problem, step, levels, f"at time {time}", audit)
        for name, used in replay_utilities(problem, step, left, f"at time {time}", audit).items():
            row = next(shown, {})
            same = (row["time"], row["utility"], row["available"]) == (time, name, left[name])
            audit.require(same and abs(row["used"] - used) < TOLERANCE, f"the row of {name} at time {time} is wrong")
    _replay_totals(problem, outcome, steps, audit)
    _replay_stops(problem, outcome, steps, audit)
    return steps


def grouped(problem: ProductionProblem, rows: list[Row], key: str, first: int, audit: Audit) -> list[Step]:
    """A table's rows by step and area, after a test that every step from `first` has one row for each area."""
    count = len(problem.areas)
    due = [(first + at, name) for at in range(math.ceil(len(rows) / count)) for name in problem.areas]
    audit.require([(row[key], row["area"]) for row in rows] == due, f"a table lacks one row for each {key} and area")
    return [{row["area"]: row for row in rows[at : at + count]} for at in range(0, len(rows), count)]


def cuts_by_time(problem: ProductionProblem, steps: int) -> list[dict[tuple[str, str | None], float]]:
    """For each step, the least that is left of each disturbed ("utility", name) and ("area", name)."""
    cuts: list[dict[tuple[str, str | None], float]] = [{} for _ in range(steps)]
    for event in problem.disturbances:
        what = ("area", event.area) if event.utility is None else ("utility", event.utility)
        first = time = int(event.start + 1e-9)
        while time < steps and (time == first or time < event.start + event.duration - 1e-9):
            cuts[time][what] = min(event.available, cuts[time].get(what, 1.0))
            time += 1
    return cuts


def utility_left(problem: ProductionProblem, name: str, cuts: Mapping[tuple[str, str | None], float]) -> float:
    """The least along any chain of needs. Behind an on/off utility, only a total loss counts."""
    left, seen, waiting = 1.0, set(), [(name, False)] if cuts else []
    while waiting:
        utility, shielded = waiting.pop()
        if (utility, shielded) not in seen:
            seen.add((utility, shielded))
            own = cuts.get(("utility", utility), 1.0)
            left = min(left, 1.0 if shielded and own else own)
            waiting += [
                (need, shielded or problem.utilities[utility].on_off) for need in problem.utilities[utility].needs
            ]
    return left


def replay_balances(problem: ProductionProblem, step: Step, levels: dict[str, float], when: str, audit: Audit) -> None:
    """Moves `levels` on by one step. Tolerances are shares of the top rate."""
    taken = dict.fromkeys(problem.areas, 0.0)
    for name, area in problem.areas.items():
        for feed, amount in area.consumes.items():
            taken[feed] += amount * step[name]["rate"]
    for name, area in problem.areas.items():
        row, slack = step[name], TOLERANCE * area.max_rate
        audit.require(row["sales"] >= -slack, f"the sales of {name} {when} are negative")
        stored = row["level"] - levels[name] if name in levels else 0.0
        missing = row["rate"] - row["sales"] - taken[name] - stored
        audit.require(abs(missing) <= slack, f"the balance of {name} {when} is off by {missing:.3g}")
        if name in levels and area.tank is not None:
            level = levels[name] = row["level"]
            inside = area.tank.min - slack <= level <= area.tank.max + slack
            audit.require(inside, f"the level of {name} {when} is {level:g}, outside its tank")


def replay_utilities(
    problem: ProductionProblem, step: Step, left: Mapping[str, float], when: str, audit: Audit
) -> dict[str, float]:
    """Test that the areas use no more of each utility than is `left`, and return what they use."""
    used = {}
    for name, utility in problem.utilities.items():
        if utility.on_off:
            used[name] = float(any(step[area]["running"] for area in utility.areas))
        else:
            shares = utility.shares or {area: 1 / len(utility.areas) for area in utility.areas}
            used[name] = sum(part * step[area]["rate"] / problem.areas[area].max_rate for area, part in shares.items())
        audit.at_most(used[name], left[name], f"the use of {name} {when}")
    return used


def replay_rate(row: Row, lowest: float, top: float, size: float, when: str, audit: Audit) -> None:
    """Test that a running area is within its rates, and that a stopped one makes nothing."""
    low, high = (lowest, top) if row["running"] else (0.0, 0.0)
    inside = low - TOLERANCE * size <= row["rate"] <= high + TOLERANCE * size
    audit.require(inside, f"the rate of {row['area']} {when} is {row['rate']:g}, outside {low:g} to {high:g}")


def _replay_rates(
    problem: ProductionProblem, step: Step, cuts: Mapping[tuple[str, str | None], float], when: str, audit: Audit
) -> None:
    for name, area in problem.areas.items():
        replay_rate(
            step[name], area.min_rate, area.max_rate * cuts.get(("area", name), 1.0), area.max_rate, when, audit
        )


def _replay_totals(problem: ProductionProblem, outcome: Outcome, steps: list[Step], audit: Audit) -> None:
    profit = 0.0
    for (name, area), row in zip(problem.areas.items(), outcome.tables["areas"], strict=True):
        sold = sum(step[name]["sales"] for step in steps)
        profit += area.margin * sold
        audit.equal(row["made"], sum(step[name]["rate"] for step in steps), f"the amount made of {name}")
        audit.equal(row["sold"], sold, f"the amount sold of {name}")
        audit.equal(row["profit"], area.margin * sold, f"the profit of {name}")
        audit.equal(row["time_down"], sum(not step[name]["running"] for step in steps), f"the time down of {name}")
    audit.equal(math.nan if outcome.objective is None else outcome.objective, profit, "the objective")
    audit.equal(outcome.metrics["profit"], profit, "the metric profit")


def _replay_stops(problem: ProductionProblem, outcome: Outcome, steps: list[Step], audit: Audit) -> None:
    down = {(name, time) for time, step in enumerate(steps) for name in problem.areas if not step[name]["running"]}
    stops = outcome.tables["stops"]
    listed = {(row["area"], time) for row in stops for time in range(row["start"], min(row["end"], len(steps) + 1))}
    audit.require(listed == down, "the table stops differs from the steps in which areas are down")
    begun = sum((name, time - 1) not in down for name, time in down)
    audit.require(len(stops) == outcome.metrics["stops"] == begun, f"the count of stops should be {begun}")
