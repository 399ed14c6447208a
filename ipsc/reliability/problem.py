"""A case of kind `reliability`, and the validation across its tables."""

from collections.abc import Container, Iterator
from typing import Annotated, Literal

from pydantic import Field

from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Name, about
from ipsc.core.problem import Problem
from ipsc.core.text import shown
from ipsc.reliability.plant import ByPeriod, Material, Planning, Task, Unit, Utility, entries

MOST_PERIODS = 10_000
MOST_VARIABLES = 3_000_000


class ReliabilityProblem(Problem):
    """Which units to build, at what size and grade, when to maintain them and what to make, for the most profit."""

    why_undated = "the results of this kind are by period"
    summary_tables = ("design", "shortfalls")

    kind: Literal["reliability"] = "reliability"
    planning: Planning
    materials: Annotated[dict[Name, Material], Field(min_length=1), about("The materials, by name")]
    tasks: Annotated[dict[Name, Task], Field(min_length=1), about("The batch tasks, by name")]
    units: Annotated[dict[Name, Unit], Field(min_length=1), about("The units, by name")]
    utilities: Annotated[dict[Name, Utility], about("Steam, power and the like, by name")] = {}

    @property
    def objective_name(self) -> str:
        return "profit"

    @property
    def periods(self) -> range:
        """The periods, counted from 1."""
        return range(1, self.planning.periods + 1)

    def faults(self) -> Iterator[Fault]:
        yield from self._unknown_names()
        yield from self._missing_makers()
        yield from self._wrong_lengths()
        for name, unit in self.units.items():
            yield from (fault.under(f"units.{name}") for fault in self._no_uptime_left(unit))
        yield from self._too_large()

    def _unknown_names(self) -> Iterator[Fault]:
        for name, task in self.tasks.items():
            yield from unknown_names(f"tasks.{name}.consumes", "material", task.consumes, self.materials)
            yield from unknown_names(f"tasks.{name}.produces", "material", task.produces, self.materials)
            yield from unknown_names(f"tasks.{name}.units", "unit", task.units, self.units)
            yield from unknown_names(f"tasks.{name}.utilities", "utility", task.utilities, self.utilities)

    def _missing_makers(self) -> Iterator[Fault]:
        listed = {material for task in self.tasks.values() for material in task.produces}
        made = self._made_despite({})
        for name, task in self.tasks.items():
            if not task.units:
                short = self._short_without([material for material in task.produces if material not in made])
                yield Fault(f"tasks.{name}.units", f"no unit runs this task{short}; list at least one")
        for name, material in self.materials.items():
            if name in listed:
                continue
            if users := [user for user, task in self.tasks.items() if name in task.consumes]:
                yield Fault(
                    f"materials.{name}",
                    f"no task makes it, but {users[0]} consumes it{self._short_without([name])}; "
                    "add a task that produces it, or take it out of consumes if it is a free feed",
                )
            elif material.is_sold:
                yield Fault(
                    f"materials.{name}",
                    f"no task makes it{self._short_without([name])}; add a task that produces it, or remove its sales",
                )

    def _short_without(self, missing: list[str]) -> str:
        """The least sales that are lost with these materials, and with all that can be made only from them."""
        lost = dict.fromkeys(missing)
        while more := [name for name in self._made_despite({}) - self._made_despite(lost) if name not in lost]:
            lost |= dict.fromkeys(more)
        totals = {
            name: sum(least) if isinstance(least := material.min_sales, list) else least * self.planning.periods
            for name, material in self.materials.items()
            if name in lost
        }
        short = " and ".join(f"{name} {shown(float(total))} short" for name, total in totals.items() if total)
        return short and f", which leaves the min_sales of {short}"

    def _made_despite(self, lost: Container[str]) -> set[str]:
        able = (task for task in self.tasks.values() if task.units and not any(name in lost for name in task.consumes))
        return {name for task in able for name in task.produces}

    def _wrong_lengths(self) -> Iterator[Fault]:
        count = self.planning.periods
        for place, figure in self._figures_by_period():
            if isinstance(figure, list) and len(figure) != count:
                yield Fault(
                    place, f"has {len(figure)} entries, but planning.periods is {count}; give {count}, or one number"
                )

    def _figures_by_period(self) -> Iterator[tuple[str, ByPeriod | None]]:
        for name, material in self.materials.items():
            for key in ("price", "min_sales", "max_sales", "holding_cost"):
                yield f"materials.{name}.{key}", getattr(material, key)
        for name, task in self.tasks.items():
            yield f"tasks.{name}.cost", task.cost
        for name, unit in self.units.items():
            yield f"units.{name}.repair.cost", unit.repair.cost
            yield f"units.{name}.maintenance.cost", unit.maintenance.cost
        for name, utility in self.utilities.items():
            yield f"utilities.{name}.limit", utility.limit
            yield f"utilities.{name}.price", utility.price

    def _no_uptime_left(self, unit: Unit) -> Iterator[Fault]:
        length, pause = self.planning.period_length, unit.maintenance.duration
        if pause > length:
            yield Fault("maintenance.duration", f"{pause:g} is above planning.period_length = {length:g}; shorten it")
            return
        if self.planning.uptime == "fails_only_running":
            return
        share_left = 1 - pause / length if self.planning.uptime == "fails_always" else 1.0
        highest = share_left / unit.repair.duration + min(grade.reduction for grade in unit.offered_grades)
        for at, rate in enumerate(unit.failure_rate):
            if rate > highest * (1 + 1e-12):
                yield Fault(
                    f"failure_rate[{at}]",
                    f"{rate:g} per {self.time_unit}, with repairs of {unit.repair.duration:g}, makes the uptime "
                    f"negative; lower it to {highest:.4g} or less, or end the list before this age",
                )
                return

    def _too_large(self) -> Iterator[Fault]:
        count = self.planning.periods
        if count > MOST_PERIODS:
            yield Fault("planning.periods", f"{count:,} is above the limit of {MOST_PERIODS:,}; use longer periods")
            return
        ages = sum(
            2 * len(unit.sizes) * len(unit.offered_grades) * min(len(unit.failure_rate), count)
            for unit in self.units.values()
        )
        batches = sum(
            1 + len(self.units[unit].sizes) for task in self.tasks.values() for unit in task.units if unit in self.units
        )
        size = count * (ages + batches + 2 * len(self.units) + 2 * len(self.materials) + len(self.utilities))
        if size > MOST_VARIABLES:
            yield Fault(
                "planning.periods",
                f"the model would have about {size:,} variables, above the limit of {MOST_VARIABLES:,}; "
                "use fewer periods, ages, sizes or grades",
            )

    @property
    def pays_to_underfill(self) -> bool:
        """More batches for the same amount only cost time and utilities, unless using a utility earns money."""
        return any(price < 0 for utility in self.utilities.values() for price in entries(utility.price))
