"""A result in words, shared by the terminal, the notebook and the report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ipsc.core.decisions import COMPARISON
from ipsc.core.outcome import Outcome, Row
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units, objective_quantity, quantity_of
from ipsc.core.text import printable, shown
from ipsc.core.work_list import WORK_LIST, work_list
from ipsc.kinds import kind_named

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
_SOLVER_METRICS = (
    *("elements", "simulation_error", "objective_error", "end_tolerance"),
    *("steps", "fallbacks", "unproved_steps", "median_step_seconds", "longest_replan_seconds"),
)


@dataclass(frozen=True)
class Digest:
    """The texts that present one result."""

    problem: Problem
    outcome: Outcome
    verified: bool | None
    violations: list[str]
    seconds: float
    attention: Sequence[str] = ()
    # What more of each limit would be worth.
    advice: Sequence[str] = ()

    @cached_property
    def units(self) -> Units:
        """The case's calendar and units."""
        return Units.of(self.problem)

    @cached_property
    def work(self) -> list[Row]:
        """The work list, which is empty unless the result is a schedule."""
        return work_list(self.outcome.tables)

    @property
    def takes_plans(self) -> bool:
        """Whether the kind can read its work list back."""
        return kind_named(self.problem.kind).has_module("own_plan")

    @property
    def title(self) -> str:
        """The case's title, or else its kind."""
        return printable(self.problem.title) or f"A case of kind {self.problem.kind}"

    @property
    def verdict(self) -> str:
        """One line with the status, the reason for an early stop, and the outcome of the replay check."""
        if COMPARISON in self.outcome.tables:
            return "Your plan keeps every rule" if self.verified else "Your plan cannot be run as it is written"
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
    def headline(self) -> list[tuple[str, str]]:
        """The answer: the objective, what the kind adds to it, and the gap while that is open."""
        outcome, figures = self.outcome, []
        if outcome.objective is not None:
            figures.append((self.problem.objective_name, self.in_objective_units(outcome.objective)))
        if (best := outcome.metrics.get("best_objective")) is not None:
            figures.append(("with the best plan found", self.in_objective_units(best)))
        own = kind_named(self.problem.kind).optional_part("explain", "headline")
        if own and self.verified:
            figures += [(printable(name), printable(text)) for name, text in own(self.problem, outcome)]
        if outcome.status == "feasible" and outcome.gap:
            figures.append(("gap to the bound", shown_gap(outcome.gap)))
        return figures

    def in_objective_units(self, value: float) -> str:
        """A value of the objective, with its unit."""
        return self.units.words(value, objective_quantity(self.problem))

    @property
    def solver_figures(self) -> list[tuple[str, str]]:
        """The bound, the gap, the time and the solver's own metrics, as far as they are known."""
        outcome, figures = self.outcome, []
        if outcome.bound is not None:
            basis = _PROOF[outcome.proof]
            figures.append((f"bound ({basis})" if basis else "bound", shown(outcome.bound)))
        if outcome.gap is not None:
            figures.append(("gap", shown_gap(outcome.gap)))
        figures += [(heading(name), shown(value)) for name, value in outcome.metrics.items() if name in _SOLVER_METRICS]
        return [*figures, ("solved in", f"{self.seconds:.2f} s")]

    @property
    def warnings(self) -> list[str]:
        """The violations, and then what else needs attention."""
        return [printable(text) for text in (*self.violations, *self.attention)]

    @property
    def notes(self) -> list[str]:
        """What was rounded, left out or guessed."""
        return [printable(text) for text in self.outcome.notes]

    @property
    def remarks(self) -> list[str]:
        """The warnings, and then the notes."""
        return [*self.warnings, *self.notes]

    @property
    def footnote(self) -> str:
        """How to read the times."""
        clock = self.units.clock
        if clock is None:
            return f"Times are in {self.problem.time_unit}."
        zone = "" if clock.zero.tzinfo is None else f" Dates are those of {clock.zero.tzinfo}."
        return f"The case starts on {clock.shown(0)}.{zone}"

    @property
    def metrics(self) -> list[tuple[str, str]]:
        """The heading and the text of each metric that is about the plant."""
        return [
            (heading(name), self.units.words(value, quantity_of(name)))
            for name, value in self.outcome.metrics.items()
            if name not in (*_SOLVER_METRICS, "best_objective")
        ]

    @property
    def summary_tables(self) -> list[str]:
        """The names of the kind's main tables that have rows."""
        return [name for name in (COMPARISON, *self.problem.summary_tables) if self.outcome.tables.get(name)]

    def cells(self, table: str, most_rows: int) -> "Cells":
        """The first rows of a table, as text."""
        return self._cells(table, self.outcome.columns[table], self.outcome.tables[table], most_rows)

    def work_cells(self, most_rows: int) -> "Cells | None":
        """The same for the work list, if there is one."""
        return self._cells(WORK_LIST, list(self.work[0]), self.work, most_rows) if self.work else None

    def _cells(self, table: str, columns: Sequence[str], rows: Sequence[Row], most_rows: int) -> "Cells":
        kept, units = rows[:most_rows], self.units
        quantities = {column: quantity_of(column, table) for column in columns}
        return Cells(
            name=table,
            headings=[units.heading(heading(column), quantity) for column, quantity in quantities.items()],
            numeric=[not any(isinstance(row.get(column), str) for row in kept) for column in columns],
            rows=[[units.cell(row.get(column), quantity) for column, quantity in quantities.items()] for row in kept],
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
