"""The picture of a unit's transitions, with the quality bands that they end in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipsc.core.outcome import Row
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.symbolic import Model
from ipsc.integration.reactor import Reactor
from ipsc.report import figures
from ipsc.report.figures import Picture, literal

MOST_QUANTITIES_DRAWN = 8

# The rows of each transition, by its period, origin and product.
Courses = dict[tuple[int, str, str], list[Row]]


def transitions_picture(
    reactor: Reactor, tables: Mapping[str, Sequence[Row]], palette: Mapping[str, str], time_unit: str
) -> Picture:
    """`tables` holds this unit's `trajectories`, `settling` and `steady_states`."""
    model, labels = Model(reactor.dynamics), drawn_quantities(reactor)
    moving, settling = _courses(tables["trajectories"]), _courses(tables.get("settling", ()))
    across = f"time since the transition began ({time_unit})"
    figure, axes = figures.panel_grid(len(labels), height=2.3, columns=2, xlabel=across)
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        _draw_bands(ax, name, reactor, model, tables["steady_states"], palette)
        for key, rows in moving.items():
            _, origin, product = key
            style: dict[str, Any] = {"color": palette[product], "linestyle": "-" if origin in reactor.targets else "--"}
            style["drawstyle"] = "steps-pre" if name in reactor.dynamics.inputs else "default"
            times, values = _curve(name, rows, rows[0]["time"], model)
            ax.plot(times, values, linewidth=1.3, label=literal(f"{origin} to {product}"), **style)
            if key in settling:
                ax.plot(times[-1], values[-1], "o", color=palette[product], markersize=3.5)
                ax.plot(*_curve(name, settling[key], rows[0]["time"], model), linewidth=0.7, **style)
        ax.set_ylabel(label)
        if variable := reactor.dynamics.variables.get(name):
            figures.draw_limits(ax, variable.min, variable.max)
    _add_legend(figure, axes[0])
    caption = (
        "Each curve is one chosen transition, in the colour of the product that it leads to. Start-ups are dashed."
    )
    if any(reactor.bands.values()):
        caption += " The quality bands are shaded. From the dot on, the product is in its band and counts as made."
    return Picture("Transitions", figure, caption)


def drawn_quantities(reactor: Reactor) -> dict[str, str]:
    """The axis label of each quantity that is drawn: those that define the grades, further states, and the inputs."""
    dynamics = reactor.dynamics
    inputs = list(dynamics.inputs)[: MOST_QUANTITIES_DRAWN // 2]
    defining = [name for group in (reactor.bands, reactor.targets) for values in group.values() for name in values]
    outputs = [name for name in dict.fromkeys(defining) if name not in dynamics.inputs]
    others = [name for name in (*dynamics.states, *dynamics.algebraics) if name not in outputs]
    room = MOST_QUANTITIES_DRAWN - len(inputs)
    # Of the many stages of a column or a tube, a few that are spread over its length say most.
    stride = max(1, len(others) // max(1, room - len(outputs)))
    return {name: _label(name, dynamics) for name in [*[*outputs, *others[::stride]][:room], *inputs]}


def quantity_values(name: str, rows: Sequence[Row], model: Model) -> np.ndarray:
    """A variable or a term at each row. It is NaN where it is undefined, or where the row holds no variables."""
    points = np.array([[row.get(variable, np.nan) for variable in model.names] for row in rows], dtype=float)
    values = model.value(model.quantities([name]), points)[:, 0]
    return np.where(np.isfinite(values), values, np.nan)


def _label(name: str, dynamics: Dynamics) -> str:
    unit = dynamics.variables[name].unit if name in dynamics.variables else ""
    return literal(f"{name} ({unit})" if unit else name)


def _courses(rows: Sequence[Row]) -> Courses:
    courses: Courses = {}
    for row in rows:
        courses.setdefault((row["period"], row["from"], row["to"]), []).append(row)
    return courses


def _curve(name: str, rows: Sequence[Row], start: float, model: Model) -> tuple[list[float], np.ndarray]:
    return [row["time"] - start for row in rows], quantity_values(name, rows, model)


def _draw_bands(
    ax: Axes, name: str, reactor: Reactor, model: Model, steady_states: Sequence[Row], palette: Mapping[str, str]
) -> None:
    for product, band in reactor.bands.items():
        if name in band:
            grade = {row["variable"]: row["value"] for row in steady_states if row["product"] == product}
            centre = quantity_values(name, [grade], model)[0]
            ax.axhspan(centre - band[name], centre + band[name], color=palette[product], alpha=0.22, linewidth=0)


def _add_legend(figure: Figure, ax: Axes) -> None:
    named = {line.get_label(): line for line in ax.get_lines() if not str(line.get_label()).startswith("_")}
    if len(named) <= figures.MOST_LEGEND_ENTRIES:
        figure.legend(handles=list(named.values()), loc="outside right upper", frameon=False, fontsize=8)
