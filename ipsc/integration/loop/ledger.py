"""Stock, demands and money, kept up as the plant runs."""

from ipsc.core.outcome import Row
from ipsc.integration.loop.problem import ClosedLoopProblem, Event

ACCOUNTS = ("revenue", "production_cost", "running_cost", "holding_cost", "backlog_cost", "maintenance_cost")


class Ledger:
    def __init__(self, problem: ClosedLoopProblem, hourly_maintenance: float) -> None:
        self._problem, self._hourly_maintenance = problem, hourly_maintenance
        products = problem.products
        self.period = 1
        self.money = dict.fromkeys(ACCOUNTS, 0.0)
        self.money["maintenance_cost"] = problem.maintenance.fixed_cost * problem.maintenance.enabled
        # Stock, or if negative what is owed from earlier due dates.
        self.positions = {name: product.initial_stock for name, product in products.items()}
        self.prices = {name: product.price for name, product in products.items()}
        self.totals = {name: dict.fromkeys(("demand", "made", "off_spec", "sold"), 0.0) for name in products}
        self._owed = {name: max(0.0, -position) for name, position in self.positions.items()}
        self._due = {
            name: dict(enumerate(p.demand, 1)) if isinstance(p.demand, list) else {problem.planning.periods: p.demand}
            for name, p in products.items()
        }

    @property
    def profit(self) -> float:
        """Revenue less all costs so far."""
        costs = sum(amount for account, amount in self.money.items() if account != "revenue")
        return self.money["revenue"] - costs

    @property
    def off_spec(self) -> float:
        return sum(totals["off_spec"] for totals in self.totals.values())

    def demands(self) -> dict[str, float | list[float]]:
        """In the form of a case's `demand`, with the orders so far."""
        listed = {name for name, product in self._problem.products.items() if isinstance(product.demand, list)}
        return {name: list(due.values()) if name in listed else sum(due.values()) for name, due in self._due.items()}

    def hear(self, event: Event) -> None:
        name = str(event.product)
        if event.type == "price":
            self.prices[name] = event.value or 0.0
        elif dates := [period for period in self._due[name] if period >= self.period]:
            self._due[name][dates[0]] += event.amount or 0.0

    def enter(self, step: Row) -> None:
        self.money["running_cost"] += step["running_cost"]
        if step["activity"] == "run":
            name = step["product"]
            self.positions[name] += step["amount"]
            self.totals[name]["made"] += step["amount"]
            self.totals[name]["off_spec"] += step["off_spec"]
            self.money["production_cost"] += self._problem.products[name].cost * (step["amount"] + step["off_spec"])
        elif step["activity"] == "maintenance":
            hours = step["end"] - step["start"]
            self.money["maintenance_cost"] += hours * self._hourly_maintenance + self._problem.maintenance.cost_per_stop
        elif step["activity"] == "close":
            for name, due in self._due.items():
                if self.period in due:
                    self._settle(name, due[self.period])
            self.period += 1

    def _settle(self, name: str, demand: float) -> None:
        product = self._problem.products[name]
        self.positions[name] -= demand
        stock, owed = max(0.0, self.positions[name]), max(0.0, -self.positions[name])
        sold, self._owed[name] = self._owed[name] + demand - owed, owed
        self.totals[name]["demand"] += demand
        self.totals[name]["sold"] += sold
        self.money["revenue"] += self.prices[name] * sold
        self.money["holding_cost"] += product.holding_cost * stock
        self.money["backlog_cost"] += product.backlog_cost * owed
