"""A schedule as the tables and metrics of a result."""

from itertools import pairwise

import numpy as np

from ipsc.core.outcome import Row
from ipsc.integration.plant.economics import Economics
from ipsc.integration.plant.grades import Grades
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.timing import Schedule, Step
from ipsc.integration.transitions.tables import course_columns, course_tables, steady_state_rows

TRANSITION_COLUMNS = ("period", "from", "to", "start", "duration", "cost")


def tables_of(schedule: Schedule, problem: IpscProblem, grades: Grades) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {name: [] for name in ("periods", "runs", "transitions", "trajectories", "settling")}
    clock = problem.initial.time
    for number, steps in zip(problem.planned_periods, schedule.periods, strict=True):
        start = clock if problem.planning.flexible else problem.fixed_window(number)[0]
        clock = _add_period(tables, number, steps, start, problem, grades)
    tables["stock"] = _stock(tables["runs"], problem)
    tables["products"] = [_product(name, at, tables, problem, grades) for at, name in enumerate(problem.products)]
    tables["steady_states"] = steady_state_rows(grades)
    return tables


def empty_columns(grades: Grades) -> dict[str, tuple[str, ...]]:
    return {"transitions": TRANSITION_COLUMNS, **course_columns(grades)}


def metrics_of(
    tables: dict[str, list[Row]], problem: IpscProblem, grades: Grades, economics: Economics
) -> dict[str, float]:
    def total(table: str, column: str) -> float:
        return float(sum(row[column] for row in tables[table]))

    def priced(table: str, column: str, key: str) -> float:
        return float(sum(row[column] * getattr(problem.products[row["product"]], key) for row in tables[table]))

    running = dict(zip(problem.products, grades.running_costs, strict=True))
    work = total("runs", "duration") + total("transitions", "duration")
    return {
        "revenue": total("products", "revenue"),
        "production_cost": priced("runs", "amount", "cost"),
        "running_cost": float(sum(row["duration"] * running[row["product"]] for row in tables["runs"])),
        "transition_cost": total("transitions", "cost"),
        "holding_cost": priced("stock", "stock", "holding_cost"),
        "backlog_cost": priced("stock", "backlog", "backlog_cost"),
        "maintenance_cost": economics.fixed_cost + economics.work_cost * work,
        "run_time": total("runs", "duration"),
        "transition_time": total("transitions", "duration"),
        "maintenance_time": total("periods", "maintenance"),
        "end_tolerance": grades.end_tolerance,
    }


def _add_period(
    tables: dict[str, list[Row]], number: int, steps: list[Step], start: float, problem: IpscProblem, grades: Grades
) -> float:
    """Returns the time at which the period ends."""
    unit, maintenance = problem.unit, problem.maintenance
    clock = start + unit.fill_time * (steps[0].origin == grades.count)
    for step in steps:
        name, point = grades.names[step.product], step.point
        if step.origin != step.product and not (grades.steady[step.origin] and grades.names[step.origin] == name):
            move = {"period": number, "from": grades.names[step.origin], "to": name}
            tables["transitions"].append({**move, "start": clock, "duration": point.duration, "cost": point.cost})
            for table, rows in course_tables(point, clock, grades).items():
                tables[table] += [move | row for row in rows]
        clock += point.duration
        times = {"start": clock, "end": clock + step.run_time, "duration": step.run_time}
        tables["runs"].append(
            {"period": number, "product": name, **times, "amount": step.run_time * grades.rates[step.product]}
        )
        clock += step.run_time
    clock += unit.drain_time * (maintenance.enabled or number == problem.planning.periods)
    uptime = clock - start + problem.initial.uptime * (number == problem.initial.period)
    stop = maintenance.share * uptime
    end = clock + stop if problem.planning.flexible else problem.fixed_window(number)[1]
    idle = end - clock - stop
    tables["periods"].append(
        {"period": number, "start": start, "end": end, "uptime": uptime, "maintenance": stop}
        | {"idle": idle * (idle > 1e-9 * end), "sequence": " > ".join(grades.names[step.product] for step in steps)}
    )
    return end


def _stock(runs: list[Row], problem: IpscProblem) -> list[Row]:
    """A row for each product and due date."""
    made: dict[str, list[float]] = {name: [0.0] * problem.planning.periods for name in problem.products}
    for run in runs:
        made[run["product"]][run["period"] - 1] += run["amount"]
    rows = []
    for name, product in problem.products.items():
        dues = (
            dict(enumerate(product.demand, 1))
            if isinstance(product.demand, list)
            else {len(made[name]): product.demand}
        )
        position = product.initial_stock
        for before, period in pairwise([0, *(period for period in dues if period in problem.planned_periods)]):
            amount = sum(made[name][before:period])
            position += amount - dues[period]
            position *= abs(position) > 1e-9 * max(amount, dues[period])
            levels = {"stock": max(0.0, position), "backlog": max(0.0, -position)}
            rows.append({"period": period, "product": name, "demand": dues[period], "made": amount, **levels})
    return rows


def _product(name: str, at: int, tables: dict[str, list[Row]], problem: IpscProblem, grades: Grades) -> Row:
    product, dues = problem.products[name], [row for row in tables["stock"] if row["product"] == name]
    demand, made = np.sum([(row["demand"], row["made"]) for row in dues], axis=0)
    demand += max(0.0, -product.initial_stock)
    sold = demand - dues[-1]["backlog"]
    amounts = {"demand": demand, "made": made, "sold": sold, "stock": dues[-1]["stock"], "backlog": dues[-1]["backlog"]}
    return {"product": name, "rate": grades.rates[at], **amounts, "revenue": sold * product.price}
