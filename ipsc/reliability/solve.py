"""Solves a case, by the search over designs or from a user's Pyomo model."""

from typing import Any

from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome
from ipsc.core.run import Halted, Run
from ipsc.reliability.plant import entries
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.reliability.schedules import first_plan, with_least_stock
from ipsc.reliability.search import Search
from ipsc.reliability.shortage import clashing, rule_name, shortage_faults, shortfalls
from ipsc.reliability.tables import FAMILIES, fill_outcome
from ipsc.solvers.linear.clash import clash_note
from ipsc.solvers.linear.labelled import pyomo_values
from ipsc.solvers.linear.milp import LEAN_SEARCH

PRECHECK_SECONDS = 20.0


def solve(problem: ReliabilityProblem, run: Run) -> Outcome:
    """The best design and plan found, with a bound on the profit."""
    search = Search(problem, run)
    outcome = search.solve().outcome()
    if search.best:
        plan = with_least_stock(search.best, search.best.formulation.program)
        fill_outcome(outcome, problem, plan.formulation.values(plan.values, FAMILIES))
    elif outcome.status == "infeasible":
        _explain(outcome, problem, run)
    outcome.notes += _unsold(problem)
    return outcome


def solve_built(problem: ReliabilityProblem, model: Any, run: Run) -> Outcome:
    """Solve a Pyomo model that a user may have changed, as one MILP."""
    from ipsc.solvers.pyomo.linear import solve_model
    from ipsc.solvers.pyomo.user_model import disown_bound, objective_changed, why_no_plan

    solution = solve_model(model, run, options=LEAN_SEARCH)
    outcome = solution.outcome()
    if solution.found:
        fill_outcome(outcome, problem, pyomo_values(model, FAMILIES))
        if objective_changed(model):
            costs = sum(amount for name, amount in outcome.metrics.items() if name != "revenue")
            outcome.objective = outcome.metrics["revenue"] - costs
            disown_bound(outcome, problem, solution.objective)
    elif solution.status == "infeasible":
        outcome.notes.append(why_no_plan(model, run, rule_name))
    return outcome


def precheck(problem: ReliabilityProblem) -> None:
    """Refuses least sales that no design can meet."""
    run = Run(PRECHECK_SECONDS)
    try:
        if first_plan(problem, run):
            return
    except Halted:
        return
    if faults := list(shortage_faults(shortfalls(problem, run))):
        raise InputError(faults)
    raise InputError.at("materials", "no design can meet all the min_sales; lower them, or add capacity")


def _explain(outcome: Outcome, problem: ReliabilityProblem, run: Run) -> None:
    if missed := shortfalls(problem, run):
        outcome.tables["shortfalls"] = missed
        outcome.metrics["short"] = sum(row["short"] for row in missed)
        outcome.notes += [f"{place} {message}." for place, message in shortage_faults(missed)]
    if rules := clashing(problem, run):
        outcome.notes.append(clash_note(rules))


def _unsold(problem: ReliabilityProblem) -> list[str]:
    return [
        f"materials.{name} has a price but no max_sales, so it is not sold."
        for name, material in problem.materials.items()
        if material.max_sales is None and any(entries(material.price))
    ]
