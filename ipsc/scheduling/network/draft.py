"""The model while it is being written: the candidate batches, and the sums that several rules add to."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from ipsc.core.run import Run
from ipsc.scheduling.network.layout import Layout, Recipe
from ipsc.scheduling.network.state import State
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.program import Sum, Terms

LOOK_AT_THE_CLOCK_EVERY = 200


@dataclass(frozen=True)
class Policy:
    termination: bool = False
    # Soft orders too must be met by the horizon.
    meet_all_orders: bool = False
    # Storage limits, hard due dates and maintenance windows may be broken; `Draft.breaches` sums by how much.
    elastic: bool = False


class Slot(NamedTuple):
    """A batch that may run from `start` to `end`, with its two columns. It is `new` unless it is running already."""

    recipe: Recipe
    start: int
    end: int
    runs: int
    size: int
    # Time point, material and share of the size.
    outputs: list[tuple[int, str, float]]
    new: bool = True


class Draft(LabelledProgram):
    def __init__(self, layout: Layout, state: State, policy: Policy, run: Run) -> None:
        super().__init__()
        self._run = run
        self.layout, self.problem, self.state, self.policy = layout, layout.problem, state, policy
        self.now, self.end, self.step = state.point, state.point + layout.grid.steps, layout.grid.step
        self.points = range(self.now, self.end + 1)
        self.slots: dict[str, list[Slot]] = {unit: [] for unit in self.problem.units}
        # By unit and the step that starts at a time point, and by material and time point.
        self.occupied: dict[tuple[str, int], Sum] = defaultdict(list)
        self.gained: dict[tuple[str, int], Sum] = defaultdict(list)
        self.costs: Sum = []
        self.earnings: Sum = []
        self.breaches: Sum = []
        # The rows that a user could relax, under their wording.
        self.limits: dict[str, list[int]] = defaultdict(list)

    def amount(self, family: str, key: Index, most: float = math.inf, *, integer: bool = False) -> int:
        column = self.variable(family, key, upper=most, integer=integer)
        self._mind_the_clock(column)
        return column

    def choice(self, family: str, key: Index, *, allowed: bool = True) -> int:
        return self.amount(family, key, float(allowed), integer=True)

    def rule(
        self, family: str, key: Index, terms: Terms, least: float = -math.inf, most: float = math.inf, words: str = ""
    ) -> None:
        self.row(family, key, terms, least, most)
        if words:
            self.limits[words].append(self.rows[family][key])
        self._mind_the_clock(self.rows[family][key])

    def _mind_the_clock(self, count: int) -> None:
        if count % LOOK_AT_THE_CLOCK_EVERY == 0:
            self._run.halt_if_stopped()

    @property
    def all_slots(self) -> list[Slot]:
        return [slot for slots in self.slots.values() for slot in slots]

    def add_slot(self, slot: Slot) -> None:
        self.slots[slot.recipe.unit].append(slot)
        self.occupy(slot.recipe.unit, slot.start, slot.end, slot.runs)
        for point, material, share in slot.outputs:
            self.gained[material, point].append((slot.size, share))

    def occupy(self, unit: str, start: int, end: int, column: int) -> None:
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
        return status.job.start + status.job.steps + self.layout.grid.up(status.job.delay)

    def first_supplies(self) -> dict[str, float]:
        """The earliest time point at which each stored material can be there, running batches included."""
        first: dict[str, float] = {name: self.now if left else math.inf for name, left in self.state.stock.items()}
        coming = [(point, material) for point in self.points for material, _ in self.layout.arrivals.get(point, ())]
        coming += [(point, material) for slot in self.all_slots for point, material, _ in slot.outputs]
        while True:
            earlier = [(point, material) for point, material in coming if point < first[material]]
            for point, material in earlier:
                first[material] = min(first[material], point)
            coming = [
                (start + release.after, release.material)
                for recipe in self.layout.recipes.values()
                if (start := self.first_start(recipe, first)) <= self.end
                for release in recipe.releases
                if start + release.after < first[release.material]
            ]
            if not coming:
                return first

    def first_start(self, recipe: Recipe, first_supplies: dict[str, float]) -> int:
        inputs = [first_supplies.get(material, 0) for material, share in recipe.what.consumes.items() if share]
        clean = self.state.units[recipe.unit].clean_for(recipe.task, self.layout.cleaning[recipe.unit])
        return int(min(max(self.now, self.free_from(recipe.unit), clean, *inputs), self.end + 1))
