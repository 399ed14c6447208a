"""Solves a continuous line by the search over its steps."""

from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.steps.search import StepSearch
from ipsc.solvers.linear.ortools_process import has_ortools

# The search finds its way poorly among so many jobs, unless it starts from a schedule that interrupts none.
JOBS_FOR_AN_UNBROKEN_START = 8
UNBROKEN_SHARE_OF_TIME = 0.4


def solve_continuous(incumbent: Incumbent) -> None:
    """Improve the incumbent and its bounds until they meet, or the run or the memory ends."""
    line, run = incumbent.line, incumbent.run
    if line.jobs >= JOBS_FOR_AN_UNBROKEN_START and has_ortools():
        _offer_unbroken(incumbent)
    search = StepSearch(line, run)
    if incumbent.schedule is not None:
        search.offer(incumbent.schedule)
    for _ in search.passes():
        if search.best is not None:
            incumbent.offer(search.best)
        for goal, lower_bound in enumerate(search.lower_bound.clip(max=search.upper_bound).tolist()):
            incumbent.raise_bound(goal, lower_bound)
        incumbent.infeasible = search.exhausted and search.best is None
        if incumbent.is_decided:
            return
    if not run.stop:
        incumbent.early_stop = "time_limit"
        incumbent.notes.append(
            "The search ended at its limit on memory; a longer time.step makes a line easier to prove."
        )


def _offer_unbroken(incumbent: Incumbent) -> None:
    from ipsc.scheduling.line import batch

    run = incumbent.run
    _, upper_bound = batch.offer_first_sequences(incumbent, run)
    if batch.limit_on_tours(incumbent.line) is None:
        batch.solve_by_tours(incumbent, run.within(UNBROKEN_SHARE_OF_TIME * run.remaining), upper_bound)
