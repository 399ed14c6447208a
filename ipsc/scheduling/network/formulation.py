"""The MILP while it is being built: the candidate batches, and the sums that several constraints add to."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ipsc.core.run import Run
from ipsc.scheduling.network.state import State
from ipsc.scheduling.network.stepped import Recipe, SteppedPlant
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.program import Sum, Terms

STOP_CHECK_INTERVAL = 200


@dataclass(frozen=True)
class Policy:
    """What a plan may do and must do, beyond the case's own constraints."""

    termination: bool = False
    # Soft orders too must be met by the horizon.
    meet_all_orders: bool = False
    # Storage limits, hard due dates and maintenance windows may be broken; `Formulation.breaches` sums by how much.
    elastic: bool = False


class Candidate(NamedTuple):
    """A batch that may run from `start` to `end`, with its two columns. It is `new` unless it is running already."""

    recipe: Recipe
    start: int
    end: int
    runs: int
    size: int
    # Time point, material and share of the size.
    outputs: list[tuple[int, str, float]]
    # The steps in which it works, which leave out the breaks.
    working: Sequence[int]
    new: bool = True


class Formulation(LabelledProgram):
    """The program over the time points from `now` to `end`, started from a state of the plant."""

    def __init__(self, plant: SteppedPlant, state: State, policy: Policy, run: Run) -> None:
        super().__init__()
        self._run = run
        self.plant, self.problem, self.state, self.policy = plant, plant.problem, state, policy
        self.now, self.end, self.step = state.point, state.point + plant.grid.steps, plant.grid.step
        self.points = range(self.now, self.end + 1)
        self.candidates: dict[str, list[Candidate]] = {unit: [] for unit in self.problem.units}
        # By unit and the step that starts at a time point, and by material and time point.
        self.occupied: dict[tuple[str, int], Sum] = defaultdict(list)
        self.gained: dict[tuple[str, int], Sum] = defaultdict(list)
        self.costs: Sum = []
        self.earnings: Sum = []
        self.breaches: Sum = []
        # The rows that a user could relax, under their wording.
        self.limits: dict[str, list[int]] = defaultdict(list)

    def variable(self, family: str, index: Index, cost: float = 0.0, **limits: Any) -> int:
        """Add a variable, and return its column. Raises Halted when the run is stopped."""
        column = super().variable(family, index, cost, **limits)
        self._halt_if_stopped(column)
        return column

    def binary(self, family: str, key: Index, *, allowed: bool = True) -> int:
        """Add a binary variable, which is fixed at 0 unless it is `allowed`, and return its column."""
        return self.variable(family, key, upper=float(allowed), integer=True)

    def row(
        self,
        family: str,
        index: Index,
        terms: Terms,
        lower: float = -math.inf,
        upper: float = math.inf,
        words: str = "",
    ) -> int:
        """Require lower <= sum of terms <= upper. `words` name a constraint that a user could relax."""
        row = super().row(family, index, terms, lower, upper)
        if words:
            self.limits[words].append(row)
        self._halt_if_stopped(row)
        return row

    def _halt_if_stopped(self, count: int) -> None:
        if count % STOP_CHECK_INTERVAL == 0:
            self._run.halt_if_stopped()

    @property
    def all_candidates(self) -> list[Candidate]:
        """The candidate batches of all units."""
        return [batch for candidates in self.candidates.values() for batch in candidates]

    def add_candidate(self, batch: Candidate) -> None:
        """Let a candidate batch occupy its unit and give its outputs."""
        self.candidates[batch.recipe.unit].append(batch)
        self.occupy(batch.recipe.unit, batch.start, batch.end, batch.runs)
        for point, material, share in batch.outputs:
            self.gained[material, point].append((batch.size, share))

    def occupy(self, unit: str, start: int, end: int, column: int) -> None:
        """Count the unit as busy from `start` to `end` if the binary in `column` is 1."""
        for point in self.span(start, end):
            self.occupied[unit, point].append((column, 1.0))

    def span(self, start: int, end: int) -> range:
        """The time points from `start` up to `end` that the plan covers."""
        return range(start, min(end, self.end + 1))

    def free_from(self, unit: str) -> int:
        """When the unit is back from a breakdown, a termination, a service or maintenance."""
        status = self.state.units[unit]
        if status.job is None or status.job.activity == "batch":
            return status.down_until
        return status.job.start + status.job.steps + self.plant.grid.up(status.job.delay)

    def first_supplies(self) -> dict[str, float]:
        """The earliest time point at which each stored material can be there, running batches included."""
        first: dict[str, float] = {name: self.now if left else math.inf for name, left in self.state.stock.items()}
        coming = [(point, material) for point in self.points for material, _ in self.plant.arrivals.get(point, ())]
        coming += [(point, material) for batch in self.all_candidates for point, material, _ in batch.outputs]
        while True:
            earlier = [(point, material) for point, material in coming if point < first[material]]
            for point, material in earlier:
                first[material] = min(first[material], point)
            coming = [
                (start + output.after, output.material)
                for recipe in self.plant.recipes.values()
                if (start := self.first_start(recipe, first)) <= self.end
                for output in recipe.outputs
                if start + output.after < first[output.material]
            ]
            if not coming:
                return first

    def first_start(self, recipe: Recipe, first_supplies: dict[str, float]) -> int:
        """The first time point at which the task is released, the unit free and clean, and the inputs there."""
        inputs = [first_supplies.get(material, 0) for material, share in recipe.what.consumes.items() if share]
        clean = self.state.units[recipe.unit].clean_for(recipe.task, self.plant.cleaning[recipe.unit])
        return int(min(max(self.now, recipe.release, self.free_from(recipe.unit), clean, *inputs), self.end + 1))
