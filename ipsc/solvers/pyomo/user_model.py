"""A Pyomo model that was handed to a user: which case it is of, and what they have changed in it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo.core import Constraint, Objective

from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.run import Run
from ipsc.solvers.linear.clash import clash_note, clashing_rules
from ipsc.solvers.linear.labelled import Index, index_of


@dataclass(frozen=True)
class _Origin:
    case: dict[str, Any]
    formula: Any
    minimises: bool
    families: frozenset[str]


def stamp(model: Any, problem: Problem) -> None:
    """Record on a model which case it is of, and which objective and constraints it was handed out with."""
    objective = active_objective(model)
    families = frozenset(family.name for family in model.component_objects(Constraint))
    model.ipsc_origin = _Origin(problem.to_dict(), _formula(objective), objective.is_minimizing(), families)


def require_model_of(problem: Problem, model: Any) -> None:
    """Raise InputError unless the model was built from this very case."""
    origin = getattr(model, "ipsc_origin", None)
    if origin is None or origin.case != problem.to_dict():
        raise InputError.at("model", "was built from another case; build it from this one with ipsc.pyomo_model")


def active_objective(model: Any) -> Any:
    """The model's first active objective, or None."""
    return next(model.component_data_objects(Objective, active=True), None)


def objective_changed(model: Any) -> bool:
    """Whether the user has replaced the objective, changed it or turned its sense."""
    objective, origin = active_objective(model), model.ipsc_origin
    return (
        objective is None or _formula(objective) is not origin.formula or objective.is_minimizing() != origin.minimises
    )


def disown_bound(outcome: Outcome, problem: Problem, reached: float | None) -> None:
    """What was proved holds for the user's objective, which has `reached` this value, and not for the case's."""
    outcome.notes.append(
        f"Your own objective is {reached:.10g} ({outcome.status}); "
        f"the result shows the case's {problem.objective_name}, with no bound."
    )
    outcome.status, outcome.proof, outcome.bound = "feasible", "none", None


def why_no_plan(model: Any, run: Run, rule_name: Callable[[str, Index], str | None] = lambda *_: None) -> str:
    """Names the added constraints that clash, and those of the kind's own that `rule_name` words."""

    def describe(row: Any) -> str | None:
        family = row.parent_component().name
        is_own = family in model.ipsc_origin.families
        return rule_name(family, index_of(row)) if is_own else f"the added constraint {family}"

    if rules := clashing_rules(model, describe, run):
        return clash_note(rules)
    return "No added constraint is the cause; free the variables that you fixed or bounded, or solve the case itself."


def _formula(expression: Any) -> Any:
    """What lies behind the names, since a named expression can be changed in place."""
    while hasattr(expression, "is_named_expression_type") and expression.is_named_expression_type():
        expression = expression.expr
    return expression
