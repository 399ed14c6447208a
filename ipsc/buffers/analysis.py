"""What lies around the optimum: the other optimal levels, and the loss at levels that are not optimal."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product

import numpy as np

from ipsc.buffers.check import replay
from ipsc.buffers.plan import LevelChoice
from ipsc.buffers.plant import outages_of
from ipsc.buffers.problem import BuffersProblem
from ipsc.buffers.search import Search, SearchResult
from ipsc.buffers.tables import described, named_levels
from ipsc.core.audit import Audit
from ipsc.core.numbers import tidy
from ipsc.core.outcome import Row
from ipsc.core.run import DEFAULT_GAP, Halted, Run
from ipsc.solvers.linear.program import Floats

# Optimal levels closer than this share of one step's flow count as one interval.
RESOLUTION = 1e-3
SENSES = {"lowest": 1.0, "highest": -1.0}


class Analyses:
    """The analyses of a solved case, with one method for each table.

    Levels count as optimal if they lose no more than `best`. Every point is replayed before it is reported.
    """

    def __init__(self, problem: BuffersProblem, search: Search, best: LevelChoice, run: Run) -> None:
        self.problem, self.search, self.plant = problem, search, search.plant
        self.best = self._first_best = best
        # The choices that show each region to be optimal, from its low end to its high end.
        self.region_chains: list[list[LevelChoice]] = []
        self.run = run.within(gap=min(run.gap, DEFAULT_GAP))
        self.names = list(problem.buffers)

    @cached_property
    def most_loss(self) -> float:
        """The greatest loss that counts as optimal."""
        return self.search.reachable_loss(self._first_best, self._first_best.loss, self.run)

    def least_stock(self) -> SearchResult:
        """Moves `best` to the least stock found."""
        plant = self.plant
        weights = np.array([buffer.stock_weight for buffer in self.problem.buffers.values()])
        try:
            slid = self.search.slide(self.best, weights, self.most_loss, self.run)
        except Halted as halted:
            return SearchResult(None, None, halted.stop)
        found = self.search.least(weights, self.most_loss, plant.lowest, plant.highest, self.run)
        choices = [choice for choice in (found.choice, slid, self.best) if choice is not None]
        self.best = min(choices, key=lambda choice: tidy(weights @ plant.amounts(choice.levels), 1e3))
        return found

    def regions(self) -> Iterator[Row]:
        """The intervals of optimal levels of the one tank. Moves `best` to the lowest optimal level."""
        chains, name = list(self._chains()), self.names[0]
        rows = [
            {"buffer": name, "low": self._levels(chain[0])[name], "high": self._levels(chain[-1])[name]}
            for chain in chains
        ]
        self.best, self.region_chains = chains[0][0], chains
        yield from rows

    def extremes(self) -> Iterator[Row]:
        """Push one level as far as it stays optimal, then the sum of the others."""
        plant, tanks = self.plant, np.arange(len(self.names))
        for done, (tank, (first, sign)) in enumerate(product(tanks.tolist(), SENSES.items()), start=1):
            edge = self._furthest(sign * (tanks == tank), plant.lowest, plant.highest)
            aim = {"first": f"{first} {self.names[tank]}"}
            if len(tanks) == 1:
                yield aim | {"then": ""} | self._columns(edge)
                continue
            lowest, highest = (np.where(tanks == tank, edge.levels, ends) for ends in (plant.lowest, plant.highest))
            others = self.names[1 - tank] if len(tanks) == 2 else "sum of the rest"
            for then, other_sign in SENSES.items():
                corner = self._furthest(other_sign * (tanks != tank), lowest, highest)
                yield aim | {"then": f"{then} {others}"} | self._columns(corner)
            self.run.progress.advance("extremes", done, 2 * len(tanks))

    def losses(self) -> Iterator[Row]:
        """The least loss at each point of `analysis.at`."""
        for choice in self._chosen_at("losses", self.problem.analysis.at):
            yield self._columns(choice) | {"loss": tidy(choice.loss)}

    def curves(self) -> Iterator[Row]:
        """The least loss against each buffer's level, with the other buffers at their best levels."""
        answer = named_levels(self.problem, self.plant, self.best.levels)
        for name in self.names:
            points = [{name: level} for level in sorted({*self._grid(name), answer[name]})]
            for choice in self._chosen_at("curves", points):
                yield {"buffer": name, "level": self._levels(choice)[name], "loss": tidy(choice.loss)}

    def map(self) -> Iterator[Row]:
        """The least loss on a grid over the levels of two buffers."""
        names = self.problem.analysis.map
        points = [dict(zip(names, levels, strict=True)) for levels in product(*map(self._grid, names))]
        for choice in self._chosen_at("map", points):
            levels = self._levels(choice)
            yield {f"level_{name}": levels[name] for name in names} | {"loss": tidy(choice.loss)}

    def _chains(self) -> Iterator[list[LevelChoice]]:
        """Climb the tank: slide up with the same starts and stops, then look for the next optimal level above."""
        top, up = self.plant.highest, np.array([-1.0])
        finest = min(RESOLUTION, max(RESOLUTION * float(self.plant.size[0]), 1e-5))
        low = self._furthest(-up, self.plant.lowest, top)
        chain = [low, self.search.slide(low, up, self.most_loss, self.run)]
        stride, above = finest, low.levels
        # A slide can end a tolerance below its start, so the climb also ends once the top has been tried.
        while max(chain[-1].levels[0], above[0]) < top[0] - 1e-7:
            above = np.minimum(np.maximum(chain[-1].levels + stride, above + finest), top)
            found = self.search.least(-up, self.most_loss, above, top, self.run)
            if found.stop != "converged":
                raise Halted(found.stop)
            if found.choice is None:
                break
            reached = self.search.slide(found.choice, up, self.most_loss, self.run)
            adjoins = found.choice.levels[0] <= above[0] + 1e-7
            if adjoins and reached.levels[0] <= above[0] + 1e-7 < top[0]:
                # Only the solver's tolerance let this level pass, on a loss that rises very slowly.
                stride *= 4
                continue
            if not (adjoins and stride == finest) and not found.choice.stops_like(chain[-1]):
                yield chain
                chain = []
            chain += [found.choice, reached]
            stride = finest
        yield chain

    def _furthest(self, level_costs: Floats, lowest: Floats, highest: Floats) -> LevelChoice:
        found = self.search.least(level_costs, self.most_loss, lowest, highest, self.run)
        if found.choice is None or found.stop != "converged":
            raise Halted("solver_error" if found.stop == "converged" else found.stop)
        return found.choice

    def _grid(self, name: str) -> list[float]:
        buffer = self.problem.buffers[name]
        return sorted(set(np.linspace(buffer.min, buffer.max, self.problem.analysis.points).tolist()))

    def _chosen_at(self, label: str, points: list[dict[str, float]]) -> Iterator[LevelChoice]:
        """The best plans at each point. The buffers that it does not name stay at the answer's levels."""
        for done, point in enumerate(points, start=1):
            found = self.search.loss_at(self._with(point), self.run)
            if found.choice is None or found.stop != "converged":
                raise Halted(found.stop)
            self.run.progress.advance(label, done, len(points))
            yield found.choice

    def _with(self, point: Mapping[str, float]) -> Floats:
        given = self.plant.scaled(np.array([point.get(name, np.nan) for name in self.names]))
        return np.where(np.isnan(given), self.best.levels, given)

    def _columns(self, choice: LevelChoice) -> Row:
        return {f"level_{name}": level for name, level in self._levels(choice).items()}

    def _levels(self, choice: LevelChoice) -> dict[str, float]:
        """The choice's levels, once its plans have passed the replay."""
        plans, audit = [choice.plans[outage] for outage in outages_of(self.problem)], Audit()
        levels = replay(self.problem, described(self.problem, choice.levels, plans), audit)
        if not audit.passed:
            raise Halted("solver_error")
        return levels
