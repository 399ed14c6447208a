"""One unit with one due date, where only each product's total run time matters to the market.

The pattern and flow masters build on this. Work here is the time of runs and transitions, without filling or draining.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ipsc.integration.masters.blocks.arcs import Arc, add_arc, with_own_time
from ipsc.integration.masters.blocks.stock import StockBlock
from ipsc.integration.masters.rounding_cuts import RoundingCut
from ipsc.integration.plant.calendar import Slot
from ipsc.integration.plant.market import Market
from ipsc.integration.plant.plant import Plant, UnitModel
from ipsc.integration.transitions.curves import Curve
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.program import Floats, LinearProgram, Sum


@dataclass(frozen=True)
class Period:
    """The limits on the work in one period. Equal periods are interchangeable."""

    # The node that it starts from, or None if the unit runs on from the period before.
    origin: int | None
    least_work: float
    most_work: float


@dataclass(frozen=True)
class Totals:
    """The limits and costs of the one unit's time. Its grades are the market's products, in the same order."""

    unit: UnitModel
    market: Market
    periods: tuple[Period, ...]
    total_work: float
    # What maintenance costs for each unit of work, and apart from that.
    work_cost: float
    fixed_cost: float
    # For each product, the run time that its demand still needs.
    net_demand: Floats

    @classmethod
    def of(cls, plant: Plant) -> "Totals":
        """Maintenance grows with uptime, in length and in cost, so both go with the total work."""
        (unit,), planning = plant.units, plant.problem.planning
        maintenance, initial = unit.case.maintenance, unit.case.initial
        periods, overheads = zip(*(_period(unit, slot, planning.horizon) for slot in unit.calendar.slots), strict=True)
        total_work = sum(period.most_work for period in periods)
        if planning.flexible:
            room = planning.horizon - initial.time + initial.uptime
            total_work = min(total_work, room / (1 + maintenance.share) - sum(overheads))
        work_cost = maintenance.share * unit.maintenance_rate
        stops = maintenance.fixed_cost + maintenance.cost_per_stop * len(periods) if maintenance.enabled else 0.0
        demand = np.array([plant.market.net_demand(product) for product in unit.products])
        fixed_cost = stops + work_cost * sum(overheads)
        return cls(unit, plant.market, periods, total_work, work_cost, fixed_cost, demand / unit.rates)

    @property
    def products(self) -> range:
        """The nodes of the products."""
        return self.unit.grades

    @property
    def min_run(self) -> float:
        """The shortest run."""
        return self.unit.min_run

    @property
    def runs_on(self) -> bool:
        """Whether the unit goes from one period into the next without a stop."""
        return self.periods[-1].origin is None


class TotalsModel(LabelledProgram):
    """Each product's total run time, and what the market pays for it."""

    def __init__(self, totals: Totals) -> None:
        super().__init__(LinearProgram(sense="max"))
        self.totals = totals
        unit, market = totals.unit, totals.market
        self.run_times = [
            self.variable("run_time", (name,), -cost)
            for name, cost in zip(unit.case.products, unit.running_costs, strict=True)
        ]
        nothing: list[Sum] = [[] for _ in market.periods[1:]]
        made = [[*nothing, [(run_time, rate)]] for run_time, rate in zip(self.run_times, unit.rates, strict=True)]
        self._owed = np.array([max(owed.values()) for owed in StockBlock(self, market, made).owed])

    def arc(self, family: str, index: Index, curve: Curve, most: float) -> Arc:
        """A transition, or a series of them, that is made up to `most` times."""
        return with_own_time(self, family, index, add_arc(self, family, index, curve, 0, most))

    def work_fits_horizon(self, arcs: Iterable[Arc]) -> int:
        """work = all runs + all transitions <= total_work. Returns the row, whose dual is the price of time."""
        totals = self.totals
        work = self.variable("work", (totals.unit.name,), -totals.work_cost, upper=totals.total_work)
        self.program.offset -= totals.fixed_cost
        terms = [(run_time, 1.0) for run_time in self.run_times] + [term for arc in arcs for term in arc.time]
        return self.equation("work_adds_up", (totals.unit.name,), [(work, -1.0), *terms])

    def owed_run_time(self, values: Floats) -> Floats:
        """For each product, the run time that it would take to make what a solution leaves owed."""
        return values[self._owed] / self.totals.unit.rates

    def add_rounding_cut(self, cut: RoundingCut, entries: Sum) -> int:
        """`entries` add up to how often the cut's set is entered. Returns the row."""
        rates = self.totals.unit.rates[cut.served]
        owed = zip(self._owed[cut.served].tolist(), (1 / (rates * cut.last_load)).tolist(), strict=True)
        return self.row("rounding_cut", (len(self.rows["rounding_cut"]),), [*entries, *owed], lower=cut.periods)


def _period(unit: UnitModel, slot: Slot, horizon: float) -> tuple[Period, float]:
    """The period of a slot, and the part of its uptime that is not work."""
    keys, maintenance = unit.case.keys, unit.case.maintenance
    origin, uptime_before = (unit.cold if maintenance.enabled else None), 0.0
    if slot is unit.calendar.slots[0]:
        origin, uptime_before = unit.first_node, unit.case.initial.uptime
    overhead = uptime_before
    if origin == unit.cold:
        overhead += keys.fill_time
    if slot.must_drain:
        overhead += keys.drain_time
    # Rounded, so that equal periods compare equal.
    length = round(slot.end - slot.start, 12 - int(np.log10(horizon)))
    most_uptime = (length + uptime_before) / (1 + maintenance.share)
    if not maintenance.enabled:
        return Period(origin, 0.0, most_uptime - overhead), overhead
    most_uptime = min(most_uptime, maintenance.max_uptime or 0.0)
    least_uptime = min(most_uptime, maintenance.min_uptime)
    return Period(origin, max(0.0, least_uptime - overhead), most_uptime - overhead), overhead
