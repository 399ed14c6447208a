"""The searches hold many states as the columns of a matrix. These functions find equal and dominated states."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ipsc.scheduling.line.stepped import Flags, Ints

RANK_BITS = np.uint64(24)
ROUNDS = 6


def distinct(states: Ints) -> tuple[Ints, Ints]:
    """The position of one state of each kind, and for each state the number of its kind."""
    order = np.argsort(_hashes(states))
    opens = _opens_a_group(states.take(order, axis=1))
    kinds = np.empty(len(order), dtype=np.int32)
    kinds[order] = opens.cumsum() - 1
    return order[opens], kinds


def undominated(alike: Ints, criteria: NDArray[np.number], estimate: NDArray[np.number]) -> Ints:
    """The positions of the states that are not dominated.

    A state is dominated by one that is equal in `alike` and no greater in any of the `criteria`. Each state is compared
    only with its neighbour and with the few of least `estimate`. So some dominated states stay, which only costs time.
    """
    rank = (estimate - estimate.min()) / (np.ptp(estimate) or 1) * (2.0 ** int(RANK_BITS) - 1)
    order = np.argsort(_hashes(alike) >> RANK_BITS << RANK_BITS | rank.astype(np.uint64))
    group = _opens_a_group(alike.take(order, axis=1)).cumsum()
    winners, rest = [], order
    for _ in range(ROUNDS):
        leads = np.diff(group, prepend=0) > 0
        winners.append(rest[leads])
        leader, rest, group = winners[-1][leads.cumsum() - 1][~leads], rest[~leads], group[~leads]
        stays = (criteria.take(leader, axis=1) > criteria.take(rest, axis=1)).any(axis=0)
        rest, group = rest[stays], group[stays]
    stays = np.diff(group, prepend=0) > 0
    stays[1:] |= (np.diff(criteria.take(rest, axis=1)) < 0).any(axis=0)
    return np.concatenate([*winners, rest[stays]])


def _opens_a_group(states: Ints) -> Flags:
    opens = np.ones(states.shape[1], dtype=bool)
    opens[1:] = (states[:, 1:] != states[:, :-1]).any(axis=0)
    return opens


def _hashes(states: Ints) -> NDArray[np.uint64]:
    """They only bring equal states together. Equality is always confirmed, so a collision loses nothing."""
    return np.einsum("k,kn->n", _multipliers(len(states)), states).view(np.uint64)


@cache
def _multipliers(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).integers(-(2**63), 2**63, size=count) | 1
