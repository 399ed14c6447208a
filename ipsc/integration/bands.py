"""The band within which each grade counts as held."""

import numpy as np

from ipsc.dynamics.symbolic import Model
from ipsc.integration.reactor import Reactor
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
