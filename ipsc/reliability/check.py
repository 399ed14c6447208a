"""Replays a plan period by period from the case's own data, and adds up its money again."""

from collections import defaultdict
from typing import Any

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.reliability.plant import Unit, in_period
from ipsc.reliability.problem import ReliabilityProblem

COSTS = ("investment", "maintenance_cost", "repair_cost", "task_cost", "utility_cost", "holding_cost")


def check(problem: ReliabilityProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the production, the units, the materials and the utilities, and recompute the profit."""
    replay = Replay(problem, outcome, audit)
    for row in replay.rows("production", "task", "unit", "period").values():
        replay.production(row)
    replay.units()
    replay.materials()
    replay.utilities()
    money = replay.money
    for name in ("revenue", *COSTS):
        audit.equal(outcome.metrics[name], money[name], f"the {name}")
    if audit.require(outcome.objective is not None, "the profit is missing"):
        spent = sum(money[name] for name in COSTS)
        rounding = 1e-9 * (abs(money["revenue"]) + abs(spent)) / max(1.0, abs(money["revenue"] - spent))
        audit.equal(outcome.objective or 0.0, money["revenue"] - spent, "the profit", 1e-6 + rounding)


class Replay:
    """Checks the tables one by one, and adds up the money on the way."""

    def __init__(self, problem: ReliabilityProblem, outcome: Outcome, audit: Audit) -> None:
        self.problem, self.tables, self.audit = problem, outcome.tables, audit
        self.design = self.rows("design", "unit")
        self.money: dict[str, float] = defaultdict(float)
        # What the production adds up to, by name and period.
        self.busy: dict[tuple[str, int], float] = defaultdict(float)
        self.made: dict[tuple[str, int], float] = defaultdict(float)
        self.used: dict[tuple[str, int], float] = defaultdict(float)
        self.drawn: dict[tuple[str, int], float] = defaultdict(float)

    def rows(self, table: str, *keys: str) -> dict[Any, Row]:
        """A table's rows by these columns, which no two rows may share."""
        rows = self.tables.get(table, [])
        found = {tuple(row[key] for key in keys) if len(keys) > 1 else row[keys[0]]: row for row in rows}
        self.audit.require(len(found) == len(rows), f"the table {table} repeats a row")
        return found

    def agrees(self, row: Row, where: str, **due: float) -> None:
        """Check that the row has these values."""
        for column, value in due.items():
            self.audit.equal(row[column], value, f"the {column} of {where}")

    def production(self, row: Row) -> None:
        """Check one row of production, and add it to the totals."""
        task, unit, period, amount = self.problem.tasks[row["task"]], row["unit"], row["period"], row["amount"]
        where = f"{row['task']} on {unit} in period {period}"
        self.audit.require(unit in task.units, f"{where}: the unit cannot run this task")
        self.audit.require(self.design[unit]["built"], f"{where}: the unit is not built")
        self.audit.require(period in self.problem.periods, f"{where}: there is no such period")
        self.audit.at_least(row["batches"], 0.0, f"the batches of {where}")
        least, most = (fill * self.design[unit]["size"] * row["batches"] for fill in task.fills(unit))
        self.audit.between(amount, least, most, f"the amount of {where}")
        self.agrees(row, where, cost=(cost := amount * in_period(task.cost, period)))
        self.money["task_cost"] += cost
        self.busy[unit, period] += task.duration * row["batches"]
        for name, share in task.produces.items():
            self.made[name, period] += share * amount
        for name, share in task.consumes.items():
            self.used[name, period] += share * amount
        for name, use in task.utilities.items():
            self.drawn[name, period] += task.duration * (use.fixed * row["batches"] + use.per_amount * amount)

    def units(self) -> None:
        """Check the design, and the life of each unit that is built."""
        self.audit.require(self.design.keys() == self.problem.units.keys(), "the design does not list the case's units")
        states, services = self.rows("uptime", "unit", "period"), self.rows("maintenance", "unit", "period")
        for name, unit in self.problem.units.items():
            if self.design[name]["built"]:
                self.life(name, unit, self.purchase(name, unit), states, services)
            else:
                self.audit.require(unit.optional, f"{name} is not built, but is not optional")
                self.audit.require(not self.design[name]["maintained_in"], f"{name} is maintained, but not built")
                self.agrees(self.design[name], name, size=0.0, investment=0.0)
        # Each built unit has taken its rows out.
        for table, left in (("uptime", states), ("maintenance", services)):
            self.audit.require(not left, f"the table {table} has rows for no built unit or period: {list(left)[:3]}")

    def purchase(self, name: str, unit: Unit) -> float:
        """Gives the reduction in the failure rate that was bought."""
        row, grades = self.design[name], dict(enumerate(unit.offered_grades, start=1))
        self.audit.require(row["size"] in unit.sizes, f"{name} has size {row['size']}, which is not on offer")
        if not self.audit.require(row["grade"] in grades, f"{name} has grade {row['grade']}, which is not on offer"):
            return 0.0
        paid = unit.fixed_cost + unit.size_cost * row["size"] + grades[row["grade"]].cost
        self.agrees(row, name, investment=paid)
        self.money["investment"] += paid
        return grades[row["grade"]].reduction

    def life(self, name: str, unit: Unit, reduction: float, states: dict[Any, Row], services: dict[Any, Row]) -> None:
        """Check a unit's age, maintenance and uptime in every period."""
        age, all_up, dates = 1, 0.0, []
        for period in self.problem.periods:
            where, oldest = f"{name} in period {period}", len(unit.failure_rate)
            self.audit.require(age <= oldest, f"{where} has age {age}, above its greatest age of {oldest}")
            state, service = states.pop((name, period)), services.pop((name, period), None)
            self.audit.require(
                state["maintained"] == bool(service), f"the tables differ on whether to maintain {where}"
            )
            self.agrees(state, where, age=age, busy=self.busy[name, period])
            rate = unit.failure_rate[min(age, oldest) - 1] - reduction
            all_up += (up := self.uptime(unit, state, rate, unit.maintenance.duration if service else 0.0, where))
            self.audit.at_most(self.busy[name, period], up, f"the running time of {where}")
            if service:
                cost = in_period(unit.maintenance.cost, period)
                self.agrees(service, f"maintaining {where}", age=age, duration=unit.maintenance.duration, cost=cost)
                self.money["maintenance_cost"] += cost
                dates.append(period)
            age = 1 if service else age + 1
        row, planning = self.design[name], self.problem.planning
        self.audit.require(row["maintained_in"] == dates, f"the tables differ on when to maintain {name}")
        self.agrees(row, name, availability=all_up / (planning.periods * planning.period_length))
        if row["load"] is not None or all_up > 1e-9 * planning.period_length:
            self.agrees(row, name, load=sum(self.busy[name, period] for period in self.problem.periods) / all_up)

    def uptime(self, unit: Unit, state: Row, rate: float, pause: float, where: str) -> float:
        """Check a unit's uptime and repairs in one period, and return the uptime."""
        length, in_repair = self.problem.planning.period_length, unit.repair.duration * rate
        up = {
            "fails_always": length * (1 - in_repair) - pause,
            "fails_except_in_maintenance": (length - pause) * (1 - in_repair),
            "fails_only_running": (length - pause) / (1 + in_repair),
        }[self.problem.planning.uptime]
        failures = (length - up - pause) / unit.repair.duration
        cost = failures * in_period(unit.repair.cost, state["period"])
        self.audit.equal(state["failure_rate"], rate, f"the failure_rate of {where}", 1e-12)
        self.agrees(state, where, uptime=up, failures=failures, repair_cost=cost)
        self.money["repair_cost"] += cost
        return up

    def materials(self) -> None:
        """Check the balance, the storage and the sales of each material."""
        rows = self.rows("materials", "material", "period")
        for name, material in self.problem.materials.items():
            before = 0.0
            for period in self.problem.periods:
                row, where = rows.pop((name, period)), f"{name} in period {period}"
                made, used, sold, stock = self.made[name, period], self.used[name, period], row["sold"], row["stock"]
                self.audit.equal(used + sold + stock, before + made, f"what is used, sold or kept of {where}")
                self.audit.between(stock, 0.0, material.capacity, f"the stock of {where}")
                least, most = in_period(material.min_sales, period), in_period(material.max_sales or 0.0, period)
                self.audit.between(sold, least, most, f"what is sold of {where}")
                earned, held = (
                    sold * in_period(material.price, period),
                    stock * in_period(material.holding_cost, period),
                )
                self.agrees(row, where, made=made, used=used, revenue=earned, holding_cost=held)
                self.money["revenue"] += earned
                self.money["holding_cost"] += held
                before = stock
        self.audit.require(not rows, f"the table materials has rows for no material or period: {list(rows)[:3]}")

    def utilities(self) -> None:
        """Check the use of each utility against its limit."""
        rows = self.rows("utilities", "utility", "period")
        for name, utility in self.problem.utilities.items():
            for period in self.problem.periods:
                where, used = f"{name} in period {period}", self.drawn[name, period]
                rate, cost = used / self.problem.planning.period_length, used * in_period(utility.price, period)
                self.audit.at_most(rate, in_period(utility.limit, period), f"the rate of use of {where}")
                self.agrees(rows.pop((name, period)), where, used=used, rate=rate, cost=cost)
                self.money["utility_cost"] += cost
        self.audit.require(not rows, f"the table utilities has rows for no utility or period: {list(rows)[:3]}")
