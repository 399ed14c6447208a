"""The search for better plans, as an endless series of short rounds that each run in a worker process."""

import math
import random
import statistics
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

from ipsc.core.run import Halted, Run
from ipsc.integration.masters.base import SearchState
from ipsc.integration.masters.features import Feature, features_of
from ipsc.integration.plant.plan import Plan
from ipsc.integration.search.improvement.annealing import Cooling, anneal
from ipsc.integration.search.improvement.sequences import Matrices, Outline, outline_of, plan_from
from ipsc.integration.search.improvement.windows import best_within_window, plan_period_by_period
from ipsc.solvers.process.workers import Workers

Found = TypeVar("Found")


class Cycle(NamedTuple):
    """One cooling. Its moves are for each grade of each slot, and its temperatures are shares of a usual transition."""

    moves: int
    hottest: float
    coldest: float


# The first cycle is short and cold, for a quick gain. The last is repeated.
CYCLES = (Cycle(15, 0.05, 0.02), Cycle(60, 0.12, 0.02), Cycle(150, 0.2, 0.02), Cycle(400, 0.2, 0.02))
MOVES_PER_ROUND = 3000
# Annealing leaves the stops where they are, and knows neither crews nor the levels under a draw.
NEED_WINDOWS = frozenset([Feature.FLOATING_STOPS, Feature.CREWS, Feature.DRAWS])
WIDEST_WINDOW, UNITS_IN_WINDOW = 4, 2
# A round ends this long before a time limit, so that its plan can still be timed.
CLOSING_SECONDS = 0.15
LOST_ROUND = "A process of the search for better plans died, and its round was lost. The bound does not depend on it."


class PlanSearch:
    """Each pass cools once from the best plan, and then moves a window over it if annealing cannot do all.

    The rounds depend only on the case's seed and on the best plan at the start of each pass or window.
    """

    def __init__(self, state: SearchState) -> None:
        self._state, self._features = state, features_of(state.plant)
        if state.plant.problem.search_rounds is not None:
            state.rounds_left = state.plant.problem.search_rounds
        self._draw = random.Random(state.plant.problem.seed)
        self._rounds: deque[Callable[[Run], Plan | None]] = deque()
        self._passes = self._first_plan_width = 0
        # Of the cooling that is under way: its transitions, where it stands, and the best profit that it has met.
        self._matrices: list[Matrices] = []
        self._version = 0
        self._outline: Outline = []
        self._best_profit = -math.inf

    def next_round(self, run: Run) -> Plan | None:
        """A plan that looks better than the best, if this round finds one. A round that is stopped is run again."""
        if not self._state.rounds_left:
            return None
        if not self._rounds and self._state.best_plan is not None:
            self._schedule_pass(self._state.best_plan)
        try:
            plan = self._rounds[0](run) if self._rounds else self._first_plan(run)
        except Halted:
            return None
        self._state.rounds_left -= 1
        if self._rounds:
            self._rounds.popleft()
        return plan

    def _schedule_pass(self, best: Plan) -> None:
        anneals = Feature.DRAWS not in self._features
        if anneals:
            self._schedule_cooling(best, CYCLES[min(self._passes, len(CYCLES) - 1)])
        if self._features & NEED_WINDOWS:
            self._schedule_windows(width=2 + self._passes % (WIDEST_WINDOW - 1) if self._passes else 2)
        self._passes += 1

    def _schedule_cooling(self, best: Plan, cycle: Cycle) -> None:
        plant = self._state.plant
        self._read_transitions()
        self._outline, self._best_profit = outline_of(best), -math.inf
        values = [value for each in self._matrices for row in each.values for value in row if 0 < value < math.inf]
        usual = statistics.median(values or [1.0])
        moves = cycle.moves * sum(len(unit.products) * len(unit.calendar.slots) for unit in plant.units)
        rounds = max(1, math.ceil(moves / MOVES_PER_ROUND))
        temperatures = [
            usual * cycle.hottest * (cycle.coldest / cycle.hottest) ** (at / rounds) for at in range(rounds + 1)
        ]
        for at in range(rounds):
            cooling = Cooling(moves // rounds, temperatures[at], temperatures[at + 1], self._draw.getrandbits(32))
            self._rounds.append(partial(self._cool, cooling))

    def _read_transitions(self) -> None:
        state = self._state
        parts = zip(state.plant.units, state.transitions.stores, state.prices_in_use, strict=True)
        self._matrices = [Matrices.of(unit, store, prices) for unit, store, prices in parts]
        self._version = state.transitions.version

    def _schedule_windows(self, width: int) -> None:
        periods, units = self._state.plant.market.periods, list(range(len(self._state.plant.units)))
        for first in periods[: max(1, len(periods) - width + 1)]:
            self._draw.shuffle(units)
            for at in range(0, len(units), UNITS_IN_WINDOW):
                self._rounds.append(
                    partial(self._window, units[at : at + UNITS_IN_WINDOW], range(first, first + width))
                )

    def _cool(self, cooling: Cooling, run: Run) -> Plan | None:
        if self._version != self._state.transitions.version:
            self._read_transitions()
            # What the cooling has met so far may have been overrated.
            self._best_profit = min(self._best_profit, self._state.best_profit or 0.0)
        found = self._in_worker(partial(anneal, self._state.plant, self._matrices, self._outline, cooling), run)
        if found is None:
            return None
        to_beat = max(self._best_profit, found.start_profit)
        self._outline, self._best_profit = found.last, max(to_beat, found.best_profit)
        return self._plan_from(found.best) if _beats(found.best_profit, to_beat) else None

    def _window(self, units: list[int], periods: range, run: Run) -> Plan | None:
        state = self._state
        assert state.best_plan is not None
        return self._from_milp(
            partial(best_within_window, state.plant, state.transitions, state.best_plan, units, periods), run
        )

    def _first_plan(self, run: Run) -> Plan | None:
        self._first_plan_width += 1
        state = self._state
        return self._from_milp(
            partial(plan_period_by_period, state.plant, state.transitions, self._first_plan_width), run
        )

    def _from_milp(self, solve: Callable[[Run], tuple[Plan, float] | None], run: Run) -> Plan | None:
        def outlined(own_run: Run) -> tuple[Outline, float] | None:
            found = solve(own_run)
            return None if found is None else (outline_of(found[0]), found[1])

        found, best_profit = self._in_worker(outlined, run), self._state.best_profit
        if found is None or (best_profit is not None and not _beats(found[1], best_profit)):
            return None
        return self._plan_from(found[0])

    def _in_worker(self, work: Callable[[Run], Found | None], run: Run) -> Found | None:
        """In a process of its own, so that it has a core beside the master. Raises Halted if it is stopped."""
        own_run = run.within(max(0.0, run.remaining - CLOSING_SECONDS))
        with Workers[None, Found | None](lambda _: work(own_run)) as workers:
            replies = dict(workers.map([None], run))
        if not replies:
            raise Halted(run.stop or "interrupted")
        if workers.exit_code is not None:
            self._state.notes[LOST_ROUND] = None
        return replies[0]

    def _plan_from(self, outline: Outline) -> Plan | None:
        state = self._state
        plan = plan_from(outline, state.plant.units, state.transitions.stores, state.latest_time_prices)
        return plan if state.is_untried(plan) else None


def _beats(profit: float, other: float) -> bool:
    return profit > other + 1e-9 * max(1.0, abs(other))
