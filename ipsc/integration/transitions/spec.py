"""All that a transition depends on. It is the only input of the NLP, and the key under which its results are kept."""

import json
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ipsc.collocation.settings import Collocation
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.domain import unbounded_arguments, with_floors
from ipsc.dynamics.linearisation import Linearisation
from ipsc.integration.plant.grades import Grades
from ipsc.solvers.linear.program import Floats

Vector = tuple[float, ...]

# A floor is this share of the least value that its argument has at any grade or start; far less if a start has 0.
FLOOR, FLOOR_FROM_ZERO = 1e-2, 1e-6


@dataclass(frozen=True, kw_only=True)
class UnitSpec:
    """What all transitions of one unit share."""

    # The tables `[dynamics]` and `[collocation]`, as JSON.
    dynamics_json: str
    collocation_json: str
    running_cost: str
    transition_cost_rate: str
    constraints: tuple[str, ...]
    # Arguments of roots and logarithms that no bound keeps positive, each with the least value that it is held to.
    floors: tuple[tuple[str, float], ...]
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
    # The rate of the fastest-growing mode at any grade, which decides on the back end.
    growth: float = field(compare=False)

    @classmethod
    def of(cls, grades: Grades) -> "UnitSpec":
        """The part of a unit's case that its transitions read."""
        reactor, linearisation = grades.reactor, Linearisation(grades.model, grades.sizes)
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
            growth=max(linearisation.at(grade).growth for grade in grades.points[: grades.count]),
        )

    @cached_property
    def dynamics(self) -> Dynamics:
        """The unit's equations. Below the floors, where no transition goes, they stay defined for a solver."""
        written = Dynamics.from_dict(json.loads(self.dynamics_json))
        return with_floors(written, {text: floor / 2 for text, floor in self.floors}) if self.floors else written

    @property
    def path_constraints(self) -> list[str]:
        """The case's own, and those that keep the equations defined."""
        return [*self.constraints, *(f"{text} >= {floor!r}" for text, floor in self.floors)]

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


def _floors(grades: Grades) -> tuple[tuple[str, float], ...]:
    """An optimum would else lie on the very edge of the domain, where slopes are infinite and a replay fails."""
    model, floors = grades.model, []
    for text in unbounded_arguments(model.dynamics):
        values = model.value(model.expression(text), grades.points)
        if (values > 0).all():
            floors.append((text, FLOOR * float(values.min())))
        elif (least := float(values[: grades.count].min())) > 0:
            floors.append((text, FLOOR_FROM_ZERO * least))
    return tuple(floors)


def _vector(values: Floats) -> Vector:
    return tuple(values.tolist())
