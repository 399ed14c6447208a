"""The `[collocation]` table."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import Count, Flag, Positive, about
from ipsc.dynamics.description import Dynamics

Scheme = Literal["radau", "legendre"]

MOST_ELEMENTS = 10_000
MOST_UNKNOWNS = 500_000


class Collocation(Data):
    """How a model is discretised: the finite elements, the points in each, and the check of the result."""

    elements: Annotated[Count, Field(le=MOST_ELEMENTS), about("Finite elements; inputs are constant on each")] = 20
    points: Annotated[Count, Field(le=5), about("Collocation points in each element, 1 to 5")] = 3
    scheme: Annotated[Scheme, about('`"radau"` or `"legendre"`')] = "radau"
    lengths: Annotated[
        list[Positive] | None,
        Field(min_length=1, max_length=MOST_ELEMENTS),
        about("Relative lengths of unequal elements, in place of `elements`"),
    ] = None
    tolerance: Annotated[
        Positive, about("How far a re-simulation may stray from the solution or past a bound", "share of range")
    ] = 1e-3
    refine: Annotated[Flag, about("Refine the mesh where the re-simulation fails")] = True
    backend: Annotated[
        Literal["auto", "ipopt", "cyipopt"],
        about('NLP solver: `"ipopt"`, `"cyipopt"`, or `"auto"` for the fastest first and plain Ipopt behind it'),
    ] = "auto"

    @property
    def plain_backend(self) -> str:
        """The solver that stands behind any faster one."""
        return "ipopt" if self.backend == "auto" else self.backend

    def unknowns(self, dynamics: Dynamics) -> int:
        """About how many variables the NLP has on this mesh."""
        return len(self.lengths or range(self.elements)) * (self.points + 1) * len(dynamics.variables)

    def size_faults(self, dynamics: Dynamics) -> Iterator[Fault]:
        """A fault if the NLP would be too large."""
        if (unknowns := self.unknowns(dynamics)) > MOST_UNKNOWNS:
            yield Fault("collocation", f"gives {unknowns:,} unknowns, above {MOST_UNKNOWNS:,}; use fewer elements")
