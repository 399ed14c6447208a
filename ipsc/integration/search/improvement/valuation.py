"""What a plan of plain sequences earns: exactly by a warm linear program, and roughly from that program's duals."""

import math
from typing import NamedTuple

import numpy as np

from ipsc.integration.masters.blocks.clock import ClockBlock, SlotTimes
from ipsc.integration.masters.blocks.held import hold_run_times
from ipsc.integration.masters.blocks.routes import Exit, SlotRoutes
from ipsc.integration.masters.blocks.stock import StockBlock
from ipsc.integration.masters.sequence.model import amounts_made
from ipsc.integration.plant.plant import Plant
from ipsc.integration.search.improvement.sequences import Grades, Line, Options
from ipsc.solvers.linear.labelled import LabelledProgram
from ipsc.solvers.linear.program import Floats, LinearProgram
from ipsc.solvers.linear.warm import WarmProgram

# Durations that differ by less than this share are the same.
SAME_TIME = 1e-6


class SlotLoad(NamedTuple):
    """All that the run times depend on in one slot: its grades, and the ways to make its transitions."""

    grades: Grades
    options: Options


class RunTimeProgram:
    """The clock and stock blocks of the sequence model. Each slot has a run of every grade, held at 0 if not made.

    A slot's transitions take the time of their fastest option. Each stretch to the next slower one saves some cost.
    """

    def __init__(self, plant: Plant, lines: list[Line]) -> None:
        model = LabelledProgram(LinearProgram(sense="max"))
        self._lines = lines
        # By unit and slot, the variables of the least time and of each stretch.
        self._transition_times: list[list[list[int]]] = [[] for _ in lines]
        clocks = [self._add_line(model, number) for number in range(len(lines))]
        StockBlock(model, plant.market, amounts_made(plant.market, clocks))
        self._slots: list[list[SlotTimes]] = [clock.slots for clock in clocks]
        for times in (times for clock in clocks for times in clock.slots):
            for column in times.run_time.values():
                model.program.lower[column] = model.program.upper[column] = 0.0
        self._work_rows = [times.work_row for slots in self._slots for times in slots]
        self._loads = [[SlotLoad((), ()) for _ in line.grades] for line in lines]
        self._program = WarmProgram(model.program)

    def set_load(self, unit: int, slot: int, load: SlotLoad) -> None:
        """Change one slot."""
        before, program = self._loads[unit][slot], self._program
        run_time, min_run = self._slots[unit][slot].run_time, self._lines[unit].unit.min_run
        for grade in before.grades:
            if grade not in load.grades:
                program.set_bounds(run_time[grade], 0.0, 0.0)
        for grade in load.grades:
            if grade not in before.grades:
                program.set_bounds(run_time[grade], min_run, math.inf)
        if load.options != before.options:
            least_time, *stretches = self._transition_times[unit][slot]
            times, costs = load.options[::2], load.options[1::2]
            program.set_bounds(least_time, times[0], times[0])
            for at, stretch in enumerate(stretches):
                longer, saved = times[at + 1] - times[at], costs[at] - costs[at + 1]
                is_real = longer > SAME_TIME * times[at + 1]
                program.set_bounds(stretch, 0.0, longer if is_real else 0.0)
                program.set_cost(stretch, saved / longer if is_real else 0.0)
        self._loads[unit][slot] = load

    def optimum(self, cutoff: float = -math.inf) -> float | None:
        """The profit before the cost of the fastest transitions. None if it is below `cutoff`, or nothing fits."""
        return self._program.optimum(cutoff)

    def time_prices(self) -> Floats:
        """At the last optimum, for all slots of all units in one row."""
        return -self._program.duals(self._work_rows)

    def _add_line(self, model: LabelledProgram, number: int) -> ClockBlock:
        line = self._lines[number]
        unit, clock = line.unit, ClockBlock(model, line.unit)
        one = model.variable("one", (unit.name,), lower=1.0, upper=1.0)
        for at, slot in enumerate(unit.calendar.slots):
            routes = SlotRoutes(slot, (unit.name, slot.period, slot.part), before={})
            levels = range(len(line.matrices.options[0][0]) // 2)
            times = [model.variable("transition_time", (*routes.index, level), upper=0.0) for level in levels]
            self._transition_times[number].append(times)
            stands_cold = at not in line.usable_slots and line.origin(at) == unit.cold
            if stands_cold:
                routes.exits.append(Exit(unit.cold, False, unit.cold, one))
            elif line.ends_cold[at]:
                routes.drains.append((one, 1.0))
            if routes.drains or line.stops[at]:
                routes.stop = model.variable("stop", routes.index, lower=1.0, upper=1.0)
            clock.add_slot(routes, dict.fromkeys(unit.grades, one), [(time, 1.0) for time in times])
        hold_run_times(model, clock)
        return clock


class Estimate:
    """With time at fixed prices, each demand is served from whichever of its product's runs is cheapest, or not at all.

    This leaves out that prices rise as a slot fills up, so it tends to overrate a change. A change that looks bad even
    so needs no linear program.
    """

    def __init__(self, plant: Plant, lines: list[Line]) -> None:
        market = plant.market
        self.first_slot = np.cumsum([0, *(len(line.grades) for line in lines)]).tolist()
        # By product: the slots that can make it, among all slots of all units, and those that do.
        sources: list[list[tuple[int, int, float, float]]] = [[] for _ in market.products]
        self.runs: list[set[int]] = [set() for _ in market.products]
        for line, first in zip(lines, self.first_slot, strict=False):
            unit = line.unit
            for at, slot in enumerate(unit.calendar.slots):
                for grade, product in enumerate(unit.products):
                    date = slot.period - market.periods[0]
                    sources[product].append((first + at, date, unit.rates[grade], unit.running_costs[grade]))
                for grade in line.grades[at]:
                    self.runs[unit.products[grade]].add(first + at)
        self._row_of = [{source[0]: row for row, source in enumerate(each)} for each in sources]
        self._slots = [np.array([source[0] for source in each], dtype=int) for each in sources]
        tables = [_gains_and_hours(plant, product, each) for product, each in enumerate(sources)]
        self._gains, self._hours = zip(*tables, strict=True)
        self._time_prices = np.zeros(self.first_slot[-1])
        self.time_prices: list[float] = []
        self._priced: dict[int, tuple[Floats, float]] = {}

    def set_time_prices(self, prices: Floats) -> None:
        """Call this after each change that is kept."""
        self._time_prices, self.time_prices = prices, prices.tolist()
        self._priced.clear()

    def change(self, product: int, runs: set[int]) -> float:
        """What the product gains if it is made in these slots."""
        if product not in self._priced:
            gains = self._gains[product] - self._time_prices[self._slots[product], None] * self._hours[product]
            self._priced[product] = gains, self._value(product, gains, self.runs[product])
        gains, now = self._priced[product]
        return self._value(product, gains, runs) - now

    def _value(self, product: int, gains: Floats, runs: set[int]) -> float:
        row_of = self._row_of[product]
        return float(np.maximum.reduce(gains.take([row_of[slot] for slot in runs], axis=0), initial=0.0).sum())


def _gains_and_hours(plant: Plant, product: int, sources: list[tuple[int, int, float, float]]) -> tuple[Floats, Floats]:
    """By run and demand: what serving the demand gains if time is free, and the time that it takes."""
    market, terms = plant.market, plant.market.products[product]
    _, made, rates, running_costs = (
        np.array(column)[:, None] for column in zip(*sources or [(0, 0, 1, 0)], strict=True)
    )
    charged = np.isin(np.arange(len(market.periods)), terms.due_dates)
    held_until = np.concatenate([[0.0], np.cumsum(terms.holding_cost * charged)])
    gains, amounts, spare = [], [], terms.initial_stock - terms.min_stock
    claims = [(date, number) for number in terms.classes for date in np.flatnonzero(market.classes[number].due)]
    for date, number in sorted(claims):
        demand = market.classes[number]
        amount = max(0.0, demand.due[date] - spare)
        spare = max(0.0, spare - demand.due[date])
        delivered = np.maximum(made, date)
        saved_backlog = np.cumsum(demand.backlog_cost[::-1])[::-1][delivered]
        earned = demand.price[delivered] + saved_backlog - (held_until[delivered] - held_until[made])
        gains.append(amount * (earned - terms.cost[made] - running_costs / rates))
        amounts.append(amount / rates)
    nothing = np.zeros((len(made), 0))
    return np.hstack([nothing, *gains]), np.hstack([nothing, *amounts])
