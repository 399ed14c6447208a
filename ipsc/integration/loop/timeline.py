"""A plan as the spans of activity that a controller works through."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ipsc.core.outcome import Outcome
from ipsc.integration.loop.plant import Activity
from ipsc.integration.problem import IpscProblem
from ipsc.integration.reactor import COLD
from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class Span:
    """Transitions, runs and idling end by the clock. The other activities take the time that they need."""

    activity: Activity
    end: float = 0.0
    product: str | None = None
    # All variables at the product's steady state.
    grade: Floats | None = None
    # A transition's planned course: its times, all variables at each, and the ends of its elements.
    times: Floats | None = None
    course: Floats | None = None
    edges: Floats | None = None


def closing_spans(problem: IpscProblem, period: int, end: float = 0.0) -> list[Span]:
    """The unit idles until `end`, or until the end of a fixed period."""
    spans = [Span("drain")] if problem.maintenance.enabled or period == problem.planning.periods else []
    spans += [Span("maintenance")] if problem.maintenance.enabled else []
    return [*spans, Span("idle", end if problem.planning.flexible else problem.fixed_window(period)[1]), Span("close")]


def spans_of(plan: Outcome, problem: IpscProblem) -> deque[Span]:
    tables, names = plan.tables, list(problem.dynamics.variables)
    steady = {(row["product"], row["variable"]): row["value"] for row in tables["steady_states"]}
    spans: deque[Span] = deque()
    for period, end in ((row["period"], row["end"]) for row in tables["periods"]):
        if any(row["period"] == period and row["from"] == COLD for row in tables["transitions"]):
            spans.append(Span("fill"))
        for run in (row for row in tables["runs"] if row["period"] == period):
            product = run["product"]
            grade = np.array([steady[product, name] for name in names])
            if rows := [row for row in tables["trajectories"] if (row["period"], row["to"]) == (period, product)]:
                times, course = np.array([row["time"] for row in rows]), np.array([[r[n] for n in names] for r in rows])
                edges = np.array(list({row["element"]: row["time"] for row in rows}.values()))
                spans.append(Span("transition", run["start"], product, grade, times, course, edges))
            spans.append(Span("run", run["end"], product, grade))
        spans += closing_spans(problem, period, end)
    return spans
