"""The general formulation: any line and any goal as a mixed-integer program on the time grid.

It follows chapter 4 of Davies (2008), with cliques in place of its big-M rows.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import pyomo.environ as pyo

from ipsc.core.errors import InputError
from ipsc.core.run import Run
from ipsc.scheduling.line.problem import MEASURES, Goal, LineProblem
from ipsc.scheduling.line.stepped import TANK_TOLERANCE, SteppedLine, stepped

MOST_TERMS = 10_000_000

Rows = Iterator[Any]


def build_model(problem: LineProblem) -> Any:
    """The line as a Pyomo model. Units, jobs and events are indexed by name, and `t` counts steps from 0."""
    return GridModel(problem, stepped(problem)[0]).built(Run())


def terms_in(line: SteppedLine) -> int:
    """About how many coefficients the model has."""
    per_step = line.cleaning.sum() + line.durations.size * (20 + 3 * line.pause)
    if "cleaning" in line.measures:
        per_step += 2 * line.cleaning.size
    per_step += (
        2
        * sum(len(breaks) * int(work) for breaks, work in zip(line.breaks, line.durations.sum(axis=1), strict=True))
        // line.horizon
    )
    return int(line.horizon * per_step + sum(3 * e.length * (e.latest - e.earliest + 1) for e in line.events))


class GridModel:
    """Builds the model, with one method for each family of constraints.

    The symbols are u for a unit, j for a job, t for a step, e for a maintenance event and d for a duration in steps.

        work[u,j,t]    1 if u works on j in step t
        starts[u,j,t]  1 if that work begins, or begins again, in step t
        done[u,j,t]    the steps worked before t
        holds[u,j,t]   1 if j has the tank after u
        maintain[e,t]  1 if e starts at t
        open[t]        1 until the last work has ended
    """

    def __init__(self, problem: LineProblem, line: SteppedLine) -> None:
        if (terms := terms_in(line)) > MOST_TERMS:
            cure = "lengthen it, or leave the solver to ipsc"
            raise InputError.at("time.step", f"gives a Pyomo model of {terms:,} terms, above {MOST_TERMS:,}; {cure}")
        self.line, self.model = line, pyo.ConcreteModel(name="line")
        self.units, self.jobs, self.events = problem.line.units, list(problem.jobs), problem.event_names
        self.steps = range(line.horizon)

    def built(self, run: Run) -> Any:
        """The finished model. Raises Halted if the run is stopped first."""
        model = self.model
        self._declare_variables()
        for family in (
            self.count_work,
            self.one_thing_at_a_time,
            self.no_work_before_release_or_in_breaks,
            self.unbroken_batches if self.line.batch else self.pauses_are_long_enough,
            self.draw_only_what_was_made,
            self.one_job_in_each_tank,
            self.wait_no_longer_than_allowed,
            self.clean_between_jobs,
            self.count_cleaning,
            self.maintain_within_windows,
            self.crews_suffice,
            self.finish_by_deadlines,
            self.open_until_the_last_work,
        ):
            model.add_component(family.__name__, rows := pyo.ConstraintList())
            for row in family():
                run.halt_if_stopped()
                rows.add(row)
        # The count of the cleaning is large, so it is there only for a goal.
        metrics = [name for name in MEASURES if name != "cleaning" or name in self.line.measures]
        model.metric = pyo.Expression(metrics, rule=lambda _, name: getattr(self, name)())
        first = self.line.goals[0]
        sense = pyo.maximize if first.sense == "max" else pyo.minimize
        model.objective = pyo.Objective(expr=first.sign * cost_of(model, first), sense=sense)
        return model

    def _declare_variables(self) -> None:
        model, line = self.model, self.line
        model.work = pyo.Var(self.units, self.jobs, self.steps, domain=pyo.Binary, dense=False)
        model.starts = pyo.Var(self.units, self.jobs, self.steps, domain=pyo.Binary, dense=False)
        # Steps worked before time point t.
        model.done = pyo.Var(self.units, self.jobs, range(line.horizon + 1), bounds=(0, None), dense=False)
        model.holds = pyo.Var(self.units[:-1], self.jobs, self.steps, domain=pyo.Binary, dense=False)
        model.set_up = pyo.Var(self.units, self.jobs, range(line.horizon + 1), bounds=(0, 1), dense=False)
        model.cleaned = pyo.Var(self.units, self.jobs, self.steps, bounds=(0, None), dense=False)
        model.open = pyo.Var(self.steps, domain=pyo.Binary)
        windows = zip(self.events, line.events, strict=True)
        dates = [(name, t) for name, event in windows for t in range(event.earliest, event.latest + 1)]
        model.maintain = pyo.Var(dates, domain=pyo.Binary)

    def count_work(self) -> Rows:
        """done[u,j,t+1] = done[u,j,t] + work[u,j,t], from 0 at the start to d[u,j] at the horizon."""
        work, done = self.model.work, self.model.done
        for unit, job, duration in self._tasks():
            yield done[unit, job, 0] == 0
            for t in self.steps:
                yield done[unit, job, t + 1] == done[unit, job, t] + work[unit, job, t]
            yield done[unit, job, self.line.horizon] == duration

    def one_thing_at_a_time(self) -> Rows:
        """sum over j of work[u,j,t] + the paused batches + the events under way on u at t <= 1."""
        for (u, unit), t in product(enumerate(self.units), range(self.line.horizon + 1)):
            doings = [begun for at in self.line.events_on(u) for begun in self._under_way(at, t)]
            doings += [self.model.work[unit, job, t] for job in self.jobs if t < self.line.horizon]
            if self.line.batch and t in self.line.breaks[u]:
                doings += self._paused_in(u, t)
            if len(doings) > 1:
                yield sum(doings) <= 1

    def no_work_before_release_or_in_breaks(self) -> Rows:
        """work[u,j,t] = 0 while u is on a break, and on the first unit before the release date of j."""
        for (u, unit), (j, job) in product(enumerate(self.units), enumerate(self.jobs)):
            for t in self.steps:
                if t in self.line.breaks[u] or (u == 0 and t < self.line.releases[j]):
                    yield self.model.work[unit, job, t] == 0

    def unbroken_batches(self) -> Rows:
        """A batch starts once, and work[u,j,t] = work[u,j,t-1] + starts[u,j,t] - starts[u,j,t-d].

        Here t counts only the steps outside the breaks. A batch does not start where it would meet a break that
        allows no pause.
        """
        work, starts = self.model.work, self.model.starts
        for unit, job, duration in self._tasks():
            calendar = self.line.calendars[self.units.index(unit)]
            yield sum(starts[unit, job, t] for t in self.steps) == 1
            if calendar.breaks:
                allowed = calendar.allows(duration)
                yield from (starts[unit, job, t] == 0 for t in self.steps if not allowed[t])
            open_steps = [t for t in self.steps if t not in calendar.breaks]
            for at, t in enumerate(open_steps):
                before = work[unit, job, open_steps[at - 1]] if at else 0
                ending = starts[unit, job, open_steps[at - duration]] if at >= duration else 0
                yield work[unit, job, t] == before + starts[unit, job, t] - ending

    def pauses_are_long_enough(self) -> Rows:
        """starts[u,j,t] >= work[u,j,t] - work[u,j,t-1], and no start follows work within `pause` steps."""
        work, starts, pause = self.model.work, self.model.starts, self.line.pause
        for (unit, job, _), t in product(self._tasks(), self.steps):
            yield starts[unit, job, t] >= work[unit, job, t] - (work[unit, job, t - 1] if t else 0)
            if restarts := [starts[unit, job, later] for later in self.steps[t + 1 : t + pause + 1]]:
                yield work[unit, job, t] + sum(restarts) <= 1

    def draw_only_what_was_made(self) -> Rows:
        """done[u,j,t] / d[u,j] >= done[u+1,j,t+1] / d[u+1,j]."""
        for tank, j, t in product(range(self.line.units - 1), range(self.line.jobs), self.steps):
            yield self._parts_in_tank(tank, j, t, after_draw=True) >= 0

    def one_job_in_each_tank(self) -> Rows:
        """sum over j of holds[u,j,t] <= 1, and the stock of j <= the tank's size * holds[u,j,t]."""
        line, holds = self.line, self.model.holds
        if not self.jobs:
            return
        for (tank, unit), t in product(enumerate(self.units[:-1]), self.steps):
            yield sum(holds[unit, job, t] for job in self.jobs) <= 1
            for j, job in enumerate(self.jobs):
                room = int(self._parts(tank, j) * min(1.0, line.tanks[tank] / line.sizes[j] * (1 + TANK_TOLERANCE)))
                yield self._parts_in_tank(tank, j, t, after_draw=line.batch) <= room * holds[unit, job, t]

    def wait_no_longer_than_allowed(self) -> Rows:
        """done[u+1,j,t+max_wait+1] >= done[u,j,t] - (d[u,j] - 1): once j has left u, the next unit must begin it."""
        done, line = self.model.done, self.line
        for (tank, (unit, onward)), (j, job) in product(enumerate(pairwise(self.units)), enumerate(self.jobs)):
            wait, duration = int(line.max_wait[tank, j]), int(line.durations[tank, j])
            for t in range(line.horizon - wait):
                yield done[onward, job, t + wait + 1] >= done[unit, job, t] - (duration - 1)

    def clean_between_jobs(self) -> Rows:
        """work[u,j,t] + sum of work[u,k,t+lag] <= 1, over the jobs k that need `lag` steps or more of cleaning after j.

        Davies's equation 4.39 would forbid all work within a family. Here a job never needs cleaning after itself.
        """
        work = self.model.work
        for (u, unit), (j, job) in product(enumerate(self.units), enumerate(self.jobs)):
            needs = self.line.cleaning[u, j]
            for lag in range(1, needs.max() + 1):
                barred = [other for other, need in zip(self.jobs, needs, strict=True) if need >= lag]
                for t in self.steps[:-lag]:
                    yield work[unit, job, t] + sum(work[unit, other, t + lag] for other in barred) <= 1

    def count_cleaning(self) -> Rows:
        """cleaned[u,k,t] >= sum over j of cleaning[u,j,k] * set_up[u,j,t], if u works on k in step t.

        set_up[u,j,t] is 1 for the job that u worked on last before t: it is set by work, and kept without work.
        """
        if "cleaning" not in self.line.measures:
            return
        work, set_up = self.model.work, self.model.set_up
        for (u, unit), t in product(enumerate(self.units), self.steps):
            any_work = sum(work[unit, job, t] for job in self.jobs)
            for k, job in enumerate(self.jobs):
                yield set_up[unit, job, t + 1] >= work[unit, job, t]
                yield set_up[unit, job, t + 1] >= set_up[unit, job, t] - any_work
                needs = self.line.cleaning[u, :, k].tolist()
                needed = sum(need * set_up[unit, other, t] for need, other in zip(needs, self.jobs, strict=True))
                yield self.model.cleaned[unit, job, t] >= needed - max(needs) * (1 - work[unit, job, t])

    def maintain_within_windows(self) -> Rows:
        """sum of maintain[e,t] over the window of e = 1."""
        for name, event in zip(self.events, self.line.events, strict=True):
            yield sum(self.model.maintain[name, t] for t in range(event.earliest, event.latest + 1)) == 1

    def crews_suffice(self) -> Rows:
        """The crews of the events under way at t <= the crews at hand."""
        events = self.line.events
        if not self.line.short_of_crews:
            return
        for t in range(self.line.horizon + 1):
            if busy := [e.crews * on for at, e in enumerate(events) if e.crews for on in self._under_way(at, t)]:
                yield sum(busy) <= self.line.crews

    def finish_by_deadlines(self) -> Rows:
        """done[last unit, j, deadline of j] >= d[last unit, j]."""
        for job, deadline, duration in zip(self.jobs, self.line.deadlines, self.line.durations[-1], strict=True):
            yield self.model.done[self.units[-1], job, int(deadline)] >= int(duration)

    def open_until_the_last_work(self) -> Rows:
        """open[t-1] >= open[t], and open[t + number of units after u] >= sum over j of work[u,j,t].

        Counting the steps in which the line is open bounds the makespan far better than Davies's equation 4.48.
        """
        model = self.model
        for t in self.steps[1:]:
            yield model.open[t - 1] >= model.open[t]
        for (behind, unit), t in product(enumerate(reversed(self.units)), self.steps):
            yield model.open[t] >= sum(model.work[unit, job, t - behind] for job in self.jobs if t >= behind)

    def makespan(self) -> Any:
        """The time for which the line is open."""
        return self.line.step * sum(self.model.open.values())

    def throughput(self) -> Any:
        """Each amount finished, times the time from then to the horizon."""
        line = self.line
        return sum(line.step * (line.exact_horizon - end) * amount for _, end, amount in self._finished())

    def lateness(self) -> Any:
        """Each amount finished, times its job's weight and the steps by which it is late."""
        weights, dates = self.line.late_weights.tolist(), self.line.late_from.tolist()
        return sum(weights[j] * (end - dates[j]) * amount for j, end, amount in self._finished() if end > dates[j])

    def inventory(self) -> Any:
        """The stock in all tanks, summed over the steps."""
        line = self.line
        return sum(
            float(line.sizes[j]) / self._parts(tank, j) * self._parts_in_tank(tank, j, t, after_draw=line.batch)
            for tank, j, t in product(range(line.units - 1), range(line.jobs), self.steps)
        )

    def switches(self) -> Any:
        """Two for each start: on, and off."""
        return 2 * sum(self.model.starts.values())

    def cleaning(self) -> Any:
        """The cleaning time before all work."""
        return self.line.step * sum(self.model.cleaned.values())

    def _paused_in(self, u: int, t: int) -> list[Any]:
        """The starts of the batches that would be on unit u during its break in step t."""
        paused = []
        for job, duration in zip(self.jobs, self.line.durations[u].tolist(), strict=True):
            spans_the_step = self.line.calendars[u].ends(duration)[:t] > t
            paused += [self.model.starts[self.units[u], job, start] for start in spans_the_step.nonzero()[0].tolist()]
        return paused

    def _tasks(self) -> list[tuple[str, str, int]]:
        pairs = product(enumerate(self.units), enumerate(self.jobs))
        return [(unit, job, int(self.line.durations[u, j])) for (u, unit), (j, job) in pairs]

    def _finished(self) -> Iterator[tuple[int, int, Any]]:
        rates = self.line.rates[-1].tolist()
        for (j, job), t in product(enumerate(self.jobs), self.steps):
            yield j, t + 1, rates[j] * self.model.work[self.units[-1], job, t]

    def _under_way(self, at: int, t: int) -> list[Any]:
        event = self.line.events[at]
        begun = range(max(event.earliest, t - event.length + 1), min(event.latest, t) + 1)
        return [self.model.maintain[self.events[at], start] for start in begun]

    def _parts(self, tank: int, j: int) -> int:
        """Stock is counted in so many parts of a job that both units move whole ones, which keeps rows exact."""
        return math.lcm(*self.line.durations[tank : tank + 2, j].tolist())

    def _parts_in_tank(self, tank: int, j: int, t: int, *, after_draw: bool) -> Any:
        done, job = self.model.done, self.jobs[j]
        made, drawn = (self._parts(tank, j) // self.line.durations[tank : tank + 2, j]).tolist()
        drawn_by = t + 1 if after_draw else t
        return made * done[self.units[tank], job, t] - drawn * done[self.units[tank + 1], job, drawn_by]


def cost_of(model: Any, goal: Goal) -> Any:
    """The goal as an expression that is least at the best schedule."""
    return sum(cost * model.metric[name] for name, cost in goal.costs.items())
