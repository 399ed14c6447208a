"""An executed run as an outcome: its tables, metrics and notes."""

from collections import Counter
from collections.abc import Iterator

from ipsc.core.outcome import Outcome, Row
from ipsc.core.receding import Decision, History
from ipsc.core.text import listed
from ipsc.core.timegrid import TimeGrid
from ipsc.scheduling.network.state import PlannedBatch, State
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.network.tables import COLUMNS, accounts, schedule_tables
from ipsc.scheduling.online.moves import Move
from ipsc.scheduling.online.problem import OnlineProblem
from ipsc.scheduling.online.simulator import EVENT_COLUMNS, Simulator

ONLINE_COLUMNS = {
    "batches": [*COLUMNS["batches"], "outcome", "delay", "loss"],
    "events": EVENT_COLUMNS,
    "steps": ["time", "changes", "fallback"],
    "plans": ["made", *PlannedBatch._fields],
}


def executed(problem: OnlineProblem, simulator: Simulator, loop: History[State, Move] | None = None) -> Outcome:
    """Closes the simulator. `loop` has the timings, where the steps were taken by the closed loop."""
    loop = loop or History(decisions=[Decision(move, move.fallback) for move in simulator.moves])
    schedule, clock = simulator.close(), problem.time.clock
    metrics, costs = accounts(simulator.plant, schedule, late_until=schedule.end)
    tables = schedule_tables(simulator.plant, schedule, costs)
    for row, batch in zip(tables["batches"], schedule.batches, strict=True):
        row |= {"outcome": batch.outcome, "delay": batch.delay, "loss": batch.loss}
    tables["events"], tables["steps"] = simulator.events, list(_steps(problem.time, simulator.moves))
    tables["plans"] = [
        {"made": clock(point), **batch._asdict()}
        for point, move in enumerate(simulator.moves)
        for batch in move.plan or ()
    ]
    stuck = simulator.moves[-1].stuck if simulator.moves else []
    running = {
        "until": clock(schedule.end),
        "terminations": sum(batch.outcome == "terminated" for batch in schedule.batches),
        "plan_changes": sum(row["changes"] for row in tables["steps"]),
        "stuck": bool(stuck),
    }
    return Outcome(
        status="done" if loop.stop == "converged" else "feasible",
        stop=loop.stop,
        objective=metrics["cost"],
        metrics=metrics | running | loop.metrics,
        tables=tables,
        columns={**COLUMNS, **ONLINE_COLUMNS},
        notes=[*(f"The plant is stuck: {why}." for why in stuck), *loop.notes, *_notes(problem, simulator)],
    )


def _steps(grid: TimeGrid, moves: list[Move]) -> Iterator[Row]:
    """A change is a start that a plan adds or drops, in the time that it shares with the plan before it."""
    last: tuple[PlannedBatch, ...] | None = None
    last_horizon = 0.0
    for point, move in enumerate(moves):
        now, changes = grid.clock(point), 0
        if move.plan is not None:
            if last is not None:
                old, new = (
                    {b[:3] for b in plan if b.start >= now and b.end <= last_horizon} for plan in (last, move.plan)
                )
                changes = len(old ^ new)
            last, last_horizon = move.plan, grid.clock(point + grid.steps)
        yield {"time": now, "changes": changes, "fallback": move.fallback}


def _notes(problem: OnlineProblem, simulator: Simulator) -> Iterator[str]:
    planning, end = SteppedPlant(problem, robust=problem.online.robust), simulator.history.end
    planning.rounding.down(problem.online.until, "online.until")
    for at, event in enumerate(problem.events):
        planning.rounding.up(event.at, f"events[{at}].at")
        planning.rounding.down(event.due or 0, f"events[{at}].due")
    for name, unit in problem.units.items():
        planning.rounding.up(unit.termination_downtime, f"units.{name}.termination_downtime")
    yield from planning.rounding.notes
    if end < problem.steps:
        yield f"The run stopped at {problem.time.clock(end):g} of {problem.online.until:g}; the costs are those so far."
    if missed := [row for row in simulator.events if not row["hit"]]:
        events = [f"{row['type']} on {row['unit'] or row['material']} at {row['time']:g}" for row in missed]
        yield f"These events found an idle unit or no stock, and did nothing: {listed(events, 5)}."
    overflow: Counter[str] = Counter()
    for (material, _), amount in simulator.history.spilt.items():
        overflow.update({material: amount})
    if overflow:
        yield (
            "Lost for want of storage: "
            + ", ".join(f"{amount:.4g} of {name}" for name, amount in overflow.items())
            + "."
        )
    if long := {task: None for (task, _), recipe in planning.recipes.items() if recipe.steps > problem.time.steps}:
        yield f"On some unit these tasks outlast time.horizon, so they are never planned there: {', '.join(long)}."
