"""The keys that `site` and `site-plan` add to a site's description: rates, tanks and weights."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Name, NonNegative, Positive, about
from ipsc.core.problem import Problem
from ipsc.sitewide.description import Area, Disturbance, Utility, disturbance_faults, site_faults

LONGEST_HORIZON = 400
# Areas times steps: in one horizon, and in a whole run.
LARGEST_HORIZON = 10_000
LARGEST_RUN = 300_000

PerArea = NonNegative | dict[Name, NonNegative]
StepSeconds = Annotated[Positive, about("Longest time for one solve, after which its best answer is used", "s")]
AREAS = about("The areas, by name; each makes one product")
TANK = about("Its product's tank; without one, nothing is stored")


class Tank(Data):
    """The tank of an area's product."""

    max: Annotated[NonNegative, about("Highest level", "amount")]
    min: Annotated[NonNegative, about("Lowest level", "amount")] = 0.0
    initial: Annotated[NonNegative | None, about("Level at time 0; the level aimed for if left out", "amount")] = None

    @property
    def aim(self) -> float:
        """The level aimed for."""
        return (self.min + self.max) / 2

    @property
    def first_level(self) -> float:
        """The level at time 0."""
        return self.aim if self.initial is None else self.initial

    def faults(self) -> Iterator[Fault]:
        if self.min > self.max:
            yield Fault("min", f"{self.min:g} is above max = {self.max:g}; lower it")
        yield from self._outside("initial", self.initial)

    def _outside(self, key: str, level: float | None) -> Iterator[Fault]:
        if level is not None and self.min <= self.max and not self.min <= level <= self.max:
            yield Fault(key, f"{level:g} is outside the tank; keep it from min = {self.min:g} to max = {self.max:g}")


class RatedArea(Area):
    """An area with its rate limits and its tank."""

    max_rate: Annotated[Positive, about("Top rate", "amount/time")]
    min_rate: Annotated[NonNegative, about("Lowest rate at which it runs; below, it must stop", "amount/time")] = 0.0
    tank: Annotated[Tank | None, TANK] = None

    def faults(self) -> Iterator[Fault]:
        if self.min_rate > self.max_rate:
            yield Fault("min_rate", f"{self.min_rate:g} is above max_rate = {self.max_rate:g}; lower it")


class Weights(Data):
    """The weights of an objective. Each is one number, or a table by area in which those left out get the default."""

    def of(self, key: str, area: str) -> float:
        """The weight `key` of one area."""
        weight = getattr(self, key)
        return weight.get(area, type(self).model_fields[key].default) if isinstance(weight, dict) else weight

    def area_faults(self, place: str, areas: Mapping[str, Area]) -> Iterator[Fault]:
        """The unknown areas that the weights name."""
        for key, weight in self:
            if isinstance(weight, dict):
                yield from unknown_names(f"{place}.{key}", "area", weight, areas)


class ProductionProblem(Problem):
    """The keys that `site` and `site-plan` share. Each kind narrows `areas` to its own class of area."""

    areas: Annotated[Mapping[Name, RatedArea], AREAS]
    utilities: Annotated[dict[Name, Utility], about("The utilities, by name")] = {}
    disturbances: Annotated[list[Disturbance], about("Losses of a utility, and cuts of an area's top rate")] = []

    @property
    def objective_name(self) -> str:
        return "profit"

    @property
    def tanks(self) -> dict[str, Tank]:
        """The tanks, by the name of their area."""
        return {name: area.tank for name, area in self.areas.items() if area.tank is not None}

    def faults(self) -> Iterator[Fault]:
        yield from site_faults(self.areas, self.utilities)
        yield from disturbance_faults(self.disturbances, self.areas, self.utilities)

    def _size_faults(self, place: str, steps: int, most: int, longest: int | None = None) -> Iterator[Fault]:
        if longest is not None and steps > longest:
            yield Fault(place, f"is {steps:,} steps, above the limit of {longest:,}; shorten it")
        elif steps * len(self.areas) > most:
            size = f"{steps:,} steps of {len(self.areas):,} areas"
            yield Fault(place, f"makes {size}, above the limit of {most:,} for their product; shorten it")
