"""Replays a network's schedule from its tables alone."""

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome
from ipsc.scheduling.network.check_flows import check_flows
from ipsc.scheduling.network.check_units import booked_steps, check_units
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.replay import Replay, ReplayedBatch


def check(problem: NetworkProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the batches, the units and the flows, and recompute the metrics."""
    replay = Replay(problem, outcome, audit, last=problem.time.steps, decided=range(problem.time.steps + 1))
    for row in outcome.tables["batches"]:
        batch = replay.batch(row)
        steps = replay.steps(problem.tasks[batch.task].duration_on(batch.unit))
        if not audit.require(max(batch.end, batch.start + steps) <= replay.last, f"{batch} ends after the horizon"):
            continue
        working = replay.working_steps(batch)
        audit.equal(len(working), steps, f"the number of steps of {batch}")
        _breaks_are_kept(replay, batch)
        for progress, step in enumerate(working, start=1):
            batch.outputs += [(step + 1, *given) for given in replay.outputs_after(batch, progress)]
        replay.batches.append(batch)
    planned = replay.downtime("maintenance", "service")
    audit.equal(len(planned), len(outcome.tables["downtime"]), "the planned part of the downtime")
    for row, start, end in planned:
        steps = booked_steps(replay, row["unit"], row["activity"], row["entry"])
        audit.equal(end - start, steps, f"the number of steps of {row['activity']} on {row['unit']}")
    check_units(replay)
    check_flows(replay, problem.objective_name)
    if problem.objective_name == "makespan":
        audit.require(all(row["completed"] is not None for row in outcome.tables["orders"]), "an order is not met")


def _breaks_are_kept(replay: Replay, batch: ReplayedBatch) -> None:
    if breaks := replay.breaks[batch.unit]:
        replay.audit.require(not {batch.start, batch.end - 1} & breaks.keys(), f"{batch} starts or ends in a break")
        may_pause = all(breaks.get(step, True) for step in range(batch.start, batch.end))
        replay.audit.require(may_pause, f"{batch} pauses over a break that allows no pause")
