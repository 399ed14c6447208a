"""The keys of a `site` case."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import Capacity, Count, Name, NonNegative, about
from ipsc.sitewide import production
from ipsc.sitewide.production import LARGEST_HORIZON, LARGEST_RUN, LONGEST_HORIZON, PerArea


class Tank(production.Tank):
    """An area's tank, with the level that the controller aims for."""

    reference: Annotated[
        NonNegative | None, about("Level aimed for; if left out, the initial level, or else the middle", "amount")
    ] = None

    @property
    def aim(self) -> float:
        """The reference level, or else the initial level, or else the middle of the tank."""
        return next((level for level in (self.reference, self.initial) if level is not None), super().aim)

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from self._outside("reference", self.reference)


class Area(production.RatedArea):
    """A production area, with the limits of its market."""

    min_sales: Annotated[NonNegative, about("Least that the market must get", "amount/time")] = 0.0
    max_sales: Annotated[Capacity, about("Most that the market takes", "amount/time")] = math.inf
    tank: Annotated[Tank | None, production.TANK] = None

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        for key, limit in (("max_sales", self.max_sales), ("max_rate", self.max_rate)):
            if self.min_sales > limit:
                yield Fault("min_sales", f"{self.min_sales:g} is above {key} = {limit:g}; lower it")


class Weights(production.Weights):
    """The weights of the controller's objective."""

    profit: Annotated[NonNegative, about("On the squared distance of a step's profit from the steady one")] = 100.0
    level: Annotated[PerArea, about("On the squared distance of a level from its reference")] = 1.0
    rate: Annotated[PerArea, about("On the squared distance of a rate from the steady one")] = 1.0
    sales: Annotated[PerArea, about("The same for sales, in areas with a tank")] = 10.0
    down: Annotated[PerArea, about("Cost of each step that an area is stopped")] = 100.0
    switch: Annotated[PerArea, about("Cost of each stop and each start")] = 1.0


class Control(Data):
    """The controller's horizon, method and weights, and the length of the run."""

    horizon: Annotated[Count, about("How far each step looks ahead", "time")] = 10
    until: Annotated[Count, about("When the run ends", "time")]
    method: Annotated[Literal["miqp", "two-phase"], about("`miqp` is exact; `two-phase` rounds a QP")] = "miqp"
    step_seconds: production.StepSeconds = 10.0
    weights: Weights = Weights()


class SiteProblem(production.ProductionProblem):
    """Area rates through utility and production disturbances, one step of `time_unit` at a time."""

    summary_tables = ("areas", "stops")

    kind: Literal["site"] = "site"
    areas: Annotated[dict[Name, Area], production.AREAS]
    control: Control

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from self.control.weights.area_faults("control.weights", self.areas)
        yield from self._size_faults("control.horizon", self.control.horizon, LARGEST_HORIZON, LONGEST_HORIZON)
        yield from self._size_faults("control.until", self.control.until, LARGEST_RUN)
