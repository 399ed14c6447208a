"""Replays one transition, in the tables and by the code that the final check uses."""

from functools import cached_property

from ipsc.integration.check_dynamics import ReactorReplay, Verdict
from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.frontier import Pair, Point
from ipsc.integration.transitions.tables import course_tables


class PointReplay:
    """For the transitions of one unit. Its simulator is built on first use."""

    def __init__(self, grades: Grades) -> None:
        self._grades = grades

    def verdict(self, pair: Pair, point: Point) -> Verdict:
        """Whether the transition passes, and else why not."""
        origin, product = (self._grades.names[node] for node in pair)
        move = {"from": origin, "to": product, "start": 0.0, "duration": point.duration, "cost": point.cost}
        courses = course_tables(point, 0.0, self._grades)
        return self._reactor.judge(move, courses["trajectories"], courses["settling"])

    @cached_property
    def _reactor(self) -> ReactorReplay:
        grades = self._grades
        steady = dict(zip(grades.reactor.targets, grades.points, strict=False))
        return ReactorReplay(grades.reactor, steady, grades.end_tolerance)
