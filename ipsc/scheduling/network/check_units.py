"""The replay of what the units did."""

from collections import defaultdict
from itertools import pairwise

from ipsc.scheduling.network.replay import AMOUNTS, Replay, ReplayedBatch


def check_units(replay: Replay) -> None:
    """Check that each unit does one thing at a time, is clean, is maintained, and runs batches that fit."""
    for row in replay.tables["downtime"]:
        replay.audit.require(row["unit"] in replay.problem.units, f"downtime names an unknown unit: {row}")
    batches = defaultdict(list)
    for batch in sorted(replay.batches, key=lambda batch: batch.start):
        batches[batch.unit].append(batch)
        release = replay.problem.tasks[batch.task].release
        replay.audit.require(batch.start >= replay.grid.up(release), f"{batch} starts before its release date")
    for unit in replay.problem.units:
        holding = {point for place, _, point in replay.held if place == unit}
        _one_thing_at_a_time(replay, unit, batches[unit], holding)
        _cleaning(replay, unit, batches[unit], holding)
        _sizes(replay, unit, batches[unit])
        replay.costs["holds"] += replay.problem.units[unit].hold_cost * len(holding - {replay.last})
    _maintenance(replay)


def _one_thing_at_a_time(replay: Replay, unit: str, batches: list[ReplayedBatch], holding: set[int]) -> None:
    work = [(batch.start, batch.end, batch.task) for batch in batches]
    work += [(point, point + 1, "a hold") for point in holding]
    work += [
        (start, end, row["activity"])
        for row, start, end in replay.downtime("maintenance", "service")
        if row["unit"] == unit
    ]
    outages = [span for row, *span in replay.downtime("breakdown", "termination") if row["unit"] == unit]
    free_from, busy_with = 0, ""
    for start, end, what in sorted(work):
        replay.audit.require(start >= free_from, f"{what} overlaps {busy_with} on {unit} at time point {start}")
        down = any(max(start, since) < min(end, until) for since, until in outages)
        replay.audit.require(not down, f"{what} is on {unit} at time point {start}, while that is down")
        if end > free_from:
            free_from, busy_with = end, what


def _cleaning(replay: Replay, unit: str, batches: list[ReplayedBatch], holding: set[int]) -> None:
    times = replay.problem.cleaning.get(unit, {})
    for earlier, later in pairwise(batches):
        if between := times.get(earlier.task, {}).get(later.task):
            replay.cleaning_steps += replay.steps(between)
    emptied: dict[str, int] = {}
    for batch in batches:
        for before, row in times.items():
            if before in emptied and (time := row.get(batch.task)):
                clean = batch.start >= emptied[before] + replay.steps(time)
                replay.audit.require(clean, f"{batch} starts before the cleaning after {before} is over")
        emptied[batch.task] = batch.end
        while emptied[batch.task] in holding:
            emptied[batch.task] += 1


def _sizes(replay: Replay, unit: str, batches: list[ReplayedBatch]) -> None:
    """At one time point a service ends first, then capacity is lost, and then a batch starts."""
    changes: list[tuple[int, int, ReplayedBatch | float | None]] = [(batch.start, 2, batch) for batch in batches]
    changes += [(point, 1, amount) for point, amount in replay.capacity_losses[unit]]
    for row, _, end in replay.downtime("service"):
        if row["unit"] == unit:
            service = replay.problem.units[unit].service
            replay.audit.require(service, f"{unit} is serviced, but has no service")
            replay.costs["services"] += service.fixed_cost if service else 0.0
            if (unit, end) not in replay.cut_short:
                changes.append((end, 0, None))
    worn = 0.0
    for _, _, change in sorted(changes, key=lambda entry: entry[:2]):
        if not isinstance(change, ReplayedBatch):
            worn = 0.0 if change is None else worn + change
            continue
        task, size = replay.problem.tasks[change.task], change.size
        terms = task.units[unit]
        largest = max(0.0, terms.max_batch - worn)
        replay.audit.between(size, terms.min_batch, largest, f"the size of {change}", AMOUNTS)
        worn += terms.wear * size
        replay.costs["batches"] += terms.fixed_cost + terms.variable_cost * size
        for material, share in task.consumes.items():
            replay.costs["feed"] += replay.problem.materials[material].feed_cost * share * size


def _maintenance(replay: Replay) -> None:
    begun = defaultdict(list)
    for row, start, _ in replay.downtime("maintenance"):
        replay.audit.require(row["entry"] in range(len(replay.problem.maintenance)), f"unknown maintenance: {row}")
        begun[row["entry"]].append((row["unit"], start))
    for entry, work in enumerate(replay.problem.maintenance):
        earliest, latest = replay.grid.up(work.earliest), replay.grid.down(work.latest)
        may_be_late = latest in replay.excused
        needed = latest in replay.decided and not may_be_late
        replay.audit.require(needed <= len(begun[entry]) <= 1, f"maintenance[{entry}] is not done exactly once")
        for unit, start in begun[entry]:
            in_window = unit == work.unit and earliest <= start and (start <= latest or may_be_late)
            replay.audit.require(in_window, f"maintenance[{entry}] is not on its unit within its window")


def booked_steps(replay: Replay, unit: str, activity: str, entry: int | None) -> int:
    """How long maintenance or a service takes when nothing goes wrong."""
    if activity == "maintenance" and entry is not None:
        return replay.steps(replay.problem.maintenance[entry].duration)
    service = replay.problem.units[unit].service
    return replay.steps(service.duration) if service else 0
