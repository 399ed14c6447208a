"""The keys of a buffers case, and their validation."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from ipsc.buffers.history import grouped
from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import LARGEST_NUMBER, Count, Flag, Fraction, Name, NonNegative, Positive, about
from ipsc.core.problem import Problem
from ipsc.core.timegrid import Rounding, TimeGrid

BALANCE_TOLERANCE = 1e-5
PROBABILITY_TOLERANCE = 1e-5
# Below this share of the nominal rate, the solver cannot tell running from standing still.
LEAST_TURNDOWN = 1e-6
MOST_UNITS_AND_BUFFERS = 400
# A trajectory is one unit or buffer in one failure.
MOST_TRAJECTORIES = 20_000
# A cell is one unit or buffer in one step.
MOST_CELLS_IN_A_FAILURE = 100_000
MOST_CELLS = 2_000_000

Names = Name | Annotated[list[Name], Field(min_length=1)]
Yields = Positive | list[Positive]


class Time(Data):
    """The time grid of the failures and their recoveries."""

    step: Annotated[Positive, about("Units start, stop and change rate only at multiples of this", "time")] = 1.0

    def steps(self, span: float) -> int:
        """The nearest whole number of steps."""
        return round(min(span / self.step, LARGEST_NUMBER))


class Unit(Data):
    """A continuous unit, which stands still or runs within its rates."""

    min_rate: Annotated[NonNegative, about("Lowest rate at which it keeps running", "amount/time")] = 0.0
    max_rate: Annotated[Positive, about("Highest rate", "amount/time")]
    rate: Annotated[Positive, about("Nominal rate, before and after a failure", "amount/time")]
    shutdown_cost: Annotated[NonNegative, about("Cost of each stop other than its own failure", "money")] = 0.0
    revenue: Annotated[NonNegative, about("Earned on what it processes", "money/amount")] = 0.0

    def faults(self) -> Iterator[Fault]:
        if 0 < self.min_rate < LEAST_TURNDOWN * self.rate:
            yield Fault("min_rate", f"{self.min_rate:g} is too small to tell from a stop; use 0 if it can idle")
        if self.rate < self.min_rate:
            yield Fault("rate", f"{self.rate:g} is below min_rate = {self.min_rate:g}; raise it, or lower min_rate")
        if self.rate > self.max_rate:
            yield Fault("rate", f"{self.rate:g} is above max_rate = {self.max_rate:g}; lower it, or raise max_rate")


class Buffer(Data):
    """A tank between units, whose nominal level is to be chosen."""

    source: Annotated[Names, Field(alias="from"), about("The unit that fills it, or a list of them")]
    sink: Annotated[Names, Field(alias="to"), about("The unit that draws from it, or a list of them")]
    min: Annotated[NonNegative, about("Lowest level at any time", "amount")] = 0.0
    max: Annotated[NonNegative, about("Highest level at any time", "amount")]
    fill: Annotated[Yields, about("Inflow for each amount that its source processes; a list goes with `from`")] = 1.0
    draw: Annotated[Yields, about("Outflow for each amount that its sink processes; a list goes with `to`")] = 1.0
    purge_cost: Annotated[NonNegative | None, about("Allows inflow to be thrown away at this cost", "money/amount")] = (
        None
    )
    level: Annotated[NonNegative | None, about("Holds the nominal level here instead of choosing it", "amount")] = None
    stock_weight: Annotated[NonNegative, about("Weight of its level in the stock")] = 1.0

    @property
    def fills(self) -> dict[str, float]:
        """By source: the inflow for each amount that it processes."""
        return _by_unit(self.source, self.fill)

    @property
    def draws(self) -> dict[str, float]:
        """By sink: the outflow for each amount that it processes."""
        return _by_unit(self.sink, self.draw)

    def faults(self) -> Iterator[Fault]:
        if self.min > self.max:
            yield Fault("min", f"{self.min:g} is above max = {self.max:g}; lower it")
        elif self.level is not None:
            yield from self.outside("level", self.level)
        for end, names, key, yields in (("from", self.source, "fill", self.fill), ("to", self.sink, "draw", self.draw)):
            units = [names] if isinstance(names, str) else names
            if len(set(units)) < len(units):
                yield Fault(end, "names a unit twice; name each once")
            if isinstance(yields, list) and len(yields) != len(units):
                yield Fault(key, f"has {len(yields)} entries for the {len(units)} of `{end}`; give one for each unit")

    def outside(self, place: str, level: float) -> Iterator[Fault]:
        """A fault if the level is outside the tank."""
        if not self.min <= level <= self.max:
            yield Fault(place, f"{level:g} is outside the tank; give a level from {self.min:g} to {self.max:g}")


def _by_unit(names: str | list[str], yields: float | list[float]) -> dict[str, float]:
    units = [names] if isinstance(names, str) else names
    return dict(zip(units, yields if isinstance(yields, list) else [yields] * len(units), strict=False))


class Failure(Data):
    """One unit is down for a time, after which the plant recovers to its nominal state."""

    unit: Annotated[Name, about("The unit that fails")]
    duration: Annotated[Positive, about("How long it is down", "time")]
    recovery: Annotated[NonNegative, about("Time after the repair until all is nominal again", "time")]
    probability: Annotated[Fraction, about("Its share of all failures; these sum to 1")]


class Stoppage(Data):
    """A past stop of one unit."""

    unit: Annotated[Name, about("The unit that stopped")]
    duration: Annotated[Positive, about("How long it was down", "time")]
    recovery: Annotated[NonNegative | None, about("Its own recovery time, if not `history.recovery`", "time")] = None


class History(Data):
    """Past stoppages, which are grouped into weighted failures."""

    stoppages: Annotated[list[Stoppage], Field(min_length=1), about("Past stoppages, or the file that lists them")]
    recovery: Annotated[NonNegative | None, about("Recovery time after each stoppage", "time")] = None
    groups: Annotated[Count, about("Most failures that one unit's stoppages are grouped into")] = 5

    def faults(self) -> Iterator[Fault]:
        if self.recovery is None and any(stoppage.recovery is None for stoppage in self.stoppages):
            yield Fault("recovery", "is missing; add it, or give every stoppage a recovery of its own")


class Shutdowns(Data):
    """Chooses how a unit is charged for running below its `min_rate`."""

    soft_penalty: Annotated[
        NonNegative | None,
        about("Selects the soft form: any rate is allowed, at this price on what is below `min_rate`", "money/amount"),
    ] = None


class Analysis(Data):
    """What to report besides one optimal choice of levels."""

    regions: Annotated[Flag, about("With one buffer, find every optimal interval")] = True
    least_stock: Annotated[Flag, about("Among the optimal levels, choose those with the least stock")] = False
    extremes: Annotated[Flag, about("Find the extreme points of the optimal levels")] = False
    at: Annotated[list[dict[Name, NonNegative]], about("Levels, by buffer, at which to give the loss", "amount")] = []
    curves: Annotated[Flag, about("Give the loss against each buffer's level")] = False
    map: Annotated[list[Name], about("Two buffers over whose levels to map the loss")] = []
    points: Annotated[Count, Field(ge=2, le=201), about("Levels on a curve, and on each side of the map")] = 11

    def faults(self) -> Iterator[Fault]:
        if self.map and not len(self.map) == len(set(self.map)) == 2:
            yield Fault("map", 'needs two different buffers, such as ["b1", "b2"]')


class BuffersProblem(Problem):
    """Units joined by tanks, and the failures that the tanks' nominal levels must ride out."""

    why_undated = "the times of this kind count from the start of a failure"
    summary_tables = ("levels", "regions", "extremes", "losses")

    kind: Literal["buffers"] = "buffers"
    time: Time = Time.model_construct()
    units: Annotated[dict[Name, Unit], Field(min_length=1)]
    buffers: Annotated[dict[Name, Buffer], Field(min_length=1)]
    failures: list[Failure] = []
    history: History | None = None
    shutdowns: Shutdowns = Shutdowns.model_construct()
    analysis: Analysis = Analysis.model_construct()

    @property
    def objective_name(self) -> str:
        return "expected loss"

    @cached_property
    def weighed_failures(self) -> list[Failure]:
        """The failures in whole steps: as listed, or as grouped from the history."""
        if self.history is None:
            return self.listed_on_grid()[0]
        step, usual = self.time.step, self.history.recovery or 0.0
        events = [
            (past.unit, past.duration / step, (usual if past.recovery is None else past.recovery) / step)
            for past in self.history.stoppages
        ]
        return [
            Failure.model_construct(unit=unit, duration=down * step, recovery=up * step, probability=n / len(events))
            for unit, down, up, n in grouped(events, self.history.groups)
        ]

    def listed_on_grid(self) -> tuple[list[Failure], list[str]]:
        """A unit is down in every step that its failure touches, and no recovery is longer than allowed. With notes."""
        grid = TimeGrid.model_construct(horizon=self.time.step, step=self.time.step)
        rounding, failures = Rounding(grid), []
        for at, failure in enumerate(self.failures):
            down = max(1, rounding.up(failure.duration, f"failures[{at}].duration"))
            up = rounding.down(failure.recovery, f"failures[{at}].recovery")
            failures.append(failure.model_copy(update={"duration": grid.clock(down), "recovery": grid.clock(up)}))
        return failures, rounding.notes

    def nominal_flow(self, yields: dict[str, float]) -> float:
        """The flow that these units give or take at their nominal rates."""
        return sum(share * self.units[name].rate for name, share in yields.items())

    def faults(self) -> Iterator[Fault]:
        for name, buffer in self.buffers.items():
            yield from (fault.under(f"buffers.{name}") for fault in self._buffer_faults(buffer))
        yield from self._failure_faults()
        yield from self._analysis_faults()
        yield from self._size_faults()

    def _buffer_faults(self, buffer: Buffer) -> Iterator[Fault]:
        unknown = unknown_names("from", "unit", buffer.fills, self.units)
        unknown += unknown_names("to", "unit", buffer.draws, self.units)
        yield from unknown
        if unknown:
            return
        inflow, outflow = self.nominal_flow(buffer.fills), self.nominal_flow(buffer.draws)
        if not math.isclose(inflow, outflow, rel_tol=BALANCE_TOLERANCE):
            yield Fault(
                "",
                f"the nominal rates do not balance: {inflow:.7g} flows in from {', '.join(buffer.fills)} and "
                f"{outflow:.7g} out to {', '.join(buffer.draws)}; change a unit's rate, or fill or draw",
            )

    def _failure_faults(self) -> Iterator[Fault]:
        if self.history is not None:
            if self.failures:
                yield Fault("history", "is given beside failures; keep one of the two")
            firsts = {stoppage.unit: at for at, stoppage in reversed(list(enumerate(self.history.stoppages)))}
            for unit, at in reversed(firsts.items()):
                yield from unknown_names(f"history.stoppages[{at}].unit", "unit", [unit], self.units)
            return
        for at, failure in enumerate(self.failures):
            yield from unknown_names(f"failures[{at}].unit", "unit", [failure.unit], self.units)
        total = sum(failure.probability for failure in self.failures)
        if not self.failures:
            yield Fault("failures", "lists none; add at least one failure, or a history of stoppages")
        elif abs(total - 1) > PROBABILITY_TOLERANCE:
            yield Fault("failures", f"the probabilities sum to {total:.7g}; scale them so that they sum to 1")

    def _analysis_faults(self) -> Iterator[Fault]:
        yield from unknown_names("analysis.map", "buffer", self.analysis.map, self.buffers)
        for at, levels in enumerate(self.analysis.at):
            yield from unknown_names(f"analysis.at[{at}]", "buffer", levels, self.buffers)
            for name, level in levels.items():
                if name in self.buffers:
                    yield from self.buffers[name].outside(f"analysis.at[{at}].{name}", level)

    def _size_faults(self) -> Iterator[Fault]:
        width, failures = len(self.units) + len(self.buffers), self.weighed_failures
        cells = [width * self.time.steps(failure.duration + failure.recovery) for failure in failures]
        if width > MOST_UNITS_AND_BUFFERS:
            yield Fault("units", f"{width} units and buffers are more than {MOST_UNITS_AND_BUFFERS}; split the plant")
        elif len(failures) * width > MOST_TRAJECTORIES:
            place = "failures" if self.history is None else "history.groups"
            most = MOST_TRAJECTORIES // width
            yield Fault(place, f"{len(failures):,} failures are too many for this plant; group them into {most:,}")
        elif max(cells, default=0) > MOST_CELLS_IN_A_FAILURE or sum(cells) > MOST_CELLS:
            yield Fault(
                "time.step",
                f"steps x (units + buffers) is {max(cells):,} in the longest failure and {sum(cells):,} in all, and "
                f"the limits are {MOST_CELLS_IN_A_FAILURE:,} and {MOST_CELLS:,}; use a longer step",
            )
