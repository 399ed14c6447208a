"""States, algebraics and inputs over time, as collocation represents them."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ipsc.collocation.mesh import Mesh
from ipsc.dynamics.symbolic import Model
from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class Trajectory:
    """A polynomial for each variable on each element of a mesh, and the values of the free parameters."""

    mesh: Mesh
    start: float
    duration: float
    # The states at each edge of the mesh.
    edge_states: Floats
    # All variables, in the model's order, by element and collocation point.
    point_values: Floats
    parameters: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def straight(
        cls, model: Model, mesh: Mesh, first: Floats, last: Floats, duration: float, start: float = 0.0
    ) -> "Trajectory":
        """A guess in which every variable moves evenly from `first` to `last`."""
        edges = first + np.array(mesh.edges)[:, None] * (last - first)
        points = first + mesh.point_shares[:, :, None] * (last - first)
        return cls(mesh, start, duration, edges[:, model.states], points)

    @property
    def edge_times(self) -> Floats:
        """The clock times of the mesh's edges."""
        return self.start + self.duration * np.array(self.mesh.edges)

    def inputs(self, model: Model) -> Floats:
        """The inputs, with a row for each element."""
        return self.point_values[:, 0, model.inputs]

    def at(self, times: ArrayLike) -> Floats:
        """All variables, with a row for each time. At an edge, an input has the value that it steps to."""
        return self._at_shares((np.atleast_1d(np.asarray(times, dtype=float)) - self.start) / (self.duration or 1.0))

    def on(self, mesh: Mesh) -> "Trajectory":
        """The same curves on another mesh, as a guess for it."""
        if mesh == self.mesh:
            return self
        edges = self._at_shares(np.array(mesh.edges))[:, : self.edge_states.shape[1]]
        points = self._at_shares(mesh.point_shares.ravel() - 1e-9).reshape(mesh.elements, mesh.nodes, -1)
        return replace(self, mesh=mesh, edge_states=edges, point_values=points)

    def between(self, start: float, end: float) -> "Trajectory":
        """The part between two times on the same mesh, as a guess. Past its end, a trajectory stays where it is."""
        mesh, duration = self.mesh, end - start
        edges = self.at(start + duration * np.array(mesh.edges))[:, : self.edge_states.shape[1]]
        points = self.at(start + duration * (mesh.point_shares.ravel() - 1e-9)).reshape(self.point_values.shape)
        return replace(self, start=start, duration=duration, edge_states=edges, point_values=points)

    def samples(self) -> list[tuple[int, float, Floats]]:
        """Element, time and all variables: at the start, at each collocation point, and at each element's end."""
        mesh = self.mesh
        places = mesh.roots if mesh.scheme == "radau" else np.append(mesh.roots, 1.0)
        elements = np.append(0, np.repeat(np.arange(mesh.elements), len(places)))
        shares = np.append(0.0, np.tile(places, mesh.elements))
        times = (1 - shares) * self.edge_times[elements] + shares * self.edge_times[elements + 1]
        return list(zip(elements.tolist(), times.tolist(), self._within(elements, shares), strict=True))

    def _at_shares(self, shares: Floats) -> Floats:
        edges = np.array(self.mesh.edges)
        elements = np.clip(np.searchsorted(edges, shares + 1e-12, side="right") - 1, 0, self.mesh.elements - 1)
        return self._within(elements, np.clip((shares - edges[elements]) / self.mesh.lengths[elements], 0.0, 1.0))

    def _within(self, elements: np.ndarray, places: Floats) -> Floats:
        n_states = self.edge_states.shape[1]
        points = self.point_values[elements]
        # Measured from the first point, so that a constant input comes back exactly.
        values = points[:, 0] + np.einsum("tp,tpv->tv", self.mesh.point_weights(places), points - points[:, :1])
        rises = points[:, :, :n_states] - self.edge_states[elements, None]
        basis = self.mesh.state_weights(places)[:, 1:]
        values[:, :n_states] = self.edge_states[elements] + np.einsum("tp,tpv->tv", basis, rises)
        return values
