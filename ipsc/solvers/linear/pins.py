"""Holds a linear scheduling model to the rows of a planner's plan, and names what clashes with them."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ipsc.core.decisions import AMOUNT_TOLERANCE, Decision, start_tolerance
from ipsc.core.problem import Problem
from ipsc.core.quantities import Units
from ipsc.core.run import Run
from ipsc.core.text import listed
from ipsc.solvers.linear.clash import SEARCH_SECONDS, clashing_rows
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution, Sum
from ipsc.solvers.linear.windows import Windows

# What a row can ask for. Where several clash, the first of these is given up.
Aspect = Literal["amount", "start", "order", "run"]
ASPECTS: tuple[Aspect, ...] = ("amount", "start", "order", "run")
# The rows are first kept exactly, and then within these shares of their tolerances.
TOLERANCE_SHARES = (0.0, 0.02, 1.0)
MOST_CLASHES_NAMED = 5
MOST_RULES_SHOWN = 6
# A first solution from windows may take this share of the time that is left, and at most so many seconds.
WINDOWS_SHARE, WINDOWS_SECONDS = 0.7, 30.0


@dataclass(eq=False)
class Option:
    """A place in the model where a decision can be carried out, if the variable `runs` is 1."""

    runs: int
    # It rises with time on a unit. Options of one rank are in the order of their variables `position`.
    rank: float
    # Its start lies in this window. Where the window is no single time, `start` is its variable.
    window: tuple[float, float]
    start: int | None = None
    amount: Sum = field(default_factory=list)
    least_amount: float = 0.0
    most_amount: float = 0.0
    position: int | None = None


class _Wish(NamedTuple):
    aspect: Aspect
    rows: list[int]


class Pins:
    """Adds the constraints for decisions to a program. The symbols are d for a decision and k for an option.

    takes[d,k]   1 if d is carried out by k
    """

    def __init__(self, program: LinearProgram, problem: Problem, horizon: float) -> None:
        self.program, self._units = program, Units.of(problem)
        self._big_time, self._start_tolerance = 2 * horizon, start_tolerance(problem)
        self.takes: list[tuple[Decision, dict[Option, int]]] = []
        # What the decisions ask for, by its wording, and how far each row may be missed.
        self._wishes: dict[str, _Wish] = {}
        self._tolerances: dict[int, float] = {}
        self._last_on_unit: dict[str | None, tuple[Decision, dict[Option, int]]] = {}

    def add(self, decision: Decision, options: Sequence[Option]) -> None:
        """sum over k of takes[d,k] = 1, with the start, the amount and the turn that d asks for."""
        program = self.program
        takes = {option: program.variable(upper=1.0, integer=True) for option in options}
        chosen = [(column, 1.0) for column in takes.values()]
        program.row(chosen, upper=1.0)
        self._wishes[f"{decision.words()} is done"] = _Wish("run", [program.row(chosen, lower=1.0)])
        if decision.start is not None:
            self._starts_at(decision, decision.start, takes)
        if decision.amount is not None:
            self._makes(decision, decision.amount, takes)
        for option, column in takes.items():
            if least := min(option.least_amount, math.inf if decision.amount is None else decision.amount):
                program.row([*option.amount, (column, -least)], lower=0.0)
        if decision.unit in self._last_on_unit:
            self._follows(decision, takes, *self._last_on_unit[decision.unit])
        self.takes.append((decision, takes))
        self._last_on_unit[decision.unit] = decision, takes

    def close(self, only_on_request: Collection[int]) -> None:
        """sum over d of takes[d,k] <= runs[k]. It is an equation for the `runs` that only a decision may switch on."""
        takers: dict[int, Sum] = defaultdict(list, {runs: [] for runs in only_on_request})
        lowers = dict.fromkeys(only_on_request, 0.0)
        for _, takes in self.takes:
            for option, column in takes.items():
                takers[option.runs].append((column, 1.0))
        for runs, terms in takers.items():
            self.program.row([*terms, (runs, -1.0)], lowers.get(runs, -math.inf), 0.0)

    def timed(self, values: Floats) -> list[Option]:
        """The options that a solution gives to the decisions with a start."""
        with_start = (takes for decision, takes in self.takes if decision.start is not None)
        return [option for takes in with_start for option, column in takes.items() if values[column] > 0.5]

    def first_solution(self, program: LinearProgram, periods: Mapping[int, int], width: int, run: Run) -> Floats | None:
        """A good solution of a long program from windows of `width` periods. `periods` are those of its binaries."""
        if max(periods.values(), default=0) - min(periods.values(), default=0) < 2 * width:
            return None
        taken = {column: option.runs for _, takes in self.takes for option, column in takes.items()}
        windows = Windows(program, {**periods, **{at: periods[runs] for at, runs in taken.items() if runs in periods}})
        budget = run.within(min(WINDOWS_SHARE * run.remaining, WINDOWS_SECONDS))
        values = windows.relax_and_fix(width, budget)
        return None if values is None else [values, *windows.sweep(values, width, budget)][-1]

    def solve(
        self, solve: Callable[[LinearProgram], Solution], rules: "Rules", run: Run, *, may_give_up: bool
    ) -> tuple[Solution, list[str]]:
        """The best solution that keeps the decisions, and a note for each clash.

        With `may_give_up`, one side of each clash is dropped, so that a plan that breaks rules is still valued.
        """
        given_up: set[int] = set()
        notes: list[str] = []
        solution, budget = self._nearly_kept(solve, given_up), run.within(2 * SEARCH_SECONDS)
        while solution.status == "infeasible" and len(notes) < MOST_CLASHES_NAMED and not budget.stop:
            suspects = {**rules.rows, **{words: wish.rows for words, wish in self._wishes.items()}}
            suspects = {words: rows for words, rows in suspects.items() if not given_up.issuperset(rows)}
            clash = clashing_rows(self._widened(1.0, given_up), suspects, budget)
            notes.append(self._clash_note(clash, rules))
            if not may_give_up or not (loser := self._loser(clash, rules)):
                return solution, notes
            given_up.update(suspects[loser])
            solution = self._nearly_kept(solve, given_up)
        for aspect in ASPECTS[:2]:
            if may_give_up and solution.status == "infeasible":
                notes.append(f"More rows clash, so every {aspect} was left to the solver.")
                given_up.update(row for wish in self._wishes.values() if wish.aspect == aspect for row in wish.rows)
                solution = self._nearly_kept(solve, given_up)
        return solution, notes

    def _starts_at(self, decision: Decision, start: float, takes: dict[Option, int]) -> None:
        """takes[d,k] = 0 if the start is outside the window of k, and else |start[k] - start| <= M (1 - takes[d,k])."""
        program, big, tolerance = self.program, self._big_time, self._start_tolerance
        outside, near = [], []
        for option, column in takes.items():
            if not option.window[0] - tolerance <= start <= option.window[1] + tolerance:
                outside.append((column, 1.0))
            elif option.start is not None:
                near.append(program.row([(option.start, 1.0), (column, big)], upper=start + big))
                near.append(program.row([(option.start, 1.0), (column, -start)], lower=0.0))
        self._tolerances |= dict.fromkeys(near, tolerance)
        words = f"{decision.words()} starts at {self._units.words(start, 'moment')}"
        self._wishes[words] = _Wish("start", [program.row(outside, upper=0.0), *near])

    def _makes(self, decision: Decision, amount: float, takes: dict[Option, int]) -> None:
        """amount takes[d,k] <= amount[k] <= amount + most[k] (1 - takes[d,k])"""
        rows = []
        for option, column in takes.items():
            # Any amount above the most is as impossible, and a vast one would upset the solver.
            most = option.most_amount
            asked = min(amount, 2 * most + 1)
            at_least = self.program.row([*option.amount, (column, -asked)], lower=0.0)
            at_most = self.program.row([*option.amount, (column, most)], upper=asked + most)
            self._tolerances |= dict.fromkeys((at_least, at_most), AMOUNT_TOLERANCE * asked)
            rows += [at_least, at_most]
        self._wishes[f"{decision.words()} makes {self._units.words(amount, 'amount')}"] = _Wish("amount", rows)

    def _follows(
        self, decision: Decision, takes: dict[Option, int], earlier: Decision, earlier_takes: dict[Option, int]
    ) -> None:
        """If d is done, its rank is not below that of the row before it. At the same rank, its position is higher."""
        top = max((option.rank for option in earlier_takes), default=0.0)
        ranks = [(column, option.rank - top) for option, column in takes.items()]
        ranks += [(column, -option.rank) for option, column in earlier_takes.items()]
        rows = [self.program.row(ranks, lower=-top)]
        by_rank = {option.rank: option for option in earlier_takes}
        for option, column in takes.items():
            before = by_rank.get(option.rank)
            if before is not None and before.position is not None and option.position is not None:
                big = self.program.upper[option.position]
                terms = [(option.position, 1.0), (before.position, -1.0), (column, -big), (earlier_takes[before], -big)]
                rows.append(self.program.row(terms, lower=1 - 2 * big))
        self._wishes[f"{decision.words()} comes after {earlier.place}"] = _Wish("order", rows)

    def _nearly_kept(self, solve: Callable[[LinearProgram], Solution], given_up: set[int]) -> Solution:
        for share in TOLERANCE_SHARES:
            solution = solve(self._widened(share, given_up))
            if solution.status != "infeasible":
                break
        return solution

    def _widened(self, share: float, given_up: set[int]) -> LinearProgram:
        program = self.program.without_rows(given_up)
        for row, tolerance in self._tolerances.items():
            program.row_lower[row] -= share * tolerance
            program.row_upper[row] += share * tolerance
        return program

    def _loser(self, clash: list[str], rules: "Rules") -> str | None:
        """A rule that the replay will report, or else the last row's wish of the first aspect."""
        if breakable := [words for words in clash if words in rules.breakable]:
            return breakable[0]
        wishes = [words for words in reversed(clash) if words in self._wishes]
        return min(wishes, key=lambda words: ASPECTS.index(self._wishes[words].aspect), default=None)

    def _clash_note(self, clash: list[str], rules: "Rules") -> str:
        broken = [words for words in clash if words not in self._wishes]
        wishes = [words for words in clash if words in self._wishes]
        # That a row is done goes without saying beside its start or its amount.
        asked = [words for words in wishes if self._wishes[words].aspect != "run"] or wishes
        if not broken and (loser := self._loser(clash, rules)):
            broken = [rules.unnamed[self._wishes[loser].aspect]]
        if not asked:
            unmet = listed(broken, MOST_RULES_SHOWN, "; ") or rules.unnamed["run"]
            return f"With these rows, this cannot be met: {unmet}."
        rows, limits = (listed(part, MOST_RULES_SHOWN, "; ") for part in (asked, broken))
        return (
            f"The plan asks that {rows}. That breaks {'this rule' if len(broken) == 1 else 'one of these'}: {limits}."
        )


class Rules(NamedTuple):
    """A model's constraints that a plan may clash with, as their rows by their wording."""

    rows: Mapping[str, Sequence[int]]
    # What is left to blame for each aspect if a clash has none of those.
    unnamed: Mapping[Aspect, str]
    # Those that a scored plan may break, since the replay then reports it.
    breakable: Collection[str] = ()
