"""What one unit can do according to its case: its rates, and which transitions are real."""

from collections import defaultdict
from statistics import fmean

from ipsc.core.audit import Audit
from ipsc.core.outcome import Outcome, Row
from ipsc.integration.case.units import ONLY_UNIT, UnitCase
from ipsc.integration.reactor import COLD

Tables = dict[str, list[Row]]


def rows_of_unit(tables: Tables, table: str, unit: UnitCase) -> list[Row]:
    """In a case with no `[units]`, rows name no unit."""
    return [row for row in tables.get(table, []) if row.get("unit", ONLY_UNIT) == unit.name]


class Equipment:
    """Holds a unit's transitions to its equations, or to its matrix."""

    def __init__(self, unit: UnitCase, outcome: Outcome) -> None:
        self.unit, self.replay = unit, None
        if unit.reactor is None:
            self.rates = {name: (unit.keys.rates or {})[name] for name in unit.products}
            self.running_costs = dict.fromkeys(unit.products, unit.constant("running_cost"))
            return
        # Only now, so that a plant without equations never loads CasADi.
        from ipsc.integration.check_dynamics import ReactorReplay

        # With one unit, the metrics say the same as its row, and results of the first format have only them.
        stated = rows_of_unit(outcome.tables, "units", unit)[0] if unit.is_named else outcome.metrics
        steady_states = rows_of_unit(outcome.tables, "steady_states", unit)
        self.replay = ReactorReplay.of(unit.reactor, steady_states, stated.get("end_tolerance") or 0.0)
        self.rates, self.running_costs = self.replay.rates, self.replay.running_costs

    def audit_transitions(self, tables: Tables, audit: Audit) -> None:
        """Each row of `transitions` is allowed, and takes the time and money that it says."""
        unit = self.unit
        courses = [_by_move(rows_of_unit(tables, table, unit)) for table in ("trajectories", "settling")]
        if self.replay is not None:
            self.replay.audit_steady_states(audit)
        for move in rows_of_unit(tables, "transitions", unit):
            label = f"{move['from']} to {move['to']} in period {move['period']}{self.on_unit}"
            if self.replay is None:
                self.audit_against_matrix(move, audit, label)
                continue
            self._audit_allowed(move, audit, label)
            audit.between(move["duration"], 0.0, unit.keys.max_transition or 0.0, f"the length of {label}")
            moving, settling = (by_move.pop(_key(move), []) for by_move in courses)
            self.replay.audit_transition(move, moving, settling, audit, label)
        audit.require(not any(courses), f"a trajectory{self.on_unit} belongs to no transition")

    @property
    def on_unit(self) -> str:
        """The words that name the unit in a message, if the case has named units."""
        return f" on {self.unit.name}" if self.unit.is_named else ""

    def _audit_allowed(self, move: Row, audit: Audit, label: str) -> None:
        audit.require(move["to"] not in self.unit.keys.forbidden.get(move["from"], ()), f"{label} is forbidden")

    def audit_against_matrix(self, move: Row, audit: Audit, label: str) -> None:
        """One transition of a unit without equations."""
        self._audit_allowed(move, audit, label)
        keys, origin, product = self.unit.keys, move["from"], move["to"]
        times = keys.transition_times.get(origin, {})
        if audit.require(origin == COLD or product in times, f"{label} is not in the matrix, so it is forbidden"):
            duration = keys.start_up_times.get(product, 0.0) if origin == COLD else times[product]
            cost = duration * (self.unit.constant("running_cost") + self.unit.constant("transition_cost_rate"))
            cost += keys.transition_costs.get(origin, {}).get(product, 0.0)
            audit.equal(move["duration"], duration, f"the length of {label}")
            audit.equal(move["cost"], cost, f"the cost of {label}")


def maintenance_cost(unit: UnitCase, rates: dict[str, float], stops: list[float]) -> float:
    """The cost of stops of these lengths, on a unit with these production rates."""
    maintenance, products = unit.maintenance, unit.shared.products
    if not maintenance.enabled:
        return 0.0
    lost = maintenance.lost_production_cost
    if isinstance(lost, str):
        earned = [(_mean(products[name].price) - _mean(products[name].cost)) * rate for name, rate in rates.items()]
        lost = sum(earned) / sum(rates.values())
    by_time = sum(stops) * (maintenance.hourly_cost + lost)
    return by_time + len(stops) * maintenance.cost_per_stop + maintenance.fixed_cost


def _mean(value: float | list[float]) -> float:
    return fmean(value) if isinstance(value, list) else value


def _key(row: Row) -> tuple[int, int, str, str]:
    return row["period"], row.get("slot", 1), row["from"], row["to"]


def _by_move(rows: list[Row]) -> dict[tuple[int, int, str, str], list[Row]]:
    courses = defaultdict(list)
    for row in rows:
        courses[_key(row)].append(row)
    return courses
