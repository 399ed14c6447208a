"""One simulated unit: its clock, its uptime, and what its steps make and cost."""

from abc import ABC, abstractmethod

from ipsc.core.outcome import Row
from ipsc.integration.loop.moves import Move, UnitState
from ipsc.integration.loop.problem import Event
from ipsc.integration.plant.plant import UnitModel
from ipsc.integration.reactor import COLD
from ipsc.solvers.linear.program import Floats

UP = ("fill", "transition", "run", "drain")


class SimulatedUnit(ABC):
    """`steps` is its history."""

    def __init__(self, model: UnitModel) -> None:
        self.model = model
        self.steps: list[Row] = []
        self.time, self.uptime = 0.0, model.case.initial.uptime
        self.product = model.case.initial.product
        self.is_full = self.product is not None
        self.variables: Floats | None = None
        self.cut_short, self._off_spec = False, 0.0

    def observe(self) -> UnitState:
        """All that a controller may know of it."""
        last = self.steps[-1] if self.steps and self.steps[-1]["activity"] != "down" else None
        return UnitState(
            self.time, self.uptime, self.is_full, self.product, self.variables, last, self.cut_short, self._off_spec
        )

    def can_be_cut_short(self, move: Move) -> bool:
        """Whether an event ends this move, so that the controller can answer at once."""
        return move.activity in ("run", "idle") or move.inputs is not None

    def step(self, move: Move, duration: float, period: int) -> Row:
        """Make a move for this long."""
        self.cut_short = duration < move.duration
        flows = move.activity in ("transition", "run")
        row = self.pause(move.activity, duration, period, self._flow(move, duration) if flows else {})
        self._off_spec += row["off_spec"]
        if move.activity in UP:
            self.uptime += duration
        if flows:
            self.product = move.product
        elif move.activity == "fill":
            self._fill()
        elif move.activity == "drain":
            self.empty()
        elif move.activity == "maintenance":
            self.uptime = 0.0
        return row

    def pause(self, activity: str, duration: float, period: int, details: Row | None = None) -> Row:
        """Let time pass, and log it."""
        row: Row = {"unit": self.model.name} if self.model.case.is_named else {}
        row |= {"period": period, "start": self.time, "end": self.time + duration, "activity": activity}
        row |= {"product": None, "amount": 0.0, "off_spec": 0.0, "running_cost": 0.0} | (details or {})
        self.steps.append(row)
        self.time += duration
        return row

    def empty(self) -> None:
        """After draining, or a breakdown."""
        self.is_full, self.product, self.variables = False, None, None

    def shift(self, event: Event) -> None:  # noqa: B027
        """Give a parameter a new value, if the unit has it."""

    @property
    def excursions(self) -> list[Row]:
        """The limits on its states that it has passed."""
        return []

    def _fill(self) -> None:
        self.is_full = True

    @abstractmethod
    def _flow(self, move: Move, duration: float) -> Row:
        """The product, amounts and cost of a transition or a run."""


class TabledUnit(SimulatedUnit):
    """A unit without equations, which does exactly what its rates and its matrix say."""

    def __init__(self, model: UnitModel) -> None:
        super().__init__(model)
        self._costs = {(origin, product): cost for origin, product, _, cost in model.case.tabled_transitions()}

    def _flow(self, move: Move, duration: float) -> Row:
        if move.activity == "transition":
            return {"product": move.product, "running_cost": self._costs[self.product or COLD, str(move.product)]}
        grade = self.model.node_names.index(str(move.product))
        amount, cost = duration * self.model.rates[grade], duration * self.model.running_costs[grade]
        return {"product": move.product, "amount": float(amount), "running_cost": float(cost)}
