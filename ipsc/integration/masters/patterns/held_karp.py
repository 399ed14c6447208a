"""The best sequence of every set of products at one price of time, by the dynamic programme of Held and Karp."""

import heapq
from collections.abc import Collection, Container, Mapping

import numpy as np

from ipsc.integration.masters.product_sets import all_sets
from ipsc.solvers.linear.program import Floats


class BestSequences:
    """For every set of products, as a bit mask, the sequences from one origin in order of their value."""

    def __init__(self, values: Mapping[tuple[int, int], float], origin: int, products: int) -> None:
        """`values` holds the value of the move between two nodes, where there is one."""
        nodes = (*range(products), origin)
        self._moves = np.array([[values.get((a, b), np.inf) for b in range(products)] for a in nodes])
        # The least value of starting from the origin, making the set of that bit mask, and ending on that product.
        self._ending = np.full((2**products, products), np.inf)
        self._ending[1 << np.arange(products), np.arange(products)] = self._moves[-1]
        sets = all_sets(products)
        for size in range(2, products + 1):
            for last in range(products):
                masks = np.flatnonzero((sets.sum(axis=1) == size) & sets[:, last]) + 1
                self._ending[masks, last] = (self._ending[masks ^ (1 << last)] + self._moves[:-1, last]).min(axis=1)
        self._least: Floats = self._ending.min(axis=1)

    def least_value(self, mask: int, barred: Collection[tuple[int, ...]]) -> float:
        """The value of the best sequence that is not barred."""
        return self.best(mask, barred)[0] if barred else float(self._least[mask])

    def best(self, mask: int, barred: Container[tuple[int, ...]] = ()) -> tuple[float, tuple[int, ...]]:
        """The best sequence that is not barred, and its value. It is built backwards, guided by the exact table."""
        queue: list[tuple[float, int, float, tuple[int, ...]]] = [(0.0, mask, 0.0, ())]
        while queue:
            value, rest, so_far, tail = heapq.heappop(queue)
            if not rest and tail not in barred:
                return value, tail
            for product in np.flatnonzero(np.isfinite(self._ending[rest])).tolist():
                longer = so_far + (self._moves[product, tail[0]] if tail else 0.0)
                if np.isfinite(longer):
                    whole = float(longer + self._ending[rest, product])
                    heapq.heappush(queue, (whole, rest ^ (1 << product), longer, (product, *tail)))
        return np.inf, ()
