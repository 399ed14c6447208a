"""The rows of a planner's own plan, and the check that a schedule keeps them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

from ipsc.core.audit import Audit
from ipsc.core.errors import Fault, suggestion
from ipsc.core.outcome import Row
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units
from ipsc.core.work_list import work_list

# The tables that a result gains: the planner's rows, and for a scored plan its figures beside those of the best.
DECISIONS, COMPARISON = "decisions", "comparison"
# Sheets round their numbers. An amount counts as kept within this share, and a start within a minute.
AMOUNT_TOLERANCE, START_TOLERANCE_SECONDS = 1e-4, 60.0

Activity = Literal["production", "maintenance", "service"]


class Decision(NamedTuple):
    """One row of a plan. What is None is left to the solver. `place` names the row in messages."""

    place: str
    activity: Activity
    unit: str | None
    what: str | None
    start: float | None = None
    amount: float | None = None
    duration: float | None = None
    period: int | None = None

    def words(self) -> str:
        """Such as `A on R1 (row 4)`."""
        on_unit = f" on {self.unit}" if self.unit else ""
        return f"{self.what or self.activity}{on_unit} ({self.place})"


def start_tolerance(problem: Problem) -> float:
    """A minute, or a sixtieth of the case's unit of time if that is less."""
    return 1 / 60 if problem.clock is None else min(1 / 60, START_TOLERANCE_SECONDS / problem.clock.seconds_per_unit)


def name_faults(decision: Decision, noun: str, name: str | None, known: Collection[str]) -> list[Fault]:
    """The fault of a row whose unit, product, job or task is missing or unknown."""
    if name is None:
        return [Fault(decision.place, f"names no {noun}; {suggestion('', known)}")]
    return [] if name in known else [Fault(decision.place, f"unknown {noun} '{name}'; {suggestion(name, known)}")]


def audit_decisions(problem: Problem, tables: Mapping[str, Sequence[Row]], audit: Audit) -> None:
    """Each decision has its own entry in the work list, and the entries of a unit come in the order of its rows."""
    if not tables.get(DECISIONS):
        return
    unclaimed, units, tolerance = work_list(tables), Units.of(problem), 1.01 * start_tolerance(problem)
    reached: dict[tuple[str | None, str], float] = defaultdict(float)
    for decision in (Decision(**row) for row in tables[DECISIONS]):
        chain = decision.unit, decision.activity
        alike = [entry for entry in unclaimed if _is_same_work(decision, entry)]
        later = [entry for entry in alike if entry["start"] >= reached[chain] - tolerance]
        kept = [entry for entry in later if not _changes(decision, entry, units, tolerance)]
        if not audit.require(alike, f"{decision.words()} is not in the schedule."):
            continue
        # In a whole plan, the next entry is the row's own. Among others that the solver has added, the nearest is.
        wanted = 0.0 if COMPARISON in tables else decision.start or 0.0
        entry = kept[0] if kept else min(later or alike, key=lambda entry: abs(entry["start"] - wanted))
        changes = _changes(decision, entry, units, tolerance) or ["comes out of turn"]
        audit.require(kept, f"{decision.words()} {' and '.join(changes)}.")
        unclaimed = [other for other in unclaimed if other is not entry]
        reached[chain] = entry["start"]


def _is_same_work(decision: Decision, entry: Row) -> bool:
    activity = "production" if entry["activity"] == "batch" else entry["activity"]
    is_on_unit = decision.unit is None or entry.get("unit") == decision.unit
    return activity == decision.activity and is_on_unit and entry.get("what") == decision.what


def _changes(decision: Decision, entry: Row, units: Units, tolerance: float) -> list[str]:
    """How an entry of the work list differs from a decision, in words."""
    changes = []
    if decision.start is not None and abs(entry["start"] - decision.start) > tolerance:
        starts = (units.words(start, "moment") for start in (entry["start"], decision.start))
        changes.append("starts at {}, not at {}".format(*starts))
    asked = decision.amount
    if asked is not None and abs(entry["amount"] - asked) > 1.01 * AMOUNT_TOLERANCE * asked + 1e-6:
        amounts = (units.words(amount, "amount") for amount in (entry["amount"], asked))
        changes.append("makes {}, not {}".format(*amounts))
    if decision.period is not None and entry.get("period") != decision.period:
        changes.append(f"lies in period {entry.get('period')}, not in {decision.period}")
    return changes
