"""The decisions of a planner as constraints on the models of a line, and as a schedule."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ipsc.core.decisions import Decision
from ipsc.core.run import Halted, Run
from ipsc.scheduling.line.by_sequences import TIMING_EFFORT, shift_left, solve_by_sequences
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.methods import solve_on_the_grid
from ipsc.scheduling.line.problem import LineProblem
from ipsc.scheduling.line.sequence_model import SequenceModel
from ipsc.scheduling.line.stepped import Schedule, SteppedLine, Stretch
from ipsc.solvers.linear.cpsat import solve_sat


class Piece(NamedTuple):
    """Work of a job on a unit that starts at a given step. `steps` is None if the row leaves its length open."""

    start: int
    steps: int | None


class LinePins:
    """The decisions in steps and positions: the order on each unit, the timed pieces, and the starts of events."""

    def __init__(self, problem: LineProblem, line: SteppedLine, decisions: Sequence[Decision]) -> None:
        self.problem, self.line = problem, line
        self.orders: dict[int, list[int]] = defaultdict(list)
        self.pieces: dict[tuple[int, int], list[Piece]] = {}
        self.event_starts: dict[int, int] = {}
        jobs: dict[str | None, int] = {name: at for at, name in enumerate(problem.jobs)}
        for decision in decisions:
            start = None if decision.start is None else problem.time.down(decision.start)
            if decision.activity != "production":
                self.event_starts[problem.event_names.index(str(decision.what))] = start or 0
                continue
            unit, job = problem.line.units.index(str(decision.unit)), jobs[decision.what]
            if job not in self.orders[unit]:
                self.orders[unit].append(job)
            if start is not None:
                steps = None if decision.amount is None else round(decision.amount / line.rates[unit, job])
                self.pieces.setdefault((unit, job), []).append(Piece(start, steps))

    @property
    def times_everything(self) -> bool:
        """Whether nothing is left to decide."""
        return len(self.pieces) == self.line.durations.size and len(self.event_starts) == len(self.line.events)

    def best_schedule(self, run: Run) -> Incumbent:
        """Solve a batch line on the sequence model, and a continuous one on the grid."""
        best = Incumbent(self.line, run)
        if self.line.batch:
            solve_by_sequences(best, run, restrict=self._restrict_sequences)
            shift_left(best, restrict=self._restrict_sequences)
            return best
        from ipsc.scheduling.line.model import GridModel

        if not self._is_within_horizon():
            return Incumbent(self.line, run, infeasible=True)
        try:
            model = GridModel(self.problem, self.line).built(run)
        except Halted:
            return best
        self._restrict_grid(model)
        return solve_on_the_grid(self.problem, self.line, model, run)

    def as_written(self, run: Run) -> Schedule | None:
        """Every given start as it is, whatever rule it breaks. None if the work does not fit into the horizon.

        The other starts are those of the nearest timing that keeps all rules but the due dates.
        """
        line = self.line
        nearest = [0] * (line.durations.size + len(line.events)) if self.times_everything else self._nearest(run)
        if nearest is None or not self._is_within_horizon():
            return None
        starts = np.reshape(nearest[: line.durations.size], line.durations.shape)
        stretches = []
        for job in range(line.jobs):
            # Where a job is moved on one unit, it moves along on the units after it.
            shift = 0
            for unit in range(line.units):
                pieces = self.pieces.get((unit, job), [Piece(max(0, int(starts[unit, job]) + shift), None)])
                shift = pieces[0].start - int(starts[unit, job])
                stretches += self._stretches(unit, job, pieces)
        if any(stretch.end > line.horizon for stretch in stretches):
            return None
        events = [self.event_starts.get(at, start) for at, start in enumerate(nearest[line.durations.size :])]
        return Schedule(stretches, events)

    def _is_within_horizon(self) -> bool:
        ends = (piece.start + (piece.steps or 1) for pieces in self.pieces.values() for piece in pieces)
        return max(ends, default=0) <= self.line.horizon

    def _stretches(self, unit: int, job: int, pieces: list[Piece]) -> list[Stretch]:
        """A piece of open length takes the rest of the job, and pauses over breaks. So does a batch."""
        left, worked = int(self.line.durations[unit, job]), list[int]()
        for piece in pieces:
            if piece.steps is not None:
                worked += range(piece.start, piece.start + piece.steps)
                left -= piece.steps
                continue
            # A start within a break stays as it is written, so that the replay names the break.
            step, breaks = piece.start, self.line.breaks[unit]
            while left > 0:
                if step == piece.start or not breaks.get(step):
                    worked.append(step)
                    left -= 1
                step += 1
        steps = np.unique(worked)
        unbroken = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
        return [Stretch(unit, job, int(part[0]), int(part[-1]) + 1) for part in unbroken]

    def _given_starts(self, sequencing: SequenceModel) -> list[tuple[Any, int]]:
        starts = [(sequencing.start[unit][job], pieces[0].start) for (unit, job), pieces in self.pieces.items()]
        return starts + [(sequencing.event_start[at], start) for at, start in self.event_starts.items()]

    def _keep_the_order(self, sequencing: SequenceModel) -> None:
        for unit, jobs in self.orders.items():
            for earlier, later in pairwise(jobs):
                sequencing.model.add(sequencing.start[unit][later] >= sequencing.end[unit][earlier])

    def _restrict_sequences(self, sequencing: SequenceModel) -> None:
        self._keep_the_order(sequencing)
        for variable, start in self._given_starts(sequencing):
            sequencing.model.add(variable == start)

    def _nearest(self, run: Run) -> list[int] | None:
        """The values of the sequence model's decisions that move the given starts least, and are otherwise early."""
        line = replace(self.line, deadlines=np.full_like(self.line.deadlines, self.line.horizon))
        sequencing = SequenceModel(line, Incumbent(line, run).timetable)
        if not sequencing.build(run):
            return None
        self._keep_the_order(sequencing)
        model, moves = sequencing.model, []
        for variable, start in self._given_starts(sequencing):
            moves.append(model.new_int_var(0, line.horizon + start, ""))
            model.add_abs_equality(moves[-1], variable - start)
        model.minimize(len(sequencing.decisions) * sum(moves) + sum(sequencing.decisions))
        return solve_sat(model, sequencing.decisions, run, max_deterministic_time=5 * TIMING_EFFORT).values

    def _restrict_grid(self, model: Any) -> None:
        """A piece is work with none just before or after it. A job with no start follows the whole job before it."""
        import pyomo.environ as pyo

        units, jobs, line = self.problem.line.units, list(self.problem.jobs), self.line
        model.pins = rows = pyo.ConstraintList()
        for (unit, job), pieces in self.pieces.items():
            for piece in pieces:
                end = piece.start + (piece.steps or 1)
                idle = [piece.start - 1] if piece.steps is None else [piece.start - 1, end]
                for step in range(piece.start, end):
                    rows.add(model.work[units[unit], jobs[job], step] == 1)
                for step in (step for step in idle if 0 <= step < line.horizon):
                    rows.add(model.work[units[unit], jobs[job], step] == 0)
            if pieces[0].steps is None:
                rows.add(model.done[units[unit], jobs[job], pieces[0].start] == 0)
        for unit, order in self.orders.items():
            for (earlier, later), step in product(pairwise(order), range(line.horizon)):
                if (unit, earlier) not in self.pieces or (unit, later) not in self.pieces:
                    needed = int(line.durations[unit, earlier]) * model.work[units[unit], jobs[later], step]
                    rows.add(model.done[units[unit], jobs[earlier], step] >= needed)
        for at, start in self.event_starts.items():
            name, event = self.problem.event_names[at], line.events[at]
            window = range(event.earliest, event.latest + 1)
            rows.add(sum((step + 1) * model.maintain[name, step] for step in window) == start + 1)
