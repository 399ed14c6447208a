"""The plant with every time put on the grid. From here on, times are numbers of time points."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from ipsc.core.timegrid import Rounding
from ipsc.scheduling.breaks import steps_in_breaks
from ipsc.scheduling.calendar import Calendar, note_rounded_breaks
from ipsc.scheduling.network.parts import Task, TaskOnUnit
from ipsc.scheduling.network.problem import PlantProblem
from ipsc.scheduling.network.utilities import Tariff


class Output(NamedTuple):
    """A `share` of the batch size, which comes `after` so many steps of work."""

    after: int
    material: str
    share: float


class MaintenanceWindow(NamedTuple):
    """A stop of `steps` that starts from `earliest` to `latest`."""

    unit: str
    steps: int
    earliest: int
    latest: int


@dataclass(frozen=True)
class Recipe:
    """One task on one unit."""

    task: str
    unit: str
    steps: int
    outputs: list[Output]
    what: Task
    terms: TaskOnUnit
    feed_cost: float
    # The first time point at which a batch may start.
    release: int


class SteppedPlant:
    """The plant in whole steps. With `robust`, recipes have their planned durations and yields."""

    def __init__(self, problem: PlantProblem, *, robust: bool = False) -> None:
        self.problem, self.grid = problem, problem.time
        self.rounding = Rounding(problem.time)
        self.recipes = {
            (name, unit): self._recipe(name, unit, robust)
            for name, task in problem.tasks.items()
            for unit in task.units
        }
        self.stored = [name for name, material in problem.materials.items() if not material.endless]
        self.storage = {name: problem.own_storage(name) for name in self.stored}
        self.max_wait = {
            name: self.rounding.down(material.max_wait, f"materials.{name}.max_wait")
            for name, material in problem.materials.items()
            if material.max_wait is not None and self.grid.down(material.max_wait) <= self.grid.steps
        }
        breaks = problem.calendar_breaks
        note_rounded_breaks(breaks, self.rounding)
        self.calendars = {
            unit: Calendar(steps_in_breaks(breaks, unit, self.grid), self.grid.steps) for unit in problem.units
        }
        self.tariffs = {name: Tariff(utility, self.grid) for name, utility in problem.utilities.items()}
        self.maintenance = [self._window(at) for at in range(len(problem.maintenance))]
        self.cleaning = {unit: self._cleaning(unit) for unit in problem.units}
        self.service_steps = {
            name: self._length(unit.service.duration, f"units.{name}.service.duration")
            for name, unit in problem.units.items()
            if unit.service
        }
        self.arrivals: dict[int, list[tuple[str, float]]] = defaultdict(list)
        for at, load in enumerate(problem.deliveries):
            if load.material in self.storage:
                self.arrivals[self.rounding.up(load.at, f"deliveries[{at}].at")].append((load.material, load.amount))
        for at, order in enumerate(problem.orders):
            self.rounding.down(order.due or 0, f"orders[{at}].due")

    def recipes_on(self, unit: str) -> list[Recipe]:
        """The recipes that the unit can run."""
        return [recipe for recipe in self.recipes.values() if recipe.unit == unit]

    def _length(self, time: float, place: str) -> int:
        return max(1, self.rounding.up(time, place))

    def _recipe(self, name: str, unit: str, robust: bool) -> Recipe:
        task, place = self.problem.tasks[name], f"tasks.{name}"
        terms, on_unit = task.units[unit], f"{place}.units.{unit}"
        steps = planned = self._length(task.duration_on(unit), f"{on_unit if terms.duration else place}.duration")
        if robust and (time := terms.planned_duration or task.planned_duration):
            planned = max(steps, self._length(time, f"{on_unit if terms.planned_duration else place}.planned_duration"))
        outputs = []
        for material, share in task.produces.items():
            # A batch that outlasts the horizon never starts, so its parts need not be listed.
            points = list(range(1, steps + 1)) if material in task.spread and steps <= self.grid.steps else [steps]
            if material in task.released_after:
                points = [self._length(task.released_after[material], f"{place}.released_after.{material}")]
            part = share * (task.planned_yield if robust else 1.0) / len(points)
            if part and not self.problem.materials[material].endless:
                outputs += [Output(planned if after == steps else after, material, part) for after in points]
        feed_cost = sum(share * self.problem.materials[material].feed_cost for material, share in task.consumes.items())
        release = self.rounding.up(task.release, f"{place}.release")
        return Recipe(name, unit, planned, outputs, task, terms, feed_cost, release)

    def _window(self, at: int) -> MaintenanceWindow:
        work, place = self.problem.maintenance[at], f"maintenance[{at}]"
        return MaintenanceWindow(
            work.unit,
            self._length(work.duration, f"{place}.duration"),
            self.rounding.up(work.earliest, f"{place}.earliest"),
            self.rounding.down(work.latest, f"{place}.latest"),
        )

    def _cleaning(self, unit: str) -> dict[tuple[str, str], int]:
        return {
            (before, after): self._length(time, f"cleaning.{unit}.{before}.{after}")
            for before, row in self.problem.cleaning.get(unit, {}).items()
            for after, time in row.items()
            if time and (before, unit) in self.recipes and (after, unit) in self.recipes
        }
