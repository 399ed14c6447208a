"""Roots of small dense systems, which may have more equations than unknowns."""

from collections.abc import Callable

import numpy as np

from ipsc.solvers.linear.program import Floats

# Gives the residuals and their Jacobian. The unknowns are scaled to be of order 1.
System = Callable[[Floats], tuple[Floats, Floats]]

TOLERANCE = 1e-9
MOST_STEPS = 60
MOST_RELAXING_STEPS = 300


def find_root(system: System, start: Floats) -> Floats | None:
    """Damped Gauss-Newton. It is here because importing scipy.optimize takes longer than a whole plan."""
    point = start
    with np.errstate(all="ignore"):
        residuals, jacobian = system(point)
        for _ in range(MOST_STEPS):
            if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
                return None
            weights = _weights(jacobian)
            step = np.linalg.lstsq(jacobian * weights[:, None], -residuals * weights, rcond=None)[0]
            error = np.linalg.norm(residuals * weights)
            if error < TOLERANCE:
                return point + step
            for length in 0.5 ** np.arange(12):
                residuals, jacobian = system(point + length * step)
                if np.linalg.norm(residuals * weights) < (1 - 1e-4 * length) * error:
                    break
            else:
                return None
            point = point + length * step
    return None


def find_root_within(system: System, start: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Slower, but it never leaves the bounds, outside which the equations may be undefined."""
    from scipy.optimize import least_squares

    weights = _weights(system(start)[1])
    try:
        with np.errstate(all="ignore"):
            nearest = least_squares(
                lambda point: system(point)[0] * weights,
                start,
                lambda point: system(point)[1] * weights[:, None],
                (lower, upper),
                max_nfev=100,
            )
    except ValueError:
        return None
    return find_root(system, nearest.x)


def relax(system: System, start: Floats, n_states: int, lower: Floats, upper: Floats) -> Floats:
    """Follow a DAE towards rest by implicit Euler steps of growing length: pseudo-transient continuation.

    The first `n_states` equations are rates and the others residuals. The point stays strictly within its bounds.
    """
    point, step = start, None
    masses = np.diag((np.arange(len(start)) < n_states).astype(float))
    with np.errstate(all="ignore"):
        for _ in range(MOST_RELAXING_STEPS):
            residuals, jacobian = system(point)
            if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
                break
            step = 1.5 * step if step else 0.1 / (np.abs(np.diag(jacobian)[:n_states]).max() or 1.0)
            try:
                move = np.linalg.solve(masses / step - jacobian, residuals)
            except np.linalg.LinAlgError:
                break
            # No step goes more than nine tenths of the way to a bound.
            point = point + np.clip(move, 0.9 * (lower - point), 0.9 * (upper - point))
    return point


def _weights(jacobian: Floats) -> Floats:
    """Makes each residual a distance in the unknowns, whatever the unit of its equation."""
    sizes = np.linalg.norm(jacobian, axis=1)
    return 1 / np.where(sizes > 0, sizes, 1.0)
