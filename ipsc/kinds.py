"""The one table from a case's `kind` to its package, which is imported on demand."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from ipsc.core.errors import InputError, suggestion

if TYPE_CHECKING:
    from ipsc.core.problem import Problem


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

    def part(self, module: str, name: str) -> Any:
        """The object `name` from a module of its package, which is imported now."""
        return getattr(import_module(f"{self.package}.{module}"), name)

    def has_module(self, module: str) -> bool:
        """Whether its package has this module. Nothing is imported to find out."""
        return find_spec(f"{self.package}.{module}") is not None

    def optional_part(self, module: str, name: str) -> Any:
        """The same as `part`, or None if the kind has no such module or name."""
        if not self.has_module(module):
            return None
        return getattr(import_module(f"{self.package}.{module}"), name, None)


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
