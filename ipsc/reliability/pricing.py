"""What each option of a unit earns alone, if materials and utilities can be traded at fixed prices.

At any prices, the earnings of a design's units and a constant add up to a bound on its profit. So the duals of one
design's relaxation give a bound on every other design.
"""

from dataclasses import dataclass

import numpy as np

from ipsc.reliability.model import Formulation
from ipsc.reliability.options import LEFT_OUT, Option, Wear, by_period, investment
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class DualPrices:
    """The dual price of each material and utility, by period."""

    problem: ReliabilityProblem
    materials: dict[str, Floats]
    utilities: dict[str, Floats]

    @classmethod
    def from_duals(cls, relaxation: Formulation, duals: Floats) -> "DualPrices":
        """The prices in the duals of a design's linear program."""
        problem = relaxation.problem

        def of(family: str, name: str) -> Floats:
            return duals[[relaxation.rows[family][name, period] for period in problem.periods]]

        materials = {name: -of("balance", name) for name in problem.materials}
        return cls(problem, materials, {name: of("utility_tally", name) for name in problem.utilities})

    def blended(self, other: "DualPrices", share: float) -> "DualPrices":
        """These prices, moved by `share` of the way to the others."""

        def blend(ours: dict[str, Floats], theirs: dict[str, Floats]) -> dict[str, Floats]:
            return {name: (1 - share) * ours[name] + share * theirs[name] for name in ours}

        return DualPrices(self.problem, blend(self.materials, other.materials), blend(self.utilities, other.utilities))

    def value_of_uptime(self, unit: str, size: float) -> Floats:
        """By period, what one unit of time earns on the best task."""
        best = np.zeros(self.problem.planning.periods)
        for task in self.problem.tasks.values():
            if unit not in task.units:
                continue
            margin = -by_period(task.cost, self.problem.planning)
            margin = margin + sum(share * self.materials[name] for name, share in task.produces.items())
            margin = margin - sum(share * self.materials[name] for name, share in task.consumes.items())
            for batch in (fill * size for fill in task.fills(unit)):
                uses = task.utilities.items()
                running = sum((use.fixed + use.per_amount * batch) * self.utilities[name] for name, use in uses)
                best = np.maximum(best, batch * margin / task.duration - running)
        return best


class MaintenancePlans:
    """The best maintenance plan for each option of a unit, by dynamic programming over periods and ages."""

    def __init__(self, problem: ReliabilityProblem, unit: str, uptime_value: dict[Option, Floats]) -> None:
        """`uptime_value` is that of the unit's uptime by period, for each option."""
        data, self.options = problem.units[unit], list(uptime_value)
        wear = {grade: Wear(data, grade or 1, problem.planning) for grade in {option.grade for option in uptime_value}}
        # Axes: period, option, age, whether maintained.
        gain = np.stack(
            [uptime_value[o][:, None, None] * wear[o.grade].uptime - wear[o.grade].upkeep() for o in uptime_value], 1
        )
        ahead = np.zeros((gain.shape[1], gain.shape[2] + 1))
        for choices in gain[::-1]:
            choices[:, :, 0] += ahead[:, 1:]
            choices[:, :, 1] += ahead[:, :1]
            ahead[:, :-1], ahead[:, -1] = choices.max(axis=2), -np.inf
        # What each choice gives up, from its period to the end.
        self._missed = gain.max(axis=3, keepdims=True) - gain
        self.earnings = {
            option: 0.0 if option == LEFT_OUT else float(ahead[at, 0]) - investment(data, option)
            for at, option in enumerate(self.options)
        }

    def losses(self, option: Option) -> Floats:
        """By period, age and whether maintained: how much less than its best the unit earns on any plan through it."""
        missed = self._missed[:, self.options.index(option)].copy()
        so_far = np.full(missed.shape[1], np.inf)
        so_far[0] = 0.0
        for losses in missed:
            losses += so_far[:, None]
            so_far = np.concatenate([[losses[:, 1].min()], losses[:-1, 0]])
        return missed

    def loss_of(self, option: Option, maintenance: list[bool]) -> float:
        """How much less than its best the unit earns on this plan."""
        if option == LEFT_OUT:
            return 0.0
        loss, age = 0.0, 0
        for missed, maintained in zip(self._missed[:, self.options.index(option)], maintenance, strict=True):
            loss, age = loss + missed[age, int(maintained)], 0 if maintained else age + 1
        return float(loss)

    def maintenance(self, option: Option) -> list[bool]:
        """For each period, whether the best plan maintains the unit in it."""
        plan, age = [], 0
        for missed in self._missed[:, self.options.index(option)]:
            plan.append(option != LEFT_OUT and bool(missed[age, 0] > 0))
            age = 0 if missed[age, 0] > 0 else age + 1
        return plan


def plans_at(prices: DualPrices, unit: str, options: list[Option]) -> MaintenancePlans:
    """The best maintenance plan of each option of the unit, at these dual prices."""
    uptime_value = {size: prices.value_of_uptime(unit, size) for size in {option.size for option in options}}
    return MaintenancePlans(prices.problem, unit, {option: uptime_value[option.size] for option in options})


def most_uptime(problem: ReliabilityProblem, unit: str, options: list[Option]) -> MaintenancePlans:
    """The plans for when uptime matters far more than any cost."""
    return MaintenancePlans(problem, unit, dict.fromkeys(options, np.full(problem.planning.periods, 1e15)))
