"""A network that is held to the rows of a planner's plan."""

from collections import defaultdict
from collections.abc import Sequence

from ipsc.core.decisions import DECISIONS, Decision, name_faults
from ipsc.core.errors import Fault, InputError
from ipsc.core.outcome import Outcome
from ipsc.core.run import Run
from ipsc.core.timegrid import Rounding
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.model import HIGHS_OPTIONS, offline_model
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.schedule import read_schedule, serve_oldest_first
from ipsc.scheduling.network.solve import add_schedule
from ipsc.scheduling.own_plans import on_the_grid, period_faults
from ipsc.solvers.linear.goals import aimed_at, solve_program_goals
from ipsc.solvers.linear.pins import Aspect, Option, Pins, Rules
from ipsc.solvers.linear.program import LinearProgram, Solution

# A batch whose size is left open holds at least this share of the largest, since an empty one would not be run.
SMALLEST_SHARE = 1e-3
# A long schedule is first built at least so many steps at a time.
SHORTEST_WINDOW = 12
UNNAMED_RULES: dict[Aspect, str] = {
    "start": "work starts within its window, outside breaks and after its release and its inputs, and ends in time",
    "amount": "a batch is no larger than its max_batch",
    "order": "all work ends within the horizon",
    "run": "a batch needs its inputs, and ends within the horizon",
}


def solve_with(problem: NetworkProblem, rows: Sequence[Decision], run: Run, *, is_whole: bool) -> Outcome:
    """The best schedule that keeps the rows. If they are the whole plan, it has no other batches."""
    rounding = Rounding(problem.time)
    decisions = [on_the_grid(decision, problem, rounding) for decision in _resolved(problem, rows)]
    model, goals = offline_model(problem, run, tight=False)
    pins, options = Pins(model.program, problem, problem.time.horizon), _options(model)
    for decision in decisions:
        pins.add(decision, options[decision.activity, decision.unit, decision.what])
    pins.close([batch.runs for batch in model.all_candidates] if is_whole else [])
    points = {batch.runs: batch.start for batch in model.all_candidates}
    width = max(SHORTEST_WINDOW, 2 * max((recipe.steps for recipe in model.plant.recipes.values()), default=0))

    def solve(program: LinearProgram) -> Solution:
        start = None if is_whole else pins.first_solution(aimed_at(program, goals[0]), points, width, run)
        return solve_program_goals(program, goals, run, start=start, options=HIGHS_OPTIONS)

    solution, clashes = pins.solve(solve, _rules(model), run, may_give_up=is_whole)
    outcome = solution.outcome()
    if solution.values is not None:
        schedule = read_schedule(model, model.values(solution.values, model.columns))
        serve_oldest_first(schedule, problem.time)
        add_schedule(outcome, problem, model.plant, schedule, run)
    rounding.moved |= model.plant.rounding.moved
    outcome.notes = [*clashes, *outcome.notes, *rounding.notes]
    outcome.tables[DECISIONS] = [decision._asdict() for decision in decisions]
    return outcome


def _resolved(problem: NetworkProblem, rows: Sequence[Decision]) -> list[Decision]:
    """Each row with its unit. The length of a batch is that of its recipe, whatever the row says."""
    decisions, faults = [], list[Fault]()
    for row in rows:
        faults += period_faults(row)
        if row.activity == "maintenance":
            units = list(dict.fromkeys(work.unit for work in problem.maintenance))
        elif row.activity == "service":
            units = [name for name, unit in problem.units.items() if unit.service]
        elif unknown := name_faults(row, "task", row.what, problem.tasks):
            faults += unknown
            continue
        else:
            units = list(problem.tasks[str(row.what)].units)
        if not units:
            faults.append(Fault(row.place, f"is a {row.activity}, but the case has none; remove the row"))
            continue
        unit = units[0] if row.unit is None and len(units) == 1 else row.unit
        faults += name_faults(row, f"unit for {row.what or row.activity}", unit, units)
        row = row._replace(unit=unit, duration=None)
        decisions.append(row if row.activity == "production" else row._replace(what=None, amount=None))
    if faults:
        raise InputError(faults)
    return decisions


def _options(model: Formulation) -> dict[tuple[str, str | None, str | None], list[Option]]:
    """By activity, unit and task: an option for each time point at which it may start."""
    options: dict[tuple[str, str | None, str | None], list[Option]] = defaultdict(list)

    def at_point(runs: int, point: int) -> Option:
        return Option(runs, point, (model.plant.grid.clock(point), model.plant.grid.clock(point)))

    for batch in model.all_candidates:
        option, largest = at_point(batch.runs, batch.start), batch.recipe.terms.max_batch
        option.amount, option.least_amount, option.most_amount = [(batch.size, 1.0)], SMALLEST_SHARE * largest, largest
        options["production", batch.recipe.unit, batch.recipe.task].append(option)
    for (entry, point), column in model.columns["maintains"].items():
        options["maintenance", model.plant.maintenance[entry].unit, None].append(at_point(column, point))
    for (unit, point), column in model.columns["services"].items():
        options["service", unit, None].append(at_point(column, point))
    return options


def _rules(model: Formulation) -> Rules:
    rows = defaultdict(list, {words: list(members) for words, members in model.limits.items()})
    for (unit, _), row in model.rows["one_thing_at_a_time"].items():
        rows[f"{unit} does one thing at a time"].append(row)
    for (material, _), row in model.rows["material_balance"].items():
        rows[f"no more {material} is taken than there is, and none vanishes"].append(row)
    order_rows = set(model.rows["order_is_met"].values())
    return Rules(rows, UNNAMED_RULES, [words for words, members in rows.items() if order_rows.issuperset(members)])
