"""Cuts on sets of products, which make the masters' linear relaxations nearly exact."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipsc.core.run import Run
from ipsc.integration.masters.blocks import USED, ProfitModel
from ipsc.solvers.linear.program import Floats, Solution, Sum

# One row for each set, with a column for each product.
Sets = NDArray[np.bool_]


class Cut(NamedTuple):
    """The entries into a set of products, and terms in what stays owed of them, add up to at least `needed`."""

    members: NDArray[np.bool_]
    owed: Sum
    needed: float


MOST_ENUMERATED = 10
VIOLATED = 1e-3


@cache
def all_sets(products: int) -> Sets:
    """Row k is the set whose bit mask is k + 1."""
    return (np.arange(1, 2**products)[:, None] >> np.arange(products) & 1).astype(bool)


def likely_sets(between: Floats, visits: Floats) -> Sets:
    """All sets if they are few; otherwise those grown from each product by adding what keeps the entries fewest."""
    count = len(visits)
    if count <= MOST_ENUMERATED:
        return all_sets(count)
    grown, ties, found = np.eye(count, dtype=bool), between + between.T, []
    for _ in range(count):
        found.append(grown.copy())
        grown[np.arange(count), np.argmin(np.where(grown, np.inf, 0.5 * visits - grown @ ties), axis=1)] = True
    return np.unique(np.vstack(found), axis=0)


def entries_into(sets: Sets, between: Floats, visits: Floats) -> Floats:
    return sets @ visits - ((sets @ between) * sets).sum(axis=1)


def enough_entries(
    model: ProfitModel, sets: Sets, entries: Floats, values: Floats, most_work: float, most_cuts: int
) -> Iterator[Cut]:
    """Violated cuts: a set's demand needs a whole number of periods that enter it, unless some stays owed."""
    demand = model.economics.net_demand
    variables = np.array([backlog[max(backlog)] for backlog in model.backlog])
    owed = values[variables]
    largest = np.argmax(sets * (demand - owed) / np.maximum(demand, USED), axis=1)
    served = np.vstack([sets, sets & (owed <= USED * demand), sets & np.eye(len(demand), dtype=bool)[largest]])
    needed = np.ceil(served @ demand / most_work - 1e-6)
    last_load = np.maximum(served @ demand - (needed - 1) * most_work, USED * most_work)
    shortfall = needed - np.tile(entries, 3) - served @ owed / last_load
    best = np.argmax(shortfall.reshape(3, -1), axis=0) * len(sets) + np.arange(len(sets))
    for at in best[np.argsort(-shortfall[best] / np.sqrt(sets.sum(axis=1)))][:most_cuts]:
        if shortfall[at] > VIOLATED:
            terms = [(int(variable), 1 / last_load[at]) for variable in variables[served[at]]]
            yield Cut(sets[at % len(sets)], terms, float(needed[at]))


def solve_with_cuts(model: ProfitModel, add_cuts: Callable[[Floats], int], run: Run) -> Solution:
    """Solve the relaxation and add cuts, until none is violated or they have stopped moving the bound."""
    solution, bounds = model.solve_relaxed(run), [math.inf] * 3
    while solution.values is not None and solution.bound is not None:
        bounds.append(solution.bound)
        if bounds[-4] - bounds[-1] <= 0.02 * run.gap * abs(bounds[-1]) or not add_cuts(solution.values):
            break
        tighter = model.solve_relaxed(run)
        if tighter.status == "no_solution":
            break
        solution = tighter
    return solution
