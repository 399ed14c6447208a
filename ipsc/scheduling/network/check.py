"""Replays a network's schedule from its tables alone."""

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome
from ipsc.scheduling.network.check_flows import check_flows
from ipsc.scheduling.network.check_units import booked_steps, check_units
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.replay import Replay


def check(problem: NetworkProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the batches, the units and the flows, and recompute the metrics."""
    replay = Replay(problem, outcome, audit, last=problem.time.steps, decided=range(problem.time.steps + 1))
    for row in outcome.tables["batches"]:
        batch = replay.batch(row)
        steps = replay.steps(problem.tasks[batch.task].duration_on(batch.unit))
        audit.equal(batch.end - batch.start, steps, f"the number of steps of {batch}")
        if audit.require(max(batch.end, batch.start + steps) <= replay.last, f"{batch} ends after the horizon"):
            for progress in range(1, steps + 1):
                batch.outputs += [(batch.start + progress, *given) for given in replay.outputs_after(batch, progress)]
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
