"""What a faster unit and a larger tank are worth to a batch line, with the sequences of a result held."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ipsc.core.outcome import Outcome, rows_by
from ipsc.core.quantities import Units
from ipsc.core.run import Halted, Run
from ipsc.core.worth import MORE, Worth, gain_of
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.problem import LineProblem
from ipsc.scheduling.line.stepped import SteppedLine, stepped
from ipsc.solvers.linear.ortools_process import has_ortools, where_ortools_is_safe


def worth(problem: LineProblem, outcome: Outcome, run: Run) -> Iterator[Worth]:
    """Each changed line is timed again. A continuous line has no sequence to hold, as its jobs may interleave."""
    line = stepped(problem)[0]
    if line.batch and line.jobs and has_ortools():
        with suppress(Halted):
            yield from where_ortools_is_safe(lambda run: list(_worth(problem, line, outcome, run)), run)


def _worth(problem: LineProblem, line: SteppedLine, outcome: Outcome, run: Run) -> Iterator[Worth]:
    from ipsc.scheduling.line.by_sequences import time_sequences

    units = Units.of(problem)
    numbers, runs = {name: at for at, name in enumerate(problem.jobs)}, rows_by(outcome.tables["runs"], "unit")
    sequences = [list(dict.fromkeys(numbers[row["job"]] for row in runs[unit])) for unit in problem.line.units]

    def cost(changed: SteppedLine) -> float | None:
        """A change that leaves the sequences with no timing gains nothing."""
        timed = Incumbent(changed, run)
        if not run.stop:
            time_sequences(timed, sequences, run)
        if run.stop:
            return None
        return timed.costs[0] if timed.costs else math.inf

    base = cost(line)

    def gain(changed: SteppedLine) -> float | None:
        return None if base is None else gain_of(base, cost(changed), "min")

    for at, name in enumerate(problem.line.units):
        durations = line.durations.copy()
        durations[at] = np.maximum(1, durations[at] - 1)
        if (durations != line.durations).any():
            change = f"Making each job {units.words(line.step, 'duration')} shorter on {name}"
            yield Worth(f"speed of {name}", change, gain(replace(line, durations=durations)))
    for at, name in enumerate(problem.tank_names):
        if 0 < line.tanks[at] < math.inf:
            tanks = line.tanks.copy()
            tanks[at] *= 1 + MORE
            change = f"Room for {units.words(MORE * float(line.tanks[at]), 'amount')} more in the tank {name}"
            yield Worth(f"room in the tank {name}", change, gain(replace(line, tanks=tanks)))
