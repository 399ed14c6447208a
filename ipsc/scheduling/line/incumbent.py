"""The best schedule of a line so far, and how much is proved about it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from ipsc.core.numbers import significant
from ipsc.core.outcome import Status, Stop, grade
from ipsc.core.run import Run
from ipsc.scheduling.line.stepped import Schedule, SteppedLine
from ipsc.scheduling.line.timing import Timetable


@dataclass
class Incumbent:
    """The best schedule so far, with a lower bound on each goal.

    Goals are held as costs. No schedule that is better than this one costs less than `lower_bounds`.
    """

    line: SteppedLine
    run: Run
    schedule: Schedule | None = None
    costs: tuple[float, ...] = ()
    lower_bounds: list[float] = field(init=False)
    infeasible: bool = False
    # Why a solver gave up although the run went on.
    early_stop: Stop | None = None
    notes: list[str] = field(default_factory=list)
    reported: list[tuple[float | None, float | None]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.lower_bounds = [-math.inf] * len(self.line.goals)

    @cached_property
    def timetable(self) -> Timetable | None:
        """The line's timetable if it has breaks. It takes a while to make, so the methods share it here."""
        return Timetable(self.line) if self.line.has_breaks else None

    def offer(self, schedule: Schedule, *, even_if_equal: bool = False) -> None:
        """Keep the schedule if it is better in the first goal in which it differs from the present one."""
        costs = self.line.costs(schedule)
        changes = (new - old for new, old in zip(costs, self.costs, strict=False) if abs(new - old) > 1e-8 * abs(old))
        first_change = next(changes, None)
        is_better = even_if_equal if first_change is None else first_change < 0
        if self.schedule is None or is_better:
            self.schedule, self.costs = schedule, costs
            self._report()

    def raise_bound(self, goal: int, bound: float) -> None:
        """Keep the lower bound on this goal if it is higher than the present one."""
        if bound > self.lower_bounds[goal]:
            self.lower_bounds[goal] = bound
            if goal == 0:
                self._report()

    def note(self, sentence: str) -> None:
        """Add a note for the user, unless it is there already."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def adopt(self, part: "Incumbent", first_goal: int) -> None:
        """Takes over what was found for the goals from `first_goal` on."""
        for goal, bound in enumerate(part.lower_bounds, start=first_goal):
            self.lower_bounds[goal] = max(self.lower_bounds[goal], bound)
        if part.schedule is not None:
            self.offer(part.schedule)
        self.infeasible = part.infeasible
        for sentence in part.notes:
            self.note(sentence)

    def proves(self, goal: int) -> bool:
        """Whether the gap of this goal is closed."""
        if self.schedule is None:
            return False
        return grade(self.costs[goal], self.lower_bounds[goal], "min", self.run.gap) == "optimal"

    @property
    def unproved(self) -> list[str]:
        """The names of the goals whose gap is open."""
        return [goal.name for at, goal in enumerate(self.line.goals) if not self.proves(at)]

    @property
    def is_decided(self) -> bool:
        """Whether the line is proved optimal or infeasible."""
        return self.status in ("optimal", "infeasible")

    @property
    def status(self) -> Status:
        """The status that a result would have now."""
        if self.schedule is None:
            return "infeasible" if self.infeasible else "no_solution"
        return "feasible" if self.unproved else "optimal"

    @property
    def stop(self) -> Stop:
        """Why the search has ended."""
        return "converged" if self.is_decided else self.run.stop or self.early_stop or "converged"

    @property
    def objective(self) -> float | None:
        """The value of the first goal, in its own sense."""
        return self.line.goals[0].sign * self.costs[0] + 0.0 if self.costs else None

    @property
    def bound(self) -> float | None:
        """The bound on the first goal, in its own sense."""
        bound = self.lower_bounds[0]
        return self.line.goals[0].sign * significant(bound) + 0.0 if math.isfinite(bound) else None

    def _report(self) -> None:
        if self.line.goals and (self.objective, self.bound) not in self.reported[-1:]:
            self.reported.append((self.objective, self.bound))
            self.run.report(len(self.reported), self.objective, self.bound)
