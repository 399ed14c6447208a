"""The simulated plant. It applies moves to its units, meets the events, and keeps the ledger."""

import math
from collections import deque

from ipsc.core.outcome import Row
from ipsc.integration.loop.ledger import Ledger
from ipsc.integration.loop.moves import Move, PlantState
from ipsc.integration.loop.problem import ClosedLoopProblem, Event
from ipsc.integration.loop.units import SimulatedUnit, TabledUnit
from ipsc.integration.plant.plant import Plant, UnitModel


class SimulatedPlant:
    """`steps` is its history: the steps of all units in the order in which they began, and the closes of periods."""

    def __init__(self, problem: ClosedLoopProblem, plant: Plant) -> None:
        self.problem, self.ledger = problem, Ledger(problem)
        self.units = [_simulated(unit, problem) for unit in plant.units]
        self.steps: list[Row] = []
        self.notes: list[str] = []
        self._events = deque(sorted(problem.events, key=lambda event: event.at))
        self._news: list[str] = []
        self._crews, self._edges = plant.crews, problem.planning.edges
        maintained = [unit.case.maintenance for unit in plant.units if unit.case.maintenance.enabled]
        self.ledger.money["maintenance_cost"] = sum(maintenance.fixed_cost for maintenance in maintained)
        self._meet_events()

    @property
    def time(self) -> float:
        """How far all units have come. It stays at the end of a fixed period until that is closed."""
        return min(self._period_end, *(unit.time for unit in self.units))

    def observe(self) -> PlantState:
        """All that a controller may know now."""
        return PlantState(self.time, tuple(unit.observe() for unit in self.units), self.ledger, tuple(self._news))

    def step(self, move: Move) -> None:
        """Apply one move, and then meet the events that have come."""
        if move.activity == "close":
            self._close(move)
        else:
            self._move_unit(self.units[move.unit], move)
        self._meet_events()

    @property
    def _period_end(self) -> float:
        planning = self.problem.planning
        return math.inf if planning.flexible else self._edges[min(self.ledger.period, planning.periods)]

    def _close(self, move: Move) -> None:
        time = self.time if self.problem.planning.flexible else self._period_end
        row: Row = {"unit": None} if self.problem.units else {}
        row |= {"period": self.ledger.period, "start": time, "end": time, "activity": "close"}
        self.steps.append(row | {"product": None, "amount": 0.0, "off_spec": 0.0, "running_cost": 0.0})
        self.ledger.close(time, dict(move.deliveries))

    def _move_unit(self, unit: SimulatedUnit, move: Move) -> None:
        duration, period = move.duration, self.ledger.period
        if unit.can_be_cut_short(move):
            next_event = self._events[0].at if self._events else math.inf
            duration = min(duration, next_event - unit.time, self._period_end - unit.time)
        if move.activity == "maintenance":
            if (wait := self._crew_is_free_at(unit.time) - unit.time) > 0:
                self.steps.append(unit.pause("idle", wait, period))
            cost_per_stop = unit.model.case.maintenance.cost_per_stop
            self.ledger.money["maintenance_cost"] += duration * unit.model.maintenance_rate + cost_per_stop
        self.steps.append(unit.step(move, duration, period))
        self.ledger.enter(self.steps[-1])

    def _crew_is_free_at(self, time: float) -> float:
        """The first moment from `time` on at which fewer units are under maintenance, or waiting for it, than crews."""
        if self._crews is None:
            return time
        ends = sorted(step["end"] for step in self.steps if step["activity"] == "maintenance")
        return max(time, ends[-self._crews]) if len(ends) >= self._crews else time

    def _meet_events(self) -> None:
        while self._events and self._events[0].at <= self.time + 1e-12 * self.problem.planning.horizon:
            event = self._events.popleft()
            units = [unit for unit in self.units if event.unit in (None, unit.model.name)]
            if event.type == "parameter":
                for unit in units:
                    unit.shift(event)
            elif event.type in ("order", "price"):
                self.ledger.hear(event)
                self._news.append(f"{'an order for' if event.type == 'order' else 'a new price of'} {event.product}")
            else:
                self._hold_up(units[0], event)

    def _hold_up(self, unit: SimulatedUnit, event: Event) -> None:
        """A breakdown or a delay. It begins once a filling or a transition from a matrix is over."""
        of_unit = f" of {event.unit}" if len(self.units) > 1 else ""
        if event.type == "breakdown" and not unit.is_full:
            self.notes.append(f"The breakdown{of_unit} at {event.at:g} found the unit stopped, and did nothing.")
            return
        if event.type == "breakdown":
            unit.empty()
        activity = "down" if event.type == "breakdown" else "delay"
        self.steps.append(unit.pause(activity, event.duration or 0.0, self.ledger.period))
        self._news.append(f"a {event.type}{of_unit}")


def _simulated(unit: UnitModel, problem: ClosedLoopProblem) -> SimulatedUnit:
    if unit.steady_states is None:
        return TabledUnit(unit)
    # Only now, so that a plant without equations never loads CasADi.
    from ipsc.integration.loop.reactor_unit import SimulatedReactor

    return SimulatedReactor(unit, unit.steady_states, problem.loop)
