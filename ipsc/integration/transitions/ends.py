"""How near to its steady state a transition must end.

Real models have modes that no input moves, such as a mass balance, or that the inputs move only weakly. An exact end
is then redundant, ill-conditioned or impossible, and a small box around the steady state takes its place.
"""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from ipsc.dynamics.linearisation import Linearisation, LinearSystem
from ipsc.dynamics.symbolic import Model
from ipsc.integration.definitions import quality_bands
from ipsc.integration.reactor import LOOSEST_DEFAULT_END, Reactor
from ipsc.solvers.linear.program import Floats

# An exact end is well posed if the inputs can move the states by this share of their sizes, in every direction.
LEAST_REACH = 0.02
# The durations at which that is tried, as shares of `max_transition`.
DURATION_SHARES = (1.0, 0.2, 0.04, 0.008)
TRIAL_ELEMENTS = 20
# An input that is nearer to a bound than this share of its range can move to one side only.
ON_BOUND = 1e-6
# What is left at the end may carry a quality over this share of its band.
BAND_SHARE = 0.9
TIGHTEST_DEFAULT_END = 1e-5


def end_tolerance(reactor: Reactor, model: Model, grades: Floats, spans: Floats, sizes: Floats) -> float:
    """The case's own; or else 0 where exact ends are well posed at every grade; or else at most 0.001."""
    if reactor.end_tolerance is not None:
        return reactor.end_tolerance
    linearisation = Linearisation(model, sizes)
    systems = [linearisation.at(grade) for grade in grades]
    pairs = list(zip(systems, grades, strict=True))
    if all(_can_end_exactly(system, grade, model, sizes, reactor.max_transition) for system, grade in pairs):
        return 0.0
    banded = zip(pairs, quality_bands(reactor, model, grades, spans).values(), strict=True)
    safe = [_largest_safe_end(system, grade, band, model, sizes) for (system, grade), band in banded]
    tolerance = min([LOOSEST_DEFAULT_END, *safe])
    return max(TIGHTEST_DEFAULT_END, float(f"{tolerance:.2g}"))


def _can_end_exactly(system: LinearSystem, grade: Floats, model: Model, sizes: Floats, longest: float) -> bool:
    """Whether the least singular value of the reachability matrix [G, F G, F F G, ...] is large enough."""
    ranges = np.minimum(model.upper - model.lower, 100 * sizes)[model.inputs]
    room = np.minimum(grade - model.lower, model.upper - grade)[model.inputs]
    moves = np.where(room > ON_BOUND * ranges, ranges, 0.0) / sizes[model.inputs]
    if TRIAL_ELEMENTS * np.count_nonzero(moves) < model.n_states:
        return False
    for share in DURATION_SHARES:
        carry, push = system.held_for(share * longest / TRIAL_ELEMENTS)
        with np.errstate(all="ignore"):
            reach = np.hstack([np.linalg.matrix_power(carry, k) @ (push * moves) for k in range(TRIAL_ELEMENTS)])
        # Beyond this size, an unstable mode hides the least singular value in rounding.
        if np.abs(reach).max() < 1e9 and np.linalg.svd(reach, compute_uv=False)[-1] >= LEAST_REACH:
            return True
    return False


def _largest_safe_end(
    system: LinearSystem, grade: Floats, band: Mapping[str, float], model: Model, sizes: Floats
) -> float:
    """The largest box from which the linear system, left alone, keeps each quality within its band."""
    slopes = model.function(ca.jacobian(model.quantities(band), model.variables))(0.0, grade, []).full() * sizes
    qualities = (slopes[:, model.states] + slopes[:, model.algebraics] @ system.z) / np.c_[list(band.values())]
    times: Sequence[float] = [0.0]
    if system.growth < 0:
        times = [0.0, *np.geomspace(1e-3, 3.0, 12) / -system.growth]
    worst = max(np.abs(qualities @ system.held_for(time)[0]).sum(axis=1).max() for time in times)
    return float(BAND_SHARE / worst) if worst > 0 else np.inf
