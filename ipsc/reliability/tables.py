"""Turns the values of a solution into the result's tables and metrics."""

from collections import defaultdict
from collections.abc import Iterator

from ipsc.core.outcome import Outcome, Row
from ipsc.reliability.options import LEFT_OUT, Design, Option, Wear, investment
from ipsc.reliability.plant import in_period
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.solvers.linear.labelled import Values

FAMILIES = ("choose", "maintain", "amount", "batches", "sales", "stock", "utility_use")
COLUMNS_IF_EMPTY = {
    "maintenance": ("unit", "period", "age", "duration", "cost"),
    "production": ("task", "unit", "period", "amount", "batches", "cost"),
    "uptime": ("unit", "period", "age", "failure_rate", "maintained", "uptime", "busy", "failures", "repair_cost"),
}
# Below this, a solver's value is a zero with rounding on it.
NOISE = 1e-10


def fill_outcome(outcome: Outcome, problem: ReliabilityProblem, values: Values) -> None:
    """Give the outcome the tables and the metrics of a solution."""
    design = {unit: Option(*option) for (unit, *option), chosen in values["choose"].items() if chosen > 0.5}
    production = list(_production(problem, values))
    uptime = list(_uptime(problem, design, values, production))
    tables = {
        "design": list(_design(problem, design, uptime)),
        "maintenance": list(_maintenance(problem, uptime)),
        "uptime": uptime,
        "production": production,
        "materials": list(_materials(problem, values, production)),
    }
    if problem.utilities:
        tables["utilities"] = list(_utilities(problem, values))
    outcome.tables, outcome.columns, outcome.metrics = tables, dict(COLUMNS_IF_EMPTY), _metrics(tables)


def _tidy(value: float) -> float:
    return value if value > NOISE else 0.0


def _production(problem: ReliabilityProblem, values: Values) -> Iterator[Row]:
    counts: dict[tuple[str, str, int], float] = defaultdict(float)
    for (task, unit, _, period), count in values["batches"].items():
        counts[task, unit, period] += _tidy(count)
    for (task, unit, period), value in values["amount"].items():
        if batches := counts[task, unit, period]:
            amount = _tidy(value)
            cost = amount * in_period(problem.tasks[task].cost, period)
            yield {"task": task, "unit": unit, "period": period, "amount": amount, "batches": batches, "cost": cost}


def _uptime(problem: ReliabilityProblem, design: Design, values: Values, production: list[Row]) -> Iterator[Row]:
    busy: dict[tuple[str, int], float] = defaultdict(float)
    for row in production:
        busy[row["unit"], row["period"]] += row["batches"] * problem.tasks[row["task"]].duration
    for name, unit in problem.units.items():
        if design[name] == LEFT_OUT:
            continue
        wear, age = Wear(unit, design[name].grade, problem.planning), 1
        for period in problem.periods:
            maintained = values["maintain"][name, period] > 0.5
            failures = wear.failures[age - 1, int(maintained)]
            yield {
                "unit": name,
                "period": period,
                "age": age,
                "failure_rate": wear.rate[age - 1],
                "maintained": maintained,
                "uptime": wear.uptime[age - 1, int(maintained)],
                "busy": busy[name, period],
                "failures": failures,
                "repair_cost": failures * in_period(unit.repair.cost, period),
            }
            age = 1 if maintained else age + 1


def _design(problem: ReliabilityProblem, design: Design, uptime: list[Row]) -> Iterator[Row]:
    for name, unit in problem.units.items():
        option, rows = design[name], [row for row in uptime if row["unit"] == name]
        is_built, up = option != LEFT_OUT, sum(row["uptime"] for row in rows)
        yield {
            "unit": name,
            "built": is_built,
            "size": option.size,
            "grade": option.grade if is_built else None,
            "investment": investment(unit, option),
            "availability": up / (len(rows) * problem.planning.period_length) if is_built else None,
            "load": sum(row["busy"] for row in rows) / up if up else None,
            "maintained_in": [row["period"] for row in rows if row["maintained"]],
        }


def _maintenance(problem: ReliabilityProblem, uptime: list[Row]) -> Iterator[Row]:
    for row in uptime:
        if row["maintained"]:
            work = problem.units[row["unit"]].maintenance
            when = {key: row[key] for key in ("unit", "period", "age")}
            yield {**when, "duration": work.duration, "cost": in_period(work.cost, row["period"])}


def _materials(problem: ReliabilityProblem, values: Values, production: list[Row]) -> Iterator[Row]:
    made: dict[tuple[str, int], float] = defaultdict(float)
    used: dict[tuple[str, int], float] = defaultdict(float)
    for row in production:
        task = problem.tasks[row["task"]]
        for totals, shares in ((made, task.produces), (used, task.consumes)):
            for name, share in shares.items():
                totals[name, row["period"]] += share * row["amount"]
    for name, material in problem.materials.items():
        for period in problem.periods:
            sold, stock = _tidy(values["sales"].get((name, period), 0.0)), _tidy(values["stock"][name, period])
            yield {
                "material": name,
                "period": period,
                "made": made[name, period],
                "used": used[name, period],
                "sold": sold,
                "stock": stock,
                "revenue": sold * in_period(material.price, period),
                "holding_cost": stock * in_period(material.holding_cost, period),
            }


def _utilities(problem: ReliabilityProblem, values: Values) -> Iterator[Row]:
    for (name, period), value in values["utility_use"].items():
        used = _tidy(value)
        rate, cost = used / problem.planning.period_length, used * in_period(problem.utilities[name].price, period)
        yield {"utility": name, "period": period, "used": used, "rate": rate, "cost": cost}


def _metrics(tables: dict[str, list[Row]]) -> dict[str, float]:
    def total(table: str, column: str) -> float:
        return float(sum(row[column] for row in tables.get(table, [])))

    return {
        "revenue": total("materials", "revenue"),
        "investment": total("design", "investment"),
        "maintenance_cost": total("maintenance", "cost"),
        "repair_cost": total("uptime", "repair_cost"),
        "task_cost": total("production", "cost"),
        "utility_cost": total("utilities", "cost"),
        "holding_cost": total("materials", "holding_cost"),
    }
