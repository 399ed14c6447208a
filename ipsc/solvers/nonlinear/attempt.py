"""What every NLP back end is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class Limits:
    """Bounds on the variables and on the constraints."""

    lower: Floats
    upper: Floats
    constraint_lower: Floats
    constraint_upper: Floats


class Attempt(NamedTuple):
    """A back end's own account of a solve, not yet checked."""

    converged: bool
    infeasible: bool
    message: str
    objective: float
    values: Floats
    constraints: Floats
    multipliers: Floats
