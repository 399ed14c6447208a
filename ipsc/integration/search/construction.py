"""A plan built without a solver: period by period, each unit makes what is due and pays best for its time."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from ipsc.integration.masters.base import SearchState
from ipsc.integration.plant.calendar import PreviousSlot, Slot
from ipsc.integration.plant.market import Market
from ipsc.integration.plant.plan import Plan, SlotPlan, plan_of_one_unit
from ipsc.integration.transitions.frontier import Leg, Pair
from ipsc.solvers.linear.program import Floats

# Above what any run can earn. The tank that runs dry first is filled first, whatever it earns.
DRAWN_FIRST = 1e30


def greedy_plan(state: SearchState, most_runs: float, follows_previous: bool = False) -> Plan | None:
    """No slot gets more than `most_runs`. The plan is not certain to be feasible; its timing shows whether it is.

    Held slots always keep the case's earlier plan. With `follows_previous`, all slots that it covers do.
    """
    market = state.plant.market
    needs = _cumulative_needs(market)
    builders = [_UnitBuilder(state, unit, needs, most_runs, follows_previous) for unit in range(len(state.plant.units))]
    if state.plant.problem.planning.cyclic:
        return builders[0].wheel()
    for period in market.periods:
        for builder in builders:
            if not builder.add_period(period):
                return None
    return tuple(tuple(builder.slots) for builder in builders)


def _cumulative_needs(market: Market) -> Floats:
    """By product and period, what should have been made by the period's end. Demand at the end is spread evenly."""
    needs = []
    for product, terms in enumerate(market.products):
        due = market.due(product)
        if len(terms.due_dates) == 1:
            due = np.full(len(due), due.sum() / len(due))
        needs.append(np.cumsum(due) - terms.initial_stock + terms.min_stock)
    return np.array(needs)


class _UnitBuilder:
    """Adds the slots of one unit. What it makes is taken off `needs`, which all units share."""

    def __init__(
        self, state: SearchState, number: int, needs: Floats, most_runs: float, follows_previous: bool
    ) -> None:
        self._follows_previous = follows_previous
        self._plant, self._needs, self._most_runs = state.plant, needs, most_runs
        self._unit, self._store = state.plant.units[number], state.transitions.stores[number]
        self._time_price = state.time_prices[number]
        self._duration: Callable[[Pair], float] = cache(self._store.expected_duration)
        self.slots: list[SlotPlan] = []
        self._node = self._unit.first_node
        self._clock = self._unit.case.initial.time
        self._uptime = self._unit.case.initial.uptime

    def wheel(self) -> Plan | None:
        """A tour that always goes on to the nearest grade."""
        order = [0, *self._nearest_first(0, list(self._unit.grades[1:]))]
        pairs = list(pairwise([order[-1], *order]))
        if math.isinf(sum(map(self._duration, pairs))):
            return None
        return plan_of_one_unit([tuple(map(self._leg, pairs))])

    def add_period(self, period: int) -> bool:
        """False if the unit must make something in this period, and nothing fits."""
        calendar = self._unit.calendar
        slots = [slot for slot in calendar.slots if slot.period == period]
        stops_left, has_run = calendar.most_stops[period], False
        for slot in slots:
            is_open = not slot.follows_stop or self.slots[-1].stops
            must_run = is_open and not has_run and period in calendar.busy_periods
            plan = self._fill(slot, is_open, must_run, may_stop=is_open and stops_left > 0)
            self.slots.append(plan)
            stops_left -= plan.stops
            has_run |= bool(plan.route)
        return has_run or period not in calendar.busy_periods

    def _fill(self, slot: Slot, is_open: bool, must_run: bool, may_stop: bool) -> SlotPlan:
        unit, keys, maintenance = self._unit, self._unit.case.keys, self._unit.case.maintenance
        start = max(self._clock, slot.start)
        by_clock = self._time_left(slot, start)
        by_uptime = (maintenance.max_uptime or 0.0) - self._uptime if maintenance.enabled else math.inf
        filling = keys.fill_time if self._node == unit.cold else 0.0
        draining = keys.drain_time if slot.must_drain or maintenance.enabled else 0.0
        room = min(by_clock, by_uptime) - filling - draining
        earlier = slot.previous if slot.previous and (slot.previous.is_held or self._follows_previous) else None
        if earlier is not None and math.isfinite(self._transition_time(list(earlier.run_times))):
            order, busy = self._repeat_runs(earlier)
        else:
            order, busy = self._choose_runs(slot, room, must_run) if is_open else ([], 0.0)
        route = tuple(map(self._leg, pairwise([self._node, *order])))
        work = busy + filling if order else 0.0
        self._node = order[-1] if order else self._node
        # A floating stop comes when the uptime runs out before the period does.
        is_worn = by_uptime <= by_clock and self._node != unit.cold
        stops = maintenance.floats and slot.may_stop and may_stop and is_worn
        if earlier is not None:
            stops = earlier.stops and slot.may_stop
        if stops:
            work = max(work + draining, maintenance.min_uptime - self._uptime)
        self._uptime += work
        self._clock = start + work
        if stops or slot.must_drain:
            self._clock += maintenance.share * self._uptime
            self._node, self._uptime = unit.cold, 0.0
        return SlotPlan(route, stops)

    def _time_left(self, slot: Slot, start: float) -> float:
        """For work. Flexible periods share evenly what is left of the horizon."""
        left = slot.end - start
        if self._plant.problem.planning.flexible:
            left /= len(self._unit.calendar.slots) - len(self.slots)
        maintenance = self._unit.case.maintenance
        if maintenance.ends_each_period:
            return (left - maintenance.share * self._uptime) / (1 + maintenance.share)
        return left

    def _repeat_runs(self, earlier: PreviousSlot) -> tuple[list[int], float]:
        unit, order = self._unit, list(earlier.run_times)
        run_times = [earlier.run_times[grade] or unit.min_run for grade in order]
        for grade, run_time in zip(order, run_times, strict=True):
            self._needs[unit.products[grade]] -= run_time * unit.rates[grade]
        return order, self._transition_time(order) + sum(run_times)

    def _choose_runs(self, slot: Slot, room: float, must_run: bool) -> tuple[list[int], float]:
        """The grades in order, and the time that they take with their transitions."""
        unit, date = self._unit, slot.period - self._plant.market.periods[0]
        wanted = [grade for grade in unit.grades if self._needs[unit.products[grade], date] > 0]
        order: list[int] = []
        here, left = self._node, room
        while len(order) < self._most_runs:
            fitting = [grade for grade in wanted if self._duration((here, grade)) + unit.min_run <= left]
            offers = [(*self._offer(here, grade, date, left), grade) for grade in fitting]
            if not offers or max(offers)[0] <= 0:
                break
            _, run_time, grade = max(offers)
            left -= self._duration((here, grade)) + run_time
            self._needs[unit.products[grade]] -= run_time * unit.rates[grade]
            order.append(grade)
            wanted.remove(grade)
            here = grade
        if not order and must_run:
            duration, grade = min((self._duration((here, grade)), grade) for grade in unit.grades)
            return ([grade], duration + unit.min_run) if duration + unit.min_run <= room * (1 + 1e-9) else ([], 0.0)
        shorter = min(order, self._nearest_first(self._node, order), key=self._transition_time)
        if not self._plant.serves_a_draw(unit):
            order = shorter
        return order, room - left

    def _offer(self, here: int, grade: int, date: int, left: float) -> tuple[float, float]:
        """What a run earns for each unit of the time that it takes with its transition, and how long it is.

        It also makes what is due later, for as long as holding that costs less than another transition.
        """
        unit, product = self._unit, self._unit.products[grade]
        terms, needs, rate = self._plant.market.products[product], self._needs[product], unit.rates[grade]
        duration = self._duration((here, grade))
        transition = self._store.best_point((here, grade), self._time_price)
        setup_value = transition.value(self._time_price) if transition else self._time_price * duration
        last, holding = date, 0.0
        while last + 1 < len(needs) and len(terms.due_dates) > 1:
            holding += (needs[last + 1] - needs[last]) * terms.holding_cost[date : last + 1].sum()
            if holding >= setup_value:
                break
            last += 1
        run_time = min(max(needs[last] / rate, unit.min_run), left - duration)
        if terms.draw:
            time_until_dry = max(0.0, terms.drawn[date] - needs[date]) / terms.draw
            return DRAWN_FIRST / (1 + time_until_dry), run_time
        backlog_cost = self._plant.market.classes[terms.classes[0]].backlog_cost[date]
        prices = [self._plant.market.classes[number].price[date] for number in terms.classes]
        margin = (max(prices) - terms.cost[date] + backlog_cost) * rate - unit.running_costs[grade]
        earned = margin * min(run_time, needs[last] / rate) - (transition.cost if transition else 0.0)
        return earned / max(duration + run_time, 1e-12), run_time

    def _nearest_first(self, here: int, grades: list[int]) -> list[int]:
        order, left = [], list(grades)
        while left:
            _, here = min((self._duration((here, grade)), grade) for grade in left)
            order.append(here)
            left.remove(here)
        return order

    def _transition_time(self, order: list[int]) -> float:
        return sum(map(self._duration, pairwise([self._node, *order])))

    def _leg(self, pair: Pair) -> Leg:
        leg = self._store.best_leg(pair, self._time_price)
        assert leg is not None
        return leg
