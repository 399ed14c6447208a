"""The windows of a network's MILP, and guesses at the batches of a first plan. The MILP checks every guess."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ipsc.core.run import Run
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.tables import NEGLIGIBLE
from ipsc.solvers.linear.labelled import Index
from ipsc.solvers.linear.milp import LEAN_SEARCH
from ipsc.solvers.linear.program import Floats, LinearProgram
from ipsc.solvers.linear.windows import Windows

# The families whose index ends with a time point. Maintenance is left free in every window.
TIMED = ("starts", "size", "holding", "in_tank", "services", "batch_count")
WINDOW_OPTIONS = LEAN_SEARCH | {"mip_allow_cut_separation_at_nodes": False}
NARROWEST_WINDOW = 4

# The keys of the batches that start: task, unit and time point.
Starts = Collection[Index]


def windows_of(model: Formulation, program: LinearProgram, options: Mapping[str, Any]) -> Windows:
    """Windows over a view of the model's program. They leave out the counts of batches, which only serve a proof."""
    program = program.without_rows(model.rows["count_batches"].values())
    program.integer = list(program.integer)
    # The steps in which the plant is open are whole whenever the starts are.
    for column in columns_of(model, ("batch_count", "is_open")):
        program.integer[column] = False
    timed = {column: key[-1] for family in TIMED for key, column in model.columns[family].items()}
    return Windows(program, timed, {**options, **WINDOW_OPTIONS})


def window_widths(model: Formulation) -> tuple[int, int]:
    """The first and the greatest width of a window: twice the longest batch, and half of the horizon."""
    longest = max((batch.recipe.steps for batch in model.all_candidates), default=1)
    widest = max(1, (model.end - model.now) // 2)
    return min(max(NARROWEST_WINDOW, 2 * longest), widest), widest


def columns_of(model: Formulation, families: Iterable[str]) -> list[int]:
    """The columns of these families of variables."""
    return [column for family in families for column in model.columns[family].values()]


def decisions_for(model: Formulation, starts: Starts) -> Floats:
    """Values that start exactly these batches, and leave all else free."""
    decisions = np.full(len(model.program.cost), np.nan)
    for key, column in model.columns["starts"].items():
        decisions[column] = float(key in starts)
    return decisions


def starts_for_the_orders(model: Formulation, options: Mapping[str, Any], run: Run) -> Starts | None:
    """Begin without batches, and let the windows reduce what the binding orders are short until nothing is."""
    binding = model.rows["order_is_met"]
    shortfall = {model.columns["short"][key]: 1 / model.state.orders[key[0]].left for key in binding}
    # A small cost on each batch keeps out those that serve no order.
    sparing = [(column, 1e-3 / len(model.columns["starts"])) for column in model.columns["starts"].values()]
    left_out = ("order_is_met", "enough_batches", "work_while_open")
    program = model.program.without_rows(row for family in left_out for row in model.rows[family].values())
    windows = windows_of(model, program.aimed_at([*shortfall.items(), *sparing]), options)
    idle = windows.complete(decisions_for(model, ()), run).values
    if idle is None:
        return None
    for values in windows.fix_and_optimise(idle, *window_widths(model), run):
        if all(weight * values[column] <= NEGLIGIBLE for column, weight in shortfall.items()):
            return {key for key, column in model.columns["starts"].items() if values[column] > 0.5}
    return None


def rounded_starts(model: Formulation, relaxed: Floats) -> Starts:
    """Whole batches that follow a relaxed solution: a free unit starts the task that is furthest behind it."""
    starts = set()
    for unit, candidates in model.candidates.items():
        new = sorted((batch for batch in candidates if batch.new), key=lambda batch: batch.start)
        behind: dict[str, float] = defaultdict(float)
        status = replace(model.state.units[unit], last_used={})
        free_from = max((batch.end for batch in candidates if not batch.new), default=0)
        for start, group in groupby(new, key=lambda batch: batch.start):
            choices = []
            for batch in group:
                task = batch.recipe.task
                behind[task] += relaxed[batch.size] / batch.recipe.terms.max_batch
                is_clean = start >= status.clean_for(task, model.plant.cleaning[unit])
                if start >= free_from and is_clean and behind[task] > 1e-6 and model.program.upper[batch.runs]:
                    choices.append(batch)
            if choices:
                batch = max(choices, key=lambda batch: behind[batch.recipe.task])
                starts.add((batch.recipe.task, unit, start))
                behind[batch.recipe.task] -= 1
                free_from = status.last_used[batch.recipe.task] = batch.end
    return starts
