"""A new plan from the plant's present state, uptime and stock."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome
from ipsc.core.run import Progress, Run
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.steady import SteadyStates
from ipsc.dynamics.symbolic import Model
from ipsc.integration.loop.plant import PlantState
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.loop.timeline import Span, closing_spans, spans_of
from ipsc.integration.problem import IpscProblem
from ipsc.integration.solve import plan_only

# The plant is never known well enough to be worth a closer gap.
REPLAN_GAP = 1e-4


@dataclass(frozen=True)
class NewPlan:
    """What to do from now on. `outcome` is None if no plan fits, and `remark` says what was given up."""

    spans: deque[Span]
    outcome: Outcome | None
    remark: str = ""


def replan(
    problem: ClosedLoopProblem,
    state: PlantState,
    dynamics: Dynamics,
    targets: dict[str, dict[str, float]],
    at_grade: str | None,
    end_tolerance: float,
    run: Run,
) -> NewPlan:
    """Goes on with the present period if it can, and else closes periods until a plan fits."""
    case = problem.planning_case() | {"dynamics": dynamics.to_dict()}
    case["unit"]["end_tolerance"] = end_tolerance
    case["products"] = {
        name: case["products"][name]
        | {
            "target": target,
            "demand": state.demands[name],
            "price": state.prices[name],
            "initial_stock": state.positions[name],
        }
        for name, target in _reachable(dynamics, targets).items()
    }
    lost = [name for name in problem.products if name not in case["products"]]
    remarks = [f"{', '.join(lost)} cannot be held"] if lost else []
    quiet = replace(run.within(gap=max(run.gap, REPLAN_GAP)), progress=Progress())
    closing: deque[Span] = deque()
    for period, initial in _starts(problem, state, at_grade if at_grade in case["products"] else None):
        for waived in dict.fromkeys((False, problem.maintenance.min_uptime > 0)):
            maintenance = case["maintenance"] | ({"min_uptime": 0.0} if waived else {})
            try:
                remaining = IpscProblem.from_dict(case | {"initial": initial, "maintenance": maintenance})
                plan = plan_only(remaining, quiet)
            except InputError:
                continue
            if plan.has_solution:
                remarks += ["min_uptime is waived"] * waived
                return NewPlan(closing + spans_of(plan, remaining), plan, "; ".join(remarks))
        closing += closing_spans(problem, period)
    return NewPlan(closing, None, "no plan fits the time left, so the unit stops")


def _reachable(dynamics: Dynamics, targets: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    finder, kept = SteadyStates(Model(dynamics)), {}
    for name, target in targets.items():
        try:
            finder.find(target, name)
        except InputError:
            continue
        kept[name] = target
    return kept


def _starts(
    problem: ClosedLoopProblem, state: PlantState, at_grade: str | None
) -> Iterator[tuple[int, dict[str, Any]]]:
    """The `[initial]` table for going on now, and for starting in each later period."""
    running: dict[str, Any] = {}
    if state.variables is not None:
        states = zip(problem.dynamics.states.items(), state.variables.tolist(), strict=False)
        within_bounds = {name: min(max(value, limits.min), limits.max) for (name, limits), value in states}
        running = {"product": at_grade} if at_grade else {"state": within_bounds}
    time, uptime, maintenance = state.time, state.uptime, problem.maintenance
    for period in range(state.period, problem.planning.periods + 1):
        yield period, {"time": time, "period": period, "uptime": uptime, **running}
        if maintenance.enabled:
            draining = problem.unit.drain_time * bool(running)
            time, uptime, running = time + draining + maintenance.share * (uptime + draining), 0.0, {}
