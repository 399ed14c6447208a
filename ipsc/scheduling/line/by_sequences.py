"""Meets a line's goals in turn on the sequence model."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.sequence_model import SequenceModel
from ipsc.scheduling.line.stepped import Ints, Schedule, Sequences
from ipsc.scheduling.sat import IntegerGoal, scaled_to_integers
from ipsc.solvers.linear.cpsat import SatSolution, solve_sat

# From here on, the time goes further in neighbourhoods of the best schedule than in one search for a proof.
JOBS_FOR_NEIGHBOURHOODS = 13
# In CP-SAT's own measure of work, which is about a second and does not depend on the machine's load.
TIMING_EFFORT, CLOSING_EFFORT = 2.0, 0.1

# Adds constraints to a model that is built, such as the decisions of a planner.
Restriction = Callable[[SequenceModel], None]


def solve_by_sequences(
    incumbent: Incumbent, run: Run, effort: float = math.inf, restrict: Restriction | None = None
) -> None:
    """Improve the incumbent and its bounds with CP-SAT. The bounds hold for batch lines only."""
    if incumbent.is_decided or not (sequencing := SequenceModel(incumbent.line, incumbent.timetable)).build(run):
        return
    if restrict is not None:
        restrict(sequencing)
    options = {"max_deterministic_time": effort, "interleave_search": incumbent.line.jobs >= JOBS_FOR_NEIGHBOURHOODS}
    # The linear relaxation of a sequence says next to nothing about times, and takes most of the effort.
    options["linearization_level"] = 0
    if not incumbent.line.goals:
        _take(incumbent, sequencing, solve_sat(sequencing.model, sequencing.decisions, run, **options))
    for number, goal in enumerate(incumbent.line.goals):
        scaled = scaled_to_integers(sequencing.terms(goal))
        options["linearization_level"] = 2 if "cleaning" in goal.costs else 0
        if not incumbent.proves(number):
            solution = _improved(incumbent, sequencing, number, scaled, run, options)
            _take(incumbent, sequencing, solution)
            if solution.bound is not None:
                incumbent.raise_bound(number, solution.bound / scaled.scale)
        if not incumbent.proves(number):
            return
        sequencing.model.add(scaled.at_most(incumbent.costs[number]))


def time_sequences(incumbent: Incumbent, given: Sequences, run: Run) -> None:
    """Offer the best schedule for the first goal that keeps these sequences, if there is one."""
    if (sequencing := SequenceModel(incumbent.line, incumbent.timetable)).build(run, given):
        scaled = scaled_to_integers([term for goal in incumbent.line.goals[:1] for term in sequencing.terms(goal)])
        sequencing.model.minimize(scaled.expression)
        terms = {"scale": scaled.scale, "max_deterministic_time": TIMING_EFFORT}
        solution = solve_sat(sequencing.model, sequencing.decisions, run.within(gap=0.0), **terms)
        if solution.values is not None:
            incumbent.offer(sequencing.schedule_of(solution.values))
        elif solution.stop == "solver_error":
            incumbent.note(f"A sequence could not be timed. {solution.message}")


def try_starts(incumbent: Incumbent, sequence: list[int], starts: Ints, run: Run) -> bool:
    """Offer the schedule with one sequence and these starts, by unit and job. False if it breaks a constraint."""
    line, timetable = incumbent.line, incumbent.timetable
    sequencing = SequenceModel(line, None if timetable is None else timetable.only(starts))
    if not sequencing.build(run, [sequence] * line.units):
        return False
    for (unit, job), start in np.ndenumerate(starts):
        sequencing.model.add(sequencing.start[unit][job] == int(start))
    values = solve_sat(sequencing.model, sequencing.decisions, run, max_deterministic_time=TIMING_EFFORT).values
    if values is not None:
        incumbent.offer(sequencing.schedule_of(values))
    return values is not None


def shift_left(incumbent: Incumbent, restrict: Restriction | None = None) -> None:
    """Remove the waiting that no goal asks for, and keep the sequences. This is for batch lines only."""
    line, schedule, run = incumbent.line, incumbent.schedule, incumbent.run
    if schedule is None or run.stop:
        return
    by_start = sorted(schedule.stretches, key=lambda stretch: stretch.start)
    given = [list(dict.fromkeys(work.job for work in by_start if work.unit == unit)) for unit in range(line.units)]
    if not (sequencing := SequenceModel(line, incumbent.timetable)).build(run, given):
        return
    if restrict is not None:
        restrict(sequencing)
    for goal, cost in zip(line.goals, incumbent.costs, strict=True):
        scaled = scaled_to_integers(sequencing.terms(goal))
        sequencing.model.add(scaled.at_most(cost))
    _hint(sequencing, schedule)
    # Jobs should leave the line early, and after that spend little time in it.
    weight = line.units * line.jobs
    sequencing.model.minimize(weight * sum(sequencing.start[-1]) + sum(sequencing.lag.values()))
    solution = solve_sat(
        sequencing.model, sequencing.decisions, run.within(gap=0.0), max_deterministic_time=CLOSING_EFFORT
    )
    if solution.values is not None:
        incumbent.offer(sequencing.schedule_of(solution.values), even_if_equal=True)
    elif solution.stop == "solver_error" or solution.infeasible:
        incumbent.note("CP-SAT failed to shift the jobs to the left, so the schedule may have needless waiting.")


def _hint(sequencing: SequenceModel, schedule: Schedule) -> None:
    for variable, value in zip(sequencing.decisions, sequencing.values_of(schedule), strict=True):
        sequencing.model.add_hint(variable, value)


def _improved(
    incumbent: Incumbent,
    sequencing: SequenceModel,
    number: int,
    scaled: IntegerGoal,
    run: Run,
    options: dict[str, Any],
) -> SatSolution:
    model = sequencing.model
    model.minimize(scaled.expression)
    model.clear_hints()
    if incumbent.schedule is not None:
        _hint(sequencing, incumbent.schedule)
        model.add(scaled.at_most(incumbent.costs[number]))
    if math.isfinite(bound := incumbent.lower_bounds[number]):
        model.add(scaled.at_least(bound))
    solution = solve_sat(model, sequencing.decisions, run, scale=scaled.scale, **options)
    if solution.stop == "solver_error":
        return solve_sat(model, sequencing.decisions, run, scale=scaled.scale, cp_model_presolve=False, **options)
    return solution


def _take(incumbent: Incumbent, sequencing: SequenceModel, solution: SatSolution) -> None:
    if solution.values is not None:
        incumbent.offer(sequencing.schedule_of(solution.values))
    incumbent.infeasible, incumbent.early_stop = solution.infeasible, solution.stop
    if solution.stop == "solver_error" or (solution.infeasible and incumbent.schedule is not None):
        incumbent.early_stop = "solver_error"
        incumbent.notes.append(solution.message or "CP-SAT failed to find the schedule that it was given.")
