"""A schedule as the tables and metrics of a result."""

import numpy as np

from ipsc.core.outcome import Outcome
from ipsc.integration.case.products import in_period
from ipsc.integration.plant.plan import Schedule
from ipsc.integration.plant.plant import Plant
from ipsc.integration.reactor import TRAJECTORY_COLUMNS
from ipsc.integration.results.market_tables import DELIVERY_COLUMNS, market_tables, wheel_tables
from ipsc.integration.results.unit_tables import OWN_COLUMNS, Tables, UnitTables, names_slots, total

UNIT_TABLES = ("periods", "runs", "transitions", "stops", "units")
EQUATION_TABLES = ("trajectories", "settling", "steady_states")


def fill_outcome(outcome: Outcome, plant: Plant, schedule: Schedule) -> None:
    """Give an outcome the tables and metrics of a schedule."""
    units = [UnitTables(plant, number, schedule).rows for number in range(len(plant.units))]
    names = (*UNIT_TABLES, *EQUATION_TABLES) if plant.has_equations else UNIT_TABLES
    tables = {name: [row for rows in units for row in rows[name]] for name in names}
    if schedule.cycle_time is not None:
        tables |= wheel_tables(plant, tables["runs"], schedule.cycle_time)
    elif schedule.delivered is not None:
        period_ends = [row["end"] for row in units[0]["periods"]]
        tables |= market_tables(plant, tables["runs"], period_ends, schedule.delivered)
    outcome.tables |= tables
    outcome.columns |= _columns(plant)
    outcome.metrics |= _money(plant, tables, schedule)
    outcome.metrics |= {
        name: total(tables["units"], name) for name in ("run_time", "transition_time", "maintenance_time")
    }
    if schedule.cycle_time is not None:
        outcome.metrics["cycle_time"] = schedule.cycle_time
    if plant.has_equations:
        outcome.metrics["end_tolerance"] = max(row["end_tolerance"] or 0.0 for row in tables["units"])


def profit_of(metrics: dict[str, float]) -> float:
    """Revenue less all costs."""
    return metrics["revenue"] - sum(amount for name, amount in metrics.items() if name.endswith("_cost"))


def _money(plant: Plant, tables: Tables, schedule: Schedule) -> dict[str, float]:
    """For a wheel these are per unit of time, as its profit is."""
    products, market = plant.problem.products, plant.market

    def priced(table: str, column: str, key: str) -> float:
        rows = tables[table]
        return float(
            sum(row[column] * in_period(getattr(products[row["product"]], key), row["period"]) for row in rows)
        )

    holding = backlog = 0.0
    if schedule.cycle_time is not None:
        mean_stocks = [row["mean_stock"] for row in tables["products"]]
        holding = schedule.cycle_time * float(np.dot(mean_stocks, [terms.holding_cost[0] for terms in market.products]))
    elif schedule.delivered is not None:
        holding = priced("stock", "stock", "holding_cost")
        for demand, delivered in zip(market.classes, schedule.delivered, strict=True):
            owed = np.cumsum(demand.due - delivered)
            backlog += float(demand.backlog_cost @ np.where(owed > 1e-9 * demand.due.sum(), owed, 0.0))
    money = {
        "revenue": total(tables["products"], "revenue"),
        "production_cost": priced("runs", "amount", "cost"),
        "running_cost": total(tables["units"], "running_cost"),
        "transition_cost": total(tables["units"], "transition_cost"),
        "holding_cost": holding,
        "backlog_cost": backlog,
        "maintenance_cost": total(tables["units"], "maintenance_cost"),
    }
    return {name: amount / (schedule.cycle_time or 1.0) for name, amount in money.items()}


def _columns(plant: Plant) -> dict[str, tuple[str, ...]]:
    """Of the tables that may have no rows."""
    place = ["unit"] if plant.problem.units else []
    place += ["period", "slot"] if names_slots(plant) else ["period"]
    columns = {table: (*place, *own) for table, own in OWN_COLUMNS.items()}
    if not plant.problem.planning.cyclic:
        columns["deliveries"] = DELIVERY_COLUMNS
    if plant.has_equations:
        variables = [name for unit in plant.units if unit.case.dynamics for name in unit.case.dynamics.variables]
        course = tuple(dict.fromkeys((*place, *TRAJECTORY_COLUMNS, *variables)))
        columns |= {"trajectories": course, "settling": course}
    return columns
