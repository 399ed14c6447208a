"""A batch plant as both kinds read it, and the case of kind `network`."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Name, NonNegative, about
from ipsc.core.problem import Problem
from ipsc.core.timegrid import TimeGrid
from ipsc.scheduling.breaks import Break, Breaks, break_faults
from ipsc.scheduling.network.parts import Delivery, Maintenance, Material, Order, Tank, Task, Unit
from ipsc.scheduling.network.utilities import Utility

MOST_COEFFICIENTS = 5_000_000
# In time points times materials: the longest table of stock that lists all, and the largest case of any kind.
MOST_STOCK_ROWS, MOST_STOCK_LEVELS = 100_000, 20_000_000
GoalName = Literal["profit", "cost", "makespan", "cleaning"]


class PlantProblem(Problem):
    """The keys that the kinds `network` and `online` share: the plant, its deliveries and its orders."""

    time: TimeGrid
    materials: dict[Name, Material]
    tanks: dict[Name, Tank] = {}
    units: dict[Name, Unit]
    tasks: dict[Name, Task]
    cleaning: Annotated[
        dict[Name, dict[Name, dict[Name, NonNegative]]],
        about(
            "`cleaning.UNIT.A.B`: least time between the unit being empty of task A and any later start of B", "time"
        ),
    ] = {}
    maintenance: list[Maintenance] = []
    utilities: dict[Name, Utility] = {}
    deliveries: list[Delivery] = []
    orders: list[Order] = []

    @property
    def calendar_breaks(self) -> Sequence[Break]:
        """The breaks of the shift calendar, which only the kind `network` has."""
        return ()

    def own_storage(self, material: str) -> float:
        """The room for a material outside the shared tanks."""
        if (capacity := self.materials[material].capacity) is not None:
            return capacity
        return 0.0 if any(material in tank.materials for tank in self.tanks.values()) else math.inf

    def due(self, order: Order) -> float:
        """The order's due date, which is the horizon if it gives none."""
        return self.time.horizon if order.due is None else order.due

    def lists_only_changes(self, material: str) -> bool:
        """Whether the table `stock` may leave out the time points at which nothing happens to this material."""
        data = self.materials[material]
        every_point_counts = data.holding_cost or data.max_wait is not None or self.tanks
        return self.time.steps * len(self.materials) > MOST_STOCK_ROWS and not every_point_counts

    def faults(self) -> Iterator[Fault]:
        if not self.tasks:
            yield Fault("tasks", "is empty; add a task")
        misnamed = [*self._unknown_materials(), *self._unknown_equipment()]
        yield from misnamed or self._unsupplied_materials()
        if not any(self.time.faults()):
            yield from self._closed_windows()
            if not self._may_need_no_grid():
                yield from self.size_faults()

    def _unknown_materials(self) -> Iterator[Fault]:
        named = [(f"tasks.{name}.consumes", list(task.consumes)) for name, task in self.tasks.items()]
        named += [(f"tasks.{name}.produces", list(task.produces)) for name, task in self.tasks.items()]
        named += [(f"units.{name}.holds", unit.holds) for name, unit in self.units.items()]
        named += [(f"tanks.{name}.materials", tank.materials) for name, tank in self.tanks.items()]
        named += [(f"orders[{at}].material", [order.material]) for at, order in enumerate(self.orders)]
        named += [(f"deliveries[{at}].material", [load.material]) for at, load in enumerate(self.deliveries)]
        for place, names in named:
            yield from unknown_names(place, "material", names, self.materials)
            if place.startswith(("units.", "tanks.")):
                for name in names:
                    if name in self.materials and self.materials[name].endless:
                        yield Fault(place, f"'{name}' has initial = inf, so it needs no storage; leave it out")

    def _unknown_equipment(self) -> Iterator[Fault]:
        for name, task in self.tasks.items():
            yield from unknown_names(f"tasks.{name}.units", "unit", task.units, self.units)
            yield from unknown_names(f"tasks.{name}.utilities", "utility", task.utilities, self.utilities)
        for at, work in enumerate(self.maintenance):
            yield from unknown_names(f"maintenance[{at}].unit", "unit", [work.unit], self.units)
        yield from unknown_names("cleaning", "unit", self.cleaning, self.units)
        for unit, times in self.cleaning.items():
            yield from unknown_names(f"cleaning.{unit}", "task", times, self.tasks)
            for before, row in times.items():
                yield from unknown_names(f"cleaning.{unit}.{before}", "task", row, self.tasks)

    def _unsupplied_materials(self) -> Iterator[Fault]:
        supplied = {name for name, material in self.materials.items() if material.initial}
        supplied |= {load.material for load in self.deliveries}
        supplied |= {name for task in self.tasks.values() for name, share in task.produces.items() if share}
        for name in (name for name in self.materials if name not in supplied):
            needs = [f"task {task} consumes it" for task, recipe in self.tasks.items() if recipe.consumes.get(name)]
            if ordered := sum(order.amount for order in self.orders if order.material == name):
                needs.insert(0, f"its orders are {ordered:g} short")
            if needs:
                cure = "give it an initial stock, a delivery or a task that produces it"
                yield Fault(f"materials.{name}", f"nothing makes it, yet {' and '.join(needs[:3])}; {cure}")

    def _closed_windows(self) -> Iterator[Fault]:
        for at, work in enumerate(self.maintenance):
            if self.time.up(work.earliest) > self.time.down(work.latest):
                window = f"earliest = {work.earliest:g} to latest = {work.latest:g}"
                yield Fault(f"maintenance[{at}]", f"no time point lies from {window}; widen the window")

    def _may_need_no_grid(self) -> bool:
        return False

    def size_faults(self) -> Iterator[Fault]:
        """A fault if the MILP on the time grid would be too large."""
        if (size := self.time.steps * self._coefficients_per_step()) > MOST_COEFFICIENTS:
            cure = "lengthen the step or shorten the horizon"
            yield Fault("time", f"the model would have about {size:,} coefficients, over {MOST_COEFFICIENTS:,}; {cure}")

    def _coefficients_per_step(self) -> int:
        def steps(time: float) -> int:
            return max(1, self.time.up(min(time, self.time.horizon)))

        count = 4 * len(self.materials) + len(self.orders) + 3 * sum(len(t.materials) for t in self.tanks.values())
        count += sum(steps(unit.service.duration) for unit in self.units.values() if unit.service)
        count += sum(2 * steps(material.max_wait) for material in self.materials.values() if material.max_wait)
        for work in self.maintenance:
            count += steps(work.duration) * steps(work.latest - work.earliest) // self.time.steps
        for name, task in self.tasks.items():
            for unit in task.units:
                cleaning = sum(steps(time) for time in self.cleaning.get(unit, {}).get(name, {}).values() if time)
                each_step = 2 + 2 * len(task.utilities) + len(task.spread) + 2 * cleaning
                count += 8 + len(task.consumes) + len(task.produces) + each_step * steps(task.duration_on(unit))
        return count


class Network(Data):
    """The goals of the schedule."""

    goals: Annotated[list[GoalName], about("`profit`, `cost`, `makespan` or `cleaning`; several are met in order")] = [
        "profit"
    ]

    def faults(self) -> Iterator[Fault]:
        if not self.goals or len(set(self.goals)) < len(self.goals):
            yield Fault("goals", "needs one or more of profit, cost, makespan and cleaning, each once")


class NetworkProblem(PlantProblem):
    """A case of kind `network`: which batches to run on a state-task network, where, when and how large."""

    summary_tables = ("batches", "orders", "downtime")

    kind: Literal["network"] = "network"
    breaks: Breaks = []
    network: Network = Network()

    @property
    def calendar_breaks(self) -> Sequence[Break]:
        """The breaks of the shift calendar."""
        return self.breaks

    @property
    def binding_orders(self) -> list[Order]:
        """The orders that every schedule must meet: the hard ones, or all if the first goal is the makespan."""
        return [order for order in self.orders if order.late_cost is None or self.objective_name == "makespan"]

    @property
    def objective_name(self) -> str:
        return self.network.goals[0]

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from break_faults(self.breaks, self.units, self.time)
        if self.network.goals[:1] == ["cleaning"] and not self.binding_orders:
            yield Fault(
                "network.goals",
                "the least cleaning without hard orders is to do nothing; add orders, or put profit first",
            )
        shortest = self.network.goals[:1] == ["makespan"]
        if shortest and not self.orders:
            yield Fault("network.goals", "the least makespan without orders is to do nothing; add orders")
        for at, order in enumerate(self.orders):
            if (order.late_cost is None or shortest) and self.due(order) > self.time.horizon:
                late = f"{order.due:g} is after horizon = {self.time.horizon:g}, yet the order must be met"
                yield Fault(f"orders[{at}].due", f"{late}; lengthen the horizon or bring it forward")

    def _coefficients_per_step(self) -> int:
        count = super()._coefficients_per_step()
        if "cleaning" in self.network.goals:
            count += sum(4 * sum(unit in task.units for task in self.tasks.values()) ** 2 for unit in self.cleaning)
        return count

    def _may_need_no_grid(self) -> bool:
        """Whether the interval model may take the case. If it does not, the solve refuses a MILP that is too large."""
        return self.time.steps * len(self.materials) <= MOST_STOCK_LEVELS and "profit" not in self.network.goals
