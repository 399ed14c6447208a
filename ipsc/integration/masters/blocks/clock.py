"""The time of one unit: its runs and transitions fit their slots, and its uptime stays within its limits."""

import math
from dataclasses import dataclass, field

from ipsc.integration.masters.blocks.arcs import negated
from ipsc.integration.masters.blocks.routes import SlotRoutes
from ipsc.integration.plant.plant import UnitModel
from ipsc.solvers.linear.labelled import LabelledProgram
from ipsc.solvers.linear.program import Floats, Sum


@dataclass
class SlotTimes:
    """The continuous variables of one slot."""

    routes: SlotRoutes
    # For each grade, whether it is made and for how long.
    made: dict[int, int]
    run_time: dict[int, int]
    # The time that the unit is up in the slot, and the row that adds it up.
    work: int
    work_row: int
    start: int
    end: int
    # The length of the maintenance that starts at `end`, if the unit can stop there.
    maintenance: int | None = None
    # For each grade, when its run starts. Only a unit that serves a steady draw has these.
    run_start: dict[int, int] = field(default_factory=dict)

    def time_price(self, duals: Floats) -> float:
        """What the rest of the plan would lose if one more unit of this slot's time were taken."""
        return float(-duals[self.work_row])


class ClockBlock:
    """Builds the times of one unit, slot by slot."""

    def __init__(self, model: LabelledProgram, unit: UnitModel) -> None:
        self.model, self.unit = model, unit
        self.slots: list[SlotTimes] = []
        # The uptime since the last maintenance, after the slots so far.
        self._uptime: int | None = None
        if unit.case.maintenance.enabled:
            uptime = unit.case.initial.uptime
            self._uptime = model.variable("uptime", (unit.name, 0, 0), lower=uptime, upper=uptime)
            model.program.offset -= unit.case.maintenance.fixed_cost

    def add_slot(self, routes: SlotRoutes, made: dict[int, int], transition_time: Sum) -> SlotTimes:
        """`made` has the binary of each grade that the slot may make."""
        model, index = self.model, routes.index
        run_time = self._runs_are_long_enough(routes, made)
        work = model.variable("work", index, upper=routes.slot.most_work)
        terms = self._work(routes, run_time) + transition_time
        work_row = model.equation("work_adds_up", index, [(work, 1.0), *negated(terms)])
        start = model.variable("slot_start", index, lower=routes.slot.start)
        times = SlotTimes(routes, made, run_time, work, work_row, start, model.variable("slot_end", index))
        if self._uptime is not None:
            self._uptime = self._uptime_stays_within_limits(times, self._uptime)
        self._slot_fits_its_window(times)
        self.slots.append(times)
        return times

    def _runs_are_long_enough(self, routes: SlotRoutes, made: dict[int, int]) -> dict[int, int]:
        """min_run made[j] <= run_time[j] <= most_work made[j]. These are equations 2 and 3 of the paper."""
        model, unit, run_time = self.model, self.unit, {}
        for grade, is_made in made.items():
            index = (*routes.index, unit.node_labels[grade])
            is_certain = model.program.lower[is_made] == 1
            least = unit.min_run if is_certain else 0.0
            run = run_time[grade] = model.variable("run_time", index, -unit.running_costs[grade], lower=least)
            if not is_certain:
                model.row("shortest_run", index, [(run, 1.0), (is_made, -unit.min_run)], lower=0.0)
                model.row("longest_run", index, [(run, 1.0), (is_made, -routes.slot.most_work)], upper=0.0)
        return run_time

    def _work(self, routes: SlotRoutes, run_time: dict[int, int]) -> Sum:
        """work = filling + transitions + runs + draining. Waiting is no part of it."""
        keys = self.unit.case.keys
        terms = [(run, 1.0) for run in run_time.values()]
        if keys.fill_time:
            terms += [(column, keys.fill_time) for column, _ in routes.fills]
        if keys.drain_time:
            terms += [(column, keys.drain_time) for column, _ in routes.drains]
        return terms

    def _uptime_stays_within_limits(self, times: SlotTimes, before: int) -> int:
        """A stop takes away all the uptime so far, and is as long as that uptime asks. Returns the uptime after it.

        uptime + served = uptime before + work
        min_uptime stop <= served <= max_uptime stop,   uptime <= max_uptime (1 - stop)
        maintenance = served duration / max_uptime
        """
        model, routes, rules = self.model, times.routes, self.unit.case.maintenance
        index, limit = routes.index, rules.max_uptime or 0.0
        uptime = model.variable("uptime", index, upper=limit)
        balance = [(uptime, 1.0), (before, -1.0), (times.work, -1.0)]
        if routes.stop is not None and routes.slot.maintenance_by is not None:
            served = model.variable("uptime_at_stop", index)
            balance.append((served, 1.0))
            model.row("min_uptime", index, [(served, 1.0), (routes.stop, -rules.min_uptime)], lower=0.0)
            model.row("max_uptime", index, [(served, 1.0), (routes.stop, -limit)], upper=0.0)
            model.row("stop_resets_uptime", index, [(uptime, 1.0), (routes.stop, limit)], upper=limit)
            times.maintenance = model.variable("maintenance", index, -self.unit.maintenance_rate)
            model.equation("maintenance_length", index, [(times.maintenance, 1.0), (served, -rules.share)])
            model.program.cost[routes.stop] -= rules.cost_per_stop
        model.equation("uptime_adds_up", index, balance)
        return uptime

    def _slot_fits_its_window(self, times: SlotTimes) -> None:
        """start >= the end of the slot before and its maintenance,   start + work <= end <= the window's end.

        Maintenance may run on past its window. The slots that it covers stand cold, and only they may end late.
        """
        model, routes, slot = self.model, times.routes, times.routes.slot
        model.row("work_fits", routes.index, [(times.end, 1.0), (times.start, -1.0), (times.work, -1.0)], lower=0.0)
        ends = [(times.end, 1.0)]
        if self.slots:
            model.row("follows", routes.index, [(times.start, 1.0), *negated(free_again(self.slots[-1]))], lower=0.0)
            rules = self.unit.case.maintenance
            if rules.enabled:
                ends += [(each.column, -rules.duration) for each in routes.exits if each.origin == self.unit.cold]
        model.row("ends_in_window", routes.index, ends, upper=slot.end)
        if times.maintenance is not None and slot.maintenance_by is not None:
            model.row("maintenance_ends", routes.index, free_again(times), -math.inf, slot.maintenance_by)


def free_again(times: SlotTimes) -> Sum:
    """When the slot and any maintenance after it are over."""
    if times.maintenance is None:
        return [(times.end, 1.0)]
    return [(times.end, 1.0), (times.maintenance, 1.0)]
