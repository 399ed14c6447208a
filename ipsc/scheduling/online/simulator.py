"""The true plant, one time point after another: events, completions, losses, and then the move."""

import math
from dataclasses import replace

from ipsc.core.errors import InputError
from ipsc.core.outcome import Row
from ipsc.scheduling.network.schedule import ZERO_AMOUNT, Batch, Downtime, Schedule
from ipsc.scheduling.network.state import Job, OpenOrder, State, opening_state
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.network.tables import NEGLIGIBLE
from ipsc.scheduling.online.admission import drawn, exceeds, move_faults
from ipsc.scheduling.online.events import Event
from ipsc.scheduling.online.moves import Move, waiting_move
from ipsc.scheduling.online.problem import EventSource, OnlineProblem

AFTER_COMPLETIONS = ("capacity_loss", "handling_loss")
EVENT_COLUMNS = ["time", "type", "unit", "material", "duration", "fraction", "amount", "hit", "effect"]


class Simulator:
    """The simulated plant. It applies events and moves to `state`, and records them in `history`."""

    def __init__(self, problem: OnlineProblem, event_source: EventSource) -> None:
        self.plant, self.grid, self.event_source = SteppedPlant(problem), problem.time, event_source
        self.state = opening_state(self.plant)
        self.history = Schedule(0, self.state.orders)
        self.moves: list[Move] = []
        self.events: list[Row] = []
        # Whether the present time point's events and completions have been applied.
        self.arrived = False
        self._records: dict[str, Batch | Downtime] = {}

    def observe(self) -> State:
        """A copy, which the caller may keep."""
        self._arrive()
        state = self.state
        units = {
            name: replace(u, job=u.job and replace(u.job), contents=dict(u.contents), last_used=dict(u.last_used))
            for name, u in state.units.items()
        }
        begun = set(state.maintenance_begun)
        return replace(state, stock=dict(state.stock), units=units, orders=list(state.orders), maintenance_begun=begun)

    def step(self, move: Move, /) -> None:
        """Apply the move and go on to the next time point. An impossible move raises InputError."""
        self._arrive()
        if faults := move_faults(self.plant, self.state, move):
            raise InputError(faults)
        for unit in move.terminations:
            self._terminate(unit)
        self._move_materials(move, overflow=True)
        self._begin_jobs(move)
        self.moves.append(move)
        state = self.state
        state.point, state.time = state.point + 1, self.grid.clock(state.point + 1)
        state.last_plan = state.last_plan if move.plan is None else move.plan
        for status in state.units.values():
            if task := status.made_by or (status.job and status.job.task):
                status.last_used[task] = state.point
        self.arrived = False

    def close(self) -> Schedule:
        """End the run at the present time point. What is due and there is still shipped, but nothing starts."""
        self._arrive()
        self._move_materials(waiting_move(self.plant, self.state), overflow=False)
        self.history.end = self.state.point
        return self.history

    def _arrive(self) -> None:
        if self.arrived:
            return
        self.arrived, now = True, self.state.point
        events = self.event_source.at(now)
        for event in events:
            if event.type not in AFTER_COMPLETIONS:
                self._apply_event(event)
        for unit in self.state.units:
            self._progress(unit)
        # The deliveries of time 0 are in the opening stock.
        if now > 0:
            for material, amount in self.plant.arrivals.get(now, ()):
                self.state.stock[material] += amount
        for event in events:
            if event.type in AFTER_COMPLETIONS:
                self._apply_event(event)

    def _apply_event(self, event: Event) -> None:
        effect = getattr(self, f"_on_{event.type}")(event)
        row = {column: getattr(event, column, None) for column in EVENT_COLUMNS}
        self.events.append(row | {"time": self.state.time, "hit": bool(effect), "effect": effect or "nothing to hit"})

    def _on_delay(self, event: Event) -> str:
        if (job := self.state.units[str(event.unit)].job) is None:
            return ""
        job.delay += event.duration or 0.0
        end = job.start + job.steps + self.grid.up(job.delay)
        return f"{job.task or job.activity} now ends at {self.grid.clock(end):g}"

    def _on_yield_loss(self, event: Event) -> str:
        if (job := self.state.units[str(event.unit)].job) is None or job.activity != "batch":
            return ""
        job.loss = min(1.0, job.loss + (event.fraction or 0.0))
        return f"{job.task} now yields {1 - job.loss:.0%}"

    def _on_breakdown(self, event: Event) -> str:
        unit, now = str(event.unit), self.state.point
        status, back = self.state.units[unit], max(now, self.grid.up(event.at + (event.duration or 0.0)))
        lost = [*status.contents, *([status.job.task or status.job.activity] if status.job else [])]
        if status.job and isinstance(record := self._end_job(unit), Batch):
            record.outcome = "lost"
        for material, amount in status.contents.items():
            self.state.stock[material] = max(0.0, self.state.stock[material] - amount)
        status.contents, status.made_by, status.down_until = {}, "", max(status.down_until, back)
        if back > now:
            self.history.downtime.append(Downtime(unit, "breakdown", now, back))
        return "; ".join([*(f"{what} lost" for what in lost), f"back at {self.grid.clock(status.down_until):g}"])

    def _on_capacity_loss(self, event: Event) -> str:
        status = self.state.units[str(event.unit)]
        full = max((recipe.terms.max_batch for recipe in self.plant.recipes_on(str(event.unit))), default=0.0)
        status.worn = min(full, status.worn + (event.amount or 0.0))
        return f"capacity is now {full - status.worn:.4g}"

    def _on_handling_loss(self, event: Event) -> str:
        """What is outside the units goes first."""
        material = str(event.material)
        if not (there := self.state.stock.get(material, 0.0)):
            return ""
        left = self.state.stock[material] = max(0.0, there * (1 - (event.fraction or 0.0)) - (event.amount or 0.0))
        effect = f"{there - left:.4g} lost"
        for status in self.state.units.values():
            if material in status.contents:
                status.contents[material] = min(status.contents[material], left)
                left -= status.contents[material]
        return effect

    def _on_order(self, event: Event) -> str:
        amount, due, price = event.amount or 0.0, event.due or 0.0, event.price or 0.0
        order = OpenOrder(str(event.material), amount, due, event.late_cost, price, amount, known_from=self.state.point)
        self.state.orders.append(order)
        return f"order {len(self.state.orders) - 1}, due at {due:.6g}"

    def _progress(self, unit: str) -> None:
        status = self.state.units[unit]
        if (job := status.job) is None:
            return
        reached = self.state.point - job.start - self.grid.up(job.delay)
        if job.activity == "batch":
            self._give_outputs(unit, job, reached)
        job.done = max(job.done, reached)
        self._update_record(unit, job)
        if reached >= job.steps:
            if isinstance(record := self._end_job(unit), Batch):
                record.outcome = "finished"
            if job.activity == "service":
                status.worn = 0.0

    def _give_outputs(self, unit: str, job: Job, reached: int) -> None:
        status = self.state.units[unit]
        for after, material, share in self.plant.recipes[job.task, unit].outputs:
            amount = share * job.size * (1 - job.loss)
            if amount and job.done < after <= reached:
                self.state.stock[material] += amount
                if after == job.steps and material in self.plant.problem.units[unit].holds:
                    status.contents[material], status.made_by = amount, job.task

    def _update_record(self, unit: str, job: Job) -> None:
        if isinstance(record := self._records[unit], Batch):
            record.end, record.delay, record.loss = self.state.point, job.delay, job.loss
        else:
            record.end = job.start + job.steps + self.grid.up(job.delay)

    def _end_job(self, unit: str) -> Batch | Downtime:
        if job := self.state.units[unit].job:
            self._update_record(unit, job)
        self.state.units[unit].job, record = None, self._records.pop(unit)
        record.end = self.state.point
        return record

    def _terminate(self, unit: str) -> None:
        if isinstance(record := self._end_job(unit), Batch):
            record.outcome = "terminated"
        now = self.state.point
        back = now + self.grid.up(self.plant.problem.units[unit].termination_downtime)
        self.state.units[unit].down_until = back
        if back > now:
            self.history.downtime.append(Downtime(unit, "termination", now, back))

    def _begin_jobs(self, move: Move) -> None:
        now, plant = self.state.point, self.plant
        for task, unit, size in move.starts:
            recipe, status = plant.recipes[task, unit], self.state.units[unit]
            status.job = Job("batch", now, recipe.steps, task, size)
            status.worn += recipe.terms.wear * size
            self._records[unit] = batch = Batch(task, unit, now, now, size, "running")
            self.history.batches.append(batch)
        stops = [Downtime(unit, "service", now, now + plant.service_steps[unit]) for unit in move.services]
        for entry in move.maintenance:
            window = plant.maintenance[entry]
            stops.append(Downtime(window.unit, "maintenance", now, now + window.steps, entry))
            self.state.maintenance_begun.add(entry)
        for stop in stops:
            self.state.units[stop.unit].job = Job(
                "maintenance" if stop.entry is not None else "service", now, stop.end - now
            )
            self._records[stop.unit] = stop
            self.history.downtime.append(stop)

    def _move_materials(self, move: Move, *, overflow: bool) -> None:
        state, history, now = self.state, self.history, self.state.point
        taken = drawn(self.plant, state, move)
        history.in_tank |= {(tank, now): material for tank, material in move.tanks.items()}
        for material, there in state.stock.items():
            left, room = max(0.0, there - taken[material]), self._room(material, move) if overflow else math.inf
            if exceeds(left, room, there):
                history.spilt[material, now] = left - room
            state.stock[material] = history.stock[material, now] = min(left, room) if left > ZERO_AMOUNT else 0.0
        history.disposed |= {(material, now): amount for material, amount in move.disposals.items() if amount}
        for unit, status in state.units.items():
            status.contents = {material: amount for material, amount in move.holds.get(unit, {}).items() if amount}
            status.made_by = status.made_by if status.contents else ""
            for material, amount in status.contents.items():
                history.held[unit, material, now] = amount
                state.stock[material] += amount
        for number, amount in move.shipments.items():
            order, history.shipped[number, now] = state.orders[number], amount
            left = order.left - amount
            state.orders[number] = order._replace(left=left if left > NEGLIGIBLE * order.amount else 0.0)

    def _room(self, material: str, move: Move) -> float:
        tanks = [self.plant.problem.tanks[tank].capacity for tank, content in move.tanks.items() if content == material]
        return self.plant.storage[material] + sum(tanks)
