"""What is wrong with values that a case gives to a model's variables."""

from collections.abc import Iterator, Mapping

from ipsc.core.errors import Fault, unknown_names
from ipsc.dynamics.description import Dynamics

QUANTITY = "variable or term"


def target_faults(dynamics: Dynamics, target: Mapping[str, float], place: str) -> Iterator[Fault]:
    """Unknown names, values outside their bounds, and too few values to settle a steady state."""
    yield from unknown_names(place, QUANTITY, target, dynamics.quantities)
    yield from bound_faults(dynamics, target, place)
    movable = [name for name, part in dynamics.inputs.items() if part.min < part.max]
    if len(target) < len(movable):
        cure = f"give one value for each input that can move ({', '.join(movable)})"
        yield Fault(place, f"fixes {len(target)} of the {len(movable)} values that settle a steady state; {cure}")


def bound_faults(dynamics: Dynamics, values: Mapping[str, float], place: str) -> Iterator[Fault]:
    """A fault for each value that lies outside the bounds of its variable."""
    for name, value in values.items():
        if name in dynamics.variables and (breach := bound_broken(dynamics, name, value)):
            yield Fault(place, f"{name} = {value:g} is {breach}; change the value or the bound")


def bound_broken(dynamics: Dynamics, name: str, value: float) -> str:
    """The bound that the value breaks, in words, or "" if it breaks none."""
    variable = dynamics.variables[name]
    if value < variable.min:
        return f"below {dynamics.place_of(name)}.min = {variable.min:g}"
    return f"above {dynamics.place_of(name)}.max = {variable.max:g}" if value > variable.max else ""
