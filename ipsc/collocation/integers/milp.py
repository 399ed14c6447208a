"""The MILPs that propose schedules. They hold the rules of the integer inputs, and the NLP's constraints linearised."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ipsc.collocation.integers.schedules import ScheduleVariables, sum_up_rounding
from ipsc.collocation.linearisation import Linearisation
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.trajectory import Trajectory
from ipsc.collocation.transcription import Boundary, Transcription
from ipsc.core.run import Run
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Sum

# A proposal need not be the MILP's optimum, since the NLP judges it.
MOST_NODES = 50
GAP = 1e-4
# One MILP may take this share of the time that is left.
TIME_SHARE = 0.25
# How many spans a continuous input, and any other unknown, may move from where the NLP was linearised.
INPUT_REACH = 1.0
REACH = 100.0
NEGLIGIBLE = 1e-7


class Grid(NamedTuple):
    """The intervals on which the integer inputs are constant. Each is one element of the mesh, or several."""

    times: Floats
    # The interval of each element.
    intervals: np.ndarray

    @classmethod
    def of(cls, edges: tuple[float, ...], solution: Trajectory) -> "Grid":
        """The grid with these edges, as shares of the duration, for a solution on the same mesh or a finer one."""
        middles = np.array(solution.mesh.edges[:-1]) + solution.mesh.lengths / 2
        return cls(solution.start + solution.duration * np.array(edges), np.searchsorted(edges, middles) - 1)

    def means(self, values: Floats, lengths: Floats) -> Floats:
        """Over each interval, of values that have a row for each element."""
        sums = [np.bincount(self.intervals, column * lengths) for column in values.T]
        return np.column_stack(sums) / np.bincount(self.intervals, lengths)[:, None]


class Proposal(NamedTuple):
    """A schedule, with the curves that the linearised model expects of it."""

    schedule: Floats
    expected: Trajectory


class ScheduleMilp:
    """Serves for one solve. The schedules that were `tried` are ruled out."""

    def __init__(
        self,
        problem: ControlProblem,
        nlp: tuple[Transcription, Boundary],
        around: Trajectory,
        grid: Grid,
        tried: Iterable[Floats],
    ) -> None:
        self._problem, self._around, self._grid = problem, around, grid
        self._transcription, self._boundary = nlp
        self._linear = self._transcription.linearised(self._boundary, around)
        self._is_integer = np.array([bool(part.integer) for part in problem.dynamics.inputs.values()])
        self._program = _as_program(self._linear, self._transcription.input_columns[:, ~self._is_integer])
        self._schedule = ScheduleVariables(self._program, problem, grid.times)
        self._extra_cost: Sum = []
        self._tie_inputs_to_schedule()
        for schedule in tried:
            self._schedule.limit_distance(schedule, 1, math.inf)

    def nearest(self, relaxed: Floats, run: Run) -> Proposal | None:
        """Minimises the integral over time of |integral so far of (schedule - relaxed input)|.

        The states follow the integrals of the inputs, so such a schedule keeps them near the relaxed ones. This is the
        combinatorial integral approximation of Sager, Jung and Kirches.
        """
        program, grid = self._program, self._grid
        lengths = np.diff(grid.times) / np.diff(grid.times).mean()
        deviations: Sum = []
        for at in range(relaxed.shape[1]):
            so_far: Sum = []
            for interval, length in enumerate(lengths.tolist()):
                ahead, behind = program.variable(), program.variable()
                terms, lowest = self._schedule.value(interval, at)
                added = [(column, length) for column, _ in terms]
                program.equation(
                    [*so_far, *added, (ahead, -1.0), (behind, 1.0)], length * (relaxed[interval, at] - lowest)
                )
                so_far = [(ahead, 1.0), (behind, -1.0)]
                deviations += [(ahead, length), (behind, length)]
        return self._solved(deviations, run, sum_up_rounding(self._problem, grid.times, relaxed))

    def stay_near(self, schedule: Floats, distance: float) -> None:
        """At most `distance` binaries may differ from this schedule."""
        self._schedule.limit_distance(schedule, 0, distance)

    def add_curvature(self, multipliers: Floats, others: Iterable[Linearisation]) -> None:
        """Teaches the linear cost how it bends, from other points of the NLP. Each element gets an extra cost with

            extra >= (slope at the other point - slope here) . (x - the middle of both points),

        over its own unknowns, in the slopes of the Lagrangian. For a convex quadratic that is its tangent there.
        """
        here, program, elements = self._linear, self._program, self._transcription.unknown_elements
        extras = [program.variable() for _ in self._grid.intervals]
        self._extra_cost = [(extra, 1.0) for extra in extras]
        members = np.split(np.argsort(elements, kind="stable"), np.cumsum(np.bincount(elements))[:-1])
        for other in others:
            bends = here.bound_multipliers(multipliers) - other.bound_multipliers(multipliers)
            step, middle = other.point - here.point, (other.point + here.point) / 2
            for extra, columns in zip(extras, members, strict=True):
                if NEGLIGIBLE < bends[columns] @ step[columns] < math.inf:
                    terms = zip(columns.tolist(), bends[columns].tolist(), strict=True)
                    program.row([*terms, (extra, -1.0)], upper=float(bends[columns] @ middle[columns]))

    def cheapest(self, run: Run) -> Proposal | None:
        """Minimises the linearised cost, plus any curvature, plus the cost of switching."""
        switching = [(column, cost / self._boundary.objective_scale) for column, cost in self._schedule.cost]
        terms = [*enumerate(np.nan_to_num(self._linear.gradient, posinf=0.0, neginf=0.0).tolist()), *switching]
        terms += self._extra_cost
        # The scaled cost is about 1, and the solver's gap is absolute below that.
        return self._solved([(column, 100 * cost) for column, cost in terms], run, None)

    def _tie_inputs_to_schedule(self) -> None:
        """centre + span * unknown = the schedule's value, for each integer input in each element."""
        centres, spans = (part[self._is_integer] for part in self._transcription.input_scales)
        for interval, columns in zip(self._grid.intervals, self._transcription.input_columns, strict=True):
            for at, column in enumerate(columns[self._is_integer].tolist()):
                terms, lowest = self._schedule.value(interval, at)
                self._program.equation([*terms, (column, -spans[at])], centres[at] - lowest)

    def _solved(self, cost: Sum, run: Run, start: Floats | None) -> Proposal | None:
        program, known = self._program.aimed_at(cost), None
        if start is not None:
            known = np.full(len(program.cost), np.nan)
            for column, value in self._schedule.values_of(start):
                known[column] = value
        options = LEAN_SEARCH | {"mip_max_nodes": MOST_NODES}
        found = solve_program(program, run.within(TIME_SHARE * run.remaining, gap=GAP), start=known, options=options)
        if found.values is None:
            return None
        expected = self._transcription.trajectory_at(found.values[: len(self._linear.point)], self._around)
        return Proposal(self._schedule.read(found.values), expected)


def _as_program(linear: Linearisation, continuous_inputs: np.ndarray) -> LinearProgram:
    """lower <= rows + Jacobian * (x - point) <= upper, with x inside its bounds and near the point."""
    point, limits = linear.point, linear.limits
    reach = np.full(len(point), REACH)
    reach[continuous_inputs] = INPUT_REACH
    entries = np.where(np.isfinite(linear.entries), linear.entries, 0.0)
    shift = np.bincount(linear.entry_rows, entries * point[linear.entry_columns], len(linear.rows)) - linear.rows
    by_row = np.argsort(linear.entry_rows, kind="stable")
    return LinearProgram(
        cost=[0.0] * len(point),
        lower=np.maximum(limits.lower, point - reach).tolist(),
        upper=np.minimum(limits.upper, point + reach).tolist(),
        integer=[False] * len(point),
        row_lower=(limits.constraint_lower + np.nan_to_num(shift)).tolist(),
        row_upper=(limits.constraint_upper + np.nan_to_num(shift)).tolist(),
        row_start=np.searchsorted(linear.entry_rows[by_row], np.arange(len(shift) + 1)).tolist(),
        column=linear.entry_columns[by_row].tolist(),
        coefficient=entries[by_row].tolist(),
    )
