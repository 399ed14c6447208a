"""Tanks under a steady draw. Their levels move inside a period, so the runs get start times."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from ipsc.integration.masters.blocks.arcs import negated
from ipsc.integration.masters.blocks.clock import ClockBlock, SlotTimes
from ipsc.integration.masters.blocks.stock import StockBlock
from ipsc.integration.plant.market import Market
from ipsc.integration.plant.plant import UnitModel
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.program import Sum


@dataclass(frozen=True)
class TimedRun:
    """The variables of a run that fills a drawn tank. The first part of `index` is the unit."""

    index: Index
    start: int
    run_time: int
    rate: float


def add_draws(model: LabelledProgram, market: Market, clocks: Sequence[ClockBlock], stock: StockBlock) -> None:
    """Give start times to all runs of the units that serve a draw, and keep each drawn tank within its limits."""
    runs: dict[tuple[int, int], list[TimedRun]] = defaultdict(list)
    for clock in clocks:
        unit = clock.unit
        drawn = [grade for grade in unit.grades if market.products[unit.products[grade]].draw]
        if not drawn:
            continue
        for times in clock.slots:
            date = times.routes.slot.period - market.periods[0]
            runs_follow_each_other(model, unit, times, market.windows[date])
            for grade in (grade for grade in drawn if grade in times.run_time):
                index = (*times.routes.index, unit.node_labels[grade])
                run = TimedRun(index, times.run_start[grade], times.run_time[grade], float(unit.rates[grade]))
                runs[unit.products[grade], date].append(run)
    for (product, date), same_tank in runs.items():
        _level_stays_within_limits(model, market, stock, product, date, same_tank)


def runs_follow_each_other(
    model: LabelledProgram, unit: UnitModel, times: SlotTimes, period: tuple[float, float]
) -> None:
    """A unit may wait before any transition:

    run_start[j] >= slot_start + filling + the entry's time          if the slot is entered at j
    run_start[j] >= run_start[i] + run_time[i] + the change's time   if j follows i
    slot_end >= run_start[j] + run_time[j] + draining                if j is made

    A run that is not made has no length, and may start anywhere in the period.
    """
    routes, keys, labels = times.routes, unit.case.keys, unit.node_labels
    big_m = period[1] - period[0] + unit.case.maintenance.duration + keys.drain_time
    entering: dict[int, Sum] = defaultdict(list)
    for leg, arc in routes.entries.items():
        filling = keys.fill_time if leg.origin == unit.cold else 0.0
        entering[leg.product] += [(arc.count, big_m + filling), *arc.time]
    for grade, run_time in times.run_time.items():
        index = (*routes.index, labels[grade])
        start = times.run_start[grade] = model.variable("run_start", index, lower=period[0])
        model.row("run_in_period", index, [(start, 1.0), (run_time, 1.0)], upper=period[1])
        terms = [(start, 1.0), (times.start, -1.0), *negated(entering[grade])]
        model.row("first_run_starts", index, terms, lower=-big_m)
        draining = [(column, -keys.drain_time) for column, _ in routes.drains]
        terms = [(times.end, 1.0), (start, -1.0), (run_time, -1.0), *draining, (times.made[grade], -big_m)]
        model.row("run_ends_in_slot", index, terms, lower=-big_m)
    changing: dict[tuple[int, int], Sum] = defaultdict(list)
    for leg, arc in routes.changes.items():
        changing[leg.origin, leg.product] += [(arc.count, big_m), *arc.time]
    for (origin, grade), change in changing.items():
        terms = [(times.run_start[grade], 1.0), (times.run_start[origin], -1.0), (times.run_time[origin], -1.0)]
        index = (*routes.index, labels[origin], labels[grade])
        model.row("next_run_starts", index, terms + negated(change), lower=-big_m)


def _level_stays_within_limits(
    model: LabelledProgram, market: Market, stock: StockBlock, product: int, date: int, runs: list[TimedRun]
) -> None:
    """The level is lowest when a run starts, and highest when it ends. In a period that begins at T:

    level = stock before + what earlier runs made - draw (run_start - T) >= min_stock
    level + (rate - draw) run_time <= max_stock
    """
    terms = market.products[product]
    begins, ends = market.windows[date]
    made_earlier: dict[TimedRun, Sum] = {run: [] for run in runs}
    for one, other in combinations(runs, 2):
        if one.index[0] == other.index[0]:
            made_earlier[other].append((one.run_time, one.rate))
        else:
            one_before, other_before = _one_unit_at_a_time(model, one, other, ends - begins)
            made_earlier[other].append((one_before, one.rate))
            made_earlier[one].append((other_before, other.rate))
    opening = [(stock.stock[product][date - 1], 1.0)] if date else []
    constant = terms.draw * begins + (0.0 if date else terms.initial_stock)
    for run, earlier in made_earlier.items():
        level = [*opening, *earlier, (run.start, -terms.draw)]
        model.row("tank_low", run.index, level, lower=terms.min_stock - constant)
        if terms.max_stock is not None:
            rise = (run.run_time, run.rate - terms.draw)
            model.row("tank_high", run.index, [*level, rise], upper=terms.max_stock - constant)


def _one_unit_at_a_time(model: LabelledProgram, one: TimedRun, other: TimedRun, length: float) -> tuple[int, int]:
    """One of two runs ends before the other starts. Returns how much of each run's time lies before the other."""
    binaries = []
    parts = []
    for first, second in ((one, other), (other, one)):
        index = (*first.index, *second.index[:-1])
        is_first = model.variable("run_is_earlier", index, upper=1.0, integer=True)
        terms = [(second.start, 1.0), (first.start, -1.0), (first.run_time, -1.0), (is_first, -length)]
        model.row("runs_keep_apart", index, terms, lower=-length)
        # part = run_time x is_first
        part = model.variable("earlier_run_time", index)
        model.row("earlier_if_first", index, [(part, 1.0), (is_first, -length)], upper=0.0)
        model.row("earlier_at_most", index, [(part, 1.0), (first.run_time, -1.0)], upper=0.0)
        model.row("earlier_at_least", index, [(part, 1.0), (first.run_time, -1.0), (is_first, -length)], lower=-length)
        binaries.append((is_first, 1.0))
        parts.append(part)
    model.equation("one_run_is_earlier", (*one.index, *other.index[:-1]), binaries, 1.0)
    return parts[0], parts[1]
