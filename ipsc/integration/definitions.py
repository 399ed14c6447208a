"""What a unit's keys mean once its grades are known: the default quality band, and the cost of a transition."""

import casadi as ca
import numpy as np

from ipsc.core.expressions import parse
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import CASADI, Model
from ipsc.integration.reactor import Reactor, steady_values_in
from ipsc.solvers.linear.program import Floats

# With no band of its own, a grade is held while its targets stay within this share of their range.
DEFAULT_BAND = 0.01


def quality_bands(reactor: Reactor, model: Model, grades: Floats, spans: Floats) -> dict[str, dict[str, float]]:
    """Each product's own band, or else 1% of the range of each targeted quantity. `grades` has a row for each product.

    Where the targets are inputs only, all states count. A term's range is its largest magnitude over the grades.
    """
    dynamics = model.dynamics
    targeted = {name for target in reactor.targets.values() for name in target} - set(dynamics.inputs)
    names = [name for name in dynamics.quantities if name in targeted] or list(dynamics.states)
    magnitudes = np.abs(model.value(model.quantities(names), grades)).max(axis=0)
    ranges = dict(zip(names, magnitudes, strict=True)) | dict(zip(model.names, spans, strict=True))
    default = {name: DEFAULT_BAND * float(ranges[name] or 1.0) for name in names}
    return {product: dict(band) or default for product, band in reactor.bands.items()}


class EconomicSimulators:
    """For each grade, a simulator whose integrals are the output, the running cost, and the cost of moving there."""

    def __init__(self, reactor: Reactor, model: Model, spans: Floats, samples: int) -> None:
        """`model` may have free parameters. A grade's steady values are those at the case's own."""
        self._reactor, self._model, self._spans, self._samples = reactor, model, spans, samples
        self._meanings = steady_values_in(reactor.transition_cost_rate, reactor.dynamics)
        self._simulators: dict[tuple[float, ...], Simulator] = {}

    def towards(self, grade: Floats) -> Simulator:
        """Grades share one, unless the cost of a transition names their steady values."""
        reactor, model = self._reactor, self._model
        parameters = [reactor.dynamics.parameters[name] for name in model.free]
        values = tuple(model.value(model.quantities(self._meanings.values()), grade, parameters).tolist())
        if values not in self._simulators:
            symbols = model.symbols | {name: ca.SX(value) for name, value in zip(self._meanings, values, strict=True)}
            integrands = [parse(text).evaluate(symbols, CASADI) for text in reactor.formulas.values()]
            self._simulators[values] = Simulator(model, self._spans, integrands, self._samples)
        return self._simulators[values]
