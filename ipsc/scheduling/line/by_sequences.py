"""Meets a line's goals in turn on the sequence model."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ipsc.core.run import Run
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.sequence_model import SequenceModel
from ipsc.scheduling.line.stepped import Schedule, Sequences
from ipsc.solvers.linear.cpsat import SatSolution, solve_sat

# From here on, the time goes further in neighbourhoods of the best schedule than in one search for a proof.
JOBS_FOR_NEIGHBOURHOODS = 13
# In CP-SAT's own measure of work, which is about a second and does not depend on the machine's load.
TIMING_EFFORT, CLOSING_EFFORT = 2.0, 0.1
LARGEST_INTEGER = 2**50


class _IntegerGoal(NamedTuple):
    """A goal with integer coefficients. Its value is `scale` times the goal's cost."""

    expression: Any
    scale: float


def solve_by_sequences(incumbent: Incumbent, run: Run, effort: float = math.inf) -> None:
    """Improve the incumbent and its bounds with CP-SAT. The bounds hold for batch lines only."""
    if incumbent.is_decided or not (sequencing := SequenceModel(incumbent.line)).build(run):
        return
    options = {"max_deterministic_time": effort, "interleave_search": incumbent.line.jobs >= JOBS_FOR_NEIGHBOURHOODS}
    # The linear relaxation of a sequence says next to nothing, and takes most of the time.
    options["linearization_level"] = 0
    if not incumbent.line.goals:
        _take(incumbent, sequencing, solve_sat(sequencing.model, sequencing.decisions, run, **options))
    for number, goal in enumerate(incumbent.line.goals):
        scaled = _scaled_to_integers(sequencing.terms(goal))
        if not incumbent.proves(number):
            solution = _improved(incumbent, sequencing, number, scaled, run, options)
            _take(incumbent, sequencing, solution)
            if solution.bound is not None:
                incumbent.raise_bound(number, solution.bound / scaled.scale)
        if not incumbent.proves(number):
            return
        sequencing.model.add(scaled.expression <= _rounded_out(incumbent.costs[number] * scaled.scale))


def time_sequences(incumbent: Incumbent, given: Sequences, run: Run) -> None:
    """Offer the best schedule for the first goal that keeps these sequences, if there is one."""
    if (sequencing := SequenceModel(incumbent.line)).build(run, given):
        scaled = _scaled_to_integers([term for goal in incumbent.line.goals[:1] for term in sequencing.terms(goal)])
        sequencing.model.minimize(scaled.expression)
        terms = {"scale": scaled.scale, "max_deterministic_time": TIMING_EFFORT}
        if (
            values := solve_sat(sequencing.model, sequencing.decisions, run.within(gap=0.0), **terms).values
        ) is not None:
            incumbent.offer(sequencing.schedule_of(values))


def shift_left(incumbent: Incumbent) -> None:
    """Remove the waiting that no goal asks for, and keep the sequences. This is for batch lines only."""
    line, schedule, run = incumbent.line, incumbent.schedule, incumbent.run
    if schedule is None or run.stop:
        return
    by_start = sorted(schedule.stretches, key=lambda stretch: stretch.start)
    given = [[stretch.job for stretch in by_start if stretch.unit == unit] for unit in range(line.units)]
    if not (sequencing := SequenceModel(line)).build(run, given):
        return
    for goal, cost in zip(line.goals, incumbent.costs, strict=True):
        scaled = _scaled_to_integers(sequencing.terms(goal))
        sequencing.model.add(scaled.expression <= _rounded_out(cost * scaled.scale))
    _hint(sequencing, schedule)
    # Jobs should leave the line early, and after that spend little time in it.
    weight = line.units * line.jobs
    sequencing.model.minimize(weight * sum(sequencing.start[-1]) + sum(sequencing.lag.values()))
    solution = solve_sat(
        sequencing.model, sequencing.decisions, run.within(gap=0.0), max_deterministic_time=CLOSING_EFFORT
    )
    if solution.values is not None:
        incumbent.offer(sequencing.schedule_of(solution.values), even_if_equal=True)


def _hint(sequencing: SequenceModel, schedule: Schedule) -> None:
    for variable, value in zip(sequencing.decisions, sequencing.values_of(schedule), strict=True):
        sequencing.model.add_hint(variable, value)


def _improved(
    incumbent: Incumbent,
    sequencing: SequenceModel,
    number: int,
    scaled: _IntegerGoal,
    run: Run,
    options: dict[str, Any],
) -> SatSolution:
    model = sequencing.model
    model.minimize(scaled.expression)
    model.clear_hints()
    if incumbent.schedule is not None:
        _hint(sequencing, incumbent.schedule)
        model.add(scaled.expression <= _rounded_out(incumbent.costs[number] * scaled.scale))
    if math.isfinite(floor := incumbent.lower_bounds[number]):
        model.add(scaled.expression >= -_rounded_out(-floor * scaled.scale))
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


def _scaled_to_integers(terms: Sequence[tuple[float, Any]]) -> _IntegerGoal:
    """The goal with integer coefficients: exact for simple fractions, and otherwise right to about twelve digits."""
    constant = sum(factor for factor, variable in terms if variable is None)
    varying = [(factor, variable) for factor, variable in terms if variable is not None]
    largest_value = abs(constant) + sum(abs(factor) * variable.domain.max() for factor, variable in varying)
    factors = [constant, *(factor for factor, _ in varying)]
    fractions = [Fraction(factor).limit_denominator(10**6) for factor in factors]
    denominator, scale = math.lcm(*(part.denominator for part in fractions)), LARGEST_INTEGER / (largest_value or 1.0)
    if denominator < scale and all(math.isclose(a, b, rel_tol=1e-12) for a, b in zip(factors, fractions, strict=True)):
        scale = denominator
    return _IntegerGoal(
        round(constant * scale) + sum(round(factor * scale) * variable for factor, variable in varying), scale
    )


def _rounded_out(value: float) -> int:
    return math.floor(value + 0.5 + 1e-9 * abs(value))
