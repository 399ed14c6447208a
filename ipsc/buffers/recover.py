"""Turns the aggregate solution of a failure into a plan step by step, at given levels."""

from collections.abc import Iterator

import numpy as np

from ipsc.buffers.blocks import LEAN, BlockModel
from ipsc.buffers.plan import Pattern, Plan
from ipsc.buffers.plant import Outage, Plant
from ipsc.buffers.variables import FailureVariables
from ipsc.core.run import Run
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Floats, Solution

FEW_NODES = 1000


class Recoveries:
    """Keeps every plan found, since a plan works from a whole box of levels."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._plans: dict[Outage, list[Plan]] = {}

    def known(self, outage: Outage, levels: Floats) -> Plan:
        """The best plan found so far that works from these levels."""
        if outage not in self._plans:
            self._plans[outage] = [Plan.standstill(self.plant, outage)]
        standstill, *found = self._plans[outage]
        return min([standstill, *(plan for plan in found if plan.works_from(levels))], key=lambda plan: plan.loss)

    def keep(self, plan: Plan | None, levels: Floats) -> None:
        """Keep the plan if it is better at these levels than all that are known."""
        if plan is not None and plan.loss < self.known(plan.outage, levels).loss:
            self._plans[plan.outage].append(plan)

    def meets(self, failure: FailureVariables, values: Floats, levels: Floats) -> bool:
        """Whether a known plan loses no more than the failure does in the aggregate solution."""
        promised = failure.loss_at(values)
        return self.known(failure.outage, levels).loss <= promised + 1e-8 * max(1.0, abs(promised))

    def guess(self, failure: FailureVariables, values: Floats, levels: Floats, run: Run) -> None:
        """Try the solution itself, and then a few likely starts and stops, at one linear program each."""
        self.keep(failure.plan(values), levels)
        for pattern in _one_stop_patterns(self.plant, failure, values):
            if run.stop or self.meets(failure, values, levels):
                return
            model = BlockModel(self.plant, levels, levels)
            self._solve(model, model.add_pattern(failure.outage, pattern), levels, run)

    def search_usual(self, failure: FailureVariables, values: Floats, levels: Floats, run: Run) -> None:
        """Search the plans that have the solution's numbers of stops, in their usual places."""
        model = BlockModel(self.plant, levels, levels)
        stops = {
            unit: round(values[first] + values[failure.further_stops[unit]]) for unit, first in failure.stops.items()
        }
        self._solve(model, model.add_usual_stops(failure.outage, stops), levels, run, FEW_NODES)

    def search(self, outage: Outage, levels: Floats, run: Run, most_nodes: int | None = None) -> Solution:
        """Search all plans, which also bounds the loss from these levels."""
        model = BlockModel(self.plant, levels, levels)
        return self._solve(model, model.add_steps(outage), levels, run, most_nodes)

    def _solve(
        self, model: BlockModel, failure: FailureVariables, levels: Floats, run: Run, most_nodes: int | None = None
    ) -> Solution:
        options = LEAN | ({"mip_max_nodes": most_nodes} if most_nodes else {})
        solution = solve_program(model.program, run.within(gap=min(run.gap, 1e-8)), options=options)
        if solution.values is not None:
            self.keep(failure.plan(solution.values), levels)
        return solution


def _one_stop_patterns(plant: Plant, failure: FailureVariables, values: Floats) -> Iterator[Pattern]:
    """A unit that cannot run throughout stops once, around the repair. It runs slow and long, or fast and short."""
    outage, amounts = failure.outage, values[failure.amounts]
    by_phase = np.stack([amounts[:, : failure.blocks_down].sum(axis=1), amounts[:, failure.blocks_down :].sum(axis=1)])
    spans = np.array([[outage.down], [outage.up]])
    longest = np.minimum(spans, np.floor(by_phase / np.maximum(plant.slowest, 1e-12) + 1e-6))
    shortest = np.ceil(by_phase / plant.fastest - 1e-6)
    stopping = [unit for unit in plant.can_stop if (longest[:, unit] < spans[:, 0]).any()]
    steps, tried = np.arange(outage.steps), set()
    for before, after in ((longest, longest), (shortest, longest), (0 * longest, longest), (shortest, shortest)):
        pattern = np.ones((len(plant.slowest), outage.steps), dtype=bool)
        for unit in stopping:
            pattern[unit] = (steps < before[0, unit]) | (steps >= outage.steps - after[1, unit])
        pattern[outage.unit, : outage.down] = False
        if pattern.tobytes() not in tried:
            tried.add(pattern.tobytes())
            yield pattern
