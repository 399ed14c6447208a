"""The receding-horizon loop: look at the plant, decide, apply the present move, and repeat."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from ipsc.core.outcome import Stop
from ipsc.core.run import Run

State = TypeVar("State")
Move = TypeVar("Move")
State_co = TypeVar("State_co", covariant=True)
State_contra = TypeVar("State_contra", contravariant=True)
Move_contra = TypeVar("Move_contra", contravariant=True)


@dataclass(frozen=True)
class Decision(Generic[Move]):
    """What to do now. After a failed solve `move` is the controller's declared fallback, and `fallback` says why."""

    move: Move
    fallback: str | None = None


class Plant(Protocol[State_co, Move_contra]):
    """A real or simulated plant, which is observed and then moved on by one step."""

    def observe(self) -> State_co:
        """All that a controller may know now."""

    def step(self, move: Move_contra, /) -> None:
        """Apply the move and go on to the next time point."""


class Controller(Protocol[State_contra, Move]):
    """Anything that decides a move from the state of a plant."""

    def step(self, state: State_contra, /, run: Run | None = None) -> Decision[Move]:
        """Decide the present move."""


@dataclass
class History(Generic[State, Move]):
    """What was seen and decided at each step that was applied."""

    states: list[State] = field(default_factory=list)
    decisions: list[Decision[Move]] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    stop: Stop = "converged"

    @property
    def metrics(self) -> dict[str, float | None]:
        """The number of steps and of fallbacks, and the median time of a decision."""
        return {
            "steps": len(self.decisions),
            "fallbacks": sum(decision.fallback is not None for decision in self.decisions),
            "median_step_seconds": statistics.median(self.seconds) if self.seconds else None,
        }

    @property
    def notes(self) -> list[str]:
        """A sentence for each reason for which the controller used its fallback."""
        steps_by_reason: dict[str, list[int]] = {}
        for step, decision in enumerate(self.decisions):
            if decision.fallback is not None:
                steps_by_reason.setdefault(decision.fallback, []).append(step)
        return [
            f"Fallback in {len(steps)} steps, first in step {steps[0]}: {why}" for why, steps in steps_by_reason.items()
        ]


def close_loop(
    plant: Plant[State, Move],
    controller: Controller[State, Move],
    steps: int,
    run: Run,
    label: str = "steps",
    done: Callable[[], int] | None = None,
) -> History[State, Move]:
    """Run `steps` steps, or fewer if the run is stopped. A decision that the stop cut short is not applied.

    Where moves differ in length, `done` says how many of the steps are behind.
    """
    history: History[State, Move] = History()
    done = done or (lambda: len(history.decisions))
    while done() < steps and not run.stop:
        state = plant.observe()
        started = time.perf_counter()
        decision = controller.step(state, run)
        seconds = time.perf_counter() - started
        if run.stop:
            break
        plant.step(decision.move)
        history.states.append(state)
        history.decisions.append(decision)
        history.seconds.append(seconds)
        run.progress.advance(label, done(), steps)
    if done() < steps:
        history.stop = run.stop or "time_limit"
    return history
