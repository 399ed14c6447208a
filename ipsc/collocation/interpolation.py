"""A control result's variables at any time, from its collocation polynomials."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.errors import InputError
from ipsc.core.outcome import Row

if TYPE_CHECKING:
    import pandas as pd

    from ipsc.result import Result


def interpolate(result: "Result", times: ArrayLike) -> "pd.DataFrame":
    """A row for each time. At the edge of an element, an input has the value that it steps to."""
    import pandas as pd

    problem = result.problem
    if not isinstance(problem, ControlProblem) or not result.rows.get("trajectory"):
        raise InputError.at("result", "has no trajectory; pass a solved result of kind control")
    trajectory, times = trajectory_of(problem, result.rows["trajectory"]), np.asarray(times, dtype=float).ravel()
    if not (np.abs((times - trajectory.start) / trajectory.duration - 0.5) <= 0.5 + 1e-9).all():
        raise InputError.at("times", f"must lie between {trajectory.start:g} and {trajectory.edge_times[-1]:.10g}")
    return pd.DataFrame(trajectory.at(times), pd.Index(times, name="time"), list(problem.dynamics.variables))


def trajectory_of(problem: ControlProblem, rows: Sequence[Row]) -> Trajectory:
    """The polynomials behind the rows of a result's table."""
    settings, names = problem.collocation, list(problem.dynamics.variables)
    # A Legendre element has one more row, for its end.
    each = settings.points if settings.scheme == "radau" else settings.points + 1
    values = np.array([[row[name] for name in names] for row in rows])
    edges = np.array([row["time"] for row in rows[::each]])
    duration = edges[-1] - edges[0]
    mesh = Mesh(tuple(((edges - edges[0]) / duration).tolist()), settings.points, settings.scheme)
    points = values[1:].reshape(mesh.elements, each, -1)[:, : settings.points]
    return Trajectory(mesh, edges[0], duration, values[::each, : len(problem.dynamics.states)], points)
