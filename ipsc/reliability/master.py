"""The master problem: picks the design that the cuts so far leave most promising."""

import math
from dataclasses import dataclass
from itertools import pairwise

from ipsc.core.run import Halted, Run
from ipsc.reliability.options import Design, Option, all_options
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import LinearProgram

MASTER_GAP, MASTER_NODES = 0.01, 100

Columns = dict[str, dict[Option, int]]


@dataclass(frozen=True)
class Cut:
    """A bound on the profit of every design: `top`, less a loss for each of its options."""

    top: float
    losses: dict[str, dict[Option, float]]

    def bound_for(self, design: Design) -> float:
        """The cut's bound on this design's profit."""
        return self.top - sum(self.losses[unit][option] for unit, option in design.items())


class DesignMaster:
    """The designs that are still open. `bound` holds for all of them."""

    def __init__(self, problem: ReliabilityProblem, run: Run) -> None:
        self.run, self.open_options, self.identical = run, all_options(problem), identical_units(problem)
        self.ranks = {
            unit: {option: at for at, option in enumerate(options)} for unit, options in self.open_options.items()
        }
        self.cuts: list[Cut] = []
        self.closed: list[Design] = []
        self.bound = math.inf

    def add(self, cut: Cut) -> None:
        """Add a cut."""
        self.cuts.append(cut)
        self.bound = min(self.bound, cut.top)

    def bound_for(self, design: Design) -> float:
        """The lowest bound that any cut gives this design."""
        return min(cut.bound_for(design) for cut in self.cuts)

    def most_promising(self, to_beat: float) -> Design | None:
        """None if no open design can earn more than `to_beat`."""
        self.open_options = {
            unit: [o for o in options if all(c.top - c.losses[unit][o] > to_beat for c in self.cuts)]
            for unit, options in self.open_options.items()
        }
        if not all(self.open_options.values()):
            self.bound = to_beat
            return None
        # In this unit of money, the solver's tolerances are negligible and no coefficient is huge.
        money = 1e-4 * max(1.0, abs(to_beat), abs(self.bound))
        program, chosen = self._program(to_beat, money)
        # Any open design will do, and the solver's bound holds however early it stops. So it need not prove the best.
        run = self.run.within(gap=MASTER_GAP)
        solution = solve_program(program, run, options=LEAN_SEARCH | {"mip_max_nodes": MASTER_NODES})
        if solution.status == "no_solution" and solution.stop == "time_limit" and not run.stop:
            solution = solve_program(program, run, options=LEAN_SEARCH | {"mip_max_improving_sols": 1})
        if solution.status == "infeasible":
            self.bound = to_beat
            return None
        if solution.values is None or solution.bound is None or solution.stop == "solver_error" or run.stop:
            raise Halted(self.run.stop or "solver_error", solution.message)
        design = {unit: o for unit in chosen for o, column in chosen[unit].items() if solution.values[column] > 0.5}
        self.bound = max(to_beat, min(self.bound, to_beat + money * solution.bound))
        return design

    def _program(self, to_beat: float, money: float) -> tuple[LinearProgram, Columns]:
        """Maximise `lead`, with lead <= top - sum of losses[u,o] * chosen[u,o] - to_beat for each cut.

        One option is chosen for each unit.
        """
        program = LinearProgram(sense="max")
        lead = program.variable(cost=1)
        chosen = {
            unit: {option: program.variable(upper=1, integer=True) for option in options}
            for unit, options in self.open_options.items()
        }
        for columns in chosen.values():
            program.equation([(column, 1) for column in columns.values()], 1)
        for cut in self.cuts:
            losses = [(at, cut.losses[unit][o] / money) for unit in chosen for o, at in chosen[unit].items()]
            program.row([(lead, 1), *losses], upper=(cut.top - to_beat) / money)
        self._skip_closed_designs(program, chosen)
        self._order_identical_units(program, chosen)
        return program, chosen

    def _skip_closed_designs(self, program: LinearProgram, chosen: Columns) -> None:
        """sum of chosen[u,o] over the options of a closed design <= the number of units - 1."""
        for design in self.closed:
            if all(option in chosen[unit] for unit, option in design.items()):
                program.row([(chosen[unit][option], 1) for unit, option in design.items()], upper=len(design) - 1)

    def _order_identical_units(self, program: LinearProgram, chosen: Columns) -> None:
        """Of two identical units, the rank of the first one's option >= the rank of the second one's."""
        for first, second in self.identical:
            ahead = [(column, self.ranks[first][option]) for option, column in chosen[first].items()]
            behind = [(column, -self.ranks[second][option]) for option, column in chosen[second].items()]
            program.row(ahead + behind, lower=0)


def identical_units(problem: ReliabilityProblem) -> list[tuple[str, str]]:
    """Pairs of units with the same data and tasks, whose options can be swapped with no effect on the profit."""
    families: dict[str, list[str]] = {}
    for name, unit in problem.units.items():
        traits = unit.to_dict(), [name in task.units and task.fills(name) for task in problem.tasks.values()]
        families.setdefault(repr(traits), []).append(name)
    return [pair for family in families.values() for pair in pairwise(family)]
