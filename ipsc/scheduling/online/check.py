"""Replays an executed history as one schedule, from its tables and the case's events."""

from collections import defaultdict
from collections.abc import Iterator

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.scheduling.network.check_flows import check_flows
from ipsc.scheduling.network.check_units import booked_steps, check_units
from ipsc.scheduling.network.parts import Order
from ipsc.scheduling.network.replay import Replay
from ipsc.scheduling.online.events import Event
from ipsc.scheduling.online.problem import EventSource, OnlineProblem

# By unit and the time point at which they are seen.
UnitEvents = dict[tuple[str, int], list[Event]]
Outage = tuple[str, str, int, int]


def check(problem: OnlineProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the executed history against the case's events, and recompute the metrics."""
    steps = outcome.tables["steps"]
    replay = Replay(problem, outcome, audit, last=len(steps), decided=range(len(steps)))
    audit.require([replay.point(row["time"]) for row in steps] == list(replay.decided), "the steps are out of order")
    audit.require(len(steps) == problem.steps or outcome.stop != "converged", "the run does not end at online.until")
    replay.excused = {point for point, row in enumerate(steps) if row["fallback"]}
    hits, outages = _events(problem, replay)
    for row in outcome.tables["batches"]:
        outages += _batch(problem, replay, row, hits)
    for row, start, end in replay.downtime("maintenance", "service"):
        _stop(replay, row, start, end, hits)
    stated = [(row["unit"], row["activity"], *span) for row, *span in replay.downtime("breakdown", "termination")]
    due = [outage for outage in outages if outage[3] > outage[2]]
    audit.require(sorted(stated) == sorted(due), "the downtime does not match the breakdowns and terminations")
    check_units(replay)
    check_flows(replay, "cost")
    counts = {
        "steps": len(steps),
        "until": len(steps) * problem.time.step,
        "fallbacks": len(replay.excused),
        "terminations": sum(row["outcome"] == "terminated" for row in outcome.tables["batches"]),
        "plan_changes": sum(row["changes"] for row in steps),
    }
    for name, count in counts.items():
        audit.equal(outcome.metrics[name], count, name)


def _events(problem: OnlineProblem, replay: Replay) -> tuple[UnitEvents, list[Outage]]:
    event_source, seen, outages = EventSource(problem), [], []
    hits: UnitEvents = defaultdict(list)
    for point, event in ((at, due) for at in range(replay.last + 1) for due in event_source.at(at)):
        unit, material = event.unit or "", event.material or ""
        seen.append((point, event.type, unit, material))
        hits[unit, point].append(event)
        if event.type == "order":
            keys = event.to_dict()
            replay.orders.append((Order(**{key: keys[key] for key in keys.keys() - {"at", "type"}}), point))
        elif event.type == "breakdown":
            outages.append((unit, "breakdown", point, replay.grid.up(event.at + (event.duration or 0))))
            replay.spoilt_holds.add((unit, point))
        elif event.type == "capacity_loss":
            replay.capacity_losses[unit].append((point, event.amount or 0))
        elif event.type == "handling_loss":
            replay.handling_losses[material, point].append((event.amount or 0, event.fraction or 0))
    rows = replay.tables["events"]
    stated = [(replay.point(row["time"]), row["type"], row["unit"] or "", row["material"] or "") for row in rows]
    replay.audit.require(sorted(stated) == sorted(seen), "the events are not those of the case")
    return dict(hits), outages


def _progress_by_point(
    replay: Replay, unit: str, start: int, hits: UnitEvents
) -> Iterator[tuple[int, int | None, float, float]]:
    """Each later time point with the steps worked, the delay and the loss by then. A breakdown has None for steps."""
    delay = loss = 0.0
    for point in range(start + 1, replay.last + 1):
        for event in hits.get((unit, point), ()):
            if event.type == "breakdown":
                yield point, None, delay, loss
                return
            if event.type == "delay":
                delay += event.duration or 0
            elif event.type == "yield_loss":
                loss = min(1.0, loss + (event.fraction or 0))
        yield point, point - start - replay.grid.up(delay), delay, loss


def _batch(problem: OnlineProblem, replay: Replay, row: Row, hits: UnitEvents) -> list[Outage]:
    batch, task, audit = replay.batch(row), problem.tasks[row["task"]], replay.audit
    steps, done = replay.steps(task.duration_on(batch.unit)), 0
    fate, point, delay, loss = "running", -1, 0.0, 0.0
    for point, worked, delay, loss in _progress_by_point(replay, batch.unit, batch.start, hits):  # noqa: B007
        if worked is not None and worked > done:
            done = worked
            batch.outputs += [(point, name, amount * (1 - loss)) for name, amount in replay.outputs_after(batch, done)]
        if worked is None or done == steps:
            fate = "lost" if worked is None else "finished"
        elif row["outcome"] == "terminated" and point == batch.end and point in replay.decided:
            fate = "terminated"
        if fate != "running":
            break
    audit.require((row["outcome"], batch.end) == (fate, point), f"{batch} should be {fate} at time point {point}")
    audit.equal(row["delay"], delay, f"the delay of {batch}")
    audit.equal(row["loss"], loss, f"the loss of {batch}")
    batch.finished = fate == "finished"
    replay.batches.append(batch)
    if fate != "terminated":
        return []
    audit.require(problem.online.termination, f"{batch} is terminated, but online.termination is false")
    replay.costs["terminations"] += task.termination_cost
    return [(batch.unit, "termination", point, point + replay.grid.up(problem.units[batch.unit].termination_downtime))]


def _stop(replay: Replay, row: Row, start: int, end: int, hits: UnitEvents) -> None:
    """Maintenance and services are delayed as batches are, and a breakdown ends them."""
    unit = row["unit"]
    steps = booked_steps(replay, unit, row["activity"], row["entry"])
    due = start + steps
    for point, worked, delay, _ in _progress_by_point(replay, unit, start, hits):
        due = point if worked is None else start + steps + replay.grid.up(delay)
        if worked is None:
            replay.cut_short.add((unit, point))
        if due == point:
            break
    replay.audit.equal(end, due, f"the last time point of {row['activity']} on {unit}")
