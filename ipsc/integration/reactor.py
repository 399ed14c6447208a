"""A unit with equations and its grades, as the case gives them, and what can be wrong with them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ipsc.collocation.settings import Collocation
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.expressions import expression_faults, parse
from ipsc.dynamics.constraints import constraint_faults
from ipsc.dynamics.description import Dynamics, control_only_faults
from ipsc.dynamics.targets import QUANTITY, bound_faults, target_faults

# What the tables call the origin of a start-up, and of a first move from a given state.
COLD, PRESENT = "cold start", "present state"
TRAJECTORY_COLUMNS = ("period", "from", "to", "element", "time")
# In `transition_cost_rate`, a name with this ending stands for the new grade's steady value.
TARGET_SUFFIX = "_target"
# The loosest end that is chosen where the case sets none, as a share of each state's size.
LOOSEST_DEFAULT_END = 1e-3


@dataclass(frozen=True, kw_only=True)
class Reactor:
    """All that a unit's steady states and transitions depend on. Prices, demands and the calendar are not among it."""

    dynamics: Dynamics
    collocation: Collocation
    output: str
    running_cost: str
    transition_cost_rate: str
    constraints: tuple[str, ...]
    min_run: float
    max_transition: float
    end_tolerance: float | None
    # By product. A product with no band has an empty one.
    targets: Mapping[str, Mapping[str, float]]
    bands: Mapping[str, Mapping[str, float]]
    cold_start: Mapping[str, float] | None
    # Whether any plan has a start-up.
    starts_up: bool
    # Where a unit that is already running stands: at a grade, or off grade.
    initial_product: str | None = None
    initial_state: Mapping[str, float] | None = None
    # The tables that error messages name.
    place: str = "unit"
    initial_place: str = "initial"

    @property
    def formulas(self) -> dict[str, str]:
        """The unit's own expressions, by their place."""
        keys = ("output", "running_cost", "transition_cost_rate")
        return {f"{self.place}.{key}": getattr(self, key) for key in keys}

    @property
    def constraints_by_place(self) -> dict[str, str]:
        """The path constraints, by their place."""
        return {f"{self.place}.constraints[{at}]": text for at, text in enumerate(self.constraints)}

    def faults(self) -> Iterator[Fault]:
        """What is wrong, as far as that shows without solving for the steady states."""
        yield from control_only_faults(self.dynamics, "dynamics")
        yield from self._grade_faults()
        yield from self._expression_faults()
        if self.cold_start is not None:
            yield from self._state_faults(f"{self.place}.cold_start", self.cold_start)
        elif self.starts_up:
            cure = "give every state of the freshly filled unit, or start from initial.product with no maintenance"
            yield Fault(f"{self.place}.cold_start", f"is missing, but the plan has a start-up; {cure}")
        if self.initial_state is not None:
            yield from self._state_faults(f"{self.initial_place}.state", self.initial_state)

    def _grade_faults(self) -> Iterator[Fault]:
        for name, target in self.targets.items():
            yield from target_faults(self.dynamics, target, f"products.{name}.target")
        for name, band in self.bands.items():
            yield from unknown_names(f"products.{name}.band", QUANTITY, band, self.dynamics.quantities)

    def _expression_faults(self) -> Iterator[Fault]:
        dynamics = self.dynamics
        for name in dynamics.variables:
            if name in TRAJECTORY_COLUMNS:
                yield Fault(dynamics.place_of(name), "is a column of the trajectories table; rename it")
        steady_values = [name + TARGET_SUFFIX for name in dynamics.quantities]
        for place, text in self.formulas.items():
            known = dynamics.names + (steady_values if place.endswith(".transition_cost_rate") else [])
            yield from expression_faults(place, text, known)
        for place, text in self.constraints_by_place.items():
            yield from constraint_faults(place, text, dynamics.names, at_end=False)

    def _state_faults(self, place: str, values: Mapping[str, float]) -> Iterator[Fault]:
        yield from unknown_names(place, "state", values, self.dynamics.states)
        yield from bound_faults(self.dynamics, values, place)
        if missing := [name for name in self.dynamics.states if name not in values]:
            yield Fault(place, f"has no value for {', '.join(missing)}; give every state")


def steady_values_in(text: str, dynamics: Dynamics) -> dict[str, str]:
    """The names in an expression that stand for the new grade's steady values, each with the quantity that it means."""
    declared = set(dynamics.names)
    return {
        name: name.removesuffix(TARGET_SUFFIX)
        for name in parse(text).names
        if name.endswith(TARGET_SUFFIX) and name not in declared
    }
