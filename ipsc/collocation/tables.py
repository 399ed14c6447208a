"""A trajectory as the tables, the metrics and the objective of a result."""

import numpy as np

from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.outcome import Outcome, Row
from ipsc.dynamics.simulation import Simulator
from ipsc.dynamics.symbolic import Model, inside
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.integrator import IntegrationError

# Below this share of its largest size, a variable is summarised as 0. An interior-point solver never quite gets there.
NOUGHT = 1e-7


def outcome_of(problem: ControlProblem, model: Model, trajectory: Trajectory) -> Outcome:
    """A converged NLP is a local optimum, which is all that its bound rests on."""
    control, parameters = problem.control, trajectory.parameters
    elements, times, values = (np.array(part) for part in zip(*trajectory.samples(), strict=True))
    # A polynomial may swing past a bound that the NLP left out as redundant. The plant itself cannot.
    values[:, model.states] = np.clip(values, model.lower, model.upper)[:, model.states]
    _solve_edge_algebraics(model, trajectory, times, values)
    final_value = float(model.function(model.expression(control.final_value or "0"))(times[-1], values[-1], parameters))
    integral = _integral(model, trajectory, control.integral) if control.integral else 0.0
    objective = final_value + integral
    metrics = {"duration": trajectory.duration, "final_value": final_value, "integral": integral}
    if problem.integer_inputs:
        inputs = trajectory.inputs(model)
        metrics["switches"] = round(sum(_switches(problem, inputs).values()))
        metrics["switching_cost"] = switching_cost(problem, inputs)
        objective += control.sign * metrics["switching_cost"]
    columns = ["element", "time", *model.names]
    rows = zip((elements + 1).tolist(), times.tolist(), *values.T.tolist(), strict=True)
    return Outcome(
        status="optimal",
        proof="local",
        objective=objective,
        bound=objective,
        metrics=metrics | {"elements": trajectory.mesh.elements},
        tables={
            "trajectory": [dict(zip(columns, row, strict=True)) for row in rows],
            "variables": _variables(model, values),
            "parameters": [{"name": name, "value": float(parameters[at])} for at, name in enumerate(model.free)],
        },
        columns={"parameters": ("name", "value")},
    )


def switching_cost(problem: ControlProblem, inputs: Floats) -> float:
    """Of all integer inputs. `inputs` has a row for each element."""
    parts = problem.integer_inputs
    return sum((parts[name].switch_cost or 0.0) * count for name, count in _switches(problem, inputs).items())


def _switches(problem: ControlProblem, inputs: Floats) -> dict[str, float]:
    """The steps of each integer input, up and down, with any from its value in `initial`."""
    counts = {}
    for name, values in zip(problem.dynamics.inputs, inputs.T, strict=True):
        if name in problem.integer_inputs:
            before = problem.control.initial.get(name)
            steps = np.diff(values, prepend=before if isinstance(before, float) else values[0])
            counts[name] = float(np.abs(steps).sum())
    return counts


def _integral(model: Model, trajectory: Trajectory, integrand: str) -> float:
    mesh, lengths = trajectory.mesh, trajectory.duration * trajectory.mesh.lengths
    times = trajectory.edge_times[:-1, None] + lengths[:, None] * inside(mesh.roots)
    values = model.along(model.expression(integrand), times, trajectory.point_values, trajectory.parameters)
    return float(lengths @ values[..., 0] @ mesh.coefficients()[2])


def _solve_edge_algebraics(model: Model, trajectory: Trajectory, times: Floats, values: Floats) -> None:
    """Rows that are no collocation points would otherwise hold extrapolated algebraics."""
    if not model.n_algebraics:
        return
    mesh, simulator = trajectory.mesh, Simulator(model, model.spans(values))
    for row in [0] if mesh.scheme == "radau" else range(0, len(times), mesh.points + 1):
        time = times[row] + inside(0.0) * (times[row - 1 if row else 1] - times[row])
        try:
            values[row] = simulator.consistent(values[row], time, trajectory.parameters.tolist())
        except IntegrationError:
            continue  # The replay meets the same failure, and reports it.


def _variables(model: Model, values: Floats) -> list[Row]:
    values = np.where(np.abs(values) < NOUGHT * np.abs(values).max(axis=0), 0.0, values)
    roles = ["state"] * model.n_states + ["algebraic"] * model.n_algebraics + ["input"] * model.n_inputs
    return [
        {"name": name, "role": role, "unit": variable.unit}
        | {"first": column[0], "last": column[-1], "lowest": min(column), "highest": max(column)}
        for (name, variable), role, column in zip(
            model.dynamics.variables.items(), roles, values.T.tolist(), strict=True
        )
    ]
