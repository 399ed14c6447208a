"""The simulated plant. It applies moves, meets the events, and keeps the ledger."""

from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ipsc.core.outcome import Row
from ipsc.dynamics.symbolic import Model
from ipsc.integration.definitions import EconomicSimulators, quality_bands
from ipsc.integration.loop.excursions import Excursions
from ipsc.integration.loop.ledger import Ledger
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.plant.grades import Grades
from ipsc.solvers.linear.program import Floats

# "close" takes no time: it ends a period, so that its demands fall due.
Activity = Literal["fill", "transition", "run", "drain", "maintenance", "idle", "close"]
SAMPLES = 6


@dataclass(frozen=True)
class Move:
    """What a controller asks for next. Only transitions and runs have a product and inputs."""

    activity: Activity
    duration: float = 0.0
    product: str | None = None
    inputs: Floats | None = None


@dataclass(frozen=True)
class PlantState:
    """All that the controller may know. The plant's true parameters are not among it."""

    time: float
    period: int
    uptime: float
    # All variables, or None while the unit is empty.
    variables: Floats | None
    # The step just made, unless a breakdown ended it.
    last_step: Row | None
    # Whether an event ended that step early.
    cut_short: bool
    positions: dict[str, float]
    demands: dict[str, float | list[float]]
    prices: dict[str, float]
    off_spec: float
    # The breakdowns, orders and prices so far, in words.
    news: tuple[str, ...]


def loop_bands(problem: ClosedLoopProblem, grades: Grades) -> dict[str, dict[str, float]]:
    """For each product, the half-width on each quantity that decides whether its output counts."""
    bands = quality_bands(grades.reactor, grades.model, grades.points[: grades.count], grades.spans)
    return {product: problem.loop.band or band for product, band in bands.items()}


def is_in_band(grades: Grades, band: dict[str, float], product: str, points: Floats) -> bool:
    """Whether the product is within this band at all the points."""
    model, grade = grades.model, grades.points[grades.names.index(product)]
    qualities = model.quantities(band)
    errors = np.abs(model.value(qualities, points) - model.value(qualities, grade))
    return bool((errors <= list(band.values())).all())


class SimulatedPlant:
    """The unit with its true parameters. `steps` is its history."""

    def __init__(self, problem: ClosedLoopProblem, grades: Grades) -> None:
        rates = dict(zip(problem.products, grades.rates.tolist(), strict=True))
        self.problem, self.ledger = problem, Ledger(problem, problem.unit_cases[0].maintenance_rate(rates))
        self.steps: list[Row] = []
        self.notes: list[str] = []
        self.time = 0.0
        self._model = Model(problem.dynamics, list(problem.dynamics.parameters))
        self._grades, self._bands = grades, loop_bands(problem, grades)
        self._simulators = EconomicSimulators(grades.reactor, self._model, grades.spans, SAMPLES)
        self.excursions = Excursions(grades)
        self._parameters = problem.dynamics.parameters | problem.loop.plant
        self._events = deque(sorted(problem.events, key=lambda event: event.at))
        self._variables: Floats | None = None
        self._uptime, self._cut_short = 0.0, False
        self._news: list[str] = []
        self._meet_events("idle")

    def observe(self) -> PlantState:
        """All that a controller may know now."""
        ledger = self.ledger
        last = self.steps[-1] if self.steps and self.steps[-1]["activity"] != "down" else None
        trade = dict(ledger.positions), ledger.demands(), dict(ledger.prices), ledger.off_spec
        return PlantState(
            self.time, ledger.period, self._uptime, self._variables, last, self._cut_short, *trade, tuple(self._news)
        )

    def step(self, move: Move) -> None:
        """A transition or a run is cut short by the next event, so that the controller sees it at once."""
        duration = move.duration
        if move.inputs is not None and self._events:
            duration = min(duration, self._events[0].at - self.time)
        self._cut_short = duration < move.duration
        self._log(move.activity, duration, **(self._flow(move, duration) if move.inputs is not None else {}))
        if move.activity in ("fill", "transition", "run", "drain"):
            self._uptime += duration
        if move.activity == "fill":
            self._variables = self._grades.points[self._grades.count]
        elif move.activity == "drain":
            self._variables = None
        elif move.activity == "maintenance":
            self._uptime = 0.0
        self._meet_events(move.activity)

    def _flow(self, move: Move, duration: float) -> Row:
        assert self._variables is not None and move.inputs is not None and move.product is not None
        model, parameters = self._model, list(self._parameters.values())
        grade = self._grades.points[self._grades.names.index(move.product)]
        simulator = self._simulators.towards(grade)
        start = simulator.regular(self._variables, grade, parameters)
        found = simulator.run(
            start, [self.time, self.time + duration], self._actuated(move.inputs, duration), parameters
        )
        self._variables = found.variables[0, -1]
        self.excursions.record(found.times[0], found.variables[0])
        in_band = is_in_band(self._grades, self._bands[move.product], move.product, found.variables[0])
        output, cost, transition_cost = found.integrals[0].tolist()
        made = max(0.0, output) if move.activity == "run" else 0.0
        return {
            "product": move.product,
            "amount": made if in_band else 0.0,
            "off_spec": 0.0 if in_band else made,
            "running_cost": cost + transition_cost if move.activity == "transition" else cost,
            **dict(zip(model.names, self._variables.tolist(), strict=True)),
        }

    def _actuated(self, wanted: Floats, duration: float) -> Floats:
        """The inputs that the plant really gets. They keep their bounds and rate limits, whatever a controller asks."""
        model, last = self._model, self.steps[-1]
        inputs = np.clip(wanted, model.lower[model.inputs], model.upper[model.inputs])
        if self._variables is None or last["activity"] == "fill":
            return inputs
        between_middles = (last["end"] - last["start"] + duration) / 2
        held = self._variables[model.inputs]
        for at, part in enumerate(model.dynamics.inputs.values()):
            if part.max_rate is not None:
                reach = part.max_rate * between_middles
                inputs[at] = np.clip(inputs[at], held[at] - reach, held[at] + reach)
        return inputs

    def _log(self, activity: str, duration: float, **details: object) -> None:
        row = {"period": self.ledger.period, "start": self.time, "end": self.time + duration, "activity": activity}
        self.steps.append(row | {"product": None, "amount": 0.0, "off_spec": 0.0, "running_cost": 0.0} | details)
        self.ledger.enter(self.steps[-1])
        self.time += duration

    def _meet_events(self, activity: str) -> None:
        while self._events and self._events[0].at <= self.time + 1e-12 * self.problem.planning.horizon:
            event = self._events.popleft()
            if event.type == "parameter":
                self._parameters[str(event.parameter)] = event.value or 0.0
            elif event.type != "breakdown":
                self.ledger.hear(event)
                self._news.append(f"{'an order for' if event.type == 'order' else 'a new price of'} {event.product}")
            elif activity in ("fill", "transition", "run"):
                self._variables, activity = None, "down"
                self._log(activity, event.duration or 0.0)
                self._news.append("a breakdown")
            else:
                self.notes.append(f"The breakdown at {event.at:g} found the unit stopped, and did nothing.")
