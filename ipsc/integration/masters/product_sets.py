"""Sets of products on which a cut is likely to be violated."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ipsc.solvers.linear.program import Floats

# One row for each set, with a column for each product.
Sets = NDArray[np.bool_]

MOST_ENUMERATED = 10
# A cut that is violated by less is not worth a row.
VIOLATED = 1e-3


@cache
def all_sets(products: int) -> Sets:
    """Row k is the set whose bit mask is k + 1."""
    masks = np.arange(1, 2**products)[:, None]
    return ((masks >> np.arange(products)) & 1).astype(bool)


def likely_sets(between: Floats, visits: Floats) -> Sets:
    """All sets if they are few. Otherwise, those grown from each product by adding what keeps the entries fewest.

    `visits` says how often each product is made, and `between` how often each follows each other.
    """
    count = len(visits)
    if count <= MOST_ENUMERATED:
        return all_sets(count)
    grown = np.eye(count, dtype=bool)
    links = between + between.T
    found = []
    for _ in range(count):
        found.append(grown.copy())
        added_entries = np.where(grown, np.inf, 0.5 * visits - grown @ links)
        grown[np.arange(count), np.argmin(added_entries, axis=1)] = True
    return np.unique(np.vstack(found), axis=0)


def entries_into(sets: Sets, between: Floats, visits: Floats) -> Floats:
    """How often each set is entered from outside: all visits to its products, less the changes inside it."""
    return sets @ visits - ((sets @ between) * sets).sum(axis=1)
