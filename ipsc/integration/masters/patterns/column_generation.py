"""Solves the pattern model over many patterns, of which it only ever builds the few that are worth it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.patterns.model import Pattern, PatternModel
from ipsc.integration.masters.product_sets import Sets
from ipsc.integration.masters.relaxation import NO_STRONG_BRANCHING, solve_relaxed
from ipsc.integration.masters.rounding_cuts import RoundingCut
from ipsc.integration.masters.totals import Totals
from ipsc.integration.plant.plan import Route
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, Solution

MOST_ROUNDS = 100


@dataclass(frozen=True)
class PatternRelaxation:
    """The relaxation over all patterns. `model` and `root` hold only those that were generated."""

    patterns: Sequence[Pattern]
    cuts: list[RoundingCut]
    model: PatternModel
    root: Solution
    bound: float | None
    # For each pattern, no plan that uses it earns more than the bound plus this. The best is 0.
    reduced_profits: Floats

    def solve_with_integers(
        self, most_patterns: int, best: Sequence[Route], profit: float | None, run: Run, enough: float | None = None
    ) -> tuple[PatternModel, Solution]:
        """Solve over at most about `most_patterns`, from the `best` plan, and stop early at a profit of `enough`.

        Patterns that cannot beat `profit` are dropped, and the bound that is returned counts all that were left out.
        """
        if self.bound is None:
            return self.model, self.root
        ceilings = self.bound + self.reduced_profits
        ranked = np.argsort(-ceilings).tolist()
        kept = {at for at in ranked[:most_patterns] if profit is None or ceilings[at] > profit}
        if best:
            kept |= {at for at, pattern in enumerate(self.patterns) if pattern.route in best}
        else:
            kept |= _single_products(self.patterns)
        model = PatternModel(self.model.totals, [self.patterns[at] for at in sorted(kept)], self.cuts)
        options = LEAN_SEARCH | NO_STRONG_BRANCHING | ({} if enough is None else {"objective_target": enough})
        found = solve_program(model.program, run, start=model.start_from(best) if best else None, options=options)
        best_left_out = [float(ceilings[at]) for at in ranked if at not in kept][:1]
        if found.status == "infeasible":
            return model, replace(found, bound=max(best_left_out, default=None))
        return model, replace(found, bound=self.bound if found.bound is None else max([found.bound, *best_left_out]))


def generate_columns(
    totals: Totals, patterns: Sequence[Pattern], sets: Sets, cuts: list[RoundingCut], run: Run
) -> PatternRelaxation:
    """Add patterns and cuts until the relaxation over all patterns is solved. New cuts are added to `cuts`."""
    patterns = [pattern for pattern in patterns if pattern.fits(totals.min_run)]
    profits, bound = np.zeros(len(patterns)), None
    batch = 3 * len(totals.products)
    chosen = _single_products(patterns)
    for _ in range(MOST_ROUNDS):
        model = PatternModel(totals, [patterns[at] for at in sorted(chosen)], cuts)
        root = solve_relaxed(model.program, run)
        if root.status == "infeasible" and len(chosen) < len(patterns):
            chosen = set(range(len(patterns)))
            continue
        if root.values is None or root.duals is None or root.objective is None:
            break
        profits = model.reduced_profits(patterns, root.duals)
        # Each period could gain at most the best reduced profit, which makes this a bound at any stage.
        gain = max(0.0, float(profits.max()))
        bound = root.objective + gain * len(totals.periods)
        noise = 1e-3 * max(run.gap, 1e-7) * max(1.0, abs(bound))
        better = [at for at in np.argsort(-profits).tolist() if profits[at] > noise and at not in chosen]
        profits -= gain
        violated = model.violated_cuts(sets, root.values) if len(better) < batch else []
        if not better and not violated:
            break
        chosen.update(better[:batch])
        cuts += violated
    return PatternRelaxation(patterns, cuts, model, root, bound, profits)


def _single_products(patterns: Sequence[Pattern]) -> set[int]:
    return {at for at, pattern in enumerate(patterns) if len(pattern.products) == 1}
