"""The plant as a script sees it: feed it events, step it, save it and open it again."""

import copy
import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import TypeAdapter, ValidationError

from ipsc.cases.reader import read_document
from ipsc.core.errors import InputError, faults_from
from ipsc.core.files import write_text
from ipsc.core.run import Run
from ipsc.core.wording import place_of
from ipsc.scheduling.network.state import State
from ipsc.scheduling.online.events import Event
from ipsc.scheduling.online.history import executed
from ipsc.scheduling.online.moves import Move
from ipsc.scheduling.online.problem import EventSource, OnlineProblem
from ipsc.scheduling.online.simulator import Simulator

if TYPE_CHECKING:
    from ipsc.result import Result

SAVED_FORMAT = 1
LARGEST_SAVED_BYTES = 500_000_000


class Plant:
    """A running plant, which takes events and moves and keeps its history.

    Its state follows from the case, the events and the moves, so those are all that is saved.
    """

    def __init__(self, problem: OnlineProblem) -> None:
        self.problem = problem
        self._fed: list[Event] = []
        self._simulator = Simulator(problem, EventSource(problem))

    @property
    def time(self) -> float:
        """The present time."""
        return self._simulator.state.time

    def feed(self, event: Event) -> None:
        """Add an event that has happened since the last move, or that is known to come."""
        if faults := self.problem.event_faults("event", event):
            raise InputError(faults)
        seen, now = self.problem.time.up(event.at), self._simulator.state.point
        if seen < now:
            raise InputError.at(
                "event.at", f"{event.at:g} is before the last move; give the present time, {self.time:g}"
            )
        self._fed.append(event)
        if seen == now and self._simulator.arrived:
            self._simulator = self._replayed()
        else:
            self._simulator.event_source.add(event)

    def observe(self) -> State:
        """The state after the present time point's events and completions."""
        return self._simulator.observe()

    def step(self, move: Move, /) -> None:
        """Apply the move and go on to the next time point. An impossible move is refused, and changes nothing."""
        self._simulator.step(copy.deepcopy(move))

    def result(self) -> "Result":
        """The history so far, checked as one schedule. The plant can go on afterwards."""
        from ipsc.result import Result

        if not self._simulator.moves:
            raise InputError.at("plant", "has no history yet; take a step first")
        problem = self._with_fed_events().replace({"online.until": self.time})
        return Result.checked(problem, executed(problem, self._replayed()), Run())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the case, the events and all moves to a JSON file."""
        moves = TypeAdapter(list[Move]).dump_python(self._simulator.moves, mode="json", exclude_defaults=True)
        saved = {"format": SAVED_FORMAT, "case": self._with_fed_events().to_dict(), "moves": moves}
        write_text(Path(path), json.dumps(saved) + "\n")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Open a plant that `save` wrote, and bring it to the state that it had."""
        saved = read_document(Path(path), LARGEST_SAVED_BYTES)
        with faults_from(path):
            if saved.get("format") != SAVED_FORMAT or not isinstance(saved.get("case"), dict) or "moves" not in saved:
                raise InputError.at("", "is not a plant saved by this release; write one with Plant.save")
            plant = cls(OnlineProblem.from_dict(saved["case"]))
            for move in _read_moves(saved["moves"]):
                plant._simulator.step(move)
        return plant

    def _with_fed_events(self) -> OnlineProblem:
        return self.problem.model_copy(update={"events": [*self.problem.events, *self._fed]})

    def _replayed(self) -> Simulator:
        simulator = Simulator(self.problem, EventSource(self.problem, self._fed))
        for move in self._simulator.moves:
            simulator.step(move)
        return simulator


def _read_moves(saved: object) -> list[Move]:
    try:
        return TypeAdapter(list[Move]).validate_python(saved)
    except ValidationError as error:
        place = place_of(("moves", *error.errors()[0]["loc"]))
        raise InputError.at(place, "is damaged; restore the file from a copy") from None
