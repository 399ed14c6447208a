"""The least that each goal can still cost from a state of a continuous line."""

from itertools import product

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.line.stepped import TANK_TOLERANCE, Floats, Ints, SteppedLine
from ipsc.scheduling.line.steps.makespan import MakespanBound, RemainingWork
from ipsc.scheduling.line.steps.states import IDLE, States

# A longer pause is bounded as if it were this long.
LONGEST_TABLED_PAUSE = 3
MOST_TABLED_CELLS = 20_000_000
MOST_DATES = 6


class Bounds:
    """Lower bounds on the goals from a state. The method named after a metric bounds what is still to come of it."""

    def __init__(self, line: SteppedLine, run: Run) -> None:
        self.line, self.makespan_bound, self.pause = line, MakespanBound(line), min(line.pause, LONGEST_TABLED_PAUSE)
        dates = np.unique(line.deadlines)
        self.dates = dates[np.unique(np.linspace(len(dates) - 1, 0, min(len(dates), MOST_DATES)).astype(int))].tolist()
        self.least_cleaning = (line.cleaning + line.horizon * np.eye(line.jobs)).min(axis=(1, 2), initial=line.horizon)
        if line.jobs < 2:
            self.least_cleaning[:] = 0
        self.stock_tables: dict[tuple[int, int], Floats] = {}
        if "inventory" in line.measures:
            for tank, job in product(range(line.units - 1), range(line.jobs)):
                if not run.stop and (table := self._stock_table(tank, job)) is not None:
                    self.stock_tables[tank, job] = table

    def of(self, states: States, t: int) -> tuple[Floats, Ints]:
        """The least total of each goal, and by how much the worst deadline must be missed, which is best negative."""
        line, remaining = self.line, RemainingWork(states, t)
        overdue = np.where(remaining.leaves > 0, t + remaining.leaves - line.deadlines[:, None], -line.horizon)
        overdue, soonest = overdue.max(axis=0, initial=-line.horizon), np.zeros(states.count, dtype=int)
        for date in self.dates:
            soonest = self.makespan_bound.soonest(remaining, line.deadlines <= date)
            overdue = np.where(soonest > 0, np.maximum(overdue, t + soonest - date), overdue)
        to_come = {name: getattr(self, name)(remaining) for name in line.measures - {"makespan"}}
        to_come["makespan"] = line.step * soonest
        totals = states.costs.copy()
        for total, goal in zip(totals, line.goals, strict=True):
            total += sum(cost * to_come[name] for name, cost in goal.costs.items())
        return totals, overdue

    def throughput(self, remaining: RemainingWork) -> Floats:
        """The most that can still come."""
        line, amounts = self.line, self.line.rates[-1] @ remaining.to_do[-1]
        return line.step * (amounts * (line.exact_horizon - remaining.t) - self._flow(remaining, np.ones(line.jobs)))

    def lateness(self, remaining: RemainingWork) -> Floats:
        """The least lateness to come: of each job alone, or of the jobs that compete for one date."""
        line, pieces = self.line, remaining.to_do[-1]
        penalties, time_left = line.late_weights * line.rates[-1], line.late_from[:, None] - remaining.t
        overdue = (remaining.ready[-1] + pieces - time_left).clip(0)
        late = np.minimum(overdue, pieces)
        bound = penalties @ (late * (overdue - (late - 1) / 2))
        # Jobs that are due by one date compete, and what is early among them is counted against what is late.
        for date in np.unique(line.late_from[penalties > 0])[:MOST_DATES]:
            among = line.late_from <= date
            together = self._flow(remaining, line.late_weights * among) - (penalties * among) @ (pieces * time_left)
            bound = np.maximum(bound, together)
        return bound

    def inventory(self, remaining: RemainingWork) -> Floats:
        """The least stock to come, if each job had each tank and its two units to itself."""
        states, total = remaining.states, np.zeros(remaining.states.count)
        phase = np.where(states.running, self.pause, np.minimum(states.wait, self.pause - 1))
        for tank in range(self.line.units - 1):
            waiting = states.part_sizes(tank)[:, None] * states.stock(tank) * states.wait[tank + 1]
            for job, least in enumerate(waiting + self.line.rates[tank, :, None] * states.to_do[tank]):
                if (table := self.stock_tables.get((tank, job))) is not None:
                    least = np.maximum(least, table[*states.to_do[tank : tank + 2, job], *phase[tank : tank + 2, job]])
                total += least
        return total

    def switches(self, remaining: RemainingWork) -> Ints:
        """Each job that is unfinished and not running on a unit must start there once more."""
        return 2 * ((remaining.to_do > 0) & ~remaining.states.running).sum(axis=(0, 1))

    def cleaning(self, remaining: RemainingWork) -> Floats:
        """On each unit: the cleaning from its last job to the next one, and on the shortest way through the rest."""
        total = np.zeros(remaining.states.count)
        if not self.line.jobs:
            return total
        for unit, last in enumerate(remaining.states.last):
            unfinished = remaining.to_do[unit] > 0
            entering = np.where(last == IDLE, 0, self.line.cleaning[unit, last].T)
            least = (entering + self.makespan_bound.plain[unit].from_each_job(unfinished, 0)).min(axis=0)
            total += np.where(unfinished.any(axis=0), least, 0)
        return self.line.step * total

    def _flow(self, remaining: RemainingWork, weights: Floats) -> Floats:
        """The least sum, over all that is still to leave the line, of weight times amount times steps until then."""
        line, amounts = self.line, (weights * self.line.rates)[:, :, None] * remaining.to_do
        least = np.zeros(remaining.states.count)
        if not line.jobs:
            return least
        for unit in range(line.units):
            # What is past this unit can leave in the next step.
            onward = amounts[-1].sum(axis=0) + (line.units - 1 - unit) * amounts[unit].sum(axis=0)
            least = np.maximum(least, self._waiting_for(remaining, unit, weights * line.rates[unit]) + onward)
        return least

    def _waiting_for(self, remaining: RemainingWork, unit: int, worth: Floats) -> Floats:
        """The steps that are worth most go first. Each further job adds a cleaning, and each event a stop."""
        by_worth = np.argsort(-worth)[: np.count_nonzero(worth)]
        worth, pieces, cleaning = worth[by_worth], remaining.to_do[unit, by_worth], self.least_cleaning[unit]
        first = np.where(pieces > 0, remaining.ready[unit, by_worth], self.line.horizon)
        first = first.min(axis=0, initial=self.line.horizon)
        ends = first + pieces.cumsum(axis=0)
        total = worth @ (pieces * (ends - (pieces + 1) / 2))
        total += cleaning * np.arange(len(worth))[::-1] @ np.sort(worth[:, None] * pieces, axis=0)
        for number in self.line.events_on(unit):
            event = self.line.events[number]
            hidden = np.maximum(
                cleaning, first - np.maximum(remaining.in_maintenance_for(unit), event.earliest - remaining.t)
            )
            held_up = worth @ (ends - (event.latest - remaining.t)).clip(0, pieces)
            total += remaining.states.pending(number) * (event.length - hidden).clip(0) * held_up
        return total

    def _stock_table(self, tank: int, job: int) -> Floats | None:
        """The least stock to come if the job had the two units to itself, by their steps to do and their phases.

        A phase is the steps of pause that are left, or the whole pause for a unit that is running.
        """
        (up, down), pause = self.line.durations[tank : tank + 2, job].tolist(), self.pause
        rounds = (up + down) * pause + 1
        if (up + 1) * (down + 1) * (pause + 1) ** 2 * rounds * self.line.durations[1:].size > MOST_TABLED_CELLS:
            return None
        to_make, to_draw, making, drawing = np.indices((up + 1, down + 1, pause + 1, pause + 1))
        size, parts = self.line.sizes[job], to_draw * up - to_make * down
        moves = []
        for makes, draws in product((0, 1), repeat=2):
            level = size * (parts + makes * down - draws * up) / (up * down)
            allowed = (level <= self.line.tanks[tank] * (1 + TANK_TOLERANCE)) & (makes + draws + making + drawing > 0)
            allowed &= (to_make >= makes) & (makes * making % pause == 0)
            allowed &= (parts >= draws * up) & (draws * drawing % pause == 0)
            phases = [pause if works else (now - 1).clip(0) for works, now in ((makes, making), (draws, drawing))]
            place = np.ravel_multi_index((to_make - makes, to_draw - draws, *phases), parts.shape, mode="clip")
            moves.append((np.where(allowed, level, np.inf), place))
        table = np.zeros(parts.shape)
        for _ in range(rounds):
            table = np.min([level + table.take(place) for level, place in moves], axis=0)
            table[0, 0] = 0.0
        return table
