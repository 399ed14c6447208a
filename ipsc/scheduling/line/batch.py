"""Solves a batch line: a short one on the sequence model, a long one first as a tour."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from ipsc.core.run import Progress, Run
from ipsc.scheduling.line.by_sequences import solve_by_sequences, time_sequences, try_starts
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.insertion import InsertionSearch
from ipsc.scheduling.line.lags import lags_of
from ipsc.scheduling.line.problem import Goal
from ipsc.scheduling.line.simple_bound import simple_bound
from ipsc.scheduling.line.stepped import SteppedLine
from ipsc.scheduling.line.tours import moves, search
from ipsc.scheduling.line.tours.beam import beam_search
from ipsc.scheduling.line.tours.graph import GraphBuilder

FEWEST_TOURED_JOBS = 8
# Up to this many jobs the sequence model often has a proof before the graph would be built.
MOST_JOBS_TRIED_BRIEFLY, BRIEF_EFFORT = 10, 1.0
TOURS_SHARE_OF_TIME = 0.9
NO_WAIT_SHARE_OF_TIME = 0.8
# The insertion search runs briefly before the tours and for longer after them. It ends after so many idle rounds.
BRIEF_SHARE_OF_TIME, BRIEF_PATIENCE = 0.25, 30
INSERTION_SHARE_OF_TIME, LONG_PATIENCE = 0.7, 600
TIMING_SHARE_OF_TIME = 0.5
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
    elif first == ["inventory"] and not line.has_breaks:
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
    if line.goals and (line.jobs >= FEWEST_TOURED_JOBS or line.has_breaks):
        incumbent.raise_bound(0, simple_bound(line))
    limit = None
    if line.jobs >= FEWEST_TOURED_JOBS:
        limit = _search_sequences(incumbent, run)
    if not (incumbent.is_decided or run.stop):
        solve_by_sequences(incumbent, run)
    if limit and not (incumbent.is_decided or incumbent.proves(0) or run.stop == "interrupted"):
        incumbent.note(f"The search over tours, which gives the closest bound, was not used: {limit}.")


def _search_sequences(incumbent: Incumbent, run: Run) -> str | None:
    """The searches for a long line. Returns what kept the search over tours from it, if anything did."""
    line = incumbent.line
    insertion, upper_bound = offer_first_sequences(incumbent, run)
    if line.jobs <= MOST_JOBS_TRIED_BRIEFLY:
        solve_by_sequences(incumbent, run, BRIEF_EFFORT)
    if not _is_open(incumbent):
        return None
    limit = limit_on_tours(line)
    if limit is None and not solve_by_tours(incumbent, run.within(TOURS_SHARE_OF_TIME * run.remaining), upper_bound):
        limit = "its graph would be too large for the memory or the time, which a longer time.step may cure"
    if insertion is not None and line.jobs > MOST_JOBS_TRIED_BRIEFLY:
        share = run.within(INSERTION_SHARE_OF_TIME * run.remaining)
        if _is_open(incumbent) and insertion.improve(share, LONG_PATIENCE):
            _offer_best_of(insertion, incumbent, run)
    return limit


def _is_open(incumbent: Incumbent) -> bool:
    """Whether the line has a first goal that is still to be proved."""
    return not (incumbent.is_decided or incumbent.run.stop or (incumbent.line.goals and incumbent.proves(0)))


def limit_on_tours(line: SteppedLine) -> str | None:
    """Why the search over tours does not apply to the line, or None if it does."""
    # A tour starts each job as early as it can, which may add stock, and its costs depend only on when jobs end.
    if not line.goals or {"inventory", "cleaning"} & line.goals[0].costs.keys():
        return "it does not serve the goals inventory and cleaning"
    if line.has_breaks:
        return "it does not serve a line with breaks"
    if line.jobs > search.MOST_JOBS or line.units > search.MOST_UNITS:
        return f"it takes at most {search.MOST_JOBS} jobs and {search.MOST_UNITS} units"
    return None if _can_pass_unbroken(line) else "some job cannot pass its tanks"


def offer_first_sequences(incumbent: Incumbent, run: Run) -> tuple[InsertionSearch | None, float]:
    """Offer the schedules of the beam search and of a short insertion search.

    Returns the insertion search, so that it can go on later, and the cost of the beam search's sequence as a tour.
    """
    line = replace(incumbent.line, goals=incumbent.line.goals or [Goal.of("makespan")])
    if not (line.has_breaks or _can_pass_unbroken(line)):
        return None, math.inf
    start, cost = None, math.inf
    if not line.has_breaks and "cleaning" not in line.goals[0].costs and (found := beam_search(line, run)):
        sequences, cost = found
        start = sequences[0]
    insertion = InsertionSearch(line, incumbent.timetable, start, run.within(BRIEF_SHARE_OF_TIME * run.remaining))
    _offer_best_of(insertion, incumbent, run)
    if _is_open(incumbent) and insertion.improve(run.within(BRIEF_SHARE_OF_TIME * run.remaining), BRIEF_PATIENCE):
        _offer_best_of(insertion, incumbent, run)
    return insertion, cost


def _offer_best_of(insertion: InsertionSearch, incumbent: Incumbent, run: Run) -> None:
    """The search starts each job as early as it can. That is best unless maintenance or stock has a say."""
    line, sequence = incumbent.line, insertion.best
    is_valid = try_starts(incumbent, sequence, insertion.evaluator.starts(sequence), run)
    if not is_valid or line.events or "inventory" in line.measures:
        time_sequences(incumbent, [sequence] * line.units, run.within(TIMING_SHARE_OF_TIME * run.remaining))


def solve_by_tours(incumbent: Incumbent, run: Run, upper_bound: float = math.inf) -> bool:
    """Search the tours for a better schedule and a bound. False if their graph would be too large.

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
            return False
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
                return True
        multipliers, upper_bound = tours.multipliers, tours.upper_bound
        if not line.batch:
            break
    return True


def _can_pass_unbroken(line: SteppedLine) -> bool:
    lags = lags_of(line)
    return bool((lags.least <= lags.most).all())
