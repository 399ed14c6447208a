"""Column generation over whole maintenance plans, for plants with too many designs to try one by one.

It reaches the bound of the relaxation of all designs at once, from far smaller linear programs. Its columns then give
a good design with its maintenance.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ipsc.core.run import Halted, Run
from ipsc.reliability.cuts import CutGenerator
from ipsc.reliability.merged import as_one_period
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import LEFT_OUT, Option, Wear, all_options, largest_design
from ipsc.reliability.pricing import DualPrices, MaintenancePlans
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats

NEW_COLUMNS_FOR_A_UNIT = 3
# Columns are added until all that are missing could gain less than this share of the profit.
TOLERANCE, MOST_ROUNDS = 1e-4, 30
# A size is a candidate if, at the dual prices, it loses less than this share of the mean profit of a unit.
CANDIDATE_LOSS = 0.15
# These linear programs are highly degenerate, which slows the simplex method far more than the interior point method.
LP_OPTIONS = {"solver": "ipm"}
MILP_OPTIONS = LEAN_SEARCH | {"mip_pscost_minreliable": 0, "mip_allow_cut_separation_at_nodes": False}
SIZING_NODES, SIZING_GAP = 600, 1e-3
MAINTENANCE_NODES = 50


class Column(NamedTuple):
    """One option of a unit, with whether it is maintained in each period."""

    option: Option
    maintained: tuple[bool, ...]


Columns = dict[str, list[Column]]
Choice = dict[str, Column]


class RestrictedModel(Formulation):
    """The formulation in which each unit follows one column of its `pool`, in place of a path through the ages.

    With `merged`, production is planned for the whole horizon as one period. That is rough, but far quicker.
    """

    def __init__(
        self, problem: ReliabilityProblem, pool: Columns, run: Run, penalty: float, *, merged: bool = False
    ) -> None:
        self.pool, self.planning, self.merged = pool, problem.planning, merged
        if merged:
            problem = as_one_period(problem)
        options = {unit: list(dict.fromkeys(column.option for column in columns)) for unit, columns in pool.items()}
        super().__init__(problem, options, run, penalty=penalty)

    def age_grows_until_maintenance(self, unit: str, option: Option) -> None:
        """sum of follows[u,c] over the columns c of option o = choose[u,o]. A column fixes the age in each period."""
        wear = Wear(self.problem.units[unit], option.grade, self.planning)
        upkeep, terms = wear.upkeep(), [(self.columns["choose"][unit, *option], -1.0)]
        for column in self.pool[unit]:
            if column.option != option:
                continue
            follows, age = self.variable("follows", (unit, column), integer=True), 0
            for period, maintained in enumerate(column.maintained):
                self.program.cost[follows] -= upkeep[period, age, int(maintained)]
                hours = self.spare_time[unit, option.size, 1 if self.merged else period + 1]
                hours.append((follows, wear.uptime[age, int(maintained)]))
                age = 0 if maintained else age + 1
            terms.append((follows, 1.0))
        self.equation("one_column", (unit, *option), terms)

    def maintenance_is_all_or_nothing(self, unit: str) -> None:
        """A column is whole already, so this needs no constraint."""

    def choice_in(self, values: Floats) -> Choice:
        """For each unit, the column with the greatest share in a solution."""

        def share(unit: str, column: Column) -> float:
            if column.option == LEFT_OUT:
                return values[self.columns["choose"][unit, *LEFT_OUT]]
            return values[self.columns["follows"][unit, column]]

        return {unit: max(columns, key=partial(share, unit)) for unit, columns in self.pool.items()}


class ColumnGeneration:
    """Grows a pool of columns. Every round adds a cut to the master, so the bound on all designs falls with it."""

    def __init__(self, problem: ReliabilityProblem, cut_generator: CutGenerator, run: Run) -> None:
        self.problem, self.cut_generator, self.run = problem, cut_generator, run
        design = largest_design(problem)
        dates = cut_generator.dates(design)
        self.pool: Columns = {unit: [Column(option, tuple(dates[unit]))] for unit, option in design.items()}
        self.open_options = all_options(problem)
        # Of the last round: the profit, and the best plans at its dual prices.
        self.profit = 0.0
        self.plans: dict[str, MaintenancePlans] = {}

    def rounds(self) -> Iterator[Choice]:
        """Add columns until no more would pay. Yields the column with the greatest share for each unit, each round."""
        for _ in range(MOST_ROUNDS):
            model = self._model()
            solution = solve_program(model.program.relaxed(), self.run, options=LP_OPTIONS)
            if solution.values is None or solution.duals is None or solution.objective is None:
                raise Halted(self.run.stop or "solver_error", solution.message)
            choice = model.choice_in(solution.values)
            self.profit = solution.objective
            self.plans = self.cut_generator.plans_at(DualPrices.from_duals(model, solution.duals))
            in_pool = {unit: max(self._earnings(unit, column) for column in self.pool[unit]) for unit in self.pool}
            self.cut_generator.add_cut(self.profit - sum(in_pool.values()), self.plans)
            gain = sum(self._add_columns(unit, in_pool[unit]) for unit in self.pool)
            yield choice
            if gain <= TOLERANCE * max(1.0, abs(self.profit)):
                return

    def choose_sizes(self, run: Run, *, merged: bool) -> Choice | None:
        """The best choice found among the candidate sizes, each with its best grade and plan at the dual prices."""
        greatest_loss = CANDIDATE_LOSS * abs(self.profit) / len(self.pool)
        candidates: Columns = {}
        for unit, plans in self.plans.items():
            ranked = self._ranked_options(unit)
            best_of_size = {option.size: option for option in reversed(ranked)}
            least = plans.earnings[ranked[0]] - greatest_loss
            options = [option for option in best_of_size.values() if plans.earnings[option] >= least]
            candidates[unit] = [Column(option, tuple(plans.maintenance(option))) for option in options]
        model = RestrictedModel(self.problem, candidates, self.run, self.cut_generator.penalty, merged=merged)
        return self._whole_choice(model, run.within(gap=max(run.gap / 2, SIZING_GAP)), SIZING_NODES)

    def keep_sizes(self, choice: Choice) -> None:
        """From now on, generate columns only for these sizes."""
        for unit, chosen in choice.items():
            size = chosen.option.size
            self.open_options[unit] = [option for option in self.open_options[unit] if option.size == size]
            self.pool[unit] = list(dict.fromkeys([chosen, *(c for c in self.pool[unit] if c.option.size == size)]))

    def choose_columns(self, run: Run) -> Choice | None:
        """The best choice found of one whole column from the pool for each unit."""
        return self._whole_choice(self._model(), run, MAINTENANCE_NODES)

    def _whole_choice(self, model: RestrictedModel, run: Run, most_nodes: int) -> Choice | None:
        solution = solve_program(model.program, run, options=MILP_OPTIONS | {"mip_max_nodes": most_nodes})
        if solution.stop == "solver_error":
            raise Halted(solution.stop, solution.message)
        return None if solution.values is None else model.choice_in(solution.values)

    def _model(self) -> RestrictedModel:
        return RestrictedModel(self.problem, self.pool, self.run, self.cut_generator.penalty)

    def _add_columns(self, unit: str, to_beat: float) -> float:
        """Returns how much more than `to_beat` the unit's best plan earns."""
        plans, ranked = self.plans[unit], self._ranked_options(unit)
        for option in ranked[:NEW_COLUMNS_FOR_A_UNIT]:
            column = Column(option, tuple(plans.maintenance(option)))
            if plans.earnings[option] > to_beat and column not in self.pool[unit]:
                self.pool[unit].append(column)
        return plans.earnings[ranked[0]] - to_beat

    def _ranked_options(self, unit: str) -> list[Option]:
        return sorted(self.open_options[unit], key=self.plans[unit].earnings.__getitem__, reverse=True)

    def _earnings(self, unit: str, column: Column) -> float:
        plans = self.plans[unit]
        return plans.earnings[column.option] - plans.loss_of(column.option, list(column.maintained))
