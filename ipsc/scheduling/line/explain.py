"""What needs attention in the schedule of a line: late jobs, the busiest unit, and full tanks."""

from collections.abc import Iterator

from ipsc.core.outcome import Outcome, rows_by
from ipsc.core.quantities import Units
from ipsc.core.text import counted, listed
from ipsc.scheduling.line.problem import LineProblem
from ipsc.scheduling.usage import MOST_NAMED, REACHED, busiest_unit


def headline(problem: LineProblem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """When the last job ends, and how many are on time."""
    if problem.clock is not None or problem.objective_name != "makespan":
        yield "all done at", Units.of(problem).words(outcome.metrics["makespan"], "moment")
    if dated := [row for row in outcome.tables["jobs"] if row["due"] is not None]:
        yield "on time", f"{sum(not row['late_by'] for row in dated)} of {counted(len(dated), 'job')}"


def attention(problem: LineProblem, outcome: Outcome) -> Iterator[str]:
    """The late jobs come first."""
    tables, units = outcome.tables, Units.of(problem)
    if late := sorted((row for row in tables["jobs"] if row["late_by"]), key=lambda row: -row["late_by"]):
        delays = [f"{row['job']} by {units.words(row['late_by'], 'duration')}" for row in late]
        yield f"Late: {listed(delays, MOST_NAMED)}."
    taken = [*tables["runs"], *tables["cleaning"], *tables["maintenance"]]
    yield from busiest_unit(problem.line.units, taken, outcome.metrics["makespan"], units)
    levels = rows_by(tables["stock"], "tank")
    tanks = zip(problem.tank_names, problem.line.tanks, strict=True)
    full = [
        name for name, size in tanks if size and any(row["level"] >= REACHED * size for row in levels.get(name, ()))
    ]
    if full:
        yield f"These tanks fill up: {listed(full, MOST_NAMED)}."
