"""The areas, utilities and disturbances of a site. Each sitewide kind adds its own keys by subclassing."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Flag, Fraction, Name, NonNegative, Number, Positive, about


class Area(Data):
    """A part of the site that makes one product, which goes by the area's name."""

    margin: Annotated[Number, about("Contribution margin of the area's product", "money/amount")] = 0.0
    consumes: Annotated[
        dict[Name, Positive], about("Amount of each other area's product that one unit of this product takes")
    ] = {}


class Utility(Data):
    """Steam, cooling water, electricity or the like, which several areas share."""

    areas: Annotated[list[Name], about("The areas that use it")] = []
    needs: Annotated[list[Name], about("The utilities that it cannot work without")] = []
    on_off: Annotated[Flag, about("It works or it fails, as electricity does; otherwise it is an amount")] = False
    shares: Annotated[
        dict[Name, NonNegative],
        about("Part of the full supply that each area takes at its top rate; equal if left out"),
    ] = {}

    def share_of(self, area: str) -> float:
        """The part of the full supply that an area takes at its top rate."""
        return self.shares[area] if self.shares else 1 / len(self.areas)

    def faults(self) -> Iterator[Fault]:
        if len(set(self.areas)) < len(self.areas):
            twice = next(area for at, area in enumerate(self.areas) if area in self.areas[:at])
            yield Fault("areas", f"lists '{twice}' twice; remove one")
        if self.shares and self.on_off:
            yield Fault("shares", "an on/off utility is not shared out; remove shares, or on_off")
        elif self.shares:
            for area in self.shares:
                if area not in self.areas:
                    yield Fault(f"shares.{area}", "is not among this utility's areas; add it there, or remove it")
            if missing := [area for area in self.areas if area not in self.shares]:
                yield Fault("shares", f"has no share for {', '.join(missing)}; give one for every area, or for none")


class Disturbance(Data):
    """A time in which a utility's supply, or an area's capacity, is cut."""

    utility: Annotated[Name | None, about("The utility that falls short")] = None
    area: Annotated[Name | None, about("Or else the area whose top rate is cut")] = None
    start: Annotated[NonNegative, about("When it begins", "time")]
    duration: Annotated[Positive, about("How long it lasts", "time")]
    available: Annotated[Fraction, about("Part of the full supply, or of the top rate, that is left")] = 0.0
    planned: Annotated[Flag, about("Known from time 0; otherwise unknown until it starts")] = False

    @property
    def end(self) -> float:
        """The time at which it is over."""
        return self.start + self.duration

    def faults(self) -> Iterator[Fault]:
        if (self.utility is None) == (self.area is None):
            yield Fault("", "needs either a utility or an area; give one of the two")


def site_faults(areas: Mapping[str, Area], utilities: Mapping[str, Utility]) -> Iterator[Fault]:
    """The names that a case's `areas` and `utilities` give each other must exist."""
    if not areas:
        yield Fault("areas", "is empty; describe at least one area")
    for name, area in areas.items():
        yield from unknown_names(f"areas.{name}.consumes", "area", area.consumes, areas)
        if name in area.consumes:
            yield Fault(f"areas.{name}.consumes", "names the area itself; state its net production instead")
    for name, utility in utilities.items():
        yield from unknown_names(f"utilities.{name}.areas", "area", utility.areas, areas)
        yield from unknown_names(f"utilities.{name}.needs", "utility", utility.needs, utilities)


def disturbance_faults(
    disturbances: Iterable[Disturbance], areas: Mapping[str, Area], utilities: Mapping[str, Utility]
) -> Iterator[Fault]:
    """A fault for each disturbance that names something unknown, or leaves a part of an on/off utility."""
    for at, disturbance in enumerate(disturbances):
        place, utility = f"disturbances[{at}]", disturbance.utility
        if disturbance.area is not None and disturbance.area not in areas:
            yield from unknown_names(f"{place}.area", "area", [disturbance.area], areas)
        if utility is not None and utility not in utilities:
            yield from unknown_names(f"{place}.utility", "utility", [utility], utilities)
        elif utility is not None and utilities[utility].on_off and 0 < disturbance.available < 1:
            yield Fault(f"{place}.available", f"is {disturbance.available:g}, but '{utility}' is on/off; use 0")


def closure(links: Mapping[str, Iterable[str]]) -> dict[str, set[str]]:
    """Each name with itself and all that it reaches, such as the utilities it needs. Loops are fine."""
    reached = {}
    for name in links:
        found, frontier = {name}, [name]
        while frontier:
            fresh = set(links[frontier.pop()]) - found
            found |= fresh
            frontier.extend(fresh)
        reached[name] = found
    return reached
