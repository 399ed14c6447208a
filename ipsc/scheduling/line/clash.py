"""Says which dates, windows and limits of an infeasible line clash."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.line.methods import solve_natively
from ipsc.scheduling.line.problem import MOST_STEPS, LineProblem
from ipsc.scheduling.line.stepped import NO_LIMIT, Event, SteppedLine
from ipsc.solvers.linear.clash import SEARCH_SECONDS, clash_note, smallest_clash

Relaxation = Callable[[SteppedLine], SteppedLine]


def why_infeasible(problem: LineProblem, line: SteppedLine, run: Run) -> str:
    """A note that names a smallest set of the case's limits that cannot all be met."""
    relaxations, budget = dict(_rules(problem, line)), run.within(SEARCH_SECONDS)

    def is_infeasible(kept: list[str]) -> bool:
        # With every limit relaxed there is a schedule, unless the line is longer than any horizon that is allowed.
        if budget.stop or not kept:
            return False
        trial = replace(line, goals=[])
        for words, relax in relaxations.items():
            trial = trial if words in kept else relax(trial)
        return solve_natively(trial, budget.within(SEARCH_SECONDS / 8)).status == "infeasible"

    # Where dates and windows clash however long the horizon, it is they that are named.
    horizon, *others = relaxations
    return clash_note(smallest_clash(others if is_infeasible(others) else [horizon, *others], is_infeasible))


def _rules(problem: LineProblem, line: SteppedLine) -> Iterator[tuple[str, Relaxation]]:
    unit = problem.time_unit
    yield f"all jobs are finished by time.horizon = {problem.time.horizon:g} {unit}", _longer
    for at, (name, size) in enumerate(zip(problem.tank_names, line.tanks, strict=True)):
        if size < line.sizes.max(initial=0):
            yield f"the tank {name} holds {size:g} (line.tanks[{at}])", partial(_larger, tank=at)
    if line.short_of_crews:
        yield f"line.crews = {line.crews}", partial(replace, crews=sum(event.crews for event in line.events))
    for at, event in enumerate(problem.maintenance):
        window = (
            f"from {event.earliest:g} to {event.latest:g}" if event.latest > event.earliest else f"at {event.latest:g}"
        )
        words = (
            f"maintenance {problem.event_names[at]} of {event.unit} ({event.duration:g} {unit}) starts {window} {unit}"
        )
        yield words, partial(_unmaintained, event=line.events[at])
    for at, (name, job) in enumerate(problem.jobs.items()):
        if line.deadlines[at] < line.horizon:
            yield f"{name} is due at {job.due:g} {unit}", partial(_undated, job=at)
        if line.releases[at]:
            yield f"{name} is released at {job.release:g} {unit}", partial(_released, job=at)
        if (line.max_wait[:, at] < NO_LIMIT).any():
            yield f"jobs.{name}.max_wait", partial(_free_to_wait, job=at)
    for at, name in enumerate(problem.line.units):
        if line.breaks[at]:
            yield f"the breaks of {name}", partial(_without_breaks, unit=at)


def _longer(line: SteppedLine) -> SteppedLine:
    """Long enough for all maintenance, and then for one job after the other, with a pause after each step."""
    stops = max((event.latest + event.length for event in line.events), default=0)
    in_turn = line.durations.sum() * line.pause + line.jobs * line.cleaning.max(initial=0)
    horizon = int(min(MOST_STEPS, max(stops, line.horizon) + in_turn))
    return replace(line, horizon=horizon, deadlines=np.where(line.deadlines < line.horizon, line.deadlines, horizon))


def _larger(line: SteppedLine, tank: int) -> SteppedLine:
    return replace(line, tanks=np.where(np.arange(line.units - 1) == tank, np.inf, line.tanks))


def _unmaintained(line: SteppedLine, event: Event) -> SteppedLine:
    return replace(line, events=[other for other in line.events if other is not event])


def _undated(line: SteppedLine, job: int) -> SteppedLine:
    return replace(line, deadlines=np.where(np.arange(line.jobs) == job, line.horizon, line.deadlines))


def _released(line: SteppedLine, job: int) -> SteppedLine:
    return replace(line, releases=np.where(np.arange(line.jobs) == job, 0, line.releases))


def _free_to_wait(line: SteppedLine, job: int) -> SteppedLine:
    return replace(line, max_wait=np.where(np.arange(line.jobs) == job, NO_LIMIT, line.max_wait))


def _without_breaks(line: SteppedLine, unit: int) -> SteppedLine:
    return replace(line, breaks=[{} if at == unit else breaks for at, breaks in enumerate(line.breaks)])
