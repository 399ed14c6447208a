"""What a transcription is asked to do, in the symbols of a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca


class Condition(NamedTuple):
    """`lower <= expression <= upper`, scaled by its author to be of order 1."""

    expression: Any
    lower: float = -math.inf
    upper: float = 0.0


class Slack(NamedTuple):
    """A symbol that stands for the largest of some expressions.

    Wherever it is read, it becomes a new unknown s of the NLP, with s >= floor for each of its `floors`.
    """

    symbol: Any
    floors: Any
    # Its typical size.
    size: float


class MovingEdge(NamedTuple):
    """The edge of the mesh at this `share` lies at the clock `time`, an expression in the free parameters."""

    share: float
    time: Any


@dataclass(frozen=True)
class Task:
    """Minimise the integral of `integrand` plus `final_value`, in a model's symbols and those of `data`."""

    integrand: Any = 0.0
    final_value: Any = 0.0
    path: Sequence[Condition] = ()
    end: Sequence[Condition] = ()
    # Symbols that get their values at each solve, and may differ from element to element.
    data: Any = field(default_factory=lambda: ca.SX(0, 1))
    # On the states and the free parameters at the start.
    begin: Sequence[Condition] = ()
    # The plant's time for each unit of the mesh's. It may step at an edge, so that parts have durations of their own.
    pace: Any = 1.0
    # Pairs of a symbol and an integrand. In `end` and `final_value`, the symbol stands for the whole integral.
    integrals: Sequence[tuple[Any, Any]] = ()
    # In place of the model's own rates and residuals.
    rates: Any = None
    residuals: Any = None
    # Each comes after those that its floors use.
    slacks: Sequence[Slack] = ()
    # In rising order. The elements between two of them stretch evenly.
    moving_edges: Sequence[MovingEdge] = ()
    # Whether what depends on the clock may step at an edge.
    steps_in_time: bool = False
    # Whether the expressions hold kinks that are only just rounded.
    sharp_bends: bool = False
