"""Replays a line's tables step by step, against the case alone."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.scheduling.breaks import steps_in_breaks
from ipsc.scheduling.line.problem import MEASURES, LineProblem


def check(problem: LineProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the schedule, and those on fixed dates, and compare every table and metric with the replay."""
    tables, goal = outcome.tables, problem.goals[0]
    replay = _Replay(problem, tables["runs"], audit)
    metrics = replay.checked_metrics(replay.maintenance_starts(tables["maintenance"]))
    for name in MEASURES:
        # A result that was saved before the metric `cleaning` existed does not have it.
        if name != "cleaning" or name in outcome.metrics:
            audit.equal(outcome.metrics[name], metrics[name], f"the metric {name}")
    if audit.require(outcome.objective is not None, "there is no objective"):
        audit.equal(outcome.objective or 0.0, goal.value(metrics), "the objective")
    replay.jobs_are_as_listed(tables["jobs"])
    replay.cleaning_is_as_listed(tables["cleaning"])
    replay.stock_is_as_listed(tables["stock"])
    for row in tables["window_gain"]:
        if row["objective"] is not None:
            runs = [run for run in tables["fixed_runs"] if run["dates"] == row["dates"]]
            fixed = _Replay(problem, runs, audit).checked_metrics(problem.fixed_dates()[row["dates"]])
            audit.equal(row["objective"], goal.value(fixed), f"the objective at the {row['dates']} dates")
        if row["gain"] is not None:
            gain = goal.sign * (row["objective"] - goal.value(metrics))
            audit.equal(row["gain"], gain, f"the gain over the {row['dates']} dates")


class _Replay:
    def __init__(self, problem: LineProblem, runs: Sequence[Row], audit: Audit) -> None:
        self.problem, self.grid, self.audit, self.units = problem, problem.time, audit, problem.line.units
        # By unit, its runs as (start, end, job) in steps. By unit and job, the steps worked.
        self.runs: dict[str, list[tuple[int, int, str]]] = {unit: [] for unit in self.units}
        self.steps: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.stock: dict[tuple[str, int], tuple[str, float]] = {}
        self.breaks = {unit: steps_in_breaks(problem.breaks, unit, self.grid) for unit in self.units}
        for run in sorted(runs, key=lambda run: run["start"]):
            unit, job, what = run["unit"], run["job"], f"{run['job']} on {run['unit']}"
            start, end = self._point(run["start"], what), self._point(run["end"], what)
            if audit.require(0 <= start < end <= self.grid.steps, f"{what} runs outside the horizon"):
                audit.equal(run["amount"], self._rate(unit, job) * (end - start), f"the amount of {what}")
                self.runs[unit].append((start, end, job))
                self.steps[unit, job] += range(start, end)

    def checked_metrics(self, maintenance_starts: Sequence[int]) -> dict[str, float]:
        for unit in self.units:
            self._jobs_are_whole(unit)
            self._changeovers_are_clean(unit)
        self._maintenance_has_room(maintenance_starts)
        for at in range(len(self.units) - 1):
            for job in self.problem.jobs:
                self._fill_and_draw(at, job)
                self._wait_is_short_enough(at, job)
        for name, data in self.problem.jobs.items():
            released = all(step >= self.grid.up(data.release) for step in self.steps[self.units[0], name])
            self.audit.require(released, f"{name} starts before its release date of {data.release:g}")
        finished = [(job, step + 1) for job in self.problem.jobs for step in self.steps[self.units[-1], job]]
        clock, last = self.grid.clock, self.units[-1]
        return {
            "makespan": clock(max((end for _, end in finished), default=0)),
            "throughput": sum(self._rate(last, job) * (self.grid.horizon - clock(end)) for job, end in finished),
            "inventory": sum(level for _, level in self.stock.values()),
            "lateness": sum(self._lateness(job) for job in self.problem.jobs),
            "switches": 2 * sum(len(self._occupations(unit)) for unit in self.units),
            "cleaning": clock(
                sum(self._cleaning(unit, a, b) for unit in self.units for (*_, a), (*_, b) in pairwise(self.runs[unit]))
            ),
        }

    def maintenance_starts(self, rows: Sequence[Row]) -> list[int]:
        listed, starts = {row["event"]: row for row in rows}, []
        self.audit.require(
            len(rows) == len(self.problem.maintenance), "the maintenance events are not those of the case"
        )
        for name, event in zip(self.problem.event_names, self.problem.maintenance, strict=True):
            row, (first, last, length) = listed[name], event.on_grid(self.grid)
            starts.append(start := self._point(row["start"], f"maintenance {name}"))
            self.audit.require(first <= start <= last, f"maintenance {name} starts outside its window")
            self.audit.require(row["unit"] == event.unit, f"maintenance {name} is on the wrong unit")
            self.audit.equal(row["end"], self.grid.clock(start + length), f"the end of maintenance {name}")
        return starts

    def jobs_are_as_listed(self, rows: Sequence[Row]) -> None:
        self.audit.require(sorted(row["job"] for row in rows) == sorted(self.problem.jobs), "a job is not listed once")
        for row in rows:
            job, due = row["job"], self.problem.jobs[row["job"]].due
            finish = self.grid.clock(max(self.steps[self.units[-1], job], default=0) + 1)
            start = self.grid.clock(min(self.steps[self.units[0], job], default=0))
            self.audit.equal(row["start"], start, f"the start of {job}")
            self.audit.equal(row["finish"], finish, f"the finish of {job}")
            if due is not None:
                self.audit.equal(row["late_by"], max(0.0, finish - due), f"the delay of {job}")

    def cleaning_is_as_listed(self, rows: Sequence[Row]) -> None:
        needed = [
            (unit, a, b, end, end + steps)
            for unit, runs in self.runs.items()
            for (_, end, a), (_, _, b) in pairwise(runs)
            if (steps := self._cleaning(unit, a, b))
        ]
        listed = [
            (r["unit"], r["from"], r["to"], *(self._point(r[t], "cleaning") for t in ("start", "end"))) for r in rows
        ]
        self.audit.require(sorted(listed) == sorted(needed), "the cleaning table is not that of the runs")

    def stock_is_as_listed(self, rows: Sequence[Row]) -> None:
        listed = {(row["tank"], self._point(row["time"], "a level")): row for row in rows}
        self.audit.require(self.stock.keys() <= listed.keys(), "the stock table leaves out a time with stock")
        for place, row in listed.items():
            job, level = self.stock.get(place, (None, 0.0))
            self.audit.equal(row["level"], level, f"the level {place[0]} at {row['time']:g}")
            self.audit.require(row["job"] == job, f"the tank {place[0]} does not hold {row['job']} at {row['time']:g}")

    def _jobs_are_whole(self, unit: str) -> None:
        line = self.problem.line
        for job in self.problem.jobs:
            steps, what = self.steps[unit, job], f"{job} on {unit}"
            self.audit.equal(len(steps), self._duration(unit, job), f"the number of steps of {what}")
            self.audit.require(self.breaks[unit].keys().isdisjoint(steps), f"{what} runs during a break")
            for (_, end, _), (start, _, _) in pairwise(run for run in self.runs[unit] if run[2] == job):
                if line.mode == "batch":
                    is_paused = end < start and all(self.breaks[unit].get(step) for step in range(end, start))
                    self.audit.require(is_paused, f"the batch {what} is interrupted, and not just by a break")
                else:
                    self.audit.at_least(
                        start - end, max(1, self.grid.up(line.min_pause)), f"a pause of {what} in steps"
                    )

    def _occupations(self, unit: str) -> list[tuple[int, int]]:
        """When the unit is taken up. A batch keeps its unit while it pauses."""
        if self.problem.line.mode == "continuous":
            return [(start, end) for start, end, _ in self.runs[unit]]
        return [(min(steps), max(steps) + 1) for job in self.problem.jobs if (steps := self.steps[unit, job])]

    def _wait_is_short_enough(self, at: int, job: str) -> None:
        made, drawn = (self.steps[unit, job] for unit in self.units[at : at + 2])
        if made and drawn:
            wait, longest = min(drawn) - (max(made) + 1), self.grid.down(self.problem.jobs[job].longest_wait(at))
            self.audit.at_most(wait, longest, f"the wait of {job} after {self.units[at]}, in steps,")

    def _changeovers_are_clean(self, unit: str) -> None:
        last_ends: dict[str, int] = {}
        for start, end, job in self.runs[unit]:
            for other, ended in last_ends.items():
                clean = start >= ended + self._cleaning(unit, other, job)
                self.audit.require(clean, f"{job} starts on {unit} before it is free of {other} and clean")
            last_ends[job] = end

    def _maintenance_has_room(self, starts: Sequence[int]) -> None:
        problem = self.problem
        events = zip(problem.event_names, problem.maintenance, starts, strict=True)
        stops = [(name, event, start, start + event.on_grid(self.grid)[2]) for name, event, start in events]
        for name, event, start, end in stops:
            idle = all(ended <= start or began >= end for began, ended in self._occupations(event.unit))
            self.audit.require(idle, f"{event.unit} works during maintenance {name}")
            if problem.line.crews is not None:
                busy = sum(other.crews for _, other, began, ended in stops if began <= start < ended)
                self.audit.at_most(busy, problem.line.crews, f"the number of crews as {name} starts")
        for (name, event, start, end), (other_name, other, began, ended) in combinations(stops, 2):
            apart = event.unit != other.unit or end <= began or ended <= start
            self.audit.require(apart, f"maintenance {name} and {other_name} overlap on {event.unit}")

    def _fill_and_draw(self, at: int, job: str) -> None:
        problem, tank, (source, sink) = self.problem, self.problem.tank_names[at], self.units[at : at + 2]
        fills, draws = Counter(self.steps[source, job]), Counter(self.steps[sink, job])
        # In whole parts of the job, so that an empty tank is exactly empty.
        parts, filled, drawn = 0, self._duration(sink, job), self._duration(source, job)
        for step in range(min([*fills, *draws], default=0), max([*fills, *draws], default=-1) + 1):
            left = parts - drawn * draws[step]
            self.audit.require(left >= 0, f"{sink} draws {job} before it is made")
            if counted := left if problem.line.mode == "batch" else parts:
                level = problem.jobs[job].size * counted / (filled * drawn)
                self.audit.at_most(level, problem.line.tanks[at], f"the level {tank}")
                self.audit.require((tank, step) not in self.stock, f"the tank {tank} holds {job} and another job")
                self.stock[tank, step] = job, level
            parts = left + filled * fills[step]

    def _lateness(self, name: str) -> float:
        job, last = self.problem.jobs[name], self.units[-1]
        if job.due is None:
            return 0.0
        due, steps = self.grid.down(job.due), self.steps[last, name]
        self.audit.require(job.soft or all(step < due for step in steps), f"{name} misses its due date of {job.due:g}")
        short, worked, lateness = sum(step >= due for step in steps), set(steps), 0.0
        for step in range(due, max(steps, default=0) + 1):
            lateness += job.weight * short * self._rate(last, name)
            short -= step in worked
        return lateness

    def _duration(self, unit: str, job: str) -> int:
        return max(1, self.grid.up(self.problem.jobs[job].durations[self.units.index(unit)]))

    def _rate(self, unit: str, job: str) -> float:
        return self.problem.jobs[job].size / self._duration(unit, job)

    def _cleaning(self, unit: str, before: str, after: str) -> int:
        return self.grid.up(self.problem.cleaning_entry(unit, before, after)[0])

    def _point(self, time: float, what: str) -> int:
        point = round(time / self.grid.step)
        self.audit.require(abs(time / self.grid.step - point) < 1e-6, f"{what} has the time {time:g}, off the grid")
        return point
