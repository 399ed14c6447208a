"""A unit's time as a series of slots, and the one function from a plan to clock times."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ipsc.core.errors import InputError
from ipsc.integration.case.planning import SAME_TIME
from ipsc.integration.case.units import UnitCase
from ipsc.integration.plant.plan import SlotSchedule, Step
from ipsc.integration.problem import IpscProblem

ActivityKind = Literal["fill", "transition", "run", "drain", "maintenance"]


@dataclass(frozen=True)
class PreviousSlot:
    """What an earlier plan did in a slot: its grades in order, each with its run time if that is known."""

    run_times: dict[int, float | None]
    stops: bool
    is_held: bool


@dataclass(frozen=True, kw_only=True)
class Slot:
    """A stretch of one period in which a unit makes each product at most once, and after which it may stop.

    Most periods are one slot. An outage splits a period into two, and a floating stop is followed by a further slot.
    """

    period: int
    # Its number within the period, from 1.
    part: int
    # All that the unit does in it, except maintenance, lies between these times.
    start: float
    end: float
    # The longest that this can take.
    most_work: float
    may_be_empty: bool
    # The solver chooses whether the unit is drained and maintained at its end.
    may_stop: bool = False
    # A unit that is full must be drained at its end.
    must_drain: bool = False
    # When the maintenance after draining must be over, or None if no maintenance follows.
    maintenance_by: float | None = None
    # It can be used only if the slot before it ends with a stop.
    follows_stop: bool = False
    previous: PreviousSlot | None = None


class Activity(NamedTuple):
    """One thing that a unit does. `uptime` is that since the last maintenance, when the activity begins."""

    kind: ActivityKind
    slot: Slot
    start: float
    duration: float
    uptime: float
    step: Step | None = None

    @property
    def end(self) -> float:
        """When it is over."""
        return self.start + self.duration


@dataclass(frozen=True)
class Calendar:
    """When one unit can work, and what it must do."""

    unit: UnitCase
    slots: tuple[Slot, ...]
    # The periods in which it must make something.
    busy_periods: frozenset[int]
    # For each period, how many stops may begin in it.
    most_stops: dict[int, int]

    @classmethod
    def of(cls, problem: IpscProblem, unit: UnitCase) -> "Calendar":
        """The slots of all planned periods."""
        slots: list[Slot] = []
        busy_periods, most_stops = set(), {}
        edges = problem.planning.edges
        for period in problem.planned_periods:
            whole = _period_window(problem, period)
            windows = _free_windows(whole, unit, SAME_TIME * problem.planning.horizon)
            if windows == [whole] and not unit.keys.may_stand:
                busy_periods.add(period)
            else:
                windows = [(start, end) for start, end in windows if end - start >= unit.keys.drain_time]
            most_stops[period] = unit.maintenance.most_stops_in(edges[period] - edges[period - 1])
            slots += _slots_of(problem, unit, period, windows, most_stops[period], period in busy_periods)
        if slots and not unit.maintenance.ends_each_period:
            slots[-1] = replace(slots[-1], must_drain=True)
        return cls(unit, tuple(_with_previous(slots, problem, unit)), frozenset(busy_periods), most_stops)

    def activities(self, schedule: Sequence[SlotSchedule]) -> Iterator[Activity]:
        """Everything is done as early as it can be, except the runs and stops whose times the schedule fixes."""
        clock, uptime = self.unit.initial.time, self.unit.initial.uptime
        for slot, planned in zip(self.slots, schedule, strict=True):
            clock = max(clock, slot.start)
            for kind, duration, step, not_before in self._operations(planned):
                clock = max(clock, not_before)
                yield Activity(kind, slot, clock, duration, uptime, step)
                clock += duration
                uptime += duration
            if planned.maintained:
                clock = max(clock, planned.stop_at or 0.0)
                duration = self.unit.maintenance.share * uptime
                yield Activity("maintenance", slot, clock, duration, uptime)
                clock += duration
                uptime = 0.0

    def _operations(self, planned: SlotSchedule) -> Iterator[tuple[ActivityKind, float, Step | None, float]]:
        """What the unit does while it is up: each with its duration, its step, and its earliest start."""
        keys, cold = self.unit.keys, len(self.unit.products)
        for step in planned.steps:
            transition_start = (step.run_start or 0.0) - step.point.duration
            if step.origin == cold:
                yield "fill", keys.fill_time, None, transition_start - keys.fill_time
            yield "transition", step.point.duration, step, transition_start
            yield "run", step.run_time, step, 0.0
        if planned.drains:
            yield "drain", keys.drain_time, None, (planned.stop_at or 0.0) - keys.drain_time


def _with_previous(slots: list[Slot], problem: IpscProblem, unit: UnitCase) -> Iterator[Slot]:
    """The earlier plan covers the periods up to that of its last run."""
    previous = problem.previous
    covered = max([previous.fixed_through, *(run.period for run in previous.runs)])
    run_times: dict[tuple[int, int], dict[int, float | None]] = defaultdict(dict)
    for run in previous.runs:
        if run.unit == unit.name and run.product in unit.products:
            run_times[run.period, run.slot][unit.products.index(run.product)] = run.duration
    stops = {(stop.period, stop.slot) for stop in previous.stops if stop.unit == unit.name}
    for slot in slots:
        key = slot.period, slot.part
        earlier = PreviousSlot(run_times.pop(key, {}), key in stops, slot.period <= previous.fixed_through)
        yield replace(slot, previous=earlier) if slot.period <= covered else slot
    for period, part in run_times:
        if problem.initial.period <= period <= previous.fixed_through:
            gone = f"holds slot {part} of period {period}, which {unit.place} no longer has"
            raise InputError.at("previous.fixed_through", f"{gone}; lower it")


def _period_window(problem: IpscProblem, period: int) -> tuple[float, float]:
    if problem.planning.flexible:
        return problem.initial.time, problem.planning.horizon
    return problem.fixed_window(period)


def _free_windows(whole: tuple[float, float], unit: UnitCase, rounding: float) -> list[tuple[float, float]]:
    """What is left of a period once the unit is free, and outside its outages."""
    start, end = max(whole[0], unit.initial.time), whole[1]
    windows = []
    for outage in sorted(unit.keys.outages, key=lambda outage: outage.start):
        if outage.start < end - rounding and outage.end > start + rounding:
            windows.append((start, outage.start))
            start = outage.end
    windows.append((start, end))
    return [(first, last) for first, last in windows if last - first > rounding]


def _slots_of(
    problem: IpscProblem,
    unit: UnitCase,
    period: int,
    windows: list[tuple[float, float]],
    most_stops: int,
    is_busy: bool,
) -> list[Slot]:
    maintenance = unit.maintenance
    slots: list[Slot] = []
    for start, end in windows:
        most_work = min(end - start, maintenance.max_uptime or 0.0) if maintenance.enabled else end - start
        plain = Slot(
            period=period, part=len(slots) + 1, start=start, end=end, most_work=most_work, may_be_empty=not is_busy
        )
        if maintenance.floats:
            stopping = replace(plain, may_be_empty=True, may_stop=True, maintenance_by=problem.planning.horizon)
            slots += [replace(stopping, part=plain.part + at, follows_stop=at > 0) for at in range(most_stops)]
            slots.append(replace(plain, part=plain.part + most_stops, may_be_empty=True, follows_stop=True))
        elif maintenance.enabled:
            is_last = end == windows[-1][1]
            period_end = _period_window(problem, period)[1]
            slots.append(replace(plain, may_stop=not is_last, must_drain=is_last, maintenance_by=period_end))
        else:
            slots.append(plain)
    return slots
