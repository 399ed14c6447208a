"""Why a case has no plan: the smallest set of its rules that cannot all be met."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

from ipsc.core.errors import InputError
from ipsc.core.run import Run
from ipsc.core.wording import place_of
from ipsc.integration.case.units import UnitCase
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions
from ipsc.integration.problem import IpscProblem
from ipsc.solvers.linear.clash import SEARCH_SECONDS, clash_note, smallest_clash
from ipsc.solvers.linear.milp import solve_program

Path = tuple[str | int, ...]


class Rule(NamedTuple):
    """A rule of the case in words, the key that sets it, and the value of that key that lifts it."""

    words: str
    path: Path
    lifted: Any


def has_no_plan(plant: Plant, transitions: PlantTransitions, run: Run) -> bool:
    """Whether it is shown that no plan exists with these transitions."""
    model = SequenceModel(plant, transitions.legs())
    return solve_program(model.program.aimed_at(), run).status == "infeasible"


def why_no_plan_fits(plant: Plant, transitions: PlantTransitions, run: Run) -> str:
    """For a plant that has no plan. Its rules are lifted in turn, and those that are not to blame stay lifted."""
    problem, budget = plant.problem, run.within(SEARCH_SECONDS)
    rules = {rule.words: rule for rule in _rules(problem)}
    steady_states = [unit.steady_states for unit in plant.units]

    def is_infeasible(kept: list[str]) -> bool:
        if budget.stop:
            return False
        try:
            eased = Plant.of(_without(problem, [rules[words] for words in rules.keys() - kept]), steady_states)
        except InputError:
            return False
        return has_no_plan(eased, transitions, budget.within(SEARCH_SECONDS / 5))

    clash = smallest_clash(list(rules), is_infeasible)
    return clash_note(clash) if clash else "No plan fits: a unit that is running cannot be drained in time."


def _without(problem: IpscProblem, rules: list[Rule]) -> IpscProblem:
    case = copy.deepcopy(problem.to_dict())
    for rule in rules:
        holder: Any = case
        for step in rule.path[:-1]:
            holder = holder.setdefault(step, {}) if isinstance(holder, dict) else holder[step]
        holder[rule.path[-1]] = rule.lifted
    return IpscProblem.from_dict(case)


def _rules(problem: IpscProblem) -> Iterator[Rule]:
    """Those that come first are lifted first, so the rules that a user can change most easily come last."""
    for unit in problem.unit_cases:
        yield from _unit_rules(unit, problem)
    if problem.maintenance.crews is not None:
        yield Rule(
            f"the limit on crews (maintenance.crews = {problem.maintenance.crews})", ("maintenance", "crews"), None
        )
    if held := problem.previous.fixed_through:
        yield Rule(f"the earlier plan (previous.fixed_through = {held})", ("previous", "fixed_through"), 0)
    for name, product in problem.products.items():
        limits = {"draw": ("the draw from", 0.0), "min_stock": ("the safety stock in", 0.0)}
        for key, (what, lifted) in (*limits.items(), ("max_stock", ("the size of", None))):
            if (value := getattr(product, key)) != lifted:
                words = f"{what} the tank of {name} (products.{name}.{key} = {value:g})"
                yield Rule(words, ("products", name, key), lifted)
    for at, order in enumerate(problem.orders):
        if order.firm:
            for_whom = f" for {order.customer}" if order.customer else ""
            what = f"{order.amount:g} of {order.product}{for_whom}, due at {order.due:g} {problem.time_unit}"
            yield Rule(f"the firm order of {what} (orders[{at}])", ("orders", at, "firm"), False)


def _unit_rules(unit: UnitCase, problem: IpscProblem) -> Iterator[Rule]:
    own: Path = ("units", unit.name) if unit.is_named else ("unit",)
    keys, maintenance, name = unit.keys, unit.maintenance, unit.name if unit.is_named else "the unit"
    if not keys.may_stand:
        words = f"that {name} makes something in every period ({unit.place}.may_stand = false)"
        yield Rule(words, (*own, "may_stand"), True)
    if keys.min_run:
        words = f"the shortest run on {name} ({unit.place_of('min_run')} = {keys.min_run:g})"
        yield Rule(words, (*own, "min_run"), 0.0)
    if maintenance.enabled:
        table: Path = (*own, "maintenance") if unit.is_named else ("maintenance",)
        place = unit.place_of("maintenance")
        words = f"the maintenance of {name} ({place}.max_uptime = {maintenance.max_uptime:g})"
        yield Rule(words, (*table, "enabled"), False)
        if maintenance.min_uptime:
            words = f"the least uptime of {name} ({place}.min_uptime = {maintenance.min_uptime:g})"
            yield Rule(words, (*table, "min_uptime"), 0.0)
    outages: Path = (*own, "outages") if "outages" in unit.own.model_fields_set else ("unit", "outages")
    for at, outage in enumerate(keys.outages):
        words = f"the outage from {outage.start:g} to {outage.end:g} {problem.time_unit} ({place_of((*outages, at))})"
        yield Rule(words, (*outages, at, "start"), problem.planning.horizon)
