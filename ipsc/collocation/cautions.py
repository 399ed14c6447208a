"""What a user should know of a solution that passed its replay, and what keeps it from being called optimal."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.switching import SwitchingTimes
from ipsc.collocation.trajectory import Trajectory
from ipsc.dynamics.symbolic import CASADI, Model, column, inside
from ipsc.solvers.linear.program import Floats

# An expression jumps if it changes by this share of its largest size across a condition.
JUMP = 1e-4
BISECTIONS = 25
MOST_CROSSINGS = 4
# The share of a table's range by which its argument may leave it unremarked.
PAST_TABLE = 1e-3


def unseen_jumps(problem: ControlProblem, model: Model, switching: SwitchingTimes, found: Trajectory) -> list[str]:
    """A note for each condition on the states at which the model jumps. No derivative shows what moving that gains."""
    control = problem.control
    has_choices = model.n_inputs or model.free or control.durations[0] < control.durations[1]
    if not switching.others or not has_choices:
        return []
    limits = [part.excess(model.symbols, CASADI) for part in control.path]
    watched = column([model.rates, model.residuals, model.expression(control.integral or "0"), *limits])
    points = _samples(model, found)
    # Each element is also given the last inner place of the one before, so that a crossing at an edge is found.
    before = np.vstack([points[:1, 0], points[:-1, -2]])
    before[:, 1 + model.inputs.start :] = found.inputs(model)
    points = np.hstack([before[:, None], points])

    def along(expression: ca.SX, at: Floats) -> Floats:
        return model.along(expression, at[..., 0], at[..., 1:], found.parameters)

    sizes = np.nanmax(np.abs(along(watched, points)), axis=(0, 1))
    notes = []
    for place, text, difference in switching.others:
        positive = along(difference, points)[..., 0] > 0
        for element, at in np.argwhere(positive[:, 1:] != positive[:, :-1])[:MOST_CROSSINGS]:
            ends = points[element, at : at + 2].copy()
            for _ in range(BISECTIONS):
                middle = ends.mean(axis=0)
                same_as_first = (along(difference, middle)[0] > 0) == positive[element, at]
                ends[0 if same_as_first else 1] = middle
            # One end may lie on the very point where the condition changes, so both step back from it.
            ends += ends - ends[::-1]
            if (np.abs(np.diff(along(watched, ends), axis=0)) > JUMP * sizes).any():
                cure = "Smooth it with tanh, or switch at a free time, as in if_else(t < s, a, b)."
                notes.append(
                    f"The model jumps at time {ends[0, 0]:.6g}, where {text} in {place} changes. The solver cannot see "
                    f"what moving that jump would gain, so this may be no optimum. {cure}"
                )
                break
    return notes


def tables_left(problem: ControlProblem, model: Model, found: Trajectory) -> Iterator[str]:
    """A note for each look-up table that is read beyond its ends, and for each series that ends too early."""
    for name, table in problem.dynamics.lookups.items():
        points = _samples(model, found)
        arguments = model.along(model.expression(table.of), points[..., 0], points[..., 1:], found.parameters)
        first, *_, last = table.samples[0]
        farthest = arguments.flat[np.abs(arguments - (first + last) / 2).argmax()]
        if max(first - farthest, farthest - last) > PAST_TABLE * (last - first):
            yield (
                f"{table.of} reaches {farthest:.6g}, outside the table {name}, which runs from {first:g} to {last:g}. "
                "The table was continued by a straight line."
            )
    for name, series in problem.dynamics.series.items():
        times = series.samples[0]
        # A last step is expected to hold for a while; only a longer time than all rows cover is suspect.
        held = times[-1] - times[0] if series.interpolation == "step" else 0.0
        if series.period is None and len(times) > 2 and found.edge_times[-1] > times[-1] + held + 1e-9 * found.duration:
            yield f"The series {name} ends at time {times[-1]:g}, and keeps its last value after that."


def _samples(model: Model, found: Trajectory) -> Floats:
    """The time and then all variables, at five places in each element."""
    times = found.edge_times[:-1, None] + np.diff(found.edge_times)[:, None] * inside(np.linspace(0.0, 1.0, 5))
    values = found.at(times.ravel()).reshape(*times.shape, -1)
    values[..., model.inputs] = found.inputs(model)[:, None]
    return np.dstack([times, values])
