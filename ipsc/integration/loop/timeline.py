"""A plan as the spans of activity that each unit's controller works through."""

from collections import defaultdict, deque
from dataclasses import dataclass, field, replace

import numpy as np

from ipsc.core.outcome import Outcome, Row
from ipsc.integration.case.units import UnitCase
from ipsc.integration.checks.equipment import Tables, rows_of_unit
from ipsc.integration.loop.ledger import PlannedDeliveries
from ipsc.integration.loop.moves import Activity
from ipsc.integration.problem import IpscProblem
from ipsc.integration.reactor import COLD
from ipsc.solvers.linear.program import Floats

# The tables of a plan that hold courses, and what the unit is doing meanwhile.
COURSES: dict[str, Activity] = {"trajectories": "transition", "settling": "run"}


@dataclass(frozen=True)
class Span:
    """Transitions, runs and idling end by the clock. The other activities take the time that they need."""

    activity: Activity
    end: float = 0.0
    product: str | None = None
    # All variables at the product's steady state.
    grade: Floats | None = None
    # The planned course of a transition, or of the settling part of a run:
    # its times, all variables at each, and the ends of its elements.
    times: Floats | None = None
    course: Floats | None = None
    edges: Floats | None = None


@dataclass(frozen=True)
class Timeline:
    """All that a plan asks for: the spans of each unit, and by period and product the deliveries that it holds back."""

    spans: list[deque[Span]]
    deliveries: dict[int, dict[str, PlannedDeliveries]] = field(default_factory=dict)


def timeline_of(plan: Outcome, problem: IpscProblem, order_numbers: list[int]) -> Timeline:
    """`order_numbers` gives the number in `problem` of each order that the plan was made for."""
    amounts: dict[tuple[int, str], dict[int | None, float]] = defaultdict(dict)
    for row in plan.tables["deliveries"]:
        number = None if row["order"] is None else order_numbers[row["order"] - 1]
        amounts[row["period"], row["product"]][number] = row["amount"]
    deliveries: dict[int, dict[str, PlannedDeliveries]] = defaultdict(dict)
    for row in plan.tables["stock"]:
        if row["backlog"] > 0:
            period, product = row["period"], row["product"]
            deliveries[period][product] = PlannedDeliveries(amounts[period, product], row["stock"])
    return Timeline([_spans_of(plan.tables, problem, unit) for unit in problem.unit_cases], deliveries)


def closing_spans(problem: IpscProblem, unit: UnitCase, period: int) -> list[Span]:
    """What a unit does with a period that is given up."""
    spans = [Span("drain")] if unit.maintenance.ends_each_period or period == problem.planning.periods else []
    if unit.maintenance.ends_each_period:
        spans.append(Span("maintenance"))
    return [*spans, Span("close") if problem.planning.flexible else Span("idle", problem.fixed_window(period)[1])]


def _spans_of(tables: Tables, problem: IpscProblem, unit: UnitCase) -> deque[Span]:
    slots: dict[int, dict[int, Tables]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for table in ("runs", "transitions", "stops", *COURSES):
        for row in rows_of_unit(tables, table, unit):
            slots[row["period"]][row.get("slot", 1)][table].append(row)
    steady = {(row["product"], row["variable"]): row["value"] for row in rows_of_unit(tables, "steady_states", unit)}
    spans: deque[Span] = deque()
    for period in rows_of_unit(tables, "periods", unit):
        for _, slot in sorted(slots[period["period"]].items()):
            for run in slot["runs"]:
                spans += _spans_of_run(run, slot, unit, steady)
            for stop in slot["stops"]:
                spans += [Span("idle", stop["start"] - unit.keys.drain_time), Span("drain"), Span("maintenance")]
        if period["period"] == problem.planning.periods:
            spans.append(Span("drain"))
        if problem.planning.flexible:
            spans += [Span("idle", period["end"]), Span("close")]
    return spans


def _spans_of_run(run: Row, slot: Tables, unit: UnitCase, steady: dict[tuple[str, str], float]) -> list[Span]:
    """A unit without equations has no spans for its filling and transition, since its matrix says what they take."""
    product = run["product"]
    move = next((move for move in slot["transitions"] if move["to"] == product), None)
    starts_up = move is not None and move["from"] == COLD
    begins = (move or run)["start"] - (unit.keys.fill_time if starts_up else 0.0)
    if unit.dynamics is None:
        return [Span("idle", begins), Span("run", run["end"], product)]
    names = list(unit.dynamics.variables)
    grade = np.array([steady[product, name] for name in names])
    spans = [Span("idle", begins), Span("fill")] if starts_up else [Span("idle", begins)]
    for table, activity in COURSES.items():
        if rows := [row for row in slot[table] if row["to"] == product]:
            spans.append(_following(rows, names, Span(activity, rows[-1]["time"], product, grade)))
    return [*spans, Span("run", run["end"], product, grade)]


def _following(rows: list[Row], names: list[str], span: Span) -> Span:
    """The span with the course that these rows of a plan's table hold."""
    ends = {row["element"]: row["time"] for row in rows}
    return replace(
        span,
        times=np.array([row["time"] for row in rows]),
        course=np.array([[row[name] for name in names] for row in rows]),
        edges=np.array(list(ends.values())),
    )
