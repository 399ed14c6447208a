"""Simulated annealing on the sequences of a plan. A linear program gives each candidate its best run times."""

import math
import random
from dataclasses import dataclass

from ipsc.core.run import Run
from ipsc.integration.plant.plant import Plant
from ipsc.integration.search.improvement.moves import Moves, Place
from ipsc.integration.search.improvement.sequences import Line, Matrices, Options, Outline
from ipsc.integration.search.improvement.valuation import Estimate, RunTimeProgram, SlotLoad

# The run is looked at once in so many moves.
MOVES_BETWEEN_LOOKS = 16


@dataclass(frozen=True)
class Cooling:
    """One stretch of annealing. A change that loses as much money as the temperature is kept one time in three."""

    moves: int
    hottest: float
    coldest: float
    seed: int


@dataclass(frozen=True)
class Annealed:
    """Where a stretch ended, and the best plan that it met."""

    start_profit: float
    last: Outline
    best: Outline
    best_profit: float


def anneal(plant: Plant, matrices: list[Matrices], start: Outline, cooling: Cooling, run: Run) -> Annealed | None:
    """The same start and cooling give the same plans, unless the run is stopped. None if the start cannot be run."""
    return _Annealer(plant, matrices, start).cool(cooling, run)


class _Annealer:
    def __init__(self, plant: Plant, matrices: list[Matrices], start: Outline) -> None:
        self._lines = [Line(*parts) for parts in zip(plant.units, start, matrices, strict=True)]
        self._program, self._estimate = RunTimeProgram(plant, self._lines), Estimate(plant, self._lines)
        # The ways to make the transitions of each slot.
        self._transitions = {
            (unit, slot): line.transitions(slot) for unit, line in enumerate(self._lines) for slot in line.usable_slots
        }
        self._profit = self._transition_cost = 0.0

    def cool(self, cooling: Cooling, run: Run) -> Annealed | None:
        draw = random.Random(cooling.seed)
        moves = Moves(self._lines, draw)
        self._transition_cost = sum(options[1] for options in self._transitions.values())
        if math.isinf(self._transition_cost) or not moves.has_choices or not self._keeps(self._transitions, -math.inf):
            return None
        best, best_profit, start_profit = self._outline(), self._profit, self._profit
        for step in range(cooling.moves):
            if step % MOVES_BETWEEN_LOOKS == 0:
                temperature = cooling.hottest * (cooling.coldest / cooling.hottest) ** (step / cooling.moves)
                if run.stop:
                    break
            least_gain = temperature * math.log(1 - draw.random())
            if not (moves.make_one() and self._accepts(moves, least_gain)):
                moves.undo()
            elif self._profit > best_profit:
                best, best_profit = self._outline(), self._profit
        return Annealed(start_profit, self._outline(), best, best_profit)

    def _outline(self) -> Outline:
        return [list(zip(line.grades, line.stops, strict=True)) for line in self._lines]

    def _accepts(self, moves: Moves, least_gain: float) -> bool:
        """Whether the move that was just made gains at least so much. If so, it becomes the present plan."""
        lines, estimate = self._lines, self._estimate
        transitions: dict[Place, Options] = {}
        runs: dict[int, set[int]] = {}
        for (unit, slot), before in moves.changed.items():
            line = lines[unit]
            transitions[unit, slot] = line.transitions(slot)
            later = line.successor(slot)
            if later is not None and line.grades[slot][-1:] != before[-1:]:
                transitions[unit, later] = line.transitions(later)
            for grade in set(before).symmetric_difference(line.grades[slot]):
                product = line.unit.products[grade]
                runs[product] = runs.get(product, estimate.runs[product]) ^ {estimate.first_slot[unit] + slot}
        gain = 0.0
        for (unit, slot), options in transitions.items():
            if math.isinf(options[0]):
                return False
            price = estimate.time_prices[estimate.first_slot[unit] + slot]
            gain += _least_value(self._transitions[unit, slot], price) - _least_value(options, price)
        gain += sum(estimate.change(product, slots) for product, slots in runs.items())
        if gain < least_gain:
            return False
        if self._keeps(transitions, self._profit + least_gain):
            for product, slots in runs.items():
                estimate.runs[product] = slots
            return True
        for unit, slot in transitions:
            grades = moves.changed.get((unit, slot), lines[unit].grades[slot])
            self._program.set_load(unit, slot, SlotLoad(grades, self._transitions[unit, slot]))
        return False

    def _keeps(self, transitions: dict[Place, Options], least_profit: float) -> bool:
        """Solve for the run times with these slots changed, and keep the change if it earns enough."""
        transition_cost = self._transition_cost
        for (unit, slot), options in transitions.items():
            self._program.set_load(unit, slot, SlotLoad(self._lines[unit].grades[slot], options))
            transition_cost += options[1] - self._transitions[unit, slot][1]
        earned = self._program.optimum(cutoff=least_profit + transition_cost)
        if earned is None or earned - transition_cost < least_profit:
            return False
        self._profit, self._transition_cost = earned - transition_cost, transition_cost
        self._transitions |= transitions
        self._estimate.set_time_prices(self._program.time_prices())
        return True


def _least_value(options: Options, price: float) -> float:
    least = options[1] + price * options[0]
    for at in range(2, len(options), 2):
        least = min(least, options[at + 1] + price * options[at])
    return least
