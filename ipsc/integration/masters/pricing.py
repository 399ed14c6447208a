"""Solves the pattern model over many patterns, of which it only ever builds the few that are worth it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.cuts import Cut, Sets
from ipsc.integration.masters.pattern_model import Pattern, PatternModel, fits
from ipsc.integration.plant.economics import Economics
from ipsc.integration.transitions.frontier import Plan
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Solution

MOST_ROUNDS = 100


class PricedPatterns:
    """Generates columns and cuts until the relaxation over all patterns is solved. New cuts are added to `cuts`."""

    def __init__(
        self, economics: Economics, patterns: Sequence[Pattern], sets: Sets, cuts: list[Cut], run: Run
    ) -> None:
        self._economics, self._cuts = economics, cuts
        self._patterns = [pattern for pattern in patterns if fits(pattern, economics.min_run)]
        self._profits = np.zeros(len(self._patterns))
        self._bound: float | None = None
        batch = 3 * len(economics.products)
        chosen = {at for at, pattern in enumerate(self._patterns) if len(pattern.products) == 1}
        for _ in range(MOST_ROUNDS):
            self.model = PatternModel(economics, [self._patterns[at] for at in sorted(chosen)], cuts)
            self.root = self.model.solve_relaxed(run)
            if self.root.status == "infeasible" and len(chosen) < len(self._patterns):
                chosen = set(range(len(self._patterns)))
                continue
            if self.root.values is None or self.root.duals is None or self.root.objective is None:
                break
            self._profits = self.model.reduced_profits(self._patterns, self.root.duals)
            # Each period could gain at most the best reduced profit, which makes this a bound at any stage.
            gain = max(0.0, float(self._profits.max()))
            self._profits -= gain
            self._bound = self.root.objective + gain * len(economics.periods)
            worth = gain - 1e-3 * max(run.gap, 1e-7) * max(1.0, abs(self._bound))
            better = [
                at for at in np.argsort(-self._profits).tolist() if self._profits[at] > -worth and at not in chosen
            ]
            violated = self.model.violated_cuts(sets, self.root.values) if len(better) < batch else []
            if not better and not violated:
                break
            chosen.update(better[:batch])
            cuts += violated

    def solve(
        self, most: int, best: Plan | None, profit: float | None, run: Run, enough: float | None = None
    ) -> tuple[PatternModel, Solution]:
        """Solve with integers over at most about `most` patterns, and stop early at a profit of `enough`.

        A plan with a pattern earns at most the relaxation's bound plus that pattern's reduced profit. So those that
        cannot beat `profit` are dropped, and the bound that is returned counts every pattern that was left out.
        """
        if self._bound is None:
            return self.model, self.root
        ceilings = self._bound + self._profits
        ranked = np.argsort(-ceilings).tolist()
        kept = {at for at in ranked[:most] if profit is None or ceilings[at] > profit}
        kept |= {at for at, pattern in enumerate(self._patterns) if best and pattern.route in best}
        kept |= {at for at, pattern in enumerate(self._patterns) if not best and len(pattern.products) == 1}
        model = PatternModel(self._economics, [self._patterns[at] for at in sorted(kept)], self._cuts)
        # Strong branching costs more than it saves on models this small.
        options = LEAN_SEARCH | {"mip_pscost_minreliable": 0} | ({} if enough is None else {"objective_target": enough})
        found = solve_program(model.program, run, start=model.start_from(best) if best else None, options=options)
        left_out = [float(ceilings[at]) for at in ranked if at not in kept][:1]
        if found.status == "infeasible":
            return model, replace(found, bound=max(left_out, default=None))
        return model, replace(found, bound=self._bound if found.bound is None else max([found.bound, *left_out]))
