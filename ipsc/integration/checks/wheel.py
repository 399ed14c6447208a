"""Replays the sales and the stock of a product wheel."""

from ipsc.core.audit import Audit
from ipsc.integration.case.products import in_period
from ipsc.integration.checks.equipment import Tables
from ipsc.integration.checks.stock import ACCOUNTS
from ipsc.integration.problem import IpscProblem


def audit_wheel(problem: IpscProblem, tables: Tables, cycle_time: float, audit: Audit) -> dict[str, float]:
    """Returns the money of one cycle in each of ACCOUNTS."""
    runs, money = tables["runs"], dict.fromkeys(ACCOUNTS, 0.0)
    audit.equal(tables["periods"][0]["end"] - tables["periods"][0]["start"], cycle_time, "the cycle time")
    each_once = sorted(run["product"] for run in runs) == sorted(problem.products)
    audit.require(each_once, "the wheel does not make each product once")
    totals = {row["product"]: row for row in tables["products"]}
    for run in runs:
        name, amount = run["product"], run["amount"]
        product = problem.products[name]
        audit.at_least(amount / cycle_time, product.draw, f"the average rate of {name}")
        # The level rises from 0 during the run, and falls back to 0 during the rest of the cycle.
        peak = amount / cycle_time * (cycle_time - run["duration"])
        for column, due in (("made", amount), ("sold", amount), ("mean_stock", peak / 2)):
            audit.equal(totals[name][column], due, f"{column} of {name}")
        money["revenue"] += in_period(product.price, 1) * amount
        money["production_cost"] += in_period(product.cost, 1) * amount
        money["holding_cost"] += in_period(product.holding_cost, 1) * peak / 2 * cycle_time
    return money
