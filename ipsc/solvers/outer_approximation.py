"""The outer-approximation loop. A master gives a bound and a candidate; a subproblem gives a solution and cuts."""

from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from ipsc.core.outcome import Row, Sense, Status, Stop, bounds_cross, grade
from ipsc.core.run import Run

Candidate = TypeVar("Candidate")
Found = TypeVar("Found")

BOUND_WITHDRAWN = "The best solution passed the bound, so the bound was wrong and is withdrawn."


@dataclass(frozen=True)
class Proposal(Generic[Candidate]):
    """`bound` holds for the whole problem, or is None. With no candidate the search ends, as `stop` says."""

    bound: float | None
    candidate: Candidate | None
    stop: Stop = "converged"
    voids_bound: bool = False


@dataclass(frozen=True)
class Evaluation(Generic[Found]):
    """What a candidate's subproblem gave. Both values are None if it has no solution."""

    objective: float | None = None
    solution: Found | None = None
    # Set when an earlier cut turned out to be wrong, and with it every bound so far.
    voids_bound: bool = False


class Parts(Protocol[Candidate, Found]):
    """The master and the subproblem of one problem."""

    def propose(self, best: float | None, run: Run) -> Proposal[Candidate]:
        """Solve the master. `best` is the objective to beat."""

    def evaluate(self, candidate: Candidate, run: Run) -> Evaluation[Found]:
        """Solve the candidate's subproblem, and keep its cuts for the next master."""


@dataclass
class Search(Generic[Found]):
    """The best solution and the best bound so far, and why the search ended."""

    status: Status = "no_solution"
    stop: Stop = "converged"
    objective: float | None = None
    bound: float | None = None
    solution: Found | None = None
    iterations: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def outer_approximation(parts: Parts[Candidate, Found], sense: Sense, run: Run) -> Search[Found]:
    """Alternate until the gap closes, the master has nothing more to offer, or the run is stopped."""
    search: Search[Found] = Search()
    sign = 1 if sense == "max" else -1
    while search.status != "optimal":
        if stop := run.stop:
            search.stop = stop
            break
        proposal = parts.propose(search.objective, run)
        if proposal.voids_bound:
            search.bound = None
        if proposal.bound is not None and (search.bound is None or sign * proposal.bound < sign * search.bound):
            search.bound = proposal.bound
        if proposal.candidate is not None and grade(search.objective, search.bound, sense, run.gap) != "optimal":
            _take(search, parts.evaluate(proposal.candidate, run), sign)
        crossed = bounds_cross(search.objective, search.bound, sense)
        if crossed:
            search.bound = None
        search.status = grade(search.objective, search.bound, sense, run.gap)
        _record(search, run)
        if proposal.candidate is None and search.status != "optimal":
            search.stop = run.stop or proposal.stop
            if crossed:
                search.notes.append(BOUND_WITHDRAWN)
            break
    return search


def _take(search: Search[Found], found: Evaluation[Found], sign: int) -> None:
    if found.voids_bound:
        search.bound = None
    if found.objective is not None and (search.objective is None or sign * found.objective > sign * search.objective):
        search.objective, search.solution = found.objective, found.solution


def _record(search: Search[Found], run: Run) -> None:
    search.iterations.append(run.report(len(search.iterations) + 1, search.objective, search.bound))
