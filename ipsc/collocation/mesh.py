"""Finite elements on the interval from 0 to 1, and the polynomials on each."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ipsc.collocation.settings import Collocation, Scheme
from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class Mesh:
    edges: tuple[float, ...]
    points: int = 3
    scheme: Scheme = "radau"

    @classmethod
    def of(cls, settings: Collocation) -> "Mesh":
        ends = np.cumsum([0.0, *(settings.lengths or [1.0] * settings.elements)])
        return cls(tuple((ends / ends[-1]).tolist()), settings.points, settings.scheme)

    @property
    def elements(self) -> int:
        return len(self.edges) - 1

    @property
    def lengths(self) -> Floats:
        return np.diff(self.edges)

    @property
    def roots(self) -> Floats:
        """Where the collocation points lie in an element, from 0 to 1."""
        return _roots(self.points, self.scheme)

    @property
    def point_shares(self) -> Floats:
        """Where every collocation point lies, with a row for each element."""
        return np.array(self.edges[:-1])[:, None] + self.lengths[:, None] * self.roots

    def coefficients(self) -> tuple[Floats, Floats, Floats]:
        """Weights on an element's start and points for the slope at each point and for the end; then for quadrature."""
        slopes, end, _ = ca.collocation_coeff(self.roots.tolist())
        # CasADi's own weights add up to a half for one Radau point.
        quadrature = np.linalg.solve(np.vander(self.roots, increasing=True).T, 1 / np.arange(1, self.points + 1))
        return slopes.full(), end.full().ravel(), quadrature.astype(float)

    def halved(self, elements: Iterable[int] | None = None) -> "Mesh":
        """The mesh with those elements, or all, cut in two."""
        chosen = range(self.elements) if elements is None else set(elements)
        middles = [(self.edges[at] + self.edges[at + 1]) / 2 for at in chosen]
        return Mesh(tuple(sorted([*self.edges, *middles])), self.points, self.scheme)


def lagrange_basis(nodes: Floats, places: ArrayLike) -> Floats:
    """The weight of each node's value at each place, with a row for each place."""
    powers = np.vander(np.asarray(places, dtype=float), len(nodes), increasing=True)
    return powers @ np.linalg.inv(np.vander(nodes, increasing=True)).astype(float)


@cache
def _roots(points: int, scheme: Scheme) -> Floats:
    return np.array(ca.collocation_points(points, scheme))
