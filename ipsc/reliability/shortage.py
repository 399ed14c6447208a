"""Says why a case has no plan: what falls short by how much, and which constraints clash."""

from collections.abc import Iterator

from ipsc.core.errors import Fault
from ipsc.core.outcome import Row
from ipsc.core.run import Halted, Run
from ipsc.core.text import shown
from ipsc.reliability.model import Formulation
from ipsc.reliability.options import largest_design, only
from ipsc.reliability.plant import in_period
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.reliability.schedules import Plan, with_least_stock
from ipsc.solvers.linear.clash import clashing_rows
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.milp import FEASIBILITY, LEAN_SEARCH, solve_program

SHORTFALL_SECONDS = 3.0
# The rows that a user can relax. All others are laws, such as the balances.
RULES = {
    "least_sales": "materials.{0}.min_sales",
    "most_sales": "materials.{0}.max_sales",
    "within_storage": "materials.{0}.capacity",
    "within_utility": "utilities.{0}.limit",
    "within_uptime": "the size and uptime of units.{0}",
    "least_fill": "tasks.{0}.min_fill",
}


def rule_name(family: str, index: Index) -> str | None:
    """The key of the case that a constraint stands for, or None if a user cannot relax it."""
    return RULES[family].format(*index) if family in RULES else None


def shortfalls(problem: ReliabilityProblem, run: Run) -> list[Row]:
    """The least sales that are missed by the plan which misses least in all. Empty if time runs out first."""
    try:
        formulation = Formulation(problem, only(largest_design(problem)), run, penalty=1.0)
    except Halted:
        return []
    program = formulation.program.aimed_at(((column, -1.0) for column in formulation.columns["short"].values()), "max")
    solution = solve_program(program, run.within(SHORTFALL_SECONDS), options=LEAN_SEARCH)
    if solution.values is None:
        return []
    nearest = with_least_stock(Plan(formulation, solution.values), program)
    return [
        {"material": name, "period": period, "min_sales": in_period(problem.materials[name].min_sales, period)}
        | {"short": amount}
        for (name, period), amount in formulation.values(nearest.values, ["short"])["short"].items()
        if amount > FEASIBILITY / 100
    ]


def shortage_faults(missed: list[Row]) -> Iterator[Fault]:
    """One fault for each material that falls short."""
    for name in dict.fromkeys(row["material"] for row in missed):
        rows = [row for row in missed if row["material"] == name]
        first, total = rows[0], sum(row["short"] for row in rows)
        when = f"in period {first['period']}"
        if len(rows) > 1:
            when = f"over {len(rows)} periods, starting with {shown(first['short'])} {when}"
        yield Fault(
            f"materials.{name}.min_sales",
            f"is beyond the plant's capacity: with the largest units, the nearest plan found is {shown(total)} short "
            f"{when}; lower the demand or add capacity",
        )


def clashing(problem: ReliabilityProblem, run: Run) -> list[str]:
    """Empty if the run stops first."""
    try:
        formulation = Formulation(problem, only(largest_design(problem)), run)
    except Halted:
        return []
    rules: dict[str, list[int]] = {}
    for family, rows in formulation.rows.items():
        for index, row in rows.items():
            if words := rule_name(family, index):
                rules.setdefault(words, []).append(row)
    return clashing_rows(formulation.program, rules, run)
