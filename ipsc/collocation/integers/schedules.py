"""Schedules of the integer inputs, as binary variables of a MILP.

A schedule has a row for each interval of a grid, and a column for each integer input. An input is its lowest level
plus one binary for each further level, which is 1 while the input is at that level or above it. So an input from 0 to 3
is three like units, and each of them keeps the least up and down times.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ipsc.collocation.problem import ControlProblem
from ipsc.dynamics.description import Input
from ipsc.solvers.linear.program import Floats, LinearProgram, Sum

# The share of the duration by which a run may fall short of its least time, for rounding.
SLACK = 1e-9


class ScheduleVariables:
    """Adds the binaries and their constraints to a program. `times` are the edges of the grid."""

    def __init__(self, program: LinearProgram, problem: ControlProblem, times: Floats) -> None:
        self._program, self._times = program, times
        self._inputs = list(problem.integer_inputs.values())
        # For each input: its binaries by interval and level.
        self._binaries: list[np.ndarray] = []
        # The cost of switching, in the objective's unit.
        self.cost: Sum = []
        for name, part in problem.integer_inputs.items():
            shape = len(times) - 1, len(part.levels) - 1
            columns = [program.variable(upper=1.0, integer=True) for _ in range(shape[0] * shape[1])]
            self._binaries.append(binaries := np.array(columns, dtype=int).reshape(shape))
            self._fill_levels_in_order(binaries)
            before = problem.control.initial.get(name)
            for level, unit in zip(part.levels[1:], binaries.T.tolist(), strict=True):
                if part.switch_cost or part.min_up or part.min_down:
                    self._limit_switching(part, unit, float(before >= level) if isinstance(before, float) else None)

    def value(self, interval: int, at: int) -> tuple[Sum, float]:
        """The terms and the constant that add up to one input in one interval."""
        return [(column, 1.0) for column in self._binaries[at][interval].tolist()], self._inputs[at].levels[0]

    def read(self, values: Floats) -> Floats:
        """The schedule in a solution."""
        above = [np.round(values[binaries]).sum(axis=1) for binaries in self._binaries]
        return np.column_stack(above) + [part.levels[0] for part in self._inputs]

    def values_of(self, schedule: Floats) -> Iterator[tuple[int, float]]:
        """Each binary with its value in a schedule."""
        for part, binaries, values in zip(self._inputs, self._binaries, schedule.T, strict=True):
            on = values[:, None] >= np.array(part.levels[1:])
            yield from zip(binaries.ravel().tolist(), on.ravel().astype(float).tolist(), strict=True)

    def limit_distance(self, schedule: Floats, least: float, most: float) -> None:
        """least <= the number of binaries that differ from this schedule <= most."""
        values = list(self.values_of(schedule))
        ones = sum(value for _, value in values)
        self._program.row([(column, 1 - 2 * value) for column, value in values], least - ones, most - ones)

    def _fill_levels_in_order(self, binaries: np.ndarray) -> None:
        """binary[level] >= binary[level + 1]"""
        for interval in binaries.tolist():
            for lower, higher in pairwise(interval):
                self._program.row([(lower, 1.0), (higher, -1.0)], lower=0.0)

    def _limit_switching(self, part: Input, on: list[int], before: float | None) -> None:
        """For one unit, in each interval k:

            on[k] - on[k - 1] = start[k] - stop[k]
            the starts within min_up before k    <= on[k]
            the stops within min_down before k   <= 1 - on[k]

        `before` is its state before the first interval. If that is not given, the first interval is no switch.
        """
        program, times = self._program, self._times
        earlier = on[0] if before is None else program.variable(before, before)
        starts, stops = ([program.variable(upper=1.0) for _ in on] for _ in range(2))
        self.cost += [(column, part.switch_cost or 0.0) for column in (*starts, *stops)]
        rounding = SLACK * (times[-1] - times[0])
        for k, (previous, present) in enumerate(pairwise([earlier, *on])):
            program.equation([(present, 1.0), (previous, -1.0), (starts[k], -1.0), (stops[k], 1.0)])
            if part.min_up:
                first = int(np.searchsorted(times, times[k] - part.min_up + rounding))
                program.row([*((start, 1.0) for start in starts[first : k + 1]), (present, -1.0)], upper=0.0)
            if part.min_down:
                first = int(np.searchsorted(times, times[k] - part.min_down + rounding))
                program.row([*((stop, 1.0) for stop in stops[first : k + 1]), (present, 1.0)], upper=1.0)


def switches_freely(problem: ControlProblem) -> bool:
    """Whether no integer input has a least time or a cost for switching."""
    return not any(part.min_up or part.min_down or part.switch_cost for part in problem.integer_inputs.values())


def sum_up_rounding(problem: ControlProblem, times: Floats, relaxed: Floats) -> Floats:
    """A schedule whose integral stays near that of the relaxed inputs, by Sager's rule. It keeps no constraint."""
    schedule, behind = np.zeros_like(relaxed), np.zeros(relaxed.shape[1])
    lowest, highest = np.transpose([(part.levels[0], part.levels[-1]) for part in problem.integer_inputs.values()])
    for interval, length in enumerate(np.diff(times)):
        schedule[interval] = np.clip(np.round(relaxed[interval] + behind / length), lowest, highest)
        behind += length * (relaxed[interval] - schedule[interval])
    return schedule
