"""Replays a schedule's tables against the case. It shares no code with the formulation or the plant simulator."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.scheduling.breaks import steps_in_breaks
from ipsc.scheduling.network.parts import Order
from ipsc.scheduling.network.problem import PlantProblem

# Solvers meet each row to 1e-6, and a balance gathers several.
AMOUNTS = 1e-5


@dataclass
class ReplayedBatch:
    """A batch in time points. Its outputs are (point, material, amount)."""

    task: str
    unit: str
    start: int
    end: int
    size: float
    finished: bool = True
    outputs: list[tuple[int, str, float]] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.task} on {self.unit} at time point {self.start}"


class Replay:
    """What the checks read, and the costs that they add up. The attributes after `costs` stay empty offline."""

    def __init__(self, problem: PlantProblem, outcome: Outcome, audit: Audit, last: int, decided: range) -> None:
        self.problem, self.grid, self.outcome, self.audit, self.last = problem, problem.time, outcome, audit, last
        # The time points at which moves were decided. An executed history closes with one more.
        self.tables, self.decided = outcome.tables, decided
        self.batches: list[ReplayedBatch] = []
        self.breaks = {unit: steps_in_breaks(problem.calendar_breaks, unit, self.grid) for unit in problem.units}
        self.cleaning_steps = 0
        self.orders: list[tuple[Order, int]] = [(order, 0) for order in problem.orders]
        self.costs: dict[str, float] = defaultdict(float)
        self.capacity_losses: dict[str, list[tuple[int, float]]] = defaultdict(list)
        self.cut_short: set[tuple[str, int]] = set()
        self.handling_losses: dict[tuple[str, int], list[tuple[float, float]]] = defaultdict(list)
        self.spoilt_holds: set[tuple[str, int]] = set()
        # At these time points a declared fallback excuses an overflow, late maintenance or a late hard order.
        self.excused: set[int] = set()
        self.stock = self.amounts("stock", "material")
        self.held = self.amounts("holds", "unit", "material")

    def point(self, time: float) -> int:
        """The time point of a clock time, which must lie on the grid."""
        point = round(time / self.grid.step)
        self.audit.require(point >= 0 and abs(time / self.grid.step - point) < 1e-6, f"{time} is not a time point")
        return point

    def steps(self, duration: float) -> int:
        """The number of steps that cover a duration."""
        return max(1, self.grid.up(duration))

    def amounts(self, table: str, *names: str) -> dict[tuple[Any, ...], float]:
        """A table's amounts, summed by the named columns and the time point."""
        found: dict[tuple[Any, ...], float] = defaultdict(float)
        for row in self.tables[table]:
            point = self.point(row["time"])
            self.audit.require(row["amount"] >= 0 and point <= self.last, f"{table} has an impossible row: {row}")
            found[*(row[name] for name in names), point] += row["amount"]
        return dict(found)

    def batch(self, row: Row) -> ReplayedBatch:
        """A row of the table `batches`, in time points."""
        return ReplayedBatch(row["task"], row["unit"], self.point(row["start"]), self.point(row["end"]), row["size"])

    def working_steps(self, batch: ReplayedBatch) -> list[int]:
        """The steps from the batch's start to its end in which its unit is not on a break."""
        return [step for step in range(batch.start, batch.end) if step not in self.breaks[batch.unit]]

    def outputs_after(self, batch: ReplayedBatch, progress: int) -> list[tuple[str, float]]:
        """What a batch gives on completing its step number `progress`."""
        task = self.problem.tasks[batch.task]
        steps, given = self.steps(task.duration_on(batch.unit)), []
        for material, share in task.produces.items():
            if material in task.spread:
                given.append((material, share * batch.size / steps))
            elif progress == self.steps(task.released_after.get(material, task.duration_on(batch.unit))):
                given.append((material, share * batch.size))
        return given

    def downtime(self, *activities: str) -> list[tuple[Row, int, int]]:
        """The rows of these activities, each with its first and last time point."""
        rows = [row for row in self.tables["downtime"] if row["activity"] in activities]
        return [(row, self.point(row["start"]), self.point(row["end"])) for row in rows]
