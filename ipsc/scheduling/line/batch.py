"""Solves a batch line: a short one on the sequence model, a long one first as a tour."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from ipsc.core.run import Progress, Run
from ipsc.scheduling.line.by_sequences import solve_by_sequences, time_sequences
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.lags import lags_of, simple_bound
from ipsc.scheduling.line.problem import Goal
from ipsc.scheduling.line.stepped import SteppedLine
from ipsc.scheduling.line.tours import moves, search
from ipsc.scheduling.line.tours.beam import beam_search
from ipsc.scheduling.line.tours.graph import GraphBuilder

FEWEST_TOURED_JOBS = 8
# Up to this many jobs the sequence model often has a proof before the graph would be built.
MOST_JOBS_TRIED_BRIEFLY, BRIEF_EFFORT = 10, 1.0
TOURS_SHARE_OF_TIME = 0.9
NO_WAIT_SHARE_OF_TIME = 0.8
# Two for each search.
RESULTS_WITHOUT_PARKING = 6


def solve_batch(incumbent: Incumbent) -> None:
    """Meet the goals in order.

    Where the best value of the first goal can be written as a constraint, that is done, so that the search over tours
    can work on the second goal.
    """
    line, run = incumbent.line, incumbent.run
    first = list(line.goals[0].costs) if line.goals and line.jobs >= FEWEST_TOURED_JOBS else []
    if first == ["switches"]:
        _solve_later_goals(incumbent, line, run)
    elif first == ["inventory"]:
        _solve_later_goals(incumbent, replace(line, no_wait=True), run.within(NO_WAIT_SHARE_OF_TIME * run.remaining))
    elif first == ["makespan"] and len(line.goals) > 1:
        alone = replace(incumbent, line=replace(line, goals=line.goals[:1]), costs=incumbent.costs[:1], notes=[])
        _solve_as_it_is(alone)
        incumbent.adopt(alone, 0)
        if alone.status == "optimal":
            deadlines = np.minimum(line.deadlines, round(alone.costs[0] / moves.makespan_cost(line)))
            _solve_later_goals(incumbent, replace(line, deadlines=deadlines), run)
    if not (incumbent.is_decided or run.stop):
        _solve_as_it_is(incumbent)


def _solve_later_goals(incumbent: Incumbent, restricted: SteppedLine, run: Run) -> None:
    """Solve for all goals but the first, on a restricted line whose every schedule is best in the first goal.

    If `restricted` has any schedule, it has all those that are best in the first goal.
    """
    rest = Incumbent(replace(restricted, goals=restricted.goals[1:]), replace(run, progress=Progress()))
    if incumbent.schedule is not None and incumbent.proves(0):
        rest.offer(incumbent.schedule)
    solve_batch(rest)
    if rest.schedule is not None:
        incumbent.adopt(rest, 1)
        if not incumbent.proves(0):
            incumbent.raise_bound(0, incumbent.costs[0])


def _solve_as_it_is(incumbent: Incumbent) -> None:
    line, run = incumbent.line, incumbent.run
    if line.jobs >= FEWEST_TOURED_JOBS:
        if line.goals:
            incumbent.raise_bound(0, simple_bound(line))
        upper_bound = offer_beam_search(incumbent, run)
        if line.jobs <= MOST_JOBS_TRIED_BRIEFLY:
            solve_by_sequences(incumbent, run, BRIEF_EFFORT)
        if can_be_toured(line) and not (incumbent.is_decided or incumbent.proves(0)):
            solve_by_tours(incumbent, run.within(TOURS_SHARE_OF_TIME * run.remaining), upper_bound)
    if not (incumbent.is_decided or run.stop):
        solve_by_sequences(incumbent, run)


def can_be_toured(line: SteppedLine) -> bool:
    """Whether the search over tours applies. It starts each job as early as it can, which may add stock."""
    regular = bool(line.goals) and "inventory" not in line.goals[0].costs
    return regular and line.jobs <= search.MOST_JOBS and line.units <= search.MOST_UNITS and _can_move(line)


def offer_beam_search(incumbent: Incumbent, run: Run) -> float:
    """Offer the schedule that the beam search finds, and return its cost as a tour."""
    line = replace(incumbent.line, goals=incumbent.line.goals or [Goal.of("makespan")])
    if not _can_move(line) or (found := beam_search(line, run)) is None:
        return math.inf
    time_sequences(incumbent, found[0], run)
    return found[1]


def solve_by_tours(incumbent: Incumbent, run: Run, upper_bound: float = math.inf) -> None:
    """Search the tours for a better schedule and a bound.

    Jobs seldom gain from overtaking. So the best tour without overtaking is found first, and its cost keeps the graph
    with overtaking small.
    """
    line, upper_bound = incumbent.line, min([upper_bound, *incumbent.costs[:1]])
    multipliers = line.durations * moves.makespan_cost(line) / line.units
    stages = [False, True] if lags_of(line).can_be_overtaken.any() else [False]
    for parking in stages:
        if list(line.goals[0].costs) == ["makespan"] and upper_bound < math.inf:
            line = replace(
                line, deadlines=np.minimum(line.deadlines, round(upper_bound / moves.makespan_cost(line)) - 1)
            )
        if (graph := GraphBuilder(moves.MoveGenerator(line, parking=parking)).built(run)) is None:
            return
        tours = search.TourSearch(line, graph, multipliers, upper_bound)
        # Only a graph that has every schedule of the line gives a bound.
        is_complete = line.batch and parking == stages[-1]
        del graph  # the search keeps only the part that can matter
        results = tours.passes(run)
        if not is_complete:
            results = islice(results, RESULTS_WITHOUT_PARKING)
        for result in results:
            if result.sequences is not None:
                time_sequences(incumbent, result.sequences, incumbent.run)
            if is_complete:
                incumbent.raise_bound(0, result.bound)
                incumbent.infeasible = result.bound == math.inf
            if incumbent.proves(0):
                return
        multipliers, upper_bound = tours.multipliers, tours.upper_bound
        if not line.batch:
            return


def _can_move(line: SteppedLine) -> bool:
    lags = lags_of(line)
    return line.horizon <= moves.MOST_STEPS and bool((lags.least <= lags.most).all())
