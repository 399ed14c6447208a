"""Walks one unit through its runs, transitions and stops, by the clock."""

from collections import defaultdict

from ipsc.core.audit import Audit
from ipsc.core.outcome import Row
from ipsc.integration.checks.equipment import Equipment, Tables, rows_of_unit
from ipsc.integration.problem import IpscProblem
from ipsc.integration.reactor import COLD


class Timeline:
    """`stops` are the unit's rows of that table."""

    def __init__(self, problem: IpscProblem, equipment: Equipment, tables: Tables, audit: Audit) -> None:
        self._problem, self._equipment, self._audit = problem, equipment, audit
        self._unit = unit = equipment.unit
        self._periods = rows_of_unit(tables, "periods", unit)
        self.runs = rows_of_unit(tables, "runs", unit)
        self.moves = rows_of_unit(tables, "transitions", unit)
        self.stops = rows_of_unit(tables, "stops", unit) if "stops" in tables else self._stops_at_period_ends()
        self._rounding = 1e-7 * problem.planning.horizon
        # Where the unit stands: when it is free, at what, and its uptime since maintenance. A wheel goes round.
        self._clock, self._at, self._uptime = unit.initial.time, unit.starts_from, unit.initial.uptime
        if problem.planning.cyclic and self.runs:
            self._at = self.runs[-1]["product"]
        self._work: dict[int, float] = defaultdict(float)

    def audit(self) -> None:
        """Every rule of the unit's time."""
        audit, numbers, on_unit = self._audit, list(self._problem.planned_periods), self._equipment.on_unit
        if not audit.require([row["period"] for row in self._periods] == numbers, f"the periods are not {numbers}"):
            return
        slots: dict[int, dict[int, Tables]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
        for table, rows in (("runs", self.runs), ("transitions", self.moves), ("stops", self.stops)):
            audit.require(all(row["period"] in numbers for row in rows), f"some {table}{on_unit} lie in no period")
            for row in rows:
                slots[row["period"]][row.get("slot", 1)][table].append(row)
        for period in self._periods:
            self._audit_period(period, [slot for _, slot in sorted(slots[period["period"]].items())])
        self._audit_held_periods()
        if self._at != COLD and not self._problem.planning.cyclic:
            self._drain_at_the_end()
        end_before = self._problem.fixed_window(numbers[0])[0]
        if self._problem.planning.flexible:
            end_before = self._problem.initial.time
        for period in self._periods:
            self._audit_period_row(period, end_before)
            end_before = period["end"]

    def _audit_held_periods(self) -> None:
        """They have the runs and the floating stops of the earlier plan."""
        audit, previous, name = self._audit, self._problem.previous, self._unit.name
        held = range(self._problem.initial.period, previous.fixed_through + 1)
        wrong = f"up to period {previous.fixed_through}{self._equipment.on_unit} are not those of the earlier plan"
        earlier = [run for run in previous.runs if run.unit == name and run.period in held]
        earlier.sort(key=lambda run: (run.period, run.slot))
        runs = [run for run in self.runs if run["period"] in held]
        places = [(run["period"], run.get("slot", 1), run["product"]) for run in runs]
        if audit.require(places == [(run.period, run.slot, run.product) for run in earlier], f"the runs {wrong}"):
            for run, before in zip(runs, earlier, strict=True):
                if before.duration is not None:
                    audit.equal(run["duration"], before.duration, f"the held run of {before.product}")
        if self._unit.maintenance.floats:
            stops = {(stop["period"], stop.get("slot", 1)) for stop in self.stops if stop["period"] in held}
            due = {(stop.period, stop.slot) for stop in previous.stops if stop.unit == name and stop.period in held}
            audit.require(stops == due, f"the stops {wrong}")

    def _stops_at_period_ends(self) -> list[Row]:
        """A result with no table of stops has one at the end of each period, before its idle time."""
        if not self._unit.maintenance.enabled:
            return []
        stops = []
        for row in self._periods:
            end, length = row["end"] - row["idle"], row["maintenance"]
            stops.append({**row, "start": end - length, "end": end, "duration": length})
        return stops

    def _label(self, period: Row) -> str:
        return f"period {period['period']}{self._equipment.on_unit}"

    def _audit_period(self, period: Row, slots: list[Tables]) -> None:
        audit, unit, label = self._audit, self._unit, self._label(period)
        made: list[str] = []
        for slot in slots:
            if slot["runs"] and (self._at == COLD or self._meets_outage(self._clock, slot["runs"][0]["start"])):
                made = []
            made += [run["product"] for run in slot["runs"]]
            audit.require(len(set(made)) == len(made), f"{label} makes a product twice with no stop between")
            self._audit_runs(period, slot["runs"], slot["transitions"])
            for stop in slot["stops"]:
                self._audit_stop(period, stop)
        is_cut = self._meets_outage(period["start"], period["end"]) or unit.initial.time > period["start"]
        may_be_empty = unit.keys.may_stand or is_cut or period["end"] <= period["start"] + self._rounding
        audit.require(made or may_be_empty, f"{label} makes nothing")
        edges = self._problem.planning.edges
        most_stops = unit.maintenance.most_stops_in(edges[period["period"]] - edges[period["period"] - 1])
        audit.at_most(sum(len(slot["stops"]) for slot in slots), most_stops, f"the number of stops in {label}")
        if unit.maintenance.ends_each_period and self._last_drain_start(period) is not None:
            audit.require(self._at == COLD, f"{label} does not end with a stop")
            audit.at_most(self._clock, max(period["end"], unit.initial.time), f"the end of the maintenance in {label}")

    def _audit_runs(self, period: Row, runs: list[Row], moves: list[Row]) -> None:
        audit, keys = self._audit, self._unit.keys
        waiting = {(move["from"], move["to"]): move for move in moves}
        audit.require(len(waiting) == len(moves), f"{self._label(period)} lists a transition twice")
        for run in runs:
            product = run["product"]
            label = f"the run of {product} in {self._label(period)}"
            begins = run["start"]
            if self._at != product:
                move = waiting.pop((self._at, product), None)
                if audit.require(move, f"{label} has no transition from {self._at}") and move:
                    audit.equal(move["start"] + move["duration"], run["start"], f"the end of the transition to {label}")
                    begins = move["start"] - (keys.fill_time if self._at == COLD else 0.0)
            audit.at_least(run["duration"], keys.min_run, f"the length of {label}")
            audit.equal(run["end"], run["start"] + run["duration"], f"the end of {label}")
            if audit.require(product in self._equipment.rates, f"{label} is of a product that the unit cannot make"):
                audit.equal(run["amount"], self._equipment.rates[product] * run["duration"], f"the amount of {label}")
            self._operate(period, begins, run["end"], label)
            self._at = product
        audit.require(not waiting, f"{self._label(period)} lists a transition that leads to no run")

    def _audit_stop(self, period: Row, stop: Row) -> None:
        audit, maintenance = self._audit, self._unit.maintenance
        label = f"the stop in {self._label(period)}"
        draining = 0.0 if self._at == COLD else self._unit.keys.drain_time
        self._operate(period, stop["start"] - draining, stop["start"], f"the draining before {label}")
        audit.equal(stop["uptime"], self._uptime, f"the uptime at {label}")
        audit.at_least(self._uptime, maintenance.min_uptime, f"the uptime at {label}")
        length = maintenance.duration * self._uptime / (maintenance.max_uptime or 1.0)
        audit.equal(stop["duration"], length, f"the length of {label}")
        audit.equal(stop["end"], stop["start"] + length, f"the end of {label}")
        audit.at_most(stop["end"], self._problem.planning.horizon, f"the end of {label}")
        self._clock, self._at, self._uptime = stop["end"], COLD, 0.0

    def _drain_at_the_end(self) -> None:
        """It is counted in the last period that has room for it."""
        for period in reversed(self._periods):
            if (start := self._last_drain_start(period)) is not None:
                self._operate(period, start, start + self._unit.keys.drain_time, "the last draining")
                return

    def _last_drain_start(self, period: Row) -> float | None:
        """The latest time in a period at which the unit could be drained, if there is any."""
        keys, end = self._unit.keys, period["end"]
        needed = max(keys.drain_time, 2 * self._rounding) if keys.outages else keys.drain_time
        for outage in sorted(keys.outages, key=lambda outage: -outage.end):
            if outage.start < end and outage.end > end - needed + self._rounding:
                end = outage.start
        earliest = max(period["start"], self._unit.initial.time)
        is_over = not self._problem.planning.flexible and end <= earliest
        return None if is_over or end - needed < earliest - self._rounding else end - keys.drain_time

    def _operate(self, period: Row, start: float, end: float, label: str) -> None:
        """The unit is up from `start` to `end`."""
        audit, maintenance = self._audit, self._unit.maintenance
        audit.at_least(start, max(self._clock, period["start"]), f"the start of {label}")
        audit.at_most(end, period["end"], f"the end of {label}")
        audit.require(not self._meets_outage(start, end, within=True), f"{label} overlaps an outage")
        self._clock = end
        self._uptime += end - start
        self._work[period["period"]] += end - start
        if maintenance.enabled:
            audit.at_most(self._uptime, maintenance.max_uptime or 0.0, f"the uptime after {label}")

    def _meets_outage(self, start: float, end: float, within: bool = False) -> bool:
        """With `within`, an overlap that is only rounding does not count."""
        margin = 10 * self._rounding if within else 0.0
        return any(each.start < end - margin and each.end > start + margin for each in self._unit.keys.outages)

    def _audit_period_row(self, row: Row, end_before: float) -> None:
        audit, problem, label = self._audit, self._problem, self._label(row)
        audit.equal(row["start"], end_before, f"the start of {label}")
        audit.at_most(row["end"], problem.planning.horizon, f"the end of {label}")
        if not problem.planning.flexible and not problem.planning.cyclic:
            audit.equal(row["end"], problem.planning.edges[row["period"]], f"the end of {label}")
        work = self._work[row["period"]]
        uptime_before = self._unit.initial.uptime if row["period"] == problem.initial.period else 0.0
        audit.equal(row["uptime"], uptime_before + work, f"the uptime of {label}")
        stopped = sum(max(0.0, min(stop["end"], row["end"]) - max(stop["start"], row["start"])) for stop in self.stops)
        audit.equal(row["maintenance"], stopped, f"the maintenance of {label}")
        audit.at_least(row["idle"], 0.0, f"the idle time of {label}")
        audit.equal(row["end"], row["start"] + work + stopped + row["idle"], f"the end of {label}")


def audit_crews(stops: list[Row], crews: int | None, rounding: float, audit: Audit) -> None:
    """When any stop starts, no more are under way than there are crews."""
    if crews is None:
        return
    for stop in stops:
        moment = stop["start"] + rounding
        under_way = sum(other["start"] <= moment < other["end"] for other in stops)
        audit.at_most(under_way, crews, f"the number of units under maintenance at {stop['start']:.8g}")
