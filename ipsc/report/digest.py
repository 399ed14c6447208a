"""A result in words, shared by the terminal, the notebook and the report."""

import math
from dataclasses import dataclass

from ipsc.core.outcome import Outcome
from ipsc.core.problem import Problem
from ipsc.core.text import printable, shown

_STATUS = {
    "optimal": "Optimal",
    "feasible": "Feasible, not proved optimal",
    "infeasible": "Infeasible",
    "no_solution": "No solution found",
    "done": "Done",
}
_STOP = {
    "converged": "",
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted",
    "solver_error": "a solver failed",
}
_PROOF = {"global": "global", "local": "rests on local optima", "none": ""}


@dataclass(frozen=True)
class Digest:
    """The texts that present one result."""

    problem: Problem
    outcome: Outcome
    verified: bool | None
    violations: list[str]
    seconds: float

    @property
    def title(self) -> str:
        """The case's title, or else its kind."""
        return printable(self.problem.title) or f"A case of kind {self.problem.kind}"

    @property
    def verdict(self) -> str:
        """One line with the status, the reason for an early stop, and the outcome of the replay check."""
        if self.verified is False:
            return "FAILED its replay check: do not use this solution"
        local = self.outcome.status == "optimal" and self.outcome.proof == "local"
        status = "Optimal (local proof)" if local else _STATUS[self.outcome.status]
        parts = [status, _STOP[self.outcome.stop], "replay check passed" if self.verified else ""]
        return "; ".join(part for part in parts if part)

    @property
    def tone(self) -> str:
        """`good`, `fair` or `bad`, which sets the colour of the verdict."""
        if not self.verified:
            return "bad"
        return "good" if self.outcome.status != "feasible" and self.outcome.stop == "converged" else "fair"

    @property
    def figures(self) -> list[tuple[str, str]]:
        """The objective, the bound, the gap and the time, as far as they are known."""
        outcome, figures = self.outcome, []
        if outcome.objective is not None:
            figures.append((self.problem.objective_name, shown(outcome.objective)))
        if outcome.bound is not None:
            basis = _PROOF[outcome.proof]
            figures.append((f"bound ({basis})" if basis else "bound", shown(outcome.bound)))
        if outcome.gap is not None:
            figures.append(("gap", shown_gap(outcome.gap)))
        return [*figures, ("solved in", f"{self.seconds:.2f} s")]

    @property
    def remarks(self) -> list[str]:
        """The violations, and then the notes."""
        return [printable(text) for text in (*self.violations, *self.outcome.notes)]

    @property
    def metrics(self) -> list[tuple[str, str]]:
        """The heading and the text of each metric."""
        return [(heading(name), shown(value)) for name, value in self.outcome.metrics.items()]

    @property
    def summary_tables(self) -> list[str]:
        """The names of the kind's main tables that have rows."""
        return [name for name in self.problem.summary_tables if self.outcome.tables.get(name)]

    def cells(self, table: str, most_rows: int) -> "Cells":
        """The first rows of a table, as text."""
        rows, columns = self.outcome.tables[table], self.outcome.columns[table]
        kept = rows[:most_rows]
        return Cells(
            name=table,
            headings=[heading(column) for column in columns],
            numeric=[not any(isinstance(row.get(column), str) for row in kept) for column in columns],
            rows=[[shown(row.get(column)) for column in columns] for row in kept],
            left_out=len(rows) - len(kept),
        )


@dataclass(frozen=True)
class Cells:
    """A table as text. `numeric` marks the columns of numbers, and `left_out` counts the rows that are not shown."""

    name: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    left_out: int


def heading(name: str) -> str:
    """The name of a column or a metric, written as words."""
    return printable(name).replace("_", " ")


def shown_gap(gap: float | None) -> str:
    """A gap in per cent, with enough digits to tell it from 0."""
    if gap is None:
        return "-"
    if gap < 1e-9:
        return "0%"
    return f"{gap:.{max(2, -1 - math.floor(math.log10(gap)))}%}"
