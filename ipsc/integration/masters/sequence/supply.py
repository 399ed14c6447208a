"""Follows each run to the demands that it serves, as in the facility-location form of lot sizing.

Without this, the relaxation lets a small fraction of a run meet a whole demand.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ipsc.integration.masters.blocks.arcs import negated
from ipsc.integration.masters.blocks.clock import SlotTimes
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.plant.market import Market
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.program import Floats, Sum

# A large plant follows only the runs within a few periods of each demand, to have no more than about this many shares.
MOST_SHARES, LEAST_REACH = 60_000, 3


class Source(NamedTuple):
    """A run that may be made."""

    unit: int
    slot: int
    grade: int
    date: int
    times: SlotTimes


# For one demand, the variable of the share of it that each run serves.
Shares = list[tuple[Source, int]]


def add_supply_shares(model: SequenceModel) -> list[Shares]:
    """Returns the shares of every demand. For a run p, and a demand of size d that is due at t:

    share[p, t] <= made[p]
    sum_p share[p, t] + the share from the initial stock <= 1
    sum_t d share[p, t] <= the amount that p makes

    The stock at a due date holds at least what was made by then for later demands. The backlog holds at least what was
    due by then and is not served by runs made by then. Every plan satisfies this, with the shares that it really has.
    """
    market = model.plant.market
    sources: dict[int, list[Source]] = defaultdict(list)
    for number, clock in enumerate(model.clocks):
        for at, times in enumerate(clock.slots):
            date = times.routes.slot.period - market.periods[0]
            for grade in times.made:
                sources[clock.unit.products[grade]].append(Source(number, at, grade, date, times))
    demands = {product: _demand_count(market, product) for product in sources}
    per_period = sum(len(runs) * demands[product] for product, runs in sources.items()) / len(market.periods)
    reach = len(market.periods)
    if per_period * reach > MOST_SHARES:
        reach = max(LEAST_REACH, int(MOST_SHARES / per_period / 2))
    supplies = [_ProductSupply(model, product, runs, reach) for product, runs in sources.items()]
    return [shares for supply in supplies for shares in supply.demands]


def _demand_count(market: Market, product: int) -> int:
    terms = market.products[product]
    return int(np.count_nonzero([terms.drawn, *(market.classes[number].due for number in terms.classes)]))


class _ProductSupply:
    def __init__(self, model: SequenceModel, product: int, sources: list[Source], reach: int) -> None:
        self._model, self._sources = model, sources
        self._reach = (
            reach if len(model.plant.market.products[product].due_dates) > 1 else len(model.plant.market.periods)
        )
        self._terms = terms = model.plant.market.products[product]
        self.demands: list[Shares] = []
        # What is taken from each run and from the initial stock, and by date how the stock for later demands changes.
        self._taken: list[Sum] = [[] for _ in sources]
        self._taken_from_stock: Sum = []
        self._stored: dict[int, Sum] = defaultdict(list)
        for number in terms.classes:
            self._serve(number - terms.classes[0] + 1, model.plant.market.classes[number].due, model.stock.owed[number])
        self._serve(0, terms.drawn, None)
        self._sources_hold_enough()
        if self._stored:
            self._stock_holds_what_is_made_early(model.stock.stock[product])

    def _index(self, *parts: object) -> Index:
        return (self._terms.name, *parts)

    def _serve(self, label: int, due: Floats, owed: dict[int, int] | None) -> None:
        """The demands of one class, or with no `owed` the draw, which is never late."""
        model = self._model
        delivered: dict[int, Sum] = defaultdict(list)
        for date in np.flatnonzero(due).tolist():
            amount, shares = float(due[date]), Shares()
            for source, taken in zip(self._sources, self._taken, strict=True):
                if abs(source.date - date) > self._reach or (owed is None and source.date > date):
                    continue
                index = self._index(label, date, source.unit, source.slot)
                share = model.variable("share", index)
                model.row("share_needs_run", index, [(share, 1.0), (source.times.made[source.grade], -1.0)], upper=0.0)
                shares.append((source, share))
                taken.append((share, amount))
                self._note_timing((share, amount), source.date, date, delivered)
            whole = [(share, 1.0) for _, share in shares]
            if self._terms.initial_stock > self._terms.min_stock:
                share = model.variable("share_from_stock", self._index(label, date))
                whole.append((share, 1.0))
                self._taken_from_stock.append((share, amount))
                self._note_timing((share, amount), 0, date, delivered)
            for beyond in (date - self._reach - 1, date + self._reach + 1):
                # All runs beyond the reach count as the nearest of them, which flatters them.
                if 0 <= beyond < len(due) and (owed is not None or beyond < date):
                    share = model.variable("share_from_afar", self._index(label, date, beyond))
                    whole.append((share, 1.0))
                    self._note_timing((share, amount), beyond, date, delivered)
            model.row("shares_add_up", self._index(label, date), whole, 1.0 if owed is None else 0.0, 1.0)
            self.demands.append(shares)
        if owed is not None and due.any():
            self._backlog_holds_what_is_late(label, due, owed, delivered)

    def _note_timing(self, amount: tuple[int, float], made: int, due: int, delivered: dict[int, Sum]) -> None:
        delivered[max(made, due)].append(amount)
        if max(made, self._terms.due_dates[0]) < due:
            self._stored[made].append(amount)
            self._stored[due] += negated([amount])

    def _backlog_holds_what_is_late(
        self, label: int, due: Floats, owed: dict[int, int], delivered: dict[int, Sum]
    ) -> None:
        """owed[t] >= late[t] = late[t - 1] + due[t] - what can first be delivered at t"""
        before: Sum = []
        for date, column in owed.items():
            index = self._index(label, date)
            late = self._model.variable("late", index)
            self._model.equation("late_adds_up", index, [(late, 1.0), *before, *delivered[date]], due[date])
            self._model.row("late_is_owed", index, [(column, 1.0), (late, -1.0)], lower=0.0)
            before = [(late, -1.0)]

    def _sources_hold_enough(self) -> None:
        model, terms = self._model, self._terms
        for source, taken in zip(self._sources, self._taken, strict=True):
            if taken:
                made = source.times.run_time[source.grade], -float(model.plant.units[source.unit].rates[source.grade])
                model.row("run_holds_shares", self._index(source.unit, source.slot), [*taken, made], upper=0.0)
        if self._taken_from_stock:
            spare = terms.initial_stock - terms.min_stock
            model.row("stock_holds_shares", self._index(), self._taken_from_stock, upper=spare)

    def _stock_holds_what_is_made_early(self, stock: dict[int, int]) -> None:
        """stock[t] >= min_stock + early[t], where early[t] is made by t for demands after t"""
        before: Sum = []
        for date, column in stock.items():
            index = self._index(date)
            early = self._model.variable("early", index)
            self._model.equation("early_adds_up", index, [(early, -1.0), *before, *self._stored[date]])
            self._model.row("early_is_stock", index, [(column, 1.0), (early, -1.0)], lower=self._terms.min_stock)
            before = [(early, 1.0)]
