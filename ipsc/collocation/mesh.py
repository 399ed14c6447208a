"""Finite elements on the interval from 0 to 1, and the polynomials on each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.collocation.settings import Collocation, Scheme
from ipsc.solvers.linear.program import Floats

# Edges that are nearer than this share of the duration are one.
SAME_EDGE = 1e-7


@dataclass(frozen=True)
class Mesh:
    """Inputs are constant on each element. It is crossed in equal `steps`, each a polynomial through its `points`."""

    edges: tuple[float, ...]
    points: int = 3
    scheme: Scheme = "radau"
    steps: int = 1

    @classmethod
    def of(cls, settings: Collocation) -> "Mesh":
        """The mesh that a `[collocation]` table asks for."""
        ends = np.cumsum([0.0, *(settings.lengths or [1.0] * settings.elements)])
        return cls(tuple((ends / ends[-1]).tolist()), settings.points, settings.scheme)

    @property
    def elements(self) -> int:
        """Their number."""
        return len(self.edges) - 1

    @property
    def lengths(self) -> Floats:
        """Each element's share of the whole."""
        return np.diff(self.edges)

    @property
    def nodes(self) -> int:
        """The number of collocation points in a whole element."""
        return self.points * self.steps

    @property
    def roots(self) -> Floats:
        """Where the collocation points lie in an element, from 0 to 1."""
        return (np.arange(self.steps)[:, None] + _roots(self.points, self.scheme)).ravel() / self.steps

    @property
    def point_shares(self) -> Floats:
        """Where every collocation point lies, with a row for each element."""
        return np.array(self.edges[:-1])[:, None] + self.lengths[:, None] * self.roots

    def coefficients(self) -> tuple[Floats, Floats, Floats]:
        """Weights on an element's start and points for the slope at each point and for the end; then for quadrature."""
        return _coefficients(replace(self, edges=(0.0, 1.0)))

    def state_weights(self, places: Floats) -> Floats:
        """Weights on an element's start and points for a state at each place in it, with a row for each place."""
        steps, within = self._steps_of(places)
        basis = lagrange_basis(np.append(0.0, _roots(self.points, self.scheme)), within)
        return np.einsum("tp,tpn->tn", basis, np.array(self._step_values()[:-1])[steps])

    def point_weights(self, places: Floats) -> Floats:
        """The same on the points alone, for a variable that may jump at the start of a step."""
        steps, within = self._steps_of(places)
        weights = np.zeros((len(places), self.steps, self.points))
        weights[np.arange(len(places)), steps] = lagrange_basis(_roots(self.points, self.scheme), within)
        return weights.reshape(len(places), self.nodes)

    def _steps_of(self, places: Floats) -> tuple[np.ndarray, Floats]:
        """The step that each place lies in or ends, and the place within that step."""
        steps = np.clip(np.ceil(places * self.steps - 1e-12) - 1, 0, self.steps - 1).astype(int)
        return steps, places * self.steps - steps

    def _step_values(self) -> list[Floats]:
        """For each step, its start and its points as weights on those of the element; last, the element's end."""
        to_end = ca.collocation_coeff(_roots(self.points, self.scheme).tolist())[1].full().T
        if self.scheme == "radau":
            # Exactly the last point, so that the steps stay apart in the NLP's sparsity.
            to_end = to_end.round()
        start, *own = np.split(np.eye(1 + self.nodes), range(1, 1 + self.nodes, self.points))
        values = []
        for points in own:
            values.append(np.vstack([start, points]))
            start = to_end @ values[-1]
        return [*values, start]

    def halved(self, elements: Iterable[int] | None = None) -> "Mesh":
        """The mesh with those elements, or all, cut in two."""
        chosen = range(self.elements) if elements is None else set(elements)
        middles = [(self.edges[at] + self.edges[at + 1]) / 2 for at in chosen]
        return replace(self, edges=tuple(sorted([*self.edges, *middles])))

    def cut(self, pieces: ArrayLike) -> "Mesh":
        """The mesh with each element cut into its number of equal pieces."""
        counts = np.broadcast_to(np.maximum(pieces, 1), self.elements).tolist()
        starts = [
            start + length * piece / count
            for start, length, count in zip(self.edges, self.lengths.tolist(), counts, strict=False)
            for piece in range(count)
        ]
        return replace(self, edges=(*starts, 1.0))

    def with_edges(self, shares: ArrayLike) -> "Mesh":
        """The mesh with an edge at each of these shares that lies inside it. An edge that is very near moves there."""
        wanted = np.unique(np.asarray(shares, dtype=float))
        wanted = wanted[(wanted > SAME_EDGE) & (wanted < 1 - SAME_EDGE)]
        wanted = wanted[np.diff(wanted, prepend=0.0) > SAME_EDGE]
        edges = np.array(self.edges)
        taken = np.searchsorted(wanted, edges - SAME_EDGE) < np.searchsorted(wanted, edges + SAME_EDGE)
        return replace(self, edges=tuple(np.union1d(edges[~taken], wanted).tolist()))


@cache
def _coefficients(element: Mesh) -> tuple[Floats, Floats, Floats]:
    roots = _roots(element.points, element.scheme)
    step_slopes = ca.collocation_coeff(roots.tolist())[0].full()
    *steps, end = element._step_values()
    slopes = np.hstack([element.steps * values.T @ step_slopes for values in steps])
    # CasADi's own weights add up to a half for one Radau point.
    quadrature = np.linalg.solve(np.vander(roots, increasing=True).T, 1 / np.arange(1, element.points + 1))
    return slopes, end[0], np.tile(quadrature, element.steps) / element.steps


def lagrange_basis(nodes: Floats, places: ArrayLike) -> Floats:
    """The weight of each node's value at each place, with a row for each place."""
    powers = np.vander(np.asarray(places, dtype=float), len(nodes), increasing=True)
    return powers @ np.linalg.inv(np.vander(nodes, increasing=True)).astype(float)


@cache
def _roots(points: int, scheme: Scheme) -> Floats:
    return np.array(ca.collocation_points(points, scheme))
