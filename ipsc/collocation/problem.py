"""The case of kind `control`."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, field_serializer

from ipsc.collocation.settings import MOST_ELEMENTS, Collocation
from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.expressions import expression_faults
from ipsc.core.fields import Bound, Count, Number, Positive, about
from ipsc.core.intervals import Interval
from ipsc.core.outcome import Sense
from ipsc.core.problem import Problem
from ipsc.dynamics.constraints import Relation, constraint_faults, relations
from ipsc.dynamics.description import TIME, Dynamics, Formula, Input, Variable, name_faults
from ipsc.dynamics.targets import bound_faults

MOST_STARTS = 100
MOST_MOVING_STEPS = 200
# The share within which the objective must settle where the case sets neither a mesh nor a tolerance.
OBJECTIVE_TOLERANCE = 1e-3
MOST_CONSTRAINTS = 1000
# The columns of the trajectory that are no variables.
RESERVED = ("element", "time")


class Free(Variable):
    """A value that the solver chooses."""

    min: Annotated[Bound, about("Least that it may be")] = -math.inf
    max: Annotated[Bound, about("Most that it may be")] = math.inf


class Control(Data):
    """What to optimise, and the conditions at the start, along the way and at the end."""

    sense: Annotated[Sense, about('`"min"` or `"max"`')] = "min"
    final_value: Annotated[Formula | None, about("Part of the objective, read at the end")] = None
    integral: Annotated[Formula | None, about("Part of the objective, integrated over time")] = None
    start: Annotated[Number, about("The clock time `t` at the start", "time")] = 0.0
    duration: Annotated[Positive | Free, about("A number, or a range to choose from", "time")]
    initial: Annotated[
        dict[str, Number | str | Free],
        about("Each state at the start: a number, a range, or an expression in parameters"),
    ]
    final: Annotated[dict[str, Number | Free], about("Values at the end: each a number or a range")] = {}
    constraints: Annotated[
        list[str], Field(max_length=MOST_CONSTRAINTS), about("Inequalities that hold at all times")
    ] = []
    final_constraints: Annotated[
        list[str], Field(max_length=MOST_CONSTRAINTS), about("Inequalities and equations that hold at the end")
    ] = []
    free_parameters: Annotated[
        dict[str, Free], about("Constants for the solver to choose: any of `dynamics.parameters`, or new ones")
    ] = {}
    starts: Annotated[Count, Field(le=MOST_STARTS), about("Local optima to find, of which the best is kept")] = 1
    objective_tolerance: Annotated[
        Positive | None,
        about("Refine until the objective has settled to this; 0.001 if no mesh is set", "share"),
    ] = None
    transcription: Annotated[
        Literal["casadi", "pyomo"], about('`"pyomo"` discretises through `pyomo.dae`, on the given mesh only')
    ] = "casadi"

    @property
    def sign(self) -> float:
        """The objective times this is the cost that the solver minimises."""
        return 1.0 if self.sense == "min" else -1.0

    @property
    def durations(self) -> tuple[float, float]:
        """The shortest and the longest duration."""
        shortest, longest = limits_of(self.duration)
        return max(shortest, 0.0), longest

    @property
    def path(self) -> list[Relation]:
        """The constraints that hold at all times, one comparison each."""
        return [part for text in self.constraints for part in relations(text)]

    @property
    def end(self) -> list[Relation]:
        """The constraints that hold at the end, one comparison each."""
        return [part for text in self.final_constraints for part in relations(text)]

    def faults(self) -> Iterator[Fault]:
        """What is wrong across the keys."""
        if self.final_value is None and self.integral is None:
            yield Fault("", "has no objective; add final_value, integral or both")
        if isinstance(self.duration, Free) and (self.duration.max <= 0 or -math.inf < self.duration.min < 0):
            yield Fault("duration", "must be above 0; raise its min and max")
        if self.transcription == "pyomo" and (self.objective_tolerance or self.starts > 1):
            yield Fault("transcription", '"pyomo" makes one solve; remove starts and objective_tolerance')
        for name in self.free_parameters:
            yield from name_faults(f"free_parameters.{name}", name)


class ControlProblem(Problem):
    """A case of kind `control`: find the inputs over time that give a dynamic model its best objective."""

    summary_tables = ("variables", "parameters")

    kind: Literal["control"] = "control"
    dynamics: Dynamics
    control: Control
    collocation: Collocation = Field(default_factory=Collocation)

    @field_serializer("collocation", mode="wrap")
    def _without_default_mesh(self, settings: Collocation, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A copy of a case that sets no mesh must not set one either."""
        written = handler(settings)
        if "elements" not in settings.model_fields_set:
            written.pop("elements", None)
        return written

    @property
    def chooses_mesh(self) -> bool:
        """Whether the mesh is left to the solver."""
        settings = self.collocation
        given = "elements" in settings.model_fields_set or settings.lengths is not None
        return not given and settings.refine and self.control.transcription == "casadi"

    @property
    def objective_tolerance(self) -> float | None:
        """The share within which the objective must settle, if the mesh is to be refined for that."""
        return self.control.objective_tolerance or (OBJECTIVE_TOLERANCE if self.chooses_mesh else None)

    @property
    def integer_inputs(self) -> dict[str, Input]:
        """The inputs that take whole numbers only."""
        return {name: part for name, part in self.dynamics.inputs.items() if part.integer}

    @property
    def objective_formulas(self) -> dict[str, str]:
        """The parts of the objective, by their place."""
        parts = {"control.final_value": self.control.final_value, "control.integral": self.control.integral}
        return {place: text for place, text in parts.items() if text is not None}

    @property
    def final_values(self) -> dict[str, float | Free]:
        """The end conditions on the trajectory itself, so without the values that rate-limited inputs move on to."""
        after = dict(zip(self.dynamics.inputs, self.inputs_outside(self.control.final), strict=True))
        return {name: value for name, value in self.control.final.items() if math.isnan(after.get(name, math.nan))}

    def ranges(self, given: Mapping[str, Interval] | None = None) -> dict[str, Interval]:
        """Limits that each name cannot pass, with the limits `given` in place of some variables' bounds."""
        control = self.control
        ranges = {name: Interval(part.min, part.max) for name, part in control.free_parameters.items()}
        if self.dynamics.names.count(TIME) == 1 and TIME not in ranges:
            ranges[TIME] = Interval(control.start, control.start + control.durations[1])
        return self.dynamics.ranges(ranges | dict(given or {}))

    def inputs_outside(self, values: Mapping[str, float | str | Free]) -> list[float]:
        """Where each rate-limited input stands just before the start or just after the end, or NaN."""
        given = [values.get(name) if part.max_rate else None for name, part in self.dynamics.inputs.items()]
        return [value if isinstance(value, float) else math.nan for value in given]

    def faults(self) -> Iterator[Fault]:
        """What is wrong across the keys."""
        dynamics, control = self.dynamics, self.control
        yield from self.collocation.size_faults(dynamics)
        for name in dynamics.variables.keys() & RESERVED:
            yield Fault(dynamics.place_of(name), "is also a column of the results; rename it")
        for name in control.free_parameters:
            if name in dynamics.names and name not in dynamics.parameters:
                yield Fault(f"control.free_parameters.{name}", "names something that is no parameter; rename it")
        known = dict.fromkeys([*dynamics.names, *control.free_parameters])
        for place, text in self.objective_formulas.items():
            yield from expression_faults(place, text, known)
        for key in ("constraints", "final_constraints"):
            for at, text in enumerate(getattr(control, key)):
                yield from constraint_faults(f"control.{key}[{at}]", text, known, at_end=key != "constraints")
        yield from self._initial_faults()
        yield from self._value_faults(control.final, "control.final")
        yield from self._series_faults()
        yield from self._integer_faults()

    def _series_faults(self) -> Iterator[Fault]:
        start, (shortest, longest) = self.control.start, self.control.durations
        most = MOST_MOVING_STEPS if shortest < longest else MOST_ELEMENTS
        for name, series in self.dynamics.series.items():
            place, times = f"dynamics.series.{name}", series.samples[0]
            if series.period is None and times and times[0] > start:
                cure = "add an earlier row, or set its period"
                yield Fault(place, f"begins at {times[0]:g}, after control.start = {start:g}; {cure}")
            if series.interpolation == "step" and times and series.count_between(start, start + longest) > most:
                cure = "use fewer rows, or a shorter duration" + (" with a max" if shortest < longest else "")
                yield Fault(place, f"has more than {most:,} steps within the duration; {cure}")

    def _integer_faults(self) -> Iterator[Fault]:
        control = self.control
        for name, part in self.integer_inputs.items():
            place = f"dynamics.inputs.{name}"
            if control.transcription == "pyomo":
                yield Fault(f"{place}.integer", 'is not solved by transcription = "pyomo"; remove one of them')
            if (part.min_up or part.min_down) and control.durations[0] < control.durations[1]:
                yield Fault(place, "has min_up or min_down, which need a fixed duration; fix control.duration")
            if isinstance(before := control.initial.get(name), float) and not before.is_integer():
                yield Fault(f"control.initial.{name}", f"{before:g} is no whole number; round it")

    def _initial_faults(self) -> Iterator[Fault]:
        dynamics, control = self.dynamics, self.control
        yield from self._value_faults(control.initial, "control.initial")
        for name in dynamics.states:
            if name not in control.initial:
                yield Fault("control.initial", f"has no value for {name}; add a number, or a range to leave it free")
        for name, value in control.initial.items():
            place = f"control.initial.{name}"
            if name in dynamics.variables and name not in dynamics.states and not isinstance(value, float):
                yield Fault(place, "is no state, so it takes a plain number only")
            elif isinstance(value, str):
                yield from expression_faults(place, value, [*dynamics.parameters, *control.free_parameters])

    def _value_faults(self, values: Mapping[str, float | str | Free], place: str) -> Iterator[Fault]:
        variables = self.dynamics.variables
        yield from unknown_names(place, "variable", values, variables)
        # Of a range, the value that is most likely to be inside the variable's bounds.
        nearest = {}
        for name, value in values.items():
            if name in variables:
                low, high = limits_of(value)
                nearest[name] = min(max(variables[name].typical, low), high)
        yield from bound_faults(self.dynamics, nearest, place)


def limits_of(value: float | str | Free | None) -> tuple[float, float]:
    """The least and the most that a case allows a value to be."""
    if isinstance(value, Free):
        return value.min, value.max
    return (value, value) if isinstance(value, float) else (-math.inf, math.inf)
