"""What lines and networks both do with the rows of a planner's plan."""

from ipsc.core.decisions import Decision, start_tolerance
from ipsc.core.errors import Fault
from ipsc.core.problem import Problem
from ipsc.core.timegrid import Rounding


def on_the_grid(decision: Decision, problem: Problem, rounding: Rounding) -> Decision:
    """A start between two time points moves up to the next, unless only a sheet's rounding has put it there."""
    if decision.start is None:
        return decision
    grid = rounding.grid
    point = round(decision.start / grid.step)
    if abs(grid.clock(point) - decision.start) > start_tolerance(problem):
        point = rounding.up(decision.start, f"the start in {decision.place}")
    return decision._replace(start=grid.clock(point))


def period_faults(decision: Decision) -> list[Fault]:
    """These kinds have no periods."""
    return [] if decision.period is None else [Fault(decision.place, "has a period, but this kind has none; remove it")]
