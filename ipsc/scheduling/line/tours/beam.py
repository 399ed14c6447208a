"""A good sequence for a batch line of any size, found quickly and with no proof."""

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.line.columns import undominated
from ipsc.scheduling.line.stepped import Flags, Floats, Ints, Sequences, SteppedLine
from ipsc.scheduling.line.tours.moves import BatchStates, MoveGenerator, finishing_costs, makespan_cost

MOVES_IN_ALL = 75_000


def beam_search(line: SteppedLine, run: Run) -> tuple[Sequences, float] | None:
    """Add one job at a time to the partial sequences that look best. Return the best sequence and its cost."""
    generator, costs, width = (
        MoveGenerator(line, parking=False),
        finishing_costs(line),
        max(10, 2 * MOVES_IN_ALL // line.jobs**2),
    )
    at, sequences, spent = generator.start(), np.zeros((0, 1), dtype=int), np.zeros(1)
    to_do = np.ones((line.jobs, 1), dtype=bool)
    for _ in range(line.jobs):
        if run.stop or not (groups := generator.moves(at, to_do)):
            return None
        origin, job = np.concatenate([moves.origin for moves in groups]), np.concatenate([m.job for m in groups])
        at = BatchStates(np.concatenate([moves.at.columns for moves in groups], axis=1), line.units)
        spent, to_do = spent[origin] + costs[job, at.free[-1]], to_do[:, origin]
        to_do[job, np.arange(len(job))] = False
        estimate = spent + _estimated_cost_to_come(line, at, to_do, costs)
        chosen = undominated(np.vstack([np.packbits(to_do, axis=0), at.marks]), np.vstack([at.times, spent]), estimate)
        chosen = chosen[np.lexsort([estimate[chosen], _overdue(line, at[chosen], to_do[:, chosen])])[:width]]
        sequences = np.vstack([sequences[:, origin[chosen]], job[chosen]])
        at, spent, to_do = at[chosen], spent[chosen], to_do[:, chosen]
    totals = spent + at.free[-1] * makespan_cost(line)
    return [sequences[:, totals.argmin()].tolist()] * line.units, float(totals.min())


def _estimated_cost_to_come(line: SteppedLine, at: BatchStates, to_do: Flags, costs: Floats) -> Floats:
    """A guess at the cost to come, if each job left took its longest task's time and they went by urgency."""
    lengths = line.durations.max(axis=0)
    pending = np.array([event.length for event in line.events]) @ (1 - at.maintained) / line.units
    now = at.free.mean(axis=0) + pending
    urgency = np.argsort((costs[:, 0] - costs[:, -1]) / lengths, kind="stable")
    ends = now + (lengths[urgency, None] * to_do[urgency]).cumsum(axis=0)
    to_come = costs[urgency[:, None], np.minimum(ends, line.horizon).astype(int)] * to_do[urgency]
    return to_come.sum(axis=0) + ends[-1] * max(makespan_cost(line), 1e-6)


def _overdue(line: SteppedLine, at: BatchStates, to_do: Flags) -> Ints:
    """By how much the jobs left would miss their dates on the last unit, even in the order of those dates."""
    by_date = np.argsort(line.deadlines)
    ends = at.free[-1] + (line.durations[-1, by_date, None] * to_do[by_date]).cumsum(axis=0)
    return ((ends - line.deadlines[by_date, None]) * to_do[by_date]).max(axis=0).clip(0)
