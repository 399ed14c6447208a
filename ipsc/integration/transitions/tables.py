"""Transitions and steady states as rows of a result's tables."""

from dataclasses import replace

from ipsc.collocation.trajectory import Trajectory
from ipsc.core.outcome import Row
from ipsc.integration.plant.grades import Grades
from ipsc.integration.reactor import TRAJECTORY_COLUMNS
from ipsc.integration.transitions.frontier import Point


def course_tables(point: Point, start: float, grades: Grades) -> dict[str, list[Row]]:
    """The rows that a transition which begins at `start` adds to `trajectories` and to `settling`."""
    return {
        "trajectories": _course_rows(point.trajectory, start, grades),
        "settling": _course_rows(point.settling, start + point.duration, grades),
    }


def course_columns(grades: Grades) -> dict[str, tuple[str, ...]]:
    """The columns of those two tables, which may have no rows."""
    return dict.fromkeys(("trajectories", "settling"), (*TRAJECTORY_COLUMNS, *grades.model.names))


def steady_state_rows(grades: Grades) -> list[Row]:
    """A row for each product and variable."""
    return [
        {"product": product, "variable": name, "value": value}
        for product, point in zip(grades.reactor.targets, grades.points, strict=False)
        for name, value in zip(grades.model.names, point, strict=True)
    ]


def _course_rows(trajectory: Trajectory | None, start: float, grades: Grades) -> list[Row]:
    if trajectory is None:
        return []
    return [
        {"element": element + 1, "time": time, **dict(zip(grades.model.names, values.tolist(), strict=True))}
        for element, time, values in replace(trajectory, start=start).samples()
    ]
