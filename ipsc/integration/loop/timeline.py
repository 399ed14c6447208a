"""A plan as the spans of activity that a controller works through."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ipsc.core.outcome import Outcome, Row
from ipsc.integration.loop.plant import Activity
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


def closing_spans(problem: IpscProblem, period: int, end: float = 0.0) -> list[Span]:
    """The unit idles until `end`, or until the end of a fixed period."""
    spans = [Span("drain")] if problem.maintenance.enabled or period == problem.planning.periods else []
    spans += [Span("maintenance")] if problem.maintenance.enabled else []
    return [*spans, Span("idle", end if problem.planning.flexible else problem.fixed_window(period)[1]), Span("close")]


def spans_of(plan: Outcome, problem: IpscProblem) -> deque[Span]:
    """All that a plan asks of the unit, in order."""
    tables, names = plan.tables, list(problem.dynamics.variables)
    steady = {(row["product"], row["variable"]): row["value"] for row in tables["steady_states"]}
    spans: deque[Span] = deque()
    for period, end in ((row["period"], row["end"]) for row in tables["periods"]):
        if any(row["period"] == period and row["from"] == COLD for row in tables["transitions"]):
            spans.append(Span("fill"))
        for run in (row for row in tables["runs"] if row["period"] == period):
            product = run["product"]
            grade = np.array([steady[product, name] for name in names])
            for table, activity in COURSES.items():
                rows = [row for row in tables[table] if (row["period"], row["to"]) == (period, product)]
                if rows:
                    spans.append(_following(rows, names, Span(activity, rows[-1]["time"], product, grade)))
            spans.append(Span("run", run["end"], product, grade))
        spans += closing_spans(problem, period, end)
    return spans


def _following(rows: list[Row], names: list[str], span: Span) -> Span:
    """The span with the course that these rows of a plan's table hold."""
    ends = {row["element"]: row["time"] for row in rows}
    return replace(
        span,
        times=np.array([row["time"] for row in rows]),
        course=np.array([[row[name] for name in names] for row in rows]),
        edges=np.array(list(ends.values())),
    )
