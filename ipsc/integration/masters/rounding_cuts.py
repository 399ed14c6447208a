"""The demand of a set of products needs a whole number of periods, unless some of it stays owed.

Take a set S of products, which the plan enters n(S) times, and a part D of it whose demand takes d of run time. After
each entry at most W of work is done before the period ends, so with owed(D) also as run time:

    W n(S) + owed(D) >= d.

Since n(S) is whole, mixed-integer rounding gives the cut

    n(S) + owed(D) / r >= k,   where k = ceil(d / W) and r = d - (k - 1) W is the load of the last period.

With n(S) = k - m and m >= 1, at least r + (m - 1) W >= m r stays owed, which is what the cut says.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipsc.integration.masters.blocks.arcs import USED
from ipsc.integration.masters.product_sets import VIOLATED, Sets
from ipsc.solvers.linear.program import Floats


class RoundingCut(NamedTuple):
    """n(entered) + owed(served) / last_load >= periods"""

    entered: NDArray[np.bool_]
    served: NDArray[np.bool_]
    last_load: float
    periods: float


def violated_rounding_cuts(
    sets: Sets, entries: Floats, demand: Floats, owed: Floats, most_work: float, most_cuts: int
) -> Iterator[RoundingCut]:
    """For each set S, the most violated of three choices of D. Small sets come first, since their rows are short.

    `entries` is n(S) for each set. `demand` and `owed` are by product, as run time.
    """
    share_met = (demand - owed) / np.maximum(demand, USED)
    best_met = np.eye(len(demand), dtype=bool)[np.argmax(sets * share_met, axis=1)]
    fully_met = owed <= USED * demand
    # By choice, set and product.
    served = np.stack([sets, sets & fully_met, sets & best_met])
    load = served @ demand
    periods = np.ceil(load / most_work - 1e-6)
    last_load = np.maximum(load - (periods - 1) * most_work, USED * most_work)
    violation = periods - entries - (served @ owed) / last_load
    choices = np.argmax(violation, axis=0)
    worst = violation.max(axis=0)
    for row in np.argsort(-worst / np.sqrt(sets.sum(axis=1)))[:most_cuts]:
        if worst[row] > VIOLATED:
            at = choices[row], row
            yield RoundingCut(sets[row], served[at], float(last_load[at]), float(periods[at]))
