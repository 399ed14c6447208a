"""All that a transition depends on. It is the only input of the NLP, and the key under which its results are kept."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipsc.collocation.settings import Collocation
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.domain import risky_arguments, with_floors
from ipsc.dynamics.linearisation import Linearisation
from ipsc.integration.plant.grades import Grades
from ipsc.solvers.linear.program import Floats

Vector = tuple[float, ...]

# An optimum on the edge of the model's domain has infinite slopes, and its replay strays outside. So the argument of a
# root or a logarithm keeps a share of its value at the nearer end of the transition: more where no bound guards it.
FLOOR_WITH_BOUND, FLOOR_WITHOUT_BOUND = 1e-3, 1e-2
# The least floor, for a start-up from 0, as a share of the argument's least value at any grade.
LEAST_FLOOR = 1e-7


class Floor(NamedTuple):
    """A transition keeps `argument` at or above `least`, and at or above `share` of its values at both ends."""

    argument: str
    share: float
    least: float


@dataclass(frozen=True, kw_only=True)
class UnitSpec:
    """What all transitions of one unit share."""

    # The tables `[dynamics]` and `[collocation]`, as JSON.
    dynamics_json: str
    collocation_json: str
    running_cost: str
    transition_cost_rate: str
    constraints: tuple[str, ...]
    floors: tuple[Floor, ...]
    max_transition: float
    # For each variable: the range over which it matters.
    spans: Vector
    # For each state: how near to the steady state a transition must end. All are 0 for exact ends.
    end_widths: Vector
    least_cost_rate: float
    # These only scale the NLP and do not move its optimum, so they are no part of the key.
    centres: Vector = field(compare=False)
    sizes: Vector = field(compare=False)
    usual_cost_rate: float = field(compare=False)
    # Over the grades, the largest real part and the largest magnitude of an eigenvalue. They decide on the back end.
    growth: float = field(compare=False)
    fastest_rate: float = field(compare=False)

    @classmethod
    def of(cls, grades: Grades) -> "UnitSpec":
        """The part of a unit's case that its transitions read."""
        reactor, linearisation = grades.reactor, Linearisation(grades.model, grades.sizes)
        modes = np.array([np.linalg.eigvals(linearisation.at(grade).a) for grade in grades.points[: grades.count]])
        return cls(
            dynamics_json=json.dumps(reactor.dynamics.to_dict()),
            collocation_json=json.dumps(reactor.collocation.to_dict()),
            running_cost=reactor.running_cost,
            transition_cost_rate=reactor.transition_cost_rate,
            constraints=reactor.constraints,
            floors=_floors(grades),
            max_transition=reactor.max_transition,
            spans=_vector(grades.spans),
            end_widths=_vector(grades.end_tolerance * grades.sizes[grades.model.states]),
            least_cost_rate=grades.least_running_cost,
            centres=_vector(grades.points[: grades.count].mean(axis=0)),
            sizes=_vector(grades.sizes),
            usual_cost_rate=float(np.abs(grades.running_costs).mean()),
            growth=float(modes.real.max()),
            fastest_rate=float(np.abs(modes).max()),
        )

    @cached_property
    def dynamics(self) -> Dynamics:
        """The unit's equations. Below the floors, where no transition goes, they stay defined for a solver."""
        return self.guarded(Dynamics.from_dict(json.loads(self.dynamics_json)))

    def guarded(self, dynamics: Dynamics) -> Dynamics:
        """The unit's equations, or a variant of them, made safe below the floors."""
        guards = {floor.argument: floor.least / 2 for floor in self.floors}
        return with_floors(dynamics, guards) if guards else dynamics

    @cached_property
    def collocation(self) -> Collocation:
        """The mesh, the tolerance of the replay and the choice of NLP solver."""
        return Collocation.from_dict(json.loads(self.collocation_json))

    @property
    def scales(self) -> Floats:
        """What an NLP divides each variable by. With an end box, a state's size says more than its range."""
        states = len(self.end_widths)
        return np.array(self.spans if self.has_exact_ends else self.sizes[:states] + self.spans[states:])

    @property
    def has_exact_ends(self) -> bool:
        """Whether transitions end on the steady state itself."""
        return not any(self.end_widths)


@dataclass(frozen=True)
class Band:
    """A grade's quality band, within which a transition may finish while its product already counts."""

    names: tuple[str, ...]
    widths: Vector
    # The longest that this settling part may be, and the expression for what it makes.
    longest: float
    output: str


@dataclass(frozen=True)
class TransitionSpec:
    """One transition of a unit. `first` and `last` hold all variables."""

    first: Vector
    last: Vector
    # If not, the unit starts off grade: only the states of `first` hold, and its inputs are free to step.
    starts_steady: bool
    band: Band | None

    @classmethod
    def between(cls, grades: Grades, origin: int, product: int) -> "TransitionSpec":
        """From a node of the unit to one of its products."""
        reactor, states = grades.reactor, grades.model.states
        first, last = grades.points[origin].copy(), grades.points[product]
        if not grades.steady[origin]:
            first[states.stop :] = grades.points[: grades.count, states.stop :].mean(axis=0)
        widths = reactor.bands[grades.names[product]]
        band = None
        if widths and reactor.min_run > 0:
            band = Band(tuple(widths), tuple(widths.values()), reactor.min_run, reactor.output)
        return cls(_vector(first), _vector(last), grades.steady[origin], band)

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """`first` and `last`, as arrays."""
        return np.array(self.first), np.array(self.last)


def _floors(grades: Grades) -> tuple[Floor, ...]:
    model, floors = grades.model, []
    for argument, lowest in risky_arguments(model.dynamics).items():
        at_grades = float(model.value(model.expression(argument), grades.points[: grades.count]).min())
        if at_grades > 0:
            share = FLOOR_WITH_BOUND if lowest == 0 else FLOOR_WITHOUT_BOUND
            floors.append(Floor(argument, share, LEAST_FLOOR * at_grades))
    return tuple(floors)


def _vector(values: Floats) -> Vector:
    return tuple(values.tolist())
