"""The pictures of a control result."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ipsc.collocation.interpolation import trajectory_of
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.outcome import Outcome, Row
from ipsc.dynamics.symbolic import CASADI, Model
from ipsc.report.figures import (
    BAD,
    NEUTRAL,
    PALETTE,
    Picture,
    draw_limits,
    first_shown,
    label_time,
    literal,
    panel_grid,
    panels,
    time_label,
)

MOST_PANELS = 12
SAMPLES = 600


def pictures(problem: ControlProblem, outcome: Outcome) -> Iterator[Picture]:
    """The inputs, the states, any series and path constraints, and the refinement of the mesh."""
    dynamics, trajectory = problem.dynamics, trajectory_of(problem, outcome.tables["trajectory"])
    groups = (
        ("Inputs", list(dynamics.inputs), "Each input is constant on an element. Dashed lines are bounds."),
        ("States", [*dynamics.states, *dynamics.algebraics], "Dashed lines are bounds, and dots the required ends."),
    )
    for title, names, caption in groups:
        if names:
            more = first_shown(MOST_PANELS, len(names))
            yield Picture(title, _variables(problem, trajectory, names[:MOST_PANELS]), caption + more)
    if names := list(dynamics.series):
        caption = "The given data that change with time." + first_shown(MOST_PANELS, len(names))
        yield Picture("Time series", _series(problem, trajectory, names[:MOST_PANELS]), caption)
    if problem.control.constraints:
        caption = "The solid line is the smaller side of each constraint, and must stay under the dashed one."
        yield Picture("Path constraints", _constraints(problem, trajectory, outcome.tables["parameters"]), caption)
    if len(outcome.tables.get("meshes", ())) > 1:
        caption = "The re-simulation's error on each mesh against the tolerance, and where the last mesh is fine."
        yield Picture("Mesh refinement", _refinement(problem, trajectory, outcome.tables["meshes"]), caption)


def _grid(count: int, time_unit: str) -> tuple[Figure, list[Axes]]:
    height = 2.2 if count == 1 else 1.6
    columns = 1 if count <= 3 else 2
    return panel_grid(count, height=height, columns=columns, xlabel=time_label(time_unit))


def _times(trajectory: Trajectory) -> np.ndarray:
    """Even samples, and both sides of every edge, where a variable may jump."""
    edges = trajectory.edge_times
    return np.union1d(np.linspace(edges[0], edges[-1], SAMPLES), [*edges, *(edges[1:] - 1e-6 * np.diff(edges))])


def _variables(problem: ControlProblem, trajectory: Trajectory, names: Sequence[str]) -> Figure:
    figure, axes = _grid(len(names), problem.time_unit)
    variables, times = problem.dynamics.variables, _times(trajectory)
    curves = dict(zip(variables, trajectory.at(times).T, strict=True))
    for ax, name in zip(axes, names, strict=True):
        variable = variables[name]
        colour = PALETTE[1] if name in problem.dynamics.inputs else PALETTE[0]
        ax.plot(times, curves[name], color=colour, linewidth=1.6)
        if isinstance(end := problem.control.final.get(name), float):
            ax.plot(times[-1], end, "o", color="#111111", markersize=4)
        draw_limits(ax, variable.min, variable.max)
        ax.set_ylabel(literal(f"{name} ({variable.unit})" if variable.unit else name))
    return figure


def _series(problem: ControlProblem, trajectory: Trajectory, names: Sequence[str]) -> Figure:
    figure, axes = _grid(len(names), problem.time_unit)
    model, edges = Model(problem.dynamics), trajectory.edge_times
    # Just inside the edges, where a series may step.
    times = np.union1d(_times(trajectory)[:-1] + 1e-9 * trajectory.duration, edges[1:] - 1e-8 * trajectory.duration)
    for ax, name in zip(axes, names, strict=True):
        unit = problem.dynamics.series[name].unit
        ax.plot(times, model.along(model.symbols[name], times, trajectory.at(times))[:, 0], color=NEUTRAL)
        ax.set_ylabel(literal(f"{name} ({unit})" if unit else name))
    return figure


def _constraints(problem: ControlProblem, trajectory: Trajectory, parameters: Sequence[Row]) -> Figure:
    model, times = Model(problem.dynamics, [row["name"] for row in parameters]), _times(trajectory)
    parts = problem.control.path[:MOST_PANELS]
    figure, axes = _grid(len(parts), problem.time_unit)
    point = times, trajectory.at(times), [row["value"] for row in parameters]
    for ax, part in zip(axes, parts, strict=True):
        for side, colour, style in ((part.left, PALETTE[0], "-"), (part.right, BAD, "--")):
            ax.plot(times, model.along(side.evaluate(model.symbols, CASADI), *point)[:, 0], style, color=colour)
        ax.set_title(literal(part.text[:60]), fontsize=9, loc="left")
    return figure


def _refinement(problem: ControlProblem, trajectory: Trajectory, meshes: Sequence[Row]) -> Figure:
    figure, (errors, lengths) = panels(1, 2, height=2.2, sharex=False)
    for key, label in (("simulation_error", "drift"), ("worst_breach", "past a limit")):
        if known := [row for row in meshes if (row[key] or 0.0) > 1e-12]:
            errors.semilogy([row["elements"] for row in known], [row[key] for row in known], "o-", label=label)
    errors.axhline(problem.collocation.tolerance, color=NEUTRAL, linestyle="--", linewidth=0.8, label="tolerance")
    errors.set(xlabel="elements", ylabel="share of range")
    errors.xaxis.set_major_locator(MaxNLocator(integer=True))
    errors.legend(frameon=False, fontsize=8)
    lengths.stairs(np.diff(trajectory.edge_times), trajectory.edge_times, color=PALETTE[0])
    lengths.set_ylabel("element length")
    label_time(lengths, problem.time_unit)
    return figure
