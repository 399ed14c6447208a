"""What a solve hands back, free of any solver."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["optimal", "feasible", "infeasible", "no_solution", "done"]
Stop = Literal["converged", "time_limit", "interrupted", "solver_error"]
Proof = Literal["global", "local", "none"]
Sense = Literal["min", "max"]
Row = dict[str, Any]

# A bound that passes the objective by less than this share is rounding; by more, it is wrong.
ROUNDING = 1e-7
# An objective between these sizes is tiny, but is not a solver's rounding of 0.
NOISE, TINY = 1e-9, 1e-3


@dataclass(kw_only=True)
class Outcome:
    """A kind's answer before its replay check. What is unknown is None, never 0."""

    status: Status
    stop: Stop = "converged"
    proof: Proof = "none"
    objective: float | None = None
    bound: float | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    # The columns of tables that may have no rows, so that scripts and exports still find them.
    columns: dict[str, Sequence[str]] = field(default_factory=dict)
    # Sentences for the user: what was rounded, left out, or clashes.
    notes: list[str] = field(default_factory=list)

    @property
    def gap(self) -> float | None:
        """The relative gap, or None without an objective or a bound."""
        return relative_gap(self.objective, self.bound)

    @property
    def has_solution(self) -> bool:
        """Whether the tables hold a solution that can be replayed."""
        return self.status in ("optimal", "feasible", "done")


def rows_by(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    """The rows grouped by their value in `column`, in the order of first appearance."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """The distance to the bound as a share of the objective, or of 1 where the objective is smaller."""
    if objective is None or bound is None:
        return None
    return abs(bound - objective) / max(1.0, abs(objective))


def bounds_cross(objective: float | None, bound: float | None, sense: Sense) -> bool:
    """Whether the solution is better than its own bound allows, which shows the bound to be wrong."""
    if objective is None or bound is None:
        return False
    excess = objective - bound if sense == "max" else bound - objective
    return excess > ROUNDING * max(1.0, abs(objective))


def grade(objective: float | None, bound: float | None, sense: Sense, gap: float) -> Status:
    """The one rule for `optimal`: a solution, a bound on its proper side, and a closed gap."""
    if objective is None:
        return "no_solution"
    reached = relative_gap(objective, bound)
    closed = reached is not None and reached <= max(gap, 1e-9) and not bounds_cross(objective, bound, sense)
    return "optimal" if closed else "feasible"


def withdraw_absolute_optimum(outcome: Outcome, gap: float) -> None:
    """The gap of an objective below 1 is absolute, so a tiny objective could be called optimal however poor it is."""
    objective, bound = outcome.objective, outcome.bound
    if outcome.status != "optimal" or objective is None or bound is None or not NOISE < abs(objective) < TINY:
        return
    if abs(bound - objective) > max(NOISE, max(gap, 1e-4) * abs(objective)):
        outcome.status = "feasible"
        share = abs(bound / objective - 1)
        outcome.notes.append(
            f"The objective is so small that the gap counts as closed, but the bound is {share:.2%} away. "
            "State the case's money in a smaller unit, or ask for a smaller gap."
        )


def proof_of(status: Status, bound: float | None) -> Proof:
    """For a method whose bounds, and whose findings of infeasibility, hold globally."""
    return "global" if bound is not None or status == "infeasible" else "none"
