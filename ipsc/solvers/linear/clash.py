"""Names the rules that make a linear model infeasible, in the case's own words."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ipsc.core.run import Run
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import LinearProgram

SEARCH_SECONDS = 20.0


def smallest_clash(rules: Sequence[str], is_infeasible: Callable[[list[str]], bool]) -> list[str]:
    """A part of `rules`, which clash as a whole, from which none can be dropped.

    `is_infeasible` answers False when it does not know, so what is returned has always been shown to clash.
    """
    kept, block = list(rules), len(rules)
    while block:
        at = 0
        while at < len(kept):
            trial = kept[:at] + kept[at + block :]
            if is_infeasible(trial):
                kept = trial
            else:
                at += block
        block //= 2
    return kept


def clashing_rows(program: LinearProgram, rules: Mapping[str, Iterable[int]], run: Run) -> list[str]:
    """The clashing ones among `rules`, each a wording with its rows. Rows of no rule always hold."""
    rows = {words: list(members) for words, members in rules.items()}
    budget = run.within(SEARCH_SECONDS)

    def is_infeasible(kept: list[str]) -> bool:
        if budget.stop:
            return False
        dropped = (row for words in rows.keys() - kept for row in rows[words])
        trial = program.aimed_at().without_rows(dropped)
        return solve_program(trial, budget.within(SEARCH_SECONDS / 5)).status == "infeasible"

    return smallest_clash([words for words, members in rows.items() if members], is_infeasible)


def clashing_rules(model: Any, describe: Callable[[Any], str | None], run: Run) -> list[str]:
    """The same for a Pyomo model. `describe` words a constraint; those worded alike are one rule.

    It gives None for a law that cannot be given up, such as a balance.
    """
    from ipsc.solvers.pyomo.linear import compile_model

    compiled = compile_model(model)
    rules: dict[str, list[int]] = {}
    for row, constraint in enumerate(compiled.constraints):
        if (words := describe(constraint)) is not None:
            rules.setdefault(words, []).append(row)
    return clashing_rows(compiled.program, rules, run)


def clash_note(rules: Sequence[str]) -> str:
    """The note for the user on constraints that cannot all hold."""
    if not rules:
        return "No plan exists even without the case's limits: its balances cannot all hold."
    if len(rules) == 1:
        return f"This cannot be met, so relax it: {rules[0]}."
    return "These cannot all be met, so relax one: " + "; ".join(rules) + "."
