"""A plant that is held to the rows of a planner's plan, on the sequence model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from ipsc.core.decisions import DECISIONS, Decision, name_faults
from ipsc.core.errors import Fault, InputError
from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.integration.masters.relaxation import NO_STRONG_BRANCHING
from ipsc.integration.masters.sequence.pinned import PinnedModel
from ipsc.integration.model import transitions_found
from ipsc.integration.plant.plan import legs_in
from ipsc.integration.plant.plant import Plant, UnitModel
from ipsc.integration.plant.transitions import open_transitions
from ipsc.integration.problem import IpscProblem
from ipsc.integration.tables import fill_outcome, profit_of
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import LinearProgram, Solution

# With equations, this share of a time limit goes to finding the transitions.
TRANSITIONS_SHARE = 0.5
# A long plan is first built so many periods at a time.
WINDOW_PERIODS = 2
FEW_TRANSITIONS = (
    "Each transition was chosen among a few: the fastest, and those that suit the best plan without your rows. "
    "Others might earn a little more, so there is no bound."
)


def solve_with(problem: IpscProblem, rows: Sequence[Decision], run: Run, *, is_whole: bool) -> Outcome:
    """The best plan that keeps the rows. If they are the whole plan, it has no other runs."""
    if problem.planning.cyclic:
        raise InputError.at("planning.cyclic", "a wheel cannot be held to a plan of your own; plan it over periods")
    plant = Plant.of(problem)
    placed = _placed(plant, rows)
    with open_transitions(plant, run) as transitions:
        if plant.has_equations:
            transitions = transitions_found(plant, transitions, run.within(TRANSITIONS_SHARE * run.remaining))
    legs = transitions.legs()
    if is_whole:
        legs = [_legs_between(unit, placed[number], legs[number]) for number, unit in enumerate(plant.units)]
    model = PinnedModel(plant, legs, placed, is_whole=is_whole)

    def solve(program: LinearProgram) -> Solution:
        start = None if is_whole else model.pins.first_solution(program, model.periods, WINDOW_PERIODS, run)
        return solve_program(program, run, start=start, options=NO_STRONG_BRANCHING)

    solution, clashes = model.pins.solve(solve, model.rules, run, may_give_up=is_whole)
    outcome = solution.outcome()
    if solution.values is not None:
        points = [leg.piece.points[0] for _, leg in legs_in(model.plan(solution.values))]
        fill_outcome(outcome, plant, model.schedule(solution.values, points))
        outcome.objective = profit_of(outcome.metrics)
    if plant.has_equations:
        outcome.status = "feasible" if solution.found else "no_solution"
        outcome.proof, outcome.bound = "none", None
        outcome.notes.append(FEW_TRANSITIONS)
    outcome.notes = [*clashes, *outcome.notes, *plant.market.notes]
    outcome.tables[DECISIONS] = [decision._asdict() for decisions in placed for decision in decisions]
    return outcome


def _placed(plant: Plant, rows: Sequence[Decision]) -> list[list[Decision]]:
    """The rows of each unit, with an amount in the place of each duration."""
    by_unit: dict[str, list[Decision]] = defaultdict(list)
    faults: list[Fault] = []
    for row in rows:
        if row.activity == "production" and (unknown := name_faults(row, "product", row.what, plant.problem.products)):
            faults += unknown
            continue
        able = {unit.name: unit for unit in plant.units if _can_do(unit, row)}
        if not able:
            faults.append(Fault(row.place, f"is a {row.activity}, but the case has none; remove the row"))
            continue
        # The one unit of a case without [units] has no name, so a row may call it anything.
        is_only_choice = len(able) == 1 and (row.unit is None or not plant.problem.units)
        name = next(iter(able)) if is_only_choice else row.unit
        if found := [
            *name_faults(row, f"unit for {row.what or row.activity}", name, able),
            *_period_faults(plant, row),
        ]:
            faults += found
            continue
        by_unit[str(name)].append(_on_unit(row, able[str(name)]))
    if faults:
        raise InputError(faults)
    return [by_unit[unit.name] for unit in plant.units]


def _can_do(unit: UnitModel, row: Decision) -> bool:
    if row.activity == "production":
        return row.what in unit.case.products
    return row.activity == "maintenance" and unit.case.maintenance.enabled


def _period_faults(plant: Plant, row: Decision) -> Iterator[Fault]:
    periods = plant.problem.planned_periods
    if row.period is not None and row.period not in periods:
        yield Fault(row.place, f"period {row.period} is not planned; give one from {periods[0]} to {periods[-1]}")


def _on_unit(row: Decision, unit: UnitModel) -> Decision:
    """The amount of a run counts before its duration. The length of a stop follows from the uptime."""
    row = row._replace(unit=unit.name if unit.case.is_named else None)
    if row.activity != "production":
        return row._replace(what=None, amount=None, duration=None)
    amount = row.amount
    if amount is None and row.duration is not None:
        amount = row.duration * float(unit.rates[unit.node_names.index(str(row.what))])
    return row._replace(amount=amount, duration=None)


def _legs_between(unit: UnitModel, decisions: Sequence[Decision], legs: Sequence[Leg]) -> list[Leg]:
    """The transitions that a whole plan can need, which keeps the model of a large plant small."""
    grades = [unit.node_names.index(str(row.what)) for row in decisions if row.activity == "production"]
    pairs = set(pairwise(grades))
    pairs |= {(origin, grade) for grade in grades for origin in (grade, unit.cold, unit.first_node)}
    return [leg for leg in legs if (leg.origin, leg.product) in pairs]
