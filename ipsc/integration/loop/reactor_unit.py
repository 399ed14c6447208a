"""A simulated unit with equations. Its parameters may differ from those of the controller's model."""

import numpy as np

from ipsc.core.outcome import Row
from ipsc.core.run import Halted
from ipsc.dynamics.symbolic import Model
from ipsc.integration.definitions import EconomicSimulators, quality_bands
from ipsc.integration.loop.excursions import Excursions
from ipsc.integration.loop.moves import Move
from ipsc.integration.loop.problem import Event, Loop
from ipsc.integration.loop.units import SimulatedUnit
from ipsc.integration.plant.grades import Grades
from ipsc.integration.plant.plant import UnitModel
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

SAMPLES = 6


def loop_bands(loop: Loop, grades: Grades) -> dict[str, dict[str, float]]:
    """For each product, the half-width on each quantity that decides whether its output counts."""
    bands = quality_bands(grades.reactor, grades.model, grades.points[: grades.count], grades.spans)
    return {product: loop.band_for(grades.reactor.dynamics) or band for product, band in bands.items()}


def is_in_band(grades: Grades, band: dict[str, float], product: str, points: Floats) -> bool:
    """Whether the product is within this band at all the points."""
    model, grade = grades.model, grades.points[grades.names.index(product)]
    qualities = model.quantities(band)
    errors = np.abs(model.value(qualities, points) - model.value(qualities, grade))
    return bool((errors <= list(band.values())).all())


class SimulatedReactor(SimulatedUnit):
    """The unit with its true parameters."""

    def __init__(self, model: UnitModel, grades: Grades, loop: Loop) -> None:
        super().__init__(model)
        dynamics = grades.reactor.dynamics
        self._model = Model(dynamics, list(dynamics.parameters))
        self._grades, self._bands = grades, loop_bands(loop, grades)
        self._simulators = EconomicSimulators(grades.reactor, self._model, grades.spans, SAMPLES)
        self._excursions = Excursions(grades)
        self._parameters = {name: loop.plant.get(name, value) for name, value in dynamics.parameters.items()}
        if self.is_full:
            self.variables = grades.points[model.first_node]

    def shift(self, event: Event) -> None:
        """The controller is not told."""
        if event.parameter in self._parameters:
            self._parameters[event.parameter] = event.value or 0.0

    @property
    def excursions(self) -> list[Row]:
        """The bounds and path constraints that it has passed."""
        return self._excursions.rows

    def _fill(self) -> None:
        super()._fill()
        self.variables = self._grades.points[self.model.cold]

    def _flow(self, move: Move, duration: float) -> Row:
        assert self.variables is not None and move.inputs is not None and move.product is not None
        model, parameters = self._model, list(self._parameters.values())
        grade = self._grades.points[self._grades.names.index(move.product)]
        simulator = self._simulators.towards(grade)
        inputs = self._actuated(move.inputs, duration)
        try:
            start = simulator.regular(self.variables, grade, parameters)
            found = simulator.run(start, [self.time, self.time + duration], inputs, parameters)
        except IntegrationError as error:
            raise Halted("solver_error", f"The plant could not be simulated: {error}.") from None
        self.variables = found.variables[0, -1]
        self._excursions.record(found.times[0], found.variables[0])
        in_band = is_in_band(self._grades, self._bands[move.product], move.product, found.variables[0])
        output, cost, transition_cost = found.integrals[0].tolist()
        made = max(0.0, output) if move.activity == "run" else 0.0
        return {
            "product": move.product,
            "amount": made if in_band else 0.0,
            "off_spec": 0.0 if in_band else made,
            "running_cost": cost + transition_cost if move.activity == "transition" else cost,
            **dict(zip(model.names, self.variables.tolist(), strict=True)),
        }

    def _actuated(self, wanted: Floats, duration: float) -> Floats:
        """The inputs that the plant really gets. They keep their bounds and rate limits, whatever a controller asks."""
        model, last = self._model, self.steps[-1] if self.steps else None
        inputs = np.clip(wanted, model.lower[model.inputs], model.upper[model.inputs])
        if self.variables is None or last is None or last["activity"] == "fill":
            return inputs
        between_middles = (last["end"] - last["start"] + duration) / 2
        held = self.variables[model.inputs]
        for at, part in enumerate(model.dynamics.inputs.values()):
            if part.max_rate is not None:
                reach = part.max_rate * between_middles
                inputs[at] = np.clip(inputs[at], held[at] - reach, held[at] + reach)
        return inputs
