"""The one table from a case's `kind` to its package, which is imported on demand."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, cast

from ipsc.core.errors import InputError, suggestion

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from ipsc.core.audit import Audit
    from ipsc.core.outcome import Outcome
    from ipsc.core.problem import Problem
    from ipsc.core.run import Run


class Solver(Protocol):
    """The module `solve` of a kind."""

    def solve(self, problem: "Problem", run: "Run", /) -> "Outcome":
        """The best solution that the run allows."""


class Checker(Protocol):
    """The module `check` of a kind."""

    def check(self, problem: "Problem", outcome: "Outcome", audit: "Audit", /) -> None:
        """Hold an outcome's tables to every constraint of its case."""


class Illustrator(Protocol):
    """The module `plots` of a kind."""

    def pictures(self, problem: "Problem", outcome: "Outcome", /) -> "Iterable[Any]":
        """The pictures of a report. Their class belongs to `report`, which lies above this module."""


@dataclass(frozen=True)
class UserModel:
    """For a kind that is one Pyomo model: how to build it, and how to solve it after a user's changes."""

    build: "Callable[[Problem], Any]"
    solve: "Callable[[Problem, Any, Run], Outcome]"


@dataclass(frozen=True)
class Kind:
    """One kind of problem: the package that solves it, and the question that it answers."""

    package: str
    problem_class: str
    # The bundled case that `ipsc new KIND` starts from.
    template: str
    question: str

    @property
    def problem(self) -> "type[Problem]":
        """The class that validates its cases."""
        return self.part("problem", self.problem_class)

    @property
    def solver(self) -> Solver:
        """What solves its cases."""
        return cast(Solver, self._module("solve"))

    @property
    def checker(self) -> Checker:
        """What replays its results."""
        return cast(Checker, self._module("check"))

    @property
    def illustrator(self) -> Illustrator:
        """What draws its results."""
        return cast(Illustrator, self._module("plots"))

    @property
    def precheck(self) -> "Callable[[Problem], None] | None":
        """What finds the faults of a case that take some computing, if the kind has any."""
        return self.optional_part("solve", "precheck")

    @property
    def user_model(self) -> UserModel | None:
        """None if the kind is not solved as one model."""
        solve_built = self.optional_part("solve", "solve_built")
        return UserModel(self.part("model", "build_model"), solve_built) if solve_built else None

    def part(self, module: str, name: str) -> Any:
        """The object `name` from a module of its package, which is imported now."""
        return getattr(self._module(module), name)

    def has_module(self, module: str) -> bool:
        """Whether its package has this module. Nothing is imported to find out."""
        return find_spec(f"{self.package}.{module}") is not None

    def optional_part(self, module: str, name: str) -> Any:
        """The same as `part`, or None if the kind has no such module or name."""
        if not self.has_module(module):
            return None
        return getattr(self._module(module), name, None)

    def _module(self, name: str) -> ModuleType:
        return import_module(f"{self.package}.{name}")


KINDS = {
    "ipsc": Kind("ipsc.integration", "IpscProblem", "cstr8", "What to make, when to maintain, how to change grade"),
    "closed-loop": Kind("ipsc.integration.loop", "ClosedLoopProblem", "cstr8-loop", "What a plan really earns"),
    "control": Kind("ipsc.collocation", "ControlProblem", "batch-reactor", "The best input trajectories"),
    "buffers": Kind("ipsc.buffers", "BuffersProblem", "buffers-two-units", "Tank levels that ride out failures"),
    "line": Kind("ipsc.scheduling.line", "LineProblem", "line-batch", "Jobs on a line, around maintenance"),
    "network": Kind("ipsc.scheduling.network", "NetworkProblem", "kondili", "Batches on a state-task network"),
    "online": Kind("ipsc.scheduling.online", "OnlineProblem", "bioprocess-online", "Rescheduling as events come"),
    "reliability": Kind("ipsc.reliability", "ReliabilityProblem", "maintenance-plan", "Sizes, grades and maintenance"),
    "utility-log": Kind("ipsc.sitewide.log", "UtilityLogProblem", "utility-log", "Which utility costs the site most"),
    "site": Kind("ipsc.sitewide.site", "SiteProblem", "site-steam-loss", "Area rates through a utility loss"),
    "site-plan": Kind("ipsc.sitewide.plan", "SitePlanProblem", "site-month", "Daily orders, steered hourly"),
}


def kind_named(name: object) -> Kind:
    """The kind that a case's key `kind` names. Raises InputError if there is none."""
    if name is None:
        raise InputError.at("kind", f"is missing; add one of {', '.join(KINDS)}")
    if not isinstance(name, str) or name not in KINDS:
        raise InputError.at("kind", f"unknown kind {name!r}; {suggestion(str(name), KINDS)}")
    return KINDS[name]
