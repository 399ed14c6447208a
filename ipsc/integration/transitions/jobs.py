"""What the store asks of a worker, and what it gets back."""

from dataclasses import dataclass, field
from typing import Literal

from ipsc.integration.transitions.frontier import Point, Refinement
from ipsc.integration.transitions.spec import TransitionSpec


@dataclass(frozen=True)
class Job:
    """Minimise cost + price x duration, with the duration from `shortest` to `longest`.

    An infinite price asks for the least duration.
    """

    spec: TransitionSpec
    price: float
    shortest: float
    longest: float
    refinement: Refinement = field(default_factory=Refinement)
    # Transitions of the same pair that are known, to start from.
    guesses: tuple[Point, ...] = ()
    least_duration: float = 0.0
    # Whether to try several starts and every window of durations, rather than stop at the first that converges.
    thorough: bool = False
    # The NLP solvers to try, in this order.
    backends: tuple[str, ...] = ("ipopt",)


@dataclass(frozen=True)
class Reply:
    """`unreachable` is what converged NLPs show, locally. `failed` shows nothing."""

    ending: Literal["solved", "unreachable", "failed"]
    points: list[Point]
    # Whether the NLP was seen to have more than one local optimum.
    multimodal: bool = False
    # Why there is no point, in words.
    reason: str = ""
    # The back ends that found nothing, and the one that then did.
    failed_backends: tuple[str, ...] = ()
    backend: str | None = None
