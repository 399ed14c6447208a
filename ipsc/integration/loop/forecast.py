"""Whether the planned inputs still lead the plant along its planned course."""

import numpy as np

from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import Model
from ipsc.integration.loop.reactor_unit import is_in_band
from ipsc.integration.loop.timeline import Span
from ipsc.integration.plant.grades import Grades
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

SAMPLES = 6
# The plant may stray this many times as far as the plan's own replay.
ALLOWANCE = 1.5


class Forecast:
    """Simulates the rest of a course on the controller's model.

    While that goes well, the planned inputs are better than an NMPC's. A fastest move has its inputs at their limits,
    so it cannot make up for even the rounding of a further solve, which an unstable plant then multiplies.
    """

    def __init__(self, grades: Grades, model: Model, bands: dict[str, dict[str, float]]) -> None:
        self._grades, self._model, self._bands = grades, model, bands
        self._simulator = Simulator(model, grades.spans, samples=SAMPLES)
        # The course and the estimates for which the forecast was last good.
        self._confirmed: tuple[Span, Floats] | None = None

    def holds(self, span: Span, time: float, measured: Floats, parameters: Floats) -> bool:
        """It is simulated again only for a new course, or after the estimates have changed."""
        if self._confirmed is not None and self._confirmed[0] is span and self._confirmed[1] is parameters:
            return True
        try:
            stays_on_course = self._stays_on_course(span, time, measured, parameters.tolist())
        except IntegrationError:
            stays_on_course = False
        self._confirmed = (span, parameters) if stays_on_course else None
        return stays_on_course

    def _stays_on_course(self, span: Span, time: float, measured: Floats, parameters: list[float]) -> bool:
        assert span.edges is not None and span.times is not None and span.course is not None and span.grade is not None
        grades, model = self._grades, self._model
        ahead = span.edges[span.edges > time]
        planned = span.course[np.searchsorted(span.times, ahead)]
        start = self._simulator.regular(measured, span.grade, parameters)
        points = self._simulator.run(start, [time, *ahead], planned[:, model.inputs], parameters).variables
        errors = (np.abs(points[:, -1] - planned) / grades.spans)[:, model.states]
        if errors.max() > ALLOWANCE * grades.reactor.collocation.tolerance:
            return False
        return span.activity != "run" or is_in_band(grades, self._bands[str(span.product)], str(span.product), points)
