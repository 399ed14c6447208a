"""What is left to plan, as a case of kind `ipsc`."""

from dataclasses import dataclass
from typing import Any

from ipsc.integration.case.units import EQUATION_KEYS, TABLE_KEYS, UnitCase
from ipsc.integration.loop.ledger import Account
from ipsc.integration.loop.moves import PlantState
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.problem import IpscProblem


@dataclass(frozen=True)
class Attempt:
    """Where a new plan starts, and what it may give up."""

    period: int
    time: float
    # For each unit, the keys that its controller gives.
    own_keys: list[dict[str, Any]]
    waives_min_uptime: bool = False
    # Units may stand, and firm orders may be late.
    waives_duties: bool = False
    # Each drawn tank is taken to hold enough for so much more time than it does.
    borrowed_time: float = 0.0


def remaining_case(problem: ClosedLoopProblem, state: PlantState, attempt: Attempt) -> tuple[IpscProblem, list[int]]:
    """Also gives the number in `problem` of each of its orders. A product that no unit can hold now is left out."""
    units = {
        unit.name: _unit(unit, own, attempt)
        for unit, own in zip(problem.unit_cases, attempt.own_keys, strict=True)
        if own["products"]
    }
    products, orders, numbers = {}, [], []
    edges = problem.planning.edges
    for name, account in state.ledger.accounts.items():
        if not any(name in unit["products"] for unit in units.values()):
            continue
        products[name] = _product(account, state.ledger.stock_at(name, state.time), problem.planning.periods, attempt)
        for debt in account.debts:
            if debt.order is not None and debt.number is not None:
                is_firm = debt.order.firm and debt.period >= attempt.period and not attempt.waives_duties
                due = edges[max(debt.period, attempt.period)]
                orders.append(debt.order.to_dict() | {"due": due, "amount": debt.amount, "firm": is_firm})
                numbers.append(debt.number)
    case = {key: value for key, value in problem.planning_case().items() if key not in ("dynamics", "unit", "previous")}
    case |= {"units": units, "products": products, "orders": orders}
    case["maintenance"] = {"enabled": False, "crews": problem.maintenance.crews}
    case["initial"] = {"time": attempt.time, "period": attempt.period}
    return IpscProblem.from_dict(case), numbers


def _unit(unit: UnitCase, own: dict[str, Any], attempt: Attempt) -> dict[str, Any]:
    """All keys of one unit in its own table, for the products that it can still make."""
    other_sort = TABLE_KEYS if unit.has_equations else EQUATION_KEYS
    keys = {key: value for key, value in unit.keys.to_dict().items() if key not in other_sort} | own
    for key in ("forbidden", *TABLE_KEYS):
        if key in keys:
            keys[key] = _only(keys[key], own["products"])
    keys["maintenance"] = {key: value for key, value in unit.maintenance.to_dict().items() if key != "crews"}
    if attempt.waives_min_uptime:
        keys["maintenance"]["min_uptime"] = 0.0
    keys["may_stand"] |= attempt.waives_duties
    return keys


def _only(value: Any, products: list[str]) -> Any:
    if isinstance(value, dict):
        return {name: _only(entry, products) for name, entry in value.items() if name in products}
    return [name for name in value if name in products] if isinstance(value, list) else value


def _product(account: Account, stock: float, periods: int, attempt: Attempt) -> dict[str, Any]:
    """What is overdue falls due with the first period."""
    product = account.product
    keys = {key: value for key, value in product.to_dict().items() if key not in ("target", "band")}
    demand = [0.0] * periods
    for debt in account.debts:
        if debt.order is None:
            demand[max(debt.period, attempt.period) - 1] += debt.amount
    borrowed = product.draw * attempt.borrowed_time
    keys |= {"price": account.price, "demand": demand if len(account.due_periods) > 1 else sum(demand)}
    keys["initial_stock"] = max(stock, product.min_stock) + borrowed
    if product.max_stock is not None:
        keys["initial_stock"] = min(keys["initial_stock"], max(product.max_stock, product.min_stock + borrowed))
        keys["max_stock"] = max(product.max_stock, keys["initial_stock"])
    return keys
